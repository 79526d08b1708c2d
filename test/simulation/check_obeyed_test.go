package simulation

import "slices"

// While all is well, a command is ok unless a rule stands in its way. Nothing stands in the way of a stop.

func (m *model) checkObeyed(o *order) {
	if o.result == nil || len(o.meanings) != 1 || !o.expires.IsZero() {
		return
	}
	in := o.meanings[0]
	lately := span{from: o.received - settleTime, to: o.result.made + ms}
	allIsWell := m.isQuiet(o.run, in.settings[0].line, lately) && !m.diskTrouble.overlaps(lately) && !m.clock.stepsIn(o.window)
	if !allIsWell || m.mayBeBlocked(in) || m.mayBeOvertaken(in) || m.wasQueuedOut(in) {
		return
	}
	m.tally["commands that had to be ok"]++
	if in.sureStop {
		m.tally["stops that had to be ok"]++
	}
	if !o.is("ok") {
		m.violatef(o.result.made, "not obeyed: %.12s is %s, although all is well: %s", o.id, o.result.Status, o.result.Error)
	}
}

// wasQueuedOut says that an intent waited until its limit, while older commands and stops had the turns that the repeats of a full bus left.
func (m *model) wasQueuedOut(in *intent) bool {
	const shortestLimit, leastServed = 3750 * ms, 4
	o := in.order
	served := 0
	for _, other := range m.orders {
		onLine := len(other.moves) > 0 && other.moves[0].line == in.settings[0].line
		goesFirst := other.received < o.received || other.isStop()
		if onLine && goesFirst && o.window.has(other.window.to) {
			served++
		}
	}
	repeats := 0
	for _, w := range m.writes {
		onLine := w.line == in.settings[0].line && o.window.has(w.sent)
		if onLine && w.maybe(func(c *cause) bool { return c.source == byRefresh }) {
			repeats++
		}
	}
	waitedOut := o.is("rejected") && o.result.made-o.received >= shortestLimit
	return !in.sureStop && waitedOut && min(served, repeats) >= leastServed
}

// undoesItself says that the values and steps of an intent give some bit two values.
func (in *intent) undoesItself() bool {
	all := in.moves()
	return slices.ContainsFunc(all, func(a setting) bool {
		return slices.ContainsFunc(all, func(b setting) bool { return a.overlaps(b.place) && (a.bits^b.bits)&a.mask&b.mask != 0 })
	})
}

// carriesOwnStart says that a step of one value may have to send another value of the same command again.
func (in *intent) carriesOwnStart() bool {
	steps := in.moves()[len(in.settings):]
	return len(in.points) > 1 && !in.sureStop && slices.ContainsFunc(steps, func(step setting) bool {
		return slices.ContainsFunc(in.settings, func(s setting) bool { return in.points[0].device.sharesFrame(s.register, step.register) })
	})
}

// sharesFrame says that a write to one register carries another.
func (d *device) sharesFrame(a, b register) bool {
	inBlock := slices.ContainsFunc(d.blocks, func(whole block) bool { return whole.has(a) && whole.has(b) })
	return a == b || inBlock && a.station == b.station
}

// mayBeBlocked looks for an interlock or a running pulse that may reject an intent, and for words that no point can take.
func (m *model) mayBeBlocked(in *intent) bool {
	if in.undoesItself() || in.carriesOwnStart() || in.source == byMaster && in.order.master.unfit {
		return true
	}
	for _, s := range in.settings {
		for _, p := range in.points[0].file.on(s.place) {
			oddWord := p.kind == trigger && s.bits != p.word || p.kind == boolWord && s.bits > 1
			startsPulse := p.pulse > 0 && p.countIn(s.bits) == 1
			if in.source == byMaster && oddWord || startsPulse || m.mayBeInterlocked(in, p, s) {
				return true
			}
		}
	}
	return false
}

func (m *model) mayBeInterlocked(in *intent, p *wired, s setting) bool {
	// Of a bit with several names, the one with the interlock says which value is the stop.
	isStop := in.sureStop && (!p.isBit() || !p.safe.set)
	if p.allow == noInterlock || isStop || s.contains(p.place) && p.isStop(s.bits) {
		return false
	}
	shared := p.mask & s.mask
	changes := slices.ContainsFunc(m.held(s.register, in.order.window), func(c change) bool { return (c.value^s.bits)&shared != 0 })
	alone := in.isFor(p) || in.source == byMaster && len(in.settings) == 1 && s.place == p.place
	return changes || alone || !p.readable()
}

// mayBeOvertaken looks for what may replace an intent while it waits, or cut its read-back short.
func (m *model) mayBeOvertaken(in *intent) bool {
	o := in.order
	for _, s := range in.moves() {
		if slices.ContainsFunc(m.orders, func(newer *order) bool { return newer != o && o.window.has(newer.received) && newer.overtakes(in, s) }) {
			return true
		}
		for _, w := range m.writesOn(s.register, span{from: o.received, to: o.window.to + 4*frameTime}) {
			byRule := m.begun(w) <= o.window.to && w.maybe(func(c *cause) bool { return c.source == byFailsafe || c.source == byPulse })
			if byRule && (!in.sureStop || !w.has(s)) {
				return true
			}
		}
	}
	return false
}

// overtakes says that an order sets the same bits as an earlier intent, or is a stop whose frame carries an earlier start.
func (o *order) overtakes(earlier *intent, s setting) bool {
	inFrame := func(other setting) bool { return earlier.points[0].device.sharesFrame(s.register, other.register) }
	mayBeStop := slices.ContainsFunc(o.meanings, func(in *intent) bool { return in.stop })
	return o.moves.touch(s.place) || mayBeStop && !earlier.sureStop && slices.ContainsFunc(o.moves, inFrame)
}
