package values

import (
	"math"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// restAfter is how long a total that stands still is stored at each poll, so that a start knows when it was last read.
// From then on it spares the disk, and a start takes it to have been read just now.
const restAfter = time.Minute

// totals keeps the counters, also those that the site no longer has. The computer's lock guards it.
type totals struct {
	table    *Table
	counters map[string]*counter
}

// keyOf names a point among the facts.
func keyOf(name expr.Ref) string { return config.Fold(name.String()) }

func isNumber(v point.Value) bool { return !v.IsNull() && v.Form() != point.FormText }

func (t *totals) counterOf(name expr.Ref) *counter {
	key := keyOf(name)
	if t.counters[key] == nil {
		t.counters[key] = t.load(totalFacts, name)
		t.restore(t.counters[key], *t.load(totalsAside, name))
	}
	t.counters[key].name = name
	return t.counters[key]
}

func (t *totals) load(kind state.Kind[storedTotal], name expr.Ref) *counter {
	stored, found := kind.Get(t.table.Facts, keyOf(name))
	if !found || !isNumber(stored.Reading) || !isNumber(stored.Total) {
		return &counter{}
	}
	moment, downtimeKnown := t.table.momentAfter(stored.lastSeen())
	c := stored.counter(moment)
	c.name = name
	c.anyRise = c.anyRise || !downtimeKnown
	return c
}

// noteDowntime marks the totals whose downtime is of unknown length. The next start could not tell any more.
func (t *totals) noteDowntime() {
	for _, key := range totalFacts.Keys(t.table.Facts) {
		stored, found := totalFacts.Get(t.table.Facts, key)
		if _, known := t.table.momentAfter(stored.lastSeen()); found && !known {
			stored.AnyRise = true
			_ = totalFacts.Put(t.table.Facts, key, stored)
		}
	}
}

func (t *totals) store(c *counter) {
	// Until a reading has been accepted, what is stored knows more of the downtime.
	if c.Source == "" || c.anyRise {
		return
	}
	t.put(c)
}

func (t *totals) put(c *counter) {
	_ = totalFacts.Put(t.table.Facts, keyOf(c.name), newStoredTotal(c, t.table.moment()))
}

func (t *totals) storeAll() {
	for _, c := range t.counters {
		t.store(c)
	}
}

// copies returns the counters that a site has had in this run, as they stand.
func (t *totals) copies() map[expr.Ref]counter {
	copies := map[expr.Ref]counter{}
	for _, c := range t.counters {
		copies[c.name] = *c
	}
	return copies
}

// restore puts a counter back on the readings from before a trial, so that the meter's rise since then counts.
func (t *totals) restore(c *counter, kept counter) {
	if kept.Source == "" {
		return
	}
	kept.Floor = c.published()
	*c = kept
	t.put(c)
}

var eventMessages = map[event]string{
	moved:    "counter has a new address or scale; its total goes on from where it stood",
	reset:    "meter was reset or replaced; its total goes on from where it stood",
	returned: "meter is back at its readings from before the reset",
}

// count turns the sample of a reading into that of its total.
func (t *totals) count(c *counter, p *drivers.Point, s *point.Sample) {
	before := *c
	what := c.take(p.Counter, s.Value, s.Reason == point.None, s.Time)
	if what == waiting && t.table.OnDemand {
		// A tool has no next poll, and stores nothing.
		what = c.take(p.Counter, s.Value, s.Reason == point.None, s.Time)
	}
	if what == refused {
		s.Value = point.Value{}
		s.Reason = point.Implausible
		return
	}
	if what >= moved {
		t.table.Log.Warn(eventMessages[what], zap.String("device", c.name.Device), zap.String("point", c.name.Point),
			zap.Stringer("from", before.Reading), zap.Stringer("to", s.Value), zap.Stringer("total", c.Total))
	}
	// A total may have come from the disk, or from another scale.
	c.Total = inForm(c.Total, p.Info.Form)
	s.Value = inForm(c.published(), p.Info.Form)

	stands := before.line == c.line && before.Floor == c.Floor && before.anyRise == c.anyRise
	if !stands || before.Seen.Sub(before.Changed) < restAfter {
		t.store(c)
	}
}

// inForm never makes a number smaller.
func inForm(v point.Value, form point.Form) point.Value {
	switch {
	case v.IsNull():
		return v
	case form == point.FormFloat:
		return point.Float(v.Float())
	case v.Form() == point.FormFloat:
		return point.Int(int64(min(math.Ceil(v.Float()), 1<<62)))
	case form == point.FormUint && v.Float() >= 0:
		return point.Uint(v.Uint())
	default:
		return v
	}
}
