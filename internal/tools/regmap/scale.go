package regmap

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"gatewayd/internal/tools/regmap/profile"
)

// A direction is what a factor does to the register, to give the value.
type direction string

const (
	multiplies direction = "multiplies"
	divides    direction = "divides"
)

// A factor is one statement of a row's scale.
type factor struct {
	cell   string
	number float64
	offset float64
	// direction is empty if neither the cell nor its heading says.
	direction direction
	// headed says that the direction is from the heading.
	headed bool
}

func (f factor) scale(d direction) float64 {
	if d == divides {
		return profile.Rounded(1 / f.number)
	}
	return f.number
}

// A conversion makes a value of a register: × 10^exponent × scale + offset, or along a line.
type conversion struct {
	scale, offset float64
	// line holds two raw values, then what they stand for.
	line []float64
	// exponent is the row that holds the power of ten.
	exponent *row
	unit     string
}

func (v conversion) identity() bool {
	unscaled := v.scale == 1 && v.offset == 0
	return unscaled && v.line == nil && v.exponent == nil
}

const (
	num        = `(-?` + numberPattern + `)`
	resolution = `resolution|precision|auflösung|분해능|정밀도|分辨率|精度`
	raw        = `(?:x|raw|val|value|reg|register|data)`
)

var (
	directionPhrases = []phrase[direction]{
		say(divides, `divi[sd]|teiler|делител|除数`),
		say(multiplies, `multipl|\b(mult|lsb)\b|множител|`+resolution),
	}
	// aroundFactor finds words that say nothing about a factor, and that could pass for its unit.
	aroundFactor   = lazily(`^(?i)(?:(?:about|approx|approximately|around|roughly|ca|circa|typ|typical|nominal|factor|gain|steps?(?: of)?)[.:]? |[~≈约약] ?)?(.*?\d.*?)(?: \(?(?:approx\.?|approximately|typ\.?|typical|nominal|steps?|each)\)?)?$`)
	saysResolution = lazily(resolution)
	fixedPoint     = lazily(`^(?:FIX(\d)|TEMP)$`)
	formula        = lazily(`^(?:= ?)?\(?` + raw + `(?: ?([x*/×÷]) ?` + num + `)?\)?(?: ?([-+]) ?` + num + `)?$`)
	timesNumber    = lazily(`^(?:[x*×] ?` + num + `|` + num + ` ?[x*×])$`)
	overNumber     = lazily(`^(?:1? ?[/÷]|div|divided? by) ?` + num + `$`)
	multiplyBy     = lazily(`^(?:multipl(?:y|ied) by ` + num + `|scale(?:_int)?\( ?` + num + ` ?\))$`)
	exponentRef    = lazily(`^(?:scale_reg_pow_10\((.+)\)|x ?\* ?math\.pow\(10, ?sf\['(\d+)'\]\);?)$`)
)

// parseFactor reads "0.1", "x10", "/10", "scale(0.1)" or "x * 0.1 - 40".
func (c *converter) parseFactor(r *row, cell string) (f factor, err error) {
	f.cell = cell
	words := strings.ToLower(cell)
	number := words
	if m := multiplyBy().FindStringSubmatch(words); m != nil {
		number = m[1] + m[2]
		f.direction = multiplies
	} else if m := overNumber().FindStringSubmatch(words); m != nil {
		number = m[1]
		f.direction = divides
	} else if m := timesNumber().FindStringSubmatch(words); m != nil {
		// "x10" is as often what the device did as what we must do; "x0.1" is not.
		f.number, err = c.number(r, m[1]+m[2])
		if math.Abs(f.number) < 1 {
			f.direction = multiplies
		}
		return f, err
	} else if m := formula().FindStringSubmatch(words); m != nil {
		number = cmp.Or(m[2], "1")
		f.direction = multiplies
		if m[1] == "/" || m[1] == "÷" {
			f.direction = divides
		}
		if m[4] != "" {
			f.offset, err = c.number(r, m[3]+m[4])
			if err != nil {
				return f, err
			}
		}
	} else if !signedNumber().MatchString(words) {
		return f, fmt.Errorf("its conversion %q is not a scale and an offset", shorten(cell, 60))
	}
	f.number, err = c.number(r, number)
	return f, err
}

// factorsOf gathers all that a row says of its scale, and sets the unit and exponent of v.
func (c *converter) factorsOf(r *row, v *conversion) ([]factor, error) {
	var factors []factor
	// counted is the unit in which a factor such as "10 mV" is given.
	counted := ""
	wordFirst := false
	for _, col := range r.block.columns[roleFactor] {
		cell := aroundFactor().ReplaceAllString(r.cell(col.index), "$1")
		if isBlank(cell) || strings.EqualFold(cell, "linear") && r.get(roleRawHigh) != "" {
			continue
		}
		if source := c.exponentRow(cell); source != nil {
			v.exponent = source
			continue
		}
		f, err := c.parseFactor(r, cell)
		hasUnit := err != nil
		if hasUnit {
			unit, inUnit, unitErr := c.parseUnit(r, cell) // "0.1 V" under "Resolution"
			_, open := errors.AsType[question](err)
			// Under "Scale", "10%" may be a tenth.
			headedUnit := strings.Contains(col.says, "unit")
			mayBeAccuracy := unit == "%" && !saysResolution().MatchString(col.says)
			readsAsUnit := headedUnit || inUnit != nil && !mayBeAccuracy
			if open || unitErr != nil || !readsAsUnit {
				return nil, err
			}
			v.unit = unit
			if inUnit == nil {
				continue
			}
			f = *inUnit
		}
		// A float's resolution only says how many of its digits count.
		if t, _ := c.typeSpelt(r.get(roleType)); t.kind == float && f.number < 1 && saysResolution().MatchString(col.says) {
			continue
		} else if hasUnit {
			counted = v.unit
			wordFirst = strings.HasPrefix(cell, v.unit)
		}
		if f.direction == "" {
			f.direction = sole(meanings(directionPhrases, col.says))
			f.headed = true
		}
		factors = append(factors, f)
	}
	if cell := r.get(roleExponent); cell != "" {
		power, ok := parseInteger(cell)
		v.exponent = c.exponentRow(cell)
		small := ok && power >= -12 && power <= 12
		if v.exponent == nil && !small {
			return nil, fmt.Errorf("its exponent %q is neither a small number nor another row's name", cell)
		} else if v.exponent == nil {
			factors = append(factors, factor{cell: cell, number: math.Pow10(int(power)), direction: multiplies})
		}
	}
	for _, col := range r.block.columns[roleRemark] {
		cell := r.cell(col.index)
		if m := fixedPoint().FindStringSubmatch(cell); m != nil && m[1] == "" {
			return nil, fmt.Errorf("its format %q implies a scale that the file does not give", cell)
		} else if m != nil {
			factors = append(factors, factor{cell: cell, number: math.Pow10(-int(m[1][0] - '0')), direction: multiplies})
		}
	}
	unit, inUnit, err := c.parseUnit(r, cmp.Or(r.get(roleUnit), unitInName(r.name())))
	twoUnits := unit != "" && counted != "" && unit != counted
	if inUnit != nil && twoUnits {
		return nil, fmt.Errorf("it has scales in two units, %q and %q", counted, unit)
	}
	// "10 mV" may stand beside the unit V, but "say 0.1" holds no unit.
	wordIsUnit := strings.HasSuffix(fold(counted), fold(unit)) || strings.HasSuffix(fold(unit), fold(counted))
	if wordFirst && unit != "" && !wordIsUnit {
		return nil, fmt.Errorf("its factor has the word %q, which is not its unit %q", counted, unit)
	}
	v.unit = cmp.Or(counted, unit, v.unit)
	if inUnit != nil {
		factors = append(factors, *inUnit)
	}
	if len(factors) == 0 && v.exponent == nil {
		factors = c.factorsInRemarks(r)
	}
	return factors, err
}

// factorsInRemarks reads a remark that is nothing but "value x 0.1" or "divide by 10".
// "value x 10" is not taken: it is as often what the device did.
func (c *converter) factorsInRemarks(r *row) (factors []factor) {
	if t, _ := c.typeSpelt(r.get(roleType)); !t.integer() {
		return nil
	}
	for _, col := range slices.Concat(r.block.columns[roleRemark], r.block.columns[roleDescription]) {
		if cell := r.cell(col.index); scaleInProse().MatchString(cell) {
			if f, err := c.parseFactor(r, cell); err == nil && f.direction != "" && math.Abs(f.scale(f.direction)) < 1 {
				factors = append(factors, f)
			}
		}
	}
	return factors
}

// exponentRow finds the row that a cell such as "A_SF" names.
func (c *converter) exponentRow(cell string) *row {
	key := strings.ToLower(cell)
	if m := exponentRef().FindStringSubmatch(key); m != nil {
		return c.facts.byName[m[1]+m[2]]
	}
	if source := c.facts.byName[key]; source != nil && (strings.HasSuffix(key, "sf") || strings.EqualFold(source.get(roleType), "sunssf")) {
		return source
	}
	return nil
}

// directionOfFile learns what a bare factor does from rows that give it beside a unit such as "0.1 V".
func (c *converter) directionOfFile(rows []*row) direction {
	var shown []direction
	for _, r := range rows {
		factors, err := c.factorsOf(r, &conversion{})
		if err != nil || len(factors) != 2 {
			continue
		}
		if factors[0].direction != "" || factors[1].direction == "" || math.Abs(factors[0].number) == 1 {
			continue
		}
		for _, d := range []direction{multiplies, divides} {
			if factors[0].scale(d) == factors[1].scale(factors[1].direction) {
				shown = append(shown, d)
			}
		}
	}
	return sole(shown)
}

func (c *converter) directionOf(r *row, f factor) (direction, error) {
	flag := c.given.direction
	stated := cmp.Or(f.direction, c.facts.direction)
	switch {
	case math.Abs(f.number) == 1:
		return multiplies, nil
	case stated == "" && flag == "":
		return "", ask("--factor", "the file does not say what the factor %q does; give --factor multiplies (1234 is %s) or --factor divides (1234 is %s)",
			f.cell, profile.Number(1234*f.number), profile.Number(1234/f.number))
	case stated == "" || stated == flag:
		c.facts.factorFlag.fitted = true
		return flag, nil
	case flag != "" && f.headed:
		return "", ask("--factor", "--factor %s contradicts the file, by whose heading or units %q %s; if the heading misleads, add --column 'factor=%s'",
			flag, f.cell, stated, r.block.first(roleFactor).heading)
	}
	c.facts.factorFlag.overruled(r, fmt.Sprintf("%q", f.cell))
	return stated, nil
}

// conversionOf settles how a row's register becomes its value.
func (c *converter) conversionOf(r *row, t dataType) (conversion, error) {
	v := conversion{scale: 1}
	if t.kind == text || t.kind == boolean {
		return v, nil
	}
	factors, err := c.factorsOf(r, &v)
	if err != nil {
		return v, err
	}
	first := ""
	for _, f := range factors {
		if math.Abs(f.number) < 1e-30 {
			return v, fmt.Errorf("its factor %q would make every value 0", f.cell)
		}
		d, err := c.directionOf(r, f)
		if err != nil {
			return v, err
		}
		switch scale := f.scale(d); {
		case scale == 1 && f.offset == 0:
		case first == "":
			first = f.cell
			v.scale = scale
			v.offset = f.offset
		case scale != v.scale || f.offset != 0:
			return v, fmt.Errorf("it has two scales, %q and %q", first, f.cell)
		}
	}
	for _, step := range []func(*row, dataType, *conversion) error{c.addPlaces, c.addOffset, c.addLine} {
		if err := step(r, t, &v); err != nil {
			return v, err
		}
	}
	return v, nil
}

// addPlaces applies a column of decimal places, which some maps mean as a scale and others only for display.
func (c *converter) addPlaces(r *row, t dataType, v *conversion) error {
	places, _ := parseLength(r.get(rolePlaces))
	plainCount := t.kind != float && v.identity()
	if places == 0 || places > 12 || !plainCount {
		return nil
	}
	// A whole number has no decimals to display, unless another column scales it.
	b := r.block
	alone := len(b.columns[roleFactor])+len(b.columns[roleExponent])+len(b.columns[roleRawHigh]) == 0
	if col := b.first(rolePlaces); col.says != "" && (!alone || saysResolution().MatchString(col.says)) {
		return ask("--column places", "%[1]d in the column %[2]q may scale the register, or only be for display; give --column 'places=%[2]s' (1234 is %[3]s) or --column 'ignore=%[2]s'",
			places, col.heading, profile.Number(1234*math.Pow10(-places)))
	}
	v.scale = math.Pow10(-places)
	return nil
}

func (c *converter) addOffset(r *row, _ dataType, v *conversion) error {
	cell := r.get(roleOffset)
	if cell == "" {
		return nil
	}
	offset, err := c.number(r, cell)
	if err != nil {
		return fmt.Errorf("its offset: %w", err)
	}
	if offset != 0 && v.offset != 0 {
		return errors.New("it has two offsets")
	}
	v.offset += offset
	return nil
}

// addLine applies columns that give a raw and a scaled range, and one that negates.
func (c *converter) addLine(r *row, _ dataType, v *conversion) error {
	// Where a column says which rows are scaled, the ranges of the others are left over.
	switchedOff := len(r.block.columns[roleFactor]) > 0 && !strings.EqualFold(r.get(roleFactor), "linear") && r.block.first(roleFactor).says == "scaling"
	if r.get(roleRawHigh) == "" || r.get(roleScaledHigh) == "" || switchedOff {
		return nil
	}
	var line []float64
	for _, role := range []role{roleRawLow, roleRawHigh, roleScaledLow, roleScaledHigh} {
		n, err := c.number(r, r.get(role))
		if err != nil {
			return fmt.Errorf("its %s: %w", role, err)
		}
		line = append(line, profile.Rounded(n))
	}
	switch {
	case line[0] == line[1] || line[2] == line[3]:
		return errors.New("its raw or scaled range is empty")
	case !v.identity():
		return errors.New("it has both a scale and a range")
	}
	if negate, _ := parseYesNo(r.get(roleNegate)); negate {
		line[2] = 0 - line[2]
		line[3] = 0 - line[3]
	}
	v.line = line
	return nil
}
