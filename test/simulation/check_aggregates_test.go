package simulation

import (
	"math"
	"slices"
	"time"
)

// A window has one sample, of all that was published in it, whichever process has closed it.

var windowPoints = []string{"used", "peak", "demand"}

func isWindow(point string) bool { return slices.Contains(windowPoints, point) }

// baseAge is how long before its window a good rise may start: a total may be one poll behind, and is bad only after offline_after.
const baseAge = 2*meterInterval + offlineAfter + 2*lateLimit

// window is one of one point.
type window struct {
	span
	point string
	// polls has those of its input, from the first whose value may have lasted into it. The sure ones were published, and are within it.
	polls, sure meterPolls
	samples     []sample
}

func (m *model) windowOf(point string, during span, samples []sample) window {
	input, all := m.inputOf(point)
	within := slices.Clone(all.in(span{from: during.from + 1, to: during.to - 1}))
	var heldFrom instant
	for _, p := range all.in(span{from: 0, to: during.from - 1}) {
		if p.gave(input) && !p.mayOutlast(input, during.from) {
			heldFrom = p.at
		}
	}
	return window{
		span:    during,
		point:   point,
		polls:   all.in(span{from: heldFrom, to: during.to}),
		sure:    slices.DeleteFunc(within, func(p *meterPoll) bool { return !p.gave(input) || p.mayOutlast(input, during.to) }),
		samples: slices.DeleteFunc(slices.Clone(samples), func(s sample) bool { return s.point != point }),
	}
}

func (m *model) checkWindows() {
	byEnd := map[time.Time][]sample{}
	for _, s := range m.windowSamples {
		if !s.stamp.Truncate(windowLength).Equal(s.stamp) && !m.clock.wasUnset(span{from: 0, to: s.sent}) {
			m.violatef(s.sent, "wrong window: %s does not end at a multiple of its length: %s", s.point, s.payload)
		}
		byEnd[s.stamp.UTC()] = append(byEnd[s.stamp.UTC()], s)
	}
	for _, step := range m.clock.steps {
		// After a step, the open window may last two lengths longer.
		first := m.clock.at(step.from).Add(3 * windowLength).Truncate(windowLength).Add(windowLength)
		if step.from == 0 {
			first = m.clock.at(0).Truncate(windowLength).Add(windowLength)
		}
		for end := first.UTC(); ; end = end.Add(windowLength) {
			during := upTo(end.Sub(m.clock.zero)-step.offset, windowLength)
			if step.unset || during.to > m.calm.to || m.closer(during).to >= step.to {
				break
			}
			// The clock may have shown that time twice.
			if len(m.clock.instants(end)) > 1 || m.clock.steppedBackOver(end) {
				continue
			}
			for _, point := range windowPoints {
				m.checkWindow(m.windowOf(point, during, byEnd[end]))
			}
		}
	}
}

// closer returns from the end of a window until a process that can close it has lasted long enough to keep its sample.
func (m *model) closer(during span) span {
	for _, r := range m.runs {
		if kept := max(during.to, r.ready) + killLimit; kept < r.stopped {
			return span{from: during.to, to: kept}
		}
	}
	return span{from: during.to, to: during.to}
}

func (m *model) checkWindow(w window) {
	if len(w.samples) > 0 {
		m.checkPartial(w, w.samples[0])
	}
	whole := span{from: w.from, to: m.closer(w.span).to}
	// Until the disk works again, it does not know that the window is closed.
	whole.to = m.diskBroken.endOfLull(whole.to-diskRetry, diskRetry)
	if m.mayForget(whole) || m.lacksMeter(whole) {
		return
	}
	m.checkWindowArrives(w)
	if len(w.samples) == 0 {
		return
	}
	m.tally["windows"]++
	if slices.ContainsFunc(m.runs, func(r *run) bool { return r.killed && w.has(r.to) }) {
		m.tally["windows that had to outlast a kill"]++
	}
	s := w.samples[0]
	if i := slices.IndexFunc(w.samples, func(other sample) bool { return other.value != s.value }); i >= 0 {
		m.violatef(w.to, "wrong window: %s is both %v and %v", w.point, s.value, w.samples[i].value)
	}
	if least, most := m.bounds(w); s.value < least || s.value > most {
		m.violatef(w.to, "wrong window: %s is %v, and not from %v to %v: %s", w.point, s.value, least, most, s.payload)
	}
}

// checkWindowArrives wants a sample of a window that has had a value, unless it is lost as any sample may be.
func (m *model) checkWindowArrives(w window) {
	lost := slices.ContainsFunc(m.runs, func(r *run) bool {
		return r.overlaps(m.closer(w.span)) && m.losesSample(r, max(w.to, r.ready))
	})
	hadValue := slices.ContainsFunc(w.sure, func(p *meterPoll) bool { return w.point != "used" || !m.repeatsTotal(p) })
	if hadValue && !lost && !slices.ContainsFunc(w.samples, func(s sample) bool { return s.accepted }) {
		m.violatef(w.to, "lost window: %s has no sample", w.point)
	}
}

// repeatsTotal says that a poll has published the old total for a new reading. That says nothing of what has risen since.
func (m *model) repeatsTotal(p *meterPoll) bool {
	for _, before := range slices.Backward(m.dials.in(span{from: 0, to: p.at - 1})) {
		if before.gave("energy") {
			return before.word != p.word && before.samples["energy"].value == p.samples["energy"].value
		}
	}
	return false
}

// checkPartial objects to a good sample of a window that the gateway has not seen, or of a rise that is not its own.
func (m *model) checkPartial(w window, s sample) {
	if s.partial {
		m.tally["partial windows"]++
		return
	}
	var seen spans
	for _, p := range w.polls {
		seen = append(seen, span{from: p.at, to: p.by.to})
	}
	var unseen time.Duration
	for _, gap := range seen.gapsIn(w.span) {
		unseen += gap.to - gap.from
	}
	ranAtEnd := slices.ContainsFunc(m.runs, func(r *run) bool { return r.has(w.to) })
	if unseen > windowLength/10+ms || !ranAtEnd {
		m.violatef(w.to, "wrong window: %s is good, but %v of it were not seen: %s", s.point, unseen, s.payload)
	}
	since := w.from - baseAge
	if own := m.meter.counted(w.to) - m.meter.counted(max(since, 0)); s.point == "used" && int(s.value) > own && !m.hasWild(span{from: since, to: w.to}) {
		m.violatef(w.to, "wrong window: a good rise of %v holds more than its own window: %s", s.value, s.payload)
	}
}

func (m *model) hasWild(during span) bool {
	return slices.ContainsFunc(m.dials.in(during), m.isWild)
}

// bounds allows for each poll whose samples nobody has seen: it may have counted, or not.
func (m *model) bounds(w window) (least, most float64) {
	if w.point == "used" {
		return m.riseBounds(w)
	}
	lowest := math.Inf(1)
	highest := math.Inf(-1)
	for _, p := range w.polls {
		lowest = min(lowest, float64(p.word))
		highest = max(highest, float64(p.word))
	}
	if w.point == "peak" {
		for _, p := range w.sure {
			lowest = max(lowest, float64(p.word))
		}
		return lowest, highest
	}
	sum, unsure := m.sureLoad(w)
	const rounding = 1
	return (sum+unsure*lowest)/windowLength.Seconds() - rounding, (sum+unsure*highest)/windowLength.Seconds() + rounding
}

// sureLoad adds up each load that has surely held until the next. It also returns the other seconds of the window.
func (m *model) sureLoad(w window) (sum, unsure float64) {
	unsure = windowLength.Seconds()
	polls := m.loads.in(span{from: w.from - 2*meterInterval, to: w.to + 2*meterInterval})
	for i := 1; i < len(polls); i++ {
		p := polls[i-1]
		next := polls[i]
		held := span{from: p.at, to: next.at}
		if p.gave("load") && next.gave("load") && m.isSteady(p.by, span{from: p.sent, to: held.to}) {
			seconds := max(min(held.to, w.to)-max(held.from, w.from), 0).Seconds()
			sum += float64(p.word) * seconds
			unsure -= seconds
		}
	}
	return sum, unsure
}

// isSteady says that nothing can have made the meter's points bad in a span.
func (m *model) isSteady(r *run, during span) bool {
	unchanged := slices.ContainsFunc(r.periods, func(p *period) bool { return p.certain.contains(during) })
	return unchanged && !m.lineTrouble[meterStation.line].overlaps(during)
}

// riseBounds goes by the totals at both ends of the window. So the rises add up, also across a time without any.
func (m *model) riseBounds(w window) (least, most float64) {
	begin := m.totalAt(w.from)
	end := m.totalAt(w.to)
	// A rise starts afresh if the gateway has had no total to start from.
	known := span{from: begin.since, to: w.to}
	if m.mayForget(known) {
		return math.Inf(-1), math.Inf(1)
	}
	if begin.since == 0 || m.lacksMeter(known) {
		return 0, end.most - begin.least
	}
	return max(end.least-begin.most, 0), end.most - begin.least
}

// totalRange is what the total may have been at an instant. Its least was published at since.
type totalRange struct {
	least, most float64
	since       instant
}

func (m *model) totalAt(t instant) (found totalRange) {
	// unseen means that the total may have risen in a poll without a sample.
	var unseen bool
	for _, p := range m.dials {
		s, published := p.samples["energy"]
		switch {
		case p.at < t && published && !p.mayOutlast("energy", t):
			found = totalRange{least: s.value, most: s.value, since: p.at}
			unseen = false
		case p.at <= t:
			unseen = true
		case !unseen:
			return found
		case published:
			found.most = s.value
			return found
		}
	}
	found.most = math.Inf(1)
	return found
}

// checkComputedTimes wants the times of a computed point on data in order, while the clock does not go back.
func (m *model) checkComputedTimes(samples []sample) {
	last := map[[2]string]sample{}
	for _, s := range samples {
		if !s.live || s.point != computedName && s.point != "high" && !isWindow(s.point) {
			continue
		}
		key := [2]string{s.topic, s.point}
		before, ok := last[key]
		last[key] = s
		if !ok || !s.stamp.Before(before.stamp) {
			continue
		}
		// If the disk has not taken that a window is closed, the next start closes it again.
		reopened := isWindow(s.point) && m.mayForget(span{from: before.sent, to: s.sent})
		if !reopened && !m.clock.steppedBackOver(before.stamp) {
			m.violatef(s.sent, "the time of %s goes back from %v: %s %s", s.point, before.stamp, s.topic, s.payload)
		}
	}
}
