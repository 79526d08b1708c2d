package values

import (
	"cmp"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
)

// Alarms lists those that are 1, and then those that are unknown.
func (t *Table) Alarms(devices []*point.Device) (alarms []status.Alarm) {
	var unknown []status.Alarm
	for _, info := range devices {
		d := t.Of(info)
		if d == nil {
			continue
		}
		for _, p := range d.alarms {
			d.mu.Lock()
			s := d.latest(p.Index)
			since := d.alarmSince[p]
			d.mu.Unlock()
			alarm := status.Alarm{
				Device: info.Name,
				Point:  p.Name,
				Label:  p.Label,
				Reason: s.Reason.String(),
				Since:  t.Clock.At(cmp.Or(since, d.made)),
			}
			if s.Value.IsNull() {
				unknown = append(unknown, alarm)
			} else if s.Value.Int() != 0 {
				alarm.Active = true
				alarms = append(alarms, alarm)
			}
		}
	}
	return append(alarms, unknown...)
}

// Unpolled describes the devices of a bus that have no slave. Such a device is always online.
func (t *Table) Unpolled(b *site.Bus) (devices []status.Device) {
	for _, config := range b.Devices {
		if config.Model != drivers.Computed {
			continue
		}
		info := config.Info
		d := t.Of(config.Info)
		if d == nil {
			continue
		}
		one := status.Device{
			Name:   info.Name,
			Label:  info.Label,
			Driver: info.Driver,
			State:  status.Online,
			Since:  d.made,
			Errors: map[string]uint64{},
		}
		devices = append(devices, one)
	}
	return devices
}

// Complete adds to a fresh poll what follows from it: totals in place of readings, and
// computed points. Its Device lists the unreported points too, since a tool has asked.
func (t *Table) Complete(device *drivers.Device, read []point.Sample) point.Poll {
	info := *device.Info
	d := t.Of(device.Info)
	info.Points = slices.Concat(info.Points, info.Unreported)
	info.Unreported = nil
	samples := slices.DeleteFunc(read, func(s point.Sample) bool { return device.Points[s.Point.Index].Counter != nil })
	for _, p := range device.Points {
		if p.Formula == nil && p.Counter == nil {
			continue
		}
		s := d.Latest(p.Info.Index)
		if s.Point == nil {
			s = point.Sample{Point: p.Info, Reason: point.Input, Time: time.Now()}
		}
		samples = append(samples, s)
	}
	slices.SortFunc(samples, func(a, b point.Sample) int { return a.Point.Index - b.Point.Index })
	return point.Poll{Device: &info, Samples: samples}
}
