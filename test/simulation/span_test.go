package simulation

import (
	"cmp"
	"slices"
	"time"
)

// instant is the virtual time since the start of a seed.
type instant = time.Duration

const (
	us      = time.Microsecond
	ms      = time.Millisecond
	second  = time.Second
	forever = 1000 * time.Hour
)

// span includes both its ends.
type span struct{ from, to instant }

func moment(t instant) span { return span{from: t, to: t} }

// upTo returns the span of a length that ends at an instant.
func upTo(t instant, length time.Duration) span { return span{from: t - length, to: t} }

func (s span) has(t instant) bool   { return s.from <= t && t <= s.to }
func (s span) contains(o span) bool { return s.from <= o.from && o.to <= s.to }
func (s span) overlaps(o span) bool { return s.from <= o.to && o.from <= s.to }

type spans []span

func (s spans) has(t instant) bool   { return s.overlaps(moment(t)) }
func (s spans) overlaps(o span) bool { return slices.ContainsFunc(s, o.overlaps) }

func (s spans) contain(o span) bool {
	return slices.ContainsFunc(s, func(one span) bool { return one.contains(o) })
}

// startOf returns the earliest start of a span that has an instant, or else the instant.
func (s spans) startOf(t instant) instant {
	start := t
	for _, one := range s {
		if one.has(t) {
			start = min(start, one.from)
		}
	}
	return start
}

// gapsIn returns the parts of a span that none of the spans has.
func (s spans) gapsIn(whole span) (gaps spans) {
	sorted := slices.Clone(s)
	slices.SortFunc(sorted, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	for _, busy := range sorted {
		if end := min(busy.from-1, whole.to); whole.from <= end {
			gaps = append(gaps, span{from: whole.from, to: end})
		}
		whole.from = max(whole.from, busy.to+1)
	}
	if whole.from <= whole.to {
		gaps = append(gaps, whole)
	}
	return gaps
}

// endOfLull returns when, from an instant on, the spans have first left a length of time free.
func (s spans) endOfLull(from instant, length time.Duration) instant {
	for _, gap := range s.gapsIn(span{from: from, to: forever}) {
		if gap.to-gap.from >= length {
			return gap.from + length
		}
	}
	return forever
}
