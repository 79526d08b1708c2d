package config

import (
	"cmp"
	"regexp"
	"strings"
	"sync"
	"time"

	"gopkg.in/yaml.v3"

	"gatewayd/internal/point"
)

// Derived holds the keys by which a point's value follows from other points, or from its own past.
type Derived struct {
	// Expr is empty for a point that is read.
	Expr      string
	Clear     string
	Delay     Opt[time.Duration]
	Alarm     Opt[bool]
	Counter   *Counter
	Window    time.Duration
	Aggregate Aggregate
}

// Inherit returns d with what it leaves out taken from below.
func (d Derived) Inherit(below Derived) Derived {
	d.Expr = below.Expr
	d.Clear = cmp.Or(d.Clear, below.Clear)
	d.Delay = d.Delay.Else(below.Delay)
	d.Alarm = d.Alarm.Else(below.Alarm)
	d.Counter = cmp.Or(d.Counter, below.Counter)
	d.Window = cmp.Or(d.Window, below.Window)
	d.Aggregate = cmp.Or(d.Aggregate, below.Aggregate)
	return d
}

// Aggregate is what a window makes of its values.
type Aggregate string

// The aggregates.
const (
	Mean    Aggregate = "mean"
	Minimum Aggregate = "min"
	Maximum Aggregate = "max"
	Rise    Aggregate = "rise"
)

// Counter says how a running total can move, in its point's unit.
type Counter struct {
	// MaxRate is for a second.
	MaxRate float64
	// WrapsAt and Step are null unless they are given.
	WrapsAt, Step point.Value
}

var derivedKeys = keys[Derived]{
	"expr":      func(d *Derived, v value) { d.Expr = v.expression() },
	"clear":     func(d *Derived, v value) { d.Clear = v.expression() },
	"delay":     func(d *Derived, v value) { d.Delay = v.duration(0) },
	"alarm":     func(d *Derived, v value) { d.Alarm = v.boolean() },
	"window":    func(d *Derived, v value) { d.Window = v.duration(100 * time.Millisecond).Value },
	"aggregate": func(d *Derived, v value) { d.Aggregate = choice(v, Mean, Minimum, Maximum, Rise).Value },
	"counter": func(d *Derived, v value) {
		if v.node.Kind == yaml.ScalarNode {
			v.failf("counter needs the most that the total can rise, as in counter: {max_rate: 50/h}")
			return
		}
		d.Counter = &Counter{}
		counterKeys.read(v, d.Counter, "max_rate")
	},
}

var counterKeys = keys[Counter]{
	"max_rate": func(c *Counter, v value) { c.MaxRate = parsed(v, parseMaxRate).Value },
	"wraps_at": func(c *Counter, v value) { c.WrapsAt = parsed(v, parsePositive).Value },
	"step":     func(c *Counter, v value) { c.Step = parsed(v, parsePositive).Value },
}

// expression reads the text of one, which may run over several lines.
func (v value) expression() string {
	return parsed(v, func(text string) (string, string) {
		return text, unless(text != "", "give an expression, such as 2 * level, or remove the key")
	}).Value
}

func parsePositive(text string) (point.Value, string) {
	n, _ := parseNumber(text)
	return n, unless(n.Float() > 0, "give a number above 0, in the point's unit")
}

var (
	rate        = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(\S+?) */ *(\pL+)$`) })
	ratePeriods = map[string]time.Duration{"s": time.Second, "m": time.Minute, "min": time.Minute, "h": time.Hour, "d": 24 * time.Hour}
)

func parseMaxRate(text string) (perSecond float64, fix string) {
	fix = "write the most that the total can rise, in the point's unit, for each s, min, h or d, as in 50/h"
	parts := rate().FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return 0, fix
	}
	amount, _ := parseNumber(parts[1])
	if amount.Float() <= 0 || ratePeriods[parts[2]] == 0 {
		return 0, fix
	}
	return amount.Float() / ratePeriods[parts[2]].Seconds(), ""
}
