package command

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// endWait is how long a stop, a reload or a pause waits for the OFF. After that the pulse's file sees to it.
const endWait = 2 * time.Second

// mostDoublings keeps the pause after a refused OFF to 2 s, as its output is on meanwhile.
const mostDoublings = 2

// pulse is in the record from before its ON until an OFF has been confirmed.
type pulse struct {
	file *pulseFile
	// member is nil while no bus can write to it.
	*member
	off drivers.Setting
	// on is the request that starts it, until that has been sent.
	on *request
	// startedAt is when the ON was sent, by the entry of that number. The OFF is due at offAt.
	startedAt, offAt time.Time
	startedBy        uint64
	// heldUp is set once the OFF has had a turn. From then on it keeps the wire free no longer.
	heldUp bool
	// seemsOver means that a command's OFF was ok, but not read back. While an ON awaits it, its own OFF goes as soon as it finds room.
	seemsOver, awaited bool
}

func (st *station) pulseAt(place drivers.Place) *pulse {
	if i := slices.IndexFunc(st.record.pulses, func(p *pulse) bool { return p.off.Place() == place }); i >= 0 {
		return st.record.pulses[i]
	}
	return nil
}

func (p *pulse) endedBy(s drivers.Setting) bool {
	return p.on == nil && s.Place().Covers(p.off.Place()) && !s.Disagrees(p.off)
}

// mayEndWithin also counts a step that clears a part of a word, as the rest may be 0.
func (p *pulse) mayEndWithin(s drivers.Setting) bool {
	clears := func(step drivers.Setting) bool { return step.Overlaps(p.off) && !step.Disagrees(p.off) }
	rules := s.Point.Rule()
	return p.endedBy(s) || slices.ContainsFunc(slices.Concat(rules.Before, rules.After), clears)
}

// isOFF reports whether a write since the ON was to switch the bit off.
func (p *pulse) isOFF(e *entry) bool {
	return e.number > p.startedBy && !e.inOtherWords && p.endedBy(e.setting)
}

// pulseEndedBy returns the pulse whose end is all that a request asks for, or nil.
func (st *station) pulseEndedBy(r *request) *pulse {
	i := slices.IndexFunc(st.record.pulses, func(p *pulse) bool { return p.endedBy(r.settings[0]) })
	if i < 0 || len(r.settings) > 1 {
		return nil
	}
	return st.record.pulses[i]
}

// findsRoom reports whether a request can delay no OFF. A stop that would delay the one of its own pulse has that sent now.
func (st *station) findsRoom(r *request, slave poller.Slave) bool {
	p := st.pulseEndedBy(r)
	s := r.settings[0]
	isAsGood := p != nil && (s.Point == p.off.Point || len(s.Point.Rule().Before) == 0)
	if isAsGood || slave.Fits(r.requests()...) {
		return true
	}
	if p != nil && r.stop && p.offAt.After(slave.Now) {
		p.offAt = slave.Now
		// No poll may come between: the stop could expire meanwhile.
		slave.Reserve(slave.Now)
		slave.WakeBy(slave.Now)
	}
	return false
}

// lastOFFOf returns when the pulses that a request has started are over.
func (st *station) lastOFFOf(r *request) time.Time {
	last := time.Now()
	for _, g := range r.ignitions {
		if p := st.pulseAt(g.place); p != nil {
			last = latest(last, p.offAt)
		}
	}
	return last
}

// settlePulses removes those whose ON was not sent or was refused, and those that a confirmed OFF has ended.
func (st *station) settlePulses(r *request, own []*entry) {
	lastOFF := st.lastOFFOf(r)
	st.record.pulses = slices.DeleteFunc(st.record.pulses, func(p *pulse) bool {
		i := slices.IndexFunc(own, func(e *entry) bool { return e.status == point.OK && p.isOFF(e) })
		ended := i >= 0
		// A command that also starts another pulse may have had no time for its read-back. The pulse's own OFF makes sure, after the other's.
		if ended && len(r.ignitions) > 0 && !own[i].isProven() {
			p.offAt = earliest(p.offAt, lastOFF.Add(stopWait))
			p.seemsOver = true
			ended = false
		}
		neverBegan := p.on == r
		if ended || neverBegan && !p.file.inherited {
			st.dispatcher.erasePulse(p.file)
		}
		return ended || neverBegan
	})
}

func (p *pulse) running() bool { return p.on == nil && p.member != nil && !p.paused }

func (p *pulse) lastTry() attempt {
	return p.station.record.attemptSince(aimOf(byPulse, p.off), p.startedAt)
}

// offFailed reports whether its time is over, and only the line has kept the OFF back.
func (p *pulse) offFailed() bool { return p.member != nil && p.lastTry().failures > 0 }

// reserveForPulses keeps the wire free for each OFF, and for the gap before it. With due, also for those that only wait for another's OFF.
func (p *port) reserveForPulses(turn poller.Turn, due bool) {
	for _, st := range p.turns {
		for _, pulse := range st.record.pulses {
			if !pulse.running() || pulse.poller != turn.Poller {
				continue
			}
			if pulse.offAt.After(turn.Now) || due && !pulse.heldUp {
				turn.ReserveFor(pulse.device, pulse.offAt.Add(-pulse.device.Line.Gap))
				turn.WakeBy(pulse.offAt)
			}
		}
	}
}

// pulseEnd is the rule of `pulse`: when its time is over, OFF is written until that is confirmed.
type pulseEnd struct {
	commander
	*pulse
}

func (pulseEnd) manner() manner                     { return manner{endsPulse: true} }
func (pulseEnd) canWait(*request, time.Time) bool   { return false }
func (pulseEnd) comparesFirst(drivers.Setting) bool { return false }

// nextPulseEnd returns the exchanges of an OFF that is due. It waits in no queue.
func (st *station) nextPulseEnd(turn poller.Turn) exchanges {
	for _, p := range st.record.pulses {
		due := !p.offAt.After(turn.Now)
		if p.running() && (due || p.awaited) {
			p.heldUp = p.heldUp || due
			if next := (pulseEnd{pulse: p}).next(turn); next != nil {
				return next
			}
		}
	}
	return nil
}

func (p pulseEnd) next(turn poller.Turn) exchanges {
	st := p.station
	slave, known := p.slave(turn)
	if !known || st.underWay(aimOf(byPulse, p.off)) {
		return nil
	}
	tried := p.lastTry()
	paced := tried
	paced.failures = min(tried.failures, mostDoublings+1)
	// The device's return, and a stop of the gateway, end the pause between two tries.
	renewedAt := p.cameAt
	if !p.offAt.After(turn.Now) {
		renewedAt = latest(renewedAt, p.offAt)
	}
	if waits, at := paced.waits(p.offline(), turn.Now); waits && !tried.endedAt.Before(renewedAt) {
		turn.WakeBy(at)
		return nil
	}
	r := p.try(p, aimOf(byPulse, p.off), p.off, tried)
	r.stop = true
	r.plan(slave)
	w := newWrite(r, slave)
	switch reads := r.reads(); {
	case tried.status != "", p.offAt.After(turn.Now):
		if r.mustWait(slave) || !slave.Fits(r.requests()...) {
			return nil
		}
	case len(reads) == 0:
	case r.mustWait(slave):
		if !w.takeReplies() {
			return nil
		}
	case slave.RestsLong(reads[0]):
		w.takeReplies()
	}
	return w.send
}

func (d *Dispatcher) allPulses() (all []*pulse) {
	for st := range d.stations() {
		all = append(all, st.record.pulses...)
	}
	return all
}

// endPulses has the pulses of some devices switched off now, and waits for that. They may start none until release is called, under the lock.
func (d *Dispatcher) endPulses(cause error, chosen func(*member) bool) (release func()) {
	b := &bar{cause: cause, chosen: chosen}
	remaining := func() []*pulse {
		return slices.DeleteFunc(d.allPulses(), func(p *pulse) bool { return p.member == nil || p.paused || !chosen(p.member) })
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.bars = append(d.bars, b)
	for _, p := range remaining() {
		if p.on == nil {
			p.offAt = time.Now()
		}
		p.station.wake()
	}
	for limit := time.Now().Add(endWait); len(remaining()) > 0 && time.Now().Before(limit); {
		d.mu.Unlock()
		time.Sleep(bus.ListenEvery)
		d.mu.Lock()
	}
	for _, p := range remaining() {
		d.options.Log.Error("a pulse could not be ended, and its output may still be on; it is switched off as soon as it can be written again",
			zap.String("device", p.file.Device), zap.String("point", p.file.Point))
	}
	return func() { d.bars = slices.DeleteFunc(d.bars, func(other *bar) bool { return other == b }) }
}

// AwaitPulses returns when no pulse is under way, or an OFF keeps failing. If ctx ends, it ends them early. It says whether all are over.
func (d *Dispatcher) AwaitPulses(ctx context.Context) (over bool) {
	const mostFailures = 4
	for {
		interrupted := ctx.Err() != nil
		if interrupted {
			d.endPulses(poller.ErrStopped, func(*member) bool { return true })
		}
		d.mu.Lock()
		pulses := d.allPulses()
		failing := slices.ContainsFunc(pulses, func(p *pulse) bool { return p.running() && p.lastTry().failures >= mostFailures })
		d.mu.Unlock()
		if len(pulses) == 0 || failing || interrupted {
			return len(pulses) == 0
		}
		time.Sleep(bus.ListenEvery)
	}
}
