// Package profile writes the device profile of an import, whatever its source was.
// It has no way to make a point writable.
package profile

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
)

// Point is one line of a profile. Its fields are the keys of the same names, and zero leaves a key out.
type Point struct {
	Name, Label string
	Table       bus.Table
	Address     int
	Type, Order string
	Length      int
	// Mask is written as `bit` if Type is bool.
	Mask          uint64
	Invert        bool
	Exponent      *int
	Invalid       []string
	Scale, Offset float64
	// Line is the two numbers of `from`, then those of `to`.
	Line                    []float64
	Min, Max                *float64
	States                  []State
	Unit, Interval          string
	DeviceClass, StateClass string
	Comment                 string

	// A computed point has expr in place of an address. parts are the points that it names.
	expr  string
	parts []Point
}

// State is the name of a value.
type State struct {
	Value int64
	Text  string
}

// Unconverted reports whether the point's value is what its registers hold.
func (p *Point) Unconverted() bool {
	return p.expr == "" && cmp.Or(p.Scale, 1) == 1 && p.Offset == 0
}

// Convert makes the value so far into value × scale + offset.
func (p *Point) Convert(scale, offset float64) {
	p.Scale = Rounded(cmp.Or(p.Scale, 1) * scale)
	p.Offset = Rounded(p.Offset*scale + offset)
}

// Compute makes the point a computed one. In the format, %[1]s is its value so far,
// and %[2]s and so on are the values of the others.
func (p *Point) Compute(format string, others ...Point) {
	var parts []Point
	for i, input := range append([]Point{*p}, others...) {
		term, needed := input.term()
		if len(term) > longestExpression {
			term = term[:longestExpression] + "…" // the gateway refuses it, and it cannot double again and again
		}
		format = strings.ReplaceAll(format, fmt.Sprintf("%%[%d]s", i+1), term)
		parts = append(parts, needed...)
	}
	p.expr = format
	p.parts = parts
	p.Type = ""
	p.Order = ""
	p.Mask = 0
	p.Invert = false
	p.Invalid = nil
	p.Scale = 0
	p.Offset = 0
}

const longestExpression = 4096

// term is the point's value as an operand, and the points that it names.
func (p *Point) term() (string, []Point) {
	text := "(" + p.expr + ")"
	parts := p.parts
	if p.expr == "" {
		part := Point{
			Table:   p.Table,
			Address: p.Address,
			Type:    p.Type,
			Order:   p.Order,
			Mask:    p.Mask,
			Invert:  p.Invert,
			Invalid: p.Invalid,
		}
		part.Name = part.partName()
		text = part.Name
		parts = []Point{part}
	}
	converted := text
	if cmp.Or(p.Scale, 1) != 1 {
		converted += " * " + Number(p.Scale)
	}
	if p.Offset != 0 {
		converted += strings.Replace(" + "+Number(p.Offset), "+ -", "- ", 1)
	}
	if converted != text {
		converted = "(" + converted + ")"
	}
	return converted, parts
}

// partName is an identifier that holds all that decides the value, so that parts of one name are one point.
func (p *Point) partName() string {
	words := []string{"raw", p.Table.String(), strconv.Itoa(p.Address), p.Type, p.Order}
	if p.Mask != 0 {
		words = append(words, fmt.Sprintf("x%x", p.Mask))
	}
	if p.Invert {
		words = append(words, "inverted")
	}
	for _, pattern := range p.Invalid {
		words = append(words, "not", strings.NewReplacer("-", "m", ".", "p", "+", "").Replace(pattern))
	}
	return strings.ToLower(strings.Join(slices.DeleteFunc(words, func(word string) bool { return word == "" }), "_"))
}

// KeepBits applies a mask to a whole number without a sign, and shifts the result down.
func (p *Point) KeepBits(mask uint64) {
	shift := bits.TrailingZeros64(mask)
	if field := mask >> shift; field&(field+1) == 0 && p.Mask == 0 && p.Unconverted() {
		p.Mask = mask
		return
	}
	p.Compute(strings.TrimSuffix(fmt.Sprintf("(%%[1]s & 0x%X) >> %d", mask, shift), " >> 0"))
}

// TestBits makes a whole number into a bit that is 1 if any bit of the mask is.
func (p *Point) TestBits(mask uint64) {
	plain := p.Type == "uint16" && p.Mask == 0 && p.Unconverted()
	switch {
	case plain && mask&math.MaxUint16 == math.MaxUint16:
		p.Type = "bool"
	case plain && bits.OnesCount64(mask) == 1:
		p.Type = "bool"
		p.Mask = mask
	case mask == math.MaxUint64:
		p.Compute("%[1]s != 0")
	default:
		p.Compute(fmt.Sprintf("(%%[1]s & 0x%X) != 0", mask))
	}
}

// Negate turns a bit's 0 into 1, and its 1 into 0.
func (p *Point) Negate() {
	if p.expr != "" {
		p.expr = "not (" + p.expr + ")"
		return
	}
	p.Invert = !p.Invert
}

func (p *Point) keys() string {
	var keys []string
	add := func(when bool, key, value string) {
		if when {
			keys = append(keys, key+": "+value)
		}
	}
	read := p.expr == ""
	oneBit := p.Mask != 0 && p.Type == "bool"
	add(true, "name", scalar(p.Name))
	add(read, "table", p.Table.String())
	add(read, "address", strconv.Itoa(p.Address))
	add(read && !p.Table.Bits() && !oneBit, "type", p.Type)
	add(p.Type == "string", "length", strconv.Itoa(p.Length))
	add(p.Order != "", "order", p.Order)
	add(oneBit, "bit", strconv.Itoa(bits.TrailingZeros64(p.Mask)))
	add(p.Mask != 0 && !oneBit, "mask", fmt.Sprintf("0x%04X", p.Mask))
	add(p.Invert, "invert", "true")
	if p.Exponent != nil {
		add(true, "exponent", strconv.Itoa(*p.Exponent))
	}
	add(p.Invalid != nil, "invalid", "["+strings.Join(p.Invalid, ", ")+"]")
	add(read && cmp.Or(p.Scale, 1) != 1, "scale", Number(p.Scale))
	add(read && p.Offset != 0, "offset", Number(p.Offset))
	if !read {
		term, _ := p.term()
		add(true, "expr", strconv.Quote(term[1:len(term)-1]))
	}
	if p.Line != nil {
		add(true, "from", fmt.Sprintf("[%s, %s]", Number(p.Line[0]), Number(p.Line[1])))
		add(true, "to", fmt.Sprintf("[%s, %s]", Number(p.Line[2]), Number(p.Line[3])))
	}
	if p.Min != nil {
		add(true, "min", Number(*p.Min))
	}
	if p.Max != nil {
		add(true, "max", Number(*p.Max))
	}
	add(p.Unit != "", "unit", scalar(p.Unit))
	var states []string
	for _, s := range p.States {
		states = append(states, fmt.Sprintf("%d: %s", s.Value, scalar(s.Text)))
	}
	add(states != nil, "states", "{"+strings.Join(states, ", ")+"}")
	add(p.Interval != "", "interval", p.Interval)
	add(p.DeviceClass != "", "device_class", scalar(p.DeviceClass))
	add(p.StateClass != "", "state_class", scalar(p.StateClass))
	add(p.Label != "", "label", scalar(p.Label))
	return strings.Join(keys, ", ")
}
