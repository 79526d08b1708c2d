package regmap

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/regmap/profile"
)

// A sheet is a text file or one sheet of a workbook, without its empty rows.
type sheet struct {
	name   string
	hidden bool
	// separator is 0 in a workbook.
	separator rune
	lines     []line
	cells     int
	// fractions are the texts of a workbook's numeric cells with a point, whose last zeros are lost.
	fractions map[string]bool
}

type line struct {
	number int
	cells  []string
}

func (l line) filled() []string {
	return slices.DeleteFunc(slices.Clone(l.cells), func(cell string) bool { return cell == "" })
}

func (l line) cell(column int) string {
	if column >= len(l.cells) {
		return ""
	}
	return l.cells[column]
}

var errTooLarge = fmt.Errorf("too large: over %d rows or %d cells; split the map", maxRows, maxCells)

func (s *sheet) add(number int, cells []string) error {
	l := line{number: number}
	for i, cell := range cells[:min(len(cells), maxColumns)] {
		cell = profile.Tidy(shorten(cell, maxCellSize))
		if cell != "" {
			l.cells = setCell(l.cells, i, cell)
		}
	}
	if len(l.cells) > 0 {
		s.lines = append(s.lines, l)
	}
	s.cells += len(l.cells)
	if len(s.lines) > maxRows || s.cells > maxCells {
		return errTooLarge
	}
	return nil
}

func isWorkbook(data []byte) bool { return bytes.HasPrefix(data, []byte("PK\x03\x04")) }

// textOf goes by a file's content, not by its name. A workbook has no text.
func (c *converter) textOf(data []byte) (string, error) {
	switch {
	case len(data) > maxFileSize:
		return "", fmt.Errorf("too large: over %d MB; save the map's sheet by itself", maxFileSize>>20)
	case len(data) == 0:
		return "", errors.New("the file is empty")
	case isWorkbook(data):
		return "", nil
	case bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		return "", errors.New("an old XLS workbook, or one with a password; save it as XLSX or CSV")
	case bytes.HasPrefix(data, []byte("%PDF")):
		return "", errors.New("a PDF; copy its table into a spreadsheet, and save that as XLSX or CSV")
	default:
		return c.decode(data)
	}
}

func (c *converter) readSheets(data []byte, text string) ([]sheet, error) {
	if isWorkbook(data) {
		return readWorkbook(data)
	}
	if len(c.given.sheets) > 0 {
		return nil, errors.New("--sheet is for workbooks, and this is a text file")
	}
	s, err := c.readText(text)
	return []sheet{s}, err
}

// readRows returns the rows below the headers of the sheets that hold the map.
func (c *converter) readRows(data []byte, text string) ([]*row, error) {
	sheets, err := c.readSheets(data, text)
	if err != nil {
		return nil, err
	}
	sheets, err = c.wanted(sheets)
	if err != nil {
		return nil, err
	}
	var (
		all    []*row
		names  []string
		tables = map[bus.Table]bool{}
	)
	for _, s := range sheets {
		rows := c.rowsOf(s)
		if len(rows) > 0 {
			all = append(all, rows...)
			names = append(names, s.name)
			tables[tableOfHeading(s.name)] = true
		} else if len(c.given.sheets) > 0 {
			return nil, fmt.Errorf("sheet %q: %w", s.name, errNoHeader)
		}
	}
	oneForEachTable := !tables[0] && len(tables) >= len(names)
	switch {
	case len(all) == 0:
		return nil, errNoHeader
	case len(all) > maxRows:
		return nil, errTooLarge
	// Sheets are often different models. Only one sheet for each table is surely one device.
	case len(names) > 1 && len(c.given.sheets) == 0 && !oneForEachTable:
		return nil, fmt.Errorf("several sheets hold a map: %s; give --sheet, once for each that belongs to the device", quoted(names))
	}
	return all, c.unusedColumnFlag(all)
}

var errNoHeader = errors.New("found no register map: no header with a column of addresses below it, and a name or a type; " +
	"if the headings are unusual, give --column address=HEADING --column name=HEADING. " +
	"Nor is it a Modbus definition of Home Assistant, ESPHome, Telegraf or ha-solarman")

func (c *converter) wanted(sheets []sheet) ([]sheet, error) {
	if len(c.given.sheets) == 0 {
		return slices.DeleteFunc(sheets, func(s sheet) bool { return s.hidden }), nil
	}
	var names []string
	for _, s := range sheets {
		names = append(names, s.name)
	}
	var wanted []sheet
	for _, name := range c.given.sheets {
		i := slices.IndexFunc(names, func(have string) bool { return strings.EqualFold(have, profile.Tidy(name)) })
		number, ok := parseInteger(name)
		isNumber := ok && number >= 1 && number <= int64(len(sheets))
		if i < 0 && isNumber {
			i = int(number) - 1
		}
		if i < 0 {
			return nil, fmt.Errorf("--sheet: there is no %q; the sheets are %s", name, quoted(names))
		}
		wanted = append(wanted, sheets[i])
	}
	return wanted, nil
}

func (c *converter) unusedColumnFlag(rows []*row) error {
	for heading := range c.given.columns {
		if !slices.ContainsFunc(rows, func(r *row) bool { return r.block.has(heading) }) {
			return fmt.Errorf("--column: no column is headed %q", heading)
		}
	}
	return nil
}

func quoted(texts []string) string {
	const most = 20
	if len(texts) > most {
		return quoted(texts[:most]) + fmt.Sprintf(" and %d more", len(texts)-most)
	}
	var list []string
	for _, text := range texts {
		list = append(list, fmt.Sprintf("%q", text))
	}
	return strings.Join(list, ", ")
}
