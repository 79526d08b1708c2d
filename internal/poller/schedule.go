package poller

import (
	"container/heap"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

const (
	// longestDeadline caps a deadline, so that under overload a slow read still gets its turn.
	longestDeadline = 5 * time.Second
	// continuousDeadline is longer, so that continuous reads get only what is left, but are not starved.
	continuousDeadline = 2 * longestDeadline
	// probeShare is the part of a full bus that offline devices and bad reads get, all together.
	probeShare = 0.045
	// longestBar is how long commands and repeats keep probes away, after one has gone unanswered.
	longestBar = 15 * time.Second
)

// role says why a read is made.
type role uint8

const (
	// planned reads recur at their interval.
	planned role = iota
	// A job is made once, soon, and its failure makes no point bad.
	job
	// A search looks for an offline device.
	search
)

// task is a read with its place in the schedule.
type task struct {
	device *device
	read   *drivers.Read
	role   role

	due, deadline time.Time
	// heldAt is when it last had to wait for a late reply. Polls missed until then were not for lack of time.
	heldAt time.Time
	// served breaks ties in favour of the task that has waited longest.
	served uint64
	queue  *queue
	index  int

	// tries counts the failures within this poll.
	tries        int
	failingSince time.Time
	// bad is why its points have no value. A bad read is only probed.
	bad      point.Reason
	everRead bool
	// refusals is the evidence that the device will never answer this request.
	refusals int
	// answersAtSilence is the device's count of sound answers, plus one, at this read's last silence.
	answersAtSilence uint64
	// wantsClear holds the read until no request to the slave is pending, so that its exception can be trusted.
	wantsClear bool
	// fedInTurn is the turn in which it last went first as a keep-alive.
	fedInTurn uint64
	// gathering is the whole poll that it last took part in.
	gathering uint64
}

// queue is a heap of tasks.
type queue struct {
	tasks []*task
	key   func(*task) time.Time
}

func (q *queue) Len() int { return len(q.tasks) }

func (q *queue) Less(i, j int) bool {
	a := q.tasks[i]
	b := q.tasks[j]
	if order := q.key(a).Compare(q.key(b)); order != 0 {
		return order < 0
	}
	return a.served < b.served
}

func (q *queue) Swap(i, j int) {
	q.tasks[i], q.tasks[j] = q.tasks[j], q.tasks[i]
	q.tasks[i].index = i
	q.tasks[j].index = j
}

func (q *queue) Push(item any) {
	t := item.(*task)
	t.queue = q
	t.index = len(q.tasks)
	q.tasks = append(q.tasks, t)
}

func (q *queue) Pop() any {
	last := len(q.tasks) - 1
	t := q.tasks[last]
	q.tasks[last] = nil
	q.tasks = q.tasks[:last]
	t.queue = nil
	return t
}

func (q *queue) first() *task {
	if len(q.tasks) == 0 {
		return nil
	}
	return q.tasks[0]
}

// take removes the first task that is not blocked. It looks no further than one whose turn has not come.
func (q *queue) take(inTurn, blocked func(*task) bool) (found *task) {
	var passed []*task
	for found == nil && q.Len() > 0 && inTurn(q.first()) {
		if t := heap.Pop(q).(*task); blocked(t) {
			passed = append(passed, t)
		} else {
			found = t
		}
	}
	for _, t := range passed {
		heap.Push(q, t)
	}
	return found
}

// schedule orders the reads of a bus. It is told the time, and never reads a clock.
type schedule struct {
	// waiting is not yet due; ready is, and goes by earliest deadline.
	waiting, ready *queue
	// probes is offline devices and bad reads, which get only time that is spare, or their share.
	probes *queue
	// probeAt is when probes next have a claim on a full bus.
	probeAt time.Time
	// probeLostAt is when one last cost a timeout, or was slow to fail.
	probeLostAt time.Time
	serial      uint64
	// turn counts the chances that anything but a keep-alive has had.
	turn uint64
	// wakeAt is the earliest time at which something that cannot go now might.
	wakeAt time.Time
	// reserved is when the writer needs the wire, and reservedFromProbes when it would like it. Each may be zero.
	reserved, reservedFromProbes time.Time
	// resting has the slaves that are not polled in this turn.
	resting []uint8
	// wakeUp counts while its time is the reservation. wokenFor is the last that was seen to.
	wakeUp   wakeUp
	wokenFor time.Time
}

func newSchedule() schedule {
	due := func(t *task) time.Time { return t.due }
	return schedule{
		waiting: &queue{key: due},
		probes:  &queue{key: due},
		ready:   &queue{key: func(t *task) time.Time { return t.deadline }},
	}
}

func (s *schedule) empty() bool { return s.waiting.Len()+s.ready.Len()+s.probes.Len() == 0 }

func (s *schedule) remove(tasks ...*task) {
	for _, t := range tasks {
		if t != nil && t.queue != nil {
			heap.Remove(t.queue, t.index)
		}
	}
}

// add has a task fall due at the given time.
func (s *schedule) add(t *task, due time.Time) {
	s.remove(t)
	s.serial++
	t.due = due
	t.served = s.serial
	switch {
	case t.read.KeepAlive:
		t.deadline = time.Time{}
	case t.role == job:
		t.deadline = time.Time{}.Add(1)
	case t.read.Interval == drivers.Continuous:
		t.deadline = due.Add(continuousDeadline)
	default:
		t.deadline = due.Add(min(t.read.Interval, longestDeadline))
	}
	s.restore(t)
}

// advance brings the deadline of a task that is due forward.
func (s *schedule) advance(t *task, deadline time.Time) {
	if deadline.Before(t.deadline) {
		t.deadline = deadline
		heap.Fix(s.ready, t.index)
	}
}

// restore puts a task back as it was.
func (s *schedule) restore(t *task) {
	if t.role == search || t.bad != point.None {
		heap.Push(s.probes, t)
	} else {
		heap.Push(s.waiting, t)
	}
}

func (s *schedule) promote(now time.Time) {
	for t := s.waiting.first(); t != nil && !t.due.After(now); t = s.waiting.first() {
		heap.Push(s.ready, heap.Pop(s.waiting))
	}
}

func (s *schedule) wakeBy(at time.Time) {
	if at.Before(s.wakeAt) {
		s.wakeAt = at
	}
}

// allows reports whether something that may take so long can start now, and not run into a reservation.
func (s *schedule) allows(now time.Time, duration time.Duration, probe bool) bool {
	clearOf := func(at time.Time) bool { return at.IsZero() || !now.Add(duration).After(at) }
	return clearOf(s.reserved) && (!probe || clearOf(s.reservedFromProbes))
}

// halfwayToReserved is how long a request may wait, and still be over before the reservation. Without one it is zero.
func (s *schedule) halfwayToReserved() time.Time {
	if s.reserved.IsZero() {
		return time.Time{}
	}
	return time.Now().Add(time.Until(s.reserved) / 2)
}

// next takes out the read that is to go now, or says in wakeAt when to look again.
func (s *schedule) next(now time.Time, afterCommand bool) *task {
	// A probe that a late reply holds keeps its place, or others of its shape would starve it.
	blocked := func(t *task) bool { return t.blocked(now) }
	if !afterCommand || !s.barsProbes(now) {
		if t := s.probes.take(func(t *task) bool { return s.probeInTurn(t, now) }, blocked); t != nil {
			return t
		}
	}
	if t := s.ready.take(func(*task) bool { return true }, blocked); t != nil {
		return t
	}
	// Looking for one may have added a job.
	if next := s.waiting.first(); next != nil {
		s.wakeBy(next.due)
	}
	return nil
}

func (s *schedule) barsProbes(now time.Time) bool { return now.Sub(s.probeLostAt) < longestBar }

func (s *schedule) probeInTurn(t *task, now time.Time) bool {
	switch {
	case t.due.After(now):
		s.wakeBy(t.due)
	case now.Before(s.probeAt) && !t.fits(now) && !t.device.samples.awaited(t):
		s.wakeBy(s.probeAt)
	default:
		return true
	}
	return false
}

// spare reports whether no read is due before so much time has passed.
func (s *schedule) spare(now time.Time, duration time.Duration) bool {
	next := s.waiting.first()
	return s.ready.Len() == 0 && (next == nil || !next.due.Before(now.Add(duration)))
}

// charge makes probes wait until the time that one took from due reads is within their share.
func (s *schedule) charge(start, end time.Time) {
	s.probeAt = start.Add(time.Duration(float64(end.Sub(start)) / probeShare))
}

// dueAfter returns when a read next falls due, if it is made now. The grid has no drift, and a poll that was missed is not made up.
func (t *task) dueAfter(now time.Time) time.Time {
	interval := t.read.Interval
	if interval == drivers.Continuous || t.read.KeepAlive {
		return now.Add(interval)
	}
	return now.Add(interval - now.Sub(t.device.plan.epoch)%interval)
}
