package poller

import (
	"slices"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/values"
)

// gathering collects one poll of a device: the samples of all its reads of one interval.
type gathering struct {
	interval time.Duration
	// serial tells it from the polls before it.
	serial  uint64
	samples []point.Sample
	grewAt  time.Time
	// size is how many points a whole poll has.
	size int
	// replanned means that the plan has changed since the poll began.
	replanned bool
	// wanted asks for the next poll at once, to show what a command has done.
	wanted bool
}

// gatherer hands a device's samples to its values: at once, or with wholePolls each poll in one piece.
type gatherer struct {
	device     *device
	values     *values.Device
	gatherings []*gathering
	serial     uint64
}

func (c *gatherer) noteNewPlan() {
	for _, g := range c.gatherings {
		g.replanned = len(g.samples) > 0
	}
}

func (c *gatherer) of(interval time.Duration) *gathering {
	for _, g := range c.gatherings {
		if g.interval == interval {
			return g
		}
	}
	c.serial++
	g := &gathering{interval: interval, serial: c.serial}
	for _, p := range c.device.Readable() {
		if p.Interval == interval {
			g.size++
		}
	}
	c.gatherings = append(c.gatherings, g)
	return g
}

func (c *gatherer) add(samples []point.Sample) {
	d := c.device
	if !d.wholePolls {
		c.values.Update(samples)
		return
	}
	if g := c.alone(samples); g != nil {
		g.grewAt = time.Now()
		for i := range samples {
			state := &d.samples.points[samples[i].Point.Index]
			state.gathering = g.serial
			state.place = i
		}
		g.samples = slices.Clip(samples)
		return
	}
	// A point's second sample begins the next poll, unless a new plan is reading this one over.
	for _, s := range samples {
		g := c.of(d.Points[s.Point.Index].Interval)
		if d.samples.points[s.Point.Index].gathering == g.serial && (!g.replanned || len(g.samples) == d.samples.readable) {
			c.emit(g)
		}
	}
	for _, s := range samples {
		g := c.of(d.Points[s.Point.Index].Interval)
		g.grewAt = time.Now()
		state := &d.samples.points[s.Point.Index]
		if state.gathering == g.serial {
			if first := g.samples[state.place].Cause; first == point.Commanded || s.Cause == point.KeepAlive {
				s.Cause = first
			}
			g.samples[state.place] = s
			continue
		}
		state.gathering = g.serial
		state.place = len(g.samples)
		g.samples = append(g.samples, s)
	}
}

// alone returns the poll that some samples begin, if they all belong to one. Most do, and can then stay where they are.
func (c *gatherer) alone(samples []point.Sample) *gathering {
	points := c.device.Points
	g := c.of(points[samples[0].Point.Index].Interval)
	for i := range samples {
		if len(g.samples) > 0 || points[samples[i].Point.Index].Interval != g.interval {
			return nil
		}
	}
	return g
}

// completePoll has the rest of a whole poll read now, so that news of a few points does not come without the others.
func (c *gatherer) completePoll(interval time.Duration) {
	d := c.device
	if !d.wholePolls {
		return
	}
	g := c.of(interval)
	now := time.Now()
	for _, t := range d.plan.tasks {
		missing := t.read.Interval == interval && !t.read.KeepAlive && t.gathering != g.serial
		if missing && t.queue == d.schedule.waiting && t.due.After(now) {
			d.schedule.add(t, now)
		}
	}
}

// hurryHeldUp puts the next read of a poll first, if commands have held that poll up. Its samples will share one time stamp.
func (c *gatherer) hurryHeldUp(now time.Time) {
	const longestHoldUp = 500 * time.Millisecond
	d := c.device
	for _, g := range c.gatherings {
		if len(g.samples) == 0 || now.Sub(g.grewAt) < longestHoldUp {
			continue
		}
		missing := func(t *task) bool {
			return t.read.Interval == g.interval && t.gathering != g.serial && t.queue == d.schedule.ready
		}
		if i := slices.IndexFunc(d.plan.tasks, missing); i >= 0 {
			d.schedule.advance(d.plan.tasks[i], g.grewAt)
		}
	}
}

// finish passes on each poll of a device that has no read left to wait for, and starts those that are wanted.
func (c *gatherer) finish() {
	d := c.device
	now := time.Now()
	for _, g := range c.gatherings {
		outstanding := func(t *task) bool {
			missing := t.read.Interval == g.interval && t.gathering != g.serial
			due := t.queue != nil && !t.due.After(now)
			return missing && due && t.bad == point.None
		}
		// No read can add to a poll that has every point. If it waited, its window might close without it.
		waits := len(g.samples) < g.size && (len(d.plan.jobs) > 0 || slices.ContainsFunc(d.plan.tasks, outstanding))
		if len(g.samples) > 0 && !waits {
			c.emit(g)
		}
		if g.wanted && len(g.samples) == 0 {
			c.serial++
			g.wanted = false
			g.serial = c.serial
			c.completePoll(g.interval)
		}
	}
}

// flush passes on all that has been gathered of a device.
func (c *gatherer) flush() {
	for _, g := range c.gatherings {
		if len(g.samples) > 0 {
			c.emit(g)
		}
	}
}

func (c *gatherer) emit(g *gathering) {
	d := c.device
	for i := 1; i < len(g.samples); i++ {
		if g.samples[i].Time.Before(g.samples[i-1].Time) {
			slices.SortStableFunc(g.samples, func(a, b point.Sample) int { return a.Time.Compare(b.Time) })
			break
		}
	}
	if d.figures.badPoints.Load() > 0 {
		// A point that stays bad is not read with the rest, and still belongs to the poll.
		at := g.samples[len(g.samples)-1].Time
		for i, state := range d.samples.points {
			if state.reason.Bad() && state.gathering != g.serial && d.Points[i].Interval == g.interval {
				g.samples = append(g.samples, point.Sample{Point: d.Points[i].Info, Reason: state.reason, Time: at})
			}
		}
	}
	c.values.Update(g.samples)
	c.serial++
	g.samples = nil
	g.serial = c.serial
	g.replanned = false
}
