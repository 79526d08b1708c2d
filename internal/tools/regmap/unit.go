package regmap

import (
	"fmt"
	"strings"

	"gatewayd/internal/tools/regmap/profile"
)

var (
	// "0.1V", "x0.1 V", "1/10 °C"
	factorThenUnit = lazily(`^(?i)\(?((?:[x*×] ?|1 ?/ ?)?` + num + `)\)? ?[*×]? ?(.*)$`)
	// "V/10", "°C x10", "V (0.1)"
	unitThenFactor = lazily(`^(?i)(\D+?|m[23](?:/\pL+)?) ?(?:[(\[]([^()\[\]]*\d[^()\[\]]*)[)\]]|((?:[*×/÷]|\bx|x\b) ?` + numberPattern + `|x?0[.,]0*1))$`)
	// A number that is not a power, as in m3, or part of a formula, as in mmH2O.
	looseNumber = lazily(`(^|[^\pL^\d-])\d|\d\d|\d[.,]\d`)
	// Units with a number of their own.
	numberedUnit = lazily(`^(?i)(1 ?/ ?\pL+|\pL+ ?/ ?100 ?\pL+)$`)
	valueRange   = lazily(`^-?[\d.,]+ ?(-|~|\.\.+|to) ?[-+]?[\d.,]+|^[01]/[01]$`)
	wordedScale  = lazily(`^(?i)(tenths?|hundredths?|thousandths?)(?: of)?(?: an?)? (.+)$`)
	wordedScales = map[string]string{"ten": "0.1", "hun": "0.01", "tho": "0.001"}
	perCount     = lazily(`(?i) ?(/| per) ?(bit|lsb|count|digit)$`)
	nameBracket  = lazily(`(?i)[(\[]((?:[x*×] ?)?0[.,]0*1 ?[^()\[\]\d]{0,8}|[^()\[\]\d]{0,8}[x*×/] ?10+)[)\]]$`)
)

// parseUnit parts a unit from a scale written inside it. Other things that people put there give neither.
func (c *converter) parseUnit(r *row, cell string) (string, *factor, error) {
	const longest = 24
	if isBlank(cell) || listsStates(cell) || valueRange().MatchString(cell) {
		return "", nil, nil
	}
	if inner, ok := strings.CutPrefix(cell, "["); ok && strings.HasSuffix(inner, "]") {
		cell = strings.TrimSuffix(inner, "]")
	}
	if m := wordedScale().FindStringSubmatch(cell); m != nil {
		cell = wordedScales[strings.ToLower(m[1][:3])] + m[2]
	}
	unit := perCount().ReplaceAllString(cell, "")
	number := ""
	if numberedUnit().MatchString(unit) {
		return unit, nil, nil
	}
	leads := false
	if m := factorThenUnit().FindStringSubmatch(unit); m != nil {
		number = m[1]
		unit = m[3]
		leads = m[3] != ""
	} else if m := unitThenFactor().FindStringSubmatch(unit); m != nil && !valueRange().MatchString(m[2]) {
		unit = m[1]
		number = m[2] + m[3]
	} else if m != nil {
		unit = m[1]
	}
	prose := len([]rune(unit)) > longest
	if prose && number == "" && !scaleInProse().MatchString(unit) {
		return "", nil, nil
	}
	if prose || looseNumber().MatchString(unit) && !numberedUnit().MatchString(unit) {
		return "", nil, fmt.Errorf("its unit %q holds a number that may be a scale", shorten(cell, 60))
	}
	if number == "" {
		return unit, nil, nil
	}
	f, err := c.parseFactor(r, number)
	// "10 mV" and "V (0.1)" say what one count is worth.
	f.cell = cell
	bare := f.direction == "" && signedNumber().MatchString(strings.ToLower(number))
	if bare && (leads || f.number < 1) {
		f.direction = multiplies
	}
	return unit, &f, err
}

// unitInName finds the "0.1 V" of "Voltage (0.1 V)".
func unitInName(name string) string {
	if m := nameBracket().FindStringSubmatch(name); m != nil {
		return m[1]
	}
	return ""
}

// scaleInProse finds what may be a scale in a remark.
var scaleInProse = lazily(`(?i)(^|[^\d.,])0[.,]0*1($|[^\d.,])|(\bx|[*×/÷]) ?10{1,4}($|[^\w/])|\b(multipl\w+|divided?|scaled) by\b|\b(tenths|hundredths)\b`)

var (
	statesStart = lazily(`^(?i)(0x[\da-f]+|-?\d+) ?[=:]`)
	stateKey    = lazily(`(?i)(?:^|[;,|/]? |[;,|])(0x[\da-f]+|-?\d+) ?[=:] ?`)
	// dashedKey wants a letter after the dash, as "0 - 100" is a range.
	dashedKey = lazily(`(?i)((?:^|[ ;,|])(?:0x[\da-f]+|\d+)) ?- ?(\pL)`)
)

func listsStates(cell string) bool {
	return statesStart().MatchString(cell) || parseStates(cell) != nil
}

// parseStates reads "0=Off; 1=On" or "0 - off; 1 - on". It returns nil unless the whole cell is such a list, with nothing twice.
func parseStates(cell string) []profile.State {
	if !statesStart().MatchString(cell) {
		cell = dashedKey().ReplaceAllString(cell, "$1=$2")
	}
	keys := stateKey().FindAllStringSubmatchIndex(cell, -1)
	if len(keys) < 2 || keys[0][0] != 0 {
		return nil
	}
	var states []profile.State
	values := map[int64]bool{}
	texts := map[string]bool{}
	for i, key := range keys {
		end := len(cell)
		if i+1 < len(keys) {
			end = keys[i+1][0]
		}
		value, ok := parseInteger(cell[key[2]:key[3]])
		text := strings.Trim(cell[key[1]:end], " ;,.")
		isState := ok && text != "" && !strings.Contains(text, "=")
		repeated := values[value] || texts[strings.ToLower(text)]
		if !isState || repeated {
			return nil
		}
		values[value] = true
		texts[strings.ToLower(text)] = true
		states = append(states, profile.State{Value: value, Text: text})
	}
	return states
}

// statesOf returns the names of a point's values, if the row lists them and they fit its type.
func statesOf(r *row, p *point) []profile.State {
	takesStates := p.dataType.kind == boolean || p.dataType.integer() && p.mask == 0
	if !p.conversion.identity() || p.dataType.flags || !takesStates {
		return nil
	}
	low := int64(0)
	high := int64(1)<<min(max(p.dataType.bits, 1), 62) - 1
	if p.dataType.kind == signed {
		low = -high/2 - 1
		high /= 2
	}
	for _, role := range []role{roleStates, roleUnit, roleRemark, roleDescription} {
		states := parseStates(r.get(role))
		for _, s := range states {
			if s.Value < low || s.Value > high {
				return nil
			}
		}
		if states != nil {
			return states
		}
	}
	return nil
}
