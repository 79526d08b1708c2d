package config

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"gopkg.in/yaml.v3"
)

// The library needs about 200 bytes and a microsecond for each node, and cannot be stopped halfway.
// So a large file goes to largeParser, which reads the common forms of YAML itself, gives the library
// each entry that has another form, and counts. FuzzLargeParser holds it to the library's results.
const (
	// LargeFile is the size above which a file is large.
	LargeFile = 64 << 10
	// maxNodes is as many as the walk would visit. It keeps a file's tree under 280 MB.
	maxNodes = maxSteps
	// maxForeseen is maxNodes as libraryFits counts them: three for a key and a value between braces.
	maxForeseen = maxNodes * 3 / 2
	// maxItems bounds one list or mapping.
	maxItems = 4 * MaxPoints
	// maxNesting is where largeParser leaves the rest to the library.
	maxNesting = 64
)

var (
	errTooManyNodes  = fmt.Errorf("the file has more than %d keys and values; put the points of like devices in one profile, or split the site between gateways", maxNodes)
	errTooManyItems  = fmt.Errorf("a list or mapping here has more than %d items, and the limit is %d points; split the site between gateways", maxItems, MaxPoints)
	errTooManyValues = fmt.Errorf("a list or mapping here has more than %d keys and values; remove what is no part of the configuration", maxItems)
	errUncommon      = errors.New("not valid YAML, or too much of it in an uncommon form for so large a file; look for a missing comma, bracket, brace or quote, and write each item as `key: value` or `- value`")
)

// largeParser's methods report false for a form that they do not know, and also set err if reading cannot go on.
type largeParser struct {
	text []byte
	position
	anchors map[string]node
	// words holds the scalars that have been seen, since most are repeated.
	words map[string]string
	// open has the items of the lists and mappings that have not ended yet.
	open         []node
	nodes, depth int
	err          error
	// refused is the text for which the library gave err. It begins on the current line.
	refused []byte
}

type position struct{ at, line, lineStart int }

// documents is parseYAML for a large file. After an error, line says where it stopped.
func (p *largeParser) documents() ([]node, error) {
	p.line, p.anchors, p.words = 1, map[string]node{}, map[string]string{}
	// The library takes some of these for line breaks, and refuses the others.
	for _, odd := range []string{"\u2028", "\u2029", "\uFEFF", "\uFFFE", "\uFFFF"} {
		if before, _, found := bytes.Cut(p.text, []byte(odd)); found {
			p.line += bytes.Count(before, []byte("\n"))
			return nil, fmt.Errorf("the line holds the invisible character %U; remove it", []rune(odd)[0])
		}
	}
	p.skipSpace(false)
	if p.atMarker("---") {
		p.at += len("---")
		if !p.endLine() {
			return nil, errUncommon
		}
	}
	top, ok := p.block(-1)
	switch {
	case p.err != nil:
		return nil, p.err
	case !ok || top.Kind == yaml.ScalarNode || !p.atDocumentEnd():
		return nil, errUncommon
	}
	// An empty document stands in for the one that was read.
	p.line--
	rest, ok := p.library(append([]byte("~\n"), p.text[p.at:]...))
	if !ok {
		return nil, p.err
	}
	return append([]node{top}, rest...), nil
}

// library has the library read a text that begins on the current line.
func (p *largeParser) library(text []byte) ([]node, bool) {
	const nodesPerCall, bytesPerNode, oursPerLibraryNode = 8, 32, 4
	if !libraryFits(text, (maxNodes-p.nodes)/oursPerLibraryNode) {
		return nil, p.stop(errUncommon)
	}
	documents, count, err := parseYAML(text, p.line-1, p.anchors)
	if err != nil {
		if _, known := p.anchors[unknownAnchor(err)]; known {
			return nil, p.stop(errUncommon)
		}
		p.refused = text
		return nil, p.stop(err)
	}
	return documents, p.count(count + nodesPerCall + len(text)/bytesPerNode)
}

func (p *largeParser) stop(err error) bool {
	p.err = err
	return false
}

func (p *largeParser) count(nodes int) bool {
	p.nodes += nodes
	return p.nodes <= maxNodes || p.stop(errTooManyNodes)
}

// add gives an item to the list or mapping whose items begin at first.
func (p *largeParser) add(first int, item node) bool {
	p.open = append(p.open, item)
	switch {
	case len(p.open)-first <= maxItems:
		return p.count(1)
	case item.Kind == yaml.ScalarNode:
		return p.stop(errTooManyValues)
	default:
		return p.stop(errTooManyItems)
	}
}

// collect makes a list or a mapping of the items that read adds.
func (p *largeParser) collect(n node, read func(first int) bool) (node, bool) {
	first := len(p.open)
	p.depth++
	ok := p.depth <= maxNesting && read(first)
	if ok && len(p.open) > first {
		n.Content = slices.Clone(p.open[first:])
	}
	p.depth--
	p.open = p.open[:first]
	return n, ok
}

// block reads what begins a line or follows a dash, up to the next line that has content.
func (p *largeParser) block(outer int) (node, bool) {
	kind, indent := yaml.SequenceNode, p.column()
	if !p.atDash() {
		start := p.position
		_, isKey := p.key(false)
		p.position, kind = start, yaml.MappingNode
		if !isKey {
			return p.restOfLine(outer)
		}
	}
	return p.collect(node{Kind: kind, Line: p.line}, func(first int) bool {
		for p.column() == indent && !p.atDocumentEnd() && (kind == yaml.MappingNode || p.atDash()) {
			start, before := p.position, len(p.open)
			if p.entry(kind, first) && (p.column() <= indent || p.atDocumentEnd()) {
				continue
			}
			if p.err != nil {
				return false
			}
			p.position, p.open = start, p.open[:before]
			if !p.uncommonEntry(kind, first) {
				return false
			}
		}
		return true
	})
}

// entry reads `- value` or `key: value`.
func (p *largeParser) entry(kind yaml.Kind, first int) bool {
	indent := p.column()
	if kind == yaml.SequenceNode {
		p.at++
	} else if key, ok := p.key(false); !ok || !p.add(first, key) {
		return false
	}
	p.skipBlanks()
	line := p.line
	anchor, ok := p.anchor()
	value := node{Kind: yaml.ScalarNode}
	switch {
	case !ok:
	case p.endLine():
		if !p.atDocumentEnd() && (p.column() > indent || p.column() == indent && kind == yaml.MappingNode && p.atDash()) {
			// An alias takes no anchor.
			ok = anchor == "" || p.peek(0) != '*' && p.peek(0) != '&'
			if ok {
				value, ok = p.block(indent)
			}
		}
	case kind == yaml.SequenceNode && anchor == "":
		value, ok = p.block(indent)
	default:
		value, ok = p.restOfLine(indent)
	}
	if anchor != "" || value.Line == 0 {
		value.Line = line
	}
	if ok && anchor != "" {
		ok = p.define(anchor, value)
	}
	return ok && p.add(first, value)
}

func (p *largeParser) restOfLine(outer int) (node, bool) {
	if p.err != nil {
		return node{}, false
	}
	n, ok := p.inline(false, outer < 0)
	return n, ok && p.endLine()
}

// uncommonEntry gives the library an entry with the lines that are indented below it.
func (p *largeParser) uncommonEntry(kind yaml.Kind, first int) bool {
	start, indent := p.position, p.column()
	for {
		p.skipToLineEnd()
		p.skipSpace(false)
		if p.atDocumentEnd() || p.column() < indent || p.column() == indent && (kind == yaml.SequenceNode || !p.atDash()) {
			break
		}
	}
	end := p.position
	if end.at < len(p.text) {
		p.at = p.lineStart
	}
	text := append(bytes.Repeat([]byte(" "), indent), p.text[start.at:p.at]...)
	p.position = start
	documents, ok := p.library(text)
	if !ok {
		return false
	}
	if len(documents) != 1 || documents[0].Kind != kind || documents[0].style != 0 || documents[0].Content[0].Line != start.line && kind == yaml.MappingNode {
		return p.stop(errUncommon)
	}
	p.position = end
	for _, item := range documents[0].Content {
		if !p.add(first, item) {
			return false
		}
	}
	return true
}
