package web

import (
	"fmt"
	"math"
	"strings"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/values"
)

// sparkSlots is how many slots the small trend in a row spans.
const sparkSlots = 60

// valuePage is one page of the points that match, best first.
type valuePage struct {
	paging
	Exact int `json:"exact"`
	// TrendSeconds is the span of the rows' trends, or 0 if they have none.
	TrendSeconds float64 `json:"trend_seconds"`
	Rows         []row   `json:"rows"`
}

type row struct {
	Device string `json:"device"`
	Point  string `json:"point"`
	Label  string `json:"label,omitempty"`
	// Value is text because JavaScript would round a 64-bit number.
	Value    string `json:"value"`
	State    string `json:"state,omitempty"`
	Unit     string `json:"unit,omitempty"`
	Kind     string `json:"kind"`
	Readable bool   `json:"readable"`
	Settable bool   `json:"settable,omitempty"`
	// Alarm is true for an alarm that is 1.
	Alarm bool `json:"alarm,omitempty"`
	// Quality is empty until the first sample.
	Quality string `json:"quality"`
	Reason  string `json:"reason,omitempty"`
	// Age is in seconds.
	Age   float64 `json:"age"`
	Trend *spark  `json:"trend,omitempty"`
}

// spark is a small trend, as SVG paths in a box of 120 by 24.
type spark struct {
	Line string `json:"line"`
	Gaps string `json:"gaps,omitempty"`
	Low  string `json:"low,omitempty"`
	High string `json:"high,omitempty"`
}

// chart is the point that is open. Its times are milliseconds from the view's Now.
type chart struct {
	row
	Tags   map[string]string `json:"tags,omitempty"`
	Output *output           `json:"output,omitempty"`
	// States names the values of a point that moves in steps.
	States   map[int64]string `json:"states,omitempty"`
	Decimals int              `json:"decimals"`
	Span     int64            `json:"span"`
	// Readings are each from, to, lowest and highest.
	Readings [][4]float64 `json:"readings"`
	Gaps     [][2]int64   `json:"gaps"`
}

func makeValuePage(s *site.Site, table *values.Table, q query) valuePage {
	control := s.Config.HTTP.Control
	span := sparkSlots * table.TrendSlot()
	ranks := q.rankPoints(s.Devices, table, control)
	var counts [noMatch + 1]int
	for _, r := range ranks {
		counts[r]++
	}
	v := valuePage{
		paging:       pageOf(len(ranks)-counts[noMatch], q.page),
		Exact:        counts[exactMatch],
		TrendSeconds: span.Seconds(),
	}
	from, to := v.bounds()
	v.Rows = make([]row, to-from)
	// next is the place in the whole list of each rank's next point.
	next := [...]int{0, counts[exactMatch], counts[exactMatch] + counts[phraseMatch], v.Matches}
	for _, device := range s.Devices {
		for i, p := range device.Points {
			place := next[ranks[i]]
			next[ranks[i]]++
			if place >= from && place < to {
				latest := table.Of(device)
				v.Rows[place-from] = makeRow(device, p, latest, control)
				v.Rows[place-from].Trend = makeSpark(p, latest.History(p.Index, span), span)
			}
		}
		ranks = ranks[len(device.Points):]
	}
	return v
}

func makeRow(device *point.Device, p *point.Point, latest *values.Device, control bool) row {
	c := latest.Latest(p.Index)
	r := row{
		Device: device.Name, Point: p.Name, Label: p.Label, Unit: p.Unit, Kind: p.Kind.String(),
		Readable: p.Readable, Settable: control && p.Writable, Alarm: inAlarm(p, c),
	}
	if c.Time.IsZero() {
		return r
	}
	r.Quality = c.Reason.Quality()
	r.Reason = c.Reason.String()
	r.Age = max(time.Since(c.Time), 0).Round(100 * time.Millisecond).Seconds()
	if !c.Value.IsNull() {
		r.Value = withDecimals(p, c.Value)
		r.State, _ = p.StateOf(c.Value)
	}
	return r
}

func inAlarm(p *point.Point, s point.Sample) bool { return p.Alarm && s.Value.Float() != 0 }

// withDecimals keeps the trailing zeros of `decimals`, so that the digits stand still.
func withDecimals(p *point.Point, v point.Value) string {
	text := v.String()
	whole, fraction, _ := strings.Cut(text, ".")
	missing := int(p.Decimals) - len(fraction)
	if missing <= 0 || v.Form() == point.FormText || strings.Contains(text, "e") {
		return text
	}
	return whole + "." + fraction + strings.Repeat("0", missing)
}

func makeSpark(p *point.Point, h values.History, span time.Duration) *spark {
	const width, height = 120, 24
	if span == 0 || len(h.Readings)+len(h.Gaps) == 0 {
		return nil
	}
	var s spark
	low := math.Inf(1)
	high := math.Inf(-1)
	for _, r := range h.Readings {
		low = min(low, r.Low)
		high = max(high, r.High)
	}
	steps := p.Kind == point.Bit || len(p.States) > 0
	if p.Kind == point.Bit {
		low = 0
		high = 1
	} else if !steps && low < high {
		s.Low = withDecimals(p, point.Float(low))
		s.High = withDecimals(p, point.Float(high))
	}
	x := func(at time.Duration) int { return int(max(width+width*at/span, 0)) }
	y := func(value float64) int {
		if low == high {
			return height / 2
		}
		return int(math.Round((high/2 - value/2) / (high/2 - low/2) * height)) // halved, so that the range cannot overflow
	}

	var line, gaps []byte
	for _, gap := range h.Gaps {
		gaps = fmt.Appendf(gaps, "M%d 0v%dh%dV0z", x(gap.From), height, max(x(gap.To)-x(gap.From), 1))
	}
	ahead := h.Gaps
	level := 0
	for i, r := range h.Readings {
		joined := i > 0
		for len(ahead) > 0 && ahead[0].From < r.From {
			joined = false
			ahead = ahead[1:]
		}
		// The order within a slot is not kept, so the line goes first to the nearer end.
		near := y(r.Low)
		far := y(r.High)
		if 2*level < near+far {
			near, far = far, near
		}
		switch {
		case !joined:
			line = fmt.Appendf(line, "M%d %dh0", x(r.To), near)
		case steps:
			line = fmt.Appendf(line, "H%dV%d", x(r.To), near)
		default:
			line = fmt.Appendf(line, "L%d %d", x(r.To), near)
		}
		if far != near {
			line = fmt.Appendf(line, "V%d", far)
		}
		level = far
	}
	s.Line = string(line)
	s.Gaps = string(gaps)
	return &s
}

func makeChart(s *site.Site, table *values.Table, q query) *chart {
	device, p := findPoint(s, q.point)
	if p == nil {
		return nil
	}
	table.Chart(device, p)
	latest := table.Of(device)
	c := chart{
		row:      makeRow(device, p, latest, s.Config.HTTP.Control),
		Tags:     p.Tags,
		States:   map[int64]string{},
		Decimals: int(p.Decimals),
		Span:     q.span.Milliseconds(),
		Readings: [][4]float64{},
		Gaps:     [][2]int64{},
	}
	if c.Settable {
		c.Output = outputOf(p)
	}
	if p.Kind == point.Bit {
		c.States = map[int64]string{0: "off", 1: "on"}
	}
	for _, state := range p.States {
		c.States[state.Value] = state.Name
	}
	h := latest.History(p.Index, q.span)
	for _, r := range h.Readings {
		c.Readings = append(c.Readings, [4]float64{float64(r.From.Milliseconds()), float64(r.To.Milliseconds()), r.Low, r.High})
	}
	for _, gap := range h.Gaps {
		c.Gaps = append(c.Gaps, [2]int64{gap.From.Milliseconds(), gap.To.Milliseconds()})
	}
	return &c
}
