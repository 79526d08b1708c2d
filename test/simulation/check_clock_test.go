package simulation

import (
	"cmp"
	"slices"
	"time"
)

// What a box has read before its clock was set goes out with the right time, unless it has been sent already.

const (
	// replayWait is how long a replay may wait for the clock. To keep within that, the gateway gives up after leastReplayWait.
	replayWait      = time.Minute
	leastReplayWait = 58 * second
	// liveWait is how long a sample waits for the broker before it goes to the spool.
	liveWait = 2 * second
)

func (m *model) checkOldTimes() {
	for r, readings := range m.readings {
		next := forever
		shared := sharedSamples(readings)
		for _, reading := range slices.Backward(readings) {
			if len(reading.samples) == 0 || !r.measures() {
				continue
			}
			if step := m.clock.stepAt(reading.at); step.unset && !slices.ContainsFunc(reading.samples, shared) {
				m.checkOldTime(reading, step, span{from: reading.at, to: min(max(next, reading.at+liveWait), step.to)})
			}
			next = reading.at
		}
	}
}

// sharedSamples tells the samples that fit replies of different times, which had the same words by chance or as copies.
// A poll of format: device has one time, so nothing shows which it came from.
func sharedSamples(readings []*reading) func(sample) bool {
	source := map[sample]*reading{}
	shared := map[sample]bool{}
	for _, r := range readings {
		for _, s := range r.samples {
			if other := source[s]; other != nil && other.at != r.at {
				shared[s] = true
			}
			source[s] = r
		}
	}
	return func(s sample) bool { return shared[s] }
}

// checkOldTime is also given the time in which a reading could go on data: while it was new, or the latest of its point.
func (m *model) checkOldTime(r *reading, unset clockStep, live span) {
	isOld := func(s sample) bool { return s.stamp.Before(m.clock.zero.Add(-oldestStep)) }
	first := slices.MinFunc(r.samples, func(a, b sample) int { return cmp.Compare(a.sent, b.sent) })
	// It may have been on its way when a connection ended.
	cutOff := slices.ContainsFunc(r.by.connected, func(c span) bool { return c.overlaps(live) && c.to < first.sent })
	switch {
	case first.sent > unset.to && !cutOff && m.knowsSetting(r, unset):
		m.tally["samples whose time had to be corrected"]++
		if i := slices.IndexFunc(r.samples, isOld); i >= 0 {
			m.violatef(r.samples[i].sent, "wrong time: the clock was set at %v, and a sample of %v has the old one: %s", unset.to, r.at, r.samples[i].payload)
		}
	case first.sent < unset.to:
		forgotten := m.forgetsSending(first)
		moved := func(s sample) bool { return !isOld(s) && (s.run == first.run || !forgotten) }
		if i := slices.IndexFunc(r.samples, moved); i >= 0 {
			m.violatef(r.samples[i].sent, "wrong time: a sample that was sent at %v has another now: %s", first.sent, r.samples[i].payload)
		}
	}
	m.checkReplayWait(r, first, unset)
}

// forgetsSending says that the disk has taken nothing from when a sample was sent until its process ended.
func (m *model) forgetsSending(s sample) bool {
	mended := m.diskBroken.endOfLull(s.sent, diskRetry)
	return m.diskBroken.has(s.sent) && mended >= min(s.run.stopped, s.run.to) && m.mayForget(moment(s.run.to))
}

// knowsSetting says that a process has seen the right time before the next boot, and that no broken disk has lost what it needs.
func (m *model) knowsSetting(r *reading, unset clockStep) bool {
	for _, run := range m.runs {
		if seen := max(run.ready, unset.to) + second; seen < run.stopped {
			return !m.clock.wasUnset(span{from: unset.to + 1, to: seen}) && !m.mayForget(span{from: r.at, to: run.to})
		}
	}
	return false
}

// checkReplayWait wants a stored sample to wait for the clock, but not for ever.
func (m *model) checkReplayWait(r *reading, first sample, unset clockStep) {
	// A reload sends the last sample of a changed device to history at once.
	stored := !first.live && first.sent > r.at+pollTime
	if stored && first.sent < min(unset.to, unset.from+leastReplayWait) {
		m.violatef(first.sent, "wrong time: a replay has not waited for the clock: %s %s", first.topic, first.payload)
	}
	for _, run := range m.runs {
		for _, hearing := range run.hearing {
			due := max(hearing.from, r.at) + replayWait + settleTime
			end := min(hearing.to, first.sent, run.stopped)
			if due < end && m.replaysUntil(due) < end {
				m.violatef(due, "a replay has waited too long for the clock: %s %s", first.topic, first.payload)
			}
		}
	}
}

// replaysUntil follows a replay that is under way at an instant to its first pause. A long one takes its time under max_rate.
func (m *model) replaysUntil(t instant) instant {
	const pause = 500 * ms
	for _, msg := range m.byKind["history"] {
		if msg.sent <= t {
			t = max(t, msg.sent+pause)
		}
	}
	return t
}
