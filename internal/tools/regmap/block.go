package regmap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"gatewayd/internal/bus"
)

// A block is a header and the rows below it. A sheet may hold several.
type block struct {
	at        place
	separator rune
	headings  []string
	lines     []line
	columns   map[role][]column
	// lowest is the column of lower limits, or -1.
	lowest int
	addressing
}

type column struct {
	index   int
	heading string
	// says is the folded heading, or empty if --column gave the role: then its words count for nothing.
	says string
}

// A row is a line of a block.
type row struct {
	line
	at    place
	block *block
	// section is the table that a heading above names.
	section bus.Table
	address address
	// located says that address is valid.
	located bool
	// summary says that it adds up the rows above it.
	summary bool
	// fractional says that the address is a workbook's number with a point: 40001.10 is then 40001.1.
	fractional bool
	// gap is the distance to the next higher address, or 0 after the last.
	gap int
}

// get returns the row's first cell of that role with something in it.
func (r *row) get(role role) string {
	for _, col := range r.block.columns[role] {
		if cell := r.cell(col.index); !isBlank(cell) {
			return cell
		}
	}
	return ""
}

func (r *row) name() string {
	if name := r.get(roleName); name != "" && name != uncalculated {
		return name
	}
	return r.get(roleDescription)
}

// prose is all that the row says in words.
func (r *row) prose() string {
	parts := []string{r.get(roleName), r.get(roleDescription)}
	for _, col := range r.block.columns[roleRemark] {
		parts = append(parts, r.cell(col.index))
	}
	return strings.Join(parts, "; ")
}

func (b *block) first(role role) column {
	if len(b.columns[role]) == 0 {
		return column{}
	}
	return b.columns[role][0]
}

func (b *block) has(heading string) bool {
	return slices.ContainsFunc(b.headings, func(h string) bool { return fold(h) == heading })
}

// rowsOf finds a sheet's blocks. Lines outside them are kept as the file's remarks.
func (c *converter) rowsOf(s sheet) []*row {
	var (
		rows    []*row
		remarks []note
	)
	section := tableOfHeading(s.name)
	// A remark of one or two cells that names a table heads a section.
	remark := func(l line) (heading bool) {
		text := strings.Join(l.filled(), " ")
		remarks = append(remarks, note{at: place{sheet: s.name, row: l.number}, text: text})
		if len(l.filled()) > 2 || !mentionsTable().MatchString(fold(text)) {
			return false
		}
		section = tableOfHeading(text)
		return section != 0
	}
	for _, b := range c.blocksOf(s) {
		c.assignRoles(b)
		if len(b.columns[roleAddress]) == 0 {
			remark(line{number: b.at.row, cells: b.headings})
			for _, l := range b.lines {
				if !remark(l) && len(rows) > 0 {
					c.leaveOut(&row{
						line:  l,
						at:    place{sheet: s.name, row: l.number},
						block: b,
					}, fmt.Errorf("the header in row %d has no addresses below it", b.at.row))
				}
			}
			continue
		}
		c.settleColumns(b)
		first := len(rows)
		for _, l := range b.lines {
			r := &row{line: l, at: place{sheet: s.name, row: l.number}, block: b}
			r.address, r.located = parseAddress(l.cell(b.source.index), b.source.notation)
			r.fractional = s.fractions[r.address.text]
			if r.located || !remark(l) {
				r.section = section
				rows = append(rows, r)
			}
		}
		markSummaries(rows[first:])
		restoreBitZero(rows[first:])
	}
	if len(rows) > 0 {
		c.facts.remarks = append(c.facts.remarks, remarks...)
	}
	return rows
}

// restoreBitZero knows that a workbook keeps the 40001.0 above 40001.1 as 40001.
func restoreBitZero(rows []*row) {
	split := map[int]bool{}
	for _, r := range rows {
		if r.fractional {
			split[r.address.number] = true
		}
	}
	for _, r := range rows {
		if t, _ := parseType(r.get(roleType)); t.kind == boolean && r.address.suffix == "" && split[r.address.number] {
			r.address.suffix = "0"
		}
	}
}

// blocksOf cuts a sheet at each header. The first block, of titles, has none.
func (c *converter) blocksOf(s sheet) []*block {
	blocks := []*block{{}}
	needed := 1
	const deepestFirstHeader = 500
	for i := 0; i < len(s.lines) && (i < deepestFirstHeader || len(blocks) > 1); i++ {
		l := s.lines[i]
		headings := l.cells
		depth := 0
		if i+1 < len(s.lines) && continuesHeader(s.lines[i+1]) && c.headerScore(s.lines[i+1].cells) <= c.headerScore(l.cells) {
			headings = joinHeadings(l.cells, s.lines[i+1])
			depth = 1
		}
		if score := c.headerScore(headings); score >= needed {
			blocks = append(blocks, &block{
				at:        place{sheet: s.name, row: l.number},
				separator: s.separator,
				headings:  headings,
			})
			// Within a table, a remark of two cells must not pass for a header.
			needed = min(score, 3)
			i += depth
		} else {
			b := blocks[len(blocks)-1]
			b.lines = append(b.lines, l)
		}
	}
	return blocks
}

var subheading = lazily(`^(hex|dec|decimal|hexadecimal|(hi|lo|high|low) byte|start|end|min|max|1[06] ?진수?|十六?进制)$`)

func continuesHeader(l line) bool {
	return !slices.ContainsFunc(l.cells, bareNumber().MatchString) &&
		slices.ContainsFunc(l.cells, func(cell string) bool { return subheading().MatchString(fold(cell)) })
}

// joinHeadings makes "Address" over "Dec" and "Hex" into "Address Dec" and "Address Hex".
func joinHeadings(upper []string, lower line) []string {
	joined := slices.Clone(upper)
	spanning := ""
	for i, below := range lower.cells {
		if i < len(upper) && upper[i] != "" {
			spanning = upper[i]
		}
		if below != "" && below != spanning {
			joined = setCell(joined, i, strings.TrimSpace(spanning+" "+below))
		}
	}
	return joined
}

// assignRoles gives each column the role that its heading allows and its cells fit best.
func (c *converter) assignRoles(b *block) {
	b.columns = map[role][]column{}
	fit := map[int]int{}
	var standIn *column
	for i, heading := range b.headings {
		roles := c.rolesOf(heading)
		if len(roles) == 0 {
			continue
		}
		col := column{index: i, heading: heading, says: foldHeading(heading)}
		_, forced := c.given.columns[fold(heading)]
		if forced {
			col.says = ""
		}
		best := slices.MaxFunc(roles, func(x, y role) int { return cmp.Compare(c.countFits(b, i, x), c.countFits(b, i, y)) })
		if best != roleAddress && slices.Contains(roles, roleAddress) && c.countFits(b, i, roleAddress) > 0 {
			standIn = &col
			if best != roleOffset && c.countFits(b, i, best) < c.countFits(b, i, roleAddress) {
				continue
			}
		}
		fit[i] = c.countFits(b, i, best)
		if fit[i] == 0 && best == roleAddress {
			continue
		}
		if forced {
			fit[i] += len(b.lines) + 1
		}
		b.columns[best] = append(b.columns[best], col)
	}
	// With no other address, "Offset" or "Registers" is one.
	if len(b.columns[roleAddress]) == 0 && standIn != nil {
		for role, columns := range b.columns {
			b.columns[role] = slices.DeleteFunc(columns, func(col column) bool { return col == *standIn })
		}
		b.columns[roleAddress] = []column{*standIn}
	}
	for _, role := range []role{roleType, roleLength, roleUnit, roleAddress} {
		slices.SortStableFunc(b.columns[role], func(x, y column) int { return cmp.Compare(fit[y.index], fit[x.index]) })
	}
	for _, role := range []role{roleType, roleLength, roleUnit} {
		if columns := b.columns[role]; len(columns) > 1 { // the others may still hold a scale, as a format "FIX2" does
			b.columns[roleRemark] = append(b.columns[roleRemark], columns[1:]...)
			b.columns[role] = columns[:1]
		}
	}
	slices.SortStableFunc(b.columns[roleName], func(x, y column) int { return cmp.Compare(nameRank(x), nameRank(y)) })
}

// countFits looks at enough rows to tell.
func (c *converter) countFits(b *block, column int, role role) (n int) {
	const enough = 500
	for _, l := range b.lines[:min(len(b.lines), enough)] {
		if cell := l.cell(column); !isBlank(cell) && c.fits(role, cell) {
			n++
		}
	}
	return n
}

var (
	plainName = lazily(`^((tag|point|signal|register|parameter|variable|data) )?name$`)
	// The name of what holds the point is no name for the point.
	ownerName = lazily(`\b(service|device|group|model|category|block|module)\b`)
)

func nameRank(col column) int {
	switch {
	case col.says == "":
		return 0
	case plainName().MatchString(col.says):
		return 1
	}
	return 2
}
