package command

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/poller"
)

// ignition is a setting that switches on a bit with `pulse`, under whatever name.
type ignition struct {
	output
	by drivers.Setting
	// during is the pulse that was under way when the request came. The request then only keeps the bit as it is.
	during *pulse
	// offReads are what its OFF must read. The ON makes them too, so that the OFF has a sure read to go by if its own must wait.
	offReads []*drivers.Read
}

func (g *ignition) planOFF(turn poller.Turn) {
	if slave, known := g.slave(turn); known && g.during == nil {
		g.offReads = slave.Plan([]drivers.Setting{g.point.Off()}).Fetch()
	}
}

// readForOFFs matters where the ON is a whole word, which needs no read of its own. An earlier read will do if this one fails.
func (w *write) readForOFFs() error {
	for _, g := range w.ignitions {
		for _, read := range g.offReads {
			_, err := w.fetch(read.Request)
			heard := false
			w.locked(func() { heard = w.station.lastRead.hasHeard(read.Request) })
			if err != nil && !heard {
				return notRead(err)
			}
		}
	}
	return nil
}

// bar keeps some devices from starting a pulse.
type bar struct {
	cause  error
	chosen func(*member) bool
}

func (st *station) ignitionsOf(settings []drivers.Setting) (ignitions []ignition) {
	for _, s := range settings {
		place := s.Place()
		for _, o := range st.pulsed {
			if !o.place.Overlaps(place) || !s.Disagrees(o.point.Off()) {
				continue
			}
			// One bit may have pulses of several lengths. The one that was named counts, or else the first.
			i := slices.IndexFunc(ignitions, func(other ignition) bool { return other.place == o.place })
			if i < 0 {
				ignitions = append(ignitions, ignition{output: o, by: s})
			} else if o.point == s.Point {
				ignitions[i].output = o
			}
		}
	}
	return ignitions
}

func stillPulsing(p *drivers.Point) error {
	return fmt.Errorf("a pulse of %s is under way", p.Info.Name)
}

// rejectSecondONs keeps an ON that has come during a pulse from waiting for its end, and giving a second one.
// A wider write may be meant for other bits, so it may go while the pulse lasts.
func (st *station) rejectSecondONs() {
	for _, p := range slices.Clone(st.record.pulses) {
		if p.on != nil || p.seemsOver {
			continue
		}
		for _, r := range slices.Clone(st.waiting) {
			if slices.ContainsFunc(r.settings, p.endedBy) {
				break
			}
			i := slices.IndexFunc(r.ignitions, func(g ignition) bool { return g.place == p.off.Place() })
			switch {
			case i < 0:
			case len(r.settings) == 1 && r.settings[0].Place() == p.off.Place():
				st.reject(r, stillPulsing(r.ignitions[i].point))
			default:
				r.ignitions[i].during = cmp.Or(r.ignitions[i].during, p)
			}
		}
	}
}

// preparePulses lets an ON go once its pulse is on the disk.
func (st *station) preparePulses(r *request) (ready bool, err error) {
	if st.awaitsSureOFF(r) {
		return false, nil
	}
	for _, g := range r.ignitions {
		if g.during == nil && st.pulseAt(g.place) == nil {
			p := &pulse{file: st.dispatcher.savePulse(g.output), member: g.member, off: g.point.Off(), on: r}
			st.record.pulses = append(st.record.pulses, p)
		}
	}
	if err := st.checkIgnitions(r); err != nil {
		return false, err
	}
	ready = true
	for _, p := range st.record.pulses {
		if p.on == r {
			saved, err := p.file.saved()
			if err != nil {
				return false, err
			}
			ready = ready && saved
		}
	}
	return ready, nil
}

// awaitsSureOFF reports whether an ON must wait for the OFF that makes sure of the pulse before, and has that sent early.
func (st *station) awaitsSureOFF(r *request) (waits bool) {
	for _, g := range r.ignitions {
		p := st.pulseAt(g.place)
		if p == nil || !p.seemsOver || g.during != nil {
			continue
		}
		waits = true
		if !p.awaited {
			p.awaited = true
			st.wake()
		}
	}
	return waits
}

// checkIgnitions says why a request may not switch its pulses' bits on, or nil.
func (st *station) checkIgnitions(r *request) error {
	for _, g := range r.ignitions {
		p := st.pulseAt(g.place)
		if g.during != nil && (p != g.during || st.record.offSent(p) || p.offFailed()) {
			return fmt.Errorf("it would have switched %s on again, whose pulse has just ended", g.point.Info.Name)
		}
		// Its own `before` or `after` would end the pulse, and it would then press a second time.
		if g.during != nil && slices.ContainsFunc(r.settings, p.mayEndWithin) {
			return stillPulsing(g.point)
		}
		if g.during == nil && (p == nil || p.on != r) {
			return stillPulsing(g.point)
		}
		if err := st.dispatcher.barredFromPulses(r.member); err != nil {
			return err
		}
	}
	return nil
}

// offSent reports whether an OFF may have reached the device since the pulse began.
func (rec *record) offSent(p *pulse) bool {
	return rec.written.has(p.off.Place(), p.isOFF)
}

func (d *Dispatcher) barredFromPulses(m *member) error {
	if i := slices.IndexFunc(d.bars, func(b *bar) bool { return b.chosen(m) }); i >= 0 {
		return d.bars[i].cause
	}
	return nil
}

// startPulses notes that the frame of an entry may have switched pulses on. Lead is how long their OFF needs before its own frame.
func (st *station) startPulses(r *request, e *entry, lead time.Duration) {
	for _, g := range r.ignitions {
		p := st.pulseAt(g.place)
		if g.by.Point != e.setting.Point || p == nil || p.on != r {
			continue
		}
		p.on = nil
		p.startedAt = e.sentAt
		p.startedBy = e.number
		p.offAt = e.sentAt.Add(g.point.Rule().Pulse - lead)
		if st.dispatcher.barredFromPulses(r.member) != nil {
			p.offAt = e.sentAt
		}
	}
}
