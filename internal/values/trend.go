package values

import (
	"math"
	"slices"
	"time"

	"gatewayd/internal/point"
)

// TrendSpan is how far back a trend goes.
const TrendSpan = time.Hour

// History is part of a trend, oldest first. Its times count from now, so they are negative.
type History struct {
	Readings []Readings
	// Gaps are the times in which the point was bad.
	Gaps []Period
}

// Period is a stretch of time.
type Period struct{ From, To time.Duration }

// Readings sums up one slot, from its first reading to its last.
type Readings struct {
	Period
	Low, High float64
}

// slot is one step of a trend. Its times are milliseconds from its start.
type slot struct {
	// low is above high until the first reading.
	low, high      float64
	first, last    uint16
	gapFrom, gapTo uint16
}

// trend is a ring of slots that covers TrendSpan.
type trend struct {
	slots []slot
	width time.Duration
	// start is the time of the first sample, and newest counts from there.
	start  time.Time
	newest time.Duration
	bad    bool
}

var emptySlot = slot{low: math.Inf(1), high: math.Inf(-1)}

func newTrend(width time.Duration) *trend {
	return &trend{slots: slices.Repeat([]slot{emptySlot}, int(TrendSpan/width)+1), width: width}
}

// slotAt returns the slot of a time, which counts from the start.
func (t *trend) slotAt(at time.Duration) *slot {
	return &t.slots[int64(at/t.width)%int64(len(t.slots))]
}

// firstSlot returns when the slot of a time begins, or the oldest that the ring holds at the end, if that is later.
func (t *trend) firstSlot(from, end time.Duration) time.Duration {
	return max(from, end-TrendSpan, 0).Truncate(t.width)
}

func (t *trend) add(sample *point.Sample) {
	if t == nil {
		return
	}
	at := sample.Time
	if at == at.Round(0) { //nolint:staticcheck // == tells whether there is a monotonic reading
		at = time.Now() // the wall clock may be set at any time
	}
	if t.start.IsZero() {
		t.start = at
	}
	t.advance(max(at.Sub(t.start), t.newest))
	t.bad = sample.Reason.Bad()
	if t.bad {
		return
	}
	s := t.slotAt(t.newest)
	value := sample.Value.Float()
	s.last = uint16((t.newest % t.width).Milliseconds())
	if s.low > s.high {
		s.first = s.last
	}
	s.low = min(s.low, value)
	s.high = max(s.high, value)
}

// advance clears the slots that it enters. A bad point gives one sample and then none, so it also extends the gap.
func (t *trend) advance(to time.Duration) {
	for begins := t.firstSlot(t.newest, to); begins <= to; begins += t.width {
		s := t.slotAt(begins)
		if begins > t.newest {
			*s = emptySlot
		}
		if t.bad {
			if s.gapTo == 0 {
				s.gapFrom = uint16(max(t.newest-begins, 0).Milliseconds())
			}
			s.gapTo = uint16(min(to-begins, t.width).Milliseconds())
		}
	}
	t.newest = to
}

// appendTo adds what the trend has of a period.
func (t *trend) appendTo(h *History, now time.Time, wanted Period) {
	if t == nil || t.start.IsZero() {
		return
	}
	start := t.start.Sub(now)
	for begins := t.firstSlot(wanted.From-start, t.newest); begins <= t.newest; begins += t.width {
		s := t.slotAt(begins)
		period := func(from, to uint16) Period {
			return Period{From: start + begins + time.Duration(from)*time.Millisecond, To: start + begins + time.Duration(to)*time.Millisecond}
		}
		read := period(s.first, s.last)
		if s.low <= s.high && read.To >= wanted.From && read.From < wanted.To {
			h.Readings = append(h.Readings, Readings{Period: read, Low: s.low, High: s.high})
		}
		h.addGap(period(s.gapFrom, s.gapTo), wanted)
	}
	if t.bad {
		h.addGap(Period{From: start + t.newest.Truncate(time.Millisecond), To: 0}, wanted)
	}
}

func (h *History) addGap(gap, within Period) {
	gap = Period{From: max(gap.From, within.From), To: min(gap.To, within.To)}
	last := len(h.Gaps) - 1
	switch {
	case gap.From >= gap.To:
	case last >= 0 && h.Gaps[last].To >= gap.From:
		h.Gaps[last].To = gap.To
	default:
		h.Gaps = append(h.Gaps, gap)
	}
}
