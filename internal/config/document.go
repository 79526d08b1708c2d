package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"sort"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"gopkg.in/yaml.v3"
)

// maxFileSize bounds a configuration or a profile, in bytes.
const maxFileSize = 16 << 20

// ReadFile returns the content of a configuration or profile. Its error begins with the path.
func ReadFile(path string) ([]byte, error) {
	text, err := readAtMost(path, maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// readAtMost leaves the path out of its error.
func readAtMost(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer file.Close()
	var text bytes.Buffer
	if info, err := file.Stat(); err == nil {
		text.Grow(int(max(0, min(info.Size(), limit))) + bytes.MinRead + 1)
	}
	size, err := text.ReadFrom(io.LimitReader(file, limit+1))
	if size > limit {
		return nil, fmt.Errorf("the file is larger than the limit of %s", sizeText(limit))
	}
	return text.Bytes(), withoutPath(err)
}

func withoutPath(err error) error {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return inner.Err
	}
	return err
}

// document returns the top node of a file, or nil after an error.
func (r *reader) document(text []byte) *node {
	if len(text) > maxFileSize {
		r.errorf(r.line(1), "the file is larger than the limit of %s", sizeText(maxFileSize))
		return nil
	}
	text = asUTF8(text)
	if at := bytes.IndexFunc(text, unprintable); at >= 0 {
		r.errorf(r.lineAt(text, at), "the file holds a control character; save it as plain UTF-8 text")
		return nil
	}
	if at := costlyTag(text); at >= 0 {
		r.errorf(r.lineAt(text, at), "with %%TAG written out in each tag, the file is too large; remove the line")
		return nil
	}
	documents, ok := r.parse(plainEscapes(text))
	switch {
	case !ok:
	case len(documents) == 0:
		r.errorf(r.line(1), "the file is empty")
	case len(documents) > 1:
		r.errorf(r.line(documents[1].Line), "a second YAML document begins here; remove the --- above")
	default:
		return &documents[0]
	}
	return nil
}

func (r *reader) lineAt(text []byte, offset int) Position {
	return r.line(1 + bytes.Count(text[:offset], []byte("\n")))
}

// asUTF8 follows a byte order mark. Bytes of another encoding become U+FFFD,
// which does no harm in a comment and is refused in a value.
func asUTF8(text []byte) []byte {
	if utf8.Valid(text) && !bytes.HasPrefix(text, []byte("\uFEFF")) && bytes.IndexByte(text, '\r') < 0 {
		return text
	}
	text, _, _ = transform.Bytes(textunicode.BOMOverride(transform.Nop), text)
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return bytes.ToValidUTF8(bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), []byte("\uFFFD"))
}

// plainEscapes replaces the JSON escapes that yaml.v3 lacks: \/ and a surrogate pair.
func plainEscapes(text []byte) []byte {
	if !bytes.Contains(text, []byte(`\`)) || !json.Valid(text) {
		return text
	}
	plain := make([]byte, 0, len(text))
	for {
		before, escape, found := bytes.Cut(text, []byte(`\`))
		plain = append(plain, before...)
		if !found {
			return plain
		}
		const pair = len(`ud83d\ude00`)
		character, size := unicode.ReplacementChar, pair
		if escape[0] == '/' {
			character, size = '/', 1
		} else if len(escape) > pair && escape[0] == 'u' && string(escape[5:7]) == `\u` {
			character = utf16.DecodeRune(hexRune(escape[1:5]), hexRune(escape[7:pair]))
		}
		if character == unicode.ReplacementChar {
			plain, text = append(plain, '\\', escape[0]), escape[1:]
		} else {
			plain, text = utf8.AppendRune(plain, character), escape[size:]
		}
	}
}

func hexRune(digits []byte) rune {
	n, _ := strconv.ParseUint(string(digits), 16, 16)
	return rune(n)
}

func unprintable(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }

// parse returns the first two documents that are not empty.
func (r *reader) parse(text []byte) (documents []node, ok bool) {
	var large largeParser
	var largeErr error
	if len(text) > LargeFile {
		large.text = text
		documents, largeErr = large.documents()
		if largeErr == nil {
			r.aliased = len(large.anchors) > 0
			return documents, true
		}
		// The library may need the memory.
		large.open, large.anchors = nil, nil
	}
	// The library has the last word wherever it can be afforded.
	if !errors.Is(largeErr, errTooManyValues) && libraryFits(text, maxForeseen) {
		anchors := map[string]node{}
		documents, _, err := parseYAML(text, 0, anchors)
		if err == nil {
			r.aliased = len(anchors) > 0
			return documents, true
		}
		// If one entry has the same fault, it tells the line.
		if large.refused == nil || causeOf(err) != causeOf(largeErr) {
			r.syntaxError(text, 0, err)
			return nil, false
		}
	}
	if large.refused != nil {
		r.syntaxError(large.refused, large.line-1, largeErr)
	} else {
		r.errorf(r.line(large.line), "%v", largeErr)
	}
	return nil, false
}

// parseYAML has the library read the first two documents that are not empty, and adds to the anchors.
// It stops at nodes: decoding them would read 010 as 8 and 1.9 as 1, and can panic.
func parseYAML(text []byte, linesBefore int, anchors map[string]node) (documents []node, nodes int, err error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	c := converter{linesBefore: linesBefore, anchored: map[*yaml.Node]node{}, anchors: anchors}
	for len(documents) < 2 {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, 0, err
		}
		for _, top := range document.Content {
			if n := c.convert(top); !isNull(&n) {
				documents = append(documents, n)
			}
		}
	}
	return documents, c.count, nil
}

func syntaxErrorOf(text []byte) error {
	_, _, err := parseYAML(text, 0, map[string]node{})
	return err
}

// unknownAnchor returns the name that an error of the library misses, if it is of that kind.
func unknownAnchor(err error) string {
	_, name, _ := strings.Cut(err.Error(), "unknown anchor '")
	name, _, _ = strings.Cut(name, "'")
	return name
}

var yamlError = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)

func causeOf(err error) string { return yamlError.ReplaceAllString(err.Error(), "$2") }

// Text that is copied from a web page often has no-break spaces, which look right and are not.
const (
	noBreakSpace = "\u00A0"
	noBreakFix   = "replace the no-break spaces with plain ones"
)

var noBreakOutsideComment = regexp.MustCompile(`(?m)^[^#\n]*` + noBreakSpace)

var slashComment = regexp.MustCompile(`(?m)(^|[ \t])//.*`)

func (r *reader) syntaxError(text []byte, linesBefore int, err error) {
	lineOf := func(offset int) Position { return r.line(linesBefore + r.lineAt(text, offset).Line) }
	if bytes.Contains(text, []byte("//")) {
		found := slashComment.FindIndex(text)
		if found != nil && syntaxErrorOf(slashComment.ReplaceAll(text, nil)) == nil {
			r.errorf(lineOf(found[0]), "not valid YAML; begin a comment with #, not //")
			return
		}
	}
	if bytes.Contains(text, []byte(noBreakSpace)) {
		found := noBreakOutsideComment.FindIndex(text)
		if found != nil && syntaxErrorOf(bytes.ReplaceAll(text, []byte(noBreakSpace), []byte(" "))) == nil {
			r.errorf(lineOf(found[0]), "not valid YAML; "+noBreakFix)
			return
		}
	}
	line, cause := 1, err.Error()
	if parts := yamlError.FindStringSubmatch(cause); parts != nil {
		line, _ = strconv.Atoi(parts[1])
		cause = parts[2]
	}
	// The library names the start of the enclosing block, or no line at all.
	// The fault is on the first line with which the text gives the same error.
	const searchable = 1 << 20
	breaks := bytes.Count(text, []byte("\n"))
	if len(text) <= searchable {
		line = 1 + sort.Search(breaks, func(n int) bool {
			early := syntaxErrorOf(text[:afterLines(text, n+1)])
			return early != nil && early.Error() == err.Error()
		})
	}
	line = max(1, min(line, breaks+1))
	start := afterLines(text, line-1)
	r.errorf(lineOf(start), "%s", explainSyntax(cause, string(text[start:afterLines(text, line)])))
}

// afterLines returns the size of the first so many lines.
func afterLines(text []byte, count int) (size int) {
	for line := range bytes.Lines(text) {
		if count == 0 {
			break
		}
		size, count = size+len(line), count-1
	}
	return size
}

func explainSyntax(cause, line string) string {
	indent := line[:len(line)-len(strings.TrimLeftFunc(line, unicode.IsSpace))]
	fix := "check the indentation, and that each key ends with a colon and a space"
	switch {
	case strings.HasPrefix(cause, "unknown anchor"):
		// The library's text repeats the name, which may be a password that begins with a star.
		cause, fix = "no anchor above has the name after the *", "define it with &, or put the value in quotes"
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
