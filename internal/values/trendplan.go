package values

import (
	"slices"
	"sync"
	"time"

	"gatewayd/internal/point"
)

// These limits keep all trends under 10 MB.
const (
	finestSlot = 2 * time.Second
	// maxCharted is how many of the points that were last charted have a second trend, of the finest slots.
	maxCharted = 32
)

// slotFor returns the width of the slots on a site with so many points, or 0 if it has too many for a trend each.
func slotFor(points int) time.Duration {
	for _, size := range []struct {
		points int
		slot   time.Duration
	}{{150, finestSlot}, {400, 5 * time.Second}, {800, 10 * time.Second}, {2400, 30 * time.Second}, {5000, time.Minute}} {
		if points <= size.points {
			return size.slot
		}
	}
	return 0
}

// trends has a device's trends, by the index of their point.
type trends struct {
	slot           time.Duration
	always, finest map[int]*trend
}

// trendPlan says which points of a table have a trend. Its lock comes before a device's.
type trendPlan struct {
	mu   sync.Mutex
	keep bool
	slot time.Duration
	// charted ends with the point that was charted last.
	charted []chartedPoint
}

type chartedPoint struct {
	device *Device
	index  int
}

func hasTrend(p *point.Point) bool {
	return p.Readable && (p.Kind == point.Number || p.Kind == point.Bit)
}

func (t *Table) keepTrends(devices map[*point.Device]*Device, keep bool) {
	plan := &t.trendPlan
	plan.mu.Lock()
	defer plan.mu.Unlock()
	plan.keep = keep
	plan.slot = 0
	if keep {
		points := 0
		for device := range devices {
			points += len(device.Points)
		}
		plan.slot = slotFor(points)
	}
	plan.charted = slices.DeleteFunc(plan.charted, func(c chartedPoint) bool {
		gone := !keep || devices[c.device.config.Info] == nil
		if gone {
			c.forget()
		}
		return gone
	})
	for device, d := range devices {
		if d.trends.slot == plan.slot {
			continue
		}
		always := map[int]*trend{}
		for _, p := range device.Points {
			if plan.slot != 0 && hasTrend(p) {
				always[p.Index] = newTrend(plan.slot)
			}
		}
		d.mu.Lock()
		d.trends.slot = plan.slot
		d.trends.always = always
		d.mu.Unlock()
	}
}

// addToTrend needs the device's lock.
func (d *Device) addToTrend(s *point.Sample) {
	d.trends.always[s.Point.Index].add(s)
	d.trends.finest[s.Point.Index].add(s)
}

// TrendSlot returns the width of the slots in every point's trend, or 0 if only charted points have one.
func (t *Table) TrendSlot() time.Duration {
	t.trendPlan.mu.Lock()
	defer t.trendPlan.mu.Unlock()
	return t.trendPlan.slot
}

// Chart gives a point a trend of the finest slots from now on, in place of the one that was charted longest ago.
func (t *Table) Chart(device *point.Device, p *point.Point) {
	plan := &t.trendPlan
	plan.mu.Lock()
	defer plan.mu.Unlock()
	c := chartedPoint{device: t.Of(device), index: p.Index}
	coarse := plan.keep && plan.slot != finestSlot
	if !coarse || c.device == nil || !hasTrend(p) {
		return
	}
	i := slices.Index(plan.charted, c)
	if i >= 0 {
		plan.charted = slices.Delete(plan.charted, i, i+1)
	} else {
		c.begin()
	}
	plan.charted = append(plan.charted, c)
	if len(plan.charted) > maxCharted {
		plan.charted[0].forget()
		plan.charted = slices.Delete(plan.charted, 0, 1)
	}
}

func (c chartedPoint) begin() {
	d := c.device
	t := newTrend(finestSlot)
	// A point that is bad gives no more samples, so its gap starts here.
	if reason := d.Latest(c.index).Reason; reason.Bad() {
		t.add(&point.Sample{Reason: reason, Time: time.Now()})
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.trends.finest == nil {
		d.trends.finest = map[int]*trend{}
	}
	d.trends.finest[c.index] = t
}

func (c chartedPoint) forget() {
	c.device.mu.Lock()
	defer c.device.mu.Unlock()
	delete(c.device.trends.finest, c.index)
	if len(c.device.trends.finest) == 0 {
		c.device.trends.finest = nil
	}
}

// History returns the end of a point's trend. A nil device has none.
func (d *Device) History(index int, span time.Duration) (h History) {
	if d == nil {
		return h
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	finest := d.trends.finest[index]
	whole := Period{From: -span, To: time.Nanosecond} // a reading of this instant is in it
	before := whole
	if finest != nil && !finest.start.IsZero() {
		before.To = finest.start.Sub(now)
	}
	d.trends.always[index].appendTo(&h, now, before)
	finest.appendTo(&h, now, whole)
	return h
}
