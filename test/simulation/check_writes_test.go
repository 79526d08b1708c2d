package simulation

import (
	"slices"
)

// No output moved unasked.

// order is one value of a command.
type order struct {
	*command
	assignment
	// result is nil if none came, or if it cannot be told from another command's.
	result *result
	// window is when it may be written.
	window span
	// targets is what its name may have meant when it came.
	targets []wired
	// siblings is all the values of its command.
	siblings []*order
	// isRepeat means that an earlier order had the same id and point.
	isRepeat bool
	// wrote is the write that needs it as a reason.
	wrote *write
}

func (m *model) readCommands() {
	for _, c := range m.commands {
		result := m.resultOf(c)
		window := span{c.received, c.received + queueLimit + turnTime}
		if result != nil {
			window.to = min(window.to, result.made)
		}
		siblings := make([]*order, len(c.values))
		for i, a := range c.values {
			o := &order{command: c, assignment: a, result: result, window: window, siblings: siblings}
			siblings[i] = o
			o.isRepeat = c.sharesID && slices.ContainsFunc(m.orders, func(earlier *order) bool { return earlier.id == c.id && earlier.point == a.point })
			for _, period := range c.run.at(c.received) {
				p, ok := period.find(c.device, a.point)
				if ok && !c.retained && (!period.requireExpires || !c.expires.IsZero()) &&
					period.device(c.device).revision >= m.announced(c.run, c.device, c.received) {
					o.targets = append(o.targets, p)
				}
			}
			m.orders = append(m.orders, o)
		}
	}
}

// write is what one frame does to one register.
type write struct {
	*exchange
	to   register
	word uint16
	// reason is what explains it, and point is the point that it is for.
	reason string
	point  wired
}

func (w *write) sets(p wired, value float64) bool {
	return w.to == p.writeRegister() && w.word&p.mask() == p.raw(value)
}

// points returns the writable points that a write's register may have had.
func (w *write) points() (found []wired) {
	for _, period := range w.run.at(w.sent) {
		for _, p := range period.points() {
			if p.writeRegister() == w.to && p.writable() && !period.readOnly {
				found = append(found, p)
			}
		}
	}
	return found
}

// isOpen says that an order was under way at a write.
func (o *order) isOpen(w *write) bool {
	return o.run == w.run && o.window.has(w.sent) && (o.result == nil || o.result.Status != "rejected")
}

// names returns the point by which an order would explain a write, if it has not expired.
func (o *order) names(w *write) (wired, bool) {
	if !o.isOpen(w) {
		return wired{}, false
	}
	for _, p := range o.targets {
		if w.sets(p, o.value) && slices.Contains(w.points(), p) {
			return p, true
		}
	}
	return wired{}, false
}

// asksFor returns the point by which an order explains a write. A command that has begun in time may finish.
func (m *model) asksFor(o *order, w *write) (wired, bool) {
	p, ok := o.names(w)
	if !ok || m.inTime(o, w) {
		return p, ok
	}
	return p, slices.ContainsFunc(m.writes, func(first *write) bool {
		return first.sent < w.sent && slices.ContainsFunc(o.siblings, func(sibling *order) bool {
			_, ok := sibling.names(first)
			unlocks := first.word == unlockWord && first.slaveID == w.slaveID && o.isOpen(first)
			return (unlocks || ok && sibling != o) && m.inTime(o, first)
		})
	})
}

// inTime allows for a step of the clock in the instant of the write.
func (m *model) inTime(o *order, w *write) bool {
	return o.expires.IsZero() || !m.clock.at(w.sent).After(o.expires) || !m.clock.at(w.sent-1).After(o.expires)
}

func (m *model) checkWrites() {
	for _, x := range m.exchanges {
		for i := 0; x.write && i < x.count; i++ {
			m.writes = append(m.writes, &write{exchange: x, to: register{x.slaveID, x.table, x.address + i}, word: x.values[i]})
		}
	}
	for _, w := range m.writes {
		m.explain(w)
	}
	m.checkOrder()
	m.checkPresses()
}

// explain finds a reason for a write, and for each bit that it changes. A command is a reason once.
func (m *model) explain(w *write) {
	var explained uint16
	for _, p := range w.points() {
		if reason := m.ruleFor(w, p); reason != "" {
			explained |= p.mask()
			w.reason = reason
			w.point = p
		}
	}
	switch {
	case w.reason != "":
	case m.endsPulse(w):
		explained = 0xFFFF
		w.reason = "pulse"
	case m.fillsBlock(w):
		w.reason = "block"
	}
	// A number is new with each command. A bit may be both a rule's and a command's, and the command is then kept for a later write.
	if o, mask := m.firstOrder(w, explained); o != nil && (w.reason == "" || o.isUnique() || !m.keepsBits(w, ^explained)) {
		o.wrote = w
		explained = mask
		w.reason = "command"
		w.point, _ = o.names(w)
	}
	switch {
	case w.reason == "":
		m.violatef(w.sent, "unasked write: %v = %d", w.to, w.word)
	case !m.keepsBits(w, ^explained):
		m.violatef(w.sent, "unasked write: %v = %#x changes other bits than %#x", w.to, w.word, explained)
	default:
		m.tally["writes by "+w.reason]++
	}
}

// ruleFor returns the rule of the configuration that asks for a write to a point, if any.
func (m *model) ruleFor(w *write, p wired) string {
	switch {
	case m.repeatsValue(w, p):
		return "refresh"
	case p.hasSafe && w.sets(p, p.safe) && m.mayBeDue(w.run, p, w.sent):
		return "failsafe"
	case p.onConnect > 0 && w.sets(p, p.onConnect) && m.mayHaveConnected(w, p):
		return "on_connect"
	case p.kind == key && m.keyIsDue(w, p):
		return "before or after"
	default:
		return ""
	}
}

func (o *order) isUnique() bool { return o.value > usualNumber }

// firstOrder returns, of the unused orders that explain a write best, the one whose time ends first, and the bits that are then explained.
func (m *model) firstOrder(w *write, explained uint16) (first *order, bits uint16) {
	best := 0
	for _, o := range m.orders {
		if _, ok := m.asksFor(o, w); !ok || o.wrote != nil {
			continue
		}
		// The other values of the command may share the frame.
		fit := 1
		mask := explained
		for _, sibling := range o.siblings {
			if p, ok := m.asksFor(sibling, w); ok {
				mask |= p.mask()
			}
		}
		if m.keepsBits(w, ^mask) {
			fit += 2
		}
		if !o.isRepeat {
			fit++
		}
		if fit > best || fit == best && o.window.to < first.window.to {
			first = o
			bits = mask
			best = fit
		}
	}
	return first, bits
}

// keepsBits says that a write leaves some bits as they were. A device may have changed them itself since the gateway looked.
func (m *model) keepsBits(w *write, mask uint16) bool {
	// A bit that is still being read back counts at its commanded value: the device may be slow to show it.
	for _, o := range m.orders {
		if o.wrote != nil && o.wrote != w && o.wrote.point.kind == flagBit {
			if p, ok := o.names(w); ok {
				mask &^= p.mask()
			}
		}
	}
	held := m.held(w.to.shownAt(), span{w.sent - turnTime, w.sent - 1})
	for i := len(held) - 1; i >= 0; i-- {
		if held[i].value&mask == w.word&mask {
			return true
		}
		if !held[i].byDevice {
			break
		}
	}
	return false
}

// checkOrder has only setpoints to go by: the write of a bit may be that of any command with its value.
func (m *model) checkOrder() {
	last := map[string]*order{}
	for _, o := range m.orders {
		if o.wrote == nil || !o.isUnique() {
			continue
		}
		if earlier := last[o.device]; earlier != nil && earlier.command != o.command && earlier.wrote.sent > o.wrote.sent && earlier.wrote.slaveID == o.wrote.slaveID {
			m.violatef(earlier.wrote.sent, "command %.10s was written after %.10s, which came later", earlier.id, o.id)
		}
		last[o.device] = o
	}
}

// checkPresses wants one press for each id and trigger. Only a kill or a failing disk may make the gateway forget an id.
func (m *model) checkPresses() {
	last := map[[3]string]*order{}
	for _, o := range m.orders {
		if o.wrote == nil || !o.sharesID {
			continue
		}
		key := [3]string{o.id, o.device, o.point}
		earlier := last[key]
		last[key] = o
		if earlier == nil || earlier.wrote.to != o.wrote.to {
			continue
		}
		between := span{earlier.received, o.received}
		forgot := slices.ContainsFunc(m.runs, func(r *run) bool {
			return between.has(r.to) && (r.killed || m.diskTrouble.overlaps(span{r.stopped, r.to}))
		})
		// Across a restart, only the wall clock can tell that ten minutes have passed.
		stepped := earlier.run != o.run && m.clock.stepsIn(between)
		if !forgot && !stepped {
			m.violatef(o.wrote.sent, "unasked write: the id %s pressed %s/%s twice", o.id, o.device, o.point)
		}
	}
}
