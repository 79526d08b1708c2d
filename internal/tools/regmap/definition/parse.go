package definition

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2/unstable"
	"gopkg.in/yaml.v3"

	"gatewayd/internal/tools/regmap/profile"
)

// The limits of a definition. Each is refused with a message that states it.
const (
	// MaxSize is in bytes.
	MaxSize    = 2 << 20
	maxValues  = 200_000
	maxDepth   = 64
	maxEntries = 20_000
	// Further states of one point get no name.
	mostStates = 1000
)

var (
	errTooManyValues = fmt.Errorf("too large: over %d values, with aliases written out; keep only the Modbus part of the file", maxValues)
	errTooDeep       = fmt.Errorf("nested more than %d deep, or an alias leads back to itself", maxDepth)
)

// checkSize comes before parsing, since a tree takes a hundred times the memory of its text.
// Every value has one of these marks before it.
func checkSize(text string) error {
	if len(text) > MaxSize {
		return fmt.Errorf("too large: over %d MB; keep only the Modbus part of the file", MaxSize>>20)
	}
	marks := 0
	for _, mark := range ",:[{=?-." {
		marks += strings.Count(text, string(mark))
	}
	if marks > maxValues {
		return fmt.Errorf("too large: over %d of the marks , : [ { = ? - and . that part values; keep only the Modbus part of the file", maxValues)
	}
	return nil
}

// yamlTree converts yaml.v3's nodes. Decoding them would lose lines and tags.
type yamlTree struct {
	*file
	// anchored holds what aliases share.
	anchored map[*yaml.Node]*node
}

// indentOfWebPage is the no-break spaces that come along when YAML is copied from a forum.
var indentOfWebPage = profile.Lazily(`(?m)^[ \x{A0}-]*\x{A0}|:\x{A0}`)

func (f *file) parseYAML(text string) (*node, error) {
	text = indentOfWebPage().ReplaceAllStringFunc(text, func(indent string) string { return strings.ReplaceAll(indent, "\u00A0", " ") })
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var top *node
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return top, nil
		} else if err != nil {
			return nil, explainYAML(text, strings.TrimPrefix(err.Error(), "yaml: "))
		}
		next, err := yamlTree{file: f, anchored: map[*yaml.Node]*node{}}.convert(document.Content[0], 0)
		switch {
		case err != nil:
			return nil, err
		case top.null():
			top = next
		case !next.null():
			return nil, fmt.Errorf("line %d: a second YAML document begins here; import each by itself", next.line)
		}
	}
}

func explainYAML(text, cause string) error {
	fix := "check the indentation and the quotes from there on"
	if strings.Contains(cause, "unknown anchor") {
		fix = "paste this file into the one that has that anchor, and import that"
	} else if strings.Contains(text, "\n\t") {
		fix = "indent with spaces, not tabs"
	}
	return fmt.Errorf("not valid YAML: %s; %s", cause, fix)
}

func (t yamlTree) convert(from *yaml.Node, depth int) (*node, error) {
	from = cmp.Or(from.Alias, from)
	if shared := t.anchored[from]; shared != nil {
		return shared, nil
	}
	if depth > maxDepth {
		return nil, errTooDeep
	}
	n := &node{line: from.Line, size: 1 + len(from.Value)/longestText, plain: from.Style == 0}
	if !strings.HasPrefix(from.Tag, "!!") {
		n.tag = from.Tag
	}
	if from.Tag != "!!null" {
		n.text = from.Value
	}
	for _, content := range from.Content {
		item, err := t.convert(content, depth+1)
		if err != nil {
			return nil, err
		}
		n.items = append(n.items, item)
		n.size += item.size
		if n.size > maxValues {
			return nil, errTooManyValues
		}
	}
	if from.Kind == yaml.SequenceNode {
		n.kind = list
	}
	if from.Kind == yaml.MappingNode {
		t.pair(n)
	}
	if from.Anchor != "" {
		t.anchored[from] = n
	}
	return n, nil
}

// pair makes a mapping of keys and values that stand in turn. A << stays only if it names another file.
func (t yamlTree) pair(n *node) {
	var merged []*node
	for pair := range slices.Chunk(n.items, 2) {
		if pair[0].text == "<<" {
			merged = append(merged, pair[1].all()...)
		} else {
			t.setOnce(n, pair[0].text, pair[0].line, pair[1])
		}
	}
	for _, other := range merged {
		if other.tag != "" {
			n.set("<<", other)
			continue
		}
		for _, key := range other.keys {
			if !n.has(key) {
				n.set(key, other.get(key))
			}
		}
	}
	n.kind = mapping
	n.items = nil
}

func (f *file) setOnce(n *node, key string, line int, value *node) {
	if n.has(key) {
		f.notef(line, "%q is given twice, and only this one counts", profile.Shorten(key, 40))
	}
	n.set(key, value)
}

// Telegraf puts the environment into its file before it parses it, so a variable may stand without quotes.
var bareVariable = profile.Lazily(`(?m)^([^"'#\n]*=[ \t]*|[^#\n]*\b(?:address|scale|slave_id)[ \t]*=[ \t]*)(\$\{[^}"\n]*\}|\$\w+)`)

// tomlTree converts go-toml's nodes. Decoding them would lose lines.
type tomlTree struct {
	*file
	lineEnds []int
}

func (f *file) parseTOML(text string) (*node, error) {
	text = bareVariable().ReplaceAllString(text, `$1"$2"`)
	text = strings.Map(func(r rune) rune {
		if r != '\n' && unicode.IsSpace(r) {
			return ' '
		}
		return r
	}, text)
	t := tomlTree{file: f}
	for i := range len(text) {
		if text[i] == '\n' {
			t.lineEnds = append(t.lineEnds, i)
		}
	}
	var parser unstable.Parser
	parser.Reset([]byte(text))
	top := &node{kind: mapping}
	table := top
	for parser.NextExpression() {
		var err error
		if e := parser.Expression(); e.Kind == unstable.KeyValue {
			err = t.assign(table, e, 0)
		} else {
			table, err = t.open(top, e)
		}
		if err != nil {
			return nil, err
		}
	}
	if fault, ok := errors.AsType[*unstable.ParserError](parser.Error()); ok {
		line := t.lineOf(len(text))
		if len(fault.Highlight) > 0 {
			line = t.lineOf(int(parser.Range(fault.Highlight).Offset))
		}
		return nil, fmt.Errorf("not valid TOML: line %d: %s; check the quotes, commas and brackets there", line, fault.Message)
	}
	return top, parser.Error()
}

func (t tomlTree) lineOf(offset int) int {
	before, _ := slices.BinarySearch(t.lineEnds, offset)
	return before + 1
}

// descend follows all but the last part of a dotted key. In a list of tables it goes to the last.
func (t tomlTree) descend(n *node, e *unstable.Node) (parent *node, last string, line int, err error) {
	depth := 0
	for keys := e.Key(); keys.Next(); depth++ {
		if depth > maxDepth {
			return nil, "", 0, errTooDeep
		}
		if depth > 0 {
			n = tableIn(n, last, line)
		}
		last = string(keys.Node().Data)
		line = t.lineOf(int(keys.Node().Raw.Offset))
	}
	return n, last, line, nil
}

func tableIn(n *node, key string, line int) *node {
	if len(n.get(key).all()) == 0 {
		n.set(key, &node{kind: mapping, line: line})
	}
	tables := n.get(key).all()
	return tables[len(tables)-1]
}

// open returns the table that a [heading] or a [[heading]] begins.
func (t tomlTree) open(top *node, e *unstable.Node) (*node, error) {
	parent, key, line, err := t.descend(top, e)
	if err != nil {
		return nil, err
	}
	if e.Kind == unstable.ArrayTable {
		parent.set(key, &node{
			kind:  list,
			line:  line,
			items: append(parent.get(key).all(), &node{kind: mapping, line: line}),
		})
	}
	return tableIn(parent, key, line), nil
}

func (t tomlTree) assign(table *node, e *unstable.Node, depth int) error {
	parent, key, line, err := t.descend(table, e)
	if err != nil {
		return err
	}
	value, err := t.convert(e.Value(), line, depth+1)
	if err == nil {
		t.setOnce(parent, key, line, value)
	}
	return err
}

func (t tomlTree) convert(from *unstable.Node, line, depth int) (*node, error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	n := &node{line: line}
	switch from.Kind {
	case unstable.Array:
		n.kind = list
		for items := from.Children(); items.Next(); {
			item, err := t.convert(items.Node(), line, depth+1)
			if err != nil {
				return nil, err
			}
			n.items = append(n.items, item)
		}
	case unstable.InlineTable:
		n.kind = mapping
		n.line = t.lineOf(int(from.Raw.Offset))
		for pairs := from.Children(); pairs.Next(); {
			if err := t.assign(n, pairs.Node(), depth); err != nil {
				return nil, err
			}
		}
	default:
		n.text = string(from.Data)
	}
	return n, nil
}
