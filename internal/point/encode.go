package point

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"slices"
	"strings"
)

// Encode returns the words that hold v, and in mask the bits of each that
// belong to the point. It rounds to the nearest count, and never wraps or clamps.
func (c *Codec) Encode(v Value, exponent int16) (words, mask []uint16, err error) {
	var field uint64
	switch kind := c.Kind(); {
	case v.IsNull() || (kind == Text) != (v.form == FormText):
		err = fmt.Errorf("%s is not a value for a %s", Quote(v.String()), kind)
	case kind == Text:
		return c.encodeText(v.Text())
	case kind == Trigger:
		field = uint64(c.Press)
	case kind == Bit:
		field, err = c.encodeBit(v)
	default:
		field, err = c.encodeNumber(v, int(exponent))
	}
	if err != nil {
		return nil, nil, err
	}
	raw := field << bits.TrailingZeros64(c.owned())
	if c.meansNoValue(raw) {
		return nil, nil, fmt.Errorf("%s would be written as %#x, which means \"no value\"", v, raw)
	}
	return c.split(raw), c.Masks(), nil
}

// Masks returns the bits of each word that belong to a number or a bit.
func (c *Codec) Masks() []uint16 { return c.split(c.owned()) }

func (c *Codec) encodeBit(v Value) (uint64, error) {
	switch f := v.Float(); {
	case f != 0 && f != 1:
		return 0, fmt.Errorf("%s is neither 0 nor 1", v)
	case (f == 1) != c.Invert:
		return 1, nil
	default:
		return 0, nil
	}
}

func (c *Codec) encodeNumber(v Value, exponent int) (uint64, error) {
	if exponent < -maxExponent || exponent > maxExponent {
		return 0, errors.New("the device gives no valid exponent")
	}
	straight := v
	if c.Curve != nil {
		straight = c.Curve.invert(v)
	}
	x := c.Scale.invert(straight, exponent)
	switch {
	case straight.IsNull():
	case c.Type == TypeFloat16:
		if f, _ := x.Float64(); finite(f) && finite(fromHalf(Half(f))) {
			return uint64(Half(f)), nil
		}
	case c.Type == TypeFloat32:
		if f, _ := x.Float32(); finite(float64(f)) {
			return uint64(math.Float32bits(f)), nil
		}
	case c.Type == TypeFloat64:
		if f, _ := x.Float64(); finite(f) {
			return math.Float64bits(f), nil
		}
	default:
		counts := valueOf(roundHalfAway(x))
		if lowest, highest := c.countRange(); counts.form != FormFloat && counts.Compare(lowest) >= 0 && counts.Compare(highest) <= 0 {
			return c.fieldOf(counts), nil
		}
	}
	lowest, highest := c.rangeAt(exponent)
	return 0, fmt.Errorf("%s is out of range: the device holds %s to %s", v, lowest, highest)
}

func roundHalfAway(x *big.Rat) *big.Rat {
	x = new(big.Rat).Add(x, big.NewRat(int64(x.Sign()), 2))
	return x.SetInt(new(big.Int).Quo(x.Num(), x.Denom()))
}

func (c *Codec) encodeText(text string) (words, mask []uint16, err error) {
	switch room := 2 * c.Words(); {
	case len(text) > room:
		return nil, nil, fmt.Errorf("the text has %d bytes, and the device holds %d", len(text), room)
	case strings.Contains(text, "\x00"):
		return nil, nil, errors.New("the text holds a NUL, which would end it early")
	}
	words = make([]uint16, c.Words())
	for i := range len(text) {
		words[i/2] |= uint16(text[i]) << (8 * (1 - i%2))
	}
	return c.Order.rearranged(words), slices.Repeat([]uint16{math.MaxUint16}, len(words)), nil
}

// Holds reports whether the words that were read hold the value that was written.
func (c *Codec) Holds(read, written []uint16) bool {
	if c.Type == TypeString {
		// Some devices pad with spaces what was written with NULs.
		return strings.TrimRight(c.text(read), " ") == strings.TrimRight(c.text(written), " ")
	}
	a := c.field(c.join(read))
	b := c.field(c.join(written))
	switch {
	case c.Kind() == Bit:
		return (a != 0) == (b != 0)
	case c.Type.Float() || c.Type == TypeSignMagnitude:
		size := c.owned() >> 1
		return a == b || (a|b)&size == 0
	default:
		return a == b
	}
}
