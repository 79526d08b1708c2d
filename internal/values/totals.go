package values

import (
	"maps"
	"math"
	"os"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/host/wake"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

var totalsFile = state.File[storedTotals]{Name: "totals.json", Version: 1}

// storedTotals has its points by device/point, in lower case.
type storedTotals struct {
	Saved    time.Time           `json:"saved"`
	Counters map[string]*counter `json:"counters"`
	// Bases are written only at a stop. After a kill, an older one would count a published rise again.
	Bases map[string]storedBase `json:"bases,omitempty"`
}

// storedBase is what a window's rise starts from.
type storedBase struct {
	Source string      `json:"source"`
	Value  point.Value `json:"value"`
}

// totals keeps the counters, also those that the site no longer has, and writes them to disk on a goroutine of its own.
type totals struct {
	table *Table
	// mu is never held during I/O.
	mu       sync.Mutex
	folder   state.Folder
	counters map[string]*counter
	// loadedBases are from the last stop, and bases for this one.
	loadedBases, bases map[string]storedBase
	changed            bool
	saver
}

func keyOf(name expr.Ref) string { return config.Fold(name.String()) }

func remembers(p *drivers.Point) bool {
	isRise := p.Formula != nil && p.Formula.Window != nil && p.Formula.Window.Aggregate == config.Rise
	return p.Counter != nil || isRise
}

// prepare reads the file when the first point needs it.
func (t *totals) prepare(devices []*Device, settings *config.Config) {
	if !slices.ContainsFunc(devices, func(d *Device) bool { return slices.ContainsFunc(d.config.Points, remembers) }) {
		return
	}
	folder := state.Folder{Path: settings.StateDir, Fault: t.table.DiskFault}
	if t.counters != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.changed = t.changed || folder.Path != t.folder.Path
		t.folder = folder
		return
	}
	stored, err := totalsFile.Load(folder)
	if err != nil && !t.table.OnDemand {
		kept := folder.File(totalsFile.Name + ".unread")
		t.table.Log.Error("totals are lost, and start again from the meters' readings", zap.Error(err), zap.String("kept_as", kept),
			zap.NamedError("rename_error", os.Rename(folder.File(totalsFile.Name), kept)))
	}
	t.folder = folder
	t.counters = map[string]*counter{}
	t.loadedBases = stored.Bases
	t.bases = map[string]storedBase{}
	now := time.Now()
	wall := t.table.computer.wall(now)
	wentBack := wall.Before(stored.Saved)
	if wentBack {
		wall = stored.Saved
	}
	for key, c := range stored.Counters {
		if c != nil && isNumber(c.Reading) && isNumber(c.Total) {
			t.counters[key] = c.mapTimes(func(then time.Time) time.Time { return now.Add(then.Sub(wall)) })
			t.counters[key].anyRise = wentBack
		}
	}
	t.saver = saver{
		log:     t.table.Log,
		subject: "totals",
		risk:    "lose a wrap or a reset",
		save:    t.write,
		unsaved: t.hasChanged,
		urgent:  wake.New(),
	}
	if t.table.OnDemand {
		return
	}
	// The bases must be off the disk before a window that starts from one is published.
	if len(stored.Bases) > 0 && t.write() != nil {
		t.loadedBases = nil
	}
	t.start()
}

func isNumber(v point.Value) bool { return !v.IsNull() && v.Form() != point.FormText }

func (t *totals) counterOf(name expr.Ref) *counter {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counters[keyOf(name)] == nil {
		t.counters[keyOf(name)] = &counter{}
	}
	t.counters[keyOf(name)].name = name
	return t.counters[keyOf(name)]
}

// copies returns the counters that a site has had in this run, as they stand.
func (t *totals) copies() map[expr.Ref]counter {
	t.mu.Lock()
	defer t.mu.Unlock()
	copies := map[expr.Ref]counter{}
	for _, c := range t.counters {
		if c.name != (expr.Ref{}) {
			copies[c.name] = *c
		}
	}
	return copies
}

// restore puts a counter back on the readings from before a trial, so that the meter's rise since then counts.
func (t *totals) restore(c *counter, kept counter) {
	if kept.Source == "" {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	kept.Floor = c.published()
	*c = kept
	t.urgent.Raise()
}

func (t *totals) takeBase(name expr.Ref, source string) point.Value {
	base := t.loadedBases[keyOf(name)]
	delete(t.loadedBases, keyOf(name))
	if base.Source != source || !isNumber(base.Value) {
		return point.Value{}
	}
	return base.Value
}

func (t *totals) putBase(name expr.Ref, source string, value point.Value) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.bases[keyOf(name)] = storedBase{Source: source, Value: value}
}

var eventMessages = map[event]string{
	moved:    "counter has a new address or scale; its total goes on from where it stood",
	reset:    "meter was reset or replaced; its total goes on from where it stood",
	returned: "meter is back at its readings from before the reset",
}

// count turns the sample of a reading into that of its total.
func (t *totals) count(c *counter, p *drivers.Point, s *point.Sample) {
	t.mu.Lock()
	defer t.mu.Unlock()
	before := c.Reading
	clockWentBack := c.anyRise
	what := c.take(p.Counter, s.Value, s.Reason == point.None, s.Time)
	if what == refused {
		s.Value = point.Value{}
		s.Reason = point.Implausible
		return
	}
	// Left with a time in the future, the file would allow any rise at each restart.
	if what != counted || clockWentBack {
		t.urgent.Raise()
	}
	if what >= moved {
		t.table.Log.Warn(eventMessages[what], zap.String("device", c.name.Device), zap.String("point", c.name.Point),
			zap.Stringer("from", before), zap.Stringer("to", s.Value), zap.Stringer("total", c.Total))
	}
	// A total may have come from the disk, or from another scale.
	switch form := p.Info.Form; {
	case form == point.FormFloat:
		c.Total = point.Float(c.Total.Float())
	case c.Total.Form() == point.FormFloat:
		c.Total = point.Int(int64(min(math.Ceil(c.Total.Float()), 1<<62)))
	case form == point.FormUint && c.Total.Float() >= 0:
		c.Total = point.Uint(c.Total.Uint())
	}
	t.changed = t.changed || before != c.Reading
	s.Value = c.Total
}

func (t *totals) hasChanged() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.changed
}

func (t *totals) write() error {
	t.mu.Lock()
	now := time.Now()
	folder := t.folder
	stored := storedTotals{
		Saved:    t.table.computer.wall(now).UTC(),
		Counters: map[string]*counter{},
		Bases:    maps.Clone(t.bases),
	}
	for key, c := range t.counters {
		if c.Source != "" {
			// By their age, so that a step of the wall clock since then changes nothing.
			stored.Counters[key] = c.mapTimes(func(then time.Time) time.Time { return stored.Saved.Add(then.Sub(now)) })
		}
	}
	t.changed = false
	t.mu.Unlock()
	return totalsFile.Save(folder, stored)
}
