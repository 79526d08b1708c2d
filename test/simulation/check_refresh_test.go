package simulation

import (
	"slices"
	"time"
)

// A refresh never starts a machine, and goes on while nothing ends it.

// feeds says that a write gave a refreshed place a value that may be repeated.
func (c *cause) feeds(s setting) bool {
	pressed := c.step != nil && c.step.target.kind == trigger ||
		c.step == nil && c.source != byMaster && slices.ContainsFunc(c.points, func(p *wired) bool { return p.kind == trigger && p.place.overlaps(s.place) })
	failed := c.order != nil && c.step == nil && c.order.mayHaveFailed()
	return !pressed && !failed && s.mask&^c.asked.maskIn(s.register) == 0
}

func (m *model) objectToRepeat(w *write, c *cause) string {
	p := c.points[0]
	why := m.objectToGoingOn(w, c)
	if why != "" && m.repeatsStartValue(w, p, c.asked[0]) {
		return m.objectToUnread(w, p, c.asked[0])
	}
	return why
}

// repeatsStartValue says that on_connect has lately been due with a value. That is repeated even if it needed no write.
func (m *model) repeatsStartValue(w *write, p *wired, value setting) bool {
	grace := p.refresh + verifyTime
	return slices.ContainsFunc(w.run.during(upTo(w.sent, grace+turnTime)), func(then *period) bool {
		return slices.ContainsFunc(then.on(p.place), func(q *wired) bool {
			sets := q.onConnect.set && q.place.contains(p.place) && value.isIn(q.connectSetting().bits)
			return sets && m.connectIsOwed(w, q, grace)
		})
	})
}

// objectToGoingOn says why a repeat cannot go on from an earlier write.
func (m *model) objectToGoingOn(w *write, c *cause) string {
	p := c.points[0]
	value := c.asked[0]
	fed, why := m.traceRepeat(w, c)
	if fed == nil {
		return why
	}
	turn := m.turnBefore(w.line, w.sent)
	if c.ofSafeValue && (m.outages[w.run].maybe.overlaps(turn) || m.mayBeTimedOut(w.run, p, w.sent)) {
		return ""
	}
	since := span{from: fed.sent, to: w.sent}
	if why := m.refreshEnd(w, c, fed); why != "" {
		return why
	}
	isSafe := p.safe.set && value == p.safeSetting()
	c.ofSafeValue = c.ofSafeValue || isSafe && m.outages[w.run].maybe.overlaps(since)
	switch {
	case c.ofSafeValue:
		return ""
	case !c.ofLocalCommand && m.outages[w.run].surely.contain(turn):
		return "the fail-safe is due"
	case m.timedOut(w.run, p).contain(turn) && !isSafe:
		return "its command_timeout has run out"
	case !p.verified() && !isSafe && w.sent-m.lastTaken(w, value) > 2*p.refresh+frameSlack:
		return "its last acknowledged write is more than two periods old"
	default:
		return m.objectToUnread(w, p, value)
	}
}

// traceRepeat goes back to the last write that a repeat can go on from. Without one, it says why.
func (m *model) traceRepeat(w *write, c *cause) (fed *write, why string) {
	value := c.asked[0]
	for _, earlier := range slices.Backward(m.earlier(w, value.register)) {
		for _, from := range earlier.causes {
			if !earlier.has(value) || !from.feeds(value) {
				continue
			}
			if fed == nil {
				fed = earlier
			}
			c.ofSafeValue = c.ofSafeValue || from.ofSafeValue || from.source == byFailsafe
			c.ofLocalCommand = c.ofLocalCommand || from.ofLocalCommand || from.source == byMaster
		}
		switch {
		case fed != nil && earlier.maybe(func(from *cause) bool { return from.source == byRefresh }):
			return fed, ""
		case !earlier.wasRefused() && earlier.surely(asksFor(earlier.against(value))):
			return fed, "a write of another value has ended it"
		case earlier.surely(func(from *cause) bool { return from.hasFailedFor(c.points[0], w.sent) }):
			return fed, "a command that was not ok has ended it"
		}
	}
	return fed, "no command has begun it"
}

func (c *cause) hasFailedFor(p *wired, t instant) bool {
	return c.isMain(byCommand) && c.order.mayHaveFailed() && c.order.result.made < t && c.asked.touch(p.place)
}

// refreshEnd looks for what ends a refresh without a write.
func (m *model) refreshEnd(w *write, c *cause, fed *write) string {
	p := c.points[0]
	since := span{from: fed.sent, to: w.sent}
	reloaded := slices.ContainsFunc(w.run.during(since), func(now *period) bool {
		inForce := now.certain.overlaps(span{from: since.from + 1, to: since.to - 1}) && now.certain.from < now.certain.to
		return inForce && (now.readOnly || !now.hasPoint(p, func(q *wired) bool { return q.refresh > 0 }))
	})
	// A write in the instant of a resume has come after it.
	afterResume := span{from: since.from + 1, to: since.to}
	switch {
	case reloaded:
		return "a reload has ended it"
	case slices.ContainsFunc(m.pauses, func(out pause) bool { return out.station == w.station && out.overlaps(afterResume) }):
		return "a pause has ended it"
	case !c.ofSafeValue && m.wentOffline(w.run, p, since, fed.readBackAt(w.sent)):
		return "its device has been offline"
	default:
		return ""
	}
}

// readBackAt returns when the command of a write was read back and ok, before an instant. Its repeats begin only then.
func (w *write) readBackAt(t instant) (at instant) {
	for _, c := range w.causes {
		if c.isMain(byCommand) && c.order.is("ok") && c.order.result.Verified == nil && c.order.result.made < t {
			at = max(at, c.order.result.made)
		}
	}
	return at
}

func (m *model) wentOffline(r *run, p *wired, since span, begun instant) bool {
	return slices.ContainsFunc(m.byKind["status"], func(msg *message) bool {
		if msg.sent < begun {
			return false
		}
		// A status may be older than its message. One that follows an "online" on the same connection is not.
		inTime := msg.sent > since.from+2*lateLimit && msg.sent < since.to && r.hearing.contain(span{from: since.from, to: msg.sent})
		return inTime && string(msg.payload) == "offline" && msg.topic == base+"status/"+p.device.name && len(r.during(since)) == 1
	})
}

// lastTaken returns when the device last acknowledged a value.
func (m *model) lastTaken(w *write, value setting) instant {
	for _, earlier := range slices.Backward(m.earlier(w, value.register)) {
		if earlier.has(value) && earlier.acknowledged() {
			return earlier.heard
		}
		if earlier.has(value) && m.seemsAcknowledged(earlier, earlier.sent+turnTime) {
			return earlier.sent
		}
	}
	return w.run.from
}

// objectToUnread wants a fresh read of the value before a repeat, if the point is verified.
func (m *model) objectToUnread(w *write, p *wired, value setting) string {
	if !p.verified() {
		return ""
	}
	// A read of a write_address is for the other bits, and says nothing of the point.
	fresh := slices.DeleteFunc(slices.Clone(m.readingsOf(p.register(), m.freshFor(w))), func(r *reading) bool { return r.address == asideAddress })
	if len(fresh) == 0 || p.countIn(fresh[len(fresh)-1].words[0]) != p.countIn(value.bits) {
		return "no fresh read shows its value"
	}
	return ""
}

// checkRefreshes wants a repeat in each period after a command that was ok, for as long as nothing disturbs it.
func (m *model) checkRefreshes() {
	for _, o := range m.orders {
		if !o.is("ok") || o.master != nil || len(o.meanings) != 1 || o.meanings[0].undoesItself() {
			continue
		}
		for i, p := range o.meanings[0].points {
			if p.refresh > 0 {
				m.checkRepeats(o, p, o.meanings[0].settings[i])
			}
		}
	}
}

func (m *model) checkRepeats(o *order, p *wired, value setting) {
	written := o.result.made
	if own := m.writesOn(p.register(), o.window); len(own) > 0 {
		written = own[0].sent
	}
	for last := o.result.made; ; {
		next := span{from: last + 1, to: last + p.refresh + m.holdUp(p, span{from: last, to: last + 2*p.refresh})}
		if !m.isLeftAlone(o, p, span{from: o.received, to: next.to}) {
			return
		}
		// A refresh that cannot read ends once its last write is two periods old.
		if !p.verified() && next.to-written >= 2*p.refresh {
			return
		}
		writes := m.writesOn(p.register(), next)
		i := slices.IndexFunc(writes, func(w *write) bool { return w.has(value) })
		if i < 0 {
			m.violatef(next.to, "the refresh of %v has had no repeat since %v", p, last)
			return
		}
		m.tally["refreshes that had to come"]++
		last = writes[i].sent
		written = last
	}
}

// holdUp is how late a repeat may be. It waits for a poll, each other repeat, one command however many there are, and the end of a pulse.
func (m *model) holdUp(p *wired, during span) time.Duration {
	const pollTurn, repeatTurn, commandTurn = 200 * ms, 200 * ms, 600 * ms
	late := pollTurn
	for _, q := range p.file.points {
		if q.line() == p.line() && q.refresh > 0 {
			late += repeatTurn
		}
		// One that is read at another address has two registers to read.
		if q.line() == p.line() && q.refresh > 0 && q.address == asideAddress {
			late += repeatTurn
		}
	}
	var commanded bool
	var mostValues int
	for _, o := range m.orders {
		if o.window.overlaps(span{from: during.from + 1, to: during.to}) && len(o.moves) > 0 && o.moves[0].line == p.line() {
			commanded = true
			mostValues = max(mostValues, len(o.values))
		}
	}
	// Nothing comes between the frames of a command, and each value may need its own.
	late += time.Duration(max(0, mostValues-3)) * repeatTurn
	// A safe value and an on_connect take a command's turn.
	byRule := slices.ContainsFunc(m.exchangesIn(span{from: during.from + 1, to: during.to}), func(x *exchange) bool {
		w := m.writeOf[x]
		isRepeat := w != nil && w.maybe(func(c *cause) bool { return c.source == byRefresh })
		return w != nil && x.line == p.line() && !isRepeat
	})
	if commanded || byRule {
		late += commandTurn
	}
	if slices.ContainsFunc(m.pulses, func(on *pulse) bool {
		return on.point.line() == p.line() && during.overlaps(span{from: on.from, to: on.to + on.point.pulse})
	}) {
		late += commandTurn
	}
	return late
}

// isLeftAlone says that nothing but one order and its repeats has happened to a point in a span.
func (m *model) isLeftAlone(o *order, p *wired, during span) bool {
	r := o.run
	if !m.isQuiet(r, p.line(), span{from: during.from - lateLimit, to: during.to}) || m.outages[r].maybe.overlaps(during) {
		return false
	}
	timesOut := slices.ContainsFunc(p.file.on(p.place), func(q *wired) bool {
		return q.commandTimeout > 0 && during.to-during.from >= q.commandTimeout
	})
	byRule := slices.ContainsFunc(m.writesOn(p.register(), during), func(w *write) bool {
		return w.maybe(func(c *cause) bool { return c.order == nil && c.source != byRefresh && c.asked.touch(p.place) })
	})
	return !timesOut && !byRule && len(m.ordersOn(r, p.place, during)) == 1
}
