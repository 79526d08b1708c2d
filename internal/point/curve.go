package point

import (
	"math"
	"slices"
)

// Curve is a conversion of straight pieces. It never changes once built.
type Curve struct {
	// From is in ascending order.
	From, To []Value
	pieces   []Linear
}

// NewCurve makes the curve through these points. From rises or falls all the way.
func NewCurve(from, to []Value) *Curve {
	c := &Curve{From: slices.Clone(from), To: slices.Clone(to)}
	if from[0].Compare(from[1]) > 0 {
		slices.Reverse(c.From)
		slices.Reverse(c.To)
	}
	for i := range len(from) - 1 {
		c.pieces = append(c.pieces, TwoPoint([2]Value(c.From[i:]), [2]Value(c.To[i:])).explicit())
	}
	return c
}

// Monotonic reports whether each number is above the one before it, or each is below.
func Monotonic(numbers []Value) bool {
	direction := numbers[0].Compare(numbers[1])
	for i := range len(numbers) - 1 {
		if numbers[i].Compare(numbers[i+1]) != direction {
			return false
		}
	}
	return direction != 0
}

// Range returns the lowest and the highest result.
func (c *Curve) Range() (lowest, highest Value) {
	return slices.MinFunc(c.To, Value.Compare), slices.MaxFunc(c.To, Value.Compare)
}

// invert returns the x that gives y on a curve whose To is monotonic, or null if there is none.
func (c *Curve) invert(y Value) Value {
	for i, piece := range c.pieces {
		if y.Compare(c.To[i])*y.Compare(c.To[i+1]) <= 0 {
			return valueOf(piece.invert(y, 0))
		}
	}
	return Value{}
}

// straight returns the codec for the value that goes into the curve.
func (c *Codec) straight() *Codec {
	before := *c
	before.Curve = nil
	before.Rounded = false
	before.Min = Value{}
	before.Max = Value{}
	return &before
}

// onCurve takes a value through the curve. Step is the size of one count of x, or 0.
func (c *Codec) onCurve(x Value, step float64) (Value, Reason) {
	if x.IsNull() {
		return x, Invalid
	}
	curve := c.Curve
	i, atCorner := slices.BinarySearchFunc(curve.From, x, Value.Compare)
	beyond := !atCorner && (i == 0 || i == len(curve.From))
	// A corner is shown as it was given.
	y := curve.To[min(i, len(curve.To)-1)].Float()
	line := Linear{}.explicit()
	places := floatDigits - wholeDigits(y)
	if !atCorner && !beyond {
		y = x.Float()
		line = curve.pieces[i-1]
		places = floatDigits - 1 - wholeDigits(max(math.Abs(y*line.mul), math.Abs(line.add))/line.div)
		if step *= math.Abs(line.Slope()); step > 0 && !line.decimal {
			places = min(places, 2-wholeDigits(step))
		}
	}
	if c.Rounded {
		places = int(c.Decimals)
	}
	result := Float(line.rounded(y, places))
	if beyond {
		return result, OutOfRange
	}
	return result, c.judge(result, step)
}
