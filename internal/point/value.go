package point

import (
	"cmp"
	"math"
	"math/big"
	"strconv"
	"unique"
)

// Form says how a Value is held.
type Form uint8

// The forms of a value. Bits are the integers 0 and 1.
const (
	FormNull Form = iota
	FormInt
	FormUint
	FormFloat
	FormText
)

// Value is a number, a text or null, which is the zero Value. Integers keep all
// 64 bits. A float is finite, and already rounded to the digits that it shows.
type Value struct {
	// text is a handle because that takes half the room of a string, and still compares by content.
	text unique.Handle[string]
	bits uint64
	form Form
}

// Int makes a signed integer value.
func Int(n int64) Value { return Value{form: FormInt, bits: uint64(n)} }

// Uint makes an unsigned integer value.
func Uint(n uint64) Value { return Value{form: FormUint, bits: n} }

// Float makes a value of a finite number. Negative zero becomes zero.
func Float(f float64) Value {
	if f == 0 {
		f = 0
	}
	return Value{form: FormFloat, bits: math.Float64bits(f)}
}

// String makes a text value.
func String(s string) Value { return Value{form: FormText, text: unique.Make(s)} }

// Form says how v is held.
func (v Value) Form() Form { return v.form }

// IsNull reports whether v is no value.
func (v Value) IsNull() bool { return v.form == FormNull }

// Int returns a FormInt value.
func (v Value) Int() int64 { return int64(v.bits) }

// Uint returns a FormUint value.
func (v Value) Uint() uint64 { return v.bits }

// Text returns a FormText value.
func (v Value) Text() string {
	if v.form != FormText {
		return ""
	}
	return v.text.Value()
}

// Float returns the nearest float to a number of any form, and 0 for the rest.
func (v Value) Float() float64 {
	switch v.form {
	case FormInt:
		return float64(v.Int())
	case FormUint:
		return float64(v.bits)
	case FormFloat:
		return math.Float64frombits(v.bits)
	default:
		return 0
	}
}

// Compare orders two numbers exactly, whatever their forms.
func (v Value) Compare(other Value) int {
	a := v.Float()
	b := other.Float()
	if a != b || math.Abs(a) < 1<<53 {
		return cmp.Compare(a, b)
	}
	return v.exact().Cmp(other.exact())
}

func (v Value) exact() *big.Float {
	switch v.form {
	case FormInt:
		return new(big.Float).SetInt64(v.Int())
	case FormUint:
		return new(big.Float).SetUint64(v.bits)
	default:
		return big.NewFloat(v.Float())
	}
}

// Append writes a number as JSON does, a text as it is, and null as "null".
func (v Value) Append(to []byte) []byte {
	switch v.form {
	case FormInt:
		return strconv.AppendInt(to, v.Int(), 10)
	case FormUint:
		return strconv.AppendUint(to, v.bits, 10)
	case FormFloat:
		return appendFloat(to, v.Float())
	case FormText:
		return append(to, v.Text()...)
	default:
		return append(to, "null"...)
	}
}

// smallestPlain is the smallest size of a float that is written without an exponent.
const smallestPlain = 1e-9

// appendFloat writes the shortest decimal that reads back as f. Most readings have few decimals, and those take only whole numbers.
func appendFloat(to []byte, f float64) []byte {
	size := math.Abs(f)
	// Only one decimal of up to 15 digits reads back as a given float.
	if thousandths := uint64(min(size, 1e12)*1000 + 0.5); size < 1e12 && float64(thousandths)/1000 == size {
		if f < 0 {
			to = append(to, '-')
		}
		to = strconv.AppendUint(to, thousandths/1000, 10)
		if n := thousandths % 1000; n > 0 {
			to = append(to, '.', byte('0'+n/100), byte('0'+n/10%10), byte('0'+n%10))
			for to[len(to)-1] == '0' {
				to = to[:len(to)-1]
			}
		}
		return to
	}
	if size < smallestPlain || size >= 1e21 {
		return strconv.AppendFloat(to, f, 'e', -1, 64)
	}
	return strconv.AppendFloat(to, f, 'f', -1, 64)
}

func (v Value) String() string { return string(v.Append(nil)) }
