package regmap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"gatewayd/internal/bus"
)

// addressing is what a block's header and cells show of its addresses.
type addressing struct {
	// source is the column that is read; twins say the same in other ways.
	source addressColumn
	twins  []twin
}

type addressColumn struct {
	column
	notation notation
	// basis is empty unless the file settles it.
	basis basis
	// table is what the heading names, as "Holding register" does.
	table bus.Table
}

type twin struct {
	addressColumn
	// relation is that of the source and this column.
	relation relation
}

// A relation is how two columns of addresses go together.
type relation uint8

const (
	unrelated relation = iota
	equal
	// oneApart: 3000 and 2999. The lower one is on the wire.
	oneApart
	// referenceAndWire: 40001 and 0.
	referenceAndWire
	// referenceAndCount: 40001 and 1, which leaves open whether 0 or 1 is sent.
	referenceAndCount
)

// relate finds the relation that most pairs have.
func relate(pairs [][2]int) relation {
	votes := tally[relation]{}
	for _, p := range pairs {
		switch max(p[0], p[1]) - min(p[0], p[1]) {
		case 0:
			votes[equal]++
		case 1:
			votes[oneApart]++
		case 10_001, 30_001, 40_001, 100_001, 300_001, 400_001:
			votes[referenceAndWire]++
		case 10_000, 30_000, 40_000, 100_000, 300_000, 400_000:
			votes[referenceAndCount]++
		default:
			votes[unrelated]++
		}
	}
	// Among manuals' numbers, a coil's has no leading digit.
	if votes[referenceAndWire] > 0 {
		votes[referenceAndWire] += votes[oneApart]
		votes[oneApart] = 0
	}
	if votes[referenceAndCount] > 0 {
		votes[referenceAndCount] += votes[equal]
		votes[equal] = 0
	}
	return votes.majority()
}

func (b *block) numberPairs(x, y addressColumn) (pairs [][2]int) {
	for _, l := range b.lines {
		first, ok := parseAddress(l.cell(x.index), x.notation)
		second, alsoOK := parseAddress(l.cell(y.index), y.notation)
		if ok && alsoOK {
			pairs = append(pairs, [2]int{first.number, second.number})
		}
	}
	return pairs
}

var (
	saysHex     = lazily(`\bhex|\bh$|16 ?진|十六进制|16进制`)
	saysDecimal = lazily(`\bde[cz]|10 ?진|十进制|10进制`)
	bareHex     = lazily(`^(?i)[\da-f]{1,4}$`)

	basisPhrases = []phrase[basis]{
		say(wire, `\b((0|zero) ?(based|indexed)|base ?(0|zero)|pdu|wire|(start|starts|starting|count|counted|counting) (at|from) (0|zero))\b`),
		say(oneBased, `\b((1|one) ?(based|indexed)|base ?(1|one)|(start|starts|starting|count|counted|counting) (at|from) (1|one))\b`),
		say(reference, `\bmodicon\b`),
	}
)

func (c *converter) addressColumn(b *block, col column) addressColumn {
	a := addressColumn{
		column:   col,
		notation: notation{radix: 10},
		basis:    sole(meanings(basisPhrases, col.says)),
		table:    tableOfHeading(col.says),
	}
	var lettered string
	widths := map[int]bool{}
	for _, l := range b.lines {
		cell := l.cell(col.index)
		if m := modiconPrefix().FindStringSubmatch(strings.ToLower(cell)); m != nil && m[1] != "0" {
			a.notation.modicon = true
		}
		if bareHex().MatchString(cell) && strings.ContainsAny(cell, "0123456789") && len(l.filled()) > 1 {
			widths[len(cell)] = true
			if strings.ContainsAny(cell, "abcdefABCDEF") {
				lettered = cell
			}
		}
	}
	hex := saysHex().MatchString(col.says)
	decimal := saysDecimal().MatchString(col.says)
	switch {
	case hex != decimal:
		if hex {
			a.notation.radix = 16
		}
		if len(b.columns[roleAddress]) == 1 && c.given.radix != 0 && c.given.radix != a.notation.radix {
			c.raise(b.at, ask("--radix", "--radix contradicts the heading %q", col.heading))
		}
	case c.given.radix != 0:
		a.notation.radix = c.given.radix
	case lettered != "" && len(widths) == 1 && widths[4]:
		a.notation.radix = 16
	case lettered != "":
		c.raise(b.at, ask("--radix", "the column %q holds %q, so its other numbers may be hexadecimal too; give --radix hex or --radix decimal", col.heading, lettered))
	}
	return a
}

// settleAddressing picks the column to read, and learns what it can from how the columns go together.
func (c *converter) settleAddressing(b *block) {
	var columns []addressColumn
	for _, col := range b.columns[roleAddress] {
		if col.says == "" || b.first(roleAddress).says != "" { // --column names the only one
			columns = append(columns, c.addressColumn(b, col))
		}
	}
	// high has the manual's numbers, and low what goes with them, where the file does not say whether low is sent as it is.
	high := -1
	low := -1
	for i := 1; i < len(columns); i++ {
		pairs := b.numberPairs(columns[0], columns[i])
		if len(pairs) == 0 {
			continue
		}
		upper := 0
		lower := i
		lead := 0
		for _, p := range pairs {
			lead += cmp.Compare(p[0], p[1])
		}
		if lead < 0 {
			upper = i
			lower = 0
		}
		switch relate(pairs) {
		case equal:
			columns[0].basis = cmp.Or(columns[0].basis, columns[i].basis)
		case oneApart:
			columns[upper].basis = oneBased
			columns[lower].basis = wire
		case referenceAndWire:
			columns[upper].basis = reference
			columns[lower].basis = wire
		case referenceAndCount:
			high = upper
			low = lower
		case unrelated:
			if columns[0].basis == "" && columns[i].basis == "" {
				c.raise(b.at, ask("--column address", "both %q and %q may be the address; give --column address=HEADING", columns[0].heading, columns[i].heading))
			}
		}
	}
	chosen := slices.IndexFunc(columns, func(a addressColumn) bool { return a.basis != "" && a.basis == c.given.basis })
	if chosen < 0 {
		chosen = slices.IndexFunc(columns, func(a addressColumn) bool { return a.basis != "" })
	}
	if chosen < 0 && c.given.basis == reference {
		chosen = high
	}
	if chosen < 0 {
		chosen = max(low, 0)
	}
	b.source = columns[chosen]
	for i, other := range columns {
		if r := relate(b.numberPairs(b.source, other)); i != chosen && r != unrelated {
			b.twins = append(b.twins, twin{addressColumn: other, relation: r})
		}
	}
}

// checkTwins catches a slip in one of a row's two addresses, and returns the table that the other one names.
func (r *row) checkTwins() (table bus.Table, err error) {
	for _, t := range r.block.twins {
		other, ok := parseAddress(r.cell(t.index), t.notation)
		if !ok {
			continue
		}
		found := relate([][2]int{{r.address.number, other.number}})
		coilAndWire := found == oneApart && t.relation == referenceAndWire
		coilAndCount := found == equal && t.relation == referenceAndCount
		coil := coilAndWire || coilAndCount
		if found != t.relation && !coil {
			return 0, fmt.Errorf("its addresses %q and %q do not go together as in the other rows", r.address.text, other.text)
		}
		if t.relation >= referenceAndWire && other.number >= r.address.number {
			table, _ = other.asReference()
		}
	}
	return table, nil
}

var aboutAddresses = lazily(`\baddress(es|ing)?\b`)

// basisOfFile is what the numbers themselves, or a plain remark, show.
func (c *converter) basisOfFile(rows []*row) (found basis, why string) {
	var zero, long *row
	references := 0
	prefixed := 0
	sixDigits := 0
	for _, r := range rows {
		table, count := r.address.asReference()
		switch a := r.address; {
		case a.number == 0:
			zero = cmp.Or(zero, r)
		case a.table != 0:
			prefixed++
			long = r
		case a.number > lastAddress+1 && table != 0 && count > 0:
			sixDigits++
			long = r
		case a.looksLikeReference():
			references++
		}
	}
	mostlyLong := prefixed+sixDigits > references && 2*(prefixed+sixDigits) >= len(rows)-countBits(rows)
	switch {
	case zero != nil && 2*(references+sixDigits) < len(rows):
		return wire, fmt.Sprintf("%s has the address %q", zero.at, zero.address.text)
	case zero == nil && long != nil && mostlyLong:
		return reference, fmt.Sprintf("%s has the address %q", long.at, long.address.text)
	case references+sixDigits > 0:
		return "", ""
	}
	var said []basis
	for _, remark := range c.facts.remarks {
		if text := fold(remark.text); aboutAddresses().MatchString(text) && !strings.Contains(text, "slave") {
			if mentioned := meanings(basisPhrases[:2], text); len(mentioned) > 0 && hedge().MatchString(text) {
				return "", ""
			} else if len(mentioned) > 0 {
				why = fmt.Sprintf("%s says %q", remark.at, shorten(remark.text, 80))
				said = append(said, mentioned...)
			}
		}
	}
	return sole(said), why
}

// countBits counts the rows whose number, as a manual's, would be a coil's.
func countBits(rows []*row) (n int) {
	for _, r := range rows {
		if t, _ := parseType(r.get(roleType)); r.address.number < 100_000 && r.address.table == 0 && t.kind == boolean {
			n++
		}
	}
	return n
}

// basisOf settles how a row's address is meant.
func (c *converter) basisOf(r *row) (basis, error) {
	settled := r.block.source.basis
	why := fmt.Sprintf("the header in %s shows it", r.block.at)
	// 40001 counts from 1 with or without its table's digit.
	if settled == oneBased && len(r.block.twins) == 0 && r.address.looksLikeReference() {
		settled = ""
	} else if settled == "" {
		settled = c.facts.basis
		why = c.facts.basisShownBy
	}
	flag := c.given.basis
	if flag == oneBased && settled == reference && r.address.table != 0 {
		flag = reference
	}
	switch {
	case settled != "" && flag != "" && flag != settled:
		return "", ask("--addresses", "--addresses %s contradicts the file, whose addresses are %q: %s", flag, settled, why)
	case settled == "" && flag == "":
		return "", ask("--addresses", "the file does not say how the address %q is meant; give %s", r.address.text, r.address.choices())
	}
	return cmp.Or(settled, flag), nil
}

// choices shows what each --addresses would make of an address.
func (a address) choices() string {
	var list []string
	for _, b := range []basis{wire, oneBased, reference} {
		table, number, err := a.locate(b)
		if err == nil && (b != reference || a.digits >= 5) {
			list = append(list, fmt.Sprintf("--addresses %s (%s on the wire)", b, strings.TrimSpace(fmt.Sprint(table, " ", number))))
		}
	}
	return cmp.Or(strings.Join(list, " or "), "--addresses wire, one-based or register")
}
