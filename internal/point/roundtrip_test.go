package point

import (
	"flag"
	"math"
	"math/big"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// TestMain seeds the property tests; -rapid.seed=0 on the command line draws new cases.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

func forEachTypeAndOrder(t *testing.T, types []Type, property func(*rapid.T, Codec)) {
	for _, kind := range types {
		for order := range DCBA + 1 {
			t.Run(kind.String()+"/"+order.String(), rapid.MakeCheck(func(t *rapid.T) { property(t, Codec{Type: kind, Order: order}) }))
		}
	}
}

func expectRoundTrip(t *rapid.T, codec *Codec, value Value, exponent int16) []uint16 {
	words, mask, err := codec.Encode(value, exponent)
	if err != nil {
		t.Fatalf("%s: %v", value, err)
	}
	held := slices.Clone(words)
	for i := range held {
		held[i] |= rapid.Uint16().Draw(t, "other bits") &^ mask[i]
	}
	got, reason := codec.Decode(held, exponent)
	if reason != None || got.String() != value.String() || !codec.Holds(held, words) {
		t.Fatalf("%s became %04X, and then %s %q", value, held, got, reason)
	}
	return words
}

var wholeTypes = []Type{TypeUint16, TypeInt16, TypeUint32, TypeInt32, TypeBCD16, TypeBCD32, TypeUint48, TypeInt48, TypeUint64, TypeInt64}

func drawCounts(t *rapid.T, codec *Codec) Value {
	lowest, highest := codec.countRange()
	if codec.Type == TypeUint64 {
		return Uint(rapid.Uint64Max(highest.Uint()).Draw(t, "counts"))
	}
	return Int(rapid.Int64Range(lowest.Int(), highest.Int()).Draw(t, "counts"))
}

func TestWholeNumbersAndFieldsRoundTrip(t *testing.T) {
	forEachTypeAndOrder(t, wholeTypes, func(t *rapid.T, codec Codec) {
		if rapid.Bool().Draw(t, "masked") {
			size := rapid.IntRange(1, codec.Type.Width()).Draw(t, "size")
			codec.Mask = math.MaxUint64 >> (64 - size) << rapid.IntRange(0, codec.Type.Width()-size).Draw(t, "shift")
		}
		expectRoundTrip(t, &codec, drawCounts(t, &codec), 0)
	})
}

func TestBitsRoundTrip(t *testing.T) {
	forEachTypeAndOrder(t, []Type{TypeBool, TypeInt16, TypeUint32, TypeUint64}, func(t *rapid.T, codec Codec) {
		codec.Bit = true
		codec.Invert = rapid.Bool().Draw(t, "invert")
		codec.Mask = 1 << rapid.IntRange(0, codec.Type.Width()-1).Draw(t, "bit")
		expectRoundTrip(t, &codec, Int(rapid.Int64Range(0, 1).Draw(t, "level")), 0)
	})
}

func TestFloatsRoundTrip(t *testing.T) {
	forEachTypeAndOrder(t, []Type{TypeFloat32, TypeFloat64}, func(t *rapid.T, codec Codec) {
		value := Float(rapid.Float64().Draw(t, "double"))
		if codec.Type == TypeFloat32 {
			value = Float(reread(float64(rapid.Float32().Draw(t, "single")), -1, 32))
		}
		expectRoundTrip(t, &codec, value, 0)
	})
}

func TestTextsRoundTrip(t *testing.T) {
	forEachTypeAndOrder(t, []Type{TypeString}, func(t *rapid.T, codec Codec) {
		codec.Length = rapid.Uint8Range(1, 20).Draw(t, "length")
		text := rapid.StringN(0, -1, 2*int(codec.Length)).Draw(t, "text")
		expectRoundTrip(t, &codec, String(strings.ReplaceAll(text, "\x00", "")), 0)
	})
}

func drawDecimal(t *rapid.T, name string, least int64) *big.Rat {
	return big.NewRat(rapid.Int64Range(least, 999).Draw(t, name), int64(math.Pow10(rapid.IntRange(0, 3).Draw(t, name+" places"))))
}

// The value that a command names is worked out here in exact fractions.
func TestDecimalScalesAreExact(t *testing.T) {
	forEachTypeAndOrder(t, wholeTypes[:6], func(t *rapid.T, codec Codec) {
		scale := drawDecimal(t, "scale", 1)
		offset := drawDecimal(t, "offset", -999)
		if rapid.Bool().Draw(t, "falling") {
			scale.Neg(scale)
		}
		exponent := rapid.Int16Range(-3, 0).Draw(t, "exponent")
		counts := drawCounts(t, &codec)
		unscaled, _, _ := codec.Encode(counts, 0)
		codec.Scale = ScaleOffset(valueOf(scale), valueOf(offset))
		codec.HasExponent = exponent != 0

		exact := new(big.Rat).Mul(counts.ratio(), big.NewRat(1, int64(math.Pow10(-int(exponent)))))
		exact.Add(exact.Mul(exact, scale), offset)
		if places, _ := exact.FloatPrec(); places+wholeDigits(nearest(exact)) > floatDigits {
			t.Skip("more digits than a float has")
		}
		if words := expectRoundTrip(t, &codec, valueOf(exact), exponent); !slices.Equal(words, unscaled) {
			t.Fatalf("%s counts were written as %04X", counts, words)
		}
	})
}

// Whatever the line, the digits shown are enough to write a reading back unchanged.
func TestAReadingWrittenBackMovesNothing(t *testing.T) {
	forEachTypeAndOrder(t, append(wholeTypes[:6:6], TypeSignMagnitude), func(t *rapid.T, codec Codec) {
		words, _, _ := codec.Encode(drawCounts(t, &codec), 0)
		end := func(name string) [2]Value {
			first := drawDecimal(t, name, -999)
			return [2]Value{valueOf(first), valueOf(new(big.Rat).Add(first, drawDecimal(t, name+" span", 1)))}
		}
		codec.Scale = TwoPoint(end("from"), end("to"))
		value, _ := codec.Decode(words, 0)
		if lowest, highest := codec.Range(); value.Compare(lowest) < 0 || value.Compare(highest) > 0 {
			t.Fatalf("%s is outside the range %s to %s", value, lowest, highest)
		}
		if again := expectRoundTrip(t, &codec, value, 0); !slices.Equal(again, words) {
			t.Fatalf("%04X was read as %s, which writes %04X", words, value, again)
		}
	})
}
