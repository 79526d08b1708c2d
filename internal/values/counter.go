package values

import (
	"cmp"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

const (
	// A meter was reset once its implausible readings have agreed for so many polls, and so long.
	resetPolls = 10
	resetTime  = 10 * time.Second
	// returnTime is how long a meter counts on after a reset before its old line is forgotten.
	// Kept for good, that line would in time allow any wild reading.
	returnTime = time.Hour
)

// line is one unbroken run of a meter's readings.
type line struct {
	// Reading is the newest that was accepted, and Changed when it was first read.
	Reading point.Value
	Changed time.Time
	Total   point.Value
}

// mostRise is what a meter can count in so long a time.
func mostRise(limits *drivers.Counter, in time.Duration) float64 {
	const floatNoise = 1e-9
	return (limits.MaxRate*max(in.Seconds(), 0) + limits.Step) * (1 + floatNoise)
}

// rise returns how much a reading adds to the line, or null if it is implausible.
func (l *line) rise(limits *drivers.Counter, reading point.Value, at time.Time, anyRise bool) (rise point.Value, wrapped bool) {
	allowance := mostRise(limits, at.Sub(l.Changed))
	rise = expr.Subtract(reading, l.Reading)
	if anyRise && rise.Float() >= 0 {
		return rise, false
	}
	if rise.Float() < 0 && allowance <= limits.WrapsAt.Float()/2 {
		rise = expr.Add(rise, limits.WrapsAt)
		wrapped = true
	}
	if rise.Float() < 0 || rise.Float() > allowance {
		return point.Value{}, false
	}
	return rise, wrapped
}

// leadsTo reports whether there is a line, and a reading can follow it.
func (l *line) leadsTo(limits *drivers.Counter, reading point.Value, at time.Time) bool {
	if l.Reading.IsNull() {
		return false
	}
	rise, _ := l.rise(limits, reading, at, false)
	return !rise.IsNull()
}

// after returns the line with a reading accepted. Its Total is null if the rise is, or if it passes 64 bits.
func (l line) after(reading, rise point.Value, at time.Time) line {
	if rise.IsNull() || rise.Float() > 0 {
		return line{Reading: reading, Changed: at, Total: expr.Add(l.Total, rise)}
	}
	return l
}

// counter makes a total that never falls and never leaps.
type counter struct {
	// Source is that of drivers.Counter, and empty before the first reading.
	Source string
	line
	// Seen is when a reading was last accepted.
	Seen time.Time
	// Old is the line before the last reset, and Rising when the meter first rose after that.
	Old    *line
	Rising time.Time
	// Floor is the total that a trial has published, from its way back until the next reading is accepted.
	Floor point.Value

	name expr.Ref
	// anyRise is set until the first accepted reading, after a downtime of unknown length.
	anyRise bool
	// leap is the reading before, if it waits for this one to agree.
	leap line
	// suspect follows the implausible readings that agree with each other.
	suspect      line
	suspectPolls int
	suspectSince time.Time
}

// event is what a reading has done to a counter.
type event uint8

const (
	refused event = iota
	// waiting leaves the total as it is until the next reading.
	waiting
	counted
	started
	wrapped
	// moved is a new address or scale, reset a new line, and returned the old one again.
	moved
	reset
	returned
)

// take judges a reading. An uncertain one may count, but no line starts from it.
func (c *counter) take(limits *drivers.Counter, reading point.Value, certain bool, at time.Time) event {
	switch {
	case c.Source == limits.Source:
	case !certain:
		return refused
	case c.Source == "":
		*c = counter{name: c.name, Source: limits.Source, Seen: at, line: line{Reading: reading, Changed: at, Total: reading}}
		return started
	default:
		*c = counter{name: c.name, Source: limits.Source, Seen: at, line: line{Reading: reading, Changed: at, Total: c.published()}}
		return moved
	}
	rise, wraps := c.rise(limits, reading, at, c.anyRise)
	next := c.after(reading, rise, at)
	back, returns := c.wayBack(limits, reading, rise, at)
	if returns {
		next = back
	}
	earlier := c.leap
	c.leap = line{}
	if next.Total.IsNull() {
		return c.doubt(limits, reading, certain, at)
	}
	// If one wild reading took the way back from a line that counts, the true ones would pass for another reset.
	leavesCounting := returns && !c.Rising.IsZero()
	if by := expr.Subtract(next.Total, c.Total).Float(); leavesCounting || by < 0 || by > mostRise(limits, at.Sub(c.Seen)) {
		if !earlier.leadsTo(limits, reading, at) {
			c.leap = line{Reading: reading, Changed: at}
			c.suspectPolls = 0
			return waiting
		}
		if earlier.Reading == reading {
			next.Changed = earlier.Changed
		}
	}
	if returns {
		c.accept(next, at)
		c.Old = nil
		c.Rising = time.Time{}
		return returned
	}
	if c.Old != nil && c.Rising.IsZero() && rise.Float() > 0 {
		c.Rising = at
	}
	c.accept(next, at)
	if wraps {
		return wrapped
	}
	return counted
}

// published is the total below which no later one may be.
func (c *counter) published() point.Value { return cmp.Or(c.Floor, c.Total) }

func (c *counter) accept(next line, at time.Time) {
	if next.Total.Compare(c.published()) < 0 {
		next.Total = c.published()
	}
	c.line = next
	c.Seen = at
	c.Floor = point.Value{}
	c.anyRise = false
	c.suspectPolls = 0
}

// wayBack returns the old line with a reading, if that explains it better than the present one, which gives this rise.
func (c *counter) wayBack(limits *drivers.Counter, reading, rise point.Value, at time.Time) (back line, returns bool) {
	if !c.Rising.IsZero() && at.Sub(c.Rising) > returnTime {
		c.Old = nil
		c.Rising = time.Time{}
	}
	if c.Old == nil {
		return line{}, false
	}
	oldRise, _ := c.Old.rise(limits, reading, at, false)
	back = c.Old.after(reading, oldRise, at)
	if back.Total.IsNull() {
		return line{}, false
	}
	// A meter that has counted up from 0 to its old reading has not returned: the total would fall.
	return back, rise.IsNull() || oldRise.Compare(rise) < 0 && back.Total.Compare(c.Total) >= 0
}

// doubt notes an implausible reading, and starts a new line once enough of them agree.
func (c *counter) doubt(limits *drivers.Counter, reading point.Value, certain bool, at time.Time) event {
	rise, _ := c.suspect.rise(limits, reading, at, false)
	if c.suspectPolls == 0 || rise.IsNull() {
		c.suspectPolls = 0
		c.suspectSince = at
	}
	if c.suspectPolls == 0 || rise.Float() > 0 {
		c.suspect = line{Reading: reading, Changed: at}
	}
	c.suspectPolls++
	if !certain || c.suspectPolls < resetPolls || at.Sub(c.suspectSince) < resetTime {
		return refused
	}
	// A line that never rose was no meter's, so the one before it is still the one to return to.
	if c.Old == nil || !c.Rising.IsZero() {
		old := c.line
		c.Old = &old
		c.Rising = time.Time{}
	}
	c.accept(line{Reading: reading, Changed: c.suspect.Changed, Total: c.Total}, at)
	return reset
}
