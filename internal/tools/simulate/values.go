package simulate

import (
	"cmp"
	"hash/crc32"
	"math"
	"slices"
	"sync"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

type register struct {
	table   bus.Table
	address uint16
}

type field struct {
	register
	mask uint16
}

// values keeps a device's registers filled. Readings move; what can be written stays as it was left.
type values struct {
	put       store
	exponents map[register]int16
	// held marks the bits that readings must leave alone: outputs and exponents.
	held map[register]uint16
	// shownAt has, for each register that is only written, the bits elsewhere that show it.
	shownAt map[register][]field

	mu      sync.Mutex
	signals []signal
}

func newValues(d *drivers.Device, parts rates, put store) *values {
	v := &values{put: put, exponents: map[register]int16{}, held: map[register]uint16{}, shownAt: map[register][]field{}}
	var all []signal
	for _, p := range d.Points {
		s := newSignal(d.Info.Name, p)
		if rate, isPart := parts[p]; isPart {
			s.counter = true
			s.rate = min(s.rate, rate)
			s.steady = rate == 0
		}
		all = append(all, s)
		if p.Exponent.Set {
			v.chooseExponent(s)
		}
	}
	for at, exponent := range v.exponents {
		put(at.table, at.address, []uint16{uint16(exponent)}, []uint16{math.MaxUint16})
		v.held[at] = math.MaxUint16
	}
	for _, s := range all {
		switch {
		case s.Info.Kind == point.Trigger:
		case s.Info.Writable:
			for i, mask := range v.store(s.Point, s.initial()) {
				at := register{table: s.Table, address: s.Address + uint16(i)}
				v.held[at] |= mask
				if rule := s.Rule(); rule.WriteTable != 0 {
					target := register{table: rule.WriteTable, address: rule.WriteAddress + uint16(i)}
					v.shownAt[target] = append(v.shownAt[target], field{register: at, mask: mask})
				}
			}
		default:
			v.signals = append(v.signals, s)
		}
	}
	// Where a word and its fields are all points, the fields have the last say.
	slices.SortStableFunc(v.signals, func(a, b signal) int { return cmp.Compare(min(a.Codec.Mask, 1), min(b.Codec.Mask, 1)) })
	return v
}

// chooseExponent settles on the finest power of ten at which all who share it can hold their values.
func (v *values) chooseExponent(s signal) {
	const finest, coarsest = -2, 10
	at := register{table: s.Table, address: s.Exponent.Value}
	exponent, chosen := v.exponents[at]
	if !chosen {
		exponent = finest
	}
	fits := func(x float64) bool {
		_, _, err := s.Codec.Encode(point.Float(x), exponent)
		return err == nil
	}
	for exponent < coarsest && (!fits(s.low) || !fits(s.high)) {
		exponent++
	}
	v.exponents[at] = exponent
}

// store returns the bits that it has set. A value that stands for "invalid" sets none.
func (v *values) store(p *drivers.Point, value point.Value) []uint16 {
	var exponent int16
	if p.Exponent.Set {
		exponent = v.exponents[register{table: p.Table, address: p.Exponent.Value}]
	}
	words, masks, err := p.Codec.Encode(value, exponent)
	if err != nil {
		return nil
	}
	for i := range masks {
		masks[i] &^= v.held[register{table: p.Table, address: p.Address + uint16(i)}]
	}
	v.put(p.Table, p.Address, words, masks)
	return masks
}

// follow shows a write in the points that are read somewhere else.
func (v *values) follow(write sim.Request) {
	for i, word := range write.Values {
		for _, f := range v.shownAt[register{table: writtenTable(write), address: write.Address + uint16(i)}] {
			v.put(f.table, f.address, []uint16{word}, []uint16{f.mask})
		}
	}
}

func (v *values) move(elapsed time.Duration, wanted func(*drivers.Point) bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, s := range v.signals {
		if wanted(s.Point) {
			v.store(s.Point, s.at(elapsed))
		}
	}
}

// signal is the course of one point's value.
type signal struct {
	*drivers.Point
	low, high       float64
	counter, steady bool
	// rate is how much a counter rises in a second.
	rate float64
	// phase, from 0 to 1, keeps the points out of step with one another.
	phase float64
}

// typical is what a healthy plant shows in each unit.
var typical = map[string][2]float64{
	"V": {226, 234}, "A": {4, 6}, "mA": {8, 16}, "Hz": {49.9, 50.1},
	"W": {900, 1400}, "VA": {1400, 1500}, "var": {200, 400}, "kW": {0.9, 1.4}, "kVA": {1.4, 1.5}, "kvar": {0.2, 0.4},
	"°C": {19, 26}, "°F": {66, 79}, "K": {292, 299}, "%": {35, 65}, "ppm": {450, 900},
	"bar": {2, 4}, "kPa": {200, 400}, "psi": {30, 60}, "hPa": {1005, 1020},
	"rpm": {1400, 1490}, "m": {1, 2.5}, "m³/h": {8, 14}, "L/min": {130, 230},
}

var counterUnits = []string{"Wh", "kWh", "MWh", "varh", "kvarh", "VAh", "kVAh", "m³", "h"}

func newSignal(device string, p *drivers.Point) signal {
	info := p.Info
	s := signal{Point: p, phase: float64(crc32.ChecksumIEEE([]byte(device+"/"+info.Name))) / (1 << 32)}
	s.counter = p.Counter != nil || info.StateClass == "total_increasing" || slices.Contains(counterUnits, info.Unit)
	s.rate = max(info.Step/2, 0.001)
	if p.Counter != nil {
		s.rate = min(s.rate, p.Counter.MaxRate/2)
	}
	if info.Kind == point.Number {
		s.low, s.high = plausibleRange(info)
	}
	return s
}

func plausibleRange(info *point.Point) (low, high float64) {
	lowest := info.Lowest.Float()
	highest := info.Highest.Float()
	usual, known := typical[info.Unit]
	switch {
	case info.DeviceClass == "power_factor" && info.Unit == "":
		usual = [2]float64{0.9, 0.99}
	case !known && !info.Min.IsNull() && !info.Max.IsNull():
		return middle(lowest, highest)
	case !known:
		usual = [2]float64{20 * max(info.Step, 1), 80 * max(info.Step, 1)}
	}
	// What is usual may be more than the point can take: then stay by the nearer end of its range.
	switch width := usual[1] - usual[0]; {
	case usual[0] < lowest:
		return middle(lowest, min(highest, lowest+max(width, math.Abs(lowest))))
	case usual[1] > highest:
		return middle(max(lowest, highest-max(width, math.Abs(highest))), highest)
	}
	return usual[0], usual[1]
}

func middle(lowest, highest float64) (low, high float64) {
	return 0.8*lowest + 0.2*highest, 0.2*lowest + 0.8*highest
}

// initial is an output's value before any command: its fail-safe, or else the nearest to nothing.
func (s signal) initial() point.Value {
	if safe, err := s.Info.Parse(s.Failsafe.Value); s.Failsafe.Set && err == nil {
		return safe
	}
	switch info := s.Info; {
	case info.Kind == point.Text:
		return s.at(0)
	case len(info.States) > 0:
		return point.Int(info.States[0].Value)
	case info.Lowest.Float() > 0:
		return info.Lowest
	case info.Highest.Float() < 0:
		return info.Highest
	}
	return point.Int(0)
}

func (s signal) at(elapsed time.Duration) point.Value {
	if s.steady {
		elapsed = 0
	}
	// A cycle takes from 20 to 60 seconds.
	cycles := s.phase + elapsed.Seconds()/(20+40*math.Mod(s.phase*97, 1))
	_, turn := math.Modf(cycles)
	switch info := s.Info; {
	case info.Kind == point.Text:
		const text = "SIMULATED"
		return point.String(text[:min(len(text), 2*s.Codec.Words())])
	case len(info.States) > 0:
		return point.Int(info.States[int(turn*float64(len(info.States)))].Value)
	case info.Kind == point.Bit:
		return point.Int(int64(2 * turn))
	case s.counter:
		return point.Float(min(s.low+elapsed.Seconds()*s.rate, info.Highest.Float()))
	}
	// Four digits of the swing look like a measurement; all that a float has would not.
	share := math.Round(500+500*math.Sin(2*math.Pi*turn)) / 1000
	return point.Float(s.low*(1-share) + s.high*share)
}
