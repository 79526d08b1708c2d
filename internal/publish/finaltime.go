package publish

import (
	"slices"
	"time"

	"gatewayd/internal/point"
)

// A sample gets its final time when it is first sent. Each copy that is sent later has the same.

// sentLife is how long the sent samples are remembered after the last copy has left the spool. The disk has let go of it by then.
const sentLife = time.Minute

// shiftOf needs the lock.
func (k *timekeeper) shiftOf(id point.Timebase) (s shift, found bool) {
	index := slices.IndexFunc(k.record.Shifts, func(s shift) bool { return s.ID == id })
	if index < 0 {
		return s, false
	}
	return k.record.Shifts[index], true
}

// apply gives a window that the setting has cut short the time at which it closed. Its own end would be in the future.
func (s shift) apply(stamp time.Time) time.Time {
	moved := stamp.Round(0).Add(time.Duration(s.Millis) * time.Millisecond)
	if s.Until != 0 && moved.UnixMilli() > s.Until {
		return time.UnixMilli(s.Until)
	}
	return moved
}

// isOpen needs the lock.
func (k *timekeeper) isOpen(id point.Timebase) bool {
	return slices.ContainsFunc(k.record.Open, func(open openTimebase) bool { return open.ID == id })
}

// mayMove reports whether a timebase may yet get a shift.
func (k *timekeeper) mayMove(id point.Timebase) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.isOpen(id)
}

// wasSent needs the lock.
func (k *timekeeper) wasSent(poll point.Poll, s point.Sample) bool {
	m := markOf(poll, s)
	return k.sentLive.marks[m] || k.replayed.marks[m]
}

// final returns a poll that is about to be sent, with the best times that are known.
// Early says that those may yet be corrected. If it then goes, and a copy of it is stored, the caller must call noteSent.
func (k *timekeeper) final(poll point.Poll) (timed point.Poll, early bool) {
	if poll.Timebase == 0 {
		return poll, false
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if by, found := k.shiftOf(poll.Timebase); found {
		poll.Samples = slices.Clone(poll.Samples)
		for i, s := range poll.Samples {
			if !k.wasSent(poll, s) {
				poll.Samples[i].Time = by.apply(s.Time)
			}
		}
	}
	early = k.isOpen(poll.Timebase)
	poll.Timebase = 0
	return poll, early
}

// noteSent takes the poll that final was given. Its copies keep their times.
func (k *timekeeper) noteSent(poll point.Poll, in *sentSet) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.neededAt = time.Now()
	for _, s := range poll.Samples {
		in.add(markOf(poll, s))
	}
}

// splitBySent returns the first samples of a stored poll that final moves alike, and the rest.
func (k *timekeeper) splitBySent(poll point.Poll) (first, rest []point.Sample) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if _, found := k.shiftOf(poll.Timebase); found {
		sent := k.wasSent(poll, poll.Samples[0])
		for i, s := range poll.Samples {
			if k.wasSent(poll, s) != sent {
				return poll.Samples[:i], poll.Samples[i:]
			}
		}
	}
	return poll.Samples, nil
}

// saveSent comes before the samples go, so that a kill cannot come in between. It waits only a moment for the disk.
func (k *timekeeper) saveSent() {
	k.mu.Lock()
	live := k.sentLive.save()
	replayed := k.replayed.save()
	k.mu.Unlock()
	if live || replayed {
		k.facts.AwaitWrite()
	}
}

// ageSent forgets the sent samples once the spool has been empty for a while.
func (k *timekeeper) ageSent(backlog bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if backlog {
		k.neededAt = time.Now()
	} else if time.Since(k.neededAt) >= sentLife {
		k.sentLive.clear()
		k.replayed.clear()
	}
}
