package simulation

import (
	"slices"
	"time"
)

// A pulse always ends: on time, and on the station that got it.

// pulseSlack is how far a pulse may be from its length on a line without trouble.
const pulseSlack = 50 * ms

// pulse is one that the gateway may have recorded. Its span is when.
type pulse struct {
	span
	run   *run
	point *wired
	// on is nil for one that was only about to be written.
	on *write
	// over is when its OFF is no longer owed, by this process or a later one.
	over instant
}

// startsPulse says that a write sets the bit of a pulse ON, under any name.
func (c *cause) startsPulse(w *write, p *wired) bool {
	return p.pulse > 0 && c.asked.touch(p.place) && p.countIn(w.word(p.register())) == 1
}

func (m *model) notePulses(w *write) {
	for _, now := range w.run.at(w.sent) {
		for _, p := range now.points {
			if p.pulse > 0 && w.maybe(func(c *cause) bool { return c.startsPulse(w, p) }) {
				m.addPulse(&pulse{span: moment(w.sent), run: w.run, point: p, on: w})
			}
		}
	}
}

// readIntendedPulses notes those whose record may be on the disk without an ON.
func (m *model) readIntendedPulses() {
	for _, o := range m.orders {
		for _, in := range o.meanings {
			for _, s := range in.settings {
				for _, p := range in.points[0].file.on(s.place) {
					if p.pulse > 0 && p.countIn(s.bits) == 1 {
						m.addPulse(&pulse{span: o.window, run: o.run, point: p})
					}
				}
			}
		}
	}
	for _, r := range m.runs {
		for _, period := range r.periods {
			for _, p := range period.points {
				mayBeDue := p.commandTimeout > 0 || m.outages[r].maybe.overlaps(period.span)
				if p.pulse > 0 && p.safeIsPress() && mayBeDue {
					m.addPulse(&pulse{span: period.span, run: r, point: p})
				}
			}
		}
	}
}

func (m *model) addPulse(on *pulse) {
	from := on.to + on.point.pulse
	for {
		on.over = m.couldEnd(on.point, from)
		// The record outlasts a process that could not delete it.
		i := slices.IndexFunc(m.runs, func(r *run) bool { return r.has(on.over) })
		if i < 0 {
			break
		}
		r := m.runs[i]
		kept := m.diskTrouble.overlaps(span{from: min(on.from, from), to: on.over})
		if !kept {
			break
		}
		on.from = min(on.from, from)
		from = r.to + 1
		if !m.diskTrouble.overlaps(span{from: on.over, to: forever}) && !r.killed {
			on.over = m.couldEnd(on.point, from)
			break
		}
	}
	m.pulses = append(m.pulses, on)
}

// couldEnd returns when one process has had a working line and the right to write for long enough to end a pulse.
func (m *model) couldEnd(p *wired, from instant) instant {
	obstacles := slices.Concat(m.lineTrouble[p.line()], m.deviceTrouble[p.line()])
	for i, r := range m.runs {
		next := forever
		if i+1 < len(m.runs) {
			next = m.runs[i+1].from
		}
		obstacles = append(obstacles, span{from: r.stopped, to: next})
		for _, now := range r.periods {
			if port := now.ports[p.line()]; now.readOnly || port.removed || port.seemsOther(p.port()) {
				obstacles = append(obstacles, now.span)
			}
		}
	}
	return obstacles.endOfLull(from, settleTime)
}

// pulseEnds returns an OFF for each point whose pulse may not be known to be over.
func (m *model) pulseEnds(w *write) (all []*intent) {
	add := func(p *wired) {
		if !slices.ContainsFunc(all, func(in *intent) bool { return p.endsAs(in.points[0]) }) {
			all = append(all, &intent{source: byPulse, settings: settings{p.setTo(0)}, points: []*wired{p}})
		}
	}
	for _, on := range m.pulses {
		if on.point.place.station != w.station || !m.isOwed(on, w) {
			continue
		}
		add(on.point)
		// Its before and after may be those of a newer file.
		for _, now := range w.run.at(w.sent) {
			for _, p := range now.on(on.point.place) {
				if p.place == on.point.place {
					add(p)
				}
			}
		}
	}
	return all
}

// endsAs says that the OFFs of two points are the same on the wire.
func (p *wired) endsAs(q *wired) bool {
	plain := !p.hasSteps() && !q.hasSteps()
	return p == q || p.samePlace(q) && p.pulse == q.pulse && plain && slices.Equal(p.device.blocks, q.device.blocks)
}

func (m *model) isOwed(on *pulse, w *write) bool {
	if w.sent <= on.from || w.sent > on.over {
		return false
	}
	// An ON that the port did not take leaves no trace on the wire.
	mayBeLost := m.cuts[w.line].overlaps(on.span)
	if on.on == nil && on.run == w.run && !mayBeLost {
		return false
	}
	return !slices.ContainsFunc(m.earlier(w, on.point.register()), func(off *write) bool {
		return off.sent > on.to && off.sent < m.begun(w) && m.hasEnded(off, on.point, m.begun(w))
	})
}

// hasEnded says that the gateway knew by an instant that a write had ended the pulse of a point.
func (m *model) hasEnded(off *write, p *wired, t instant) bool {
	clean := m.isQuiet(off.run, off.line, span{from: off.sent - lateLimit, to: off.sent + verifyTime})
	return clean && off.has(p.setTo(0)) && off.surely(func(c *cause) bool {
		if c.isMain(byPulse) {
			// Without a read-back, an acknowledgement that is set aside leaves the OFF unconfirmed.
			wasFlawed := func(x *exchange) bool { return x.station == off.station && x.flawed }
			isGone := slices.ContainsFunc(off.run.at(off.sent), func(now *period) bool { return !now.hasPoint(p, (*wired).verified) })
			unread := !c.points[0].verified() || isGone
			doubted := unread && p.port().protocol != "tcp" && slices.ContainsFunc(m.exchangesIn(upTo(off.sent, doubtTime)), wasFlawed)
			return c.points[0].samePlace(p) && !doubted
		}
		if !c.isMain(byCommand) || !c.order.is("ok") {
			return false
		}
		// An OFF that should have been read back, and was not, proves nothing.
		unread := c.order.result.Verified != nil && slices.ContainsFunc(c.points, func(q *wired) bool { return q.samePlace(p) && q.verified() })
		startsOther := slices.ContainsFunc(p.file.points, func(q *wired) bool { return q.pulse > 0 && c.settings.touch(q.place) && !q.samePlace(p) })
		return c.order.result.made < t && slices.ContainsFunc(c.points, p.samePlace) && (!unread || !startsOther)
	})
}

func (m *model) objectToPulseEnd(w *write, _ *cause) string {
	if !slices.ContainsFunc(w.run.at(w.sent), func(now *period) bool { return !now.readOnly }) {
		return "read_only is set"
	}
	return ""
}

func (m *model) checkPulses() {
	for _, on := range m.pulses {
		if on.on == nil || !m.surelyRose(on) {
			continue
		}
		m.tally["pulses"]++
		off := change{at: forever}
		for _, c := range slices.Backward(m.held(on.point.register(), span{from: on.on.sent + 1, to: forever})[1:]) {
			if on.point.countIn(c.value) == 0 {
				off = c
			}
		}
		m.checkLength(on, off)
		m.checkPause(on, off.at)
		if end := m.couldEnd(on.point, on.to+on.point.pulse); end < off.at && !m.offWasIgnored(on, end) {
			m.violatef(on.to+on.point.pulse, "the pulse of %v from %v is still on at %v", on.point.register(), on.to, end)
		}
	}
}

// surelyRose says that a write switched a bit on which has a pulse, whichever configuration was in force.
func (m *model) surelyRose(on *pulse) bool {
	w := on.on
	p := on.point
	rose := p.countIn(m.holds(p.register(), w.sent-1)) == 0 && p.countIn(m.holds(p.register(), w.sent)) == 1
	return rose && len(w.run.at(w.sent)) == 1 && w.surely(func(c *cause) bool { return c.startsPulse(w, p) })
}

// offWasIgnored says that the device acknowledged an OFF that it did not carry out, and that nothing could show this.
func (m *model) offWasIgnored(on *pulse, end instant) bool {
	p := on.point
	return slices.ContainsFunc(m.writesOn(p.register(), span{from: on.to, to: end}), func(w *write) bool {
		unchecked := w.maybe(func(c *cause) bool {
			return c.step != nil || slices.ContainsFunc(c.points, func(q *wired) bool { return !q.verified() })
		})
		// A device that shows writes late may not have shown the ON yet.
		seemedOff := m.wasRead(p.register(), span{from: w.sent, to: w.sent + turnTime}, p.setTo(0).isIn)
		// An OFF is not read back once its point is gone.
		gone := slices.ContainsFunc(w.run.during(span{from: w.sent, to: w.sent + verifyTime}), func(now *period) bool {
			return !now.hasPoint(p, func(q *wired) bool { return q.pulse > 0 && q.verified() })
		})
		believed := w.acknowledged() && (unchecked || gone) || seemedOff
		return w.has(p.setTo(0)) && believed
	})
}

// lengths returns the shortest and the longest pulse that a point's bit has under any name.
func (p *wired) lengths() (shortest, longest time.Duration) {
	shortest = forever
	for _, q := range p.file.on(p.place) {
		if q.pulse > 0 {
			shortest = min(shortest, q.pulse)
			longest = max(longest, q.pulse)
		}
	}
	return shortest, longest
}

// checkLength is for a line that works when the OFF is due. A stop, a reload or a command may end a pulse early.
func (m *model) checkLength(on *pulse, off change) {
	w := on.on
	shortest, longest := on.point.lengths()
	due := w.sent + longest
	limit := due + pulseSlack + m.owedFirst(w, span{from: w.sent, to: min(off.at, due+turnTime)}, due)
	if m.fellSilent(w.station, span{from: w.sent, to: due}) {
		limit += lateLimit
	}
	whole := span{from: w.sent, to: limit}
	if w.flawed || !m.lineWorks(w.run, w.line, whole, due) {
		return
	}
	m.tally["pulses that had to end in time"]++
	if off.at > limit {
		m.violatef(limit, "the pulse of %v from %v lasted %v, not %v", on.point.register(), w.sent, off.at-w.sent, longest)
	}
	by := m.writeOf[off.by]
	earliest := w.sent + shortest - pulseSlack
	// The gateway can only guess how long the reads and the before of an OFF will take.
	if m.owedFirst(w, span{from: w.sent + 1, to: off.at}, off.at) > 0 {
		earliest -= frameTime
	}
	if by == nil || off.at >= earliest {
		return
	}
	asked := by.maybe(func(c *cause) bool {
		// The OFF of a pulse on a whole word ends one on its bit too.
		isOwnOFF := c.isMain(byPulse) && c.points[0].place == on.point.place
		return !isOwnOFF && c.asked.touch(on.point.place)
	})
	// A stop whose before finds no room has the pulse's own OFF sent for it.
	asked = asked || slices.ContainsFunc(m.ordersOn(w.run, on.point.place, moment(off.at)), (*order).isStop)
	asked = asked || m.mayGoSafe(w.run, on.point, off.at) || m.joinsEarlier(on, by)
	lately := span{from: w.sent - longest - turnTime, to: off.at}
	cut := len(w.run.during(lately)) > 1 || lately.has(w.run.stopped) || lately.has(w.run.from) || m.troubled(w.line, lately)
	if !asked && !cut {
		m.violatef(off.at, "the pulse of %v from %v lasted only %v", on.point.register(), w.sent, off.at-w.sent)
	}
}

// joinsEarlier says that a write set a part of a word whose pulse was under way, and that an OFF came when that one was due.
func (m *model) joinsEarlier(on *pulse, off *write) bool {
	p := on.point
	setsPart := on.on.maybe(func(c *cause) bool { return p.mask&^c.asked.maskIn(p.register()) != 0 })
	return setsPart && slices.ContainsFunc(m.pulses, func(earlier *pulse) bool {
		same := earlier.on != nil && earlier.to < on.from && earlier.point.place == p.place
		return same && off.sent >= earlier.to+earlier.point.pulse-pulseSlack-frameTime && m.isOwed(earlier, off)
	})
}

// mayGoSafe says that the fail-safe of a point on a pulse's bit may be due, and would switch it off after a before.
func (m *model) mayGoSafe(r *run, pulsed *wired, t instant) bool {
	return slices.ContainsFunc(pulsed.file.on(pulsed.place), func(p *wired) bool {
		endsIt := p.safe.set && pulsed.countIn(p.safeSetting().bits) == 0
		maybe := m.outages[r].maybe
		fellDue := maybe.has(t) && maybe.startOf(t) > t-pulsed.pulse-turnTime
		return endsIt && len(p.before) > 0 && (fellDue || m.mayBeTimedOut(r, p, t))
	})
}

// fellSilent says that a station gave no timely reply for as long as makes it offline. What it holds must then be read anew.
func (m *model) fellSilent(s station, during span) bool {
	return slices.ContainsFunc(m.returns[s], func(r span) bool {
		return during.has(r.from+offlineAfter) && r.from+offlineAfter <= r.to-turnTime
	})
}

// lineWorks allows for polls whose replies were lost well before an OFF was due.
func (m *model) lineWorks(r *run, line int, whole span, due instant) bool {
	lately := span{from: whole.from - lateLimit, to: whole.to}
	reopened := m.opened[line].overlaps(span{from: whole.from + lateLimit, to: whole.to + lateLimit}) && len(r.during(whole)) > 1
	away := m.cuts[line].overlaps(lately) || m.deviceTrouble[line].overlaps(lately)
	if away || reopened || r.killed && whole.has(r.to) {
		return false
	}
	return !slices.ContainsFunc(m.exchangesIn(lately), func(x *exchange) bool {
		atTheEnd := max(x.sent, x.heard) > min(due, r.stopped)-frameSlack
		return x.line == line && x.flawed && (x.write || atTheEnd || x.exception != 0)
	})
}

// owedFirst is the time of the frames that may hold an OFF up: the rest of the ON's sequence, the OFF's own reads and before, and other OFFs.
func (m *model) owedFirst(on *write, during span, due instant) (total time.Duration) {
	sequence := m.burst(on, 1)
	for _, x := range m.exchangesIn(during) {
		if x.line != on.line || x.sent < due-frameTime || x.sent == during.to {
			continue
		}
		w := m.writeOf[x]
		endsPulse := w != nil && w.maybe(func(c *cause) bool { return c.source == byPulse })
		readsOutputs := w == nil && !x.measures()
		if endsPulse || readsOutputs || slices.Contains(sequence, w) {
			total += frameTime
		}
	}
	return total
}
