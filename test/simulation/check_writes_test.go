package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// No output moved unasked: each frame that writes has a cause, and changes only the bits that its cause asks for.
//
// The wire does not say who wrote. So a write keeps every cause that it may have had.
// One of them is enough to permit it. Only what they all agree on is held against a later write.

// write is a frame that writes.
type write struct {
	*exchange
	causes []*cause
}

// cause is an intent that a write may serve.
type cause struct {
	*intent
	// asked is the part of the intent that the write has.
	asked settings
	// step is nil unless the write is a before or an after.
	step *stepOf
	// A repeat may go back to a safe value, or to a command that needs no broker.
	ofSafeValue, ofLocalCommand bool
}

func (c *cause) String() string {
	text := string(c.source)
	if c.order != nil {
		text += fmt.Sprintf(" %.12s", c.order.id)
	} else {
		text += " of " + c.points[0].String()
	}
	if c.step != nil {
		return fmt.Sprintf("%s of %s", c.step.phase, text)
	}
	return text
}

func (c *cause) isMain(s source) bool { return c.source == s && c.step == nil }

func (w *write) String() string { return fmt.Sprintf("%v = %#x", w.register, w.values) }

// word returns what the write has for a register that it covers.
func (w *write) word(r register) uint16 { return w.values[r.address-w.address] }

func (w *write) has(s setting) bool { return w.covers(s.register) && s.isIn(w.word(s.register)) }

// against returns the bits of a setting for which the write has other values.
func (w *write) against(s setting) place {
	return place{register: s.register, mask: (w.word(s.register) ^ s.bits) & s.mask}
}

func (w *write) maybe(is func(*cause) bool) bool { return slices.ContainsFunc(w.causes, is) }

func (w *write) surely(is func(*cause) bool) bool {
	return len(w.causes) > 0 && !w.maybe(func(c *cause) bool { return !is(c) })
}

func asksFor(at place) func(*cause) bool {
	return func(c *cause) bool { return c.asked.touch(at) }
}

// writesOn returns the writes that covered a register in a span.
func (m *model) writesOn(r register, during span) []*write {
	all := m.writesTo[r]
	byTime := func(w *write, t instant) int { return cmp.Compare(w.sent, t) }
	first, _ := slices.BinarySearchFunc(all, during.from, byTime)
	end, _ := slices.BinarySearchFunc(all, during.to+1, byTime)
	return all[first:max(first, end)]
}

// earlier returns the writes of the same process that covered a register before a write.
func (m *model) earlier(w *write, r register) []*write {
	return m.writesOn(r, span{from: w.run.from, to: w.sent - 1})
}

func (m *model) checkWrites() {
	for _, x := range m.exchanges {
		if !x.write {
			continue
		}
		w := &write{exchange: x}
		m.writes = append(m.writes, w)
		m.writeOf[x] = w
		for i := range x.count {
			m.writesTo[x.plus(i)] = append(m.writesTo[x.plus(i)], w)
		}
	}
	for _, w := range m.writes {
		m.explain(w)
	}
}

func (m *model) explain(w *write) {
	var objections []string
	sift := func(causes []*cause, object func(*write, *cause) string) (left []*cause) {
		for _, c := range causes {
			if why := object(w, c); why != "" {
				objections = append(objections, fmt.Sprintf("not the %v, as %s", c, why))
			} else {
				left = append(left, c)
			}
		}
		return left
	}
	wanted := sift(m.candidates(w), m.objectToCause)
	w.causes = sift(wanted, func(w *write, c *cause) string {
		return cmp.Or(m.objectToCarried(w, c, wanted), m.objectToSequence(w, c), m.objectToInterlocks(w, c))
	})
	if len(w.causes) == 0 {
		m.violatef(w.sent, "unasked write: %v: %s", w, cmp.Or(strings.Join(objections, "; "), "nothing asks for those bits"))
		return
	}
	m.notes = append(m.notes, note{at: w.sent, text: fmt.Sprintf("  why on line %d: %v", w.line, w.causes)})
	m.count(w)
	m.spend(w)
	m.notePulses(w)
}

func (m *model) count(w *write) {
	first := w.causes[0]
	switch {
	case w.surely(func(c *cause) bool { return c.step != nil }):
		m.tally["writes by before and after"]++
	case w.surely(func(c *cause) bool { return c.isMain(first.source) }):
		m.tally["writes by "+string(first.source)]++
	default:
		m.tally["writes with causes of more than one kind"]++
	}
}

// candidates returns whatever asks for bits that a write has, be it due or not.
func (m *model) candidates(w *write) (found []*cause) {
	for _, in := range m.intents(w) {
		for _, asked := range in.partsIn(w) {
			found = append(found, &cause{intent: in, asked: asked})
		}
		if in.source != byRefresh {
			found = append(found, stepsIn(w, in)...)
		}
	}
	return found
}

// partsIn returns the ways in which a write may hold values of an intent.
// Their rules may part the values of a command that share a frame. One that the frame has is then only carried.
func (in *intent) partsIn(w *write) (parts []settings) {
	mayPart := in.source == byCommand && slices.ContainsFunc(in.points, func(p *wired) bool {
		return p.hasSteps() || p.allow != noInterlock || p.ifChanged
	})
	var all settings
	for _, s := range in.settings {
		if !w.has(s) {
			continue
		}
		all = append(all, s)
		for _, part := range parts {
			parts = append(parts, append(slices.Clone(part), s))
		}
		parts = append(parts, settings{s})
	}
	if len(all) > 0 && !mayPart {
		return []settings{all}
	}
	return parts
}

func (m *model) intents(w *write) (all []*intent) {
	for _, o := range m.orders {
		if o.run == w.run && o.window.has(w.sent) {
			all = append(all, o.meanings...)
		}
	}
	rule := func(by source, p *wired, s setting) {
		all = append(all, &intent{source: by, settings: settings{s}, points: []*wired{p}, stop: p.isStop(s.bits)})
	}
	for _, period := range w.run.at(w.sent) {
		for _, p := range period.points {
			if period.readOnly || p.place.station != w.station {
				continue
			}
			if p.safe.set {
				rule(byFailsafe, p, p.safeSetting())
			}
			if p.onConnect.set {
				rule(byOnConnect, p, p.connectSetting())
			}
			if p.refresh > 0 && w.covers(p.register()) {
				rule(byRefresh, p, p.place.in(w.word(p.register())))
			}
		}
	}
	return append(all, m.pulseEnds(w)...)
}

// objectToCause says why something that asks for a write's bits may not do so now.
func (m *model) objectToCause(w *write, c *cause) string {
	if c.step != nil && c.step.phase == after {
		return m.objectToAfter(w, c)
	}
	switch c.source {
	case byFailsafe:
		return m.objectToFailsafe(w, c)
	case byOnConnect:
		return m.objectToOnConnect(w, c)
	case byRefresh:
		return m.objectToRepeat(w, c)
	case byPulse:
		return m.objectToPulseEnd(w, c)
	default:
		return m.objectToOrder(w, c)
	}
}
