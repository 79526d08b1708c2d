package simulation

import (
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/host/boot"
)

const (
	day = 24 * time.Hour
	// oldestStep is the most that a clock is wrong once it has been set.
	oldestStep = time.Hour
	// clockLook is the most that the gateway takes to see a step.
	clockLook = second
)

// boot is what the system says of itself.
func (p *process) boot() boot.State {
	w := p.world
	w.mu.Lock()
	defer w.mu.Unlock()
	began := -time.Minute
	for _, step := range w.clock.steps {
		if step.unset {
			began = step.from
		}
	}
	return boot.State{
		ID:           fmt.Sprint(began),
		Uptime:       w.now() - began,
		Synchronised: w.timeService && !w.clock.stepAt(w.now()).unset,
		NotBefore:    w.clock.zero.Add(-2 * day),
	}
}

func (w *world) stepClock() {
	size := pick(w.dice, 0, 3*second, oldestStep)
	offset := w.dice.between(-size, size).Truncate(ms)
	// Without a time service, nothing tells a step back and a restart from a boot at an old time.
	if w.timeService && !w.clock.stepAt(w.now()).unset {
		w.clock.step(w.now(), offset)
	}
}

// bootAtOldTime starts a box without a clock battery. Its broker is often out of reach until after its clock is set.
func (w *world) bootAtOldTime() {
	d := w.dice
	if w.clock.stepAt(w.now()).unset {
		return
	}
	w.kill()
	behind := 3000 * day
	// That a clock is a day behind shows only by the times that the gateway has stored.
	if w.now() > recovery && d.oneIn(2) {
		behind = day
	}
	w.clock.step(w.now(), -behind)
	w.clock.steps[len(w.clock.steps)-1].unset = true
	unset := w.lasting(0, longestFault)
	if !d.oneIn(3) {
		w.broker.cut(w.lasting(0, longestFault).to)
	}
	long := d.oneIn(20)
	if long {
		unset.to += replayWait + longestFault
	}
	w.after(unset.to-unset.from, func() {
		w.notef("the clock is set")
		w.clock.step(w.now(), 0)
	})
	if long {
		w.sleep(unset.to - unset.from)
	}
}

// wallClock is the gateway's clock, which steps.
type wallClock struct {
	zero  time.Time
	steps []clockStep
}

type clockStep struct {
	span
	offset time.Duration
	// unset is the time from a boot without a clock battery, until the next step sets the clock.
	unset bool
	// seenBy is when a process has certainly seen the end of that, and stored it.
	seenBy instant
}

func (c *wallClock) step(now instant, offset time.Duration) {
	c.steps[len(c.steps)-1].to = now
	c.steps = append(c.steps, clockStep{span: span{from: now, to: forever}, offset: offset})
}

func (c *wallClock) stepAt(t instant) clockStep {
	i := len(c.steps) - 1
	for i > 0 && t < c.steps[i].from {
		i--
	}
	return c.steps[i]
}

func (c *wallClock) at(t instant) time.Time { return c.zero.Add(t + c.stepAt(t).offset) }

func (c *wallClock) stepsIn(during span) bool {
	return slices.ContainsFunc(c.steps[1:], func(s clockStep) bool { return during.has(s.from) })
}

func (c *wallClock) wasUnset(during span) bool {
	return slices.ContainsFunc(c.steps, func(s clockStep) bool { return s.unset && s.overlaps(during) })
}

// mostGained returns by how much the clock can make a part of a span look longer than it was.
func (c *wallClock) mostGained(during span) (most time.Duration) {
	lowest := c.stepAt(during.from).offset
	for _, s := range c.steps {
		if s.overlaps(during) {
			lowest = min(lowest, s.offset)
			most = max(most, s.offset-lowest)
		}
	}
	return most
}

// steppedBackOver says that the clock has gone from a time or a later one to an earlier one.
func (c *wallClock) steppedBackOver(stamp time.Time) bool {
	return slices.ContainsFunc(c.steps[1:], func(s clockStep) bool {
		return !c.at(s.from-1).Before(stamp) && c.at(s.from).Before(stamp)
	})
}

// instants returns each millisecond in which the clock showed a time stamp, or would have if it had been set.
func (c *wallClock) instants(stamp time.Time) (found spans) {
	for i, step := range c.steps {
		// Steps that come before the gateway has looked at the clock again are one step to it.
		for _, before := range c.steps[:i] {
			if before.unset && c.steps[i].from <= before.seenBy {
				step.from = min(step.from, before.from)
			}
		}
		t := stamp.Sub(c.zero) - step.offset
		if step.overlaps(span{from: t, to: t + ms}) {
			found = append(found, span{from: t, to: t + ms})
		}
	}
	return found
}

// noteLooks finds when the gateway has seen each setting of the clock. It cannot while it is down.
func (h *history) noteLooks() {
	blind := slices.Clone(h.diskBroken)
	for i, r := range h.runs[1:] {
		blind = append(blind, span{from: h.runs[i].stopped, to: r.from})
	}
	for i, step := range h.clock.steps {
		h.clock.steps[i].seenBy = blind.endOfLull(step.to, clockLook)
	}
}
