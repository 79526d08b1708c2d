package values

import (
	"slices"
	"testing"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

func newDevice(points int) *drivers.Device {
	d := &drivers.Device{Info: &point.Device{}}
	for i := range points {
		d.Points = append(d.Points, &drivers.Point{Info: &point.Point{Index: i}})
	}
	return d
}

func siteOf(devices ...*drivers.Device) *site.Site {
	return &site.Site{Buses: []*site.Bus{{Devices: devices}}}
}

func oneDevice(points int) *Device {
	table := NewTable(func(point.Poll) {})
	d := newDevice(points)
	table.Switch(siteOf(d), true)
	return table.Of(d.Info)
}

func samples(d *Device, at time.Time, values ...point.Value) (samples []point.Sample) {
	for i, value := range values {
		samples = append(samples, point.Sample{Point: d.config.Points[i].Info, Value: value, Time: at})
		if value.IsNull() {
			samples[i].Reason = point.NoReply
		}
	}
	return samples
}

func TestASwitchForgetsOnlyRemovedDevices(t *testing.T) {
	var published []*point.Device
	table := NewTable(func(poll point.Poll) { published = append(published, poll.Device) })
	kept := newDevice(1)
	removed := newDevice(1)
	table.Switch(siteOf(kept, removed), true)
	old := table.Of(removed.Info)
	table.Of(kept.Info).Update(samples(table.Of(kept.Info), time.Now(), point.Int(1)))
	table.Switch(siteOf(kept), true)
	if table.Of(kept.Info).Latest(0).Value != point.Int(1) || table.Of(removed.Info) != nil {
		t.Errorf("the table holds %v", *table.devices.Load())
	}
	// Its poller may be finishing an exchange.
	old.Update(samples(old, time.Now(), point.Int(2)))
	if !slices.Equal(published, []*point.Device{kept.Info, removed.Info}) {
		t.Errorf("%d polls were published", len(published))
	}
}

func TestUpdatingAllocatesNothing(t *testing.T) {
	d := oneDevice(2)
	poll := samples(d, time.Now(), point.Int(1), point.String("x"))
	if allocations := testing.AllocsPerRun(100, func() { d.Update(poll) }); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkUpdate100Points(b *testing.B) {
	d := oneDevice(100)
	poll := samples(d, time.Now(), slices.Repeat([]point.Value{point.Int(1)}, 100)...)
	for b.Loop() {
		d.Update(poll)
	}
}
