package point

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// Parse reads the value of a command, and checks that the point may take it.
func (p *Point) Parse(text string) (Value, error) {
	if !p.Writable {
		return Value{}, errors.New("the point is not writable")
	}
	if p.Kind == Text {
		return String(text), nil
	}
	v, err := p.number(strings.TrimSpace(text))
	if err != nil {
		return Value{}, err
	}
	hasRange := p.Kind == Number && !p.Lowest.IsNull()
	if hasRange && (v.Compare(p.Lowest) < 0 || v.Compare(p.Highest) > 0) {
		return Value{}, fmt.Errorf("%s is out of range: the point takes %s", v, strings.TrimSpace(fmt.Sprint(p.Lowest, " to ", p.Highest, " ", Clip(p.Unit))))
	}
	return v, nil
}

func (p *Point) number(text string) (Value, error) {
	if named := p.statesNamed(text); len(named) == 1 {
		return Int(named[0]), nil
	} else if len(named) > 1 {
		return Value{}, fmt.Errorf("%s names more than one state; send the number", Quote(text))
	}
	v, err := ParseNumber(text)
	// On a scaled point, hex could be meant as counts or as units, and ON as 1 or as full scale.
	plain := p.Form != FormFloat && p.Step == 1
	if isHex(text) && !plain {
		err = fmt.Errorf("%s is hexadecimal; send a decimal number", Quote(text))
	}
	bareNumber := plain && p.Unit == "" && len(p.States) == 0
	if on, ok := parseSwitch(text); ok && (p.Kind != Number || bareNumber) {
		v = on
		err = nil
	}

	_, listed := p.StateOf(v)
	isBit := err == nil && (v.Float() == 0 || v.Float() == 1)
	switch {
	case p.Kind == Trigger && (err != nil || v.Float() != 1):
		return v, fmt.Errorf("a trigger takes only ON, not %s", Quote(text))
	case len(p.States) > 0 && (err != nil || !listed):
		return v, fmt.Errorf("%s is not a listed state: %s", Quote(text), p.stateList())
	case p.Kind == Bit && !isBit:
		return v, fmt.Errorf("%s is not ON, OFF, true, false, 1 or 0", Quote(text))
	case p.Kind != Number:
		return Int(int64(v.Float())), nil
	default:
		return v, err
	}
}

// statesNamed returns the values that have this name exactly, or else in another letter case.
func (p *Point) statesNamed(name string) []int64 {
	var exact, folded []int64
	for _, state := range p.States {
		if listed := strings.TrimSpace(state.Name); listed == name {
			exact = append(exact, state.Value)
		} else if strings.EqualFold(listed, name) {
			folded = append(folded, state.Value)
		}
	}
	if exact != nil {
		return exact
	}
	return folded
}

func (p *Point) stateList() string {
	const room = 160
	var list []string
	size := 0
	for _, state := range p.States {
		if size > room {
			list = append(list, "…")
			break
		}
		list = append(list, fmt.Sprintf("%d is %s", state.Value, Quote(state.Name)))
		size += len(list[len(list)-1])
	}
	return strings.Join(list, ", ")
}

func parseSwitch(text string) (Value, bool) {
	switch strings.ToLower(text) {
	case "on", "true":
		return Int(1), true
	case "off", "false":
		return Int(0), true
	default:
		return Value{}, false
	}
}

func isHex(text string) bool { return strings.HasPrefix(text, "0x") || strings.HasPrefix(text, "0X") }

// decimalNumber leaves out what strconv would also take: underscores, hex floats, Inf and NaN.
var decimalNumber = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)

// ParseNumber reads a decimal number, or a whole one after 0x. Leading zeros
// never mean octal. A whole number keeps all its 64 bits however it is written.
func ParseNumber(text string) (Value, error) {
	const longest = 400
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return Int(n), nil
	}
	if isHex(text) {
		if n, err := strconv.ParseUint(text[2:], 16, 64); err == nil {
			return valueOf(Uint(n).ratio()), nil
		}
	}
	if len(text) > longest || !decimalNumber.MatchString(text) {
		if strings.Contains(text, ",") {
			return Value{}, fmt.Errorf("%s is not a number; write a decimal point, and no commas", Quote(text))
		}
		return Value{}, fmt.Errorf("%s is not a number", Quote(text))
	}
	f, err := strconv.ParseFloat(text, 64)
	mantissa, _, _ := strings.Cut(strings.ToLower(text), "e")
	switch {
	case err != nil:
		return Value{}, fmt.Errorf("%s is too large", Quote(text))
	case f == 0 && strings.ContainsAny(mantissa, "123456789"):
		return Value{}, fmt.Errorf("%s is too small to tell from 0", Quote(text))
	case f == 0:
		return Int(0), nil
	case f == math.Trunc(f):
		exact, _ := new(big.Rat).SetString(text)
		return valueOf(exact), nil
	default:
		return Float(f), nil
	}
}

// Clip shortens a user's text to what a message can carry.
func Clip(text string) string {
	const longest = 64
	count := 0
	for at := range text {
		count++
		if count > longest {
			return text[:at] + "…"
		}
	}
	return text
}

// Quote makes a user's text fit in a message: short, in quotes, and with no control characters.
func Quote(text string) string {
	const longest = 256 // escapes can be ten times the size of a letter
	quoted := strconv.Quote(Clip(text))
	if len(quoted) > longest {
		return Clip(quoted) + `"`
	}
	return quoted
}
