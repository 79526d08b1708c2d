package poller

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

const (
	probeEvery = time.Second
	// failingPause is the longest that a failing read waits for its next poll.
	failingPause = 500 * time.Millisecond
	// proof is the evidence at which a read counts as refused for good. One that
	// has never been answered gets there at once; one that has, a step at a time.
	proof = 3
)

// answered reports whether the outcome of an exchange shows that the slave is there.
func answered(err error) bool {
	if exception, ok := errors.AsType[bus.Exception](err); ok {
		return !exception.FromConverter()
	}
	return err == nil || errors.Is(err, bus.ErrWrongReply) || errors.Is(err, bus.ErrMaybeLate) || errors.Is(err, bus.ErrDoubtful)
}

// withdrawn reports whether an exchange was given up before anything could be learnt from it.
func withdrawn(err error) bool {
	return errors.Is(err, bus.ErrGaveWay) || errors.Is(err, bus.ErrHeld) || errors.Is(err, context.Canceled)
}

func reasonOf(err error) point.Reason {
	switch {
	case bus.PortDown(err):
		return point.PortDown
	case errors.Is(err, bus.ErrBadFrame):
		return point.BadFrame
	case answered(err), errors.Is(err, bus.ErrUnsupported):
		return point.Refused
	default:
		return point.NoReply
	}
}

// fits reports whether a read could go unanswered without delaying another.
func (t *task) fits(now time.Time) bool {
	d := t.device
	return d.schedule.spare(now, d.Line.UnansweredTime(t.read.Request, d.port.config().Port))
}

// restBefore counts only while the wire is reserved, since nothing else must keep its time so closely.
func (d *device) restBefore(r bus.Request) time.Duration {
	if d.schedule.reserved.IsZero() {
		return 0
	}
	return d.port.wire.RestLeft(d.Line, r)
}

func (t *task) blocked(now time.Time) bool {
	d := t.device
	doubt := d.doubt()
	unwanted := d.options.OnDemand && len(d.samples.readers) == 0
	if unwanted && (t.role != job || doubt == bus.NoDoubt) {
		return true
	}
	// Watchdogs that want more than the bus has must not shut out commands and polls.
	if t.read.KeepAlive && t.fedInTurn == d.schedule.turn {
		d.schedule.wakeBy(now)
		return true
	}
	probe := t.role == search || t.bad != point.None
	if !d.schedule.allows(now, d.restBefore(t.read.Request)+d.Line.UnansweredTime(t.read.Request, d.port.config().Port), probe) {
		return true
	}
	// A probe seldom follows a command, so rests could starve it.
	if !probe && !t.read.KeepAlive && slices.Contains(d.schedule.resting, d.Slave) {
		return true
	}
	wanted := heldRequest{line: d.Line, request: t.read.Request, clear: t.wantsClear}
	if doubt != bus.NoDoubt {
		if t.role == search {
			t.read = cmp.Or(d.provingRead(), t.read)
		}
		wanted.request = t.read.Request
		wanted.safeIn = d.safeIn(t.read)
	}
	newPoll := t.tries == 0 && !t.read.KeepAlive && !t.read.Request.Marker
	held := d.held.mustWait(d, wanted, now) || newPoll && d.held.mustYield(wanted, now)
	if held {
		t.heldAt = now
	}
	return held
}

// poll makes a read that has been taken out of the schedule, and puts it back. It gives way if urgent is set before it is sent.
func (t *task) poll(ctx context.Context, urgent *atomic.Bool) {
	d := t.device
	read := t.read
	start := time.Now()
	onlyMarker := len(read.Points) == 0 && (read.Request.Marker || d.safeIn(read) == bus.AnyRead)
	probe := t.role == search || t.bad != point.None
	takesShare := probe && !t.fits(start)
	request := read.Request
	request.SendBy = d.schedule.halfwayToReserved()
	reply, err := d.port.exchange(ctx, d.Line, request, func() error {
		// The port may only just have been opened.
		if d.doubt() > d.safeIn(read) {
			return bus.ErrHeld
		}
		if urgent != nil && urgent.Load() {
			return bus.ErrGaveWay
		}
		// A rest, or a second try after a doubtful reply, may have used up the time before a pulse's OFF.
		if !d.schedule.reserved.IsZero() && !d.schedule.allows(time.Now(), d.Line.Timeout, false) {
			return bus.ErrGaveWay
		}
		return nil
	})
	// To refuse the marker is no fault.
	if !onlyMarker {
		d.note(reply, err)
	}
	if withdrawn(err) || err != nil && ctx.Err() != nil {
		d.schedule.restore(t)
		return
	}
	d.health.garbled = errors.Is(err, bus.ErrBadFrame)
	if answered(err) && !d.health.garbled {
		d.health.soundAnswers++
		d.markerEarned = true
	}
	if errors.Is(err, bus.ErrDoubtful) && t.role != search {
		d.schedule.restore(t)
		d.answered()
		return
	}
	slow := !answered(err) || time.Since(start) > d.Line.ExchangeTime(read.Request)+d.Line.Timeout/4
	if probe && err != nil && slow && !bus.PortDown(err) {
		d.schedule.probeLostAt = start
	}
	if takesShare && err != nil {
		d.schedule.charge(start, time.Now().Add(d.heldUpOthers(read.Request)))
	}
	if t.role == job {
		d.plan.jobs = slices.DeleteFunc(d.plan.jobs, func(other *task) bool { return other == t })
	}
	periodic := !read.KeepAlive && read.Interval != drivers.Continuous && !d.options.OnDemand
	if t.role == planned && t.failingSince.IsZero() && periodic {
		skipped := uint64(min(start.Sub(t.due), start.Sub(t.heldAt)) / read.Interval)
		d.figures.skipped.Add(skipped)
		d.port.overload.count(skipped, d.port.log)
	}
	if answered(err) {
		d.answered()
	}
	t.wantsClear = false
	switch {
	case err == nil:
		t.succeeded(start)
		if !onlyMarker {
			d.health.lastRead = read
		}
		d.absorb(read, reply, t.role)
		if reply.Stale && d.Line.Exclusive() {
			// The whole bus waits for its pending request.
			d.plan.ask(d.clearingRead())
		}
	case t.role == planned:
		if !reply.Start.IsZero() {
			start = reply.Start
		}
		t.failed(start, err)
	case answered(err):
	case t.role == search:
		d.stillOffline(err)
		d.plan.searchAgain(start)
	case !d.health.silentSince.IsZero() && !onlyMarker:
		if next := d.checkAfter(read); next != nil {
			d.plan.ask(next)
			break
		}
		d.health.silentToAll = true
		if time.Since(d.health.silentSince) >= d.OfflineAfter {
			d.goOffline(err)
		}
	}
	if d.wholePolls && t.role == planned && t.tries == 0 {
		t.gathering = d.gatherer.of(read.Interval).serial
	}
	d.gatherer.finish()
}

func (t *task) succeeded(start time.Time) {
	d := t.device
	if t.role != planned {
		return
	}
	if t.bad != point.None {
		d.port.log.Info("read works again", zap.String("device", d.Info.Name), zap.Stringer("read", t.read.Request))
		d.gatherer.completePoll(t.read.Interval)
	}
	t.tries = 0
	t.failingSince = time.Time{}
	t.bad = point.None
	t.everRead = true
	t.refusals = 0
	t.answersAtSilence = 0
	d.schedule.add(t, t.dueAfter(start))
}

func (t *task) failed(start time.Time, err error) {
	d := t.device
	if t.failingSince.IsZero() {
		t.failingSince = start
	}
	// A bad read is expected to fail. That says nothing of a device that has good ones.
	telling := t.bad == point.None || !slices.ContainsFunc(d.plan.tasks, func(t *task) bool { return t.bad == point.None })
	if telling && !answered(err) && d.health.silentSince.IsZero() {
		d.health.silentSince = start
	}
	fellSilent := telling && !answered(err) && t.everRead
	lineDown := fellSilent && d.silent.add(d, err)
	if t.bad == point.None && t.tries < retriesAfter(err, d.Retries) {
		t.tries++
		if lineDown {
			// The line may be down, so the other devices are tried first.
			d.schedule.add(t, time.Now())
		} else {
			d.schedule.restore(t)
		}
		return
	}
	t.tries = 0

	var check *drivers.Read
	if telling && !bus.PortDown(err) {
		check = t.checkRead(err)
	}
	now := time.Now()
	longSilent := !d.health.silentSince.IsZero() && now.Sub(d.health.silentSince) >= d.OfflineAfter
	nothingLeftToAsk := d.health.silentToAll || telling && check == nil
	if longSilent && nothingLeftToAsk {
		d.goOffline(err)
		return
	}
	d.schedule.add(t, t.nextTry(start, now, err))
	if t.countRefusal(err) && t.read.Refused != nil && t.read.Refused() {
		d.port.log.Debug("planning around a refused read", zap.String("device", d.Info.Name), zap.Stringer("read", t.read.Request), zap.Error(err))
		d.plan.renew()
	}
	d.plan.ask(check)
	if t.queue != nil && now.Sub(t.failingSince) >= d.OfflineAfter {
		t.turnBad(start, err)
	}
}

func retriesAfter(err error, configured int) int {
	_, exception := errors.AsType[bus.Exception](err)
	switch {
	case bus.NotSent(err), exception && answered(err):
		return 0
	case bus.PortDown(err):
		// A converter may hang up at any moment, and the next try reconnects.
		return max(configured, 1)
	default:
		return configured
	}
}

// checkRead picks another read to show whether the device is still there, and still set up as it was.
func (t *task) checkRead(err error) *drivers.Read {
	d := t.device
	other := func(read *drivers.Read) bool { return read != nil && !read.Request.SameRead(t.read.Request) }
	switch recheck := d.driver.Recheck(); {
	case other(recheck):
		return recheck
	case recheck != nil, answered(err) && !errors.Is(err, bus.ErrWrongReply):
		return nil
	}
	last := d.health.lastRead
	if other(last) && !last.Request.Overlaps(t.read.Request) && !slices.ContainsFunc(d.plan.tasks, (*task).readsOnConnect) {
		return last
	}
	// A part of the failing read may be just as silent in a device that is well.
	if read := d.readApartFrom(t.read.Request); read != nil {
		return read
	}
	for range 2 {
		d.plan.probes++
		if read := d.driver.Probe(d.plan.probes); other(read) {
			return read
		}
	}
	return nil
}

// countRefusal adds a failed poll to the evidence, and reports whether the read now counts as refused.
func (t *task) countRefusal(err error) bool {
	step := 1
	if !t.everRead {
		step = proof
	}
	switch exception, _ := errors.AsType[bus.Exception](err); {
	case errors.Is(err, bus.ErrMaybeLate):
		t.wantsClear = true
	case exception == bus.IllegalAddress, exception == bus.IllegalValue:
		t.refusals += step
	case exception == bus.DeviceFailure:
		t.refusals++
	case reasonOf(err) == point.NoReply, reasonOf(err) == point.BadFrame && bus.MissingQuirks(err) == 0:
		// Silence, or what may be a malformed refusal, counts only when it repeats while the device answers other reads.
		if t.answersAtSilence != 0 && t.answersAtSilence <= t.device.health.soundAnswers {
			t.refusals += step
		}
		t.answersAtSilence = t.device.health.soundAnswers + 1
	}
	if t.refusals < proof {
		return false
	}
	t.refusals = 0
	return true
}

func (t *task) nextTry(start, now time.Time, err error) time.Time {
	due := now.Add(failingPause)
	if overdue := t.failingSince.Add(t.device.OfflineAfter); overdue.After(now) && overdue.Before(due) {
		due = overdue
	}
	// Where no time went on the wire, to hurry would be to spin.
	if grid := t.dueAfter(start); grid.Before(due) && !bus.PortDown(err) && !bus.NotSent(err) {
		due = grid
	}
	return due
}

func (t *task) turnBad(start time.Time, err error) {
	d := t.device
	// A silent device gets a line of its own.
	if t.bad == point.None && (d.health.silentSince.IsZero() || d.health.silentSince.After(t.failingSince)) {
		d.port.log.Warn("read keeps failing", zap.String("device", d.Info.Name), zap.Stringer("read", t.read.Request),
			zap.String("first_point", firstName(t.read.Points)), zap.Error(err))
	}
	if t.bad != reasonOf(err) {
		d.gatherer.completePoll(t.read.Interval)
	}
	t.bad = reasonOf(err)
	d.samples.markBad(t.read.Points, t.bad)

	pause := probeEvery
	holdsUp := func(other *task) bool {
		return other.bad == point.None && d.port.wire.Standing(d.Line, other.read.Request) == bus.Held
	}
	if slices.ContainsFunc(d.plan.tasks, holdsUp) && d.clearingRead() == nil && d.usableMarker() == nil {
		// Each silent probe stops the good reads of its shape for late_limit.
		pause = max(pause, time.Duration(float64(d.Line.LateLimit)/probeShare))
	}
	d.schedule.add(t, start.Add(pause))
}

func firstName(points []*drivers.Point) string {
	if len(points) == 0 {
		return ""
	}
	return points[0].Info.Name
}
