package values

import (
	"cmp"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

// The facts that points remember, by keyOf. Totals and windows are written at most polls, so their fields have short names.
var (
	totalFacts  = state.Kind[storedTotal]{Name: "total", Many: true}
	windowFacts = state.Kind[storedWindow]{Name: "window", Many: true}
	// heldFacts has the digest of the `expr` of each alarm that is held at 1.
	heldFacts = state.Kind[string]{Name: "held", Many: true}
	// onFacts has since when each alarm has been 1.
	onFacts = state.Kind[millis]{Name: "on", Many: true}
	// bootFact is the id of the last run's boot.
	bootFact = state.Kind[string]{Name: "boot"}
)

// millis is a time of the wall clock, in Unix milliseconds. 0 is none.
type millis int64

func millisOf(wall time.Time) millis {
	if wall.IsZero() {
		return 0
	}
	return millis(wall.UnixMilli())
}

func (m millis) wall() time.Time { return time.UnixMilli(int64(m)) }

// moment is one instant on both clocks. Times are stored by their age, so that a step of the wall clock since then changes nothing.
type moment struct{ instant, wall time.Time }

func (t *Table) moment() moment {
	now := time.Now()
	return moment{instant: now, wall: t.computer.wall(now)}
}

// noteBoot allows for a box with no clock battery. Many start at the time of their shutdown, so the clock need not have gone back.
func (t *Table) noteBoot() {
	if t.Boot == nil {
		return
	}
	now := t.Boot()
	last, known := bootFact.Get(t.Facts, "")
	t.blindBoot = known && last != now.ID && !now.Synchronised
	_ = bootFact.Put(t.Facts, "", now.ID)
}

// momentAfter is for what was stored at some time. If the clock is before that, no time is taken to have passed.
func (t *Table) momentAfter(stored millis) (now moment, downtimeKnown bool) {
	now = t.moment()
	if now.wall.Before(stored.wall()) {
		now.wall = stored.wall()
		return now, false
	}
	return now, !t.blindBoot
}

func (m moment) stamp(instant time.Time) millis {
	if instant.IsZero() {
		return 0
	}
	return millisOf(m.wall.Add(instant.Sub(m.instant)))
}

func (m moment) instantOf(stamp millis) time.Time {
	if stamp == 0 {
		return time.Time{}
	}
	return m.instant.Add(stamp.wall().Sub(m.wall))
}

type storedLine struct {
	Reading point.Value `json:"r"`
	Changed millis      `json:"c"`
	Total   point.Value `json:"t"`
}

func newStoredLine(l line, now moment) storedLine {
	return storedLine{Reading: l.Reading, Changed: now.stamp(l.Changed), Total: l.Total}
}

func (s storedLine) line(now moment) line {
	return line{Reading: s.Reading, Changed: now.instantOf(s.Changed), Total: s.Total}
}

// storedTotal is a counter.
type storedTotal struct {
	Source string `json:"s"`
	storedLine
	// Idle is the milliseconds from Changed to the last accepted reading.
	Idle   int64       `json:"i,omitzero"`
	Old    *storedLine `json:"old,omitempty"`
	Rising millis      `json:"rising,omitzero"`
	Floor  point.Value `json:"floor,omitzero"`
	// AnyRise says that a downtime of unknown length has passed since the last reading.
	AnyRise bool `json:"any,omitzero"`
}

func newStoredTotal(c *counter, now moment) storedTotal {
	stored := storedTotal{Source: c.Source, storedLine: newStoredLine(c.line, now), Rising: now.stamp(c.Rising), Floor: c.Floor}
	stored.Idle = max(c.Seen.Sub(c.Changed).Milliseconds(), 0)
	stored.AnyRise = c.anyRise
	if c.Old != nil {
		stored.Old = new(newStoredLine(*c.Old, now))
	}
	return stored
}

func (s storedTotal) lastSeen() millis { return s.Changed + millis(s.Idle) }

func (s storedTotal) counter(now moment) *counter {
	c := &counter{Source: s.Source, line: s.line(now), Seen: now.instantOf(s.lastSeen()), Rising: now.instantOf(s.Rising), Floor: s.Floor}
	c.anyRise = s.AnyRise
	if s.Idle >= restAfter.Milliseconds() {
		c.Seen = now.instant
	}
	if s.Old != nil {
		c.Old = new(s.Old.line(now))
	}
	return c
}

type storedReading struct {
	Value point.Value  `json:"v"`
	At    millis       `json:"at"`
	Doubt point.Reason `json:"d,omitzero"`
}

func newStoredReading(r reading, now moment) storedReading {
	return storedReading{Value: r.value, At: now.stamp(r.at), Doubt: r.doubt}
}

// storedWindow is an open window. With no Length it is only the base of a rise.
type storedWindow struct {
	Source    string        `json:"s"`
	Aggregate string        `json:"a"`
	Length    time.Duration `json:"len,omitzero"`
	End       millis        `json:"end,omitzero"`
	Begun     bool          `json:"begun,omitzero"`
	// Counted is how far its time has been counted.
	Counted millis        `json:"to"`
	Base    storedReading `json:"base,omitzero"`
	Last    storedReading `json:"last,omitzero"`
	// Form is that of its values, which JSON does not keep.
	Form    point.Form    `json:"f,omitzero"`
	Elapsed time.Duration `json:"el,omitzero"`
	Covered time.Duration `json:"cov,omitzero"`
	Mean    float64       `json:"mean,omitzero"`
	Lowest  point.Value   `json:"min,omitzero"`
	Highest point.Value   `json:"max,omitzero"`
	Doubt   point.Reason  `json:"d,omitzero"`
}

func newStoredWindow(w *window, settings *drivers.Window, now moment) storedWindow {
	return storedWindow{
		Source:    settings.Source,
		Aggregate: string(settings.Aggregate),
		Length:    settings.Length,
		End:       millisOf(w.end),
		Begun:     w.begun,
		Counted:   now.stamp(w.counted),
		Base:      newStoredReading(w.base, now),
		Last:      newStoredReading(w.last, now),
		Form:      cmp.Or(w.last, w.base).value.Form(),
		Elapsed:   w.elapsed,
		Covered:   w.covered,
		Mean:      w.mean,
		Lowest:    w.lowest,
		Highest:   w.highest,
		Doubt:     w.doubt,
	}
}

func (s storedWindow) gathersAs(settings *drivers.Window) bool {
	return s.Source == settings.Source && s.Aggregate == string(settings.Aggregate)
}

func (s storedWindow) value(v point.Value) point.Value {
	if v.Form() == point.FormFloat {
		return v
	}
	return inForm(v, s.Form)
}

func (s storedWindow) reading(r storedReading, now moment) reading {
	if !isNumber(r.Value) {
		return reading{}
	}
	return reading{value: s.value(r.Value), at: now.instantOf(r.At), doubt: r.Doubt}
}

// window returns the window to go on with. The downtime is bad time in it.
func (s storedWindow) window(settings *drivers.Window, now moment, downtimeKnown bool) *window {
	w := newWindow(s.reading(s.Base, now))
	if s.Length == settings.Length {
		w.begun = s.Begun
		w.end = s.End.wall()
		w.counted = now.instantOf(s.Counted)
		w.gathered = gathered{
			elapsed: s.Elapsed,
			covered: s.Covered,
			mean:    s.Mean,
			lowest:  s.value(s.Lowest),
			highest: s.value(s.Highest),
			last:    s.reading(s.Last, now),
			doubt:   s.Doubt,
		}
		if !now.wall.Before(w.end) {
			w.doubt = point.Partial
		}
	}
	if !downtimeKnown {
		w.doubt = point.Partial
		w.keepsEndUntil = now.instant.Add(settings.Length)
	}
	return w
}
