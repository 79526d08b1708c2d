package command

import (
	"errors"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

const (
	// readBackShare is how long a read-back may hold up a newer command for its own place.
	readBackShare = time.Second
	// What holds up a stop or another command is given up when that has waited so long.
	stopWait, otherWait = 200 * time.Millisecond, time.Second
)

var errHoldsUp = errors.New("it was still waiting for its inputs or the disk, and a later command must not wait for it")

// exchanges are made on the bus's goroutine, without the lock.
type exchanges func()

// Step makes the exchanges of one request.
func (d *Dispatcher) Step(turn poller.Turn) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	on := d.portOf(turn.Poller)
	if on == nil {
		return false
	}
	next := on.next(turn)
	if next == nil {
		return false
	}
	d.mu.Unlock()
	next()
	d.mu.Lock()
	// A poll goes before the next turn.
	on.reserveForPulses(turn, true)
	return true
}

// next chooses what goes on the wire: the end of a pulse, then a stop, then anything else. Requests, repeats and read-backs take turns.
func (p *port) next(turn poller.Turn) exchanges {
	firstKind := p.firstKind
	afterStop := p.afterStop
	p.firstKind = 0
	o := offer{port: p, turn: turn}
	for _, st := range p.turns {
		st.askRules(turn)
		if !st.idle() {
			st.tidy(turn)
			o.busy = append(o.busy, st)
		}
	}
	// A repeat that a stop has passed keeps its claim while a pulse leaves it no room.
	p.afterStop = afterStop && slices.ContainsFunc(o.busy, func(st *station) bool { return st.owesRepeat(p.stopAt) })
	if o.busy == nil {
		return nil
	}
	p.reserveForPulses(turn, false)
	if next := o.inTurn((*station).nextPulseEnd); next != nil {
		return next
	}
	kinds := []func() exchanges{o.request, o.repeat, o.readBack}
	order := []int{firstKind, (firstKind + 1) % len(kinds), (firstKind + 2) % len(kinds)}
	if afterStop {
		// The stop has had the requests' turn. Otherwise stops would shut out the kind that follows them.
		order = append(slices.DeleteFunc(order, func(kind int) bool { return kind == 0 }), 0)
	}
	for n, kind := range order {
		// A stop goes before every request, and before the other kinds unless it follows a stop.
		if kind == 0 || n == 0 && !afterStop {
			if next := o.inTurn((*station).nextStop); next != nil {
				p.afterStop = true
				p.stopAt = turn.Now
				p.firstKind = max(firstKind, 1)
				return next
			}
		}
		if next := kinds[kind](); next != nil {
			p.afterStop = false
			p.firstKind = (kind + 1) % len(kinds)
			return next
		}
	}
	return nil
}

// offer is one turn, with the stations that have work.
type offer struct {
	port *port
	turn poller.Turn
	busy []*station
}

// inTurn takes the first station that has something to send, which then goes last.
func (o offer) inTurn(pick func(*station, poller.Turn) exchanges) exchanges {
	for _, st := range o.busy {
		if next := pick(st, o.turn); next != nil {
			i := slices.Index(o.port.turns, st)
			o.port.turns = append(slices.Delete(o.port.turns, i, i+1), st)
			return next
		}
	}
	return nil
}

// request lets no repeat be passed twice: those that were due at the last request go before the next.
func (o offer) request() exchanges {
	if next := o.repeatAmong(func(p *repeat) bool { return p.due().Before(o.port.requestAt) }); next != nil {
		return next
	}
	next := o.inTurn(func(st *station, turn poller.Turn) exchanges {
		return st.nextRequest(turn, func() bool { return true })
	})
	if next != nil {
		o.port.requestAt = o.turn.Now
	}
	return next
}

func (o offer) repeat() exchanges { return o.repeatAmong(func(*repeat) bool { return true }) }

func (o offer) repeatAmong(chosen func(*repeat) bool) exchanges {
	var due oldest
	for _, st := range o.busy {
		for _, p := range slices.Clone(st.record.repeats) {
			if chosen(p) {
				due.offer(p.due(), p.next(o.turn))
			}
		}
	}
	return due.next
}

func (o offer) readBack() exchanges {
	var due oldest
	for _, st := range o.busy {
		for _, w := range st.begun {
			due.offer(w.readBackAt, w.nextReadBack(o.turn))
		}
	}
	return due.next
}

// tidy answers what cannot go on.
func (st *station) tidy(turn poller.Turn) {
	st.rejectStale(turn.Now)
	st.rejectSecondONs()
	for _, w := range slices.Clone(st.begun) {
		if w.poller != turn.Poller {
			continue
		}
		if _, known := w.slave(turn); !known || w.paused {
			w.giveUp(w.barred())
		}
	}
	st.endRepeats(turn.Now)
}

// urgent reports whether the request goes before those of other stations. A dead device, a failing rule or a flood must not shut those out.
func (r *request) urgent() bool {
	mayWork := r.earlier.failures == 0 && !r.offline()
	return r.stop && mayWork && slices.ContainsFunc(r.settings, r.station.isNews)
}

// isNews is false for a setting that the device has confirmed within the last second.
func (st *station) isNews(s drivers.Setting) bool {
	for e := range st.record.written.at(s.Place()) {
		confirmed := e.status == point.OK && time.Since(e.endedAt) < time.Second
		if confirmed && e.Covers(s.Place()) && !s.Disagrees(e.setting) {
			return st.record.overwritten(e.Bits, s.Place())
		}
	}
	return true
}

// hasUrgentStop also counts a stop that is not urgent, if an urgent one waits behind it.
func (st *station) hasUrgentStop() bool {
	return slices.ContainsFunc(st.waiting, (*request).urgent) && st.waiting[0].stop
}

func (st *station) nextStop(turn poller.Turn) exchanges {
	return st.nextRequest(turn, st.hasUrgentStop)
}

// oldest is, of the exchanges offered, those that have been due longest.
type oldest struct {
	dueAt time.Time
	next  exchanges
}

func (o *oldest) offer(dueAt time.Time, next exchanges) {
	if next != nil && (o.next == nil || dueAt.Before(o.dueAt)) {
		*o = oldest{dueAt: dueAt, next: next}
	}
}

// nextRequest starts the first in the queue, if it is wanted and may go. No other passes it.
func (st *station) nextRequest(turn poller.Turn, wanted func() bool) exchanges {
	for len(st.waiting) > 0 && wanted() {
		r := st.waiting[0]
		slave, known := r.slave(turn)
		if !known {
			return nil
		}
		ready, err := st.admit(r, turn.Now)
		if !ready && err == nil && st.headHoldsUp(turn.Now) {
			err = errHoldsUp
		}
		if err != nil {
			st.reject(r, err)
			continue
		}
		r.lacksRoom = false
		r.awaitsEarlier = false
		if !ready || !st.mayStart(r, slave) {
			// It may have to be rejected for its age.
			turn.WakeBy(turn.Now.Add(readBackPause / 2))
			return nil
		}
		st.dequeue(r)
		return newWrite(r, slave).send
	}
	return nil
}

func (st *station) headHoldsUp(now time.Time) bool {
	return slices.ContainsFunc(st.waiting[1:], func(later *request) bool {
		// A stop may have gone ahead of it only just now.
		waited := now.Sub(latest(later.received, st.waiting[0].received))
		return waited > otherWait || waited > stopWait && slices.ContainsFunc(later.settings, drivers.Setting.Stops)
	})
}

// mayStart reports whether the wire is ready for a request.
func (st *station) mayStart(r *request, slave poller.Slave) bool {
	r.plan(slave)
	r.awaitsEarlier = slave.Now.Before(r.notBefore) || st.waitsForReadBack(r, slave.Now)
	if r.awaitsEarlier || r.mustWait(slave) {
		return false
	}
	if !r.stop && slices.ContainsFunc(st.port.turns, (*station).stopIsNear) {
		return false
	}
	if len(r.ignitions) > 0 && st.port.owesRoom(r) {
		return false
	}
	r.lacksRoom = !st.findsRoom(r, slave)
	return !r.lacksRoom
}

// stopIsNear reports whether a stop waits only for a moment. No command may pass it then, as that could take longer.
func (st *station) stopIsNear() bool {
	return st.hasUrgentStop() && (st.waiting[0].lacksRoom || st.waiting[0].awaitsEarlier)
}

// owesRoom reports whether a stop, or something older than a pulse's ON, has found no room between the OFFs. Pulses that overlap would leave it none.
func (p *port) owesRoom(on *request) bool {
	goesFirst := func(r *request) bool {
		hasPriority := r.stop || !r.received.After(on.received)
		return r != on && r.lacksRoom && hasPriority
	}
	for _, st := range p.turns {
		if len(st.waiting) > 0 && goesFirst(st.waiting[0]) {
			return true
		}
		if slices.ContainsFunc(st.begun, func(w *write) bool { return goesFirst(w.request) }) {
			return true
		}
	}
	return false
}

// waitsForReadBack reports whether a request must give an earlier one time to show.
func (st *station) waitsForReadBack(r *request, now time.Time) bool {
	if len(st.begun) == 0 {
		return false
	}
	// Neither value of those bits can be carried: the old would undo the start, and the new would repeat it.
	if r.author.canWait(r, now) && slices.ContainsFunc(st.begun, r.carriesStartOf) {
		return true
	}
	heldUp := func(later *request) bool {
		urgent := slices.ContainsFunc(later.settings, drivers.Setting.Stops) || !later.touches(r)
		return urgent && now.Sub(later.received) >= stopWait
	}
	onItsPlace := func(w *write) bool { return r.touches(w.request) && now.Sub(w.sentAt) <= readBackShare+readBackPause }
	return slices.ContainsFunc(st.begun, onItsPlace) && !slices.ContainsFunc(st.waiting, heldUp)
}
