package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"unicode"

	"gopkg.in/yaml.v3"
)

// document returns the top node of a file, or nil after an error.
func (r *reader) document(text []byte) *yaml.Node {
	if len(text) > maxFileSize {
		r.errorf(r.line(1), "the file is larger than the limit of %s", sizeText(maxFileSize))
		return nil
	}
	text = asUTF8(text)
	if at := bytes.IndexFunc(text, unprintable); at >= 0 {
		r.errorf(r.lineAt(text, at), "the file holds a control character; save it as plain UTF-8 text")
		return nil
	}
	if at, err := checkLimits(text); err != nil {
		r.errorf(r.lineAt(text, at), "%v", err)
		return nil
	}
	lines := &lineReader{text: plainEscapes(text)}
	documents, err := parseYAML(lines)
	switch {
	case err != nil:
		r.syntaxError(lines.text, lines.read, err)
	case len(documents) == 0:
		r.errorf(r.line(1), "the file is empty")
	case len(documents) > 1:
		r.errorf(r.line(documents[1].Line), "a second YAML document begins here; remove the --- above")
	default:
		r.aliased = resolveAliases(documents[0])
		return documents[0]
	}
	return nil
}

func (r *reader) lineAt(text []byte, offset int) Position {
	return r.line(1 + bytes.Count(text[:offset], []byte("\n")))
}

// jsonEscape matches a surrogate pair, or any other escape.
var jsonEscape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|\\.`)

// plainEscapes replaces the JSON escapes that yaml.v3 lacks: \/ and a surrogate pair.
func plainEscapes(text []byte) []byte {
	if !json.Valid(text) {
		return text
	}
	return jsonEscape.ReplaceAllFunc(text, func(escape []byte) []byte {
		var plain string
		lacking := len(escape) > len(`\n`) || escape[1] == '/'
		if lacking && json.Unmarshal(fmt.Appendf(nil, `"%s"`, escape), &plain) == nil {
			return []byte(plain)
		}
		return escape
	})
}

func unprintable(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }

// parseYAML returns the first two documents that are not empty.
// It stops at nodes: decoding them would read 010 as 8 and 1.9 as 1, and can panic.
func parseYAML(text io.Reader) (documents []*yaml.Node, err error) {
	decoder := yaml.NewDecoder(text)
	for len(documents) < 2 {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		documents = append(documents, slices.DeleteFunc(document.Content, isNull)...)
	}
	return documents, nil
}

// resolveAliases makes each alias a copy of what it names, on its own line.
// Content may then be shared, and may lead back to itself.
func resolveAliases(n *yaml.Node) (found bool) {
	if n.Kind == yaml.AliasNode {
		line := n.Line
		*n = *n.Alias
		n.Line = line
		return true
	}
	for _, child := range n.Content {
		found = resolveAliases(child) || found
	}
	return found
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }
