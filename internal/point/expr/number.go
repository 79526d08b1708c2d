package expr

import (
	"cmp"
	"math"
	"math/bits"

	"gatewayd/internal/point"
)

// number is a whole number from -2^63 to 2^64-1, as a sign and a size, or else the float x.
type number struct {
	size uint64
	// noise bounds how far the rounding of floats has taken x from the true result.
	x, noise float64
	form
}

// form is apart so that a number has four fields, the most that the compiler keeps in registers.
type form struct{ negative, real bool }

func whole(negative bool, size uint64) (number, bool) {
	return number{form: form{negative: negative && size != 0}, size: size}, !negative || size <= 1<<63
}

func bit(set bool) number {
	if set {
		return number{size: 1}
	}
	return number{}
}

func numberOf(v point.Value) number {
	switch {
	case v.Form() == point.FormFloat:
		return decimal(v.Float())
	case v.Form() == point.FormInt && v.Int() < 0:
		return number{form: form{negative: true}, size: -v.Uint()}
	default:
		return number{size: v.Uint()}
	}
}

func (n number) value() point.Value {
	switch {
	case n.real:
		return point.Float(n.shown())
	case n.negative || n.size <= math.MaxInt64:
		return point.Int(int64(n.twosComplement()))
	default:
		return point.Uint(n.size)
	}
}

func (n number) twosComplement() uint64 {
	if n.negative {
		return -n.size
	}
	return n.size
}

func (n number) zero() bool { return n.size == 0 && math.Abs(n.x) <= n.noise }

// compare takes floats for equal if only noise parts them.
func compare(a, b number) int {
	switch {
	case a.real || b.real:
		a = a.float()
		b = b.float()
		if math.Abs(a.x-b.x) <= a.noise+b.noise {
			return 0
		}
		return cmp.Compare(a.x, b.x)
	case a.negative && b.negative:
		return cmp.Compare(b.size, a.size)
	case a.negative:
		return -1
	case b.negative:
		return 1
	default:
		return cmp.Compare(a.size, b.size)
	}
}

func wholeArithmetic(op operator, a, b number) (number, bool) {
	switch op {
	case opAdd:
		return add(a, b)
	case opSubtract:
		b.negative = !b.negative
		return add(a, b)
	case opMultiply:
		return multiply(a, b)
	case opFloorDivide, opModulo:
		return divide(op, a, b)
	case opShiftLeft, opShiftRight:
		return shift(op, a, b)
	case opPow:
		return power(a, b.size)
	case opBitAnd:
		return fromBits(a.negative && b.negative, a.twosComplement()&b.twosComplement())
	case opBitOr:
		return fromBits(a.negative || b.negative, a.twosComplement()|b.twosComplement())
	default:
		return fromBits(a.negative != b.negative, a.twosComplement()^b.twosComplement())
	}
}

func add(a, b number) (number, bool) {
	switch {
	case a.negative == b.negative:
		sum, carry := bits.Add64(a.size, b.size, 0)
		result, ok := whole(a.negative, sum)
		return result, ok && carry == 0
	case a.size >= b.size:
		return whole(a.negative, a.size-b.size)
	default:
		return whole(b.negative, b.size-a.size)
	}
}

func multiply(a, b number) (number, bool) {
	high, low := bits.Mul64(a.size, b.size)
	result, ok := whole(a.negative != b.negative, low)
	return result, ok && high == 0
}

// divide rounds down, so that a remainder has the divisor's sign.
func divide(op operator, a, b number) (number, bool) {
	if b.size == 0 {
		return number{}, false
	}
	quotient := a.size / b.size
	remainder := a.size % b.size
	if a.negative != b.negative && remainder != 0 {
		quotient++
		remainder = b.size - remainder
	}
	if op == opModulo {
		return whole(b.negative, remainder)
	}
	return whole(a.negative != b.negative, quotient)
}

func shift(op operator, a, count number) (number, bool) {
	switch {
	case count.negative:
		return number{}, false
	case op == opShiftLeft:
		result, ok := whole(a.negative, a.size<<count.size)
		return result, ok && result.size>>count.size == a.size
	case a.negative:
		return numberOf(point.Int(int64(a.twosComplement()) >> count.size)), true
	default:
		return whole(false, a.size>>count.size)
	}
}

func power(base number, exponent uint64) (result number, ok bool) {
	if base.size <= 1 && exponent > 2 {
		exponent = 2 - exponent%2
	}
	// Any other base passes 64 bits within 64 rounds.
	for result, ok = bit(true), true; ok && exponent > 0; exponent-- {
		result, ok = multiply(result, base)
	}
	return result, ok
}

// fromBits takes the low 64 bits of a two's complement, and whether all above them are ones.
func fromBits(negative bool, low uint64) (number, bool) {
	if negative {
		return number{form: form{negative: true}, size: -low}, low >= 1<<63
	}
	return number{size: low}, true
}
