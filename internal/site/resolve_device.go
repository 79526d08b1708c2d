package site

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// deviceDraft is a device while it is resolved.
type deviceDraft struct {
	*drivers.Device
	*compiler
	given *config.Device
	kind  *driverKind
	// settings are the device's own over its profile's.
	settings config.Settings
	// byName has the first so many of its points.
	byName  map[string]*drivers.Point
	indexed int
	// inputs are its points that an expression names.
	inputs map[*drivers.Point]bool
}

func (c *compiler) newDevice(given *config.Device, kind *driverKind) *deviceDraft {
	settings := given.Over(kind.profile.Settings)
	d := &deviceDraft{
		compiler: c,
		given:    given,
		kind:     kind,
		settings: settings,
		inputs:   map[*drivers.Point]bool{},
		Device: &drivers.Device{
			Info:    &point.Device{Name: given.Name, Label: config.WithSlave(given.Label, settings.Slave.Value), Driver: kind.name},
			Model:   kind.model,
			Slave:   settings.Slave.Value,
			MaxRead: settings.MaxRead.Or(bus.MaxReadRegisters),
			MaxSkip: settings.MaxSkip,
		},
	}
	c.devices[given.Name] = d
	if kind.name != drivers.Generic.Name && kind.model != drivers.Computed {
		d.Info.Model = kind.profile.Model
	}
	if settings.Multiple.Value {
		d.WriteFunction = drivers.WriteMultiple
	} else if settings.Multiple.Set {
		d.WriteFunction = drivers.WriteSingle
	}
	d.resolveBlocks()
	return d
}

// numberTags puts the device's slave into the tags that ask for it.
func (d *deviceDraft) numberTags(tags config.Tags) config.Tags {
	numbered := config.Tags{}
	for name, text := range tags {
		if strings.Contains(text, config.SlaveMark) {
			numbered[name] = config.WithSlave(text, d.Slave)
		}
	}
	return numbered.Over(tags)
}

// tagsOf returns a point's own tags over the device's, or nil if it has none.
func (d *deviceDraft) tagsOf(own config.Tags) config.Tags {
	if len(own) == 0 {
		return nil
	}
	return d.numberTags(own).Over(d.Info.Tags)
}

// at returns where a key was given: by the device, or else by its profile.
func (d *deviceDraft) at(key string) config.Position {
	if !d.given.At.Has(key) && d.kind.profile.At.Has(key) {
		return d.kind.profile.At.Key(key)
	}
	return d.given.At.Key(key)
}

// placeOf returns where a point, or else its profile, gave the first of the keys.
// Without any of them it is the point's own line, and for a nil point the device's. It is slow: call it for a fault.
func (c *compiler) placeOf(device *point.Device, p *point.Point, keys ...string) config.Position {
	d := c.devices[device.Name]
	if p == nil {
		return d.given.At.Key(keys...)
	}
	draft := pointDraft{given: &config.Point{At: config.Place{Position: d.given.At.Position}}}
	if i := slices.IndexFunc(d.given.Points, func(given *config.Point) bool { return given.Name == p.Name && !given.Disabled }); i >= 0 {
		draft.given = d.given.Points[i]
	}
	if draft.given.Table == 0 && draft.given.Expr == "" {
		draft.channel = d.kind.channels[config.Fold(cmp.Or(draft.given.Channel, p.Name))]
	}
	return draft.at(keys...)
}

// refuseIdleKeys refuses what would do nothing for a module, whose requests are fixed.
func (d *deviceDraft) refuseIdleKeys() {
	if d.Model == drivers.Computed {
		for key := range d.given.At.Keys() {
			if !slices.Contains([]string{"name", "enabled", "label", "driver", "tags", "points", "report", "heartbeat", "interval"}, key) {
				d.problems.Errorf(d.at(key), "%s does nothing for the driver computed, which asks no slave; remove it", key)
			}
		}
		return
	}
	for _, key := range []string{"max_read", "max_skip", "blocks", "write_function"} {
		if d.Model.Module() && d.given.At.Has(key) {
			d.problems.Errorf(d.at(key), "%s does nothing for the %s, which takes only the requests in its manual; remove it", key, d.kind.name)
		}
	}
}

// resolveBlocks leaves the blocks in order of table and address.
func (d *deviceDraft) resolveBlocks() {
	given := slices.SortedFunc(slices.Values(d.settings.Blocks.Value), func(a, b config.Block) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Address, b.Address))
	})
	var last drivers.Block
	for _, b := range given {
		switch {
		case !b.Table.Bits() && int(b.Count) > d.MaxRead:
			d.problems.Errorf(b.At, "the block has %d registers, and one read holds %d; lower count, or raise max_read up to 125", b.Count, d.MaxRead)
		case b.Table == last.Table && int(b.Address) < last.End():
			d.problems.Errorf(b.At, "the block overlaps the one at %s %d; an address can be in one only", last.Table, last.Address)
		default:
			last = drivers.Block{Table: b.Table, Address: b.Address, Count: b.Count, Write: b.Write}
			d.Blocks = append(d.Blocks, last)
		}
	}
}

// blockCutting returns a block that holds some of the addresses from first up to end, but not all.
func (d *deviceDraft) blockCutting(table bus.Table, first, end int) (drivers.Block, bool) {
	i := sort.Search(len(d.Blocks), func(i int) bool {
		return d.Blocks[i].Table > table || d.Blocks[i].Table == table && d.Blocks[i].End() > first
	})
	if i == len(d.Blocks) {
		return drivers.Block{}, false
	}
	b := d.Blocks[i]
	holdsIt := int(b.Address) <= first && b.End() >= end
	return b, b.Table == table && int(b.Address) < end && !holdsIt
}

// resolvePoints adds the listed points, and then the channels that come along unlisted.
func (d *deviceDraft) resolvePoints() {
	spoken := map[string]bool{}
	listed, channels := d.commonPoints()
	d.Points = make([]*drivers.Point, 0, len(listed)+len(channels))
	for i, given := range d.given.Points {
		channel := config.Fold(cmp.Or(given.Channel, given.Name))
		if d.given.AllPoints {
			spoken[channel] = true
			spoken[config.Fold(given.Name)] = spoken[config.Fold(given.Name)] || !given.Disabled
		}
		switch {
		case given.Disabled || given.Faulty:
		case given.Expr != "":
			d.addPoint(given, nil, &listed[i])
		case d.Model == drivers.Computed:
			d.problems.Errorf(given.At.Position, "%s needs expr, as the driver computed has no slave to read", given.Name)
		case given.Table != 0 && d.Model.Module():
			d.problems.Errorf(given.At.Key("register", "address"), "the %s is not an array of registers; name one of its channels instead: %s",
				d.kind.name, config.Suggest("", d.channelNames()))
		case given.Table != 0:
			d.addPoint(given, nil, &listed[i])
		case d.kind.channels[channel] != nil:
			d.addPoint(given, d.kind.channels[channel], &listed[i])
		case len(d.kind.channels) == 0:
			d.problems.Errorf(given.At.Key("channel"), "%s does not say where it is; give register, or table and address, or expr", given.Name)
		default:
			wanted := cmp.Or(given.Channel, given.Name)
			d.problems.Errorf(given.At.Key("channel", "name"), "the driver %s has no channel %s; for the key channel, %s",
				d.kind.name, point.Quote(wanted), config.Suggest(wanted, d.channelNames()))
		}
	}
	if !d.takesUnlisted() {
		return
	}
	for i, channel := range d.kind.profile.Points {
		if len(spoken) == 0 || !spoken[config.Fold(channel.Name)] {
			d.addPoint(nil, channel, &channels[i])
		}
	}
}

func (d *deviceDraft) takesUnlisted() bool { return !d.given.At.Has("points") || d.given.AllPoints }

// unlisted stands for a point that the device does not list.
func (d *deviceDraft) unlisted(name string) *config.Point {
	return &config.Point{Name: name, At: config.Place{Position: d.given.At.Position}}
}

// channelNames returns enough of the channels' names for a hint.
func (d *deviceDraft) channelNames() []string {
	const most = 1000
	var names []string
	for _, channel := range d.kind.profile.Points[:min(len(d.kind.profile.Points), most)] {
		names = append(names, channel.Name)
	}
	return names
}

// addPoint adds a point that stands on a channel, or with a nil channel one that has its own address.
// Given is nil for a channel that comes along unlisted.
func (d *deviceDraft) addPoint(given, channel *config.Point, common *commonPoint) {
	d.points++
	if d.points == config.MaxPoints+1 {
		d.problems.Errorf(d.given.At.Position, "with the drivers' channels there are more points than the limit of %d; split the site between gateways", config.MaxPoints)
	}
	if d.points > config.MaxPoints || channel != nil && channel.Faulty {
		return
	}
	if p := common.take(d, given); p != nil {
		d.Points = append(d.Points, p)
		return
	}
	if given == nil {
		given = d.unlisted(channel.Name)
	}
	if d.spare == nil {
		d.spare = &pointDraft{}
	}
	draft := d.spare
	draft.Point = *given
	draft.device = d
	draft.given = given
	draft.channel = channel
	draft.failed = false
	draft.warned = false
	if p := draft.resolve(); p != nil {
		d.Points = append(d.Points, p)
		common.offer(draft, p)
	}
}
