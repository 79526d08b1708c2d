package command

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

var (
	// errMoved says that something other than the gateway has changed a refreshed point.
	errMoved = errors.New("the device holds another value")
	// errTakenOver is the one end that has no result: the safe value is repeated next.
	errTakenOver = errors.New("the fail-safe is due")
	errTooLate   = errors.New("its last acknowledged write is two periods old, so the device may have stopped")
)

// repeat is the rule of `refresh`: a write that was ok is made again and again, for as long as it is the last word on its place.
type repeat struct {
	*member
	setting drivers.Setting
	// origin is the write that is repeated, and later has those that have come to its place since.
	origin *entry
	later  []*entry
	// dueAt keeps the beat. After a try in vain, retryAt comes before the next beat.
	dueAt, retryAt time.Time
	// acknowledgedAt is when its last acknowledged write was sent, and busySince when the device began to answer busy.
	acknowledgedAt, busySince time.Time
	// failure is what has made a try, or the first write, the last.
	failure error
	// rewords says that the device was last read to hold the value in other words, as any but 0 is ON.
	rewords bool
}

func (*repeat) manner() manner                       { return manner{repeats: true} }
func (*repeat) comparesFirst(s drivers.Setting) bool { return s.Verified() }

func (p *repeat) compared(found drivers.Finding, err error) (needless bool, refusal error) {
	switch {
	case err != nil:
		return false, notRead(err)
	case !found.Equal:
		return false, fmt.Errorf("%w, %.64s", errMoved, found.Value)
	default:
		p.rewords = found.Bits.Disagrees(p.origin.Bits)
		return false, nil
	}
}

func (p *repeat) canWait(_ *request, now time.Time) bool {
	return now.Sub(p.acknowledgedAt) < p.period()*5/4
}

func (p *repeat) period() time.Duration { return p.setting.Point.Rule().Refresh }

func (p *repeat) due() time.Time { return earliest(p.dueAt, p.retryAt) }

func (st *station) owesRepeat(since time.Time) bool {
	return slices.ContainsFunc(st.record.repeats, func(p *repeat) bool { return p.due().Before(since) })
}

// blind reports whether a late repeat could start a machine: no read shows that it has stopped, and the value is not the safe one.
func (p *repeat) blind() bool { return !p.setting.Verified() && !p.setting.IsSafe() }

// startRepeats has the settings of a write that was ok repeated, in place of what was repeated there before.
func (st *station) startRepeats(r *request, entries []*entry, now time.Time) {
	for _, e := range entries {
		period := e.setting.Point.Rule().Refresh
		repeated := e.role == ownRole && period > 0 && e.status == point.OK
		if !repeated || !st.dispatcher.rulesRun() {
			continue
		}
		newer := func(p *repeat) bool { return p.origin.Place == e.Place && p.origin.number > e.number }
		if slices.ContainsFunc(st.record.repeats, newer) {
			continue
		}
		st.record.repeats = slices.DeleteFunc(st.record.repeats, func(p *repeat) bool { return p.origin.Place == e.Place })
		p := &repeat{
			member:         r.member,
			setting:        e.setting,
			origin:         e,
			dueAt:          now.Add(period),
			acknowledgedAt: cmp.Or(e.sentAt, now),
			failure:        r.interrupted,
		}
		// Something may have been written there since: by a later step of its command, or while it was read back.
		for _, other := range slices.Concat(entries, slices.Collect(st.record.written.at(e.Place)), slices.Collect(st.record.counted.at(e.Place))) {
			if other.number > e.number {
				p.follow(other, true)
			}
		}
		st.record.repeats = append(st.record.repeats, p)
	}
}

// follow keeps a later write to its place, which the next could hide in the record's layers.
func (p *repeat) follow(e *entry, effect bool) {
	if !e.Overlaps(p.origin.Place) || !effect && !e.manner.counts {
		return
	}
	harmless := func(old *entry) bool { return old.status == point.OK && !old.Disagrees(p.origin.Bits) }
	p.later = append(slices.DeleteFunc(p.later, harmless), e)
}

// heldUp reports whether a later write to its place has no result yet.
func (p *repeat) heldUp() bool {
	return slices.ContainsFunc(p.later, func(e *entry) bool { return e.status == "" })
}

// end says why there are no more repeats, or nil.
func (p *repeat) end(now time.Time) error {
	st := p.station
	d := st.dispatcher
	left := !p.leftAt.IsZero() && !p.leftAt.Before(p.origin.endedAt)
	switch {
	case d.stopped:
		return poller.ErrStopped
	case p.failure != nil:
		return p.failure
	case p.paused || left:
		return errors.New("the device is offline or paused")
	case p.barred() != nil:
		return p.barred()
	case !p.setting.Point.Failsafe.Set && d.link.fired():
		// The device's own watchdog is to act.
		return errors.New("commands cannot be heard, and the point has no failsafe")
	case p.heldUp():
		return nil
	}
	if st.defiesSafeValue(p.setting, now) {
		own := p.setting.Point
		if own.Failsafe.Set && !p.setting.IsSafe() && newSafeValue(p.output(own)).due(now) {
			return errTakenOver
		}
		return errors.New("the fail-safe of another point on its bits is due")
	}
	for _, e := range p.later {
		sameSafeValue := p.setting.IsSafe() && !e.manner.counts && !e.Disagrees(p.origin.Bits)
		if e.status != point.OK && !sameSafeValue {
			return fmt.Errorf("a later command was %s", e.status)
		}
		if e.Disagrees(p.origin.Bits) {
			return errors.New("another value has been written to its bits")
		}
	}
	for _, g := range st.ignitionsOf([]drivers.Setting{p.setting}) {
		if st.pulseAt(g.place) == nil {
			return fmt.Errorf("it would hold %s on, which has a pulse", g.point.Info.Name)
		}
	}
	busyTooLong := !p.busySince.IsZero() && now.Sub(p.busySince) >= 2*p.period()
	switch {
	case p.blind() && now.Sub(p.acknowledgedAt) >= 2*p.period():
		return errTooLate
	case busyTooLong && !p.setting.IsSafe():
		return errors.New("the device has answered busy for two periods")
	default:
		return nil
	}
}

func (p *repeat) withdrawn(now time.Time) error {
	if !slices.Contains(p.station.record.repeats, p) || p.heldUp() {
		return errNewerCommand
	}
	return p.end(now)
}

// endRepeats reports each end, and returns the points as device/point. Only a new write starts the repeats again.
func (st *station) endRepeats(now time.Time) (ended []string) {
	st.record.repeats = slices.DeleteFunc(st.record.repeats, func(p *repeat) bool {
		cause := p.end(now)
		if cause != nil && !errors.Is(cause, errTakenOver) {
			r := &request{Command: ruleCommand(byRefresh, p.device, p.setting)}
			st.dispatcher.results.add(r, r.Answer(point.Failed, fmt.Errorf("the value is no longer repeated: %w", cause)), true)
			ended = append(ended, r.Device+"/"+r.Point)
		}
		return cause != nil
	})
	return ended
}

// next returns the exchanges of a repeat that is due.
func (p *repeat) next(turn poller.Turn) exchanges {
	slave, known := p.slave(turn)
	if !known || p.heldUp() {
		return nil
	}
	// Without a read, only silence can show that the device has lost its power, and with it the value.
	silence := slave.LastSilence()
	if p.blind() && silence.To.After(p.origin.endedAt) && silence.To.Sub(silence.From) >= p.period()*9/10 {
		p.failure = errors.New("the device has not answered for a whole period")
		p.station.endRepeats(turn.Now)
		return nil
	}
	if due := p.due(); turn.Now.Before(due) {
		slave.ReserveFromProbes(due)
		// A poll that began now would delay the repeat's reads by more than its own length.
		if due.Sub(turn.Now) < slave.Rest() && len(p.request(slave).reads()) > 0 {
			slave.StartRest()
		}
		return nil
	}
	r := p.request(slave)
	// Its acknowledgement proves nothing that anyone waits for, so only its reads must wait for late replies.
	mustWait := len(r.reads()) > 0 && r.mustWait(slave)
	if mustWait || !slave.Fits(r.requests()...) || slices.ContainsFunc(p.station.begun, r.carriesStartOf) {
		turn.WakeBy(turn.Now.Add(readBackPause / 2))
		return nil
	}
	w := newWrite(r, slave)
	r.answer = func(result point.Result) { p.note(w, result.Status) }
	return w.send
}

func (p *repeat) request(slave poller.Slave) *request {
	r := &request{
		Command:  ruleCommand(byRefresh, p.device, p.setting),
		member:   p.member,
		author:   p,
		settings: []drivers.Setting{p.setting},
		received: slave.Now,
	}
	r.plan(slave)
	return r
}

// note takes the outcome of one try.
func (p *repeat) note(w *write, status point.Status) {
	now := time.Now()
	period := p.period()
	if !now.Before(p.dueAt) {
		// The beat does not drift, and a repeat that was missed is not made up.
		p.dueAt = p.dueAt.Add(now.Sub(p.dueAt).Truncate(period) + period)
	}
	p.retryAt = now.Add(period / 4)
	if w.sent && p.rewords {
		p.station.record.noteMoved(p.origin, now)
	}
	switch cause := w.cause; {
	case status == point.OK:
		p.acknowledgedAt = w.sentAt
		p.busySince = time.Time{}
		p.retryAt = time.Time{}
	case errors.Is(cause, bus.Busy):
		p.busySince = cmp.Or(p.busySince, now)
	case status == point.Failed, errors.Is(cause, errMoved), writeOnly(cause):
		p.failure = cause
	case bus.PortDown(cause) && p.blind():
		// A port that is down may hide a power cut.
		p.failure = cause
	}
}

// seatRepeats finds each repeat's point after a reload: one on its place, of any name, that is written in the same way.
func (st *station) seatRepeats() {
	for _, p := range st.record.repeats {
		if p.closed == nil {
			continue
		}
		old := p.output(p.setting.Point)
		for _, m := range st.members {
			for _, candidate := range m.device.Points {
				better := p.closed != nil || candidate.Info.Name == old.point.Info.Name
				if better && candidate.Rule().Refresh > 0 && writtenAlike(old, m.output(candidate)) {
					p.dueAt = p.dueAt.Add(candidate.Rule().Refresh - p.period())
					p.member = m
					p.setting.Point = candidate
				}
			}
		}
	}
}

func writtenAlike(a, b output) bool {
	return reflect.DeepEqual(a.wireForm(), b.wireForm())
}

// wireForm is all that decides which frames a setting makes, and which reads go with them.
func (o output) wireForm() wireForm {
	return wireForm{
		place:    o.place,
		read:     o.point.ReadPlace(),
		exponent: o.point.Exponent,
		codec:    o.point.Codec,
		verify:   o.point.Verify,
		readable: o.point.Info.Readable,
		function: o.device.WriteFunction,
		block:    o.device.WriteBlock(o.point),
	}
}

type wireForm struct {
	place, read drivers.Place
	exponent    config.Opt[uint16]
	codec       *point.Codec
	verify      time.Duration
	readable    bool
	function    drivers.WriteFunction
	block       drivers.Block
}
