package regmap

import (
	"strconv"
	"strings"

	"gatewayd/internal/bus"
)

const lastAddress = 65535

// A basis is how a map numbers its registers.
type basis string

const (
	wire      basis = "wire"
	oneBased  basis = "one-based"
	reference basis = "register"
)

// notation is how a column writes its numbers.
type notation struct {
	radix int
	// modicon says that "0x" means a coil, since other cells start with "3x" or "4x".
	modicon bool
}

// An address is a cell of the address column, before its basis is known.
type address struct {
	text   string
	number int
	// digits is how many decimal digits the number was written with; 0 if it is hexadecimal.
	digits int
	// table is from a prefix, such as "4x".
	table bus.Table
	// span is the count of a range, else 0.
	span int
	// suffix follows a point or colon: a bit, or a string's length.
	suffix string
}

var (
	hexMarked     = lazily(`^(?:(?:0x|x|\$|&h|16#|#) ?([\da-f]+)|([\da-f]+) ?(?:h|\(hex\)))$`)
	addressNumber = lazily(`^[\da-f]{1,8}$`)
	modiconPrefix = lazily(`^([0134])x ?(\d{1,5})$|^([0134]):(\d{4,5})$`)
	grouped       = lazily(`^([1-9]\d{0,2})[,.' ’](\d{3})$`)
	addressSuffix = lazily(`^(.+?)(?:[.,:]b?| bit ?)(\d{1,3}[hl]?)$`)
	addressRange  = lazily(`^(.+?) ?(?:-|~|\.\.\.?|…|/|,|&|\bto\b| ) ?([^ ]+)$`)
	scientific    = lazily(`^(\d)(?:[.,](\d*)e\+?|e\+)(\d{1,2})$`)
	// The same address once more: "100 (0x64)".
	addressAside = lazily(`^(.+?) ?\((.+)\)$`)
)

var tablesByPrefix = map[int]bus.Table{0: bus.Coil, 1: bus.Discrete, 3: bus.Input, 4: bus.Holding}

func cutHexMark(text string) (digits string, marked bool) {
	if m := hexMarked().FindStringSubmatch(text); m != nil {
		return m[1] + m[2], true
	}
	return text, false
}

func parseAddress(cell string, n notation) (address, bool) {
	const longest = 40
	if len(cell) > longest || !strings.ContainsAny(cell, "0123456789") && n.radix != 16 {
		return address{}, false
	}
	a, ok := parseCompound(strings.TrimPrefix(strings.ToLower(cell), "'"), n)
	a.text = cell
	return a, ok
}

func parseCompound(text string, n notation) (address, bool) {
	if m := scientific().FindStringSubmatch(text); m != nil {
		// Digits that a spreadsheet did not show are lost: 4.00E+04 may have been 40001.
		power, _ := strconv.Atoi(m[3])
		if len(m[2]) < power || strings.Trim(m[2][power:], "0") != "" || n.radix != 10 {
			return address{}, false
		}
		text = m[1] + m[2][:power]
	}
	if a, ok := parseSingle(text, n); ok {
		return a, true
	}
	if m := addressAside().FindStringSubmatch(text); m != nil {
		a, ok := parseSingle(m[1], n)
		again, alsoOK := parseSingle(m[2], n)
		return a, ok && alsoOK && relate([][2]int{{a.number, again.number}}) != unrelated
	}
	if m := addressRange().FindStringSubmatch(text); m != nil {
		first, ok := parseSingle(m[1], n)
		last, alsoOK := parseSingle(m[2], n)
		first.span = last.number - first.number + 1
		isSpan := first.span == 2 || first.span > 0 && !strings.Contains(text, ",")
		if ok && alsoOK && isSpan {
			return first, true
		}
	}
	if m := addressSuffix().FindStringSubmatch(text); m != nil {
		a, ok := parseSingle(m[1], n)
		a.suffix = m[2]
		return a, ok
	}
	return address{}, false
}

func parseSingle(text string, n notation) (address, bool) {
	var a address
	radix := n.radix
	if m := modiconPrefix().FindStringSubmatch(text); m != nil && (m[1] != "0" || n.modicon) {
		a.table = tablesByPrefix[int((m[1] + m[3])[0]-'0')]
		text = m[2] + m[4]
		radix = 10
	} else if digits, marked := cutHexMark(text); marked {
		text = digits
		radix = 16
	} else if m := grouped().FindStringSubmatch(text); m != nil && radix == 10 {
		text = m[1] + m[2]
	} else if len(text) != 4 && !strings.ContainsAny(text, "0123456789") {
		return a, false // a word such as "A" or "dec"
	}
	number, err := strconv.ParseInt(text, radix, 32)
	a.number = int(number)
	if radix == 10 {
		a.digits = len(text)
	}
	return a, err == nil && addressNumber().MatchString(text)
}

// asReference reads the number as a manual's: a table's digit, then a count from 1.
// A spreadsheet drops a coil's leading zeros.
func (a address) asReference() (table bus.Table, count int) {
	switch {
	case a.table != 0:
		return a.table, a.number
	case a.digits == 0 || a.digits > 6:
		return 0, 0
	case a.digits == 6:
		return tablesByPrefix[a.number/100_000], a.number % 100_000
	}
	return tablesByPrefix[a.number/10_000], a.number % 10_000
}

// looksLikeReference reports whether the number starts like a manual's number for a register.
func (a address) looksLikeReference() bool {
	table, _ := a.asReference()
	return a.table == 0 && table != 0 && !table.Bits()
}

// locate gives the address on the wire, and the table if the number names one.
func (a address) locate(b basis) (bus.Table, int, error) {
	table := a.table
	number := a.number
	if b == reference {
		table, number = a.asReference()
		if table == 0 {
			return 0, 0, askOfRow("--addresses", "%q is not a manual's number such as 40001, so --addresses register does not fit it", a.text)
		}
	}
	if b != wire {
		number--
		if number < 0 {
			return 0, 0, ask("--addresses", "%q counts from 0, which contradicts --addresses %s", a.text, b)
		}
	}
	if number > lastAddress {
		return 0, 0, askOfRow("--addresses", "%q is beyond the last address, %d, under --addresses %s", a.text, lastAddress, b)
	}
	return table, number, nil
}
