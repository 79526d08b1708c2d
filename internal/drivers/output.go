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

// Place returns where the setting is written.
func (s Setting) Place() Place { return s.Point.Place() }

// Overlaps reports whether two settings write the same bit of a station.
func (s Setting) Overlaps(other Setting) bool { return s.Place().Overlaps(other.Place()) }

// Bits returns what the setting writes. With an exponent, that is known only after a read.
func (s Setting) Bits() (bits Bits, known bool) {
	words, _, err := s.Point.Codec.Encode(s.Value, 0)
	// Zero is the same under every exponent.
	isZero := s.Value.Float() == 0 && !slices.ContainsFunc(words, func(word uint16) bool { return word != 0 })
	if err != nil || s.Point.Exponent.Set && !isZero {
		return Bits{}, false
	}
	return s.Place().Holding(words), true
}

// Disagrees reports whether two settings may give a bit different values.
func (s Setting) Disagrees(other Setting) bool {
	if !s.Overlaps(other) {
		return false
	}
	own, ownKnown := s.Bits()
	others, othersKnown := other.Bits()
	if ownKnown && othersKnown {
		return own.Disagrees(others)
	}
	return ownKnown != othersKnown || s.Place() != other.Place() || s.Value.Compare(other.Value) != 0
}

// Written returns the value as the device gets it: after rounding to a count.
func (s Setting) Written() point.Value {
	bits, known := s.Bits()
	if !known || s.Point.Info.Kind == point.Trigger {
		return s.Value
	}
	if value := s.Point.ValueOf(bits, 0); !value.IsNull() {
		return value
	}
	return s.Value
}

// ValueOf returns what some bits mean to the point, or null. Decimals are for showing, so it does not round by them.
func (p *Point) ValueOf(bits Bits, exponent int16) point.Value {
	exact := *p.Codec
	exact.Rounded = false
	value, _ := exact.Decode(bits.Words, exponent)
	return value
}

// Safe returns the point's safe value.
func (p *Point) Safe() Setting { return Setting{Point: p, Value: p.SafeValue} }

// Off returns the setting that switches a bit off.
func (p *Point) Off() Setting { return Setting{Point: p, Value: point.Int(0)} }

// IsSafe reports whether the setting writes its point's safe value.
func (s Setting) IsSafe() bool { return s.Point.Failsafe.Set && !s.Disagrees(s.Point.Safe()) }

// Stops reports whether the setting is a stop: the safe value, or OFF on a bit that has none.
func (s Setting) Stops() bool {
	if s.Point.Failsafe.Set {
		return s.IsSafe()
	}
	return s.Point.Info.Kind == point.Bit && s.Value.Float() == 0
}

// StartsPulse reports whether the setting is the ON of its own point's pulse.
func (s Setting) StartsPulse() bool { return s.Point.Rule().Pulse > 0 && s.Value.Float() != 0 }

// Presses reports whether the setting acts each time that it is written.
func (s Setting) Presses() bool { return s.Point.Info.Kind == point.Trigger || s.StartsPulse() }

// Sequence returns the setting between its `before` and its `after`.
func (s Setting) Sequence() []Setting {
	rules := s.Point.Rule()
	return slices.Concat(rules.Before, []Setting{s}, rules.After)
}

// Carried returns the registers that a write of the point must send, without being asked to set all their bits.
func (d *Device) Carried(p *Point) []Register {
	own := p.Place()
	return slices.DeleteFunc(registersSent(d.Blocks, p), func(r Register) bool { return own.Mask(r) == allBits })
}

// ShareAFrame reports whether one of the settings, written alone, would carry the bits of another.
func (d *Device) ShareAFrame(settings []Setting) bool {
	carried := Image{}
	for _, s := range settings {
		for _, r := range d.Carried(s.Point) {
			carried[r] |= ^s.Place().Mask(r)
		}
	}
	for _, s := range settings {
		for r, mask := range s.Place().Registers() {
			if carried[r]&mask != 0 {
				return true
			}
		}
	}
	return false
}
