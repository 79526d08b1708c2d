package values

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// windows closes each window when the wall clock passes its end. Only that
// is by the wall clock: the time within a window is counted by the steady one.
type windows struct {
	all []*formula
	// firstEnd is the earliest of their ends, which had not come at the instant checked.
	firstEnd, checked time.Time
	timer             *time.Timer
}

// watchClock gives each window its end, and sets the timer.
func (c *computer) watchClock(now time.Time) {
	ws := &c.windows
	if ws.timer != nil {
		ws.timer.Stop()
	}
	if len(ws.all) == 0 {
		return
	}
	wall := c.wall(now)
	ws.firstEnd = time.Time{}
	for _, f := range ws.all {
		w := f.window
		length := f.Formula.Window.Length
		// After a small step back the window goes on, so that no end is stamped twice. After a large one that would take too long.
		tooFar := w.end.Sub(wall) > 2*length && !now.Before(w.keepsEndUntil)
		if w.end.IsZero() || tooFar {
			w.end = nextMultiple(wall, length)
		}
		if ws.firstEnd.IsZero() || w.end.Before(ws.firstEnd) {
			ws.firstEnd = w.end
		}
	}
	// No timer tells of a step of the wall clock.
	const lookEvery = time.Second
	ws.timer = time.AfterFunc(min(ws.firstEnd.Sub(wall), lookEvery), func() {
		c.mu.Lock()
		defer c.unlockAndPublish()
		c.closeWindows(time.Now())
		c.watchClock(time.Now())
	})
}

// restoreWindow goes on with the window that the last run left open, if the point has one.
func (c *computer) restoreWindow(f *formula) {
	settings := f.Formula.Window
	if settings == nil || c.table.OnDemand {
		return
	}
	for _, kind := range []state.Kind[storedWindow]{windowFacts, windowsAside} {
		if stored, _ := kind.Get(c.table.Facts, keyOf(f.name())); stored.gathersAs(settings) {
			now, downtimeKnown := c.table.momentAfter(stored.Counted)
			f.window = stored.window(settings, now, downtimeKnown)
			return
		}
	}
}

// storeWindows stores the windows of a new site, and forgets the others.
func (c *computer) storeWindows() {
	open := map[string]bool{}
	for _, f := range c.windows.all {
		open[keyOf(f.name())] = true
		c.storeWindow(f, false)
	}
	windowFacts.Keep(c.table.Facts, func(key string) bool { return open[key] })
}

func (c *computer) storeWindow(f *formula, closed bool) {
	settings := f.Formula.Window
	_ = windowFacts.Put(c.table.Facts, keyOf(f.name()), newStoredWindow(f.window, settings, c.table.moment()))
	// After a power cut it would be closed again, with less in it. To sync short ones so would wear the disk.
	if closed && settings.Length >= time.Minute {
		c.table.Facts.SyncSoon()
	}
}

func (c *computer) wall(instant time.Time) time.Time { return c.table.Clock.At(instant).Round(0) }

// closeWindows closes those that have ended by an instant, the earliest first.
func (c *computer) closeWindows(now time.Time) {
	ws := &c.windows
	if len(ws.all) == 0 || now.Before(ws.checked) {
		return
	}
	for wall := c.wall(now); !wall.Before(ws.firstEnd); c.watchClock(now) {
		end := ws.firstEnd
		for _, f := range ws.all {
			if f.window.end.Equal(end) {
				c.enqueue(f)
				f.closing = true
				f.window.end = nextMultiple(wall, f.Formula.Window.Length)
			}
		}
		first := len(c.outbox)
		c.compute(now.Add(-min(wall.Sub(end), now.Sub(ws.checked))), end, point.Polled)
		for _, o := range c.outbox[first:] {
			for i := range o.samples {
				o.samples[i].AtWindowEnd = true
			}
		}
	}
	ws.checked = now
}

// nextMultiple returns the first time after wall at which the clock of its time zone shows a multiple of the length.
func nextMultiple(wall time.Time, length time.Duration) time.Time {
	offset := func(t time.Time) time.Duration {
		_, seconds := t.Zone()
		return time.Duration(seconds) * time.Second
	}
	past := (time.Duration(wall.UnixNano()) + offset(wall)) % length
	end := wall.Add(length - (past+length)%length)
	// Where summer time begins or ends, a day still ends at midnight.
	if shift := offset(end) - offset(wall); shift%length != 0 && end.Add(-shift).After(wall) {
		return end.Add(-shift)
	}
	return end
}

// reading is a value with the instant of its sample, and why it is uncertain if it is. The zero reading is none.
type reading struct {
	value point.Value
	at    time.Time
	doubt point.Reason
}

// window gathers the values of one point. Each holds until the next.
type window struct {
	end time.Time
	// keepsEndUntil gives a clock that was wrong at the start time to be set.
	keepsEndUntil time.Time
	begun         bool
	// held is the newest sample, unless that is bad. Counted is how far the time has been counted.
	held    reading
	counted time.Time
	// base is what a rise starts from.
	base reading
	// ofTotal leaves out the readings that are out of range. One wild reading of a total would spoil a sum of windows.
	ofTotal bool
	gathered
}

func newWindow(base reading) *window { return &window{base: base, counted: time.Now()} }

type gathered struct {
	elapsed, covered time.Duration
	// mean is of the covered time.
	mean            float64
	lowest, highest point.Value
	last            reading
	doubt           point.Reason
}

// add takes a sample that holds from its time on.
func (w *window) add(s point.Sample) {
	w.advance(s.Time)
	w.hold(s)
}

// addPast takes the sample of another window, which stands for at most so long a time before it.
func (w *window) addPast(s point.Sample, span time.Duration) {
	w.advance(s.Time.Add(-span))
	w.hold(s)
	w.advance(s.Time)
	w.held = reading{}
}

func (w *window) hold(s point.Sample) {
	w.begun = true
	w.held = reading{}
	leftOut := w.ofTotal && s.Reason == point.OutOfRange
	if !s.Value.IsNull() && !leftOut {
		w.held = reading{value: s.Value, at: s.Time, doubt: s.Reason}
		w.note()
	}
}

func (w *window) note() {
	value := w.held.value
	first := w.last.value.IsNull()
	if first || value.Compare(w.lowest) < 0 {
		w.lowest = value
	}
	if first || value.Compare(w.highest) > 0 {
		w.highest = value
	}
	w.base = cmp.Or(w.base, w.held)
	w.last = w.held
	w.doubt = cmp.Or(w.doubt, w.held.doubt)
}

func (w *window) advance(to time.Time) {
	passed := to.Sub(w.counted)
	if passed <= 0 {
		return
	}
	w.counted = to
	w.elapsed += passed
	if !w.held.value.IsNull() {
		w.note()
		w.covered += passed
		share := float64(passed) / float64(w.covered)
		w.mean = w.mean*(1-share) + w.held.value.Float()*share
	}
}

// close returns the window's sample, and starts the next. Its input is to have news in every interval.
func (w *window) close(at time.Time, settings *drivers.Window, interval time.Duration) (point.Value, point.Reason) {
	w.advance(at)
	g := w.gathered
	base := w.base
	w.gathered = gathered{}
	w.base = cmp.Or(g.last, base)
	if g.last.value.IsNull() {
		return point.Value{}, point.Input
	}
	if settings.Aggregate == config.Rise {
		g.doubt = cmp.Or(g.doubt, base.doubt)
		longest := settings.Length / 10 * 11
		// Polls may be missed with no bad sample. If that is so at both ends, the rise has the right length, but is of an earlier time.
		startsEarly := at.Sub(base.at) > longest+interval
		if g.last.at.Sub(base.at) > longest || startsEarly {
			g.doubt = cmp.Or(g.doubt, point.Partial)
		}
	}
	if g.covered < max(settings.Length, g.elapsed)/10*9 {
		g.doubt = point.Partial
	}
	var result point.Value
	switch settings.Aggregate {
	case config.Minimum:
		result = g.lowest
	case config.Maximum:
		result = g.highest
	case config.Mean:
		result = g.shownMean()
	case config.Rise:
		result = expr.Subtract(g.last.value, base.value)
	}
	if result.IsNull() {
		return result, point.Invalid
	}
	return convert(settings.Result, result, g.doubt)
}

// shownMean leaves out the digits that a long sum makes noise of.
func (g *gathered) shownMean() point.Value {
	const digits = 12
	lowest := g.lowest.Float()
	highest := g.highest.Float()
	mean, _ := strconv.ParseFloat(strconv.FormatFloat(g.mean, 'e', digits-1, 64), 64)
	if math.Abs(mean) < max(-lowest, highest)*math.Pow10(-digits) {
		mean = 0
	}
	return point.Float(max(lowest, min(mean, highest)))
}
