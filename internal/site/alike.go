package site

import (
	"fmt"
	"maps"
	"strings"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
)

// likeness is all that a device's points follow from, apart from its name, slave and tags.
// Devices of one likeness share the descriptions of their points, which are most of a large site's memory.
type likeness struct {
	kind          *driverKind
	behaviour     config.Behaviour
	maxRead       int
	writeFunction drivers.WriteFunction
	points        config.Digest
	blocks        string
	listed        int
	takesUnlisted bool
}

// commonPoint is a point that a device has resolved for all of its likeness.
type commonPoint struct {
	resolved *drivers.Point
	// tags are the point's own.
	tags config.Tags
	// warnedOf is the listed point, if it drew a warning. A copy at another place must draw its own.
	warnedOf *config.Point
}

// commonPoints has a place for each listed point, and then for each channel.
func (d *deviceDraft) commonPoints() (listed, channels []commonPoint) {
	count := len(d.given.Points)
	key := likeness{
		kind: d.kind, behaviour: d.settings.Behaviour, maxRead: d.MaxRead, writeFunction: d.WriteFunction,
		points: d.given.PointsDigest, blocks: fmt.Sprint(d.Blocks), listed: count, takesUnlisted: d.takesUnlisted(),
	}
	if d.common[key] == nil {
		places := count
		if key.takesUnlisted {
			places += len(d.kind.profile.Points)
		}
		d.common[key] = make([]commonPoint, places)
	}
	return d.common[key][:count], d.common[key][count:]
}

// offer keeps a point for the other devices, unless something in it belongs to this one.
func (c *commonPoint) offer(draft *pointDraft, resolved *drivers.Point) {
	namesOthers := draft.Expr != "" || resolved.Rules != nil
	hasOwnText := draft.UniqueID != "" || strings.Contains(draft.Label, config.SlaveMark)
	if !namesOthers && !hasOwnText && resolved.Counter == nil {
		*c = commonPoint{resolved: resolved, tags: draft.Tags}
		if draft.warned {
			c.warnedOf = draft.given
		}
	}
}

// take returns nil if the device must resolve the point itself.
// Commands know an output by its pointer, so each device has its own.
func (c *commonPoint) take(d *deviceDraft, given *config.Point) *drivers.Point {
	switch {
	case c.resolved == nil || !maps.Equal(d.tagsOf(c.tags), c.resolved.Info.Tags):
		return nil
	case c.warnedOf != nil && given != nil && given.At.Position != c.warnedOf.At.Position:
		return nil
	case c.resolved.Info.Writable:
		return new(*c.resolved)
	default:
		return c.resolved
	}
}

// separateInputs gives the device its own copy of each point that an expression
// names, so that an interlock cannot take one device's sample for another's.
func (d *deviceDraft) separateInputs() {
	for i, p := range d.Points {
		if !d.inputs[p] {
			continue
		}
		if !p.Info.Writable {
			d.Points[i] = new(*p)
		}
		d.Points[i].Info = new(*p.Info)
	}
}
