// Package values keeps the latest sample of every point, computes the points that follow
// from them, and decides which samples are reported. Publishing and the page take their values from here.
package values

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/drivers"
	"gatewayd/internal/host/boot"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

// Table has the devices of the site in force. Set its exported fields before the first Switch.
type Table struct {
	// Clock stamps the samples that are published, and ends the windows.
	Clock point.Clock
	Log   *zap.Logger
	// Boot, unless nil, tells whether the clock can say how long the gateway was down.
	Boot func() boot.State
	// Facts keeps totals, windows and alarms across a restart.
	Facts *state.Facts
	// OnDemand is for a tool that reads now and then.
	OnDemand bool

	// blindBoot says that the box has been booted since the last run, and that nothing vouched for its clock at the start.
	blindBoot bool
	publish   func(point.Poll)
	devices   atomic.Pointer[map[*point.Device]*Device]
	trendPlan trendPlan
	computer  computer
}

// NewTable makes an empty table. Publish is given each poll with its samples marked, and must not block.
func NewTable(publish func(point.Poll)) *Table {
	t := &Table{publish: publish, Log: zap.NewNop(), Facts: state.NoFacts()}
	t.computer.table = t
	t.computer.totals = totals{table: t, counters: map[string]*counter{}}
	t.devices.Store(&map[*point.Device]*Device{})
	return t
}

// Switch puts a site in force. An unchanged device keeps its samples. Trends are only kept for a page.
// Until Commit, the site is on trial.
func (t *Table) Switch(next *site.Site, keepTrends bool) {
	devices := map[*point.Device]*Device{}
	var inOrder []*Device
	ports := map[*Device]string{}
	for _, b := range next.Buses {
		for _, config := range b.Devices {
			d := t.Of(config.Info)
			if d == nil {
				d = t.newDevice(config)
			}
			devices[config.Info] = d
			inOrder = append(inOrder, d)
			ports[d] = b.Port.Address
		}
	}
	t.keepTrends(devices, keepTrends)
	t.computer.bind(next, inOrder, ports)
	t.devices.Store(&devices)
}

// Of returns the values of a device, or nil if it is not in force.
func (t *Table) Of(device *point.Device) *Device { return (*t.devices.Load())[device] }

// Device has the values of one device. A reader holds its lock only to copy one point, so it cannot stall the bus.
type Device struct {
	table  *Table
	config *drivers.Device
	made   time.Time
	alarms []*point.Point
	// computes is true if its polls go through the computer.
	computes atomic.Bool
	links

	mu sync.Mutex
	// points is made when first used. By then a reload has let go of the device before.
	points []pointState
	polls  uint64
	trends trends
	// alarmSince is when each alarm last changed.
	alarmSince map[*point.Point]time.Time
}

func (t *Table) newDevice(config *drivers.Device) *Device {
	d := &Device{table: t, config: config, made: time.Now(), alarmSince: map[*point.Point]time.Time{}}
	for _, p := range config.Points {
		if p.Info.Alarm {
			d.alarms = append(d.alarms, p.Info)
		}
	}
	return d
}

// pointState is a point's latest sample, in less room than a Sample.
type pointState struct {
	value point.Value
	at    time.Time
	// poll numbers the poll that it is from.
	poll          uint64
	reason        point.Reason
	cause         point.Cause
	known, report bool
	// reported is the last sample that was reported. It is nil until one is held back.
	reported *reportedSample
}

type reportedSample struct {
	value point.Value
	at    time.Time
}

// Update takes a poll's samples, adds what is computed from them, marks those that are to be reported, and publishes them all.
func (d *Device) Update(samples []point.Sample) {
	if d.Computes() {
		d.table.computer.update(d, samples)
		return
	}
	d.keep(samples)
	d.send(samples)
}

// Computes reports whether a total or a computed point follows from the device's samples.
func (d *Device) Computes() bool { return d != nil && d.computes.Load() }

// keep makes a poll's samples the latest, and stamps them.
func (d *Device) keep(samples []point.Sample) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.polls++
	for i := range samples {
		d.record(&samples[i], d.polls)
		samples[i].Time = d.table.Clock.At(samples[i].Time)
	}
}

// forget makes a point wait for its first sample again.
func (d *Device) forget(index int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	*d.state(index) = pointState{}
}

// state needs the device's lock.
func (d *Device) state(index int) *pointState {
	if d.points == nil {
		d.points = make([]pointState, len(d.config.Points))
	}
	return &d.points[index]
}

// record needs the device's lock.
func (d *Device) record(s *point.Sample, poll uint64) {
	state := d.state(s.Point.Index)
	s.Report = state.reports(d.config.Points[s.Point.Index], s)
	if s.Point.Alarm && s.Value != state.value {
		d.alarmSince[s.Point] = d.alarmChanged(s)
	}
	switch {
	case s.Report && state.reported != nil:
		*state.reported = reportedSample{value: s.Value, at: s.Time}
	case !s.Report && state.reported == nil:
		state.reported = &reportedSample{value: state.value, at: state.at}
	}
	state.value = s.Value
	state.at = s.Time
	state.poll = poll
	state.reason = s.Reason
	state.cause = s.Cause
	state.known = true
	state.report = s.Report
	d.addToTrend(s)
}

func (d *Device) send(samples []point.Sample) {
	if len(d.config.Info.Unreported) > 0 {
		samples = slices.DeleteFunc(samples, func(s point.Sample) bool { return s.Point.Unreported })
	}
	if len(samples) > 0 {
		d.table.publish(point.Poll{Device: d.config.Info, Samples: samples})
	}
}

// Latest returns a point's newest sample. Before the first, and for a nil device, that is the zero Sample.
func (d *Device) Latest(index int) point.Sample {
	if d == nil {
		return point.Sample{}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.latest(index)
}

// latest needs the device's lock.
func (d *Device) latest(index int) point.Sample {
	state := d.state(index)
	if !state.known {
		return point.Sample{}
	}
	return point.Sample{
		Point:  d.config.Points[index].Info,
		Value:  state.value,
		Time:   state.at,
		Reason: state.reason,
		Cause:  state.cause,
		Report: state.report,
	}
}

// reports applies `report`, `deadband` and `heartbeat`.
func (state *pointState) reports(p *drivers.Point, s *point.Sample) bool {
	switch {
	case !state.known, s.Reason != state.reason:
		return true
	case s.Reason.Bad():
		return p.Formula != nil && p.Formula.Window != nil && !p.OnChange
	case s.Cause == point.Commanded, s.Cause != point.KeepAlive && !p.OnChange:
		return true
	}
	last := reportedSample{value: state.value, at: state.at}
	if state.reported != nil {
		last = *state.reported
	}
	if changed(last.value, s.Value, p.Deadband) {
		return true
	}
	return s.Cause != point.KeepAlive && p.Heartbeat > 0 && s.Time.Sub(last.at) >= p.Heartbeat
}

func changed(from, to point.Value, deadband float64) bool {
	// 2.4 less 2.3 is a hair under 0.1.
	const floatNoise = 1e-9
	return from != to && (deadband == 0 || math.Abs(to.Float()-from.Float()) >= deadband*(1-floatNoise))
}
