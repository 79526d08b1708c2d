package simulation

import "slices"

// What the commands ask for, in bits.

type source string

const (
	byCommand   source = "command"
	byMaster    source = "another master"
	byFailsafe  source = "failsafe"
	byOnConnect source = "on_connect"
	byRefresh   source = "refresh"
	byPulse     source = "pulse"
)

// intent is a wish to set bits: that of a command, or of one rule of one point.
type intent struct {
	source   source
	settings settings
	// points are those that it names. Another master names none, so it has all that are in its words.
	points []*wired
	// stop says that it may count as one, and sureStop that it does. Another master's word may be a stop under one name alone.
	stop, sureStop bool
	// order is nil for a rule.
	order *order
}

// moves returns what the intent may set, with its before and after.
func (in *intent) moves() settings {
	all := slices.Clone(in.settings)
	for _, p := range in.points {
		all = slices.Concat(all, p.settingsOf(p.before), p.settingsOf(p.after))
	}
	return all
}

// order is a command, with what became of it.
type order struct {
	*command
	// result is nil if none came, or if it cannot be told from another command's.
	result *result
	// window is when it may be written.
	window span
	// meanings is what its names may have meant when it came. During a reload there are two.
	meanings []*intent
	// moves is what any of those may set.
	moves settings
	// writes are those that it may explain.
	writes []*write
}

func (o *order) is(status string) bool { return o.result != nil && o.result.Status == status }

// mayHaveFailed says that the order has a result that is neither ok nor rejected.
func (o *order) mayHaveFailed() bool { return o.is("failed") || o.is("unknown") }

func (o *order) isStop() bool {
	return len(o.meanings) > 0 && !slices.ContainsFunc(o.meanings, func(in *intent) bool { return !in.sureStop })
}

func (m *model) readCommands() {
	for _, c := range m.commands {
		o := &order{command: c, result: m.resultOf(c)}
		o.window = span{from: c.received, to: min(c.run.to, c.received+queueLimit+turnTime)}
		// Another master is not kept waiting for a write that has begun.
		if gaveUp := c.master != nil && o.is("unknown"); o.result != nil && !gaveUp {
			o.window.to = min(o.window.to, o.result.made)
		}
		for _, period := range c.run.at(c.received) {
			if c.master != nil {
				o.readWords(period)
			} else if m.mayObey(c, period) {
				o.readValues(period)
			}
		}
		for _, in := range o.meanings {
			o.moves = append(o.moves, in.moves()...)
		}
		m.orders = append(m.orders, o)
	}
}

func (m *model) mayObey(c *command, in *period) bool {
	lacksExpires := in.requireExpires && c.expires.IsZero()
	return !c.retained && !lacksExpires && !m.isOutdated(in, c.run, c.device, c.received, 0)
}

func (o *order) readValues(in *period) {
	meaning := &intent{source: byCommand, order: o, stop: true}
	for _, a := range o.values {
		p := in.find(o.device, a.point)
		if p == nil {
			return
		}
		count, ok := p.countOf(a.value)
		if !ok {
			return
		}
		s := p.setTo(count)
		meaning.settings = append(meaning.settings, s)
		meaning.points = append(meaning.points, p)
		meaning.stop = meaning.stop && p.isStop(s.bits)
	}
	meaning.sureStop = meaning.stop
	o.meanings = append(o.meanings, meaning)
}

func (o *order) readWords(in *period) {
	for _, baud := range []int{usualBaud, otherBaud} {
		first := o.master.register
		first.baud = baud
		meaning := &intent{source: byMaster, order: o, stop: true, sureStop: true}
		for i, word := range o.master.words {
			whole := first.plus(i).whole()
			var stopped uint16
			for _, p := range in.on(whole) {
				meaning.points = append(meaning.points, p)
				meaning.sureStop = meaning.sureStop && p.isStop(word)
				if p.isStop(word) {
					stopped |= p.mask
				}
			}
			meaning.settings = append(meaning.settings, whole.in(word))
			meaning.stop = meaning.stop && stopped == whole.mask
		}
		if len(meaning.points) > 0 {
			o.meanings = append(o.meanings, meaning)
		}
	}
}

// ordersOn returns the orders of a process that may have set bits of a place in a span.
func (m *model) ordersOn(r *run, at place, during span) (found []*order) {
	for _, o := range m.orders {
		if o.run == r && o.window.overlaps(during) && o.moves.touch(at) {
			found = append(found, o)
		}
	}
	return found
}

// objectToOrder says why a command cannot be the cause of a write.
func (m *model) objectToOrder(w *write, c *cause) string {
	o := c.order
	switch {
	case o.is("rejected"):
		return "it was rejected"
	case !slices.ContainsFunc(w.run.at(w.sent), c.isInForce):
		return "its configuration is no longer in force"
	case m.spent[c.ticket()]:
		return "it has been written already"
	// A command that has begun in time may finish.
	case len(o.writes) == 0 && m.hasExpired(o, w.sent):
		return "it has expired"
	case c.isNeedless(w) && m.showedAlready(w, c.points[0], c.asked[0]):
		return "write_if_changed has read that value"
	default:
		return ""
	}
}

func (in *intent) isInForce(now *period) bool {
	return !now.readOnly && !slices.ContainsFunc(in.points, func(p *wired) bool {
		q := now.find(p.device.name, p.name)
		return in.source == byCommand && (q == nil || q.place != p.place || q.scale != p.scale)
	})
}

// hasExpired allows for a step of the clock in the instant of the write.
func (m *model) hasExpired(o *order, t instant) bool {
	return !o.expires.IsZero() && m.clock.at(t).After(o.expires) && m.clock.at(t-1).After(o.expires)
}

// isNeedless says that a write has nothing but a point with write_if_changed to set.
func (c *cause) isNeedless(w *write) bool {
	return c.source == byCommand && c.step == nil && len(c.points) == 1 && c.points[0].ifChanged && w.covers(c.points[0].register())
}

// showedAlready says that the last read before a write gave its value, and that no earlier write leaves that in doubt.
func (m *model) showedAlready(w *write, p *wired, s setting) bool {
	turn := m.turnBefore(w.line, w.sent)
	doubted := len(m.writesOn(p.register(), span{from: turn.from - verifyTime, to: w.sent - 1})) > 0
	return !doubted && !m.wasRead(p.register(), turn, func(word uint16) bool { return !s.isIn(word) })
}
