package simulation

import "slices"

// refresh and on_connect.

// repeatsValue says that a write repeats the last value that a refreshed point was given, and that nothing has ended its refresh.
func (m *model) repeatsValue(w *write, p wired) bool {
	if !p.refreshed {
		return false
	}
	var source, previous *write
	answered := instant(0)
	for _, earlier := range m.writes[:slices.Index(m.writes, w)] {
		if earlier.to != w.to {
			continue
		}
		previous = earlier
		if earlier.reason != "refresh" {
			source = earlier
		}
		if earlier.acknowledged() {
			answered = earlier.heard
		}
	}
	if source == nil || source.run != w.run || source.word != w.word || source.reason != "command" && source.reason != "failsafe" {
		return false
	}
	since := span{source.sent, w.sent}
	// The first write after an unlock is no repeat.
	if m.isUnlocked(w) || !m.writtenAlike(w.run, p, span{since.from + 1, since.to - 1}) || m.endsRefresh(source, p, since) {
		return false
	}
	if !w.sets(p, p.safe) && m.isDue(w.run, p, m.turnBefore(p.line, w.sent)) {
		return false
	}
	if p.unverified {
		// Any answer shows that the device has its power, unless a long silence came before it.
		const longestSilence = 2*refreshPeriod + lateLimit
		for _, x := range m.exchanges {
			if x.slaveID == w.to.slaveID && x.heard > answered && x.heard < min(w.sent, answered+longestSilence) {
				answered = x.heard
			}
		}
		return w.sent-answered < longestSilence
	}
	fresh := m.readingsOf(p.register(), span{max(previous.sent, w.sent-lateLimit), w.sent})
	return len(fresh) > 0 && w.sets(p, p.value(fresh[len(fresh)-1].words))
}

func (m *model) isUnlocked(w *write) bool {
	before := m.neighbours(w.exchange, -1)
	return len(before) > 0 && before[0].values[0] == unlockWord && before[0].acknowledged() && w.sent-before[0].heard < 100*ms
}

// writtenAlike says that a register was written in the same way all through a span, whatever its point was called.
func (m *model) writtenAlike(r *run, p wired, during span) bool {
	return !slices.ContainsFunc(r.during(during), func(period *period) bool {
		return period.certain.overlaps(during) && (period.readOnly || !slices.ContainsFunc(period.points(), func(now wired) bool {
			return now.refreshed && now.writeRegister() == p.writeRegister() && now.scale == p.scale
		}))
	})
}

// endsRefresh looks for a command that was not ok, and for the device going offline.
func (m *model) endsRefresh(source *write, p wired, since span) bool {
	for _, o := range m.orders {
		if o.result == nil || o.run != source.run || o.result.Status == "ok" || o.result.Status == "rejected" {
			continue
		}
		if o.wrote == source || o.received >= since.from && o.result.made < since.to && slices.Contains(o.targets, p) {
			return true
		}
	}
	if slices.ContainsFunc(m.pauses, func(out pause) bool { return out.slaveID == p.slaveID && out.overlaps(since) }) {
		return true
	}
	if source.reason == "failsafe" {
		return false
	}
	return slices.ContainsFunc(m.byKind["status"], func(msg *message) bool {
		// A status may be older than its message. One that follows an "online" on the same connection is not.
		return msg.topic == base+"status/"+p.device && string(msg.payload) == "offline" && msg.sent > max(source.heard, source.sent)+lateLimit && msg.sent < since.to &&
			source.run.heardSince(since.from, msg.sent) && m.unchanged(source.run, p, since)
	})
}

// isDue says that the fail-safe was certainly due all through a span.
func (m *model) isDue(r *run, p wired, during span) bool {
	return slices.ContainsFunc(append(r.due(-clockSlack), m.timedOut(r, p)...), func(due span) bool { return due.has(during.from) && due.has(during.to) })
}

// undisturbed says that nothing happened to a point in a span, but for one order.
func (m *model) undisturbed(r *run, p wired, during span, but *order) bool {
	period := r.at(during.from)
	return len(period) == 1 && period[0].certain.has(during.from) && period[0].certain.has(during.to) && !period[0].readOnly &&
		!m.lineTrouble[p.line].overlaps(span{during.from - lateLimit, during.to}) && !r.due(clockSlack).overlaps(during) &&
		!slices.ContainsFunc(m.held(p.register(), during)[1:], func(c change) bool { return c.byDevice }) &&
		!slices.ContainsFunc(m.orders, func(o *order) bool {
			return o != but && o.window.overlaps(during) && slices.ContainsFunc(o.targets, func(t wired) bool { return t.register() == p.register() })
		})
}

// checkRefreshes wants a repeat in each period after a command that was ok, for as long as nothing disturbs it.
func (m *model) checkRefreshes() {
	// Commands go first, and no repeat begins that could delay the end of a pulse.
	const slack = 500*ms + pulseLength
	for _, o := range m.orders {
		if o.wrote == nil || !o.wrote.point.refreshed || o.result == nil || o.result.Status != "ok" {
			continue
		}
		p := o.wrote.point
		last := o.result.made
		for {
			next := span{last + 1, last + refreshPeriod + slack}
			for _, other := range m.orders {
				if other.window.overlaps(next) && slices.ContainsFunc(other.targets, func(t wired) bool { return t.line == p.line }) {
					next.to = max(next.to, other.window.to+slack)
				}
			}
			if !m.undisturbed(o.run, p, span{o.received, next.to}, o) || p.commandTimeout > 0 && next.to-o.received >= p.commandTimeout {
				break
			}
			i := slices.IndexFunc(m.writes, func(w *write) bool { return w.to == o.wrote.to && next.has(w.sent) })
			if i < 0 {
				m.violatef(next.to, "the refresh of %s/%s has ended for no reason", p.device, p.name)
				break
			}
			m.tally["refreshes that had to come"]++
			last = m.writes[i].sent
		}
	}
}

// mayHaveConnected says that a device may have come online lately, and that the value of on_connect may be written now.
func (m *model) mayHaveConnected(w *write, p wired) bool {
	lately := span{w.sent - settleTime, w.sent}
	turn := m.turnBefore(p.line, w.sent)
	cause := lately.has(w.run.from) || !m.unchanged(w.run, p, lately) || m.opened[p.line].overlaps(lately) ||
		m.lineTrouble[p.line].overlaps(lately) || w.run.due(clockSlack).overlaps(lately)
	differs := m.wasRead(p, turn, func(value float64) bool { return value != p.onConnect }) || m.repeats[p.slaveID].has(w.sent)
	return cause && differs && !m.isDue(w.run, p, turn)
}

// checkOnConnect wants the value in its register soon after a start, and after a device was offline.
func (m *model) checkOnConnect() {
	for _, r := range m.runs {
		for _, period := range r.periods {
			for _, p := range period.points() {
				if p.onConnect == 0 {
					continue
				}
				connects := []instant{r.from}
				for _, c := range m.changes[p.register()] {
					if c.byDevice && !c.unseen {
						connects = append(connects, c.at)
					}
				}
				for _, from := range connects {
					m.checkConnect(r, period, p, from)
				}
			}
		}
	}
}

func (m *model) checkConnect(r *run, period *period, p wired, from instant) {
	back := from
	for m.lineTrouble[p.line].overlaps(span{back - lateLimit, back}) {
		back += 100 * ms
	}
	end := back + settleTime
	commanded := slices.ContainsFunc(m.orders, func(o *order) bool { return o.window.overlaps(span{from, end}) && slices.Contains(o.targets, p) })
	// A write that was refused or ignored is not made again, and the tries of a lost one may run out.
	tried := slices.ContainsFunc(m.writes, func(w *write) bool { return w.to == p.writeRegister() && w.sent > from && w.sent < back })
	if commanded || tried || !period.certain.has(from) || !m.undisturbed(r, p, span{back, end}, nil) || !period.certain.has(end) {
		return
	}
	m.tally["values of on_connect that had to be held"]++
	if !slices.ContainsFunc(m.held(p.register(), span{from + 1, end}), func(c change) bool { return c.value == p.raw(p.onConnect) }) {
		m.violatef(end, "%s/%s has not got its on_connect value since %v", p.device, p.name, from)
	}
}
