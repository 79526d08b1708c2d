package command

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// write is a request that has had its turn. Its own fields belong to the bus's goroutine.
type write struct {
	*request
	queue *queue
	// unapplied is what other commands have written, and the device does not show yet.
	unapplied []drivers.Setting
	// interrupted is the like of it, from the commands whose read-back this one has cut short.
	interrupted []drivers.Setting
	// unchanged has the points that held their values already.
	unchanged map[*drivers.Point]point.Value

	// askedAt is when its last request began.
	askedAt                         time.Time
	unacknowledged                  error
	sentAt, verifyUntil, readBackAt time.Time
}

// prepare runs under the lock, and returns what runs without it.
func (w *write) prepare(slave poller.Slave) (exchanges func()) {
	for _, other := range w.queue.verifying {
		w.unapplied = append(w.unapplied, other.settings...)
	}
	return func() { w.send(slave) }
}

// send makes a command's reads, its writes and its first read-back in one uninterrupted run. No write is ever repeated.
func (w *write) send(slave poller.Slave) {
	err := slave.Prepare()
	if err == nil {
		err = w.compareFirst(slave)
	}
	if err == nil {
		err = w.makeFrames(slave)
	}
	if err != nil {
		w.finishUnsent(err)
		return
	}
	count := 0
	n := 0
	for _, st := range w.steps {
		count += len(st.frames)
	}
	for _, st := range w.steps {
		for i, frame := range st.frames {
			reply, err := w.way(slave, st).Exchange(frame, w.proceed)
			if !bus.NotSent(err) {
				w.noteSent(st, i, reply.Start, w.lead(reply.Start, n), err)
			}
			w.askedAt = reply.Start
			n++
			if err != nil && !w.outlives(slave, st, frame, err, n, count) {
				return
			}
		}
	}
	if count > 1 {
		// Its result should say whether it was finished.
		slave = slave.Finishing()
	}
	w.verify(slave)
}

// way lets a command that has begun to write finish during a stop. But no pulse starts then, as nothing would end it.
func (w *write) way(slave poller.Slave, st step) poller.Slave {
	if w.sentAt.IsZero() || slices.ContainsFunc(st.settings, startsPulse) {
		return slave
	}
	return slave.Finishing()
}

// errMoved says that something other than the gateway has changed a refreshed point.
var errMoved = errors.New("the device holds another value")

// compareFirst reads the points that are only written if they differ, or in a refresh only if they do not.
func (w *write) compareFirst(slave poller.Slave) error {
	w.unchanged = map[*drivers.Point]point.Value{}
	for _, st := range w.steps {
		if st.role != own || !slices.ContainsFunc(st.settings, w.readsFirst) {
			continue
		}
		for n, read := range st.plan.ReadBack() {
			reply, err := slave.Fetch(read.Request)
			if err != nil && w.Source == byFailsafe {
				// To reach the safe value matters more than to spare the memory.
				return nil
			} else if err != nil {
				return notRead(err)
			}
			holdings, equal := st.plan.Present(n, reply.Values)
			for _, s := range st.settings {
				switch held, here := holdings[s.Point]; {
				case !here || !w.readsFirst(s):
				case w.Source == byRefresh && !equal[s.Point]:
					return fmt.Errorf("%w, %.64s", errMoved, held)
				case w.Source != byRefresh && equal[s.Point] && !slices.ContainsFunc(w.interrupted, s.Overlaps):
					w.unchanged[s.Point] = held
				}
			}
		}
	}
	if len(w.unchanged) > 0 {
		w.steps = planSteps(slave, slices.DeleteFunc(slices.Clone(w.settings), w.isUnchanged), false)
	}
	return nil
}

func (w *write) isUnchanged(s drivers.Setting) bool {
	_, unchanged := w.unchanged[s.Point]
	return unchanged
}

func notRead(err error) error {
	return fmt.Errorf("nothing was written, as the register could not be read first: %w", err)
}

// makeFrames reads what the steps write only in part, all before the first write.
func (w *write) makeFrames(slave poller.Slave) (err error) {
	earlier := w.unapplied
	for i, st := range w.steps {
		var fetched [][]uint16
		for _, read := range st.plan.Fetch() {
			reply, err := slave.Fetch(read.Request)
			if err != nil {
				return notRead(err)
			}
			fetched = append(fetched, reply.Values)
			w.askedAt = reply.Start
		}
		w.steps[i].frames, err = st.plan.Frames(fetched, earlier)
		if err != nil {
			return err
		}
		earlier = append(earlier, st.settings...)
	}
	return nil
}

// proceed is the last word before the first frame. After that a command is finished, not left half done.
func (w *write) proceed() error {
	if !w.sentAt.IsZero() {
		return nil
	}
	d := w.queue.dispatcher
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.stillAllowed(w.queue, w.request)
}

// lead is how long the OFF of a pulse will need for its own reads and `before`, if the ON has followed so many frames.
// It goes by the last exchange alone, as the first may have had to wait or to be repeated.
func (w *write) lead(at time.Time, frames int) time.Duration {
	reads := len(w.reads())
	if !w.queue.device.Line.Numbered() {
		reads *= 2
	}
	if len(w.settings) > 1 || w.askedAt.IsZero() {
		return 0
	}
	return time.Duration(reads+frames) * at.Sub(w.askedAt)
}

func (w *write) noteSent(st step, frame int, at time.Time, lead time.Duration, err error) {
	d := w.queue.dispatcher
	d.mu.Lock()
	defer d.mu.Unlock()
	w.sentAt = at
	w.sent = true
	w.lost = err != nil && !isRefusal(err)
	if st.role != own && (err != nil || frame == len(st.frames)-1) {
		w.logStep(st, err)
	}
	for _, s := range st.settings {
		if st.role == own && !isRefusal(err) && startsPulse(s) && s.FrameIn(st.frames) == frame {
			d.pulses.start(w.request, s, at.Add(-lead))
		}
	}
}

// logStep has a `before` or an `after` in the logs under its own point. It has no result.
func (w *write) logStep(st step, err error) {
	r := ruleRequest(string(st.role), w.Device, st.settings[0])
	outcome := point.OK
	r.By = w.By
	r.sent = true
	if isRefusal(err) {
		outcome = point.Failed
	} else if err != nil {
		outcome = point.Unknown
	}
	w.queue.dispatcher.results.add(r, r.Answer(outcome, err), false)
}

func (w *write) finishUnsent(cause error) {
	if w.endsRefresh(cause) {
		w.finish(w.Answer(point.Failed, cause))
	} else {
		w.finish(w.Answer(point.Rejected, cause))
	}
}

// outlives reports whether the command goes on after the nth of its frames has failed. If not, it has been answered.
func (w *write) outlives(slave poller.Slave, st step, frame bus.Request, err error, n, count int) bool {
	if count > 1 {
		err = fmt.Errorf("%w at write %d of %d, after which no more were sent", err, n, count)
	}
	switch {
	case w.sentAt.IsZero():
		w.finishUnsent(err)
	case st.role != own:
		w.conclude(slave, point.Failed, fmt.Errorf("the `%s` write to %s was not acknowledged: %w", st.role, st.settings[0].Point.Info.Name, err))
	case bus.NotSent(err):
		w.conclude(slave, point.Failed, err)
	case isRefusal(err):
		w.conclude(slave, point.Failed, fmt.Errorf("the device refused: %w%s", err, hint(frame, err)))
	case n == count && slave.Online() && w.Source != byRefresh && !slices.ContainsFunc(w.settings, unverified):
		w.unacknowledged = err
		return true
	default:
		w.conclude(slave, point.Unknown, fmt.Errorf("sent, but not acknowledged: %w", err))
	}
	return false
}

func unverified(s drivers.Setting) bool { return !s.Verified() }

// isRefusal reports whether an error proves that the device has not carried out a request.
func isRefusal(err error) bool {
	exception, ok := errors.AsType[bus.Exception](err)
	return ok && !errors.Is(err, bus.ErrMaybeLate) && exception != bus.Acknowledge && exception != bus.TargetSilent
}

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

// conclude answers a command that has been sent, or needed no sending.
func (w *write) conclude(slave poller.Slave, outcome point.Status, err error) {
	if w.Source != byRefresh {
		var unread []*drivers.Read
		if w.verifyUntil.IsZero() {
			// Nothing was read back, and consumers should still see at once what became of it.
			slave.ReportNext(w.settings)
			for _, st := range w.ownSteps() {
				unread = append(unread, st.plan.ReadBack()...)
			}
		}
		slave.ReadSoon(w.settings, unread)
	}
	result := w.Answer(outcome, err)
	for _, s := range w.settings {
		value, readBack := w.held(s.Point)
		result.Unverified = result.Unverified || outcome == point.OK && !readBack
		if s.Point.Info.Kind != point.Trigger && (outcome == point.OK || outcome == point.Failed && readBack) {
			result.Values = append(result.Values, point.Holding{Point: s.Point.Info.Name, Value: value})
		}
	}
	w.finish(result)
}

func (w *write) ownSteps() []step {
	return slices.DeleteFunc(slices.Clone(w.steps), func(st step) bool { return st.role != own })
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

func (w *write) finish(result point.Result) {
	w.queue.dispatcher.mu.Lock()
	defer w.queue.dispatcher.mu.Unlock()
	w.answerNow(result)
}

func (w *write) answerNow(result point.Result) {
	w.queue.verifying = slices.DeleteFunc(w.queue.verifying, func(other *write) bool { return other == w })
	w.answer(result)
}
