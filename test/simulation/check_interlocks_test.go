package simulation

import (
	"fmt"
	"slices"
)

// No write passes the interlock of any point on its bits.

// inputAge is how old the input of an interlock may be when its command gets its turn.
const inputAge = 2 * second

// isJudged is false for safe values, repeats and the end of a pulse, and for the bits of a stop.
func (c *cause) isJudged(at place) bool {
	if c.order == nil && c.source != byOnConnect || c.stop {
		return false
	}
	return slices.ContainsFunc(c.asked, func(s setting) bool {
		stops := slices.ContainsFunc(c.points, func(p *wired) bool {
			// Another master's word may hold the safe value of just those bits.
			hasOwnBits := p.place == s.place || c.source == byMaster && p.place == at && p.safe.set
			return hasOwnBits && p.isStop(s.bits)
		})
		return s.overlaps(at) && !stops
	})
}

// isFor says that an intent names just one point.
func (in *intent) isFor(p *wired) bool {
	return in.source != byMaster && len(in.points) == 1 && in.points[0].point == p.point
}

func (m *model) objectToInterlocks(w *write, c *cause) (why string) {
	for _, now := range w.run.at(w.sent) {
		i := slices.IndexFunc(now.points, func(p *wired) bool { return m.forbids(p, w, c) })
		if i < 0 {
			return ""
		}
		why = fmt.Sprintf("it passes the interlock of %v", now.points[i])
	}
	return why
}

func (m *model) forbids(p *wired, w *write, c *cause) bool {
	if p.allow == noInterlock || !c.isJudged(p.place) {
		return false
	}
	word := w.word(p.register())
	if p.kind == trigger && !w.has(p.setTo(1)) {
		return false
	}
	unchanged := p.kind != trigger && m.wasRead(p.register(), m.turnBefore(w.line, w.sent), p.place.in(word).isIn)
	if p.isStop(word) || unchanged && !c.isFor(p) {
		return false
	}
	m.tally["writes guarded by allow"]++
	switch p.allow {
	case needsLevel:
		return !m.levelAllows(w, p.sibling(0))
	case largeNeedsLevel:
		return p.countIn(word) >= largeCount && !m.levelAllows(w, p.sibling(0))
	default:
		return !m.mayBeOff(w, c, p)
	}
}

func (m *model) inputsFor(w *write) span {
	return span{from: m.turnBefore(w.line, w.sent).from - inputAge, to: w.sent}
}

// levelAllows goes back from the write to the newest reading that the gateway is known to have taken.
func (m *model) levelAllows(w *write, level *wired) bool {
	for _, r := range slices.Backward(m.readingsOf(level.register(), m.inputsFor(w))) {
		if r.words[0] > levelThreshold {
			return true
		}
		if r.sent && r.published <= m.begun(w) {
			break
		}
	}
	return false
}

// begun returns when the sequence of a write may have begun, from which on it is finished.
func (m *model) begun(w *write) instant {
	if ahead := m.burst(w, -1); len(ahead) > 0 {
		return ahead[len(ahead)-1].sent
	}
	return w.sent
}

// mayBeOff says that the bit which an interlock names is off once a write is done, or that the gateway had cause to think so.
func (m *model) mayBeOff(w *write, c *cause, guarded *wired) bool {
	other := guarded.sibling(guarded.other)
	r := other.register()
	isOff := func(word uint16) bool { return other.countIn(word) == 0 }
	// The command's other bits count at their new values. The guarded point's own do not.
	if c.asked.touch(other.place) && !other.place.overlaps(guarded.place) {
		return isOff(w.word(r))
	}
	held := m.holds(r, w.sent-1)
	if r == guarded.register() && isOff(w.word(r)&^guarded.mask|held&guarded.mask) {
		return true
	}
	if isOff(held) || w.covers(r) && isOff(w.word(r)) {
		return true
	}
	// The device may have switched it on by itself since a read, or may have ignored an OFF.
	known := m.inputsFor(w)
	for _, earlier := range slices.Backward(m.earlier(w, r)) {
		if earlier.sent < known.from {
			break
		}
		if isOff(earlier.word(r)) && earlier.acknowledged() && earlier.maybe(asksFor(other.place)) {
			return true
		}
		if earlier.served && !isOff(earlier.word(r)) && earlier.surely(asksFor(other.place)) {
			known.from = earlier.sent
			if earlier.surely(isReadBack) {
				known.from += longestLag
			}
			break
		}
	}
	return m.wasRead(r, known, isOff)
}

// isReadBack says that the gateway waits for the device to show a write.
func isReadBack(c *cause) bool {
	return c.isMain(byCommand) && !slices.ContainsFunc(c.points, func(p *wired) bool { return !p.verified() })
}
