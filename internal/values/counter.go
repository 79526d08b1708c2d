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
	Reading point.Value `json:"reading"`
	Changed time.Time   `json:"changed"`
	Total   point.Value `json:"total"`
}

// rise returns how much a reading adds to the line, or null if it is implausible.
func (l *line) rise(limits *drivers.Counter, reading point.Value, at time.Time, anyRise bool) (rise point.Value, wrapped bool) {
	const floatNoise = 1e-9
	allowance := (limits.MaxRate*max(at.Sub(l.Changed).Seconds(), 0) + limits.Step) * (1 + floatNoise)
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
	Source string `json:"source"`
	line
	// Old is the line before the last reset, and Rising when the meter first rose after that.
	Old    *line     `json:"old,omitempty"`
	Rising time.Time `json:"rising,omitzero"`
	// Floor is the total that a trial has published, from its way back until the next reading is accepted.
	Floor point.Value `json:"floor,omitzero"`

	name expr.Ref
	// anyRise is set until the first accepted reading, if the clock has gone back across a restart.
	anyRise bool
	// suspect follows the implausible readings that agree with each other.
	suspect      line
	suspectPolls int
	suspectSince time.Time
}

// event is what a reading has done to a counter.
type event uint8

const (
	refused event = iota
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
		*c = counter{name: c.name, Source: limits.Source, line: line{Reading: reading, Changed: at, Total: reading}}
		return started
	default:
		*c = counter{name: c.name, Source: limits.Source, line: line{Reading: reading, Changed: at, Total: c.published()}}
		return moved
	}
	rise, wraps := c.rise(limits, reading, at, c.anyRise)
	next := c.after(reading, rise, at)
	if c.returns(limits, reading, rise, at) {
		return returned
	}
	if next.Total.IsNull() {
		return c.doubt(limits, reading, certain, at)
	}
	if c.Old != nil && c.Rising.IsZero() && rise.Float() > 0 {
		c.Rising = at
	}
	c.accept(next)
	if wraps {
		return wrapped
	}
	return counted
}

// published is the total below which no later one may be.
func (c *counter) published() point.Value { return cmp.Or(c.Floor, c.Total) }

func (c *counter) accept(next line) {
	if next.Total.Compare(c.published()) < 0 {
		next.Total = c.published()
	}
	c.line = next
	c.Floor = point.Value{}
	c.anyRise = false
	c.suspectPolls = 0
}

// returns goes back to the old line if that explains a reading better than the present one, which gives this rise.
func (c *counter) returns(limits *drivers.Counter, reading, rise point.Value, at time.Time) bool {
	if !c.Rising.IsZero() && at.Sub(c.Rising) > returnTime {
		c.Old = nil
		c.Rising = time.Time{}
	}
	if c.Old == nil {
		return false
	}
	oldRise, _ := c.Old.rise(limits, reading, at, false)
	back := c.Old.after(reading, oldRise, at)
	// A meter that has counted up from 0 to its old reading has not returned: the total would fall.
	if back.Total.IsNull() {
		return false
	}
	if !rise.IsNull() && (oldRise.Compare(rise) >= 0 || back.Total.Compare(c.Total) < 0) {
		return false
	}
	c.accept(back)
	c.Old = nil
	c.Rising = time.Time{}
	return true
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
	c.accept(line{Reading: reading, Changed: c.suspect.Changed, Total: c.Total})
	return reset
}

// mapTimes returns a copy for or from the disk, with each of its times converted.
func (c counter) mapTimes(convert func(time.Time) time.Time) *counter {
	c.Changed = convert(c.Changed)
	if !c.Rising.IsZero() {
		c.Rising = convert(c.Rising)
	}
	if c.Old != nil {
		c.Old = &line{Reading: c.Old.Reading, Changed: convert(c.Old.Changed), Total: c.Old.Total}
	}
	return &c
}
