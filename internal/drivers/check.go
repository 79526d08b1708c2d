package drivers

import (
	"errors"
	"fmt"
	"slices"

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
	owners := map[Register][]Setting{}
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
		for at := range p.Place().Registers() {
			for _, other := range owners[at] {
				if other.Overlaps(settings[i]) {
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
