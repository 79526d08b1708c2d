package command

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

const (
	// longestWait is how long a command may wait for the wire.
	longestWait = 5 * time.Second
	// overtakeFrom is the number of a station's commands at which a new one overtakes the oldest for its place.
	overtakeFrom = 32
	// mostCommands bounds a station's commands when they are all for different places.
	mostCommands = 1024
)

var (
	errOvertaken = errors.New("overtaken by a newer command for the same point")
	errWaited    = fmt.Errorf("the bus had no time for it within %s", longestWait)
	errCrowded   = fmt.Errorf("%d commands are already waiting for this device", mostCommands)
)

// add queues a request, or rejects it.
func (st *station) add(r *request) {
	if err := r.barred(); err != nil {
		st.reject(r, err)
		return
	}
	r.stop = !slices.ContainsFunc(r.settings, func(s drivers.Setting) bool { return !s.Stops() })
	if r.HeldUp && !r.stop {
		st.reject(r, errHeldUp)
		return
	}
	r.guards = st.guardsOf(r)
	r.settings = inputsFirst(st.dispatcher.site, r)
	r.ignitions = st.ignitionsOf(r.settings)
	if r.stop && r.author.manner().stands {
		// It goes before them, so they would land on top of it.
		st.rejectWaiting(errOvertaken, func(older *request) bool { return !older.stop && older.meets(r) })
	}
	if i := slices.IndexFunc(st.waiting, r.supersedes); i >= 0 && len(st.waiting) >= overtakeFrom {
		st.reject(st.waiting[i], errOvertaken)
	} else if len(st.waiting) >= mostCommands && !r.stop {
		st.reject(r, errCrowded)
		return
	}
	st.waiting = slices.Insert(st.waiting, st.placeInQueue(r), r)
	st.wake()
}

// placeInQueue puts a stop before all that it need not follow: other stops, and what writes to its place.
func (st *station) placeInQueue(r *request) int {
	if !r.stop {
		return len(st.waiting)
	}
	for i, older := range slices.Backward(st.waiting) {
		if older.stop || older.meets(r) {
			return i + 1
		}
	}
	return 0
}

// putBack returns a request that the gate has sent back to wait. Only the stops that have come meanwhile go before it.
func (st *station) putBack(r *request) {
	first := slices.IndexFunc(st.waiting, func(later *request) bool { return !later.stop })
	if first < 0 {
		first = len(st.waiting)
	}
	if r.stop {
		first = 0
	}
	if slices.ContainsFunc(st.waiting[:first], r.meets) {
		st.reject(r, errOvertaken)
		return
	}
	r.steps = nil
	st.waiting = slices.Insert(st.waiting, first, r)
	st.rejectBarred()
	st.wake()
}

// rejectStale rejects those at the head of the queue that are too old.
func (st *station) rejectStale(now time.Time) {
	for len(st.waiting) > 0 {
		r := st.waiting[0]
		waited := now.Sub(r.received)
		skippable := waited > longestWait/2 && r.settings[0].Point.Info.Kind != point.Trigger
		switch {
		case r.expired(st.dispatcher.options.Clock.At(now)):
			st.reject(r, errExpired)
		case waited > longestWait:
			st.reject(r, errWaited)
		case skippable && slices.ContainsFunc(st.waiting[1:], func(newer *request) bool { return newer.author.manner().stands && newer.supersedes(r) }):
			// On a slow device the queue must catch up, or the slider's last position would be the one that waited too long.
			st.reject(r, errOvertaken)
		default:
			return
		}
	}
}

func (st *station) rejectWaiting(cause error, chosen func(*request) bool) {
	for _, r := range slices.Clone(st.waiting) {
		if chosen(r) {
			st.reject(r, cause)
		}
	}
}

// rejectBarred rejects what waits for a device that may not be written. What has begun is finished.
func (st *station) rejectBarred() {
	for _, w := range st.begun {
		w.interrupted = cmp.Or(w.interrupted, w.barred())
	}
	for _, r := range slices.Clone(st.waiting) {
		if err := r.barred(); err != nil {
			st.reject(r, err)
		}
	}
}

func (st *station) dequeue(r *request) {
	if i := slices.Index(st.waiting, r); i >= 0 {
		st.waiting = slices.Delete(st.waiting, i, i+1)
	}
}

func (st *station) reject(r *request, cause error) {
	st.dequeue(r)
	st.settle(r, nil, r.Answer(point.Rejected, cause))
}

// settle enters a request's result in the record, and gives it. Entries has what the request was to write, if it came so far.
func (st *station) settle(r *request, entries []*entry, result point.Result) {
	now := time.Now()
	if result.Status == point.Rejected {
		entries = nil
	}
	var own []*entry
	for _, e := range entries {
		if e.role != ownRole {
			continue
		}
		if !e.noted {
			// It was needless, or the sequence ended before it.
			st.record.note(e, e.read)
		}
		st.record.end(e, result.Status, now)
		if result.Status == point.OK {
			st.lastRead.noteConfirmed(e.Bits)
		}
		own = append(own, e)
	}
	if r.aim != (aim{}) {
		set(&st.record.attempts, r.aim, r.attempt(own, result.Status, now))
	}
	st.settlePulses(r, own)
	st.startRepeats(r, entries, now)
	st.wake()
	r.answer(result)
}
