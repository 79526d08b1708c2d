package simulation

import (
	"slices"
	"time"
)

// A command is written once, and in its turn.

// ticket is the right to one frame of a command.
type ticket struct {
	order *order
	// first is the first place that the frame is asked to set.
	first place
	step  stepKey
}

func (c *cause) ticket() ticket {
	t := ticket{order: c.order, first: c.asked[0].place}
	if c.step != nil {
		t.step = c.step.stepKey
	}
	return t
}

// spend notes a write with the commands that may have caused it. If it has no other cause, a command is used up.
func (m *model) spend(w *write) {
	for _, c := range w.causes {
		if c.order != nil && !slices.Contains(c.order.writes, w) {
			c.order.writes = append(c.order.writes, w)
		}
	}
	first := w.causes[0]
	if first.order != nil && w.surely(func(c *cause) bool { return c.ticket() == first.ticket() }) {
		m.spent[first.ticket()] = true
	}
}

// checkOnce gives a ticket of its own to each write that only commands explain. A write gives its ticket up if it can have another.
func (m *model) checkOnce() {
	holders := map[ticket]*write{}
	var assign func(*write, map[ticket]bool) bool
	assign = func(w *write, tried map[ticket]bool) bool {
		for _, c := range w.causes {
			t := c.ticket()
			if tried[t] {
				continue
			}
			tried[t] = true
			if holders[t] == nil || assign(holders[t], tried) {
				holders[t] = w
				return true
			}
		}
		return false
	}
	for _, w := range m.writes {
		if w.surely(func(c *cause) bool { return c.order != nil }) && !assign(w, map[ticket]bool{}) {
			m.violatef(w.sent, "unasked write: %v: there are more such writes than commands: %v", w, w.causes)
		}
	}
}

// sureWrites returns the writes that nothing but an order explains.
func (o *order) sureWrites() []*write {
	return slices.DeleteFunc(slices.Clone(o.writes), func(w *write) bool {
		return !w.surely(func(c *cause) bool { return c.order == o })
	})
}

// checkOrder wants the commands to a device in the order in which they came. A stop may go ahead, and then nothing lands on top of it.
func (m *model) checkOrder() {
	for i, o := range m.orders {
		for _, w := range o.sureWrites() {
			for _, later := range m.orders[i+1:] {
				if later.received > w.sent {
					break
				}
				m.checkNotPassed(o, w, later)
			}
		}
	}
}

func (m *model) checkNotPassed(o *order, w *write, later *order) {
	// A master's write and a message have no order in one instant.
	if later.received == o.received {
		return
	}
	for _, first := range later.sureWrites() {
		if first.sent > w.sent || first.station != w.station {
			continue
		}
		mayBeStop := first.maybe(func(c *cause) bool { return c.stop })
		landsOnTop := first.surely(func(stop *cause) bool {
			return stop.step == nil && w.surely(func(c *cause) bool {
				return c.step == nil && slices.ContainsFunc(stop.asked, func(s setting) bool { return c.asked.touch(s.place) })
			})
		})
		if !mayBeStop || landsOnTop {
			m.violatef(w.sent, "command %.12s was written after %.12s, which came later", o.id, later.id)
		}
	}
}

// checkStopsGoFirst lets one command that may have begun go before a stop.
func (m *model) checkStopsGoFirst() {
	for _, stop := range m.orders {
		sure := stop.sureWrites()
		if !stop.isStop() || len(sure) == 0 {
			continue
		}
		waited := span{from: stop.received, to: stop.writes[0].sent}
		if !m.isQuiet(stop.run, sure[0].line, span{from: waited.from - settleTime, to: waited.to}) {
			continue
		}
		if m.onlyRepeats(stop) || m.waitsForSafePulse(stop) {
			continue
		}
		m.tally["stops that had to go first"]++
		var ahead []string
		for _, o := range m.orders {
			if !o.window.overlaps(waited) || slices.ContainsFunc(o.meanings, func(in *intent) bool { return in.stop }) {
				continue
			}
			if slices.ContainsFunc(o.sureWrites(), func(w *write) bool { return w.line == sure[0].line && waited.has(w.sent) }) {
				ahead = append(ahead, o.id)
			}
		}
		if len(ahead) > 1 {
			m.violatef(waited.to, "the stop %.12s has waited for the commands %.12s", stop.id, ahead)
		}
	}
}

// waitsForSafePulse says that a stop, or one before it for its station, starts a pulse. That waits for the disk, even if ON is its safe value.
func (m *model) waitsForSafePulse(stop *order) bool {
	return slices.ContainsFunc(m.orders, func(o *order) bool {
		ahead := o.window.has(stop.received) && o.isStop() && o.moves[0].station == stop.moves[0].station
		return ahead && slices.ContainsFunc(o.meanings[0].points, func(p *wired) bool { return p.pulse > 0 && p.safeIsPress() })
	})
}

// onlyRepeats says that a stop has what was written to its bits in the last second.
func (m *model) onlyRepeats(stop *order) bool {
	lately := span{from: stop.received - verifyTime - 4*frameTime, to: stop.writes[0].sent - 1}
	return !slices.ContainsFunc(stop.meanings[0].settings, func(s setting) bool {
		written := slices.ContainsFunc(m.writesOn(s.register, lately), func(w *write) bool { return w.has(s) && w.maybe(asksFor(s.place)) })
		// With write_if_changed, the stop before may have needed no write.
		confirmed := slices.ContainsFunc(m.ordersOn(stop.run, s.place, lately), func(o *order) bool {
			return o != stop && o.is("ok") && lately.has(o.result.made) && o.isStop() && slices.Contains(o.meanings[0].settings, s)
		})
		return !written && !confirmed
	})
}

// checkPresses wants one press for each id and point. No kill makes the gateway forget an id.
func (m *model) checkPresses() {
	type press struct {
		id, device, point string
		place             place
	}
	last := map[press]*order{}
	for _, o := range m.orders {
		if !o.sharesID || len(o.meanings) != 1 {
			continue
		}
		p := o.meanings[0].points[0]
		key := press{id: o.id, device: o.device, point: p.name, place: p.place}
		earlier := last[key]
		if earlier != nil && earlier.run != o.run && earlier.run.killed {
			m.tally["ids that had to outlast a kill"]++
		}
		i := slices.IndexFunc(o.sureWrites(), func(w *write) bool {
			return w.served && w.surely(func(c *cause) bool { return c.step == nil })
		})
		if i < 0 || p.kind != trigger && p.pulse == 0 {
			continue
		}
		if earlier != nil && !m.mayForgetID(earlier, o) {
			m.violatef(o.sureWrites()[i].sent, "unasked write: the id %s pressed %v twice", o.id, p)
		}
		last[key] = o
	}
}

func (m *model) mayForgetID(earlier, o *order) bool {
	// idLife is well short of ten minutes, less the length of a seed.
	const idLife = 5 * time.Minute
	between := span{from: earlier.received, to: o.received}
	// Across a restart, only the wall clock can tell that ten minutes have passed.
	aged := m.clock.mostGained(span{from: between.from, to: o.run.ready}) > idLife
	unstored := m.diskBroken.overlaps(earlier.window) && m.mayForget(between)
	return earlier.run != o.run && (aged || unstored)
}
