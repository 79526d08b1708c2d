package simulation

import (
	"cmp"
	"slices"
)

// A total never falls, never leaps and loses nothing. An alarm is not forgotten.

// meterPoll is a reading of one of the meter's registers. Its samples may have been set aside, or lost with the process.
type meterPoll struct {
	*arrival
	word uint16
	// samples has those with a value, by point.
	samples map[string]sample
	// split says that a sample may be its own, though it has the time of a later read.
	split bool
}

func (p *meterPoll) gave(point string) bool { return p.samples[point].message != nil }

// mayOutlast says that a poll of several requests may have been finished after an instant. It then counts in the window of that time.
func (p *meterPoll) mayOutlast(point string, t instant) bool {
	s := p.samples[point]
	if s.message == nil || p.count > 1 {
		return false
	}
	return slices.ContainsFunc(p.by.at(p.at), gathers) && t <= min(s.sent, p.at+pollTime)
}

type meterPolls []*meterPoll

func (m *model) pollsOf(r register) (polls meterPolls) {
	for _, reading := range m.readings[r] {
		polls = append(polls, &meterPoll{arrival: reading.arrival, word: reading.words[0], samples: map[string]sample{}})
	}
	return polls
}

func (all meterPolls) in(during span) meterPolls {
	byTime := func(p *meterPoll, t instant) int { return cmp.Compare(p.at, t) }
	first, _ := slices.BinarySearchFunc(all, during.from, byTime)
	end, _ := slices.BinarySearchFunc(all, during.to+1, byTime)
	return all[first:max(first, end)]
}

// inputOf returns the point that one of the meter's points goes by, and the readings of that.
func (m *model) inputOf(point string) (string, meterPolls) {
	if point == "energy" || point == "used" {
		return "energy", m.dials
	}
	return "load", m.loads
}

// noteMeterSample gives a sample to its window or its poll.
func (m *model) noteMeterSample(s sample) {
	if isWindow(s.point) {
		m.windowSamples = append(m.windowSamples, s)
		return
	}
	_, all := m.inputOf(s.point)
	var polls meterPolls
	for _, stamp := range m.clock.instants(s.stamp) {
		if stamp.from <= s.sent {
			polls = append(polls, all.in(stamp)...)
		}
	}
	if len(polls) == 0 && !m.noteSplitPoll(s, all) {
		m.violatef(s.sent, "wrong value: no poll has the time of %s in %s %s", s.point, s.topic, s.payload)
	}
	// Of replies that came together, the time does not tell which one was taken.
	if len(polls) == 1 {
		polls[0].samples[s.point] = s
	}
}

// noteSplitPoll reports whether a sample may have the time of a later read of its poll, as one of format: device or of the alarm does.
func (m *model) noteSplitPoll(s sample, all meterPolls) (found bool) {
	if _, path := s.split(); path != meterName && s.point != "high" {
		return false
	}
	for _, stamp := range m.clock.instants(s.stamp) {
		for _, p := range all.in(upTo(stamp.to, pollTime)) {
			if p.count == 1 {
				p.split = true
				found = true
			}
		}
	}
	return found
}

func (m *model) isWild(p *meterPoll) bool { return p.word != m.meter.dial(p.sent) }

// mayForget says that a process has ended in a span while the disk could take nothing, not even in the room that is kept for it.
func (m *model) mayForget(during span) bool {
	return slices.ContainsFunc(m.runs, func(r *run) bool {
		return during.has(r.to) && m.diskBroken.overlaps(span{from: min(r.stopped, r.to-diskRetry), to: r.to})
	})
}

// lacksMeter says that a configuration without the meter may have been in force in a span.
func (m *model) lacksMeter(during span) bool {
	return slices.ContainsFunc(m.runs, func(r *run) bool {
		return slices.ContainsFunc(r.during(during), func(p *period) bool { return !p.hasMeter() })
	})
}

// checkTotals follows the difference between the total and what the meter has counted. Only a reset may change that, and only downwards.
func (m *model) checkTotals() {
	var last *meterPoll
	var offset int
	// anchored is false until a sample has shown the offset.
	var anchored bool
	// unmisled has the offset before each wild reading that may have counted. A total that comes back to it is right again.
	var unmisled []int
	for _, p := range m.dials {
		s, ok := p.samples["energy"]
		if !ok {
			continue
		}
		total := int(s.value)
		counted := m.meter.counted(p.sent)
		misled := last != nil && m.mayMislead(last, p)
		if misled && anchored {
			unmisled = append(unmisled, offset)
		}
		if last == nil || misled || m.mayForget(span{from: last.at, to: p.at}) {
			last = p
			anchored = false
			continue
		}
		m.tally["totals"]++
		if last.by != p.by {
			m.tally["totals after a restart"]++
		}
		before := int(last.samples["energy"].value)
		// Of two sound readings in one process, at least the first has counted.
		agreed := last.by == p.by && !m.isWild(last) && !m.isWild(p)
		// A rise may wait for the next poll. That cannot agree with a late reply, if the two came closer together than max_rate allows.
		bunched := counted-m.meter.counted(last.sent) > int((p.at-last.at)*meterMaxRate/second)+1
		waits := total == before && (bunched || total >= offset+m.meter.counted(last.sent))
		switch {
		case total < before:
			m.violatef(p.at, "wrong total: it fell from %d at %v to %d", before, last.at, total)
			anchored = false
		case !anchored:
			offset = total - counted
			anchored = agreed && total > before
		case total != offset+counted && slices.Contains(unmisled, total-counted):
			unmisled = nil
			anchored = false
		case total > offset+counted:
			m.violatef(p.at, "wrong total: it leapt from %d at %v to %d, and the meter has counted up to %d", before, last.at, total, offset+counted)
			anchored = false
		case m.mayLoseCounts(last, p):
			anchored = false
		case agreed && total < offset+counted && !waits:
			m.violatef(p.at, "wrong total: it is %d, and the meter has counted up to %d", total, offset+counted)
			anchored = false
		}
		last = p
	}
	recovered := slices.ContainsFunc(m.dials, func(p *meterPoll) bool { return p.at >= m.calm.from && (p.split || p.gave("energy")) })
	if final := m.runs[len(m.runs)-1]; final.periods[0].metered && !recovered {
		m.violatef(m.calm.to, "no recovery: the total gives no sample")
	}
}

// mayMislead says that a wild reading since the last total is one that max_rate allows. Nobody could tell it from a true one.
func (m *model) mayMislead(last, p *meterPoll) bool {
	return slices.ContainsFunc(m.dials.in(span{from: last.at + 1, to: p.at}), func(wild *meterPoll) bool {
		passed := wild.at - last.at
		if wild.by != last.by {
			passed += m.clock.mostGained(span{from: last.at, to: wild.at})
		}
		return m.isWild(wild) && int(wild.word-last.word) <= allowance(passed)
	})
}

// mayLoseCounts says that the dial has fallen between two polls, and that the gateway cannot know it for a wrap.
func (m *model) mayLoseCounts(last, p *meterPoll) bool {
	between := span{from: last.sent, to: p.at}
	wrapped := m.meter.dial(p.sent) < m.meter.dial(last.sent)
	return between.has(m.meter.resetAt) || wrapped && last.by != p.by && m.clock.stepsIn(between)
}

// checkAlarms keeps the states that the alarm may have. A poll without a sample may have counted or not.
func (m *model) checkAlarms() {
	may := map[bool]bool{false: true}
	last := &meterPoll{arrival: &arrival{}}
	var published *meterPoll
	for _, p := range m.loads {
		between := span{from: last.at, to: p.at}
		last = p
		if m.mayForget(between) {
			may = map[bool]bool{false: true, true: true}
		}
		if m.dropsMeter(between) {
			may[false] = true
		}
		s, sampled := p.samples["high"]
		if decides := p.word > highLoad || p.word < lowLoad; decides {
			if sampled {
				clear(may)
			}
			may[p.word > highLoad] = true
		}
		if !sampled {
			continue
		}
		on := s.value == 1
		if published != nil && published.by != p.by && !may[false] {
			m.tally["alarms that had to outlast a restart"]++
		}
		if !may[on] || !on && s.value != 0 {
			m.violatef(p.at, "wrong alarm: it is %v at a load of %v", s.value, p.word)
		}
		may = map[bool]bool{on: true}
		published = p
	}
}

// dropsMeter is lacksMeter, but for trials. Those forget nothing.
func (m *model) dropsMeter(during span) bool {
	return slices.ContainsFunc(m.runs, func(r *run) bool {
		return slices.ContainsFunc(r.during(during), func(p *period) bool { return !p.hasMeter() && !p.trial })
	})
}
