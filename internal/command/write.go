package command

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// write is a request that has had its turn. Only the bus's goroutine changes its fields.
type write struct {
	*request
	wire   poller.Slave
	turnAt time.Time
	// patient says that it can still give an earlier write time to show.
	patient bool

	fetched []answeredRead
	// unchanged has the points that held their values already.
	unchanged map[*drivers.Point]point.Value
	entries   []*entry

	// askedAt is when its last request began.
	askedAt                         time.Time
	unacknowledged                  error
	sentAt, verifyUntil, readBackAt time.Time
	// cause is the error of its result.
	cause error
}

func newWrite(r *request, slave poller.Slave) *write {
	return &write{request: r, wire: slave, turnAt: slave.Now, patient: r.author.canWait(r, slave.Now)}
}

func (w *write) locked(do func()) {
	w.station.dispatcher.mu.Lock()
	defer w.station.dispatcher.mu.Unlock()
	do()
}

// send makes a request's reads, its writes and its first read-back in one uninterrupted run. No write is ever repeated.
func (w *write) send() {
	err := w.prepareFrames()
	count := 0
	for _, st := range w.steps {
		count += len(st.frames)
	}
	if err == nil && count == 0 {
		// A write that is needless still counts, so it too must pass.
		err = w.gate()
	}
	if err != nil {
		w.finishUnsent(err)
		return
	}
	n := 0
	for _, st := range w.steps {
		for i, frame := range st.frames {
			frame.Harmless = w.author.manner().endsPulse && st.role != afterRole
			reply, err := w.way(st).Exchange(frame, w.gate)
			if !bus.NotSent(err) {
				w.locked(func() { w.noteFrame(st, i, reply.Start, w.lead(reply.Start, n), err) })
			}
			w.askedAt = reply.Start
			n++
			if err != nil && !w.outlives(st, frame, err, n, count) {
				return
			}
		}
	}
	if count > 1 {
		// Its result should say whether it was finished.
		w.wire = w.wire.Finishing()
	}
	w.verify()
}

// way lets a request that has begun to write finish during a stop. But no pulse starts then, as nothing would end it.
func (w *write) way(st step) poller.Slave {
	ignites := slices.ContainsFunc(w.ignitions, func(g ignition) bool { return slices.Contains(st.settings, g.by) })
	if !w.sent || ignites {
		return w.wire
	}
	return w.wire.Finishing()
}

// lead is how long the OFF of a pulse will need for its own reads and `before`, if the ON has followed so many frames.
// It goes by the last exchange alone, as the first may have had to wait or to be repeated.
func (w *write) lead(at time.Time, frames int) time.Duration {
	if len(w.ignitions) == 0 || !w.isFor(w.ignitions[0].point) || w.askedAt.IsZero() {
		return 0
	}
	reads := len(w.readsForFrames())
	if !w.device.Line.Numbered() {
		reads *= 2
	}
	return time.Duration(reads+frames) * at.Sub(w.askedAt)
}

// noteFrame enters in the record a frame that may have reached the device.
func (w *write) noteFrame(st step, n int, at time.Time, lead time.Duration, err error) {
	rec := &w.station.record
	w.sentAt = at
	w.sent = true
	w.lost = err != nil && !isRefusal(err)
	if w.station.followsWords() && !hadNoEffect(err) {
		w.station.lastRead.noteWrite(st.frames[n], err == nil)
	}
	if w.author.manner().repeats {
		return
	}
	for _, e := range st.entries {
		if e.setting.FrameIn(st.frames) != n {
			continue
		}
		e.sentAt = at
		if err == nil {
			e.acknowledgedAt = time.Now()
		}
		rec.note(e, !hadNoEffect(err))
		if w.aim != (aim{}) && e.setting.Presses() && !hadNoEffect(err) {
			set(&rec.pressedAt, aimOf(w.aim.rule, e.setting), at)
		}
		if st.role == ownRole && !hadNoEffect(err) {
			w.station.startPulses(w.request, e, lead)
			w.station.port.reserveForPulses(w.wire.Turn, true)
		}
	}
	if st.role != ownRole && (err != nil || n == len(st.frames)-1) {
		w.endStep(st, err)
	}
}

// endStep has a `before` or an `after` in the logs under its own point. It has no result.
func (w *write) endStep(st step, err error) {
	outcome := point.OK
	if isRefusal(err) {
		outcome = point.Failed
	} else if err != nil {
		outcome = point.Unknown
	}
	w.station.record.end(st.entries[0], outcome, time.Now())
	r := &request{Command: ruleCommand(string(st.role), w.device, st.settings[0]), sent: true}
	r.By = w.By
	w.station.dispatcher.results.add(r, r.Answer(outcome, err), false)
}

func (w *write) finishUnsent(cause error) {
	w.locked(func() {
		if errors.Is(cause, errNotShownYet) {
			w.notBefore = time.Now().Add(readBackPause)
		}
		mayWait := errors.Is(cause, errReadingInputs) || errors.Is(cause, errNotShownYet) || errors.Is(cause, errReadIsOld)
		if mayWait && !w.author.manner().repeats {
			w.leave()
			w.station.putBack(w.request)
			return
		}
		w.finish(w.Answer(point.Rejected, cause), cause)
	})
}

// outlives reports whether the request goes on after the nth of its frames has failed. If not, it has been answered.
func (w *write) outlives(st step, frame bus.Request, err error, n, count int) bool {
	if count > 1 && w.sent {
		err = fmt.Errorf("%w at write %d of %d, after which no more were sent", err, n, count)
	}
	readsBack := !w.author.manner().repeats && !slices.ContainsFunc(w.settings, unverified)
	switch {
	case !w.sent:
		w.finishUnsent(err)
	case st.role != ownRole:
		w.conclude(point.Failed, fmt.Errorf("the `%s` write to %s was not acknowledged: %w", st.role, st.settings[0].Point.Info.Name, err))
	case bus.NotSent(err):
		w.conclude(point.Failed, err)
	case isRefusal(err):
		w.conclude(point.Failed, fmt.Errorf("the device refused: %w%s", err, hint(frame, err)))
	case n == count && w.wire.Online() && readsBack:
		w.unacknowledged = err
		return true
	default:
		w.conclude(point.Unknown, fmt.Errorf("sent, but not acknowledged: %w", err))
	}
	return false
}

func unverified(s drivers.Setting) bool { return !s.Verified() }

// isRefusal reports whether an error is the device's own no to this very request.
func isRefusal(err error) bool {
	exception, ok := errors.AsType[bus.Exception](err)
	final := exception != bus.Acknowledge && exception != bus.TargetSilent
	return ok && final && !errors.Is(err, bus.ErrMaybeLate)
}

// hadNoEffect is false for exception 04, which says that the device failed while it was carrying the request out.
func hadNoEffect(err error) bool { return isRefusal(err) && !errors.Is(err, bus.DeviceFailure) }

func hint(frame bus.Request, err error) string {
	switch {
	case !errors.Is(err, bus.IllegalFunction):
		return ""
	case frame.Function == bus.WriteCoil || frame.Function == bus.WriteRegister:
		return "; if it takes only functions 15 and 16, set `write_function: multiple`"
	default:
		return "; if it takes only functions 05 and 06, set `write_function: single`"
	}
}

// conclude answers a request that has been sent, or needed no sending.
func (w *write) conclude(outcome point.Status, err error) {
	if !w.author.manner().repeats {
		w.showConsumers()
	}
	result := w.Answer(outcome, err)
	var read []*drivers.Point
	for _, s := range w.settings {
		value, readBack := w.held(s.Point)
		if readBack && outcome != point.Unknown {
			read = append(read, s.Point)
		}
		if outcome == point.OK && !readBack {
			result.Unverified = true
		}
		known := outcome == point.OK || outcome == point.Failed && readBack
		if known && s.Point.Info.Kind != point.Trigger {
			result.Values = append(result.Values, point.Holding{Point: s.Point.Info.Name, Value: value})
		}
	}
	w.locked(func() {
		for _, e := range w.entries {
			e.read = e.role == ownRole && slices.Contains(read, e.setting.Point)
		}
		w.finish(result, err)
	})
}

func (w *write) showConsumers() {
	var unread []*drivers.Read
	if w.verifyUntil.IsZero() {
		// Nothing was read back, and consumers should still see at once what became of it.
		w.wire.ReportNext(w.settings)
		for _, st := range w.ownSteps() {
			unread = append(unread, st.plan.ReadBack()...)
		}
	}
	w.wire.ReadSoon(w.settings, unread)
}

// held returns what a point holds: as read, or else as written.
func (w *write) held(p *drivers.Point) (value point.Value, read bool) {
	for _, st := range w.ownSteps() {
		if slices.ContainsFunc(st.settings, func(s drivers.Setting) bool { return s.Point == p }) {
			return st.plan.Held(p)
		}
	}
	value, read = w.unchanged[p]
	return value, read
}

func (w *write) leave() {
	w.station.begun = slices.DeleteFunc(w.station.begun, func(other *write) bool { return other == w })
}

func (w *write) finish(result point.Result, cause error) {
	w.cause = cause
	w.leave()
	for _, e := range w.entries {
		if e.role != ownRole && e.noted && e.status == "" {
			// A step of several frames was broken off.
			w.station.record.end(e, point.Failed, time.Now())
		}
	}
	w.station.settle(w.request, w.entries, result)
}

// giveUp answers a write that is being read back.
func (w *write) giveUp(cause error) {
	cause = fmt.Errorf("sent, but not read back: %w", cmp.Or(cause, poller.ErrChanged))
	w.finish(w.Answer(point.Unknown, cause), cause)
}
