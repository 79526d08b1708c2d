package drivers

import (
	"cmp"
	"math"
	"slices"

	"gatewayd/internal/bus"
)

// span is the addresses from first up to, but without, end.
type span struct{ first, end int }

func (s span) count() int               { return s.end - s.first }
func (s span) contains(other span) bool { return s.first <= other.first && other.end <= s.end }
func (s span) overlaps(other span) bool { return s.first < other.end && other.first < s.end }

func (b Block) span() span { return span{first: int(b.Address), end: b.End()} }

// span covers the point and its exponent.
func (p *Point) span() span {
	s := span{first: int(p.Address), end: int(p.Address) + p.Codec.Words()}
	if p.Exponent.Set {
		s = span{first: min(s.first, int(p.Exponent.Value)), end: max(s.end, int(p.Exponent.Value)+1)}
	}
	return s
}

// Span returns the addresses that must be read for the point, from first up to end.
func (p *Point) Span() (first, end int) { return p.span().first, p.span().end }

// cut says whether a read may run on from the unit before.
type cut uint8

const (
	uncut cut = iota
	// trialCut lasts until it is known what made the device refuse.
	trialCut
	lastingCut
)

// unit is what is never split across reads: one value with its exponent, or a block.
type unit struct {
	span
	points []*Point
	// gap is the number of unlisted addresses before it.
	gap int32
	// ties counts the computed points that need it in one request with the unit before.
	ties  int32
	cut   cut
	block bool
	// answered means that it has been read; refused, that it was refused even on its own.
	answered, refused bool
}

func (u *unit) alone() bool { return u.block || u.refused }

func spanOf(run []*unit) span {
	s := run[0].span
	for _, u := range run {
		s.end = max(s.end, u.end)
	}
	return s
}

// unitsOf sorts points of one table into units, and cuts where the configuration forbids a read to cross.
func unitsOf(device *Device, points []*Point) []*unit {
	table := points[0].Table
	var blocks, forbidden []span
	for _, block := range device.Blocks {
		if block.Table == table {
			blocks = append(blocks, block.span())
		}
	}
	for _, p := range device.Points {
		if p.Table == table && !p.Info.Readable {
			forbidden = append(forbidden, p.span())
		}
	}
	forbidden = append(forbidden, blocks...)

	bySpan := make(map[span]*unit, len(points))
	units := make([]*unit, 0, len(points))
	for _, p := range points {
		s := p.span()
		block := slices.IndexFunc(blocks, func(b span) bool { return b.contains(s) })
		if block >= 0 {
			s = blocks[block]
		}
		if bySpan[s] == nil {
			bySpan[s] = &unit{span: s, block: block >= 0}
			units = append(units, bySpan[s])
		}
		bySpan[s].points = append(bySpan[s].points, p)
	}
	slices.SortFunc(units, func(a, b *unit) int { return cmp.Or(a.first-b.first, a.end-b.end) })

	end := units[0].first
	for _, u := range units {
		u.gap = int32(max(u.first-end, 0))
		if int(u.gap) > device.MaxSkip.Or(math.MaxInt) || u.gap > 0 && slices.ContainsFunc(forbidden, span{first: end, end: u.first}.overlaps) {
			u.cut = lastingCut
		}
		end = max(end, u.end)
	}
	for _, together := range device.Together {
		if together.Table == table && together.Interval == points[0].Interval {
			tie(units, span{first: together.First, end: together.End}, device.MaxRead)
		}
	}
	return units
}

// tie marks the units that one request should hold, if one can.
func tie(units []*unit, s span, maxRegisters int) {
	if s.count() > maxRegisters && !units[0].points[0].Table.Bits() {
		return
	}
	for i, u := range units[1:] {
		if units[i].first >= s.first && u.first < s.end {
			u.ties++
		}
	}
}

// frameCost is what one more read costs, in addresses that could be read instead.
func frameCost(line bus.Line, table bus.Table) float64 {
	const sample = 16
	request, short := line.Sizes(bus.Request{Function: table.Read()})
	_, long := line.Sizes(bus.Request{Function: table.Read(), Count: sample})
	// A socket of unknown speed: a round trip is dear, but there may be a serial line behind it.
	silence := 64.0
	if character := line.Character(); character > 0 {
		silence = float64(line.ExchangeTime(bus.Request{Function: table.Read()}))/float64(character) - float64(request+short)
	}
	return (float64(request+short) + silence) * sample / float64(long-short)
}

// partition splits units into the runs that take the least time on the wire. No
// run of several units covers more than limit addresses.
func partition(units []*unit, limit int, frameCost float64) [][]*unit {
	// No saving of time is worth a value whose parts are of different moments.
	const tieCost = 1e6
	// cost[n] is the least for the first n units, whose last run then begins at start[n].
	cost := make([]float64, len(units)+1)
	start := make([]int, len(units)+1)
	for n := 1; n <= len(units); n++ {
		cost[n] = math.Inf(1)
		end := 0
		for first := n - 1; first >= 0; first-- {
			u := units[first]
			end = max(end, u.end)
			if first < n-1 && (end-u.first > limit || !joins(u, units[first+1])) {
				break
			}
			if total := cost[first] + frameCost + float64(end-u.first) + tieCost*float64(u.ties); total <= cost[n] {
				cost[n] = total
				start[n] = first
			}
		}
	}
	var runs [][]*unit
	for n := len(units); n > 0; n = start[n] {
		runs = append(runs, units[start[n]:n])
	}
	slices.Reverse(runs)
	return runs
}

func joins(u, next *unit) bool { return !u.alone() && !next.alone() && next.cut == uncut }
