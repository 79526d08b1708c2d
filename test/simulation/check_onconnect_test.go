package simulation

import (
	"slices"
	"time"
)

// on_connect is written when its device comes online, and only then.

// readReturns finds when each station may have come online again: from a silence until its next replies are believed.
func (m *model) readReturns() {
	silentSince := map[station]instant{}
	for _, x := range m.exchanges {
		since, silent := silentSince[x.station]
		switch {
		case !x.flawed && x.heard > 0 && silent:
			m.returns[x.station] = append(m.returns[x.station], span{from: since, to: x.heard + turnTime})
			delete(silentSince, x.station)
		case x.flawed && !silent:
			silentSince[x.station] = x.sent
		}
	}
}

// connectsAs goes by the bits: two triggers on one register both have `on_connect: 1`, and write different words.
func (p *wired) connectsAs(q *wired) bool {
	return q.onConnect.set && q.connectSetting() == p.connectSetting()
}

// connects returns when a point's on_connect may have become owed, up to an instant.
func (m *model) connects(r *run, p *wired, t instant) spans {
	found := append(spans{moment(r.from)}, m.returns[p.place.station]...)
	for _, cut := range m.cuts[p.line()] {
		found = append(found, span{from: cut.from, to: cut.to + turnTime})
	}
	for i, next := range r.periods[1:] {
		if !next.wayBack && next.hasPoint(p, p.connectsAs) && !r.periods[i].hasPoint(p, p.connectsAs) {
			found = append(found, span{from: next.from, to: min(next.certain.from, r.to)})
		}
	}
	return slices.DeleteFunc(found, func(s span) bool { return s.from > t || s.to < r.from })
}

// connectIsOwed says that a device may have come online, and that its on_connect has not been settled for longer than grace.
func (m *model) connectIsOwed(w *write, p *wired, grace time.Duration) bool {
	var last instant
	for _, connect := range m.connects(w.run, p, w.sent) {
		last = max(last, connect.to)
	}
	since := span{from: last, to: m.begun(w) - 1}
	done := slices.ContainsFunc(m.writesOn(p.register(), since), func(earlier *write) bool {
		return !earlier.flawed && earlier.surely(func(c *cause) bool {
			commanded := c.order != nil && c.step == nil && c.order.is("ok") && c.asked.touch(p.place)
			written := c.isMain(byOnConnect) && c.points[0].samePlace(p) && c.settings[0] == p.connectSetting()
			if grace > 0 {
				// Only another value ends its repeats.
				return commanded && asksFor(earlier.against(p.connectSetting()))(c)
			}
			return commanded || written
		})
	})
	settled := m.settled(w.run, p, last)
	return !done && w.sent-grace <= settled+m.spentOnWrites(w.line, span{from: last, to: min(settled, w.sent)})
}

// spentOnWrites bounds what the writes of a span have taken of a line, each with its two reads and its read-back.
func (m *model) spentOnWrites(line int, during span) (total time.Duration) {
	for _, x := range m.exchangesIn(during) {
		if x.write && x.line == line {
			total += 4 * frameTime
		}
	}
	return total
}

// settled returns when a process has had time to write on_connect: on a working line, while the fail-safe is not due.
func (m *model) settled(r *run, p *wired, from instant) instant {
	obstacles := slices.Concat(m.lineTrouble[p.line()], m.outages[r].maybe)
	for _, now := range r.periods {
		if now.readOnly || !now.hasPoint(p, p.connectsAs) {
			obstacles = append(obstacles, now.span)
		}
	}
	timesOut := slices.ContainsFunc(p.file.on(p.place), func(q *wired) bool { return q.commandTimeout > 0 })
	if timesOut {
		return forever
	}
	return obstacles.endOfLull(from, settleTime)
}

func (m *model) objectToOnConnect(w *write, c *cause) string {
	p := c.points[0]
	turn := m.turnBefore(w.line, w.sent)
	switch {
	case !m.connectIsOwed(w, p, 0):
		return "its device has not come online"
	case m.outages[w.run].surely.contain(turn):
		return "the fail-safe is due"
	case c.step == nil && p.verified() && m.showedAlready(w, p, c.asked[0]):
		return "a fresh read shows that value"
	default:
		return ""
	}
}

// checkOnConnect wants the value in its place soon after a start, and after a device was offline.
func (m *model) checkOnConnect() {
	for _, r := range m.runs {
		for _, period := range r.periods {
			for _, p := range period.points {
				if !p.onConnect.set || period.readOnly {
					continue
				}
				m.checkConnect(r, period, p, r.from)
				for _, c := range m.changes[p.register()] {
					if c.offline {
						m.checkConnect(r, period, p, c.at)
					}
				}
			}
		}
	}
}

func (m *model) checkConnect(r *run, period *period, p *wired, from instant) {
	if !period.certain.has(from) {
		return
	}
	end := m.lineTrouble[p.line()].endOfLull(from, settleTime+lateLimit)
	whole := span{from: from, to: end}
	waits := m.outages[r].maybe.overlaps(whole) || !period.certain.has(end)
	guarded := slices.ContainsFunc(period.on(p.place), func(q *wired) bool { return q.allow != noInterlock || q.commandTimeout > 0 })
	moves := slices.Concat(settings{p.connectSetting()}, p.settingsOf(p.before), p.settingsOf(p.after))
	replaced := slices.ContainsFunc(moves, func(s setting) bool { return len(m.ordersOn(r, s.place, whole)) > 0 })
	if waits || guarded || replaced {
		return
	}
	m.tally["values of on_connect that had to be written"]++
	// A write that was refused or ignored is not made again, and the tries of a lost one may run out.
	tried := slices.ContainsFunc(m.writes, func(w *write) bool {
		return whole.has(w.sent) && w.maybe(func(c *cause) bool {
			return c.source == byOnConnect && (c.points[0].samePlace(p) || c.asked.touch(p.place))
		})
	})
	there := slices.ContainsFunc(m.held(p.register(), span{from: from - longestLag, to: end}), func(c change) bool {
		// Two names with one on_connect are one rule.
		return period.hasPoint(p, func(q *wired) bool {
			return p.connectsAs(q) && q.readable() && q.countIn(c.value) == q.onConnect.count
		})
	})
	if !tried && !there {
		m.violatef(end, "%v has not got its on_connect value since %v", p, from)
	}
}
