package point

import (
	"math"
	"math/big"
	"math/bits"
	"strings"
)

// Codec converts between a point's registers and its value. It is plain data,
// and the zero Codec is an unscaled uint16.
type Codec struct {
	Type  Type
	Order Order
	// Bit makes the value 1 when any of the point's bits is set; Invert negates that. TypeBool implies it.
	Bit, Invert bool
	// HasExponent says that the device supplies a power of ten.
	HasExponent bool
	// Rounded says that values have Decimals decimals, rather than those that show one count.
	Rounded  bool
	Decimals uint8
	// Length is a string's size in registers.
	Length uint8
	// Press is the word that a trigger writes.
	Press uint16
	// Mask is the run of bits that hold the value; 0 is all of them.
	Mask uint64
	// MaxCount, unless 0, is the highest valid raw number.
	MaxCount uint64
	// Invalid lists raw patterns that mean "no value". One that fits in the
	// masked field is looked for there, any other in the whole number.
	Invalid []uint64
	// Scale takes counts to engineering units. Own is the last part of it: what
	// the point adds on top of a driver's channel.
	Scale, Own Linear
	// Curve, unless nil, follows Scale.
	Curve *Curve
	// Min and Max are the limits of a good reading, or null.
	Min, Max Value
}

// maxExponent is the largest power of ten, either way, that is taken as real.
// SunSpec allows 10, and marks an unused one with 0x8000.
const maxExponent = 18

// Words returns the number of registers. A coil or discrete input is one word, 0 or 1.
func (c *Codec) Words() int {
	if c.Type == TypeString {
		return int(c.Length)
	}
	return c.Type.Width() / 16
}

// Kind says what sort of value the codec yields.
func (c *Codec) Kind() Kind {
	switch {
	case c.Type == TypeString:
		return Text
	case c.Type == TypeTrigger:
		return Trigger
	case c.Type == TypeBool || c.Bit:
		return Bit
	default:
		return Number
	}
}

// Form is the form of every value that the codec yields.
func (c *Codec) Form() Form {
	const safeBits = 62
	switch kind := c.Kind(); {
	case kind == Text:
		return FormText
	case kind != Number:
		return FormInt
	case c.stepVaries() || c.Scale.fractional:
		return FormFloat
	case c.Scale.Identity() && c.Type == TypeUint64:
		return FormUint
	case c.Scale.Identity() || c.Type.Width() <= 48 && math.Abs(c.Scale.mul) <= math.Ldexp(1, safeBits-max(c.Type.Width(), 32)):
		return FormInt
	default:
		return FormFloat
	}
}

// Step returns the size of one count in engineering units, or 0 where that is not fixed.
func (c *Codec) Step() float64 {
	if c.Kind() != Number || c.stepVaries() {
		return 0
	}
	return math.Abs(c.Scale.Slope())
}

// WrapsAt returns how far the value falls back when the registers overflow, or null if a total could not pass that.
func (c *Codec) WrapsAt() Value {
	if c.Step() == 0 || bits.OnesCount64(c.owned()) == 64 {
		return Value{}
	}
	lowest, highest := c.countRange()
	counts := new(big.Rat).Sub(highest.ratio(), lowest.ratio())
	scale, _ := c.Scale.ratios()
	return valueOf(scale.Mul(scale.Abs(scale), counts.Add(counts, big.NewRat(1, 1))))
}

// Range returns the ends of what a number's registers can hold, in engineering
// units. With an exponent, that is at the largest one.
func (c *Codec) Range() (lowest, highest Value) {
	if c.HasExponent {
		return c.rangeAt(maxExponent)
	}
	return c.rangeAt(0)
}

func (c *Codec) rangeAt(exponent int) (lowest, highest Value) {
	if c.Curve != nil {
		return c.Curve.Range()
	}
	lowest, highest = c.countRange()
	if c.Scale.Identity() && exponent == 0 {
		return lowest, highest
	}
	line := c.Scale.shifted(exponent)
	end := func(counts Value) Value {
		if c.Form() == FormInt {
			return line.whole(counts)
		}
		return Float(max(-math.MaxFloat64, min(line.rounded(counts.Float(), line.places()), math.MaxFloat64)))
	}
	if line.mul < 0 {
		return end(highest), end(lowest)
	}
	return end(lowest), end(highest)
}

// whole converts counts by a line that is not fractional.
func (l Linear) whole(counts Value) Value { return Int(counts.Int()*int64(l.mul) + int64(l.add)) }

// Decode returns the value in the point's words, with None or OutOfRange, or
// else null and Invalid. The exponent is 0 for a point that has none.
func (c *Codec) Decode(words []uint16, exponent int16) (Value, Reason) {
	if c.Type == TypeString {
		return String(c.text(words)), None
	}
	if c.Curve != nil {
		straight := c.straight()
		x, _ := straight.Decode(words, exponent)
		return c.onCurve(x, straight.Step())
	}
	raw := c.join(words)
	if c.meansNoValue(raw) || exponent < -maxExponent || exponent > maxExponent {
		return Value{}, Invalid
	}
	if c.Kind() != Number {
		if (c.field(raw) != 0) != c.Invert {
			return Int(1), None
		}
		return Int(0), None
	}
	line := &c.Scale
	if exponent != 0 {
		line = new(line.shifted(int(exponent)))
	} else if line.Identity() {
		line = &timesOne
	}
	if c.Type.Float() {
		return c.decodeFloat(raw, line)
	}
	counts, ok := c.counts(c.field(raw))
	switch {
	case !ok:
		return Value{}, Invalid
	case c.Form() == FormFloat:
		return c.scaled(counts.Float(), line)
	case !c.Scale.Identity():
		counts = line.whole(counts)
	}
	return counts, c.judge(counts, math.Abs(line.mul))
}

// DecodeFixed is Decode for a channel whose value is counts × 10^-places: it
// applies only the point's own conversion.
func (c *Codec) DecodeFixed(counts int64, places int) (Value, Reason) {
	if c.Curve != nil {
		return c.onCurve(Float(float64(counts)/math.Pow10(places)), math.Pow10(-places))
	}
	return c.scaled(float64(counts), new(c.Own.shifted(-places)))
}

// Convert is Decode for a number that was computed.
func (c *Codec) Convert(x Value) (Value, Reason) {
	switch {
	case c.Curve != nil:
		return c.onCurve(x, 0)
	case c.Type.Float():
		return c.decodeFloat(math.Float64bits(x.Float()), new(c.Scale.explicit()))
	case c.Type == TypeUint64 && x.Float() >= 0:
		return Uint(x.bits), c.judge(x, 0)
	default:
		return x, c.judge(x, 0)
	}
}

func (c *Codec) scaled(counts float64, line *Linear) (Value, Reason) {
	return c.shown(counts, line, line.places(), math.Abs(line.mul/line.div))
}

func (c *Codec) decodeFloat(raw uint64, line *Linear) (Value, Reason) {
	x := math.Float64frombits(raw)
	digits := floatDigits
	resolution := 0x1p-52
	if c.Type == TypeFloat16 {
		x = fromHalf(uint16(raw))
		digits = floatDigits - 1
		resolution = 0x1p-10
	}
	if c.Type == TypeFloat32 {
		x = reread(float64(math.Float32frombits(uint32(raw))), -1, 32)
		digits = floatDigits - 1
		resolution = 0x1p-23
	}
	if c.Type != TypeFloat64 && !line.decimal {
		digits = shortDigits + 1
	}
	if !finite(x) {
		return Value{}, Invalid
	}
	size := math.Abs(x * line.mul / line.div)
	if line.mul == line.div && line.add == 0 && !c.Rounded {
		return Float(x), c.judge(Float(x), size*resolution)
	}
	// Noise is relative to the larger term, however much of it the other cancels.
	return c.shown(x, line, digits-wholeDigits(max(size, math.Abs(line.add/line.div))), size*resolution)
}

// shown converts x and rounds it for showing. The limits are held against the value before rounding.
func (c *Codec) shown(x float64, line *Linear, places int, step float64) (Value, Reason) {
	if c.Rounded && (!c.Type.Float() || int(c.Decimals) < places) {
		places = int(c.Decimals)
	}
	y := line.rounded(x, places)
	if !finite(y) {
		return Value{}, Invalid
	}
	if c.Min.IsNull() && c.Max.IsNull() {
		return Float(y), None
	}
	return Float(y), c.judge(Float(line.at(x)), step)
}

func (c *Codec) judge(v Value, step float64) Reason {
	const slack = 1.001 // exactly one count outside is good, whatever the floats make of it
	tooLow := !c.Min.IsNull() && excess(c.Min, v) > step*slack
	tooHigh := !c.Max.IsNull() && excess(v, c.Max) > step*slack
	if tooLow || tooHigh {
		return OutOfRange
	}
	return None
}

// excess returns how far a is above b, and 0 or less if it is not.
func excess(a, b Value) float64 {
	rough := a.Float() - b.Float()
	if a.form != FormFloat && b.form != FormFloat && math.Abs(rough) < exactFloat {
		return float64(int64(a.bits - b.bits))
	}
	return rough
}

func (c *Codec) meansNoValue(raw uint64) bool {
	for _, pattern := range c.Invalid {
		if pattern <= c.field(math.MaxUint64) {
			if c.field(raw) == pattern {
				return true
			}
		} else if raw == pattern || raw&c.owned() == pattern {
			return true
		}
	}
	return c.MaxCount != 0 && raw > c.MaxCount
}

func (c *Codec) text(words []uint16) string {
	words = words[:c.Words()]
	letters := make([]byte, 0, 2*len(words))
	for i := range words {
		word := c.Order.word(words, i)
		letters = append(letters, byte(word>>8), byte(word))
	}
	text, _, _ := strings.Cut(string(letters), "\x00")
	return strings.ToValidUTF8(text, "\uFFFD")
}

// stepVaries reports whether the size of one count depends on the value.
func (c *Codec) stepVaries() bool { return c.Type.Float() || c.HasExponent || c.Curve != nil }
