package command

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/site"
)

// endWait is how long a stop, a reload or a pause waits for the OFF. After that the record sees to it.
const endWait = 2 * time.Second

// pulse lasts from before its ON until its OFF has been confirmed.
type pulse struct {
	record pulseRecord
	// queue is nil while no bus can write to it.
	queue *queue
	point *drivers.Point
	// on is the command that starts it, until that has been sent. It waits until the pulse is recorded.
	on                    *request
	recorded, mayBeOnDisk bool
	failure               error
	// offAt is when the OFF is due; before the ON, when the disk was asked.
	offAt time.Time
	off   retry
	// next is an OFF that waits for a late reply.
	next *request
}

// pulses has all that are under way. The dispatcher's lock guards it.
type pulses struct {
	dispatcher *Dispatcher
	list       []*pulse
	// bars say why some devices may start no pulse for the moment.
	bars        []*bar
	diskBacklog int
}

type bar struct {
	cause  error
	chosen func(*queue) bool
}

func startsPulse(s drivers.Setting) bool { return s.Point.Rule().Pulse > 0 && s.Value.Float() != 0 }

func (ps *pulses) find(q *queue, at *drivers.Point) *pulse {
	if i := slices.IndexFunc(ps.list, func(p *pulse) bool { return p.queue == q && p.point == at }); i >= 0 {
		return ps.list[i]
	}
	return nil
}

func (ps *pulses) barred(q *queue) error {
	if i := slices.IndexFunc(ps.bars, func(b *bar) bool { return b.chosen(q) }); i >= 0 {
		return ps.bars[i].cause
	}
	return nil
}

func (ps *pulses) barredFor(q *queue, r *request) error {
	if slices.ContainsFunc(r.settings, startsPulse) {
		return ps.barred(q)
	}
	return nil
}

func underWay(p *drivers.Point) error { return fmt.Errorf("a pulse of %s is under way", p.Info.Name) }

// rejectRepeats rejects each ON that has come during a pulse, so that it cannot wait for its end and give a second one.
func (ps *pulses) rejectRepeats(q *queue) {
	for _, p := range slices.Clone(ps.list) {
		for p.queue == q && p.on == nil {
			i := slices.IndexFunc(q.waiting, func(r *request) bool { return r.sets(p.point) })
			if i < 0 || slices.Contains(ps.endedBy(q, q.waiting[i]), p) {
				break
			}
			q.rejectAt(i, underWay(p.point))
		}
	}
}

// admit lets an ON go once its pulse is on the disk.
func (ps *pulses) admit(q *queue, r *request, now time.Time) (ready bool, err error) {
	ready = true
	for _, s := range r.settings {
		if !startsPulse(s) {
			continue
		}
		p := ps.find(q, s.Point)
		if p == nil {
			p = ps.add(q, s.Point, r)
		}
		switch {
		case p.on != r:
			return false, underWay(s.Point)
		case p.failure != nil:
			return false, fmt.Errorf("the pulse could not be recorded in the state folder, so a crash could leave it on: %w", p.failure)
		case !p.recorded && now.Sub(p.offAt) > diskWait:
			return false, errors.New("the disk is too slow to record the pulse, so a crash could leave it on")
		}
		ready = ready && p.recorded
	}
	err = ps.barredFor(q, r)
	return ready && err == nil, err
}

func (ps *pulses) add(q *queue, at *drivers.Point, on *request) *pulse {
	p := &pulse{record: newPulseRecord(q, at), queue: q, point: at, on: on, offAt: time.Now()}
	ps.list = append(ps.list, p)
	ps.save(p)
	on.then(func(point.Result) {
		if p.on == on {
			// The ON was not sent, or was refused.
			ps.remove(p)
		}
	})
	return p
}

func (ps *pulses) remove(p *pulse) {
	if i := slices.Index(ps.list, p); i >= 0 {
		ps.list = slices.Delete(ps.list, i, i+1)
		ps.erase(p)
	}
}

// start notes that a frame has gone out which may have switched a pulse on.
func (ps *pulses) start(on *request, s drivers.Setting, at time.Time) {
	for _, p := range ps.list {
		// A reload may have given the pulse another point while its ON was on the wire.
		if p.on == on && s.Point.Info.Name == p.record.Point {
			p.on = nil
			p.offAt = at.Add(s.Point.Rule().Pulse)
			if p.queue != nil && ps.barred(p.queue) != nil {
				p.offAt = at
			}
		}
	}
}

// endedBy returns a pulse that a request switches off.
func (ps *pulses) endedBy(q *queue, r *request) (ended []*pulse) {
	for _, s := range r.settings {
		if p := ps.find(q, s.Point); p != nil && p.on == nil && s.Value.Float() == 0 {
			ended = append(ended, p)
		}
	}
	return ended
}

// followOff ends a pulse when any OFF to it is confirmed.
func (ps *pulses) followOff(q *queue, r *request) {
	for _, p := range ps.endedBy(q, r) {
		r.then(func(result point.Result) {
			if result.Status == point.OK {
				ps.remove(p)
			}
		})
	}
}

// reserve keeps the wire free for each OFF, and for the gap before it. With due, also for those that only wait for another's OFF.
func (ps *pulses) reserve(turn poller.Turn, due bool) {
	for _, p := range ps.list {
		untried := p.next == nil && p.off == retry{}
		if p.runsOn(turn.Poller) && (p.offAt.After(turn.Now) || due && untried) {
			turn.ReserveFor(p.queue.device, p.offAt.Add(-p.queue.device.Line.Gap))
			turn.WakeBy(p.offAt)
		}
	}
}

func (p *pulse) runsOn(bus *poller.Poller) bool {
	return p.on == nil && p.queue != nil && p.queue.poller == bus && !p.queue.paused
}

// nextOff returns the exchanges of an OFF that is due. It is tried until it is confirmed.
func (ps *pulses) nextOff(turn poller.Turn) (exchanges func()) {
	for _, p := range ps.list {
		if !p.runsOn(turn.Poller) || p.off.attempt != nil || p.offAt.After(turn.Now) {
			continue
		}
		if at := p.off.nextTry(p.queue.offline()); at.After(turn.Now) {
			turn.WakeBy(at)
			continue
		}
		slave, known := p.queue.slave(turn)
		if !known {
			continue
		}
		if p.next == nil {
			p.next = ruleRequest(byPulse, p.record.Device, drivers.Setting{Point: p.point, Value: point.Int(0)})
			p.next.steps = planSteps(slave, p.next.settings, false)
		}
		r := p.next
		again := p.off.reported != ""
		if (again || len(r.reads()) > 0) && r.mustWait(slave) || again && !slave.Fits(r.requests()...) {
			continue
		}
		p.next = nil
		p.off.begin(r, ps.dispatcher.results.add, func(point.Status) {})
		return p.queue.start(r, slave)
	}
	return nil
}

func (ps *pulses) deviceState(q *queue, online bool) {
	for _, p := range ps.list {
		if p.queue == q && online {
			p.off.triedAt = time.Time{}
		}
	}
}

// end has the pulses of some devices switched off now, and waits for that. They may start none until release is called, under the lock.
func (ps *pulses) end(cause error, chosen func(*queue) bool) (release func()) {
	mu := &ps.dispatcher.mu
	b := &bar{cause: cause, chosen: chosen}
	isChosen := func(p *pulse) bool { return p.queue != nil && !p.queue.paused && chosen(p.queue) }
	mu.Lock()
	defer mu.Unlock()
	ps.bars = append(ps.bars, b)
	for _, p := range ps.list {
		if isChosen(p) && p.on == nil {
			p.offAt = time.Now()
			p.off.triedAt = time.Time{}
			p.queue.poller.NewCommand()
		}
	}
	for limit := time.Now().Add(endWait); slices.ContainsFunc(ps.list, isChosen) && time.Now().Before(limit); {
		mu.Unlock()
		time.Sleep(bus.ListenEvery)
		mu.Lock()
	}
	for _, p := range ps.list {
		if isChosen(p) {
			ps.dispatcher.options.Log.Error("a pulse could not be ended, and its output may still be on; it is switched off as soon as it can be written again",
				zap.String("device", p.record.Device), zap.String("point", p.record.Point))
		}
	}
	return func() { ps.bars = slices.DeleteFunc(ps.bars, func(other *bar) bool { return other == b }) }
}

// BeforeSwitch ends the pulses that a site could not end: it is read_only, or lacks their port. Call release after the Switch.
func (d *Dispatcher) BeforeSwitch(next *site.Site, pollers []*poller.Poller) (release func()) {
	lift := d.pulses.end(poller.ErrChanged, func(q *queue) bool { return next.Config.ReadOnly || !slices.Contains(pollers, q.poller) })
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		lift()
	}
}

// AwaitPulses returns when no pulse is under way, or an OFF has failed. If ctx ends, it ends them early. It says whether all are over.
func (d *Dispatcher) AwaitPulses(ctx context.Context) (over bool) {
	for {
		interrupted := ctx.Err() != nil
		if interrupted {
			d.pulses.end(poller.ErrStopped, func(*queue) bool { return true })
		}
		d.mu.Lock()
		over = len(d.pulses.list) == 0
		failing := slices.ContainsFunc(d.pulses.list, func(p *pulse) bool { return p.off.pause >= longestPause/2 })
		d.mu.Unlock()
		if over || failing || interrupted {
			return over
		}
		time.Sleep(bus.ListenEvery)
	}
}
