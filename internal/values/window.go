package values

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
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
		if w.end.IsZero() || w.end.Sub(wall) > 2*length {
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
		defer c.mu.Unlock()
		c.closeWindows(time.Now())
		c.watchClock(time.Now())
	})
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
		c.compute(now.Add(-min(wall.Sub(end), now.Sub(ws.checked))), end, point.Polled)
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

// window gathers the values of one point. Each holds until the next.
type window struct {
	end   time.Time
	begun bool
	// held is the newest sample. Its Time is how far it has been counted.
	held point.Sample
	// base is what a rise starts from.
	base point.Value
	// baseDoubt is why the base is uncertain, if it is.
	baseDoubt point.Reason
	// ofTotal leaves out the readings that are out of range. One wild reading of a total would spoil a sum of windows.
	ofTotal bool
	gathered
}

func newWindow(base point.Value) *window {
	return &window{base: base, held: point.Sample{Time: time.Now()}}
}

type gathered struct {
	elapsed, covered time.Duration
	// mean is of the covered time.
	mean                  float64
	lowest, highest, last point.Value
	doubt, lastDoubt      point.Reason
}

// add takes a sample. One that comes from another window stands for the time before it.
func (w *window) add(s point.Sample, standsForPast bool) {
	if w.ofTotal && s.Reason == point.OutOfRange {
		s.Value = point.Value{}
	}
	if !standsForPast {
		w.advance(s.Time)
	}
	w.begun = true
	w.held.Value = s.Value
	w.held.Reason = s.Reason
	w.note()
	if standsForPast {
		w.advance(s.Time)
		w.held.Value = point.Value{}
	}
}

func (w *window) note() {
	value := w.held.Value
	if value.IsNull() {
		return
	}
	if w.last.IsNull() || value.Compare(w.lowest) < 0 {
		w.lowest = value
	}
	if w.last.IsNull() || value.Compare(w.highest) > 0 {
		w.highest = value
	}
	w.base = cmp.Or(w.base, value)
	w.last = value
	w.doubt = cmp.Or(w.doubt, w.held.Reason)
	w.lastDoubt = w.held.Reason
}

func (w *window) advance(to time.Time) {
	passed := to.Sub(w.held.Time)
	if passed <= 0 {
		return
	}
	w.held.Time = to
	w.elapsed += passed
	if !w.held.Value.IsNull() {
		w.note()
		w.covered += passed
		share := float64(passed) / float64(w.covered)
		w.mean = w.mean*(1-share) + w.held.Value.Float()*share
	}
}

// close returns the window's sample, and starts the next.
func (w *window) close(at time.Time, settings *drivers.Window) (point.Value, point.Reason) {
	w.advance(at)
	g := w.gathered
	base := w.base
	w.gathered = gathered{}
	w.base = cmp.Or(g.last, base)
	if g.last.IsNull() {
		return point.Value{}, point.Input
	}
	if settings.Aggregate == config.Rise {
		g.doubt = cmp.Or(g.doubt, w.baseDoubt)
		w.baseDoubt = g.lastDoubt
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
		result = expr.Subtract(g.last, base)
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
