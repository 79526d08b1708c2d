package drivers

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

// SettingsOf turns another master's write into settings that send exactly its words. It must cover whole writable points, and nothing else.
// Where points share bits, each must be able to hold its part, and the widest stands for them all.
func (d *Device) SettingsOf(r bus.Request) ([]Setting, error) {
	words := Image{}
	written := Image{}
	for i, word := range r.Values {
		at, mask := d.registerOf(r, i)
		words[at] |= word * (mask & -mask)
		written[at] |= mask
	}
	var fitting []Setting
	var otherPress error
	for _, p := range d.Points {
		if !p.Info.Writable || p.Exponent.Set || !written.HasAll(p.Place()) {
			continue
		}
		given, _ := words.At(p.Place())
		s, err := p.settingOf(given)
		switch {
		case err == nil:
			fitting = append(fitting, s)
		case p.Info.Kind == point.Trigger:
			// A register may have several buttons.
			otherPress = err
		default:
			return nil, err
		}
	}
	slices.SortStableFunc(fitting, func(a, b Setting) int { return cmp.Or(width(b.Place())-width(a.Place()), ruleCount(b)-ruleCount(a)) })
	var settings []Setting
	for _, s := range fitting {
		if written.HasAll(s.Place()) {
			settings = append(settings, s)
			for at, mask := range s.Place().Registers() {
				written[at] &^= mask
			}
		}
	}
	for _, left := range written {
		if left != 0 {
			return nil, cmp.Or(otherPress, fmt.Errorf("%w: it covers more than whole writable points of %s", bus.IllegalAddress, d.Info.Name))
		}
	}
	// A write goes up through its addresses.
	slices.SortStableFunc(settings, byAddress)
	return settings, nil
}

// settingOf returns the setting that writes exactly these bits, if a command could give it.
func (p *Point) settingOf(given Bits) (Setting, error) {
	s := Setting{Point: p, Value: p.ValueOf(given, 0)}
	if p.Info.Kind == point.Trigger {
		s.Value = point.Int(1)
	}
	if again, known := s.Bits(); !known || again.Disagrees(given) {
		return s, fmt.Errorf("%w: %04X is no value for %s", bus.IllegalValue, given.Words, p.Info.Name)
	}
	if _, err := p.Info.Parse(s.Value.String()); err != nil {
		return s, fmt.Errorf("%w: %s: %w", bus.IllegalValue, p.Info.Name, err)
	}
	return s, nil
}

func width(at Place) (count int) {
	for _, mask := range at.Registers() {
		count += bits.OnesCount16(mask)
	}
	return count
}

// ruleCount chooses between two names for one place: the one that says how it is written.
func ruleCount(s Setting) int {
	if s.Point.Rules != nil {
		return 1
	}
	return 0
}

// registerOf says which bits the nth value of a write request sets, in terms of the device's points.
func (d *Device) registerOf(r bus.Request, n int) (Register, uint16) {
	address := int(r.Address) + n
	coil := r.Function == bus.WriteCoil || r.Function == bus.WriteCoils
	if d.Model.Register != nil {
		return d.Model.Register(coil, address)
	} else if coil {
		return Register{Table: bus.Coil, Address: address}, allBits
	}
	return Register{Table: bus.Holding, Address: address}, allBits
}
