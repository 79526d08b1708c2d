package config

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"gatewayd/internal/point"
)

const maxNameLength = 128

// nameLetter takes marks too, since many scripts write their vowels with them.
func nameLetter(r rune) bool {
	ofAScript := unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r)
	return ofAScript || r == '_' || r == '-'
}

// ValidName reports whether a bus, device, point or gateway may have this name.
func ValidName(name string) bool {
	return name != "" && utf8.RuneCountInString(name) <= maxNameLength &&
		!strings.ContainsFunc(name, func(r rune) bool { return !nameLetter(r) })
}

// LegalName makes a valid name of any text, with one _ for each run of other
// characters. It is empty if the text has nothing that a name may hold.
func LegalName(text string) string {
	name := []rune(strings.Join(strings.FieldsFunc(text, func(r rune) bool { return !nameLetter(r) }), "_"))
	return string(name[:min(len(name), maxNameLength)])
}

// Fold returns the form in which two names that differ only in letter case are equal.
func Fold(name string) string {
	return strings.Map(func(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }, name)
}

// names keeps the names of one kind of thing apart.
type names map[string]Position

func (n names) claim(r *reader, what, name string, at Place) {
	if name == "" || r.disabled {
		return
	}
	folded := Fold(name)
	if first, taken := n[folded]; taken {
		r.errorf(at.Key("name"), "the %s on line %d is also named %s; names must differ in more than letter case", what, first.Line, point.Quote(name))
		return
	}
	n[folded] = at.Key("name")
}

// Suggest words the fix for a word that is none of the choices: the nearest of them, or else a list.
func Suggest(word string, choices []string) string {
	const listed = 40
	if near := Nearest(word, choices); near != "" {
		return fmt.Sprintf("did you mean %s?", near)
	}
	// Other tools say more, as in baudrate and slave_id.
	begun := slices.DeleteFunc(slices.Clone(choices), func(choice string) bool { return len(choice) < 4 || !strings.HasPrefix(Fold(word), choice) })
	if len(begun) == 1 {
		return fmt.Sprintf("did you mean %s?", begun[0])
	}
	if len(choices) > listed {
		return "use one of " + strings.Join(choices[:listed], ", ") + ", …"
	}
	return "use one of " + strings.Join(choices, ", ")
}

// Nearest returns the one choice that a slip or two would turn into the word, if there is one.
func Nearest(word string, choices []string) string {
	const mostChoices = 2000 // keeps a file full of slips from taking quadratic time
	if len(choices) > mostChoices || len(word) > maxNameLength {
		return ""
	}
	typed := []rune(Fold(word))
	best := ""
	limit := min(1+len(typed)/5, 3)
	for _, choice := range choices {
		switch slips := distance(typed, []rune(Fold(choice))); {
		case slips > limit:
		case slips == limit && best != "":
			best += " or " + choice
		default:
			best = choice
			limit = slips
		}
	}
	if strings.Count(best, " or ") > 2 {
		return ""
	}
	return best
}

// distance counts the letters to add, drop, change or swap to make a into b.
func distance(a, b []rune) int {
	before := make([]int, len(b)+1)
	last := make([]int, len(b)+1)
	row := make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := range a {
		row[0] = i + 1
		for j := range b {
			change := last[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, last[j+1]+1, row[j]+1)
			if swapped := min(i, j) > 0 && a[i] == b[j-1] && a[i-1] == b[j]; swapped {
				row[j+1] = min(row[j+1], before[j-1]+1)
			}
		}
		before, last, row = last, row, before
	}
	return last[len(b)]
}
