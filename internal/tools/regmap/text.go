package regmap

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// decode goes by a byte order mark, or else by --encoding, or else takes UTF-8. It guesses nothing.
func (c *converter) decode(data []byte) (string, error) {
	decoded, _, err := transform.Bytes(unicode.BOMOverride(cmp.Or(c.given.encoding, encoding.Nop).NewDecoder()), data)
	text := lineEnds.Replace(strings.TrimRight(string(decoded), "\x00"))
	number := 0
	for line := range strings.Lines(text) {
		number++
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", fmt.Errorf("line %d is not UTF-8 text; save the file as UTF-8, or name its encoding, as in --encoding windows-1252 "+
				"(Excel in Western Europe and America), euc-kr, gbk, shift_jis, windows-1251 or utf-16le. A byte order mark overrules the flag", number)
		}
	}
	if before, _, found := strings.Cut(text, "\uFFFD"); found {
		c.notef(place{}, "line %d has a character that cannot be read, and others may too; check the names and units, and --encoding", 1+strings.Count(before, "\n"))
	}
	return text, err
}

// readText reads CSV or TSV, with the separator that shows the best header.
func (c *converter) readText(text string) (sheet, error) {
	const sampleSize = 32 << 10
	bestSeparator := ','
	best := 0
	for _, separator := range "\t;,|" {
		s, _ := split(text[:min(len(text), sampleSize)], separator) // a sample is within every limit
		for _, l := range s.lines {
			if score := c.headerScore(l.cells); score > best {
				bestSeparator = separator
				best = score
			}
		}
	}
	return split(text, bestSeparator)
}

// split cuts a text into rows. A line with a stray quote is read by itself, so
// that it cannot swallow the rows below.
func split(text string, separator rune) (sheet, error) {
	s := sheet{separator: separator}
	for linesBefore := 0; text != ""; {
		reader := csvReader(text, separator)
		cells, err := reader.Read()
		for ; err == nil; cells, err = reader.Read() {
			number, _ := reader.FieldPos(0)
			if err := s.add(linesBefore+number, cells); err != nil {
				return sheet{}, err
			}
		}
		fault, ok := errors.AsType[*csv.ParseError](err)
		if !ok {
			break
		}
		var odd string
		for range fault.StartLine {
			odd, text, _ = strings.Cut(text, "\n")
		}
		linesBefore += fault.StartLine
		reader = csvReader(odd, separator)
		reader.LazyQuotes = true
		cells, err = reader.Read()
		if err != nil && !errors.Is(err, io.EOF) {
			return sheet{}, err
		}
		if err := s.add(linesBefore, cells); err != nil {
			return sheet{}, err
		}
	}
	return s, nil
}

func csvReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma = separator
	reader.FieldsPerRecord = -1
	reader.TrimLeadingSpace = separator != '\t'
	return reader
}
