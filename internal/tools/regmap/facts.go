package regmap

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// facts are what the file as a whole shows. A zero value means that it does not.
type facts struct {
	// remarks are the titles and notes around the tables.
	remarks []note

	basis        basis
	basisShownBy string
	direction    direction
	order        order
	decimalMark  byte
	lengthUnit   sizeUnit
	stringUnit   sizeUnit
	mayBeWide    map[string]bool
	// hasHex says that some address is hexadecimal.
	hasHex bool
	// bitsFromOne says that a register's bits seem to be numbered 1 to 16.
	bitsFromOne bool
	// byName finds a row by its name in lower case, or by its address as written. A repeated key finds none.
	byName map[string]*row

	tableFlag, factorFlag, orderFlag flagUse
	assumedOrder                     int
}

// flagUse follows a flag that rows may overrule with a statement of their own.
type flagUse struct {
	// fitted says that some row needed the flag, or agreed with it.
	fitted bool
	rows   int
	first  place
	said   string
}

func (u *flagUse) overruled(r *row, said string) {
	u.rows++
	if u.rows == 1 {
		u.first = r.at
		u.said = said
	}
}

// survey learns the facts from the rows that have an address.
func (c *converter) survey(rows []*row) {
	measureGaps(rows)
	f := &c.facts
	f.byName = map[string]*row{}
	bits := map[string]bool{}
	for _, r := range rows {
		f.hasHex = f.hasHex || r.address.digits == 0
		for _, key := range []string{strings.ToLower(r.name()), strconv.Itoa(r.address.number)} {
			if _, repeated := f.byName[key]; repeated {
				f.byName[key] = nil
			} else {
				f.byName[key] = r
			}
		}
		if t, _ := c.typeSpelt(r.get(roleType)); t.bits <= 16 && t.kind != text {
			bits[strings.TrimLeft(r.bitCell(), "0")] = r.bitCell() != "" || bits[""]
		}
	}
	f.bitsFromOne = bits["16"] && !bits[""] && !bits["17"]
	var orders []order
	for _, remark := range f.remarks {
		if o := orderInProse(remark.text); o != "" {
			orders = append(orders, o)
		}
		if hint := scaleInProse().FindString(remark.text); hint != "" {
			c.notef(remark.at, "this remark has %q, and is applied to no row; check their scales", strings.Trim(hint, " ;(:"))
		}
	}
	f.order = orderAmong(orders)
	f.basis, f.basisShownBy = c.basisOfFile(rows)
	f.decimalMark = markOfFile(rows)
	f.direction = c.directionOfFile(rows)
	f.lengthUnit = c.lengthUnitOfFile(rows)
	f.stringUnit = c.stringUnitOfFile(rows)
	f.mayBeWide = c.wideSpellings(rows)
	c.askForBase(rows)
}

// measureGaps looks at each row's successor in the file, so that two tables do not blur each other.
func measureGaps(rows []*row) {
	for i := len(rows) - 2; i >= 0; i-- {
		rows[i].gap = max(0, rows[i+1].address.number-rows[i].address.number)
		if rows[i+1].address.number == rows[i].address.number {
			rows[i].gap = rows[i+1].gap
		}
	}
}

// askForBase knows that a SunSpec model counts from wherever the device has put it.
func (c *converter) askForBase(rows []*row) {
	for _, r := range rows {
		relative := strings.Contains(r.block.source.says, "offset") && len(r.block.twins) == 0
		if relative && !c.given.hasBase && strings.EqualFold(r.get(roleType), "sunssf") {
			c.raise(r.block.at, ask("--base", "a SunSpec model's offsets count from where it starts in the device; give that address, such as --base 40069"))
			return
		}
	}
}

// ofOneSlave keeps the rows of --slave: a profile describes one device.
func (c *converter) ofOneSlave(rows []*row) []*row {
	slaves := map[string]bool{}
	slaveOf := func(cell string) string {
		if n, ok := parseInteger(cell); ok {
			return strconv.FormatInt(n, 10)
		}
		return cell
	}
	for _, r := range rows {
		if cell := r.get(roleSlave); r.located && cell != "" {
			slaves[slaveOf(cell)] = true
		}
	}
	list := quoted(slices.Sorted(maps.Keys(slaves)))
	wanted := slaveOf(c.given.slave)
	switch {
	case wanted == "" && len(slaves) > 1:
		c.raise(place{}, ask("--slave", "the map holds the slaves %s, and a profile is for one; give --slave", list))
	case wanted != "" && !slaves[wanted]:
		c.raise(place{}, ask("--slave", "--slave %s is not in the map, which names %s", c.given.slave, cmp.Or(list, "no slave")))
	case wanted != "":
		return slices.DeleteFunc(rows, func(r *row) bool {
			other := r.get(roleSlave) != "" && slaveOf(r.get(roleSlave)) != wanted
			if other {
				c.leaveOut(r, errors.New("it is another slave's"))
			}
			return other
		})
	}
	return rows
}

// judgeFlags names each flag that the file overruled. One that fitted no row at all is an error.
func (c *converter) judgeFlags() {
	for _, flag := range []struct {
		name, value string
		use         flagUse
	}{
		{"--table", c.given.table.String(), c.facts.tableFlag},
		{"--factor", string(c.given.direction), c.facts.factorFlag},
		{"--order", string(c.given.order), c.facts.orderFlag},
	} {
		switch {
		case flag.value == "" || flag.use.rows == 0:
		// A scale that a cell spells out needs no --factor, so the flag can do it no harm.
		case flag.use.fitted || flag.name == "--factor":
			c.notef(place{}, "%s %s was not applied to %d rows that say otherwise, such as %s (%s)", flag.name, flag.value, flag.use.rows, flag.use.first, flag.use.said)
		default:
			c.raise(flag.use.first, ask(flag.name, "%s %s contradicts the file, which says %s; leave the flag out", flag.name, flag.value, flag.use.said))
		}
	}
	if n := c.facts.assumedOrder; n > 0 {
		c.notef(place{}, "the file names no word order for %d of its 32- and 64-bit values, so they have the high word first; "+
			"if they read absurdly, give --order CDAB, or put order: CDAB on the device", n)
	}
}
