package regmap

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/regmap/profile"
)

// given is Options, checked. The zero value of each field means "not given".
type given struct {
	basis       basis
	table       bus.Table
	direction   direction
	order       order
	radix       int
	decimalMark byte
	stringUnit  sizeUnit
	encoding    encoding.Encoding
	base        int
	hasBase     bool
	slave       string
	halves      string
	sheets      []string
	// types maps a folded spelling to its type; "" is for rows with no type.
	types map[string]dataType
	// columns maps a folded heading to its role.
	columns map[string]role
}

func parseOptions(o Options) (given, error) {
	g := given{slave: o.Slave, sheets: o.Sheets, types: map[string]dataType{}, columns: map[string]role{}}
	faults := []error{
		choose(&g.basis, "--addresses", o.Addresses, map[string]basis{"wire": wire, "one-based": oneBased, "register": reference}),
		choose(&g.table, "--table", o.Table, map[string]bus.Table{"coil": bus.Coil, "discrete": bus.Discrete, "input": bus.Input, "holding": bus.Holding}),
		choose(&g.direction, "--factor", o.Factor, map[string]direction{"multiplies": multiplies, "divides": divides}),
		choose(&g.order, "--order", o.Order, map[string]order{"ABCD": abcd, "CDAB": cdab, "BADC": badc, "DCBA": dcba}),
		choose(&g.radix, "--radix", o.Radix, map[string]int{"decimal": 10, "hex": 16}),
		choose(&g.decimalMark, "--decimal-mark", o.DecimalMark, map[string]byte{"point": '.', "comma": ','}),
		choose(&g.stringUnit, "--strings", o.Strings, map[string]sizeUnit{"registers": inRegisters, "characters": inBytes}),
		choose(&g.halves, "--halves", o.Halves, map[string]string{join: join, separate: separate}),
		g.setEncoding(o.Encoding),
		g.setBase(o.Base),
	}
	for _, text := range o.Types {
		faults = append(faults, g.addType(text))
	}
	for _, text := range o.Columns {
		faults = append(faults, g.addColumn(text))
	}
	return g, errors.Join(faults...)
}

func choose[T any](into *T, flag, word string, choices map[string]T) error {
	if word == "" {
		return nil
	}
	for name, choice := range choices {
		if strings.EqualFold(name, word) {
			*into = choice
			return nil
		}
	}
	return fmt.Errorf("%s: %q is not one of %s", flag, word, strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
}

func (g *given) setEncoding(name string) (err error) {
	if name == "" {
		return nil
	}
	for _, known := range []string{name, strings.Replace(strings.ToLower(name), "cp", "windows-", 1)} {
		g.encoding, err = htmlindex.Get(known)
		if err == nil {
			return nil
		}
	}
	return fmt.Errorf("--encoding: %q is unknown; some that are known: utf-8, utf-16le, windows-1252, euc-kr, gbk, shift_jis", name)
}

func (g *given) setBase(text string) error {
	if text == "" {
		return nil
	}
	base, ok := parseInteger(text)
	if !ok || base < 0 || base > lastAddress {
		return fmt.Errorf("--base: %q is not an address from 0 to %d", text, lastAddress)
	}
	g.base = int(base)
	g.hasBase = true
	return nil
}

func (g *given) addType(text string) error {
	spelling, name, mapped := strings.Cut(text, "=")
	if !mapped {
		spelling = ""
		name = text
	}
	t, ok := parseType(name)
	if !ok || t.loose {
		return fmt.Errorf("--type: %q is not one of %s", name, strings.Join(typeNames, ", "))
	}
	g.types[strings.ToLower(profile.Tidy(spelling))] = t
	return nil
}

func (g *given) addColumn(text string) error {
	name, heading, _ := strings.Cut(text, "=")
	if name == "" || fold(heading) == "" {
		return fmt.Errorf("--column: %q is not ROLE=HEADING, such as address=ID", text)
	}
	var r role
	err := choose(&r, "--column", name, rolesByName)
	g.columns[fold(heading)] = r
	return err
}

// parseInteger reads a decimal number, or a hexadecimal one that is marked as such.
func parseInteger(text string) (int64, bool) {
	digits, hex := cutHexMark(strings.ToLower(text))
	radix := 10
	if hex {
		radix = 16
	}
	n, err := strconv.ParseInt(digits, radix, 64)
	return n, err == nil
}
