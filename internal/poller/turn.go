package poller

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/status"
)

// Writer has the commands. The poller only says when it is their turn. Its methods run on the bus's goroutine.
type Writer interface {
	// Step makes the exchanges of one command, and reports whether any had some to make.
	Step(Turn) bool
	// DeviceState says that a device has gone offline, or is online for the first time or again.
	DeviceState(device *drivers.Device, online bool)
	// Heard is given the reply to each poll and read-back of a station that has a pulse.
	Heard(device *drivers.Device, read bus.Request, words []uint16, proof Proof)
	// Stopped says that a poller will give no more turns.
	Stopped(*Poller)
}

// Turn is a writer's time on the wire.
type Turn struct {
	Poller *Poller
	Now    time.Time
	ctx    context.Context
}

// WakeBy asks for another turn no later than the given time.
func (t Turn) WakeBy(at time.Time) { t.Poller.schedule.wakeBy(at) }

// Reserve keeps the wire free at a time, and asks for a turn then: no exchange begins whose timeout could run into it.
// A reservation holds until the next turn.
func (t Turn) Reserve(at time.Time) { t.reserve(&t.Poller.schedule.reserved, at) }

// ReserveFromProbes is Reserve, but bars only the exchanges that are expected to go unanswered, and not for ever.
func (t Turn) ReserveFromProbes(at time.Time) {
	t.WakeBy(at)
	if t.Poller.schedule.barsProbes(t.Now) {
		t.reserve(&t.Poller.schedule.reservedFromProbes, at)
	}
}

func (t Turn) reserve(slot *time.Time, at time.Time) {
	if slot.IsZero() || at.Before(*slot) {
		*slot = at
	}
	if at.After(t.Now) {
		t.WakeBy(at)
	}
}

// Unconfigured returns the way to a device that the poller does not have. It must have no readable point.
func (t Turn) Unconfigured(config *drivers.Device) Slave {
	p := t.Poller
	if p.unconfigured == nil || p.unconfigured.Device != config {
		p.unconfigured = newDevice(config, &p.shared)
	}
	return Slave{Turn: t, d: p.unconfigured}
}

// Slave returns the way to a device for this turn, if the poller has that very device.
func (t Turn) Slave(config *drivers.Device) (Slave, bool) {
	d := t.Poller.find(config)
	return Slave{Turn: t, d: d}, d != nil
}

// Slave is one device during a turn.
type Slave struct {
	Turn
	d *device
}

// Finishing returns a Slave whose exchanges a stop ends only when its grace is over.
func (s Slave) Finishing() Slave {
	s.ctx = s.Poller.grace
	return s
}

// Online reports whether the device is being polled, and not searched for.
func (s Slave) Online() bool { return s.d.online() }

// Plan has the driver plan a checked command.
func (s Slave) Plan(settings []drivers.Setting) *drivers.Write { return s.d.driver.Write(settings) }

// MustWait reports whether a late reply could pass for the request's, or with clear whether any may still come.
func (s Slave) MustWait(request bus.Request, clear bool) bool {
	return s.d.held.mustWait(s.d, heldRequest{
		line:    s.d.Line,
		request: request,
		clear:   clear,
		safeIn:  s.safeIn(request),
	}, s.Now)
}

func (s Slave) safeIn(request bus.Request) bus.Doubt {
	if request.Function.Writes() {
		return bus.AnyRead
	}
	return s.d.safeIn(&drivers.Read{Request: request})
}

// Fits reports whether some requests, of which one may go unanswered, would be over before the reservation.
func (s Slave) Fits(requests ...bus.Request) bool {
	var total, silent time.Duration
	for i, r := range requests {
		if i == 0 {
			total = s.d.restBefore(r)
		}
		took := s.d.Line.ExchangeTime(r)
		total += took
		silent = max(silent, s.d.Line.UnansweredTime(r, s.d.port.config().Port)-took)
	}
	return s.d.schedule.allows(time.Now(), total+silent, false)
}

// Silence is the time between two answers of a device, if it left a request unanswered in between.
type Silence struct{ From, To time.Time }

// LastSilence returns the silence that lasts now, or else the last one, or the zero Silence.
func (s Slave) LastSilence() Silence {
	if since := s.d.health.unansweredSince; !since.IsZero() {
		return Silence{From: since, To: time.Now()}
	}
	return s.d.health.lastSilence
}

// OwesPoll reports whether the station is silent, and a poll is due. Reads that go unanswered hold the polls back,
// and only a poll can find that a device is offline.
func (s Slave) OwesPoll() bool {
	isDue := func(t *task) bool { return t.queue != nil && !t.due.After(s.Now) }
	waits := func(d *device) bool { return d.online() && slices.ContainsFunc(d.plan.tasks, isDue) }
	silent := !s.d.health.unansweredSince.IsZero() && !s.d.Line.Numbered()
	return silent && (waits(s.d) || slices.ContainsFunc(s.d.twins, waits))
}

// Exchange sends a request once, unless proceed gives an error just before.
func (s Slave) Exchange(request bus.Request, proceed func() error) (bus.Reply, error) {
	d := s.d
	request.SendBy = d.schedule.halfwayToReserved()
	reply, err := d.port.exchange(s.ctx, d.Line, request, func() error {
		if d.paused() {
			return ErrPaused
		}
		if d.doubt() > s.safeIn(request) {
			return bus.ErrHeld
		}
		return proceed()
	})
	d.note(reply, err)
	switch {
	case answered(err):
		// The polls may all be held, and then only this answer can earn the marker that frees them.
		d.markerEarned = true
		d.answered()
	case bus.NotSent(err) && s.ctx.Err() != nil:
		err = &bus.NotSentError{Cause: ErrStopped}
	case !bus.NotSent(err) && len(d.plan.tasks) == 0:
		// No poll will find it out.
		d.setState(status.Offline)
	case !bus.NotSent(err) && !request.Function.Writes():
		d.noteIgnored(request)
	}
	return reply, err
}

// Read is Exchange for a read that nothing depends on.
func (s Slave) Read(request bus.Request) (bus.Reply, error) {
	return s.Exchange(request, func() error { return nil })
}

// errReadsDisagree says that a slave sent surplus replies again and again.
var errReadsDisagree = errors.New("its replies are out of step with the requests")

// Fetch makes a read that a write depends on. Without transaction ids, a surplus reply
// could pass for its answer. So it comes after a rest, and must give the same twice.
func (s Slave) Fetch(request bus.Request) (bus.Reply, error) {
	line := s.d.Line
	wire := s.d.port.wire
	if line.Numbered() {
		return s.readWithRetries(request)
	}
	if err := s.prove(request); err != nil {
		return bus.Reply{}, err
	}
	wire.Rest(line, request.Slave, 0)
	last, err := s.readWithRetries(request)
	for try := 0; err == nil && try < 3; try++ {
		first := last
		before := wire.Counts()
		last, err = s.readWithRetries(request)
		// If a whole timeout of silence has brought no surplus reply, the register changes by itself.
		after := wire.Counts()
		changesByItself := try > 0 && after.ForeignFrames == before.ForeignFrames && after.LateReplies == before.LateReplies
		if err == nil && (slices.Equal(first.Values, last.Values) || changesByItself) {
			return last, nil
		}
		wire.Rest(line, request.Slave, line.Timeout)
	}
	return last, cmp.Or(err, errReadsDisagree)
}

// prove rules out that a reply from long ago passes for a read's, which would then give old words.
func (s Slave) prove(request bus.Request) error {
	d := s.d
	marker := d.marker()
	if marker == nil || d.paused() {
		return nil
	}
	const mostMarkers = 8
	lost := 0
	for try := 0; d.port.wire.Owes(d.Line, request); try++ {
		if try == mostMarkers {
			return errReadsDisagree
		}
		if !s.Fits(marker.Request, request) {
			// A pulse's OFF is near, and must not wait.
			return nil
		}
		_, err := d.port.exchange(s.ctx, d.Line, marker.Request, func() error { return nil })
		if answered(err) {
			continue
		}
		lost++
		if lost > retriesAfter(err, d.Retries) && d.port.wire.Owes(d.Line, request) {
			return err
		}
	}
	return nil
}

// Rest returns how long a Fetch waits after the slave's last reply.
func (s Slave) Rest() time.Duration { return s.d.port.wire.UsualRest(s.d.Line, s.d.Slave) }

// RestsLong reports whether a read would wait for more than the usual rest, as it does after surplus replies.
func (s Slave) RestsLong(read bus.Request) bool {
	return s.d.port.wire.RestLeft(s.d.Line, read) > s.Rest()
}

// StartRest has no poll of the slave begin in this turn, because a Fetch is near.
// The poll that follows a command still goes, so that none starves.
func (s Slave) StartRest() { s.d.schedule.resting = append(s.d.schedule.resting, s.d.Slave) }

func (s Slave) readWithRetries(request bus.Request) (bus.Reply, error) {
	reply, err := s.Read(request)
	for tries := 0; err != nil && tries < retriesAfter(err, s.d.Retries) && s.Fits(request); tries++ {
		reply, err = s.Read(request)
	}
	if err == nil && s.d.besidePulse {
		// Even if the Fetch fails, this puts other words from an earlier read in doubt.
		s.d.options.Writer.Heard(s.d.Device, request, reply.Values, Unproven)
	}
	return reply, err
}

// Prepare makes the port ready for a write.
func (s Slave) Prepare() error { return s.d.port.prepare(s.ctx, s.d.Line) }

// ReportNext has the next sample of each of a command's points reported.
func (s Slave) ReportNext(settings []drivers.Setting) {
	for _, setting := range settings {
		s.d.samples.points[setting.Point.Info.Index].commanded = true
	}
}

// Publish makes samples of the replies to a read-back. A read that failed has an empty reply.
func (s Slave) Publish(reads []*drivers.Read, replies []bus.Reply) {
	for n, reply := range replies {
		if reply.Values != nil {
			s.d.absorb(reads[n], reply, job)
		}
	}
	s.d.gatherer.finish()
}

// ReadSoon shows consumers what a command has done: by the given reads, or by a whole poll where they need that.
func (s Slave) ReadSoon(settings []drivers.Setting, reads []*drivers.Read) {
	if !s.d.wholePolls {
		for _, read := range reads {
			s.d.plan.ask(read)
		}
		return
	}
	for _, setting := range settings {
		if p := setting.Point; p.Info.Readable && s.d.samples.points[p.Info.Index].commanded {
			s.d.gatherer.of(p.Interval).wanted = true
		}
	}
	s.d.gatherer.finish()
}
