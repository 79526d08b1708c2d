package point

import (
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func numbers(text string) (values []Value) {
	for word := range strings.FieldsSeq(text) {
		value, _ := ParseNumber(word)
		values = append(values, value)
	}
	return values
}

func TestCurvesAndTheLaterTypes(t *testing.T) {
	tank := Codec{Type: TypeInt16, Curve: NewCurve(numbers("0 500 1500 4500"), numbers("0 1.8 7.6 9.6"))}
	probe := Codec{Curve: NewCurve(numbers("900 500 100"), numbers("-20 25 100")), Max: Int(90), Rounded: true}
	for _, c := range []struct {
		codec Codec
		words []uint16
		want  string
	}{
		{tank, []uint16{1000}, "4.7"},
		{tank, []uint16{1001}, "4.7058"},
		{tank, []uint16{1501}, "7.60067"},
		{tank, []uint16{4500}, "9.6"},
		{tank, []uint16{4501}, "9.6 out_of_range"},
		{tank, []uint16{0xFFFF}, "0 out_of_range"},
		{probe, []uint16{704}, "2"},
		{probe, []uint16{101}, "100 out_of_range"},
		{Codec{Type: TypeUint48}, []uint16{1, 0, 5}, "4294967301"},
		{Codec{Type: TypeInt48, Order: CDAB}, []uint16{0xFFFE, 0xFFFF, 0xFFFF}, "-2"},
		{Codec{Type: TypeUint48, Scale: ScaleOffset(Int(1000), Int(0))}, []uint16{0xFFFF, 0xFFFF, 0xFFFF}, "281474976710655000"},
		{Codec{Type: TypeFloat16}, []uint16{0x3C00}, "1"},
		{Codec{Type: TypeFloat16}, []uint16{0xAE66}, "-0.1"},
		{Codec{Type: TypeFloat16}, []uint16{0x7BFF}, "65504"},
		{Codec{Type: TypeFloat16}, []uint16{0x0001}, "0.00000006"},
		{Codec{Type: TypeFloat16}, []uint16{0x7C00}, "null invalid"},
	} {
		value, reason := c.codec.Decode(c.words, 0)
		if got := strings.TrimSpace(value.String() + " " + reason.String()); got != c.want {
			t.Errorf("%s %04X gave %s, want %s", c.codec.Type, c.words, got, c.want)
		}
	}
	for _, beyond := range []struct {
		codec Codec
		value Value
	}{{tank, Float(9.61)}, {tank, Int(-1)}, {Codec{Type: TypeFloat16}, Int(65520)}} {
		if words, _, err := beyond.codec.Encode(beyond.value, 0); err == nil {
			t.Errorf("%v would be written as %04X", beyond.value, words)
		}
	}
}

func TestEveryFloat16IsWrittenAsItIsRead(t *testing.T) {
	for bits := range uint16(halfInfinity) {
		exact := math.Ldexp(float64(bits&0x3FF|min(bits>>10, 1)<<10), int(max(bits>>10, 1))-25)
		if Half(exact) != bits || Half(fromHalf(bits)) != bits || fromHalf(bits|signBit16) != -fromHalf(bits) {
			t.Fatalf("%04X is %v, and was read as %v", bits, exact, fromHalf(bits))
		}
	}
}

func TestACurveIsWrittenAsItIsRead(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		from := []Value{Int(0)}
		to := []Value{Int(0)}
		direction := rapid.SampledFrom([]int64{1, -1}).Draw(t, "direction")
		for x, y, pieces := int64(0), int64(0), rapid.IntRange(2, 6).Draw(t, "pieces"); pieces > 0; pieces-- {
			x += rapid.Int64Range(1, 9000).Draw(t, "run")
			y += direction * rapid.Int64Range(1, 9000).Draw(t, "rise")
			from = append(from, Int(x))
			to = append(to, Float(float64(y)/100))
		}
		codec := Codec{Curve: NewCurve(from, to)}
		count := uint16(rapid.Int64Range(0, from[len(from)-1].Int()).Draw(t, "count"))
		value, reason := codec.Decode([]uint16{count}, 0)
		if words, _, err := codec.Encode(value, 0); reason != None || err != nil || words[0] != count {
			t.Fatalf("%d was read as %v (%v), and written as %v, %v", count, value, reason, words, err)
		}
	})
}
