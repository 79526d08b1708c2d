package config

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"gatewayd/internal/point"
)

const (
	// MaxPoints bounds the points of one configuration.
	MaxPoints = 100_000
	// maxSteps bounds the walk, since a few aliases can stand for billions of nodes.
	maxSteps = 50 * MaxPoints
	// maxFaults ends the walk where one line repeats its faults, which a report counts once.
	maxFaults = 20 * maxProblems
	// maxMergeDepth bounds a chain of << keys, which can be a circle.
	maxMergeDepth = 32
)

// reader walks the nodes of one file.
type reader struct {
	file     string
	problems *Problems
	// disabled is set under `enabled: false`, where keys are checked but values are not needed.
	disabled bool
	// aliased says that a node may be reached more than once.
	aliased   bool
	digest    digester
	steps     int
	points    int
	faults    int
	exhausted bool
	// The names and addresses that are taken.
	devices   names
	listeners []listener
	linears   map[[2]point.Value]point.Linear
}

func newReader(file string, problems *Problems) *reader {
	return &reader{file: file, problems: problems, devices: names{}, linears: map[[2]point.Value]point.Linear{}}
}

func (r *reader) line(n int) Position { return Position{File: r.file, Line: n} }

func (r *reader) errorf(at Position, format string, arguments ...any) {
	if !r.disabled {
		r.keyErrorf(at, format, arguments...)
	}
}

// keyErrorf is for faults that count even in what is disabled.
func (r *reader) keyErrorf(at Position, format string, arguments ...any) {
	if !r.exhausted {
		r.problems.Errorf(at, format, arguments...)
		r.faults++
		r.exhausted = r.problems.errors.full || r.faults > maxFaults
	}
}

// giveUp ends the walk with one last error.
func (r *reader) giveUp(line int, format string, arguments ...any) {
	r.keyErrorf(r.line(line), format, arguments...)
	r.exhausted = true
}

// visit charges a node to the walk.
func (r *reader) visit(n *yaml.Node) *yaml.Node {
	const bytesPerStep = 32
	r.digest.add(n)
	r.steps += 1 + len(n.Value)/bytesPerStep
	if r.steps > maxSteps {
		r.giveUp(n.Line, "with its aliases written out, the file is too large; the limit is %d points", MaxPoints)
	}
	return n
}

// Resolve returns a path that the given file names, in a form that does not depend on the working folder.
func Resolve(file, path string) string {
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(file), path)
	}
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

// entries returns the pairs of a mapping, and then those that << brings in and it does not override.
func (v value) entries() (entries []value, ok bool) {
	if isNull(v.node) {
		return nil, true
	}
	if v.node.Kind != yaml.MappingNode {
		v.failf("%s must hold keys with values, as in `key: value`", v.key)
		return nil, false
	}
	return v.r.merge(make([]value, 0, len(v.node.Content)/2), v.node, nil, 0), true
}

// merge is given the keys that are taken, or nil for the outermost mapping.
func (r *reader) merge(entries []value, mapping *yaml.Node, taken map[string]bool, depth int) []value {
	var merged []*yaml.Node
	own := map[string]int{}
	for i := 0; i+1 < len(mapping.Content) && !r.exhausted; i += 2 {
		key := r.visit(mapping.Content[i])
		item := mapping.Content[i+1]
		name := strings.ToLower(key.Value)
		line := key.Line
		first, repeated := own[name]
		own[name] = line
		switch {
		case key.Kind != yaml.ScalarNode:
			r.keyErrorf(r.line(line), "a key must be a word, not a list or a mapping")
		case repeated:
			r.keyErrorf(r.line(line), "the key %s is also on line %d; keep one", quoteKey(key.Value), first)
		case name == "<<":
			merged = mapping.Content[i+1 : i+2]
			if r.visit(item).Kind == yaml.SequenceNode {
				merged = item.Content
			}
		case !taken[name]:
			if taken != nil {
				taken[name] = true
			}
			entries = append(entries, value{r: r, key: name, line: line, node: r.visit(item)})
		}
	}
	if len(merged) > 0 && taken == nil {
		taken = map[string]bool{}
		for _, entry := range entries {
			taken[entry.key] = true
		}
	}
	for i := range merged {
		switch source := r.visit(merged[i]); {
		case r.exhausted:
			return entries
		case source.Kind != yaml.MappingNode:
			r.keyErrorf(r.line(source.Line), "<< takes a mapping or a list of them, as in `<<: *name`")
		case depth == maxMergeDepth:
			r.giveUp(source.Line, "<< leads back to itself, or through more than %d mappings", maxMergeDepth)
		default:
			entries = r.merge(entries, source, taken, depth+1)
		}
	}
	return entries
}

// keys says how to read each key of one kind of mapping.
type keys[T any] map[string]func(*T, value)

// with adds the keys of a part of T.
func with[T, Part any](whole keys[T], more keys[Part], part func(*T) *Part) keys[T] {
	for key, read := range more {
		whole[key] = func(target *T, v value) { read(part(target), v) }
	}
	return whole
}

// read fills the target from a mapping, which must give the required keys.
func (k keys[T]) read(v value, target *T, required ...string) Place {
	entries, ok := v.entries()
	if !ok {
		return Place{Position: v.at()}
	}
	return k.readEntries(v, entries, target, required)
}

// readItem is read for what takes `enabled: false`.
func (k keys[T]) readItem(v value, target *T, required ...string) (at Place, enabled bool) {
	entries, ok := v.entries()
	if !ok {
		return Place{Position: v.at()}, false
	}
	enabled = true
	if i := slices.IndexFunc(entries, func(entry value) bool { return entry.key == "enabled" }); i >= 0 {
		enabled = entries[i].boolean().Or(true)
	}
	outer := v.r.disabled
	v.r.disabled = outer || !enabled
	at = k.readEntries(v, entries, target, required)
	v.r.disabled = outer
	if !v.r.aliased {
		// The tree is most of a large file's memory, so each part goes once it is read.
		v.node.Content = nil
	}
	return at, enabled
}

// readEarlier stands for `enabled`, which readItem reads before the other keys.
func readEarlier[T any](*T, value) {}

func (k keys[T]) readEntries(v value, entries []value, target *T, required []string) Place {
	at := Place{Position: v.at(), keys: make([]keyLine, 0, min(len(entries), len(k)))}
	var meant []string
	for _, entry := range entries {
		if v.r.exhausted {
			break
		}
		if read, known := k[entry.key]; known {
			at.keys = append(at.keys, keyLine{key: entry.key, line: entry.line})
			read(target, entry)
		} else if at.Has("password") && isNull(entry.node) && Nearest(entry.key, k.names()) == "" {
			v.r.keyErrorf(entry.at(), "the password seems to go on after a comma; put it in quotes")
		} else {
			choices := k.names()
			meant = append(meant, Nearest(entry.key, choices))
			v.r.keyErrorf(entry.at(), "unknown key %s in %s; %s", quoteKey(entry.key), v.key, fixForKey(entry.key, choices))
		}
	}
	for _, key := range required {
		if !at.Has(key) && !slices.Contains(meant, key) {
			v.failf("%s needs the key %s", v.key, key)
		}
	}
	return at
}

func (k keys[T]) names() []string { return slices.Sorted(maps.Keys(k)) }

// quoteKey leaves out a value that was run together with its key, since it may be a secret.
func quoteKey(key string) string {
	if end := strings.IndexAny(key, ":= "); end >= 0 {
		key = key[:end+1] + "…"
	}
	return quote(key)
}

func fixForKey(key string, choices []string) string {
	switch {
	case strings.Contains(key, noBreakSpace):
		return noBreakFix
	case strings.Contains(key, ":"):
		return "put a space after the colon"
	case strings.ContainsAny(key, "= ") && Nearest(key, choices) == "":
		return "write key: value, and put a value that has a comma in quotes"
	case strings.Trim(key, "0123456789") == "":
		return "write a decimal point, not a comma"
	default:
		return Suggest(key, choices)
	}
}

// quote is point.Quote for text that may hold a secret, as a URL does, or a line that was joined to the next.
func quote(text string) string {
	if at := strings.LastIndex(text, "@"); at >= 0 {
		text = "…" + text[at:]
	}
	for _, mark := range []string{"password:", "password ", "password="} {
		if before, _, found := strings.Cut(text, mark); found {
			text = before + mark + "…"
		}
	}
	return point.Quote(text)
}
