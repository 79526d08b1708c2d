package point

import (
	"math"
	"math/bits"
)

// Type is how a device holds a value.
type Type uint8

// The types.
const (
	TypeUint16 Type = iota
	TypeInt16
	TypeUint32
	TypeInt32
	TypeUint64
	TypeInt64
	TypeFloat32
	TypeFloat64
	TypeBCD16
	TypeBCD32
	TypeString
	TypeBool
	TypeTrigger
	TypeFloat16
	TypeUint48
	TypeInt48
	// TypeSignMagnitude has the sign in bit 15 and the size below it. Only drivers can choose it.
	TypeSignMagnitude
)

// TypeNames are the configuration's words for the types, in the order of their constants.
var TypeNames = []string{
	"uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "bcd16", "bcd32", "string", "bool", "trigger",
	"float16", "uint48", "int48",
}

func (t Type) String() string {
	if t == TypeSignMagnitude {
		return "sign_magnitude16"
	}
	return TypeNames[t]
}

// Width returns the bits in a number of this type, and 16 for the other types.
func (t Type) Width() int {
	switch t {
	case TypeUint32, TypeInt32, TypeFloat32, TypeBCD32:
		return 32
	case TypeUint48, TypeInt48:
		return 48
	case TypeUint64, TypeInt64, TypeFloat64:
		return 64
	default:
		return 16
	}
}

// Float reports whether the type is an IEEE 754 number.
func (t Type) Float() bool { return t == TypeFloat16 || t == TypeFloat32 || t == TypeFloat64 }

func (t Type) twosComplement() bool {
	switch t {
	case TypeInt16, TypeInt32, TypeInt48, TypeInt64:
		return true
	default:
		return false
	}
}

func (t Type) bcd() bool { return t == TypeBCD16 || t == TypeBCD32 }

// Order is the order of a value's bytes on the wire, where A is the most significant.
type Order uint8

// The orders. CDAB reverses all the words, BADC swaps the bytes in each, DCBA does both.
const (
	ABCD Order = iota
	CDAB
	BADC
	DCBA
)

// OrderNames are the configuration's words for the orders, in the order of their constants.
var OrderNames = []string{"ABCD", "CDAB", "BADC", "DCBA"}

func (o Order) String() string { return OrderNames[o] }

// word returns the i-th word in the other order. It is its own inverse.
func (o Order) word(words []uint16, i int) uint16 {
	if o&CDAB != 0 {
		i = len(words) - 1 - i
	}
	if o&BADC != 0 {
		return bits.ReverseBytes16(words[i])
	}
	return words[i]
}

func (o Order) rearranged(words []uint16) []uint16 {
	result := make([]uint16, len(words))
	for i := range words {
		result[i] = o.word(words, i)
	}
	return result
}

func (c *Codec) join(words []uint16) (raw uint64) {
	words = words[:c.Words()]
	for i := range words {
		raw = raw<<16 | uint64(c.Order.word(words, i))
	}
	return raw
}

func (c *Codec) split(raw uint64) []uint16 {
	words := make([]uint16, c.Words())
	for i := range words {
		words[len(words)-1-i] = uint16(raw >> (16 * i))
	}
	return c.Order.rearranged(words)
}

// owned returns the bits of the raw number that belong to the point.
func (c *Codec) owned() uint64 {
	if c.Mask != 0 {
		return c.Mask
	}
	return math.MaxUint64 >> (64 - c.Type.Width())
}

// field returns the point's own bits, shifted down.
func (c *Codec) field(raw uint64) uint64 { return raw & c.owned() >> bits.TrailingZeros64(c.owned()) }

const signBit16 = 0x8000

// counts reads a field as a whole number. It fails on a BCD digit above 9.
func (c *Codec) counts(field uint64) (Value, bool) {
	switch {
	case c.Type.twosComplement():
		spare := 64 - bits.OnesCount64(c.owned())
		return Int(int64(field<<spare) >> spare), true
	case c.Type.bcd():
		var n int64
		for weight := int64(1); field != 0; field, weight = field>>4, weight*10 {
			if field&0xF > 9 {
				return Value{}, false
			}
			n += int64(field&0xF) * weight
		}
		return Int(n), true
	case c.Type == TypeSignMagnitude && field&signBit16 != 0:
		return Int(-int64(field &^ signBit16)), true
	case c.Type == TypeUint64:
		return Uint(field), true
	default:
		return Int(int64(field)), true
	}
}

// fieldOf is the inverse of counts, for a number within countRange.
func (c *Codec) fieldOf(counts Value) uint64 {
	switch n := counts.Int(); {
	case c.Type.bcd():
		var field uint64
		for shift := 0; n != 0; n, shift = n/10, shift+4 {
			field |= uint64(n%10) << shift
		}
		return field
	case c.Type == TypeSignMagnitude && n < 0:
		return signBit16 | uint64(min(-n, math.MaxInt16))
	case c.Type == TypeSignMagnitude:
		return uint64(min(n, math.MaxInt16))
	default:
		return counts.bits & c.field(math.MaxUint64)
	}
}

// countRange returns the ends of what the registers can hold, before any conversion.
func (c *Codec) countRange() (lowest, highest Value) {
	ones := c.field(math.MaxUint64)
	switch {
	case c.Type == TypeFloat16:
		return Float(-maxHalf), Float(maxHalf)
	case c.Type == TypeFloat32:
		return Float(-math.MaxFloat32), Float(math.MaxFloat32)
	case c.Type == TypeFloat64:
		return Float(-math.MaxFloat64), Float(math.MaxFloat64)
	case c.Type == TypeSignMagnitude:
		// Full scale is 0x8000 counts, for which the last code, 0x7FFF, stands too.
		return Int(-signBit16), Int(signBit16)
	case c.Type.twosComplement():
		return Int(-int64(ones>>1) - 1), Int(int64(ones >> 1))
	case c.Type.bcd():
		var nines uint64
		for shift := 0; ones>>shift != 0; shift += 4 {
			nines |= min(ones>>shift&0xF, 9) << shift
		}
		ones = nines
	case c.MaxCount != 0:
		ones = c.MaxCount
	}
	lowest, _ = c.counts(0)
	highest, _ = c.counts(ones)
	return lowest, highest
}
