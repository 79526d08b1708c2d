package regmap

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// numberPattern has no groups, so that other patterns can use it.
const numberPattern = `(?:10 ?\^ ?\(?[-+]?\d{1,2}\)?|(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d+)?|[.,]\d+)(?:e[-+]?\d{1,2})?)`

var (
	anyNumber    = lazily(numberPattern)
	signedNumber = lazily(`^[-+]?` + numberPattern + `$`)
	// eitherWay is a number whose mark may be for decimals or for thousands.
	eitherWay = lazily(`^[1-9]\d{0,2}[.,]\d{3}$`)
)

// markShown is the decimal mark that a number without a sign shows for sure, or 0.
func markShown(number string) byte {
	last := strings.LastIndexAny(number, ".,")
	switch {
	case last < 0 || eitherWay().MatchString(number):
		return 0
	case strings.Count(number, number[last:last+1]) > 1: // 1,000,000
		return '.' + ',' - number[last]
	}
	return number[last]
}

// markOfFile is the decimal mark that all of a file's factors agree on, or 0.
func markOfFile(rows []*row) byte {
	var marks []byte
	for _, r := range rows {
		for _, role := range []role{roleFactor, roleOffset, roleUnit, roleRawLow, roleRawHigh, roleScaledLow, roleScaledHigh} {
			if cell := r.get(role); !strings.ContainsAny(cell, "=:") {
				if mark := markShown(anyNumber().FindString(cell)); mark != 0 {
					marks = append(marks, mark)
				}
			}
		}
	}
	return sole(marks)
}

func (c *converter) number(r *row, cell string) (float64, error) {
	cell = strings.ToLower(cell)
	if !signedNumber().MatchString(cell) {
		return 0, fmt.Errorf("%q is not a number", shorten(cell, 40))
	}
	digits := strings.NewReplacer(" ", "", "'", "", "(", "", ")", "").Replace(strings.TrimLeft(cell, "+-"))
	digits = strings.Replace(digits, "10^", "1e", 1)
	mark := markShown(digits)
	if eitherWay().MatchString(digits) {
		if c.given.decimalMark != 0 && c.facts.decimalMark != 0 && c.given.decimalMark != c.facts.decimalMark {
			return 0, ask("--decimal-mark", "--decimal-mark contradicts the file's other numbers, whose decimals follow %q", c.facts.decimalMark)
		}
		// Whoever separates columns with commas writes decimals with a point.
		mark = cmp.Or(c.facts.decimalMark, c.given.decimalMark)
		if mark == 0 && r.block.separator == ',' && strings.Contains(digits, ".") {
			mark = '.'
		}
		if mark == 0 {
			return 0, ask("--decimal-mark", "the mark in %q may be for decimals or for thousands; give --decimal-mark point or --decimal-mark comma", cell)
		}
	}
	if mark == ',' {
		digits = strings.NewReplacer(".", "", ",", ".").Replace(digits)
	} else {
		digits = strings.ReplaceAll(digits, ",", "")
	}
	n, err := strconv.ParseFloat(digits, 64)
	if err != nil || n > 1e30 {
		return 0, fmt.Errorf("%q is not a usable number", shorten(cell, 40))
	}
	if cell[0] == '-' {
		n = -n
	}
	return n, nil
}
