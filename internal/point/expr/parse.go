package expr

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"go.starlark.net/syntax"

	"gatewayd/internal/point"
)

// MaxLength bounds an expression, in characters, and with that the time that it takes.
const MaxLength = 4000

// Error is a fault at one place of an expression.
type Error struct {
	Text string
	// Column counts characters from 1.
	Column int
	// Fault says what is wrong, and the fix.
	Fault string
}

// Error marks the place in the text around it.
func (e *Error) Error() string {
	const around = 24
	text := []rune(e.Text)
	at := min(e.Column-1, len(text))
	before := string(text[max(at-around, 0):at])
	after := string(text[at:min(at+around, len(text))])
	if at > around {
		before = "…" + before
	}
	if at+around < len(text) {
		after += "…"
	}
	return fmt.Sprintf("at character %d, %q: %s", e.Column, before+"▸"+after, e.Fault)
}

// source is a text with the places of its names and comparisons, by column.
//
// Starlark's grammar is Python's, but that it has no chains such as 1 < x < 2, and keeps
// words such as `load` for itself. So the parser is given a copy with xxx for each name, and
// | for each comparison: that is the next operator in precedence, and does form chains.
type source struct {
	text   string
	tokens map[int]string
}

var token = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`"[^"]*"|'[^']*'|[0-9][0-9A-Za-z_]*|[\pL_][\pL\pM\p{Nd}_]*|<<|>>|[<>=!]=|&&|\|\||\*\*|<>|=[<>]|\S`)
})

// hyphenated finds a name such as flat-1.energy, which no grammar takes for one.
var hyphenated = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`[\pL_][\pL\pM\d_-]*-\d[\pL\d_]*\.[\pL_][\pL\pM\d_]*`)
})

var comparisons = map[string]operator{"<": opLess, "<=": opLessOrEqual, ">": opGreater, ">=": opGreaterOrEqual, "==": opEqual, "!=": opNotEqual}

// otherLanguages has the fix for what people bring from C, spreadsheets and PLCs.
var otherLanguages = map[string]string{
	"&&": "write and", "||": "write or", "!": "write not", "=": "write == to compare", "<>": "write !=", "=<": "write <=", "=>": "write >=",
	"**": "write pow(a, b)", "?": "write a if condition else b", "~": "use ^ with a mask, as in x ^ 0xFFFF", "#": "put a comment outside the expression",
	"×": "write *", "÷": "write /", "−": "write -", "≥": "write >=", "≤": "write <=", "AND": "write and", "OR": "write or", "NOT": "write not",
}

func (s *source) fault(column int, format string, arguments ...any) error {
	return &Error{Text: s.text, Column: column, Fault: fmt.Sprintf(format, arguments...)}
}

func parse(text string) (*source, syntax.Expr, error) {
	s := &source{text: strings.Join(strings.Fields(text), " "), tokens: map[int]string{}}
	plain := []rune(s.text)
	if len(plain) > MaxLength {
		return nil, nil, s.fault(MaxLength+1, "an expression has at most %d characters; make a point of each part", MaxLength)
	}
	column := 1
	end := 0
	for _, span := range token().FindAllStringIndex(s.text, -1) {
		column += utf8.RuneCountInString(s.text[end:span[0]])
		end = span[0]
		word := s.text[span[0]:span[1]]
		first, _ := utf8.DecodeRuneInString(word)
		place := plain[column-1:][:utf8.RuneCountInString(word)]
		switch {
		case otherLanguages[word] != "":
			return nil, nil, s.fault(column, "there is no %s; %s", word, otherLanguages[word])
		case comparisons[word] != 0:
			s.tokens[column] = word
			copy(place, []rune("| "))
		case slices.Contains([]string{"and", "or", "not", "if", "else"}, word):
		case first == '_' || unicode.IsLetter(first):
			s.tokens[column] = word
			copy(place, slices.Repeat([]rune{'x'}, len(place)))
		}
	}
	tree, err := new(syntax.FileOptions).ParseExpr("", string(plain), 0)
	if fault, ok := errors.AsType[syntax.Error](err); ok {
		if at := hyphenated().FindStringIndex(s.text); at != nil {
			path := strings.Replace(s.text[at[0]:at[1]], ".", "/", 1)
			return nil, nil, s.fault(utf8.RuneCountInString(s.text[:at[0]])+1, `a device whose name has a - is written point("%s")`, point.Clip(path))
		}
		return nil, nil, s.fault(max(int(fault.Pos.Col), 1), "%s", explain(fault.Msg))
	}
	return s, tree, err
}

// explain puts the parser's message in a user's words.
func explain(message string) string {
	switch {
	case strings.Contains(message, "nesting"):
		return "there are too many brackets within brackets; make a point of each part"
	case strings.Contains(message, "want primary expression"):
		return "a number, a name or an opening bracket is missing"
	case strings.Contains(message, "end of file"), strings.Contains(message, "got newline"):
		return "a bracket is still open; close it, and put an expression that has a comma in quotes"
	case strings.Contains(message, "without else"):
		return "an if needs an else, as in a if condition else b"
	case strings.Contains(message, "octal"):
		return "write the number without a 0 in front"
	case strings.HasPrefix(message, "got "):
		return `an operator is missing before this; a name that begins with a digit is written point("3phase")`
	default:
		return message + "; an expression has numbers, names of points, operators and functions"
	}
}
