package config

import "gopkg.in/yaml.v3"

// Flatten returns a file's top node with its aliases and << written out and its keys
// in lower case, so that a program can change one place without changing others.
func Flatten(path string, text []byte) (flat *yaml.Node, err error) {
	var problems Problems
	r := newReader(path, &problems)
	if top := r.document(text); top != nil {
		flat = flatten(value{r: r, line: top.Line, node: top}, 0)
	}
	return flat, problems.Err()
}

func flatten(v value, depth int) *yaml.Node {
	if v.node.Kind == yaml.ScalarNode {
		return &yaml.Node{Kind: yaml.ScalarNode, Value: v.node.Value, Tag: v.node.ShortTag(), Style: v.node.Style}
	}
	flat := &yaml.Node{Kind: v.node.Kind, Style: v.node.Style, Line: v.line}
	switch {
	case depth == maxMergeDepth:
		v.r.giveUp(v.line, "an alias leads back to itself, or the file is nested more than %d deep", maxMergeDepth)
	case flat.Kind == yaml.SequenceNode:
		for _, item := range v.items("") {
			flat.Content = append(flat.Content, flatten(item, depth+1))
		}
	default:
		entries, _ := v.entries()
		for _, entry := range entries {
			key := &yaml.Node{Kind: yaml.ScalarNode, Value: entry.key}
			flat.Content = append(flat.Content, key, flatten(entry, depth+1))
		}
	}
	return flat
}
