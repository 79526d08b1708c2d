package regmap

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"gatewayd/internal/tools/regmap/profile"
)

var (
	lazily  = profile.Lazily
	shorten = profile.Shorten
)

// fold reduces a text to its words, in lower case and with single spaces.
func fold(text string) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(text), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !unicode.IsMark(r)
	}), " ")
}

var camelHump = lazily(`([a-z])([A-Z])`)

// foldCamel is fold for texts that may be identifiers, such as "dataType".
func foldCamel(text string) string { return fold(camelHump().ReplaceAllString(text, "$1 $2")) }

// isBlank knows the ways in which people write "nothing here".
func isBlank(cell string) bool {
	switch strings.ToLower(cell) {
	case "", "-", "--", "---", "/", "\\", "n/a", "na", "n.a.", "none", "null", "없음", "无":
		return true
	}
	return false
}

func parseYesNo(cell string) (yes, ok bool) {
	switch strings.ToLower(cell) {
	case "1", "true", "yes", "y", "x", "ja", "wahr":
		return true, true
	case "0", "false", "no", "n", "nein", "falsch":
		return false, true
	}
	return false, isBlank(cell)
}

// hedge marks a sentence that mentions a convention without stating that it holds.
var hedge = lazily(`\b(not|no|never|if|or|unless|except|some|can|may|default|configurable|selectable|depends|depending)\b`)

// A phrase is a way of saying something, as a pattern for folded text.
type phrase[T comparable] struct {
	pattern func() *regexp.Regexp
	meaning T
}

func say[T comparable](meaning T, pattern string) phrase[T] {
	return phrase[T]{pattern: lazily(pattern), meaning: meaning}
}

// meanings lists what a folded text says. Earlier phrases use up the words that they match.
func meanings[T comparable](phrases []phrase[T], text string) []T {
	var found []T
	for _, p := range phrases {
		if p.pattern().MatchString(text) {
			text = p.pattern().ReplaceAllString(text, "|")
			found = append(found, p.meaning)
		}
	}
	return found
}

// sole returns the value that all of a list are, or else the zero value.
func sole[T comparable](values []T) (only T) {
	if len(values) == 0 || slices.ContainsFunc(values, func(v T) bool { return v != values[0] }) {
		return only
	}
	return values[0]
}

// tally counts evidence.
type tally[T comparable] map[T]int

// majority returns what more than half of the evidence is for, or else the zero value.
func (t tally[T]) majority() (winner T) {
	total := 0
	for _, n := range t {
		total += n
	}
	for value, n := range t {
		if 2*n > total {
			return value
		}
	}
	return winner
}
