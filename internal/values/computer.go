package values

import (
	"slices"
	"sync"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
	"gatewayd/internal/site"
)

// computer works out computed points and totals, on the goroutine of the poll that changes them.
// One lock serves all buses, so that results are published in order. Nothing under it waits for I/O.
// What a point remembers is stored before the sample that shows it is published.
type computer struct {
	table *Table
	mu    sync.Mutex
	// formulas and windows are those of the site in force.
	formulas map[expr.Ref]*formula
	windows  windows
	totals   totals
	// config is the one in force, and before what the last switch has left behind.
	config *config.Config
	before checkpoint
	// due has the formulas that wait to be computed, by their depth.
	due [][]*formula
	// changed has the devices with new samples.
	changed []*Device
	// outbox has the polls that wait for their facts to be written, and sent counts those before them.
	outbox []outgoing
	sent   uint64
}

type outgoing struct {
	device  *Device
	samples []point.Sample
}

// links is a device's part in computing. The computer's lock guards it.
type links struct {
	// users has the formulas of which each point is an input, and counters the points that are totals.
	users    [][]*formula
	counters map[int]*counter
	// replaced is true once a reload has taken the device out.
	replaced bool
	// handedOver has the windows of each point that go on under the site which has replaced the device.
	handedOver map[int][]handover
	// port is where it is read, and moved says that the last switch has changed that.
	port  string
	moved bool
	// settling is true from a way back until Follow, while a poll may still come from the trial's port.
	settling bool
	// pending waits to be published. The last such poll had lastSize samples.
	pending  []point.Sample
	lastSize int
}

// bind finds the inputs of a site's points. What a point remembers outlasts a reload that leaves its meaning as it is.
func (c *computer) bind(next *site.Site, devices []*Device, ports map[*Device]string) {
	starting := c.config == nil
	if starting {
		c.table.migrate()
		c.table.noteBoot()
		c.totals.noteDowntime()
		c.table.endTrial(next)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	kept := c.before
	wayBack := kept.config != nil && kept.config == next.Config
	c.before = c.checkpoint(now)
	c.config = next.Config
	b := binder{
		computer:       c,
		starting:       starting,
		earlier:        c.formulas,
		earlierDevices: map[string]*Device{},
		devices:        map[string]*Device{},
		points:         map[*Device]map[string]*drivers.Point{},
	}
	for _, d := range *c.table.devices.Load() {
		b.earlierDevices[d.config.Info.Name] = d
		d.users = nil
		d.replaced = true
	}
	c.formulas = map[expr.Ref]*formula{}
	c.windows.all = nil
	for _, d := range devices {
		b.devices[d.config.Info.Name] = d
		d.replaced = false
		d.moved = d.port != "" && d.port != ports[d]
		d.port = ports[d]
	}
	for _, d := range devices {
		for _, p := range d.config.Points {
			b.formulaOf(d, p)
			if p.Counter != nil {
				if d.counters == nil {
					d.counters = map[int]*counter{}
				}
				d.counters[p.Info.Index] = c.totals.counterOf(d.ref(p))
			}
		}
	}
	for _, d := range devices {
		d.computes.Store(d.users != nil || d.counters != nil)
	}
	if wayBack {
		b.goBack(kept, now)
	} else if !starting {
		b.setAside(next)
	}
	b.handOverWindows()
	c.watchClock(now)
	c.storeAlarms()
	c.storeWindows()
	if wayBack || starting {
		c.table.forgetAside()
	}
}

func (d *Device) ref(p *drivers.Point) expr.Ref {
	return expr.Ref{Device: d.config.Info.Name, Point: p.Info.Name}
}

type binder struct {
	*computer
	// starting is true for the first site, which takes over from the last run.
	starting                bool
	earlier                 map[expr.Ref]*formula
	earlierDevices, devices map[string]*Device
	points                  map[*Device]map[string]*drivers.Point
}

func (b *binder) find(ref expr.Ref) (*Device, *drivers.Point) {
	d := b.devices[ref.Device]
	if d.users == nil {
		d.users = make([][]*formula, len(d.config.Points))
	}
	return d, b.pointsOf(d)[ref.Point]
}

func (b *binder) pointsOf(d *Device) map[string]*drivers.Point {
	if b.points[d] == nil {
		b.points[d] = map[string]*drivers.Point{}
		for _, p := range d.config.Points {
			b.points[d][p.Info.Name] = p
		}
	}
	return b.points[d]
}

// formulaOf returns nil for a point that is read.
func (b *binder) formulaOf(d *Device, p *drivers.Point) *formula {
	if p.Formula == nil {
		return nil
	} else if bound := b.formulas[d.ref(p)]; bound != nil {
		return bound
	}
	f := &formula{Point: p, device: d, windowed: true}
	b.formulas[d.ref(p)] = f
	earlier := b.earlier[d.ref(p)]
	f.redefined = earlier == nil || !sameMeaning(earlier.Point, p)
	for _, ref := range p.Formula.Inputs() {
		owner, source := b.find(ref)
		f.addInput(owner, source, b.formulaOf(owner, source))
		f.redefined = f.redefined || b.redefines(owner, source)
		owner.users[source.Info.Index] = append(owner.users[source.Info.Index], f)
	}
	for len(b.due) <= f.depth {
		b.due = append(b.due, nil)
	}
	f.inherit(earlier)
	if b.starting {
		b.restoreAlarm(f)
		b.restoreWindow(f)
	}
	if p.Formula.Window != nil {
		if f.window == nil {
			f.window = newWindow(reading{})
		}
		f.window.ofTotal = slices.ContainsFunc(f.inputs, func(in input) bool { return in.device.config.Points[in.index].Info.IsTotal() })
		b.windows.all = append(b.windows.all, f)
	}
	return f
}

// Follow computes the points that a Switch has brought, where their inputs already have samples.
func (t *Table) Follow() {
	c := &t.computer
	c.mu.Lock()
	defer c.unlockAndPublish()
	for _, d := range *t.devices.Load() {
		d.settling = false
	}
	now := time.Now()
	c.closeWindows(now)
	for _, f := range c.formulas {
		// The sample of an inner window is for the time before it, and not for the window that is open now.
		ofWindows := f.window != nil && f.windowed
		if f.device.Latest(f.Info.Index).Point == nil && !ofWindows {
			c.mark(f)
		}
	}
	c.compute(now, t.Clock.At(now), point.Polled)
}

// update is Device.Update for a device that has inputs or totals.
func (c *computer) update(d *Device, samples []point.Sample) {
	c.mu.Lock()
	defer c.unlockAndPublish()
	if d.settling {
		return
	}
	newest := slices.MaxFunc(samples, func(a, b point.Sample) int { return a.Time.Compare(b.Time) })
	c.closeWindows(newest.Time)
	if d.replaced {
		// Its totals have passed to the device that takes its place.
		samples = slices.DeleteFunc(samples, func(s point.Sample) bool { return d.counters[s.Point.Index] != nil })
	}
	for i := range samples {
		c.count(d, &samples[i])
		c.markUsers(d, samples[i].Point.Index)
	}
	d.keep(samples)
	c.addLatePoll(d, samples, newest.Time)
	c.changed = append(c.changed, d)
	d.pending = slices.Clip(samples)
	c.compute(newest.Time, c.table.Clock.At(newest.Time), newest.Cause)
}

func (c *computer) count(d *Device, s *point.Sample) {
	if total := d.counters[s.Point.Index]; total != nil && !s.Reason.Bad() {
		c.totals.count(total, d.config.Points[s.Point.Index], s)
	}
}

func (c *computer) markUsers(d *Device, index int) {
	if d.users == nil {
		return
	}
	for _, f := range d.users[index] {
		c.mark(f)
	}
}

func (c *computer) mark(f *formula) {
	c.enqueue(f)
	f.stale = true
}

func (c *computer) enqueue(f *formula) {
	if !f.stale && !f.closing {
		c.due[f.depth] = append(c.due[f.depth], f)
	}
}

// compute works through all that is due, each point after its inputs, and fills the outbox. Stamp is the instant on the wall clock.
func (c *computer) compute(instant, stamp time.Time, cause point.Cause) {
	for depth := range c.due {
		for _, f := range c.due[depth] {
			wasSet := f.latch.set
			s, ready := f.next(instant, c.table.OnDemand)
			if f.latch.set != wasSet && f.Info.Alarm {
				c.storeAlarm(f)
			}
			if f.window != nil {
				c.storeWindow(f, ready)
			}
			if !ready {
				continue
			}
			d := f.device
			s.Cause = cause
			if s.Reason == point.Input && f.restsWithDevice() {
				s.Reason = point.Paused
			}
			c.count(d, &s)
			d.mu.Lock()
			d.record(&s, f.poll)
			d.mu.Unlock()
			if s.Time.Equal(instant) {
				s.Time = stamp
			} else {
				s.Time = c.table.Clock.At(s.Time)
			}
			if d.pending == nil {
				c.changed = append(c.changed, d)
			}
			d.pending = append(slices.Grow(d.pending, max(d.lastSize-len(d.pending), 0)), s)
			c.markUsers(d, f.Info.Index)
		}
		clear(c.due[depth])
		c.due[depth] = c.due[depth][:0]
	}
	for _, d := range c.changed {
		d.lastSize = len(d.pending)
		c.outbox = append(c.outbox, outgoing{device: d, samples: d.pending})
		d.pending = nil
	}
	c.changed = c.changed[:0]
}

// unlockAndPublish sends the outbox, once a kill could no longer undo what it says. The lock is free while the disk is waited for.
func (c *computer) unlockAndPublish() {
	defer c.mu.Unlock()
	if len(c.outbox) == 0 {
		return
	}
	last := c.sent + uint64(len(c.outbox))
	c.mu.Unlock()
	c.table.Facts.AwaitWrite()
	c.mu.Lock()
	if last <= c.sent {
		return
	}
	ready := int(last - c.sent)
	for _, o := range c.outbox[:ready] {
		o.device.send(o.samples)
	}
	c.outbox = slices.Delete(c.outbox, 0, ready)
	c.sent = last
}

// restsWithDevice reports whether an input of the point's own device is paused. All points of that device then say so.
func (f *formula) restsWithDevice() bool {
	return slices.ContainsFunc(f.inputs, func(in input) bool { return in.device == f.device && in.reason == point.Paused })
}

// Stop stores how far the totals and windows have come, and closes no more of those. The pollers must have stopped.
func (t *Table) Stop() {
	c := &t.computer
	c.mu.Lock()
	defer c.unlockAndPublish()
	now := time.Now()
	c.closeWindows(now)
	for _, f := range c.windows.all {
		if !f.windowed {
			f.window.advance(now)
		}
		c.storeWindow(f, false)
	}
	c.totals.storeAll()
	c.windows.all = nil
	c.watchClock(now)
}
