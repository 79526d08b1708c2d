package regmap

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/regmap/profile"
)

// A point is a converted row.
type point struct {
	row *row
	// name is empty unless it differs from the row's.
	name     string
	table    bus.Table
	address  int
	dataType dataType
	words    int
	order    order
	// mask is the bits that the point owns, or 0 for all.
	mask       uint64
	conversion conversion
	// exponent is the address of conversion.exponent.
	exponent int
	states   []profile.State
}

var reserved = lazily(`^((reserved?|spare|unused|not used|reserviert|rsvd|pad|padding)( for .*| \d+)?|예약|예비|保留|预留)$`)

// convertAll returns the points; what stands in their way is in c.questions and c.notes.
func (c *converter) convertAll(rows []*row) []*point {
	rows = c.ofOneSlave(rows)
	var located, wanted []*row
	for _, r := range rows {
		if r.located {
			located = append(located, r)
		}
		if err := r.noPoint(); err != nil {
			c.leaveOut(r, err)
		} else {
			wanted = append(wanted, r)
		}
	}
	c.survey(located)

	var points []*point
	minor := map[string][]question{}
	for _, r := range wanted {
		p, faults := c.convert(r)
		if len(faults) == 0 {
			points = append(points, p)
			continue
		}
		c.leaveOut(r, faults[0])
		for _, fault := range faults {
			if q, ok := errors.AsType[question](fault); ok && q.minor {
				q.at = r.at
				minor[q.flag] = append(minor[q.flag], q)
			} else if ok {
				c.raise(r.at, q)
			}
		}
	}
	for _, flag := range []string{"--addresses", "--table", "--type"} {
		if list := minor[flag]; 2*len(list) > len(wanted) {
			c.raise(list[0].at, list[0])
		}
	}
	points = c.withoutContinuations(c.withExponents(c.withWholeValues(c.withoutRepeats(points), located)))
	c.judgeFlags()
	c.noteOverlaps(points)
	return points
}

// noPoint says why a row holds no point to read, or nil.
func (r *row) noPoint() error {
	cell := r.cell(r.block.source.index)
	switch {
	case r.summary:
		return errors.New("it adds up the rows above it")
	case reserved().MatchString(fold(cmp.Or(r.name(), r.cell(len(r.cells)-1)))) || reserved().MatchString(fold(r.get(roleType))):
		return errors.New("it is reserved")
	case isBlank(cell) || !r.located && len(r.filled()) == 1:
		return errors.New("it has no address")
	case !r.located:
		return fmt.Errorf("%q is not an address", shorten(cell, 40))
	case len(r.filled()) == 1:
		return errors.New("it has nothing but an address")
	case strings.HasPrefix(r.cell(0), "#") && r.block.source.index != 0 && r.block.separator != 0:
		return errors.New("it is commented out")
	case r.shifted():
		return fmt.Errorf("it has more cells than the header; put quotes around a cell with %q in it", r.block.separator)
	case r.access() == writeOnly:
		return errors.New("it is write-only; add it by hand, with writable: true and readable: false")
	}
	return nil
}

// shifted reports whether a separator in a cell, such as a decimal comma, may have moved the cells that matter.
func (r *row) shifted() bool {
	b := r.block
	if b.separator == 0 || len(r.cells) <= len(b.headings) {
		return false
	}
	for _, role := range []role{roleFactor, roleOffset, roleUnit} {
		for _, col := range b.columns[role] {
			next := r.cell(col.index + 1)
			digitFollows := next != "" && next[0] >= '0' && next[0] <= '9'
			if digitFollows && bareNumber().MatchString(r.cell(col.index)) {
				return true
			}
		}
	}
	last := len(b.headings) - 1
	return b.first(roleRemark).index != last && b.first(roleDescription).index != last && b.first(roleStates).index != last
}

// convert goes on past a fault where it can, so that one run names every flag that is needed.
func (c *converter) convert(r *row) (*point, []error) {
	var faults []error
	ok := func(err error) bool {
		if err != nil {
			faults = append(faults, err)
		}
		return err == nil
	}
	p := &point{row: r}
	numbered, err := r.checkTwins()
	ok(err)
	a := r.address
	looksHex := a.digits == 4 && a.text[0] == '0' && a.number > 9
	if c.facts.hasHex && c.given.radix == 0 && looksHex {
		ok(askOfRow("--radix", "%q stands among hexadecimal addresses, and may be one; give --radix hex or --radix decimal", a.text))
	}
	basis, err := c.basisOf(r)
	placed := ok(err)
	if placed {
		var table bus.Table
		table, p.address, err = r.address.locate(basis)
		p.address += c.given.base
		numbered = cmp.Or(table, numbered)
		placed = ok(err)
	}
	// A manual's number would settle the table too.
	if placed || !r.address.looksLikeReference() {
		p.table, err = c.tableOf(r, numbered)
		ok(err)
	}
	p.dataType, p.words, err = c.typeOf(r, p.table)
	if ok(err) && !p.table.Bits() {
		ok(p.checkSuffix())
		ok(c.setBits(p))
		p.order, err = c.orderOf(r, p.dataType, p.words)
		ok(err)
	}
	p.conversion, err = c.conversionOf(r, p.dataType)
	ok(err)
	if p.address+p.words-1 > lastAddress {
		ok(fmt.Errorf("it runs past the last address, %d", lastAddress))
	}
	if len(faults) > 0 {
		return nil, faults
	}
	p.states = statesOf(r, p)
	c.applyHints(p)
	return p, nil
}

var bitField = lazily(`^(?:bits? ?|b|d)?(\d{1,2})(?: ?(?:-|~|\.\.|:|to) ?(?:bit ?|b|d)?(\d{1,2}))?$`)

// bitCell is the bit or bits that a row names, in a column or after its address.
func (r *row) bitCell() string {
	t, _ := parseType(r.get(roleType))
	// A spreadsheet may write 40001 as 40001.0.
	if t.kind == text || t.kind != boolean && strings.Trim(r.address.suffix, "0") == "" {
		return r.get(roleBit)
	}
	return cmp.Or(r.get(roleBit), r.address.suffix)
}

// checkSuffix refuses a bit or a string's length that may have lost a zero.
func (p *point) checkSuffix() error {
	r := p.row
	n, _ := strconv.Atoi(r.address.suffix)
	tenfoldFits := r.get(roleBit) == "" && 10*n < 16*p.words && !strings.HasPrefix(r.address.suffix, "0")
	mayHaveLostAZero := r.fractional && r.address.suffix != ""
	if mayHaveLostAZero && (p.dataType.kind == text || tenfoldFits) {
		return fmt.Errorf("its address is stored as a number, so %[1]s may have been typed as %[1]s0; type it again as text", r.address.text)
	}
	return nil
}

func (c *converter) setBits(p *point) error {
	cell := p.row.bitCell()
	if cell == "" || p.dataType.kind == text {
		return nil
	}
	m := bitField().FindStringSubmatch(strings.ToLower(cell))
	if m == nil || !p.dataType.integer() && p.dataType.kind != boolean {
		return fmt.Errorf("%q is not a bit of a whole number", shorten(cell, 40))
	}
	from, _ := strconv.Atoi(m[1])
	to, _ := strconv.Atoi(cmp.Or(m[2], m[1]))
	low := min(from, to)
	count := max(from, to) - min(from, to) + 1
	switch {
	case c.facts.bitsFromOne:
		return errors.New("the file has a bit 16 and no bit 0, so it may count bits from 1; number them from 0")
	case low+count > 16*p.words:
		return fmt.Errorf("it has no bit %d", low+count-1)
	case count == 16*p.words:
		return nil
	case count == 1 && p.words == 1:
		p.dataType = dataType{kind: boolean}
	case p.dataType.kind == boolean:
		p.dataType = dataType{kind: unsigned, bits: 16}
	}
	p.mask = (1<<count - 1) << low
	return nil
}

// withExponents drops the points whose power of ten cannot be read in the same request.
func (c *converter) withExponents(points []*point) []*point {
	byRow := map[*row]*point{}
	for _, p := range points {
		byRow[p.row] = p
	}
	return slices.DeleteFunc(points, func(p *point) bool {
		if p.conversion.exponent == nil {
			return false
		}
		e := byRow[p.conversion.exponent]
		if e != nil && p.takesExponent(e) {
			p.exponent = e.address
			return false
		}
		c.leaveOut(p.row, fmt.Errorf("its power of ten, in %s, cannot be read with it", p.conversion.exponent.at))
		return true
	})
}

func (c *converter) withoutRepeats(points []*point) []*point {
	type identity struct {
		name, dataType string
		table          bus.Table
		address        int
		mask           uint64
	}
	seen := map[identity]place{}
	return slices.DeleteFunc(points, func(p *point) bool {
		key := identity{
			name:     fold(p.row.name()),
			dataType: p.dataType.String(),
			table:    p.table,
			address:  p.address,
			mask:     p.mask,
		}
		first, repeated := seen[key]
		if repeated {
			c.leaveOut(p.row, fmt.Errorf("it repeats %s", first))
		} else {
			seen[key] = p.row.at
		}
		return repeated
	})
}

// withoutContinuations drops the further rows of a value that has one for each
// register. Read as values, they would join its low word to the next one's high word.
func (c *converter) withoutContinuations(points []*point) []*point {
	var whole *point
	return slices.DeleteFunc(points, func(p *point) bool {
		alike := whole != nil && p.table == whole.table && p.dataType == whole.dataType
		within := alike && p.address > whole.address && p.address < whole.address+whole.words
		inside := within && p.mask == 0
		if inside && (p.row.name() == "" || valueName(p.row) == valueName(whole.row)) {
			c.leaveOut(p.row, fmt.Errorf("it is a further register of %s", whole.row.at))
			if p.order == "" && p.dataType.kind != text {
				c.facts.assumedOrder--
			}
			lowFirst := lowHalf().MatchString(fold(whole.row.name())) && fold(p.row.name()) != fold(whole.row.name()) && p.row.name() != ""
			if lowFirst && whole.order == "" && whole.dataType.kind != text {
				whole.order = cdab
				c.facts.assumedOrder--
			}
			return true
		}
		whole = p
		return false
	})
}

var (
	halfWord = lazily(` ((high|hi|low|lo|upper|lower)( word)?|[ml]sw|[hl])$`)
	lowHalf  = lazily(` ((low|lo|lower)( word)?|lsw|l)$`)
)

// valueName is a row's name without the "high word" or "LSW" at its end.
func valueName(r *row) string { return halfWord().ReplaceAllString(fold(r.name()), "") }

// noteOverlaps finds the usual sign of a wrong type or address in the map.
func (c *converter) noteOverlaps(points []*point) {
	sorted := slices.SortedStableFunc(slices.Values(points), func(a, b *point) int {
		return cmp.Or(cmp.Compare(a.table, b.table), cmp.Compare(a.address, b.address))
	})
	for i := 1; i < len(sorted); i++ {
		a := sorted[i-1]
		b := sorted[i]
		fields := (a.mask != 0 || b.mask != 0) && a.mask&b.mask == 0
		if a.table == b.table && a.address+a.words > b.address && !fields {
			c.notef(b.row.at, "%q overlaps %s; check the address and type of both", shorten(b.row.name(), 60), a.row.at)
		}
	}
}

// takesExponent reports whether the other point is a single register that can be read together with this whole number.
func (p *point) takesExponent(e *point) bool {
	wholeNumber := p.mask == 0 && p.dataType.integer()
	oneRegister := e.table == p.table && e.words == 1
	apart := e.address < p.address || e.address >= p.address+p.words
	span := max(p.address+p.words, e.address+1) - min(p.address, e.address)
	inReach := apart && span <= bus.MaxReadRegisters
	return wholeNumber && oneRegister && inReach
}
