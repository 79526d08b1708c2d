package drivers

import (
	"slices"

	"gatewayd/internal/bus"
)

// generic serves any device that is an array of registers. It finds the
// device's holes and read limits by halving the reads that are refused.
type generic struct {
	device *Device
	groups []*group
	limits map[bus.Table]*readLimit
}

// group is the units of one table that share an interval.
type group struct {
	table bus.Table
	units []*unit
	runs  []*run
	// onTrial is true from a refusal until the reads have been joined up again.
	onTrial bool
}

// run is the units of one read.
type run struct {
	units []*unit
	read  *Read
	// settled means that the read has been answered, or refused with nothing left to split.
	settled bool
}

// readLimit is how many addresses of a table one read may cover.
type readLimit struct {
	allowed int
	// proven is the most that the device has answered.
	proven int
}

func newGeneric(device *Device) *generic {
	g := &generic{device: device}
	g.Reset()
	return g
}

func (g *generic) Reset() {
	g.groups = nil
	g.limits = map[bus.Table]*readLimit{
		bus.Coil: {allowed: bus.MaxReadBits}, bus.Discrete: {allowed: bus.MaxReadBits},
		bus.Holding: {allowed: g.device.MaxRead}, bus.Input: {allowed: g.device.MaxRead},
	}
	for _, points := range byInterval(g.device.Readable()) {
		for _, points := range byTable(points) {
			g.groups = append(g.groups, &group{table: points[0].Table, units: unitsOf(g.device, points)})
		}
	}
}

func byTable(points []*Point) [][]*Point {
	groups := make([][]*Point, bus.Input+1)
	for _, p := range points {
		groups[p.Table] = append(groups[p.Table], p)
	}
	return slices.DeleteFunc(groups, func(points []*Point) bool { return points == nil })
}

func (g *generic) Reads() []*Read {
	var reads []*Read
	for _, gr := range g.groups {
		if gr.runs == nil {
			g.replan(gr)
		}
		reads = slices.Grow(reads, len(gr.runs))
		for _, r := range gr.runs {
			reads = append(reads, r.read)
		}
	}
	return reads
}

func (g *generic) partition(table bus.Table, units []*unit) [][]*unit {
	return partition(units, g.limits[table].allowed, frameCost(g.device.Line, table))
}

func (g *generic) read(table bus.Table, units []*unit) *Read {
	points := make([]*Point, 0, len(units))
	for _, u := range units {
		points = append(points, u.points...)
	}
	s := spanOf(units)
	return arrayRead(g.device.request(table.Read(), s.first, s.count()), s.first, points)
}

// replan plans all the reads of a group. One that stays the same is kept.
func (g *generic) replan(gr *group) {
	old := make(map[*unit]*run, len(gr.runs))
	for _, r := range gr.runs {
		old[r.units[0]] = r
	}
	gr.runs = nil
	for _, units := range g.partition(gr.table, gr.units) {
		r := old[units[0]]
		if r == nil || len(r.units) != len(units) {
			r = g.newRun(gr, units)
		}
		gr.runs = append(gr.runs, r)
	}
}

// split plans the units of one read again, and no others: a large device may refuse thousands of reads.
func (g *generic) split(gr *group, refused *run) {
	at := slices.Index(gr.runs, refused)
	if at < 0 {
		g.replan(gr)
		return
	}
	var parts []*run
	for _, units := range g.partition(gr.table, refused.units) {
		parts = append(parts, g.newRun(gr, units))
	}
	gr.runs = slices.Replace(gr.runs, at, at+1, parts...)
}

func (g *generic) newRun(gr *group, units []*unit) *run {
	r := &run{units: units}
	r.read = g.read(gr.table, units).then(func(outcome *Outcome) {
		if !r.settled || units[0].refused {
			outcome.Replan = g.answered(gr, r)
		}
	})
	r.read.Refused = func() bool { return g.refused(gr, r) }
	return r
}

func (g *generic) answered(gr *group, r *run) (replan bool) {
	r.settled = true
	if r.units[0].refused {
		// The device was not itself when it refused, so nothing learnt then can be trusted.
		// This read may outlive the plan as a check read, and must not undo the next one too.
		r.units[0].refused = false
		g.Reset()
		return true
	}
	for _, u := range r.units {
		u.answered = true
	}
	limit := g.limits[gr.table]
	limit.proven = max(limit.proven, spanOf(r.units).count())
	return g.endTrial(gr)
}

func (g *generic) refused(gr *group, r *run) (replan bool) {
	if len(r.units) == 1 {
		r.units[0].refused = true
		r.settled = true
		return g.endTrial(gr)
	}
	gr.onTrial = true
	count := spanOf(r.units).count()
	limit := g.limits[gr.table]
	at := splitPoint(r.units)
	switch {
	case at.gap > 0:
		// Not to cross a gap costs one frame at most, whether or not it was the cause.
		at.cut = lastingCut
	case slices.ContainsFunc(r.units, func(u *unit) bool { return !u.answered }):
		at.cut = trialCut
	case count > limit.proven:
		// Every address exists, so the read was too long.
		limit.allowed = min(limit.allowed, (limit.proven+count)/2)
		g.replan(gr)
		return true
	default:
		at.cut = lastingCut
	}
	g.split(gr, r)
	return true
}

// splitPoint picks the unit after the widest gap, and of those the nearest to the middle.
func splitPoint(run []*unit) *unit {
	s := spanOf(run)
	offCentre := func(u *unit) int { return max(2*u.first-s.first-s.end, s.first+s.end-2*u.first) }
	best := run[1]
	for _, u := range run[2:] {
		if u.gap > best.gap || u.gap == best.gap && offCentre(u) < offCentre(best) {
			best = u
		}
	}
	return best
}

// endTrial joins reads up again once each is known to work or not.
func (g *generic) endTrial(gr *group) (replan bool) {
	if !gr.onTrial || slices.ContainsFunc(gr.runs, func(r *run) bool { return !r.settled }) {
		return false
	}
	for _, u := range gr.units {
		if u.cut == trialCut {
			u.cut = uncut
		}
	}
	gr.onTrial = false
	g.replan(gr)
	return true
}

func (g *generic) Probe(n int) *Read {
	total := 0
	for _, gr := range g.groups {
		total += len(gr.units)
	}
	if total == 0 {
		return nil
	}
	n %= total
	for _, gr := range g.groups {
		if n < len(gr.units) {
			return g.read(gr.table, gr.units[n:n+1])
		}
		n -= len(gr.units)
	}
	return nil
}

// Marker reads from a table of bits that the device has no point in.
func (g *generic) Marker() *Read {
	for _, table := range []bus.Table{bus.Discrete, bus.Coil} {
		if !slices.ContainsFunc(g.device.Points, func(p *Point) bool { return p.Table == table }) {
			return arrayRead(g.device.request(table.Read(), 0, 16), 0, nil)
		}
	}
	return nil
}

func (*generic) Recheck() *Read { return nil }

func (*generic) Offers(bus.Request) bool { return true }
