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

// Inputs yields the points that these are computed from, directly or not, each once and with its device.
func (s *Site) Inputs(points []*drivers.Point) iter.Seq2[*drivers.Device, *drivers.Point] {
	return func(yield func(*drivers.Device, *drivers.Point) bool) {
		seen := map[expr.Ref]bool{}
		for rest := slices.Clone(points); len(rest) > 0; rest = rest[1:] {
			if rest[0].Formula == nil {
				continue
			}
			for _, ref := range rest[0].Formula.Inputs() {
				if seen[ref] {
					continue
				}
				d := s.byName[ref.Device]
				input := d.Point(ref.Point)
				seen[ref] = true
				rest = append(rest, input)
				if !yield(d, input) {
					return
				}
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
