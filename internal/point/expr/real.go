package expr

import (
	"math"
	"strconv"
)

// Each float carries a bound on its noise. A short decimal within that bound is taken
// for the true value, so that 215.8 - 215.7 is 0.1, and 0.1 + 0.2 is not above 0.3.

const (
	// rounding is the most that one operation is off, as a share of its result.
	rounding = 0x1p-53
	// exactWholes is the size up to which a float holds every whole number.
	exactWholes = 1 << 53
	mostDigits  = 15
)

// decimal makes a number of the float that is nearest to a decimal.
func decimal(x float64) number {
	if x == math.Trunc(x) && math.Abs(x) < exactWholes {
		return number{form: form{real: true}, x: x}
	}
	return number{form: form{real: true}, x: x, noise: math.Abs(x) * rounding}
}

// inexact makes the result of an operation, whose operands brought so much noise.
func inexact(x, noise float64) (number, bool) {
	noise += math.Abs(x) * rounding
	if !(noise <= math.MaxFloat64) {
		return number{}, false
	}
	return number{form: form{real: true}, x: x, noise: noise}, true
}

func (n number) float() number {
	switch {
	case n.real:
		return n
	case n.negative:
		return decimal(-float64(n.size))
	default:
		return decimal(float64(n.size))
	}
}

func realArithmetic(op operator, a, b number) (number, bool) {
	switch op {
	case opAdd:
		return inexact(a.x+b.x, a.noise+b.noise)
	case opSubtract:
		return inexact(a.x-b.x, a.noise+b.noise)
	case opMultiply:
		return inexact(a.x*b.x, math.Abs(a.x)*b.noise+math.Abs(b.x)*a.noise)
	case opBitAnd, opBitOr, opBitXor, opShiftLeft, opShiftRight:
		return number{}, false
	case opPow:
		return applyToTwo(math.Pow, a, b)
	case opAtan2:
		return applyToTwo(math.Atan2, a, b)
	case opRoundTo:
		const farthest = 400
		return roundHalfEven(a.snapped(), int(max(-farthest, min(b.x, farthest))))
	default:
		return divideReals(op, a, b)
	}
}

func divideReals(op operator, a, b number) (number, bool) {
	if b.zero() {
		return number{}, false
	}
	quotient, ok := inexact(a.x/b.x, (a.noise+math.Abs(a.x/b.x)*b.noise)/math.Abs(b.x))
	if op == opDivide || !ok {
		return quotient, ok
	}
	quotient = decimal(math.Floor(quotient.snapped().x))
	if op == opFloorDivide {
		return quotient, true
	}
	product, ok := realArithmetic(opMultiply, quotient, b)
	remainder, _ := realArithmetic(opSubtract, a, product)
	// Where the quotient has more digits than a float, nothing is known of the remainder.
	return remainder, ok && remainder.noise < math.Abs(b.x)
}

func roundHalfEven(n number, places int) (number, bool) {
	if places > mostDigits-digitsOf(n.x) {
		return n, true
	}
	if places < -digitsOf(n.x) {
		return decimal(0), true
	}
	unit := decimal(math.Pow10(-places))
	units, ok := realArithmetic(opDivide, n, unit)
	result, finite := realArithmetic(opMultiply, decimal(math.RoundToEven(units.snapped().x)), unit)
	return result, ok && finite
}

// apply finds the noise of a function's result by moving its argument.
func apply(f func(float64) float64, a number) (number, bool) {
	a = a.snapped()
	y := f(a.x)
	return inexact(y, moved(f, a, y))
}

func applyToTwo(f func(a, b float64) float64, a, b number) (number, bool) {
	a = a.snapped()
	b = b.snapped()
	y := f(a.x, b.x)
	return inexact(y, moved(func(x float64) float64 { return f(x, b.x) }, a, y)+moved(func(x float64) float64 { return f(a.x, x) }, b, y))
}

func moved(f func(float64) float64, a number, y float64) float64 {
	const ownError = 2 * rounding
	if a.noise == 0 {
		return math.Abs(y) * ownError
	}
	// Towards zero, where every function that takes the argument is still defined.
	change := math.Abs(f(a.x-math.Copysign(2*a.noise, a.x)) - y)
	if math.IsNaN(change) {
		change = 0
	}
	return change + math.Abs(y)*ownError
}

// snapped returns the short decimal that only noise parts the number from, or else the number.
func (n number) snapped() number {
	if n.noise == 0 {
		return n
	}
	short := roundTo(n.x, n.certainPlaces())
	if math.Abs(short-n.x) <= n.noise {
		return decimal(short)
	}
	return n
}

// shown returns the float to publish, which has no digits of noise.
func (n number) shown() float64 {
	if n.noise == 0 {
		return n.x
	}
	places := n.certainPlaces()
	short := roundTo(n.x, places)
	if math.Abs(short-n.x) <= n.noise {
		return short
	}
	return roundTo(n.x, places+1)
}

// certainPlaces returns the decimals that the noise cannot change.
func (n number) certainPlaces() int { return -digitsOf(4 * n.noise) }

// roundTo rounds to so many decimals, and to at most mostDigits digits unless those are before the point.
func roundTo(x float64, places int) float64 {
	const exactPowers = 22
	before := digitsOf(x)
	places = min(places, mostDigits-before)
	if before > mostDigits && math.Abs(x) <= exactWholes {
		return math.Round(x)
	}
	if places >= 0 && places <= exactPowers {
		return math.Round(x*math.Pow10(places)) / math.Pow10(places)
	}
	if places+before <= 0 {
		return 0
	}
	var buffer [32]byte
	short, err := strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], x, 'e', places+before-1, 64)), 64)
	if err != nil {
		return x // It would round up past the largest float.
	}
	return short
}

// digitsOf returns n such that 10^(n-1) ≤ |x| < 10^n, and 0 for 0.
func digitsOf(x float64) int {
	if x == 0 {
		return 0
	}
	_, twos := math.Frexp(x)
	n := int(math.Floor(float64(twos-1)*math.Ln2/math.Ln10)) + 1
	if math.Abs(x) >= math.Pow10(n) {
		n++
	}
	return n
}
