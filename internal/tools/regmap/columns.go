package regmap

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// settleColumns decides what the headings leave open, and records the outcome for the profile's head.
func (c *converter) settleColumns(b *block) {
	b.columns[roleName] = slices.DeleteFunc(b.columns[roleName], func(col column) bool { return ownerName().MatchString(col.says) })
	b.lowest = c.lowestColumn(b)
	c.noteNoNames(b)
	c.settleOffset(b)
	c.askOfHiddenFactors(b)
	c.settleExponents(b)
	c.settleAddressing(b)
	var used []string
	for i, heading := range b.headings {
		for role, columns := range b.columns {
			if role != roleIgnore && slices.ContainsFunc(columns, func(col column) bool { return col.index == i }) {
				used = append(used, fmt.Sprintf("%s=%q", role, heading))
			}
		}
	}
	if text := "Columns: " + strings.Join(used, " "); len(c.columnsUsed) < 10 && !slices.Contains(c.columnsUsed, text) {
		c.columnsUsed = append(c.columnsUsed, text)
	}
}

// noteNoNames names the first column of words that has no role, where no column gives the points their names.
func (c *converter) noteNoNames(b *block) {
	if len(b.columns[roleName])+len(b.columns[roleDescription]) > 0 {
		return
	}
	for i, heading := range b.headings {
		if heading != "" && c.rolesOf(heading) == nil && 2*c.countFits(b, i, roleName) > min(len(b.lines), 500) {
			c.notef(b.at, "no column is taken for the name, so points are named by their addresses; if %[1]q holds the names, give --column 'name=%[1]s'", heading)
			return
		}
	}
}

// settleOffset tells an "Offset" that is the address once more from one that is added to the value.
func (c *converter) settleOffset(b *block) {
	offset := b.first(roleOffset)
	if offset.says == "" {
		return
	}
	pairs := b.numberPairs(c.addressColumn(b, b.first(roleAddress)), c.addressColumn(b, offset))
	distinct := map[int]bool{}
	rising := true
	for i, p := range pairs {
		distinct[p[1]] = true
		rising = rising && (i == 0 || p[1] > pairs[i-1][1])
	}
	switch {
	case len(distinct) > 1 && relate(pairs) != unrelated:
		b.columns[roleAddress] = append(b.columns[roleAddress], offset)
		b.columns[roleOffset] = b.columns[roleOffset][1:]
	case len(pairs) > 2 && rising:
		c.raise(b.at, ask("--column offset", "the column %[1]q may be added to the value, or be a position; give --column 'offset=%[1]s' or --column 'ignore=%[1]s'", offset.heading))
	}
}

var (
	usualFactor = lazily(`^(10*|[x*×]? ?0[.,]0*(1|2|5|25|125|625) ?[^\d]{0,8})$`)
	saysOther   = lazily(`rate|interval|time|period|poll|scan|cycle|deadband|accura|toleran|genauig`)
)

// askOfHiddenFactors does not pass over a column of tens, tenths or quarters just because its heading is unknown.
func (c *converter) askOfHiddenFactors(b *block) {
	if len(b.columns[roleFactor]) > 0 {
		return
	}
	for i, heading := range b.headings {
		if heading == "" || c.rolesOf(heading) != nil || saysOther().MatchString(fold(heading)) {
			continue
		}
		likely := tally[bool]{}
		scaling := ""
		for _, l := range b.lines {
			if cell := l.cell(i); !isBlank(cell) {
				usual := usualFactor().MatchString(cell)
				likely[usual]++
				if usual && cell != "1" {
					scaling = cell
				}
			}
		}
		if likely.majority() && scaling != "" {
			c.raise(b.at, ask("--column factor", "the column %[1]q holds %[2]s, which may be a factor; give --column 'factor=%[1]s' or --column 'ignore=%[1]s'", heading, scaling))
		}
	}
}

var saysExponent = lazily(`(?i)10 ?(\^|\*\*) ?\(?[a-z]|10[ⁿˣ]|power of (ten|10)|exponent`)

// settleExponents does not take the -2 of a column of powers of ten for a factor.
func (c *converter) settleExponents(b *block) {
	col := b.first(roleFactor)
	if col.says == "" {
		return
	}
	lowest := 0
	zero := false
	for _, l := range b.lines {
		n, err := strconv.Atoi(l.cell(col.index))
		large := err == nil && (n < -9 || n > 9)
		fraction := err != nil && signedNumber().MatchString(l.cell(col.index))
		if large || fraction {
			return
		}
		lowest = min(lowest, n)
		zero = zero || err == nil && n == 0
	}
	switch {
	case saysExponent().MatchString(col.heading):
		b.columns[roleExponent] = append(b.columns[roleExponent], col)
		b.columns[roleFactor] = b.columns[roleFactor][1:]
	case lowest < -1 || lowest < 0 && zero:
		c.raise(b.at, ask("--column exponent", "the column %[1]q holds %[2]d, which may be a power of ten; give --column 'exponent=%[1]s' or --column 'factor=%[1]s'", col.heading, lowest))
	}
}
