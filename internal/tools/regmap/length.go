package regmap

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
)

// A sizeUnit is what a length counts.
type sizeUnit uint8

const (
	inRegisters sizeUnit = iota + 1
	inBytes
	inBits
	// inValues is a count of values of the row's type.
	inValues
)

var (
	sizePhrases = []phrase[sizeUnit]{
		say(inRegisters, `\b(reg\w*|words?)\b|워드|레지스터|寄存器`),
		say(inBytes, `\b(bytes?|chars?|characters)\b|바이트|字节`),
		say(inBits, `\bbits?\b`),
	}
	lengthCell = lazily(`^(\d{1,3})(?:[.,]0+)? ?(\pL*)$`)
)

func parseLength(cell string) (int, sizeUnit) {
	m := lengthCell().FindStringSubmatch(strings.ToLower(cell))
	if m == nil {
		return 0, 0
	}
	n, _ := strconv.Atoi(m[1])
	unit := sole(meanings(sizePhrases, m[2]))
	if m[2] != "" && unit == 0 {
		return 0, 0
	}
	return n, unit
}

// lengthUnitOfFile learns what the length column counts from the rows whose type has a size.
func (c *converter) lengthUnitOfFile(rows []*row) sizeUnit {
	votes := tally[sizeUnit]{}
	wideOnes := 0
	wideOthers := 0
	for _, r := range rows {
		t, ok := c.typeSpelt(r.get(roleType))
		n, _ := parseLength(r.get(roleLength))
		hasSize := ok && !t.loose && t.bits >= 16
		if !hasSize || n == 0 {
			continue
		}
		switch n {
		case t.bits / 16:
			votes[inRegisters]++
		case t.bits / 8:
			votes[inBytes]++
		case t.bits:
			votes[inBits]++
		}
		if t.bits > 16 && n == 1 {
			wideOnes++
		} else if t.bits > 16 {
			wideOthers++
		}
	}
	if wideOnes > wideOthers {
		return inValues
	}
	return votes.majority()
}

// registersOf is a row's size by its range of addresses or its length; 0 if it gives neither.
func (c *converter) registersOf(r *row) (int, error) {
	if r.address.span > 0 {
		return r.address.span, nil
	}
	if end, ok := parseAddress(r.get(roleEnd), r.block.source.notation); ok && end.number >= r.address.number {
		return end.number - r.address.number + 1, nil
	}
	n, unit := parseLength(r.get(roleLength))
	if r.bitCell() != "" {
		return 0, nil
	}
	switch cmp.Or(unit, sole(meanings(sizePhrases, fold(r.block.first(roleLength).heading))), c.facts.lengthUnit, c.given.stringUnit) {
	case inRegisters:
		return n, nil
	case inBytes:
		return (n + 1) / 2, nil
	case inBits:
		return (n + 15) / 16, nil
	case inValues:
		if t, _ := c.typeSpelt(r.get(roleType)); n > 1 && t.kind != text {
			return 0, fmt.Errorf("it stands for %d values; give each a row", n)
		}
	default:
		// With no unit to go by, a length that reaches the next address is in registers.
		if n == r.gap || n == 1 && r.get(roleType) == "" {
			return n, nil
		}
		if n > 0 && n == 2*r.gap {
			return r.gap, nil
		}
	}
	return 0, nil
}

// stringUnitOfFile learns what the 6 of "string[6]" counts from where the next rows start.
func (c *converter) stringUnitOfFile(rows []*row) sizeUnit {
	votes := tally[sizeUnit]{}
	for _, r := range rows {
		if t, _ := c.typeSpelt(r.get(roleType)); t.size > 1 && t.sizeUnit == 0 {
			switch r.gap {
			case t.size:
				votes[inRegisters]++
			case (t.size + 1) / 2:
				votes[inBytes]++
			}
		}
	}
	return votes.majority()
}

// stringLength is in registers. stated is what registersOf found.
func (c *converter) stringLength(r *row, t dataType, stated int) (int, error) {
	size := t.size
	unit := cmp.Or(t.sizeUnit, c.facts.stringUnit, c.given.stringUnit)
	if suffix := r.address.suffix; suffix != "" { // "40001.10H" has ten characters
		size, _ = strconv.Atoi(strings.TrimRight(suffix, "hl"))
		unit = inBytes
	}
	if size == 0 {
		size, _ = parseLength(r.get(roleLength))
	}
	length := stated
	switch {
	case stated > 0:
	case size == 0:
		return 0, errors.New("the file does not give the string's length")
	case unit == 0:
		return 0, askOfRow("--strings", "the file does not say what its length of %d counts; give --strings registers or --strings characters", size)
	case c.given.stringUnit != 0 && c.facts.stringUnit != 0 && c.given.stringUnit != c.facts.stringUnit:
		return 0, ask("--strings", "--strings contradicts the addresses that follow the file's strings")
	case unit == inBytes:
		length = (size + 1) / 2
	default:
		length = size
	}
	if length > bus.MaxReadRegisters {
		return 0, fmt.Errorf("a string of %d registers is more than one read can hold", length)
	}
	return length, nil
}

// wideSpellings finds the names like "int", which is 16 bits to a PLC and 32 to C, that this file leaves open.
func (c *converter) wideSpellings(rows []*row) map[string]bool {
	wide := map[string]bool{}
	narrow := map[string]bool{}
	hasShort := false
	for _, r := range rows {
		spelling := strings.ToLower(r.get(roleType))
		t, _ := c.typeSpelt(spelling)
		hasShort = hasShort || strings.Contains(spelling, "short")
		ofAPLC := spelling == "real" || spelling == "word"
		if t.integer() && t.bits == 32 || ofAPLC {
			return nil // it has another name for 32 bits, or speaks the PLC's language
		}
		if t.loose {
			wide[spelling] = wide[spelling] || r.gap == 2
			narrow[spelling] = narrow[spelling] || r.gap == 1
		}
	}
	for spelling := range wide {
		wide[spelling] = (wide[spelling] || hasShort) && !narrow[spelling]
	}
	return wide
}
