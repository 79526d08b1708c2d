package simulation

import (
	"slices"
	"time"
)

// The fail-safe writes when it is due, and only then.

// clockSlack is how far the gateway's fail-safe clock may be from the model's at each change of the connection.
const clockSlack = 100 * ms

const briefestHearing = 5 * ms

// outages is when the fail-safe clock of a process had run out.
type outages struct{ maybe, surely spans }

// due leans towards "due" with a positive margin, and away from it with a negative one.
func (r *run) due(margin time.Duration) (due spans) {
	limit := r.periods[0].failsafeAfter
	var clock time.Duration
	deafSince := r.from
	for _, hearing := range append(slices.Clone(r.hearing), span{from: r.to, to: forever}) {
		// A connection that ends as its subscription is confirmed may never be seen to hear.
		if margin > 0 && hearing.to-hearing.from < briefestHearing {
			continue
		}
		for i, period := range r.periods[1:] {
			// A session that is being ended for new settings may hear no more.
			if margin > 0 && hearing.has(period.from) && r.periods[i].session != period.session {
				hearing.to = period.from
			}
		}
		// No command is taken before the start is over.
		if margin > 0 {
			hearing.from = max(hearing.from, r.ready)
		}
		from := deafSince - margin
		to := hearing.from + margin
		if start := from + max(0, limit-clock); start <= to {
			due = append(due, span{from: start, to: to})
		}
		clock += max(0, to-from)
		if hearing.to-hearing.from >= steadyHearing+2*margin {
			clock = 0
		}
		deafSince = hearing.to
	}
	return due
}

// restartsTimer says that a write counts as a command for the points on its bits.
func (c *cause) restartsTimer() bool { return c.order != nil || c.source == byOnConnect }

// mayBeTimedOut says that no write to a point's bits is sure to have restarted its command_timeout.
func (m *model) mayBeTimedOut(r *run, p *wired, t instant) bool {
	if p.commandTimeout == 0 || t-r.from < p.commandTimeout {
		return false
	}
	lately := span{from: t - p.commandTimeout + ms, to: t - 1}
	return !slices.ContainsFunc(m.writesOn(p.register(), lately), func(w *write) bool {
		return w.run == r && !w.flawed && r.keeps(p, span{from: w.sent, to: t}) && w.surely(func(c *cause) bool {
			counts := c.order != nil && c.order.is("ok") && lately.contains(c.order.window)
			return counts && c.asked.touch(p.place)
		})
	})
}

// timedOut returns when a point had certainly been without a command for its command_timeout. A reload may start that time again.
func (m *model) timedOut(r *run, p *wired) (due spans) {
	if p.commandTimeout == 0 {
		return nil
	}
	var events spans
	for _, period := range r.periods {
		events = append(events, span{from: period.from, to: min(period.certain.from, r.to)})
	}
	for _, o := range m.ordersOn(r, p.place, r.span) {
		events = append(events, o.window)
	}
	for _, w := range m.writesOn(p.register(), r.span) {
		if w.maybe(func(c *cause) bool { return c.source == byOnConnect && c.asked.touch(p.place) }) {
			events = append(events, span{from: w.sent - turnTime, to: w.sent + verifyTime + turnTime})
		}
	}
	// An on_connect counts also if it needs no write.
	for _, q := range p.file.on(p.place) {
		if !q.onConnect.set {
			continue
		}
		for _, connect := range m.connects(r, q, r.to) {
			shown := span{from: connect.from, to: connect.to + settleTime}
			for _, reading := range m.readingsOf(q.register(), shown) {
				if q.countIn(reading.words[0]) == q.onConnect.count {
					events = append(events, moment(reading.at))
				}
			}
		}
	}
	for _, gap := range events.gapsIn(r.span) {
		if gap.from += p.commandTimeout; gap.from < gap.to {
			due = append(due, gap)
		}
	}
	return due
}

func (m *model) objectToFailsafe(w *write, c *cause) string {
	p := c.points[0]
	turn := m.turnBefore(w.line, w.sent)
	switch {
	case m.mayBeTimedOut(w.run, p, m.begun(w)) || m.mayBeTimedOut(w.run, p, w.sent):
	case !m.outages[w.run].maybe.overlaps(turn):
		return "it is not due"
	case m.localCommandStands(w, p):
		return "another master's write in this outage stands"
	}
	return m.objectToSecondPress(w, c)
}

// localCommandStands says that another master has set a point in the outage, and that nothing has happened to it since.
func (m *model) localCommandStands(w *write, p *wired) bool {
	earlier := m.earlier(w, p.register())
	if len(earlier) == 0 {
		return false
	}
	last := earlier[len(earlier)-1]
	return !last.has(p.safeSetting()) && last.surely(func(c *cause) bool {
		if !c.isMain(byMaster) || !c.order.is("ok") || !c.asked.touch(p.place) {
			return false
		}
		since := span{from: c.order.received, to: w.sent}
		return m.outages[w.run].surely.contain(since) && m.isQuiet(w.run, w.line, span{from: since.from - settleTime, to: since.to})
	})
}

// isSafePress says that the fail-safe presses a trigger or starts a pulse: as its safe value, or as an after.
func (c *cause) isSafePress() bool {
	if c.source != byFailsafe {
		return false
	}
	if c.step != nil {
		return c.step.phase == after && c.step.target.kind == trigger
	}
	return c.points[0].safeIsPress()
}

func (m *model) objectToSecondPress(w *write, c *cause) string {
	if !c.isSafePress() {
		return ""
	}
	p := c.points[0]
	same := func(other *cause) bool {
		sameStep := (other.step == nil) == (c.step == nil) && (c.step == nil || other.step.stepKey == c.step.stepKey)
		return other.isSafePress() && sameStep && other.asked[0] == c.asked[0] && other.points[0].samePlace(p)
	}
	for _, earlier := range slices.Backward(m.earlier(w, c.asked[0].register)) {
		if earlier.served && earlier.surely(same) && !m.mayBeArmedAgain(w.run, c, span{from: earlier.sent - turnTime, to: w.sent}) {
			return "it has been pressed in this outage"
		}
	}
	return ""
}

// mayBeArmedAgain looks for the end of an outage, for a command, and for a file with another rule.
func (m *model) mayBeArmedAgain(r *run, c *cause, since span) bool {
	p := c.points[0]
	newOutage := r.hearing.overlaps(since)
	if p.commandTimeout > 0 {
		newOutage = m.outages[r].maybe.overlaps(since)
	}
	commanded := func(at place) bool {
		return len(m.ordersOn(r, at, since)) > 0 || slices.ContainsFunc(m.writesOn(at.register, since), func(w *write) bool {
			return w.maybe(func(other *cause) bool { return other.restartsTimer() && other.asked.touch(at) })
		})
	}
	changed := slices.ContainsFunc(r.during(since), func(now *period) bool {
		same := func(q *wired) bool { return q.safe == p.safe && q.commandTimeout == p.commandTimeout }
		return !now.trial && !now.hasPoint(p, same)
	})
	return newOutage || changed || commanded(p.place) || commanded(c.asked[0].place)
}

// checkSafeValues looks at each place after the fail-safe has been due for a while, with one configuration and a working line.
func (m *model) checkSafeValues() {
	for _, r := range m.runs {
		for _, period := range r.periods {
			for _, p := range period.points {
				if !p.safe.set || period.readOnly || period.certain.to-period.certain.from < settleTime {
					continue
				}
				for _, due := range slices.Concat(m.outages[r].surely, m.timedOut(r, p)) {
					m.checkSafeValue(r, p, m.outages[r].maybe.startOf(due.from), span{from: max(due.from, period.certain.from), to: min(due.to, period.certain.to)})
				}
			}
		}
	}
}

func (m *model) checkSafeValue(r *run, p *wired, since instant, due span) {
	for t := due.from + settleTime; t <= due.to; t += second {
		if m.mayStillWait(p, span{from: since, to: t}) || m.mayStand(r, p, t) {
			continue
		}
		m.tally["safe values that had to be held"]++
		if p.safeIsPress() {
			if !m.wasPressed(r, p, t) {
				m.violatef(t, "the fail-safe has been due since %v, but has not pressed %v", due.from, p)
				return
			}
			continue
		}
		// A step of another rule may move it for a moment.
		held := m.held(p.register(), upTo(t, second))
		if !slices.ContainsFunc(held, func(c change) bool { return p.showsSafe(c.value) }) && !m.escapedNotice(p, t) {
			m.violatef(t, "the fail-safe has been due since %v, but %v (%v) holds %#x", due.from, p, p.register(), held[len(held)-1].value)
			return
		}
	}
}

// mayStillWait says that a safe value has not had its chance yet. The longer it has been failing, the longer it pauses between tries.
func (m *model) mayStillWait(p *wired, due span) bool {
	const longestPause = 8 * second
	obstacles := slices.Concat(m.lineTrouble[p.line()], m.deviceTrouble[p.line()])
	// A pulse needs the disk.
	if p.pulse > 0 && p.safeIsPress() {
		obstacles = append(obstacles, m.diskTrouble...)
	}
	return slices.ContainsFunc(obstacles, func(trouble span) bool {
		failing := max(0, trouble.to-due.from)
		return trouble.from <= due.to && due.to <= trouble.to+min(settleTime+failing, longestPause+turnTime)
	})
}

func (p *wired) showsSafe(word uint16) bool { return p.countIn(word) == p.safe.count }

// wasPressed counts any try, with its before, and the after of another safe value: a press is not sent again.
func (m *model) wasPressed(r *run, p *wired, t instant) bool {
	return slices.ContainsFunc(m.writes, func(w *write) bool {
		return w.run == r && w.sent <= t && w.maybe(func(c *cause) bool {
			return c.source == byFailsafe && (c.points[0].place.overlaps(p.place) || c.asked.touch(p.place))
		})
	})
}

// mayStand says that another master may have set bits of a point in the outage.
func (m *model) mayStand(r *run, p *wired, t instant) bool {
	return slices.ContainsFunc(m.outages[r].maybe, func(outage span) bool {
		orders := m.ordersOn(r, p.place, span{from: outage.from, to: t})
		return outage.has(t) && slices.ContainsFunc(orders, func(o *order) bool { return o.master != nil && !o.is("rejected") })
	})
}

// escapedNotice says that the device lost its safe value without going offline, or never took one that is not read back.
func (m *model) escapedNotice(p *wired, t instant) bool {
	safe := p.safeSetting()
	for _, w := range slices.Backward(m.writesOn(p.register(), span{from: 0, to: t})) {
		if w.surely(asksFor(w.against(safe))) {
			// Other words may show the safe value too, and then it needs no write.
			return m.wasSpared(p, span{from: w.sent, to: t})
		}
		if !w.has(safe) || !w.maybe(asksFor(p.place)) {
			continue
		}
		since := span{from: w.sent, to: t}
		taken := w.served && safe.isIn(m.holds(p.register(), w.sent))
		confirmed := taken || m.wasRead(p.register(), since, p.showsSafe)
		if confirmed || !p.verified() && w.acknowledged() {
			return m.lastOffline(p, since) == 0 || m.wasSpared(p, since)
		}
	}
	return p.ifChanged && m.wasRead(p.register(), span{from: 0, to: t}, p.showsSafe)
}

// wasSpared says that write_if_changed may have found the safe value, after the device last went offline.
func (m *model) wasSpared(p *wired, during span) bool {
	during.from = max(during.from, m.lastOffline(p, during))
	return p.ifChanged && m.wasRead(p.register(), during, p.showsSafe)
}

// lastOffline returns when a point last lost its value in a power cut that took its device offline, or 0.
func (m *model) lastOffline(p *wired, during span) (at instant) {
	for _, c := range m.held(p.register(), during)[1:] {
		if c.offline {
			at = c.at
		}
	}
	return at
}
