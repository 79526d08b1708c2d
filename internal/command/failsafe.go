package command

import (
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// resetAfter is the unbroken time of hearing commands that zeroes the fail-safe clock.
const resetAfter = 10 * time.Second

// failsafeClock adds up the time in which commands cannot be heard. It only pauses
// while they can, so that a link which keeps dropping cannot keep outputs from going safe.
type failsafeClock struct {
	hearing bool
	// since is when hearing last changed, and before what had been added up by then.
	since  time.Time
	before time.Duration
}

func (c *failsafeClock) total(now time.Time) time.Duration {
	switch {
	case !c.hearing:
		return c.before + now.Sub(c.since)
	case now.Sub(c.since) >= resetAfter:
		return 0
	default:
		return c.before
	}
}

// linkWatch says when the fail-safe is due for all outputs.
type linkWatch struct {
	clock failsafeClock
	after time.Duration
	// outageAt is when the clock last started from zero.
	outageAt time.Time
	// fired is true from when the clock runs out until commands are heard again.
	fired bool
}

// SetHearing is told whenever commands can or can no longer be heard. At first they cannot.
func (d *Dispatcher) SetHearing(hearing bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f := d.rules
	now := time.Now()
	if hearing == f.link.clock.hearing {
		return
	}
	total := f.link.clock.total(now)
	if total == 0 {
		f.link.outageAt = now
	}
	f.link.clock = failsafeClock{hearing: hearing, since: now, before: total}
	if hearing && f.active() {
		f.log.Info("commands are heard again; outputs stay where the fail-safe left them")
	}
	if hearing {
		f.link.fired = false
		for _, o := range f.outputs {
			o.linkDown = false
		}
	}
	f.timer.Reset(0)
}

// FailsafeActive reports whether the clock has run out, and there is an output for it to move.
func (d *Dispatcher) FailsafeActive() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.rules.active()
}

func (f *rules) active() bool {
	return f.link.fired && slices.ContainsFunc(f.outputs, func(o *output) bool { return o.point.Failsafe.Set })
}

// watchLink fires the fail-safe, or says how long that will not be needed.
func (f *rules) watchLink(now time.Time) time.Duration {
	if f.link.clock.hearing || f.link.fired {
		return idle
	}
	if left := f.link.after - f.link.clock.total(now); left > 0 {
		return min(left, idle)
	}
	f.link.fired = true
	if f.active() {
		f.log.Warn("commands cannot be heard: outputs go to their fail-safe values", zap.Duration("failsafe_after", f.link.after))
	}
	for _, o := range f.outputs {
		// A new outage writes every value again: an output may have been moved by hand meanwhile.
		o.safe = o.safe && !o.safeAt.Before(f.link.outageAt)
		o.fallDue(&o.linkDown)
	}
	return idle
}

func (o *output) fallDue(cause *bool) {
	if !o.failsafeDue() && o.failsafe.attempt == nil {
		o.failsafe = retry{}
	}
	*cause = true
}

func (o *output) failsafeDue() bool { return o.linkDown || o.timedOut }

// stepFailsafe writes a safe value that is due, and says when to look again.
func (f *rules) stepFailsafe(o *output, now time.Time) time.Duration {
	p := o.point
	sleep := idle
	if !p.Failsafe.Set {
		if f.link.fired {
			// The device's own watchdog is to act.
			f.endRefresh(o, errors.New("commands cannot be heard, and the point has no failsafe"))
		}
		return idle
	}
	switch left := p.CommandTimeout - now.Sub(o.commandedAt); {
	case p.CommandTimeout == 0 || o.timedOut:
	case left > 0:
		sleep = left
	default:
		f.log.Warn("no command in time: going to the fail-safe value", zap.String("device", o.device.Info.Name), zap.String("point", p.Info.Name))
		o.fallDue(&o.timedOut)
	}
	if _, paused := o.queue.state(); paused || !o.failsafeDue() || o.safe {
		return sleep
	}
	// Once it is confirmed, the safe value is what is repeated.
	o.refresh = nil
	if o.failsafe.attempt != nil {
		return sleep
	}
	if !now.Before(o.failsafe.nextTry(o.queue.offline())) {
		f.writeSafeValue(o)
	}
	return min(sleep, firstPause)
}

func (f *rules) writeSafeValue(o *output) {
	s := drivers.Setting{Point: o.point, Value: o.point.SafeValue}
	r := ruleRequest(byFailsafe, o.device.Info.Name, s)
	r.Values[0].Value = o.point.Failsafe.Value
	o.failsafe.begin(r, f.record, func(outcome point.Status) {
		// A trigger goes once, and so does a pulse.
		if outcome == point.OK || outcome != point.Rejected && (s.Point.Info.Kind == point.Trigger || startsPulse(s)) {
			o.safe = true
			o.safeAt = time.Now()
			o.failsafe = retry{}
		}
		f.followRefresh(o, s, outcome)
		f.timer.Reset(0)
	})
	o.queue.add(r)
}

// noLongerDue reports whether the outage has ended, or a command has come, while a safe value waited for a slow or dead device.
// A trigger that a command has followed counts as pressed, so it still goes.
func (f *rules) noLongerDue(r *request) bool {
	o := f.byPoint[r.settings[0].Point]
	return o != nil && !o.failsafeDue() && (o.failsafe.attempt == r || o.point.Info.Kind != point.Trigger)
}
