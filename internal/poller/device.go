package poller

import (
	"cmp"
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/status"
)

// device is the state of one slave. Only its figures may be read off the bus's goroutine.
type device struct {
	*drivers.Device
	*shared
	driver   drivers.Handler
	plan     plan
	health   health
	samples  samples
	gatherer gatherer
	figures  deviceFigures
	// wholePolls has each poll passed on in one piece.
	wholePolls bool
	// soughtAt is when a way to free a held request was last sought.
	soughtAt time.Time
	// markerAt is when the marker was last asked for, and markerEarned says that the slave has answered since.
	markerAt        time.Time
	markerEarned    bool
	watchdogChecked watchdogCheck
	// besidePulse is true if a device of its station has a pulse. Twins has the others of that station.
	besidePulse bool
	twins       []*device
}

// health is the evidence of whether a device is there.
type health struct {
	// answers counts its replies of any kind, and lastRead is the last read that worked.
	answers  uint64
	lastRead *drivers.Read
	// soundAnswers counts the replies to polls that fitted them. garbled means that the last reply was damaged.
	soundAnswers uint64
	garbled      bool
	// silentSince is the start of the first poll that it has not answered since.
	silentSince time.Time
	// silentToAll means that it has not answered another read either.
	silentToAll bool
	// checks counts the other reads that have been chosen to find that out.
	checks int
	// checkedTwice means that a second read of an `on_connect` has been tried.
	checkedTwice  bool
	loggedOffline bool
	// unansweredSince is answeredAt once a request has gone unanswered, and lastSilence the last such time that has ended.
	answeredAt, unansweredSince time.Time
	lastSilence                 Silence
}

func newDevice(config *drivers.Device, on *shared) *device {
	d := &device{Device: config, shared: on, driver: config.Model.Handler(config)}
	d.plan = plan{device: d, schedule: &on.schedule, epoch: time.Now()}
	d.samples = samples{device: d, points: make([]pointState, len(config.Points)), readable: len(config.Readable())}
	d.gatherer = gatherer{device: d, values: on.options.Values.Of(config.Info)}
	d.figures.state = status.Starting
	d.figures.since = d.plan.epoch
	d.plan.renew()
	return d
}

func (d *device) online() bool { return d.plan.search == nil }

// note adds an exchange to the device's figures, and to the evidence of how long it has been silent.
func (d *device) note(reply bus.Reply, err error) {
	if withdrawn(err) {
		return
	}
	d.figures.count(reply, err)
	if h := &d.health; !answered(err) && !bus.NotSent(err) && h.unansweredSince.IsZero() {
		h.unansweredSince = cmp.Or(h.answeredAt, reply.Start)
	}
	// Writes may keep it from being found offline. A poll has one time, so it must not go on after such a gap.
	if since := d.health.unansweredSince; !since.IsZero() && time.Since(since) >= d.OfflineAfter {
		d.gatherer.flush()
	}
}

// absorb hands a reply to the driver, and does what comes of it.
func (d *device) absorb(read *drivers.Read, reply bus.Reply, why role) {
	if d.besidePulse && !reply.Stale {
		d.options.Writer.Heard(d.Device, read.Request, reply.Values, d.proofOf(read.Request))
	}
	outcome := read.Decode(reply.Values, reply.End)
	if d.wholePolls && why != planned && len(outcome.Samples) < d.samples.readable {
		// A look at a few points is no poll. Samples from before are a poll's, which the driver had held back.
		outcome.Samples = slices.DeleteFunc(outcome.Samples, func(s point.Sample) bool { return !s.Time.Before(reply.End) })
	}
	d.samples.deliver(outcome.Samples, read.KeepAlive)
	if outcome.Replan {
		d.plan.renew()
	}
	d.plan.ask(outcome.Ask)
	if d.Model.Cdaq {
		d.checkWatchdog()
	}
}

// answered notes that the device has answered, if only with an exception.
func (d *device) answered() {
	d.health.answers++
	d.health.answeredAt = time.Now()
	if since := d.health.unansweredSince; !since.IsZero() {
		d.health.unansweredSince = time.Time{}
		d.health.lastSilence = Silence{From: since, To: time.Now()}
	}
	d.health.silentSince = time.Time{}
	d.health.silentToAll = false
	d.health.checks = 0
	d.health.checkedTwice = false
	d.silent.remove(d)
	if !d.online() {
		if d.health.loggedOffline {
			d.port.log.Info("device is back", zap.String("device", d.Info.Name), zap.Duration("after", time.Since(d.figures.since).Round(time.Second)))
		}
		d.health.loggedOffline = false
		d.unschedule()
		d.plan.renew()
	}
	d.plan.putOffKeepAlive()
	d.setState(status.Online)
}

// inheritSilence keeps a reload from hiding a power cut. The earlier device of its station may be nil.
func (d *device) inheritSilence(earlier *device) {
	if earlier != nil {
		d.health.silentSince = earlier.health.silentSince
		d.health.silentToAll = earlier.health.silentToAll
	}
}

// noteIgnored lets a command's read serve as the different request that a silent device must ignore before it is offline.
// Without transaction ids, the poller's own may be held for as long as such reads are pending.
func (d *device) noteIgnored(read bus.Request) {
	if !d.health.silentSince.IsZero() && !d.Line.Numbered() && !d.failsWithin(read) {
		d.health.silentToAll = true
	}
}

// failsWithin reports whether a read shares an address with a poll that is failing. That it fails too says nothing of the device.
func (d *device) failsWithin(read bus.Request) bool {
	return slices.ContainsFunc(d.plan.tasks, func(t *task) bool { return !t.failingSince.IsZero() && t.read.Request.Overlaps(read) })
}

// checkAfter returns the read of an `on_connect` that is farthest from a check which has been ignored, once in a silence. It may be nil.
func (d *device) checkAfter(ignored *drivers.Read) *drivers.Read {
	if d.health.checkedTwice {
		return nil
	}
	d.health.checkedTwice = true
	reads := d.tasksApartFrom(ignored.Request)
	if len(reads) == 0 || !reads[0].readsOnConnect() || reads[0].read.Request.Overlaps(ignored.Request) {
		return nil
	}
	return reads[0].read
}

// readsOnConnect reports whether a task reads an output that a return from offline would move.
func (t *task) readsOnConnect() bool {
	return slices.ContainsFunc(t.read.Points, func(p *drivers.Point) bool { return !p.Rule().OnConnect.IsNull() })
}

// readApartFrom returns the working reads in turn, or nil.
func (d *device) readApartFrom(failing bus.Request) *drivers.Read {
	working := d.tasksApartFrom(failing)
	if len(working) == 0 {
		return nil
	}
	read := working[d.health.checks%len(working)].read
	d.health.checks++
	return read
}

// tasksApartFrom returns the working reads. The farthest from a failing one comes first, as its neighbours may be in the same module.
// Those of an `on_connect` come before the others: while such a read is answered, the value must not be written again.
func (d *device) tasksApartFrom(failing bus.Request) []*task {
	working := slices.DeleteFunc(slices.Clone(d.plan.tasks), func(t *task) bool {
		// After a reload, none has been read yet.
		known := t.everRead || t.readsOnConnect()
		return !known || d.failsWithin(t.read.Request)
	})
	distance := func(t *task) int {
		other := t.read.Request
		if other.Function != failing.Function {
			return math.MaxInt
		}
		return int(max(other.Address, failing.Address) - min(other.Address, failing.Address))
	}
	rank := func(t *task) int {
		if t.readsOnConnect() {
			return 0
		}
		return 1
	}
	slices.SortStableFunc(working, func(a, b *task) int { return cmp.Or(rank(a)-rank(b), cmp.Compare(distance(b), distance(a))) })
	return working
}

func (d *device) unschedule() {
	d.silent.remove(d)
	d.plan.clear()
	d.held.oldest[d.Slave] = nil
}

// goOffline stops polling a device that answers nothing, and starts to search for it.
func (d *device) goOffline(cause error) {
	d.stillOffline(cause)
	d.gatherer.flush()
	d.setState(status.Offline)
	d.unschedule()
	d.driver.Reset()
	d.plan.search = &task{device: d, role: search}
	d.plan.renew()
	d.plan.searchAgain(time.Now())
}

// stillOffline gives a device's points the reason that holds now. A port that is down has a log line of its own.
func (d *device) stillOffline(cause error) {
	if !d.health.loggedOffline && !bus.PortDown(cause) {
		d.health.loggedOffline = true
		d.port.log.Warn("device is offline", zap.String("device", d.Info.Name), zap.Uint8("slave", d.Slave), zap.Error(cause))
	}
	d.samples.markBad(d.Readable(), reasonOf(cause))
}

func (d *device) setState(state string) {
	if d.figures.state != state {
		d.figures.setState(state)
		d.options.OnHealth(d.Info.Name, state == status.Online)
		d.options.Writer.DeviceState(d.Device, state == status.Online)
	}
}

// retire ends all that is under way for a device.
func (d *device) retire(cause error) {
	d.gatherer.flush()
	d.unschedule()
	for _, r := range d.samples.readers {
		r.done <- cause
	}
}
