package values

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// digest stands for an expression, which may be too long to be stored.
func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:8])
}

func isHeldAlarm(p *drivers.Point) bool {
	hasMemory := p.Formula != nil && (p.Formula.Clear != nil || p.Formula.Delay > 0)
	return p.Info.Alarm && hasMemory
}

// restoreAlarm sets a point's bit if it was an alarm that the last run held. So a restart does not tell consumers that it has cleared.
func (c *computer) restoreAlarm(f *formula) {
	if !isHeldAlarm(f.Point) {
		return
	}
	held, displaced := heldAside.Get(c.table.Facts, keyOf(f.name()))
	if !displaced {
		held, _ = heldFacts.Get(c.table.Facts, keyOf(f.name()))
	}
	f.latch.set = held == digest(f.Formula.Expr.Text)
}

// heldAs returns what is stored of an alarm, which is nothing while it is 0.
func (f *formula) heldAs() string {
	if !f.latch.set {
		return ""
	}
	return digest(f.Formula.Expr.Text)
}

// storeAlarms stores the held alarms of a new site, and forgets the others.
func (c *computer) storeAlarms() {
	held := map[string]bool{}
	for name, f := range c.formulas {
		if isHeldAlarm(f.Point) && f.latch.set {
			held[keyOf(name)] = true
			c.storeAlarm(f)
		}
	}
	heldFacts.Keep(c.table.Facts, func(key string) bool { return held[key] })
}

// storeAlarm is told of an alarm whose bit has changed.
func (c *computer) storeAlarm(f *formula) {
	if f.latch.set {
		_ = heldFacts.Put(c.table.Facts, keyOf(f.name()), f.heldAs())
	} else {
		heldFacts.Delete(c.table.Facts, keyOf(f.name()))
	}
}

// keepAges forgets the age of every alarm that the site in force lacks.
func (t *Table) keepAges() {
	alarms := map[string]bool{}
	for _, d := range *t.devices.Load() {
		for _, p := range d.alarms {
			alarms[keyOf(d.ref(d.config.Points[p.Index]))] = true
		}
	}
	onFacts.Keep(t.Facts, func(key string) bool { return alarms[key] })
}

// alarmChanged returns since when an alarm has had its new value. One that is 1 has been so since it last was 0.
func (d *Device) alarmChanged(s *point.Sample) (since time.Time) {
	if s.Value.IsNull() {
		return s.Time
	}
	key := keyOf(d.ref(d.config.Points[s.Point.Index]))
	if s.Value.Int() == 0 {
		onFacts.Delete(d.table.Facts, key)
		return s.Time
	}
	if on, known := onFacts.Get(d.table.Facts, key); known {
		now, _ := d.table.momentAfter(on)
		return now.instantOf(on)
	}
	_ = onFacts.Put(d.table.Facts, key, d.table.moment().stamp(s.Time))
	return s.Time
}
