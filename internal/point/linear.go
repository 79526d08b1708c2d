package point

import (
	"math"
	"math/big"
	"strconv"
)

// Linear is a conversion along a straight line. The zero Linear changes nothing.
//
// It is kept as (x × mul + add) / div in whole numbers wherever they fit a
// float exactly, so that 23773 × 0.01 is one correctly rounded division.
type Linear struct {
	mul, add, div float64
	// scalePlaces are the decimals that show one step of x; offsetPlaces those of the offset.
	scalePlaces, offsetPlaces int16
	// decimal says that the scale is a short decimal number, so that results can be shown exactly.
	decimal bool
	// fractional says that a whole x may give a fraction, at this stage or one before.
	fractional bool
}

// ScaleOffset makes x × scale + offset. The scale is not 0.
func ScaleOffset(scale, offset Value) Linear { return linearOf(scale.ratio(), offset.ratio()) }

// TwoPoint makes the line that takes each end of from to that end of to. The ends of each differ.
func TwoPoint(from, to [2]Value) Linear {
	span := func(ends [2]Value) *big.Rat { return new(big.Rat).Sub(ends[1].ratio(), ends[0].ratio()) }
	scale := new(big.Rat).Quo(span(to), span(from))
	offset := new(big.Rat).Mul(from[0].ratio(), scale)
	return linearOf(scale, offset.Sub(to[0].ratio(), offset))
}

// Then returns the conversion that applies l and then next.
func (l Linear) Then(next Linear) Linear {
	switch {
	case l.Identity():
		return next
	case next.Identity():
		return l
	}
	scale, offset := l.ratios()
	nextScale, nextOffset := next.ratios()
	both := linearOf(scale.Mul(scale, nextScale), offset.Add(offset.Mul(offset, nextScale), nextOffset))
	if l.fractional {
		both = both.explicit()
		both.fractional = true
	}
	return both
}

// Identity reports whether l changes nothing.
func (l Linear) Identity() bool { return l.div == 0 }

// Slope returns how much the result changes when x rises by one.
func (l Linear) Slope() float64 {
	l = l.explicit()
	return l.mul / l.div
}

// Apply converts a number that was written rather than measured, such as a limit. Null stays null.
func (l Linear) Apply(x Value) Value {
	if l.Identity() || x.IsNull() {
		return x
	}
	scale, offset := l.ratios()
	return valueOf(scale.Add(scale.Mul(scale, x.ratio()), offset))
}

const (
	// exactFloat is the size up to which a float holds every whole number.
	exactFloat = 1 << 53
	// floatDigits are the significant digits that survive a few operations on floats.
	floatDigits = 15
	// shortDigits are the most significant digits in a scale that is shown exactly: enough for 1/1024.
	shortDigits = 7
)

func linearOf(scale, offset *big.Rat) Linear {
	if scale.Cmp(big.NewRat(1, 1)) == 0 && offset.Sign() == 0 {
		return Linear{}
	}
	common := new(big.Int).GCD(nil, nil, scale.Denom(), offset.Denom())
	div := new(big.Rat).SetInt(common.Mul(common.Quo(scale.Denom(), common), offset.Denom()))
	mul := new(big.Rat).Mul(scale, div)
	add := new(big.Rat).Mul(offset, div)
	l := Linear{
		mul:        nearest(mul),
		add:        nearest(add),
		div:        nearest(div),
		fractional: !div.Num().IsInt64() || div.Num().Int64() != 1,
	}
	if max(math.Abs(l.mul), math.Abs(l.add), l.div) > exactFloat {
		l.mul = nearest(scale)
		l.add = nearest(offset)
		l.div = 1
		l.fractional = true
	}

	step := math.Abs(nearest(scale))
	l.scalePlaces = int16(1 - wholeDigits(step))
	if places, exact := scale.FloatPrec(); exact && places+wholeDigits(step) <= shortDigits {
		l.decimal = true
		l.scalePlaces = int16(places)
		places, _ = offset.FloatPrec()
		l.offsetPlaces = int16(places)
	}
	return l
}

// timesOne is the identity in the form that can be computed with.
var timesOne = Linear{mul: 1, div: 1, decimal: true}

func (l Linear) explicit() Linear {
	if l.Identity() {
		return timesOne
	}
	return l
}

func (l Linear) ratios() (scale, offset *big.Rat) {
	l = l.explicit()
	div := Float(l.div).ratio()
	return new(big.Rat).Quo(Float(l.mul).ratio(), div), new(big.Rat).Quo(Float(l.add).ratio(), div)
}

// shifted returns the conversion that first multiplies x by 10^exponent.
func (l Linear) shifted(exponent int) Linear {
	l = l.explicit()
	if exponent >= 0 {
		l.mul *= math.Pow10(exponent)
	} else {
		l.add *= math.Pow10(-exponent)
		l.div *= math.Pow10(-exponent)
	}
	l.scalePlaces -= int16(exponent)
	return l
}

// places returns the decimals that show one count.
func (l *Linear) places() int { return int(max(l.scalePlaces, l.offsetPlaces)) }

// at converts x. The cast keeps arm64 from fusing the two operations, so all machines agree.
func (l Linear) at(x float64) float64 { return (float64(x*l.mul) + l.add) / l.div }

// rounded converts x and rounds it to so many decimals.
func (l *Linear) rounded(x float64, places int) float64 {
	const exactPowers = 22
	if places >= 0 && places <= exactPowers {
		power := math.Pow10(places)
		if shifted := (float64(x*l.mul) + l.add) * power / l.div; math.Abs(shifted) < exactFloat {
			return math.Round(shifted) / power
		}
	}
	y := l.at(x)
	digits := places + wholeDigits(y)
	switch {
	case digits <= 0:
		return 0
	case digits > floatDigits && math.Abs(x*l.mul)+math.Abs(l.add) < exactFloat:
		return y
	default:
		return reread(y, min(digits, floatDigits+1)-1, 64)
	}
}

// invert returns the x that gives y, exactly.
func (l Linear) invert(y Value, exponent int) *big.Rat {
	scale, offset := l.ratios()
	scale.Mul(scale, Float(math.Pow10(exponent)).ratio())
	x := y.ratio()
	return x.Quo(x.Sub(x, offset), scale)
}

// wholeDigits returns n such that 10^(n-1) ≤ |x| < 10^n, and 0 for 0.
func wholeDigits(x float64) int {
	x = math.Abs(x)
	if x == 0 || !finite(x) {
		return 0
	}
	n := int(math.Round(math.Log10(x)))
	if x >= math.Pow10(n) {
		n++
	}
	return n
}

// reread returns the float nearest to x as strconv would print it with this precision and size.
func reread(x float64, precision, size int) float64 {
	var buffer [32]byte
	x, _ = strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], x, 'e', precision, size)), 64)
	return x
}

func finite(x float64) bool { return math.Abs(x) <= math.MaxFloat64 }

// ratio returns a number as the decimal that it shows: 0.1 is one tenth.
func (v Value) ratio() *big.Rat {
	switch v.form {
	case FormUint:
		return new(big.Rat).SetUint64(v.bits)
	case FormFloat:
		r, _ := new(big.Rat).SetString(v.String())
		return r
	default:
		return new(big.Rat).SetInt64(v.Int())
	}
}

// valueOf returns a whole number exactly where 64 bits hold it, and else the nearest float.
func valueOf(r *big.Rat) Value {
	switch {
	case r.IsInt() && r.Num().IsInt64():
		return Int(r.Num().Int64())
	case r.IsInt() && r.Num().IsUint64():
		return Uint(r.Num().Uint64())
	default:
		return Float(nearest(r))
	}
}

// nearest returns the nearest finite float.
func nearest(r *big.Rat) float64 {
	f, _ := r.Float64()
	return max(-math.MaxFloat64, min(f, math.MaxFloat64))
}
