package simulate

import (
	"cmp"
	"math"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

// rates has the readings that a counter is computed from, and how much each may rise in a second.
// If they moved as others do, the counter would be implausible.
type rates map[*drivers.Point]float64

// ratesOfParts lets the finest parts of each total rise, and keeps the others still.
func ratesOfParts(s *site.Site) rates {
	r := rates{}
	for _, b := range s.Buses {
		for _, d := range b.Devices {
			for _, p := range d.Points {
				if p.Counter != nil && p.Formula != nil {
					r.limit(s, p)
				}
			}
		}
	}
	return r
}

func (r rates) limit(s *site.Site, total *drivers.Point) {
	// gains has what one count of each part adds to the total.
	gains := map[*drivers.Point]float64{}
	atRest := trial{site: s, raised: nil, known: map[*drivers.Point]point.Value{}}.valueOf(total)
	var finest *drivers.Point
	for _, part := range s.Inputs([]*drivers.Point{total}) {
		if part.Formula != nil {
			continue
		}
		raised := trial{site: s, raised: part, known: map[*drivers.Point]point.Value{}}.valueOf(total)
		gains[part] = raised.Float() - atRest.Float()
		if gains[part] > 0 && (finest == nil || gains[part] < gains[finest]) {
			finest = part
		}
	}
	for part, gain := range gains {
		// One count is always allowed. A larger step needs all the time since the last.
		const floatNoise = 1e-6
		rate := 0.0
		if part == finest || gain > 0 && gain <= total.Counter.Step*(1+floatNoise) {
			rate = total.Counter.MaxRate / 2 / float64(len(gains)) / gain * countOf(part)
		}
		if earlier, found := r[part]; !found || rate < earlier {
			r[part] = rate
		}
	}
}

// countOf is the size of one count, or 1 for a float.
func countOf(p *drivers.Point) float64 { return cmp.Or(p.Info.Step, 1) }

// rises says whether a reading can be made to count up.
func rises(p *drivers.Point) bool {
	return p.Info.Kind == point.Number && len(p.Info.States) == 0 && !p.Info.Writable
}

// trial computes points from the readings at the start, of which one may be raised by a count.
type trial struct {
	site   *site.Site
	raised *drivers.Point
	known  map[*drivers.Point]point.Value
}

func (t trial) valueOf(p *drivers.Point) point.Value {
	value, found := t.known[p]
	if found {
		return value
	}
	value, reason := p.Formula.Expr.Eval(func(i int) (point.Value, point.Reason) {
		ref := p.Formula.Expr.Inputs[i]
		_, input := t.site.Resolve(ref)
		if input.Formula == nil {
			return t.reading(newSignal(ref.Device, input)), point.None
		}
		value := t.valueOf(input)
		if value.IsNull() {
			return value, point.Input
		}
		return value, point.None
	})
	if !reason.Bad() {
		unrounded := *p.Codec
		unrounded.Rounded = false
		value, _ = unrounded.Convert(value)
	}
	t.known[p] = value
	return value
}

func (t trial) reading(s signal) point.Value {
	switch {
	case s.Info.Writable:
		return s.initial()
	case !rises(s.Point):
		return s.at(0)
	}
	value := s.low
	if s.Point == t.raised {
		value += countOf(s.Point)
	}
	if s.Info.Form == point.FormFloat {
		return point.Float(value)
	}
	return point.Int(int64(math.Round(value)))
}
