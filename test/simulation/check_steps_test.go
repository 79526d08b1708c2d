package simulation

import (
	"cmp"
	"fmt"
	"slices"
)

// before and after.

type phase string

const (
	before phase = "before"
	after  phase = "after"
)

// stepKey tells the steps of one intent apart.
type stepKey struct {
	phase phase
	owned place
	index int
}

// stepOf is one entry in the before or after of a point.
type stepOf struct {
	stepKey
	owner, target *wired
}

// stepsIn returns the steps of an intent that a write may be.
func stepsIn(w *write, in *intent) (found []*cause) {
	add := func(owner *wired, when phase, steps []step) {
		for i, s := range steps {
			target := owner.sibling(s.point)
			if asked := target.setTo(s.count); w.has(asked) {
				step := &stepOf{stepKey: stepKey{phase: when, owned: owner.place, index: i}, owner: owner, target: target}
				found = append(found, &cause{intent: in, asked: settings{asked}, step: step})
			}
		}
	}
	for _, p := range in.points {
		add(p, before, p.before)
		add(p, after, p.after)
	}
	return found
}

// burst returns the writes that come next to one, with nothing in between on its line. The direction is 1 or -1.
func (m *model) burst(w *write, direction int) (found []*write) {
	for i := w.index + direction; i >= 0 && i < len(m.exchanges); i += direction {
		switch next := m.exchanges[i]; {
		case next.line != w.line:
		case next.write && next.station == w.station && next.run == w.run:
			found = append(found, m.writeOf[next])
		default:
			return found
		}
	}
	return found
}

// seemsAcknowledged says that a write's acknowledgement had come by an instant, or one that cannot be told from it.
func (m *model) seemsAcknowledged(w *write, by instant) bool {
	first, _ := slices.BinarySearchFunc(m.arrivals, w.sent, func(a arrival, t instant) int { return cmp.Compare(a.at, t) })
	for _, a := range m.arrivals[first:] {
		if a.at > by {
			break
		}
		if a.exception == 0 && a.isAcknowledgedAs(w.exchange) {
			return true
		}
	}
	return false
}

// objectToAfter wants the write that an after follows.
func (m *model) objectToAfter(w *write, c *cause) string {
	isOwner := func(main *cause) bool {
		return main.isMain(c.source) && main.order == c.order && main.asked.touch(c.step.owned)
	}
	follows := slices.ContainsFunc(m.burst(w, -1), func(earlier *write) bool {
		return earlier.maybe(isOwner) && m.seemsAcknowledged(earlier, w.sent)
	})
	switch {
	case !follows:
		return "it follows no acknowledged write of its point"
	case c.order != nil && m.spent[c.ticket()]:
		return "it has been written already"
	case c.source == byFailsafe:
		return m.objectToSecondPress(w, c)
	default:
		return ""
	}
}

// objectToSequence wants each before acknowledged ahead of a write, and each after behind it unless something went wrong.
func (m *model) objectToSequence(w *write, c *cause) string {
	if c.step != nil || c.source == byRefresh {
		return ""
	}
	for _, p := range c.points {
		if !p.hasSteps() || !c.asked.touch(p.place) || m.maySkipSteps(w, c, p) {
			continue
		}
		m.tally["writes guarded by before and after"]++
		for _, s := range p.settingsOf(p.before) {
			done := slices.ContainsFunc(m.burst(w, -1), func(x *write) bool {
				return x.has(s) && m.seemsAcknowledged(x, w.sent)
			})
			if !done {
				return fmt.Sprintf("it lacks a before of %v", p)
			}
		}
		for _, s := range p.after {
			target := p.sibling(s.point)
			done := slices.ContainsFunc(m.burst(w, 1), func(x *write) bool { return x.has(target.setTo(s.count)) })
			if !done && !m.maySkipAfter(w, c, target) {
				return fmt.Sprintf("it lacks an after of %v", p)
			}
		}
	}
	return ""
}

func (m *model) maySkipSteps(w *write, c *cause, p *wired) bool {
	switch c.source {
	case byMaster:
		// A word with several names is written under some of them.
		return len(p.file.on(p.place)) > 1 || p.ifChanged
	case byPulse:
		// The point of a pulse may be gone.
		return slices.ContainsFunc(w.run.at(w.sent), func(now *period) bool { return now.config != p.file })
	default:
		return p.ifChanged && len(c.points) > 1
	}
}

func (m *model) maySkipAfter(w *write, c *cause, target *wired) bool {
	turn := span{from: w.sent - lateLimit, to: w.sent + lateLimit}
	cut := w.run.killed && turn.has(w.run.to) || m.lineTrouble[w.line].overlaps(turn)
	refused := w.flawed || slices.ContainsFunc(m.burst(w, 1), func(x *write) bool { return x.flawed })
	pressedOnce := c.source == byFailsafe && target.kind == trigger
	return cut || refused || pressedOnce || m.followsLostTwin(w)
}

// followsLostTwin says that the acknowledgement of a write may be that of an equal one, which has lately got none in time.
func (m *model) followsLostTwin(w *write) bool {
	lately := span{from: w.sent - settleTime - 2*lateLimit, to: w.sent - 1}
	return slices.ContainsFunc(m.writesOn(w.register, lately), func(twin *write) bool {
		return twin.flawed && twin.exception == 0 && twin.isAcknowledgedAs(w.exchange)
	})
}
