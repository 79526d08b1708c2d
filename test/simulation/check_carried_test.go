package simulation

import (
	"fmt"
	"slices"
)

// The bits that a frame only carries stay as they are.

// objectToCarried is also given the other causes that are due. A frame may carry their safe values and their OFFs.
func (m *model) objectToCarried(w *write, c *cause, due []*cause) string {
	asked := slices.Clone(c.asked)
	for _, other := range due {
		holdsSafe := other.isMain(byFailsafe) && !other.points[0].safeIsPress()
		if holdsSafe || other.isMain(byPulse) {
			asked = append(asked, other.asked...)
		}
	}
	if !m.hasItsShape(w, c, asked) {
		return "the frame has other registers than its own or its block's"
	}
	for i, word := range w.values {
		r := w.plus(i)
		carried := place{register: r, mask: r.whole().mask &^ asked.maskIn(r)}
		if carried.mask == 0 {
			continue
		}
		m.tally["words with carried bits"]++
		// The OFF of a pulse needs its block whole, also if a later file has put a trigger in it.
		outlivesItsFile := c.source == byPulse && !slices.ContainsFunc(c.points[0].file.on(carried), func(p *wired) bool { return p.kind == trigger })
		if p := pressedBy(w, carried); p != nil && !outlivesItsFile {
			return fmt.Sprintf("it carries a press of the trigger %v", p)
		}
		moved := (word ^ m.holds(r, w.sent-1)) & carried.mask
		for ; moved != 0; moved &= moved - 1 {
			bit := place{register: r, mask: moved & -moved}.in(word)
			stops := m.repeatsStop(w, c, bit) || m.endsOverduePulse(w, bit)
			if !m.isCarriedAsRead(w, c, bit) && !stops && !m.keepsStep(w, c, bit) {
				return fmt.Sprintf("it moves the bit %#x of %d, which it only carries", bit.mask, r.address)
			}
		}
	}
	return ""
}

// hasItsShape wants a write block whole, and no other register that nothing is asked of.
func (m *model) hasItsShape(w *write, c *cause, asked settings) bool {
	fits := func(d *device) bool {
		for i := range w.count {
			r := w.plus(i)
			b := slices.IndexFunc(d.blocks, func(b block) bool { return b.has(r) })
			if b < 0 && asked.maskIn(r) == 0 {
				return false
			}
			if b >= 0 && (w.address > d.blocks[b].address || w.address+w.count < d.blocks[b].address+d.blocks[b].count) {
				return false
			}
		}
		return true
	}
	return fits(c.points[0].device) || slices.ContainsFunc(w.run.at(w.sent), func(now *period) bool {
		return slices.ContainsFunc(now.devices, func(d device) bool { return d.station == w.station && fits(&d) })
	})
}

// pressedBy returns a trigger whose word is among the carried bits, whichever configuration is in force.
func pressedBy(w *write, carried place) (pressed *wired) {
	for _, now := range w.run.at(w.sent) {
		triggers := slices.DeleteFunc(now.on(carried), func(p *wired) bool { return p.kind != trigger || !w.has(p.setTo(1)) })
		if len(triggers) == 0 {
			return nil
		}
		pressed = triggers[0]
	}
	return pressed
}

// isCarriedAsRead says that the gateway has read a bit so, and could not know better.
func (m *model) isCarriedAsRead(w *write, c *cause, bit setting) bool {
	readings := m.readingsOf(bit.register, span{from: min(m.turnBefore(w.line, w.sent).from, m.freshFor(w).from), to: w.sent})
	// An interlock's look at the address where a point is read may come last. It tells the gateway nothing of the other bits.
	if n := len(readings); n > 0 && readings[n-1].address == asideShownAt {
		readings = slices.DeleteFunc(slices.Clone(readings), func(r *reading) bool { return r.address == asideShownAt })
	}
	readings = readings[max(0, len(readings)-1):]
	// A pulse's OFF does not wait for a read that is in doubt.
	if c.source == byPulse {
		lately := upTo(w.sent, c.points[0].pulse+turnTime)
		if m.lineTrouble[w.line].overlaps(lately) || len(readings) == 0 {
			readings = m.readingsOf(bit.register, lately)
			if m.wasLastConfirmed(w, bit, lately) {
				return true
			}
		}
	}
	return slices.ContainsFunc(readings, func(r *reading) bool {
		return r.by == w.run && bit.isIn(r.words[0]) && !m.knowsBetter(w, c, bit, r)
	})
}

// wasLastConfirmed says that the last news of a bit is the acknowledgement of a write that gave it this value. That is as sure as a read.
func (m *model) wasLastConfirmed(w *write, bit setting, during span) bool {
	for _, earlier := range slices.Backward(m.writesOn(bit.register, span{from: during.from, to: w.sent - 1})) {
		// A pulse's OFF does not wait for a start to be read back.
		unconfirmed := earlier.maybe(func(c *cause) bool { return c.order == nil || !c.order.is("ok") || c.order.result.made > w.sent })
		if earlier.run == w.run && earlier.acknowledged() && (earlier.has(bit) || !unconfirmed) {
			// Nothing tells the gateway that the other bits of a write_address are read elsewhere too.
			readThere := func(r *reading) bool { return r.address != asideShownAt && r.exchange.sent > earlier.sent }
			return earlier.has(bit) && !slices.ContainsFunc(m.readingsOf(bit.register, span{from: earlier.sent, to: w.sent}), readThere)
		}
	}
	return false
}

// knowsBetter says that the gateway itself gave the bit its other value: after a reading, or as a stop that the device did not show yet.
func (m *model) knowsBetter(w *write, c *cause, bit setting, r *reading) bool {
	held := m.held(bit.register, span{from: r.exchange.sent - longestLag, to: w.sent - 1})
	for i := len(held) - 1; i > 0; i-- {
		if !bit.isIn(held[i-1].value) {
			continue
		}
		by := m.writeOf[held[i].by]
		if by == nil || by.run != w.run {
			return false
		}
		// A pulse's OFF does not wait for a start to be read back. That start is then not ok.
		cutShort := c.source == byPulse && by.maybe(func(start *cause) bool { return start.order == nil || !start.order.is("ok") })
		return by.sent > r.exchange.sent && by.acknowledged() && !cutShort || by.surely(by.asksForStopAt(bit.place))
	}
	return false
}

// stopsAt says of a cause that it stops a point on some bits, under whatever name it sets them.
func (w *write) stopsAt(at place) func(*cause) bool {
	return func(c *cause) bool {
		return (w.stopsIn(c.points[0].file, at) || c.isMain(byPulse)) && c.asked.touch(at)
	}
}

// asksForStopAt is stopsAt for a cause that asks for all the bits of such a point, and does not just carry some.
func (w *write) asksForStopAt(at place) func(*cause) bool {
	return func(c *cause) bool {
		stops := func(p *wired) bool { return p.isStop(w.word(at.register)) && p.mask&^c.asked.maskIn(at.register) == 0 }
		return (slices.ContainsFunc(c.points[0].file.on(at), stops) || c.isMain(byPulse)) && c.asked.touch(at)
	}
}

// stopsIn says that a configuration has a point on some bits, for which the write is a stop.
func (w *write) stopsIn(file *config, at place) bool {
	return slices.ContainsFunc(file.on(at), func(p *wired) bool { return p.isStop(w.word(at.register)) })
}

// keepsStep says that a before or an after of the same sequence has just set a bit so. No read can come in between.
func (m *model) keepsStep(w *write, c *cause, bit setting) bool {
	return slices.ContainsFunc(m.burst(w, -1), func(earlier *write) bool {
		return earlier.has(bit) && earlier.maybe(func(step *cause) bool {
			return step.step != nil && step.source == c.source && step.order == c.order && step.asked.touch(bit.place)
		})
	})
}

// repeatsStop says that a bit is that of a stop which the device has not shown yet, or of a recent one in a frame that cannot wait.
func (m *model) repeatsStop(w *write, c *cause, bit setting) bool {
	for _, earlier := range slices.Backward(m.writesOn(bit.register, span{from: w.sent - verifyTime - turnTime, to: w.sent - 1})) {
		// A reload may since have put a point on the bit, for which it is a stop.
		stopsNow := earlier.maybe(asksFor(bit.place)) && earlier.stopsIn(c.points[0].file, bit.place)
		if earlier.has(bit) && (stopsNow || earlier.maybe(earlier.stopsAt(bit.place))) {
			since := span{from: earlier.sent, to: w.sent}
			urgent := c.stop || c.source == byPulse || c.source == byRefresh
			recent := m.begun(w)-earlier.sent < verifyTime+frameTime
			return urgent && recent || !m.wasRead(bit.register, since, bit.isIn) || m.lineTrouble[w.line].overlaps(since)
		}
		if earlier.surely(asksFor(bit.place)) {
			break
		}
	}
	return false
}

// endsOverduePulse says that a bit is a part of an OFF that is overdue. A frame that sets the rest of that word cannot carry all of it.
func (m *model) endsOverduePulse(w *write, bit setting) bool {
	return slices.ContainsFunc(m.pulses, func(on *pulse) bool {
		p := on.point
		isOFF := p.place.contains(bit.place) && bit.isIn(p.setTo(0).bits)
		return isOFF && w.sent > on.to+p.pulse && m.isOwed(on, w)
	})
}
