package drivers

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
)

// Point finds a point by its name, or returns nil.
func (d *Device) Point(name string) *Point {
	if i := slices.IndexFunc(d.Points, func(p *Point) bool { return p.Info.Name == name }); i >= 0 {
		return d.Points[i]
	}
	return nil
}

// Check checks all of a command's values, without I/O. It is safe on any goroutine.
func (d *Device) Check(values []point.Assignment) ([]Setting, error) {
	if len(values) == 0 {
		return nil, errors.New("the command names no point")
	}
	settings := make([]Setting, len(values))
	owners := map[place][]Setting{}
	for i, assignment := range values {
		p := d.Point(assignment.Point)
		if p == nil {
			return nil, d.noSuchPoint(assignment.Point)
		}
		value, err := p.Info.Parse(assignment.Value)
		if err == nil && !p.Exponent.Set {
			_, _, err = p.Codec.Encode(value, 0)
		}
		if err != nil && len(values) > 1 {
			err = fmt.Errorf("%s: %w", p.Info.Name, err)
		}
		if err != nil {
			return nil, err
		}
		settings[i] = Setting{Point: p, Value: value}
		for _, at := range settings[i].places() {
			for _, other := range owners[at] {
				if other.mask(at)&settings[i].mask(at) != 0 {
					return nil, fmt.Errorf("%s and %s are in the same register; set one of them", other.Point.Info.Name, p.Info.Name)
				}
			}
			owners[at] = append(owners[at], settings[i])
		}
	}
	return settings, nil
}

func (d *Device) noSuchPoint(name string) error {
	var names []string
	for _, p := range d.Points {
		if p.Info.Writable {
			names = append(names, p.Info.Name)
		}
	}
	if near := config.Nearest(name, names); near != "" {
		return fmt.Errorf("%s has no point %s; did you mean %s?", d.Info.Name, point.Quote(name), near)
	}
	return fmt.Errorf("%s has no point %s", d.Info.Name, point.Quote(name))
}

// Assignments turns another master's write into a command's values. The write must cover whole writable points, and nothing else.
func (d *Device) Assignments(r bus.Request) ([]point.Assignment, error) {
	words := map[place]uint16{}
	left := map[place]uint16{}
	for i, word := range r.Values {
		at, mask := d.placeOf(r, i)
		words[at] |= word * (mask & -mask)
		left[at] |= mask
	}
	written := maps.Clone(left)
	var settings []Setting
	for _, p := range d.Points {
		if !p.Info.Writable || p.Exponent.Set {
			continue
		}
		s := Setting{Point: p}
		given := []uint16(nil)
		inside := true
		for _, at := range s.places() {
			given = append(given, words[at])
			inside = inside && s.mask(at)&^written[at] == 0
		}
		if !inside {
			continue
		}
		// Decimals are for showing. To round by them would write other words than were sent.
		exact := *p.Codec
		exact.Rounded = false
		s.Value, _ = exact.Decode(given, 0)
		again, _, err := p.Codec.Encode(s.Value, 0)
		otherPress := err == nil && p.Info.Kind == point.Trigger && given[0] != again[0]
		if err != nil || !p.Codec.Holds(given, again) || otherPress {
			return nil, fmt.Errorf("%w: %04X is no value for %s", bus.IllegalValue, given, p.Info.Name)
		}
		for _, at := range s.places() {
			left[at] &^= s.mask(at)
		}
		settings = append(settings, s)
	}
	if slices.Max(slices.Collect(maps.Values(left))) != 0 {
		return nil, fmt.Errorf("%w: it covers more than whole writable points of %s", bus.IllegalAddress, d.Info.Name)
	}
	// A write goes up through its addresses.
	slices.SortStableFunc(settings, byAddress)
	var values []point.Assignment
	for _, s := range settings {
		values = append(values, point.Assignment{Point: s.Point.Info.Name, Value: s.Value.String()})
	}
	return values, nil
}

// placeOf says which bits the nth value of a write request sets, in terms of the device's points.
func (d *Device) placeOf(r bus.Request, n int) (place, uint16) {
	address := int(r.Address) + n
	coil := r.Function == bus.WriteCoil || r.Function == bus.WriteCoils
	if d.Model.Place != nil {
		return d.Model.Place(coil, address)
	} else if coil {
		return place{table: bus.Coil, address: address}, allBits
	}
	return place{table: bus.Holding, address: address}, allBits
}
