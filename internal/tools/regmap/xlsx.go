package regmap

import (
	"archive/zip"
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/tools/regmap/profile"
)

// A workbook is read here, as a stream, because merged cells matter: a factor
// merged down ten rows is the factor of all ten. excelize gives them only after
// building every row that a sheet declares, and its row reader takes damaged XML
// for the end of the sheet.
type workbook struct {
	archive *zip.Reader
	shared  []string
	// These count down what all sheets together may still hold.
	cells, elements, textSize int
}

// maxCellSize bounds the work on a shared string that many cells refer to.
const maxCellSize = 2048

type richText struct {
	Text string   `xml:"t"`
	Runs []string `xml:"r>t"`
}

func (t richText) String() string {
	return strings.ReplaceAll(t.Text+strings.Join(t.Runs, ""), "_x000D_", "")
}

type xlsxCell struct {
	Reference string   `xml:"r,attr"`
	Type      string   `xml:"t,attr"`
	Value     *string  `xml:"v"`
	Formula   *string  `xml:"f"`
	Inline    richText `xml:"is"`
}

func readWorkbook(data []byte) ([]sheet, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, fmt.Errorf("the workbook is damaged (%w); save it again", err)
	}
	// archive/zip refuses to unpack more than an entry declares.
	room := uint64(maxUnpackedSize)
	for _, entry := range archive.File {
		if entry.UncompressedSize64 > room {
			return nil, fmt.Errorf("too large: it unpacks to over %d MB; save the map's sheet by itself", maxUnpackedSize>>20)
		}
		room -= entry.UncompressedSize64
	}
	w := workbook{archive: archive, cells: maxCells, elements: 2 * maxCells, textSize: maxUnpackedSize}
	sheets, err := w.sheets()
	if err != nil && !errors.Is(err, errTooLarge) {
		return nil, fmt.Errorf("not a readable XLSX workbook (%w); save it as XLSX or CSV", err)
	}
	return sheets, err
}

func (w *workbook) sheets() ([]sheet, error) {
	parts := map[string]string{}
	sharedPart := ""
	err := w.walk("xl/_rels/workbook.xml.rels", func(_ *xml.Decoder, e xml.StartElement) error {
		part, absolute := strings.CutPrefix(attribute(e, "Target"), "/")
		if !absolute {
			part = path.Join("xl", part)
		}
		switch path.Base(attribute(e, "Type")) {
		case "worksheet":
			parts[attribute(e, "Id")] = part
		case "sharedStrings":
			sharedPart = part
		}
		return nil
	})
	if err == nil && sharedPart != "" {
		err = w.walk(sharedPart, w.addShared)
	}
	if err != nil {
		return nil, err
	}
	var sheets []sheet
	read := map[string]bool{"": true}
	err = w.walk("xl/workbook.xml", func(_ *xml.Decoder, e xml.StartElement) error {
		part := parts[attribute(e, "id")]
		if e.Name.Local != "sheet" || read[part] {
			return nil
		}
		read[part] = true
		s, err := w.sheet(part)
		s.name = profile.Tidy(attribute(e, "name"))
		s.hidden = cmp.Or(attribute(e, "state"), "visible") != "visible"
		sheets = append(sheets, s)
		return err
	})
	return sheets, err
}

func (w *workbook) addShared(decoder *xml.Decoder, e xml.StartElement) error {
	if e.Name.Local != "si" {
		return nil
	}
	var text richText
	err := decoder.DecodeElement(&text, &e)
	w.shared = append(w.shared, shorten(text.String(), maxCellSize))
	return err
}

func (w *workbook) sheet(part string) (sheet, error) {
	var (
		s      = sheet{fractions: map[string]bool{}}
		number int
		cells  []string
		merges []string
	)
	endRow := func() error {
		defer func() { cells = nil }()
		w.cells -= len(cells)
		if w.cells < 0 {
			return errTooLarge
		}
		return s.add(number, cells)
	}
	column := -1
	err := w.walk(part, func(decoder *xml.Decoder, e xml.StartElement) error {
		switch e.Name.Local {
		case "row":
			err := endRow()
			stated, _ := strconv.Atoi(attribute(e, "r"))
			number = max(stated, number+1)
			column = -1
			return err
		case "c":
			var cell xlsxCell
			if err := decoder.DecodeElement(&cell, &e); err != nil {
				return err
			}
			stated, _ := coordinates(cell.Reference)
			column = max(stated, column+1)
			if text := w.text(cell); text != "" && column < maxColumns {
				cells = setCell(cells, column, text)
				if cmp.Or(cell.Type, "n") == "n" && strings.Contains(text, ".") {
					s.fractions[text] = true
				}
				w.textSize -= len(text)
				if w.textSize < 0 {
					return errTooLarge
				}
			}
		case "mergeCell":
			merges = append(merges, attribute(e, "ref"))
		}
		return nil
	})
	if err == nil {
		err = endRow()
	}
	for _, area := range merges {
		w.cells -= s.fillDown(area)
		if w.cells < 0 {
			return sheet{}, errTooLarge
		}
	}
	return s, err
}

func (w *workbook) text(cell xlsxCell) string {
	value := ""
	if cell.Value != nil {
		value = *cell.Value
	}
	// A formula whose result is "" has a value, and is of the type "str".
	emptyText := cell.Value != nil && cell.Type == "str"
	if cell.Formula != nil && value == "" && !emptyText {
		return uncalculated
	}
	switch cell.Type {
	case "s":
		if i, err := strconv.Atoi(value); err == nil && i >= 0 && i < len(w.shared) {
			return w.shared[i]
		}
		return "#REF!"
	case "inlineStr":
		return cell.Inline.String()
	case "", "n":
		if n, err := strconv.ParseFloat(value, 64); err == nil {
			// A number's point is no thousands mark; a fourth decimal says so.
			text := profile.Number(n)
			if eitherWay().MatchString(strings.TrimPrefix(text, "-")) {
				text += "0"
			}
			return text
		}
	}
	return value
}

// uncalculated stands for a formula that was saved without its result.
const uncalculated = "(a formula with no result)"

// fillDown copies a merged area's text to each of its rows, and returns the cells that this took.
func (s *sheet) fillDown(area string) (cells int) {
	first, last, _ := strings.Cut(area, ":")
	column, top := coordinates(first)
	_, bottom := coordinates(last)
	i, found := slices.BinarySearchFunc(s.lines, top, func(l line, number int) int { return cmp.Compare(l.number, number) })
	if !found || column < 0 || column >= len(s.lines[i].cells) {
		return 0
	}
	text := s.lines[i].cells[column]
	for i++; i < len(s.lines) && s.lines[i].number <= bottom; i++ {
		s.lines[i].cells = setCell(s.lines[i].cells, column, text)
		cells += column + 1
	}
	return cells
}

func setCell(cells []string, column int, text string) []string {
	for len(cells) <= column {
		cells = append(cells, "")
	}
	cells[column] = text
	return cells
}

var cellReference = lazily(`^([A-Z]{1,3})(\d{1,7})$`)

// coordinates turns "B7" into 1 and 7, and anything else into -1 and 0.
func coordinates(reference string) (column, row int) {
	if m := cellReference().FindStringSubmatch(reference); m != nil {
		for _, letter := range m[1] {
			column = column*26 + int(letter-'A') + 1
		}
		row, _ = strconv.Atoi(m[2])
	}
	return column - 1, row
}

// walk visits each element of one XML file in the archive.
func (w *workbook) walk(part string, visit func(*xml.Decoder, xml.StartElement) error) error {
	file, err := w.archive.Open(part)
	if err != nil {
		return err
	}
	defer file.Close()
	decoder := xml.NewTokenDecoder(&boundedXML{decoder: xml.NewDecoder(file), elements: &w.elements, depth: 0})
	for {
		token, err := decoder.Token()
		if e, ok := token.(xml.StartElement); ok {
			err = visit(decoder, e)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// boundedXML refuses XML that is small enough, but would still take long or much memory.
type boundedXML struct {
	decoder  *xml.Decoder
	elements *int
	depth    int
}

func (b *boundedXML) Token() (xml.Token, error) {
	const deepest = 100
	token, err := b.decoder.Token()
	switch token.(type) {
	case xml.StartElement:
		b.depth++
		*b.elements--
		if *b.elements < 0 || b.depth > deepest {
			return nil, errTooLarge
		}
	case xml.EndElement:
		b.depth--
	}
	return token, err
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
