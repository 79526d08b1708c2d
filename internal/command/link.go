package command

import (
	"math"
	"time"

	"go.uber.org/zap"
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

// link says when the fail-safe is due for all outputs.
type link struct {
	clock failsafeClock
	after time.Duration
	timer *time.Timer
	// outageAt is when the clock last started from zero.
	outageAt time.Time
	// firedAt is when the clock ran out. It is zero again once commands are heard.
	firedAt time.Time
	// firstFiredAt is when it first did since outageAt.
	firstFiredAt time.Time
}

func (l *link) fired() bool { return !l.firedAt.IsZero() }

// isLocalSinceFired is false for the last command of a connection that was ending, however late it came.
func (l *link) isLocalSinceFired(e *entry) bool { return !e.byBroker && !e.received.Before(l.firedAt) }

func (d *Dispatcher) startLink() {
	d.link = link{after: math.MaxInt64, clock: failsafeClock{since: time.Now()}}
	d.link.timer = time.AfterFunc(math.MaxInt64, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.watchLink(time.Now())
	})
}

// SetHearing is told whenever commands can or can no longer be heard. At first they cannot.
func (d *Dispatcher) SetHearing(hearing bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.setHearing(hearing, time.Now())
}

// RestartClock starts the fail-safe clock again from zero: a command has come over a link that counts as down.
func (d *Dispatcher) RestartClock() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.link.clock.hearing {
		return
	}
	now := time.Now()
	d.setHearing(true, now)
	d.link.clock.before = 0
	d.setHearing(false, now)
}

func (d *Dispatcher) setHearing(hearing bool, now time.Time) {
	l := &d.link
	if hearing == l.clock.hearing {
		return
	}
	total := l.clock.total(now)
	if total == 0 {
		l.outageAt = now
	}
	l.clock = failsafeClock{hearing: hearing, since: now, before: total}
	if hearing && d.failsafeActive() {
		d.options.Log.Info("commands are heard again; outputs stay where the fail-safe left them")
	}
	if hearing && l.fired() {
		l.firedAt = time.Time{}
		for st := range d.stations() {
			st.wake()
		}
	}
	d.watchLink(now)
}

// watchLink fires the fail-safe, or sets the timer for that.
func (d *Dispatcher) watchLink(now time.Time) {
	l := &d.link
	if l.clock.hearing || l.fired() {
		return
	}
	if d.options.Tool || d.stopped {
		return
	}
	if left := l.after - l.clock.total(now); left > 0 {
		l.timer.Reset(left)
		return
	}
	l.firedAt = now
	if !l.firstFiredAt.After(l.outageAt) {
		l.firstFiredAt = now
	}
	if d.failsafeActive() {
		d.options.Log.Warn("commands cannot be heard: outputs go to their fail-safe values", zap.Duration("failsafe_after", l.after))
	}
	for st := range d.stations() {
		st.endRepeats(now)
		st.wake()
	}
}

// Hearing reports whether commands can be heard, and how far the fail-safe clock has run.
func (d *Dispatcher) Hearing() (hearing bool, clock time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.link.clock.hearing, d.link.clock.total(time.Now())
}

// FailsafeActive reports whether the clock has run out, and there is an output for it to move.
func (d *Dispatcher) FailsafeActive() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.failsafeActive()
}

func (d *Dispatcher) failsafeActive() bool {
	if !d.link.fired() || d.site.Config.ReadOnly {
		return false
	}
	for st := range d.stations() {
		if len(st.safeValues.rules) > 0 {
			return true
		}
	}
	return false
}
