package values

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// keyUnder names a fact that only a start with one configuration takes over. The daemon may end during a trial, and start with the file before.
func keyUnder(hash string, name expr.Ref) string { return hash + "/" + keyOf(name) }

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
func (c *computer) restoreAlarm(f *formula, hash string) {
	if !isHeldAlarm(f.Point) {
		return
	}
	for _, key := range []string{keyOf(f.name()), keyUnder(hash, f.name())} {
		if held, _ := heldFacts.Get(c.table.Facts, key); held == digest(f.Formula.Expr.Text) {
			f.latch.set = true
		}
	}
}

// storeAlarms stores the held alarms of a new site, and sets aside those of the one before that do not go on in it.
func (c *computer) storeAlarms(earlier map[expr.Ref]*formula, earlierHash string) {
	held := map[string]*formula{}
	for name, f := range c.formulas {
		if isHeldAlarm(f.Point) && f.latch.set {
			held[keyOf(name)] = f
		}
	}
	for name, f := range earlier {
		now := c.formulas[name]
		goesOn := now != nil && !now.redefined && now.Info.Alarm
		if isHeldAlarm(f.Point) && f.latch.set && !goesOn {
			held[keyUnder(earlierHash, name)] = f
		}
	}
	for key, f := range held {
		_ = heldFacts.Put(c.table.Facts, key, digest(f.Formula.Expr.Text))
	}
	heldFacts.Keep(c.table.Facts, func(key string) bool { return held[key] != nil })
}

// storeAlarm is told of an alarm whose bit has changed.
func (c *computer) storeAlarm(f *formula) {
	if f.latch.set {
		_ = heldFacts.Put(c.table.Facts, keyOf(f.name()), digest(f.Formula.Expr.Text))
	} else {
		heldFacts.Delete(c.table.Facts, keyOf(f.name()))
	}
}

// keepAges forgets the age of every alarm that none of these devices has.
func (t *Table) keepAges(sites ...map[*point.Device]*Device) {
	alarms := map[string]bool{}
	for _, devices := range sites {
		for _, d := range devices {
			for _, p := range d.alarms {
				alarms[keyOf(d.ref(d.config.Points[p.Index]))] = true
			}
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
