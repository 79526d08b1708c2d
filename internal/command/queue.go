package command

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

const (
	// readBackShare is how long a read-back may hold up a newer command for its own point.
	readBackShare = time.Second
	// A command that waits for its inputs or the disk is given up when one behind it has waited so long.
	stopWait, otherWait = 200 * time.Millisecond, time.Second
)

// queue has the commands of one device, in the order received. The dispatcher's lock guards it.
type queue struct {
	dispatcher *Dispatcher
	device     *drivers.Device
	poller     *poller.Poller
	port       string
	// unconfigured marks a device that is known only from the record of a pulse.
	unconfigured bool
	outputs      []*output

	waiting []*request
	// verifying have been sent, and are being read back.
	verifying []*write
	// afterCommand has read-backs and refreshes take turns with new commands, and afterRepeat with each other.
	afterCommand, afterRepeat bool
	online, paused            bool
	// closed is why it takes no more.
	closed error
}

// add rejects a command, or reports that it waits.
func (q *queue) add(r *request) bool {
	i := slices.IndexFunc(q.waiting, r.supersedes)
	switch {
	case q.barred() != nil:
		r.reject(q.barred())
		return false
	case i >= 0 && len(q.waiting) >= overtakeFrom:
		q.rejectAt(i, errOvertaken)
	case len(q.waiting) >= mostCommands:
		r.reject(errCrowded)
		return false
	}
	q.waiting = append(q.waiting, r)
	q.wake()
	return true
}

// wake asks for a turn.
func (q *queue) wake() {
	if busy := q.dispatcher.busy; !slices.Contains(busy[q.poller], q) {
		busy[q.poller] = append(busy[q.poller], q)
	}
	q.poller.NewCommand()
}

// barred says why nothing may be sent, or nil.
func (q *queue) barred() error {
	if q.paused {
		return poller.ErrPaused
	}
	return q.closed
}

func (q *queue) offline() bool { return q.poller.Offline(q.device) }

func (q *queue) state() (online, paused bool) { return q.online, q.paused }

func (q *queue) idle() bool {
	return len(q.waiting) == 0 && len(q.verifying) == 0 && !slices.ContainsFunc(q.outputs, func(o *output) bool { return o.refresh != nil })
}

func (q *queue) slave(turn poller.Turn) (poller.Slave, bool) {
	if q.unconfigured {
		return turn.Unconfigured(q.device), true
	}
	return turn.Slave(q.device)
}

// next returns the exchanges to make in this turn, if any. They run without the lock.
func (q *queue) next(turn poller.Turn) (exchanges func()) {
	q.rejectStale(turn.Now)
	q.dispatcher.pulses.rejectRepeats(q)
	// Around a reload the poller may not have the device any more, or not yet.
	slave, known := q.slave(turn)
	if !known || q.paused {
		q.giveUpReadBacks(func(*write) bool { return true }, q.barred())
		return nil
	}
	if !q.afterCommand {
		exchanges = q.nextCommand(slave)
	}
	if exchanges == nil {
		if routine := q.nextRoutine(slave); routine != nil {
			q.afterCommand = false
			return routine
		}
	}
	if exchanges == nil && q.afterCommand {
		exchanges = q.nextCommand(slave)
	}
	q.afterCommand = exchanges != nil
	return exchanges
}

// nextRoutine returns a refresh or a read-back that is due. The two kinds take turns, and of each the one that has been due longest goes.
func (q *queue) nextRoutine(slave poller.Slave) (exchanges func()) {
	var repeat, readBack oldest
	for _, o := range q.outputs {
		if these := o.nextRepeat(q, slave); these != nil {
			repeat.offer(o.refresh.dueAt, these)
		}
	}
	for _, w := range q.verifying {
		if w.readBackIsDue(slave) {
			readBack.offer(w.readBackAt, func() { w.readBack(slave) })
		}
	}
	q.afterRepeat = repeat.exchanges != nil && (!q.afterRepeat || readBack.exchanges == nil)
	if q.afterRepeat {
		return repeat.exchanges
	}
	return readBack.exchanges
}

// oldest is, of the exchanges offered, those that have been due longest.
type oldest struct {
	dueAt     time.Time
	exchanges func()
}

func (o *oldest) offer(dueAt time.Time, exchanges func()) {
	if o.exchanges == nil || dueAt.Before(o.dueAt) {
		*o = oldest{dueAt: dueAt, exchanges: exchanges}
	}
}

// nextCommand starts the oldest command, if it may go. No other passes it.
func (q *queue) nextCommand(slave poller.Slave) (exchanges func()) {
	for len(q.waiting) > 0 {
		r := q.waiting[0]
		ready, err := q.dispatcher.admit(q, r, slave.Now)
		if !ready && err == nil {
			err = q.holdsUpOthers(slave)
		}
		if err != nil {
			q.rejectAt(0, err)
			continue
		}
		onlyEndsPulse := len(r.settings) == 1 && q.dispatcher.pulses.endedBy(q, r) != nil
		if !ready || q.waitsForReadBack(r, slave.Now) || r.mustWait(slave) || !onlyEndsPulse && !slave.Fits(r.requests()...) {
			// It may have to be rejected for its age.
			slave.WakeBy(slave.Now.Add(readBackPause / 2))
			return nil
		}
		q.waiting = slices.Delete(q.waiting, 0, 1)
		return q.start(r, slave)
	}
	return nil
}

// start makes a request the newest word on its points.
func (q *queue) start(r *request, slave poller.Slave) (exchanges func()) {
	w := &write{request: r, queue: q}
	cause := errors.New("a newer command for the same point came first")
	if r.Source == byPulse {
		cause = errors.New("the pulse was over before the device showed it; if the bit resets itself, set `verify: false`")
	}
	w.interrupted = q.giveUpReadBacks(func(older *write) bool {
		// A command's own OFF is not undone by that of the pulse.
		return older.overlaps(r) && (r.Source != byPulse || !slices.Contains(older.settings, r.settings[0]))
	}, cause)
	q.dispatcher.interlocks.noteWrite(r)
	q.dispatcher.pulses.followOff(q, r)
	return w.prepare(slave)
}

// waitsForReadBack gives the read-back of a command's own point some time, but little where that holds up a stop or another point.
func (q *queue) waitsForReadBack(r *request, now time.Time) bool {
	heldUp := func(later *request) bool {
		return (later.stops() || !later.overlaps(r)) && now.Sub(later.received) >= stopWait
	}
	return slices.ContainsFunc(q.verifying, func(w *write) bool { return w.overlaps(r) && now.Sub(w.sentAt) <= readBackShare+readBackPause }) &&
		!slices.ContainsFunc(q.waiting, heldUp)
}

func (q *queue) holdsUpOthers(slave poller.Slave) error {
	for _, later := range q.waiting[1:] {
		if waited := slave.Now.Sub(later.received); waited > otherWait || waited > stopWait && later.stops() {
			return errors.New("it was still waiting for its inputs or the disk, and a later command must not wait for it")
		}
	}
	return nil
}

// rejectStale rejects those at the head of the queue that are too old.
func (q *queue) rejectStale(now time.Time) {
	for len(q.waiting) > 0 {
		r := q.waiting[0]
		switch waited := now.Sub(r.received); {
		case r.expired(q.dispatcher.options.Clock.At(now)):
			q.rejectAt(0, errExpired)
		case waited > longestWait:
			q.rejectAt(0, errWaited)
		case waited > longestWait/2 && r.settings[0].Point.Info.Kind != point.Trigger &&
			slices.ContainsFunc(q.waiting[1:], func(newer *request) bool { return newer.supersedes(r) }):
			// On a slow device the queue must catch up, or the slider's last position would be the one that waited too long.
			q.rejectAt(0, errOvertaken)
		default:
			return
		}
	}
}

func (q *queue) rejectAt(i int, cause error) {
	r := q.waiting[i]
	q.waiting = slices.Delete(q.waiting, i, i+1)
	r.reject(cause)
}

func (q *queue) rejectAll(cause error) {
	for len(q.waiting) > 0 {
		q.rejectAt(0, cause)
	}
}

func (q *queue) close(cause error) {
	q.closed = cause
	q.rejectAll(cause)
}

// giveUpReadBacks runs on the bus's goroutine, and returns what they were for.
func (q *queue) giveUpReadBacks(chosen func(*write) bool, cause error) (settings []drivers.Setting) {
	for _, w := range slices.Clone(q.verifying) {
		if chosen(w) {
			settings = append(settings, w.settings...)
			w.answerNow(w.Answer(point.Unknown, fmt.Errorf("sent, but not read back: %w", cause)))
		}
	}
	return settings
}
