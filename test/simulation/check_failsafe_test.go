package simulation

import (
	"slices"
	"time"
)

// The fail-safe writes when it is due, and only then.

// clockSlack is how far the gateway's fail-safe clock may be from the model's at each change of the connection.
const clockSlack = 100 * ms

// due returns when the fail-safe clock of a process had run out. A positive margin leans towards "due", a negative one away.
func (r *run) due(margin time.Duration) (due spans) {
	limit := r.periods[0].failsafeAfter
	var clock time.Duration
	deafSince := r.from
	for _, hearing := range append(slices.Clone(r.hearing), span{r.to, forever}) {
		for i, period := range r.periods[1:] {
			// A session that is being ended for new settings may hear no more.
			if old := r.periods[i]; margin > 0 && hearing.has(period.from) && (old.format != period.format || old.qos != period.qos) {
				hearing.to = period.from
			}
		}
		from := deafSince - margin
		to := hearing.from + margin
		if start := from + max(0, limit-clock); start <= to {
			due = append(due, span{start, to})
		}
		clock += max(0, to-from)
		if hearing.to-hearing.from >= steadyHearing+2*margin {
			clock = 0
		}
		deafSince = hearing.to
	}
	return due
}

// mayBeDue says that the safe value of a point may have been due when a write got its turn.
func (m *model) mayBeDue(r *run, p wired, t instant) bool {
	turn := m.turnBefore(p.line, t)
	if r.due(clockSlack).overlaps(turn) {
		return true
	}
	if p.commandTimeout == 0 || t-r.from < p.commandTimeout {
		return false
	}
	return !slices.ContainsFunc(m.orders, func(o *order) bool {
		return o.run == r && o.result != nil && o.result.Status == "ok" && o.received > t-p.commandTimeout && o.result.made <= t &&
			slices.Contains(o.targets, p) && m.unchanged(r, p, span{o.received, t})
	})
}

// turnBefore is when a write can have got its turn. On a line without trouble, the exchanges before it are short.
func (m *model) turnBefore(line int, t instant) span {
	if m.lineTrouble[line].overlaps(span{t - turnTime - lateLimit, t}) {
		return span{t - turnTime, t}
	}
	return span{t - lateLimit - 200*ms, t}
}

// unchanged says that a point was the same, and writable, all through a span.
func (m *model) unchanged(r *run, p wired, during span) bool {
	return !slices.ContainsFunc(r.during(during), func(period *period) bool {
		now, _ := period.find(p.device, p.name)
		return now != p || period.readOnly
	})
}

// settleTime is what the gateway gets to find a device again and write to it.
const settleTime = 4 * second

// checkSafeValues looks at each register after the fail-safe has been due for a while, with one configuration and a working line.
func (m *model) checkSafeValues() {
	for _, r := range m.runs {
		for _, period := range r.periods {
			if period.readOnly {
				continue
			}
			for _, p := range period.points() {
				if !p.hasSafe {
					continue
				}
				for _, due := range append(r.due(-clockSlack), m.timedOut(r, p)...) {
					m.checkSafeValue(p, span{max(due.from, period.certain.from), min(due.to, period.certain.to)})
				}
			}
		}
	}
}

// timedOut returns when a point had certainly been without a command for its command_timeout. A reload may start that time again.
func (m *model) timedOut(r *run, p wired) (due spans) {
	if p.commandTimeout == 0 {
		return nil
	}
	var events []instant
	for _, period := range r.periods {
		events = append(events, period.from, period.certain.from)
	}
	for _, o := range m.orders {
		if o.run == r && slices.ContainsFunc(o.targets, func(t wired) bool { return t.register() == p.register() }) {
			events = append(events, o.received, o.window.to)
		}
	}
	slices.Sort(events)
	for i, from := range events {
		to := r.to
		if i+1 < len(events) {
			to = events[i+1]
		}
		due = append(due, span{from + p.commandTimeout, to - 1})
	}
	return due
}

func (m *model) checkSafeValue(p wired, due span) {
	for t := due.from + settleTime; t <= due.to; t += second {
		if m.lineTrouble[p.line].overlaps(span{t - settleTime, t}) {
			continue
		}
		m.tally["safe values that had to be held"]++
		held := m.held(p.register(), span{t, t})[0]
		if held.value&p.mask() != p.raw(p.safe) && !m.escapedNotice(p, t) {
			m.violatef(t, "the fail-safe has been due since %v, but %s/%s (%v) holds %d", due.from, p.device, p.name, p.register(), held.value)
			return
		}
	}
}

// escapedNotice says that the device lost its safe value without going offline, or that a repeated reply may have confirmed it.
func (m *model) escapedNotice(p wired, t instant) bool {
	held := m.held(p.register(), span{0, t})
	for i := len(held) - 1; i > 0 && held[i].value&p.mask() != p.raw(p.safe); i-- {
		if held[i].byDevice && held[i-1].value&p.mask() == p.raw(p.safe) {
			return held[i].unseen
		}
	}
	return false
}
