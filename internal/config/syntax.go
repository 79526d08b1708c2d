package config

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"
	"unicode"
)

var yamlError = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)

// Text that is copied from a web page often has no-break spaces, which look right and are not.
const (
	noBreakSpace = "\u00A0"
	noBreakFix   = "replace the no-break spaces with plain ones"
)

var noBreakOutsideComment = regexp.MustCompile(`(?m)^[^#\n]*` + noBreakSpace)

var slashComment = regexp.MustCompile(`(?m)(^|[ \t])//.*`)

// syntaxError names a fault at which the library stopped, after it had read so many bytes.
func (r *reader) syntaxError(text []byte, read int, err error) {
	if len(text) <= searchable && r.explainsByRepair(text) {
		return
	}
	cause := yamlError.ReplaceAllString(err.Error(), "$2")
	line := faultyLine(text[:read], err)
	start := afterLines(text, line-1)
	r.errorf(r.lineAt(text, start), "%s", explainSyntax(cause, string(text[start:afterLines(text, line)])))
}

// searchable is the most text that is parsed again and again to explain a fault.
const searchable = 1 << 20

// explainsByRepair names a common slip, if the text is valid without it.
func (r *reader) explainsByRepair(text []byte) bool {
	if found := slashComment.FindIndex(text); found != nil && syntaxErrorOf(slashComment.ReplaceAll(text, nil)) == nil {
		r.errorf(r.lineAt(text, found[0]), "not valid YAML; begin a comment with #, not //")
		return true
	}
	found := noBreakOutsideComment.FindIndex(text)
	if found != nil && syntaxErrorOf(bytes.ReplaceAll(text, []byte(noBreakSpace), []byte(" "))) == nil {
		r.errorf(r.lineAt(text, found[0]), "not valid YAML; "+noBreakFix)
		return true
	}
	return false
}

// faultyLine returns the first line with which the text gives the same error.
// The library itself names the start of the enclosing block, or no line at all.
func faultyLine(text []byte, err error) int {
	var lines []int
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if len(bytes.TrimSpace(line)) > 0 && !isComment(line) {
			lines = append(lines, number)
		}
	}
	if len(lines) == 0 {
		return 1
	}
	// Each try parses the text again. In a large one only the last lines are tried: the library reads little ahead.
	const lastFew = 4
	partial := len(text) > searchable && len(lines) > lastFew
	if partial {
		lines = lines[len(lines)-lastFew:]
	}
	first := sort.Search(len(lines)-1, func(n int) bool {
		early := syntaxErrorOf(text[:afterLines(text, lines[n])])
		return early != nil && early.Error() == err.Error()
	})
	if partial && first == 0 {
		// The fault began earlier, as an open quote does.
		named, _ := strconv.Atoi(yamlError.ReplaceAllString(err.Error(), "$1"))
		return min(cmp.Or(named, lines[0]), lines[0])
	}
	return lines[first]
}

func syntaxErrorOf(text []byte) error {
	_, err := parseYAML(bytes.NewReader(text))
	return err
}

// lineReader gives one line at a time, so that read shows how far a parser has come.
type lineReader struct {
	text []byte
	read int
}

func (l *lineReader) Read(to []byte) (int, error) {
	rest := l.text[l.read:min(len(l.text), l.read+len(to))]
	if len(rest) == 0 {
		return 0, io.EOF
	}
	if end := bytes.IndexByte(rest, '\n'); end >= 0 {
		rest = rest[:end+1]
	}
	l.read += len(rest)
	return copy(to, rest), nil
}

// afterLines returns the size of the first so many lines.
func afterLines(text []byte, count int) (size int) {
	for line := range bytes.Lines(text) {
		if count == 0 {
			break
		}
		size += len(line)
		count--
	}
	return size
}

func explainSyntax(cause, line string) string {
	indent := line[:len(line)-len(strings.TrimLeftFunc(line, unicode.IsSpace))]
	fix := "check the indentation, and that each key ends with a colon and a space"
	switch {
	case strings.HasPrefix(cause, "unknown anchor"):
		// The library's text repeats the name, which may be a password that begins with a star.
		cause = "no anchor above has the name after the *"
		fix = "define it with &, or put the value in quotes"
	case strings.Contains(cause, "max depth"):
		fix = "close the brackets"
	case strings.Contains(indent, "\t") && (strings.Contains(cause, "any token") || strings.Contains(cause, "tab")):
		fix = "indent with spaces, not tabs"
	case strings.HasPrefix(line, "```"):
		fix = "remove the lines of backticks that came along from a web page"
	case strings.Contains(cause, "escape") || strings.Contains(cause, "hexdecimal"):
		fix = "put a value that has a backslash in single quotes"
	case strings.Contains(cause, "cannot start any token") || strings.Contains(cause, "alphabetic or numeric"):
		fix = "put a value that begins with %, @, *, & or ` in quotes"
	case strings.Contains(cause, "','") && strings.Contains(line, "${"):
		fix = `between braces or brackets, write "${NAME}" in quotes`
	case strings.Contains(cause, "','") || strings.Contains(cause, "node content") || strings.Contains(cause, "end of stream"):
		fix = "look for a missing comma, bracket, brace or quote from here on"
	}
	return fmt.Sprintf("not valid YAML: %s; %s", cause, fix)
}
