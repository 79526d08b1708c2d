package config

import (
	"slices"

	"gopkg.in/yaml.v3"
)

// node is a scalar, list or mapping of a file, in a third of the memory of a yaml.Node.
// An alias is a copy of what it names, so Content may be shared, and may lead back to itself.
type node struct {
	Value string
	// Content has a mapping's keys and values in turn.
	Content []node
	Line    int
	Kind    yaml.Kind
	style   uint8
	// given is the place of its tag in givenTags, if the file gives one.
	given uint8
}

// givenTags ends with one that stands for all others.
var givenTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!merge", "!unknown"}

func (n *node) tagged() bool { return yaml.Style(n.style)&yaml.TaggedStyle != 0 }

// tag returns the type that YAML gives a scalar, such as !!int.
func (n *node) tag() string {
	if n.tagged() {
		return givenTags[n.given]
	}
	return (&yaml.Node{Kind: n.Kind, Style: yaml.Style(n.style), Value: n.Value}).ShortTag()
}

func isNull(n *node) bool {
	switch n.Value {
	case "", "~", "null", "Null", "NULL":
		return n.Kind == yaml.ScalarNode && n.tag() == "!!null"
	default:
		return n.Kind == yaml.ScalarNode && n.tagged() && n.tag() == "!!null"
	}
}

// converter makes nodes of the library's.
type converter struct {
	// linesBefore is the number of lines in the file before the text that the library read.
	linesBefore int
	anchored    map[*yaml.Node]node
	anchors     map[string]node
	count       int
}

func (c *converter) convert(from *yaml.Node) node {
	c.count++
	if from.Kind == yaml.AliasNode {
		n := c.anchored[from.Alias]
		n.Line = c.linesBefore + from.Line
		return n
	}
	n := node{Kind: from.Kind, Value: from.Value, Line: c.linesBefore + from.Line, style: uint8(from.Style)}
	if n.tagged() {
		n.given = uint8(len(givenTags) - 1)
		if i := slices.Index(givenTags, from.Tag); i >= 0 {
			n.given = uint8(i)
		}
	}
	if len(from.Content) > 0 {
		n.Content = make([]node, len(from.Content))
	}
	if from.Anchor != "" {
		c.anchored[from], c.anchors[from.Anchor] = n, n
	}
	for i, child := range from.Content {
		// Letting go of the library's node keeps both trees from being whole at once.
		n.Content[i], from.Content[i] = c.convert(child), nil
	}
	return n
}
