// Package site compiles a configuration into one Site, with every driver,
// profile and default resolved, and predicts the load of its buses.
package site

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// Site is a compiled configuration. It never changes; a reload makes another.
type Site struct {
	Config *config.Config
	Buses  []*Bus
	// Devices describes the devices of all buses to consumers.
	Devices []*point.Device
	// Warnings are things that will run, but not as their author may hope; each begins with file:line.
	Warnings []string
	// ReadsHash is the same for two sites that put the same reads on the same ports.
	ReadsHash string
	// Sources are the configuration file, and then the profiles that it names by a path.
	Sources []*Source
	byName  map[string]*drivers.Device
}

// Bus is one port and its devices.
type Bus struct {
	Name string
	Port bus.Port
	// Line is the bus's own settings, for slaves that are not configured.
	Line        bus.Line
	ShareListen string
	Devices     []*drivers.Device
}

func (s *Site) index() {
	s.Devices = nil
	s.byName = map[string]*drivers.Device{}
	for _, b := range s.Buses {
		for _, d := range b.Devices {
			s.Devices = append(s.Devices, d.Info)
			s.byName[d.Info.Name] = d
		}
	}
}

// Find returns the device of exactly this name.
func (s *Site) Find(name string) (*drivers.Device, error) {
	if d := s.byName[name]; d != nil {
		return d, nil
	}
	return nil, fmt.Errorf("there is no device %s", point.Quote(name))
}

// After returns the site with the devices of an earlier one in place of equal
// ones. Every part then knows an unchanged device, and its points, by their pointers.
func (s *Site) After(earlier *Site) *Site {
	next := &Site{Config: s.Config, Warnings: s.Warnings, ReadsHash: s.ReadsHash, Sources: s.Sources}
	for _, b := range s.Buses {
		copied := *b
		copied.Devices = slices.Clone(b.Devices)
		for i, d := range b.Devices {
			if same := earlier.byName[d.Info.Name]; reflect.DeepEqual(same, d) {
				copied.Devices[i] = same
			}
		}
		next.Buses = append(next.Buses, &copied)
	}
	next.index()
	return next
}

// ForCommands returns the device, those that share its station, and those that their `allow` expressions name.
func (s *Site) ForCommands(device *drivers.Device) (needed []*drivers.Device) {
	on := s.Buses[slices.IndexFunc(s.Buses, func(b *Bus) bool { return b.Name == device.Info.Bus })]
	for _, twin := range on.Devices {
		sameStation := twin.Model != drivers.Computed && twin.Station(on.Port) == device.Station(on.Port)
		if twin != device && !sameStation {
			continue
		}
		needed = append(needed, twin)
		for _, p := range twin.Points {
			for input := range s.named(cmp.Or(p.Rule().Allow, &expr.Expr{}).Inputs) {
				needed = append(needed, input)
			}
		}
	}
	return needed
}
