package site

import (
	"iter"
	"slices"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point/expr"
)

// Polled returns the bus without the devices that have no slave.
func (b *Bus) Polled() *Bus {
	polled := *b
	polled.Devices = slices.DeleteFunc(slices.Clone(b.Devices), func(d *drivers.Device) bool { return d.Model == drivers.Computed })
	return &polled
}

// Resolve finds what a name in an expression means. In a tool's part of a site, that may be nothing.
func (s *Site) Resolve(ref expr.Ref) (*drivers.Device, *drivers.Point) {
	d := s.byName[ref.Device]
	if d == nil {
		return nil, nil
	}
	p := d.Point(ref.Point)
	return d, p
}

// named yields the points of some names, and those that they are computed from, each once and with its device.
func (s *Site) named(refs []expr.Ref) iter.Seq2[*drivers.Device, *drivers.Point] {
	return func(yield func(*drivers.Device, *drivers.Point) bool) {
		seen := map[expr.Ref]bool{}
		for rest := slices.Clone(refs); len(rest) > 0; rest = rest[1:] {
			if seen[rest[0]] {
				continue
			}
			seen[rest[0]] = true
			d, p := s.Resolve(rest[0])
			if p == nil {
				continue
			}
			if !yield(d, p) {
				return
			}
			if p.Formula != nil {
				rest = append(rest, p.Formula.Inputs()...)
			}
		}
	}
}

// Inputs yields the points that these are computed from, directly or not, each once and with its device.
func (s *Site) Inputs(points []*drivers.Point) iter.Seq2[*drivers.Device, *drivers.Point] {
	var refs []expr.Ref
	for _, p := range points {
		if p.Formula != nil {
			refs = append(refs, p.Formula.Inputs()...)
		}
	}
	return s.named(refs)
}

// ReadFor yields the points that are read for some names, through any computed points.
func (s *Site) ReadFor(refs []expr.Ref) iter.Seq2[*drivers.Device, *drivers.Point] {
	return func(yield func(*drivers.Device, *drivers.Point) bool) {
		for d, p := range s.named(refs) {
			if p.Formula == nil && !yield(d, p) {
				return
			}
		}
	}
}

// Needs returns the devices, and then all that their computed points need.
func (s *Site) Needs(devices ...*drivers.Device) []*drivers.Device {
	needed := slices.Clone(devices)
	for _, d := range devices {
		for source := range s.Inputs(d.Points) {
			if !slices.Contains(needed, source) {
				needed = append(needed, source)
			}
		}
	}
	return needed
}

// Part returns the site with only these devices, and those without which their points cannot be computed.
func (s *Site) Part(devices ...*drivers.Device) *Site {
	for count := 0; count != len(devices); {
		count = len(devices)
		devices = s.Needs(devices...)
	}
	part := &Site{Config: s.Config}
	for _, b := range s.Buses {
		kept := slices.DeleteFunc(slices.Clone(b.Devices), func(d *drivers.Device) bool { return !slices.Contains(devices, d) })
		if len(kept) > 0 {
			part.Buses = append(part.Buses, &Bus{Name: b.Name, Port: b.Port, Line: b.Line, Devices: kept})
		}
	}
	part.index()
	return part
}
