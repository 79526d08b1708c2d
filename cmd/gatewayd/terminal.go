package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/rivo/uniseg"
)

// clockLayout is how a live listing shows local time.
const clockLayout = "15:04:05.000"

// printable spells out whatever a terminal would obey rather than show.
func printable(text string) string {
	var shown strings.Builder
	for _, r := range text {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			shown.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			shown.WriteRune(r)
		}
	}
	return shown.String()
}

// printTable aligns printable cells by their width on a terminal, which for
// Korean and Chinese is not the count of runes that text/tabwriter goes by.
// A column with nothing under its heading is left out.
func printTable(w io.Writer, indent string, rows [][]string) {
	const widest = 40 // a longer cell pushes only its own row along
	columns := len(slices.MaxFunc(rows, func(a, b []string) int { return len(a) - len(b) }))
	widths := make([]int, columns)
	filled := make([]bool, columns)
	for r, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], min(uniseg.StringWidth(printable(cell)), widest))
			filled[i] = filled[i] || r > 0 && cell != ""
		}
	}
	for _, row := range rows {
		line := indent
		for i, cell := range row {
			cell = printable(cell)
			if filled[i] {
				line += cell + strings.Repeat(" ", max(widths[i]-uniseg.StringWidth(cell), 0)+2)
			}
		}
		fmt.Fprintln(w, strings.TrimRight(line, " "))
	}
}

// printWrapped breaks each line of a text between words, to fit a terminal.
func printWrapped(w io.Writer, first, indent, text string) {
	const width = 80
	for paragraph := range strings.Lines(text) {
		line := first
		for i, word := range strings.Fields(paragraph) {
			switch word = printable(word); {
			case i == 0:
				line += word
			case uniseg.StringWidth(line+word) < width:
				line += " " + word
			default:
				fmt.Fprintln(w, line)
				line = indent + word
			}
		}
		fmt.Fprintln(w, line)
		first = indent
	}
}
