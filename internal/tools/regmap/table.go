package regmap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"gatewayd/internal/bus"
)

// tablePhrases are for a cell that is known to name a table.
var tablePhrases = []phrase[bus.Table]{
	say(bus.Discrete, `\b(discrete ?inputs?|input (status|bits?|coils?|contacts?)|digital inputs?|diskrete[rn]? eing(ang|änge)|di|1x+)\b|^discretes?$|离散`),
	say(bus.Holding, `\b(analog output )?holding\w*|\b(hr|halteregister|4x+|output registers?)\b|홀딩|保持`),
	say(bus.Input, `\b(input ?reg\w*|eingangsregister|ir|3x+)\b|^inputs?$|입력 ?레지스터|输入寄存器`),
	say(bus.Coil, `\b(coils?|spulen?|(discrete|digital) outputs?|do|0x+)\b|코일|线圈`),
}

var (
	functionCode  = lazily(`\b(?:(fc|f|func|function|function code|function codes) ?)?(0x[\da-f]{1,2}|[\da-f]{2}h|\d{1,2})\b`)
	tablesWritten = map[int64]bus.Table{5: bus.Coil, 15: bus.Coil, 6: bus.Holding, 16: bus.Holding, 22: bus.Holding, 23: bus.Holding}
)

// functionsIn lists a folded text's function codes. Unless bare is set, they must be introduced as such.
func functionsIn(text string, bare bool) (codes []int64) {
	for _, m := range functionCode().FindAllStringSubmatch(text, -1) {
		bare = bare || m[1] != ""
		if bare {
			code, _ := parseInteger(m[2])
			codes = append(codes, code)
		}
	}
	return codes
}

// tablesNamed lists the tables from which a cell says that its row can be read.
// A bare 3 is a function only under such a heading: elsewhere it may be the 3 of 30001.
func tablesNamed(cell string, functions bool) []bus.Table {
	text := foldCamel(cell)
	if tables := meanings(tablePhrases, text); len(tables) > 0 {
		return tables
	}
	var read, written []bus.Table
	for _, code := range functionsIn(fold(cell), functions) {
		if code >= int64(bus.ReadCoils) && code <= int64(bus.ReadInput) {
			read = append(read, bus.Table(code))
		} else if table, ok := tablesWritten[code]; ok {
			written = append(written, table)
		}
	}
	if len(read) > 0 {
		return read
	}
	return written
}

// A title is held to more than a cell: "Analog input registers" and "Cooling coils" are no tables.
var (
	mentionsTable  = lazily(`holding|input (reg|status)|discrete|\bcoils\b|^coil\b|\b(fc|function|function code) ?(0x)?\d|\b[0134]x+\b|홀딩|코일|입력 ?레지스터|保持|线圈|输入寄存器`)
	headingPhrases = []phrase[bus.Table]{
		say(bus.Table(0), `\b(analog|analogue|digital) input reg\w*`),
		say(bus.Holding, `\bholding ?reg\w*|^holdings?$|\bholding$|\b4x+\b|홀딩|保持寄存器`),
		say(bus.Input, `\binput ?reg\w*|\b3x+\b|입력 ?레지스터|输入寄存器`),
		say(bus.Discrete, `\bdiscrete ?inputs?\b|^input status$|\b1x+\b`),
		say(bus.Coil, `^([\d ]*|modbus |read |output )coils?( status| address| outputs?| fc.*| function.*| [\d x]+)?$|\b0x+\b|^코일$|^线圈$`),
	}
)

// tableOfHeading returns the one table that a title, a heading or a sheet's name states, if any.
func tableOfHeading(heading string) bus.Table {
	text := foldCamel(heading)
	if hedge().MatchString(text) {
		return 0
	}
	tables := meanings(headingPhrases, text)
	for _, code := range functionsIn(fold(heading), false) {
		if code >= int64(bus.ReadCoils) && code <= int64(bus.ReadInput) {
			tables = append(tables, bus.Table(code))
		}
	}
	if strings.Contains(text, "holding") && strings.Contains(text, "input") {
		return 0
	}
	return sole(tables)
}

// tableOf settles a row's table. numbered is the table that its address names, if any.
func (c *converter) tableOf(r *row, numbered bus.Table) (bus.Table, error) {
	var stated []bus.Table
	for _, role := range []role{roleFunction, roleTable} {
		for _, col := range r.block.columns[role] {
			cell := r.cell(col.index)
			tables := tablesNamed(cell, role == roleFunction)
			// A column for writing, beside one for reading, adds nothing.
			if len(stated) == 0 || len(tables) > 0 && strings.Contains(col.says, "read") {
				stated = tables
			}
		}
	}
	if len(stated) == 0 { // "Coil", among the types
		stated = tablesNamed(r.get(roleType), false)
	}
	if heading := cmp.Or(r.block.source.table, r.section); len(stated) == 0 && heading != 0 {
		stated = []bus.Table{heading}
	}
	flag := c.given.table
	switch {
	case numbered != 0 && len(stated) > 0 && !slices.Contains(stated, numbered):
		return 0, askOfRow("--addresses", "the file puts it in the %s table, but with --addresses register %q is in the %s table", stated[0], r.address.text, numbered)
	case numbered != 0:
		stated = []bus.Table{numbered}
	case len(stated) == 0 && flag == 0:
		return 0, askOfRow("--table", "the file does not say which table it is in%s; give --table holding, input, coil or discrete", r.oddTable())
	}
	if len(stated) == 0 || slices.Contains(stated, flag) {
		c.facts.tableFlag.fitted = true
		return flag, nil
	}
	c.facts.tableFlag.overruled(r, stated[0].String())
	return stated[0], nil
}

func (r *row) oddTable() string {
	if cell := cmp.Or(r.get(roleFunction), r.get(roleTable)); cell != "" {
		return fmt.Sprintf(" (%q names none for sure)", shorten(cell, 40))
	}
	return ""
}

type access uint8

const (
	unstated access = iota
	readOnly
	readWrite
	writeOnly
)

func parseAccess(cell string) access {
	switch strings.ReplaceAll(fold(cell), " ", "") {
	case "r", "ro", "read", "readonly", "읽기", "只读":
		return readOnly
	case "rw", "wr", "readwrite", "readandwrite", "읽기쓰기", "读写":
		return readWrite
	case "w", "wo", "write", "writeonly", "쓰기", "只写":
		return writeOnly
	}
	return unstated
}

func (r *row) access() access {
	var read, written bool
	for _, col := range r.block.columns[roleFunction] {
		for _, code := range functionsIn(fold(r.cell(col.index)), true) {
			read = read || code <= int64(bus.ReadInput) || code == 23
			written = written || tablesWritten[code] != 0
		}
	}
	yes, _ := parseYesNo(r.get(roleWritable))
	switch stated := parseAccess(r.get(roleAccess)); {
	case stated != unstated:
		return stated
	case written && !read:
		return writeOnly
	case written, yes, parseAccess(r.get(roleWritable)) >= readWrite:
		return readWrite
	}
	return unstated
}
