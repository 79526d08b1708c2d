package values

import (
	"cmp"
	"reflect"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point/expr"
)

// checkpoint is what the points remembered when a configuration was replaced. It is kept until the reload is committed.
// A trial's way back restores the points that the trial lacked or changed. The others have gone on, and know better.
type checkpoint struct {
	// config comes into force again only by the way back.
	config   *config.Config
	latches  map[expr.Ref]latch
	windows  map[expr.Ref]window
	counters map[expr.Ref]counter
}

// checkpoint holds copies, so that it keeps no device in memory.
func (c *computer) checkpoint(now time.Time) checkpoint {
	kept := checkpoint{
		config:   c.config,
		latches:  map[expr.Ref]latch{},
		windows:  map[expr.Ref]window{},
		counters: c.totals.copies(),
	}
	for name, f := range c.formulas {
		if f.latch != (latch{}) {
			kept.latches[name] = f.latch
		}
		if f.window != nil {
			kept.windows[name] = f.window.interrupted(now)
		}
	}
	return kept
}

// goBack follows the binding of the site before a trial.
func (b *binder) goBack(kept checkpoint, now time.Time) {
	for name, f := range b.formulas {
		if !f.redefined {
			continue
		}
		f.latch = kept.latches[name]
		if w, had := kept.windows[name]; had {
			f.window = w.resumed(f.Formula.Window, b.earlier[name], b.wall(now))
		}
		// What the trial has computed must be no input.
		f.device.forget(f.Info.Index)
	}
	for _, d := range b.devices {
		b.restoreTotals(d, kept)
		if d.moved {
			d.settling = true
			for index := range d.config.Points {
				d.forget(index)
			}
		}
	}
}

func (b *binder) restoreTotals(d *Device, kept checkpoint) {
	for index, total := range d.counters {
		p := d.config.Points[index]
		if b.redefines(d, p) {
			b.totals.restore(total, kept.counters[d.ref(p)])
		}
	}
}

// redefines reports whether the site before lacked a point, or had another meaning for it. A computed one must be bound.
func (b *binder) redefines(d *Device, p *drivers.Point) bool {
	if p.Formula != nil {
		return b.formulas[d.ref(p)].redefined
	}
	earlier := b.earlierDevices[d.config.Info.Name]
	if earlier == nil || earlier == d {
		return earlier == nil || d.moved
	}
	was := b.pointsOf(earlier)[p.Info.Name]
	sameSlave := earlier.port == d.port && earlier.config.Slave == d.config.Slave
	return !sameSlave || was == nil || !sameMeaning(was, p)
}

// sameMeaning leaves the slave and the inputs aside.
func sameMeaning(was, now *drivers.Point) bool {
	sameAddress := was.Table == now.Table && was.Address == now.Address && was.Exponent == now.Exponent
	sameConversion := reflect.DeepEqual(was.Codec, now.Codec) && reflect.DeepEqual(was.Counter, now.Counter)
	return sameAddress && sameConversion && reflect.DeepEqual(was.Formula, now.Formula)
}

// interrupted returns a copy for which the time from now on is bad.
func (w window) interrupted(now time.Time) window {
	w.advance(now)
	w.held = reading{}
	return w
}

// resumed returns the window to go on with. What the trial's point of its name has published is not published again.
func (w window) resumed(settings *drivers.Window, trial *formula, wall time.Time) *window {
	if trial == nil || !trial.closedWindow {
		return &w
	}
	next := &w
	if !wall.Before(w.end) {
		next = newWindow(w.base)
		next.ofTotal = w.ofTotal
	}
	if settings.Aggregate == config.Rise && gathersAlike(trial.Formula.Window, settings) {
		next.base = cmp.Or(trial.window.base, w.base)
		next.last = reading{}
	}
	return next
}
