package sunspec

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/tools/regmap/profile"
)

// types gives each SunSpec type's name in a profile, and the registers that mean "not implemented".
var types = map[string]struct {
	name           string
	notImplemented []uint16
}{
	"int16": {"int16", []uint16{0x8000}}, "int32": {"int32", []uint16{0x8000, 0}}, "int64": {"int64", []uint16{0x8000, 0, 0, 0}},
	"uint16": {"uint16", ones[:1]}, "uint32": {"uint32", ones[:2]}, "uint64": {"uint64", ones[:4]},
	"acc16": {"uint16", zeros[:1]}, "acc32": {"uint32", zeros[:2]}, "acc64": {"uint64", zeros[:4]},
	"enum16": {"uint16", ones[:1]}, "enum32": {"uint32", ones[:2]}, "count": {"uint16", ones[:1]},
	"bitfield16": {"uint16", ones[:1]}, "bitfield32": {"uint32", ones[:2]}, "bitfield64": {"uint64", ones[:4]},
	"float32": {"float32", ones[:2]}, "float64": {"float64", ones[:4]}, // and every other NaN
	"sunssf": {"int16", []uint16{0x8000}}, "string": {name: "string"},
}

var ones, zeros = [4]uint16{0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF}, [4]uint16{}

// units are SunSpec's spellings that differ from the usual ones.
var units = map[string]string{
	"C": "°C", "Pct": "%", "Secs": "s", "Sec": "s", "mSecs": "ms", "Var": "var", "Varh": "varh", "WH": "Wh", "AH": "Ah", "ohms": "Ω", "cos()": "", "PF": "", "SF": "",
}

var errNotImplemented = errors.New("not implemented")

func bitsOf(words []uint16) (bits uint64) {
	for _, word := range words {
		bits = bits<<16 | uint64(word)
	}
	return bits
}

func (p *placed) implemented() bool {
	switch p.Type {
	case "string":
		return textOf(p.words) != "" && p.words[0] != 0xFFFF
	case "float32":
		return !math.IsNaN(float64(math.Float32frombits(uint32(bitsOf(p.words)))))
	case "float64":
		return !math.IsNaN(math.Float64frombits(bitsOf(p.words)))
	}
	return !slices.Equal(p.words, types[p.Type].notImplemented)
}

// convert adds a model's points, and names those that it leaves out, by their reason.
func (w *walker) convert(id uint16, fields []*placed) {
	leftOut := map[string][]string{}
	for _, f := range fields {
		if f.Type == "sunssf" {
			continue
		}
		p, err := w.point(f)
		if err == nil {
			err = p.Check()
		}
		if err != nil {
			leftOut[err.Error()] = append(leftOut[err.Error()], profile.Tidy(f.name))
			w.result.LeftOut++
			continue
		}
		w.points = append(w.points, p)
	}
	for _, reason := range slices.Sorted(maps.Keys(leftOut)) {
		w.notef("model %d: left out (%s): %s", id, reason, strings.Join(leftOut[reason], ", "))
	}
}

func (w *walker) point(f *placed) (*profile.Point, error) {
	t, known := types[f.Type]
	switch {
	case !known:
		return nil, fmt.Errorf("a profile has no type for %q", f.Type)
	case f.words == nil:
		return nil, errors.New("the device does not answer for it")
	case !f.implemented():
		return nil, errNotImplemented
	}
	p := &profile.Point{
		Name:    config.LegalName(f.name),
		Table:   bus.Holding,
		Address: f.address,
		Type:    t.name,
		Length:  f.Size,
		Unit:    profile.Tidy(f.Units),
	}
	if usual, differs := units[p.Unit]; differs {
		p.Unit = usual
	}
	switch {
	case f.Type == "string":
		p.Interval = "1m" // names seldom change, and they are long
	case !strings.HasPrefix(f.Type, "float"):
		p.Invalid = []string{fmt.Sprintf("0x%X", bitsOf(t.notImplemented))}
	}
	if strings.HasPrefix(f.Type, "acc") {
		p.StateClass = "total_increasing"
	}
	for _, s := range f.Symbols {
		if strings.HasPrefix(f.Type, "enum") && !slices.ContainsFunc(p.States, func(old profile.State) bool { return old.Value == s.Value }) {
			p.States = append(p.States, profile.State{Value: s.Value, Text: profile.Tidy(s.Name)})
		}
	}
	return p, w.scale(p, f)
}

func (w *walker) scale(p *profile.Point, f *placed) error {
	if f.ScaleFactor == "" {
		return nil
	}
	if power, err := strconv.Atoi(string(f.ScaleFactor)); err == nil {
		p.Scale = math.Pow10(power)
		return nil
	}
	factor := f.scope.find(f.ScaleFactor)
	if factor == nil || factor.words == nil || !factor.implemented() {
		return errors.New("its scale factor is not implemented")
	}
	longest := bus.MaxReadRegisters
	if w.limited {
		longest = w.longest
	}
	if max(f.address+f.Size, factor.address+1)-min(f.address, factor.address) <= longest {
		p.Exponent = &factor.address
		return nil
	}
	// SunSpec allows -10 to 10. Dividing by 0 makes the value bad for any other.
	p.Compute("%[1]s * pow(10, %[2]s) if abs(%[2]s) <= 10 else 1 / (%[2]s * 0)", profile.Point{
		Table:   bus.Holding,
		Address: factor.address,
		Type:    "int16",
	})
	p.Comment = "its scale factor is too far away for one read"
	return nil
}
