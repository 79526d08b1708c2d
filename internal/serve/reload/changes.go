package reload

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/site"
)

// Changes says what differs between two sites, a line for each part. It names things, and shows no value, which may be a secret.
func Changes(old, next *site.Site) (lines []string) {
	a := old.Config
	b := next.Config
	for _, section := range []struct {
		key  string
		same bool
	}{
		{"id", a.ID == b.ID},
		{"read_only", a.ReadOnly == b.ReadOnly},
		{"failsafe_after", a.FailsafeAfter == b.FailsafeAfter},
		{"spool", a.SpoolMaxSize == b.SpoolMaxSize},
		{"http", a.HTTPListen == b.HTTPListen && reflect.DeepEqual(a.HTTP, b.HTTP)},
		{"log", a.Log == b.Log},
		{"mqtt", a.MQTT.SameSession(b.MQTT) && a.MQTT.Password == b.MQTT.Password && a.MQTT.PasswordFile == b.MQTT.PasswordFile},
	} {
		if !section.same {
			lines = append(lines, section.key+" changed")
		}
	}
	if len(a.MQTT.URLs) > 0 && len(b.MQTT.URLs) == 0 {
		lines = append(lines, "the built-in broker takes the place of mqtt.url")
	}
	buses := compare(busesOf(old), busesOf(next), func(b busSettings) string { return b.name }, func(a, b busSettings) bool { return reflect.DeepEqual(a, b) })
	lines = append(lines, buses.describe("bus", "buses")...)

	devices := compare(devicesOf(old), devicesOf(next), func(d *drivers.Device) string { return d.Info.Name }, func(a, b *drivers.Device) bool { return reflect.DeepEqual(a, b) })
	changed := devices.changed
	devices.changed = nil
	lines = append(lines, devices.describe("device", "devices")...)
	for _, name := range changed {
		was, _ := old.Find(name)
		is, _ := next.Find(name)
		lines = append(lines, "device "+name+": "+strings.Join(deviceChanges(was, is), "; "))
	}
	return lines
}

func deviceChanges(old, next *drivers.Device) []string {
	parts := compare(old.Points, next.Points, func(p *drivers.Point) string { return p.Info.Name }, samePoint).describe("point", "points")
	if len(parts) == 0 || !reflect.DeepEqual(settingsOf(old), settingsOf(next)) {
		parts = slices.Insert(parts, 0, "settings changed")
	}
	return parts
}

// settingsOf is a device without its points.
func settingsOf(d *drivers.Device) drivers.Device {
	settings := *d
	info := *d.Info
	info.Points = nil
	info.Unreported = nil
	settings.Info = &info
	settings.Points = nil
	settings.Together = nil
	return settings
}

// samePoint ignores a point's place in its list, which moves when another is added.
func samePoint(a, b *drivers.Point) bool {
	if a.Info.Index == b.Info.Index {
		// The copies below would be a quarter of a large reload's garbage.
		return reflect.DeepEqual(a, b)
	}
	moved := *b
	info := *b.Info
	moved.Info = &info
	info.Index = a.Info.Index
	return reflect.DeepEqual(a, &moved)
}

// busSettings is a bus without its devices.
type busSettings struct {
	name  string
	port  bus.Port
	line  bus.Line
	share config.Share
}

func busesOf(s *site.Site) (buses []busSettings) {
	for i, b := range s.Buses {
		port := b.Port
		port.ReadOnly = false // It has a line of its own.
		buses = append(buses, busSettings{name: b.Name, port: port, line: b.Line, share: s.Config.Buses[i].Share})
	}
	return buses
}

func devicesOf(s *site.Site) (devices []*drivers.Device) {
	for _, b := range s.Buses {
		devices = append(devices, b.Devices...)
	}
	return devices
}

// difference has names, in the order of their files.
type difference struct{ added, removed, changed []string }

func compare[T any](old, next []T, nameOf func(T) string, same func(a, b T) bool) (d difference) {
	unmatched := make(map[string]T, len(old))
	for _, item := range old {
		unmatched[nameOf(item)] = item
	}
	for _, item := range next {
		name := nameOf(item)
		if was, found := unmatched[name]; !found {
			d.added = append(d.added, name)
		} else if !same(was, item) {
			d.changed = append(d.changed, name)
		}
		delete(unmatched, name)
	}
	for _, item := range old {
		if _, gone := unmatched[nameOf(item)]; gone {
			d.removed = append(d.removed, nameOf(item))
		}
	}
	return d
}

func (d difference) describe(one, many string) (lines []string) {
	const shown = 10
	for i, names := range [][]string{d.added, d.removed, d.changed} {
		verb := [...]string{"added", "removed", "changed"}[i]
		switch {
		case len(names) == 1:
			lines = append(lines, fmt.Sprintf("%s %s %s", one, names[0], verb))
		case len(names) > shown:
			lines = append(lines, fmt.Sprintf("%s %s and %d more %s", many, strings.Join(names[:shown], ", "), len(names)-shown, verb))
		case len(names) > 1:
			lines = append(lines, fmt.Sprintf("%s %s %s", many, strings.Join(names, ", "), verb))
		}
	}
	return lines
}
