package drivers

import (
	"cmp"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// Output is how a point is written.
type Output struct {
	// Verify is how long a write is read back; 0 trusts the acknowledgement.
	Verify time.Duration
	// Failsafe is the safe value as a command would give it, and SafeValue what that means.
	Failsafe       config.Opt[string]
	SafeValue      point.Value
	CommandTimeout time.Duration
	// Rules is nil for a point that has none of them.
	Rules *Rules
}

// Rules is what a machine demands of the writes to one point.
type Rules struct {
	// WriteTable is 0 for a point that is written where it is read.
	WriteTable     bus.Table
	WriteAddress   uint16
	Refresh, Pulse time.Duration
	// OnConnect is null unless a value is written when the device comes online.
	OnConnect      point.Value
	Before, After  []Setting
	WriteIfChanged bool
	Allow          *expr.Expr
}

var noRules Rules

// Rule returns the point's rules, which must not be changed.
func (o *Output) Rule() *Rules { return cmp.Or(o.Rules, &noRules) }

// Target returns where the point is written.
func (p *Point) Target() (bus.Table, uint16) {
	if r := p.Rule(); r.WriteTable != 0 {
		return r.WriteTable, r.WriteAddress
	}
	return p.Table, p.Address
}

// WriteBlock returns the block that is written whole for a point, or the zero Block.
func (d *Device) WriteBlock(p *Point) Block { return writeBlock(d.Blocks, p) }

func writeBlock(blocks []Block, p *Point) Block {
	table, first := p.Target()
	for _, b := range blocks {
		if b.Write && b.Table == table && b.span().contains(span{first: int(first), end: int(first) + p.Codec.Words()}) {
			return b
		}
	}
	return Block{}
}

// Setting is a value that a point may take.
type Setting struct {
	Point *Point
	Value point.Value
}

// Verified reports whether the setting's result depends on reading it back.
func (s Setting) Verified() bool { return s.Point.Info.Readable && s.Point.Verify > 0 }

// Overlaps reports whether two settings write the same bit of a device.
func (s Setting) Overlaps(other Setting) bool {
	return slices.ContainsFunc(s.places(), func(at place) bool { return slices.Contains(other.places(), at) && s.mask(at)&other.mask(at) != 0 })
}

// Stops reports whether the setting is one that no interlock may refuse: the safe value, or OFF on a bit that has none.
func (s Setting) Stops() bool {
	if !s.Point.Failsafe.Set {
		return s.Point.Info.Kind == point.Bit && s.Value.Float() == 0
	}
	return s.Value.Text() == s.Point.SafeValue.Text() && s.Value.Compare(s.Point.SafeValue) == 0
}
