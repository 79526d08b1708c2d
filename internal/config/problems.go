package config

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
)

// Position is one line of a file.
type Position struct {
	File string
	Line int
}

func (p Position) String() string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

// Place is where a mapping and its keys stand in a file.
type Place struct {
	Position
	keys []keyLine
}

type keyLine struct {
	key  string
	line int
}

// Has reports whether the mapping gives the key, even with a value that was refused.
func (p Place) Has(key string) bool {
	return slices.ContainsFunc(p.keys, func(k keyLine) bool { return k.key == key })
}

// Keys returns those that the mapping gives.
func (p Place) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, k := range p.keys {
			if !yield(k.key) {
				return
			}
		}
	}
}

// Key returns the position of the first of the keys that the mapping gives, or else the mapping's own.
func (p Place) Key(keys ...string) Position {
	for _, key := range keys {
		if i := slices.IndexFunc(p.keys, func(k keyLine) bool { return k.key == key }); i >= 0 {
			return Position{File: p.File, Line: p.keys[i].line}
		}
	}
	return p.Position
}

// maxProblems bounds the lines of one report.
const maxProblems = 1000

// Problems collects what is wrong with a configuration, so that one run can name it all.
type Problems struct {
	errors, warnings report
	ranged           rangedNames
}

// Errorf notes something that keeps the configuration from running.
func (p *Problems) Errorf(at Position, format string, arguments ...any) {
	p.errors.add(at, p.ranged, format, arguments)
}

// Warnf notes something that will run, but not as its author may hope.
func (p *Problems) Warnf(at Position, format string, arguments ...any) {
	p.warnings.add(at, p.ranged, format, arguments)
}

// Count rises with each call of Errorf, also for an error that was noted before.
func (p *Problems) Count() int { return p.errors.calls }

// Err returns every error, each on a line that begins with file:line, or nil.
func (p *Problems) Err() error {
	if p.Count() == 0 {
		return nil
	}
	return errors.New(strings.Join(p.errors.lines(), "\n"))
}

// Warnings returns every warning, each beginning with file:line.
func (p *Problems) Warnings() []string { return p.warnings.lines() }

type problem struct {
	at   Position
	text string
}

// rangedNames gives, for each device of an entry with several slaves, the name as the entry has it.
type rangedNames map[string]string

func (p *Problems) noteRanged(name, pattern string) {
	if p.ranged == nil {
		p.ranged = rangedNames{}
	}
	p.ranged[name] = pattern
}

// forAnySlave takes out of a problem's text what tells one slave of an entry from the next: its name, and then its number.
func (n rangedNames) forAnySlave(text string) string {
	words := strings.FieldsFunc(text, func(r rune) bool { return !nameLetter(r) })
	named := false
	for i, word := range words {
		if pattern, ranged := n[word]; ranged {
			words[i] = pattern
			named = true
		} else if named && words[i-1] == "slave" {
			words[i] = SlaveMark
		}
	}
	if !named {
		return text
	}
	return strings.Join(words, " ")
}

type report struct {
	found []problem
	// seen keeps a fault under an anchor, in a profile or in a range of slaves from being named once for each use.
	seen  map[problem]bool
	calls int
	full  bool
}

func (r *report) add(at Position, ranged rangedNames, format string, arguments []any) {
	r.calls++
	r.full = len(r.found) == maxProblems
	if r.full {
		return
	}
	if r.seen == nil {
		r.seen = map[problem]bool{}
	}
	text := fmt.Sprintf(format, arguments...)
	fault := problem{at: at, text: ranged.forAnySlave(text)}
	if !r.seen[fault] {
		r.seen[fault] = true
		r.found = append(r.found, problem{at: at, text: text})
	}
}

func (r *report) lines() []string {
	slices.SortStableFunc(r.found, func(a, b problem) int {
		return cmp.Or(cmp.Compare(a.at.File, b.at.File), cmp.Compare(a.at.Line, b.at.Line))
	})
	var lines []string
	for _, p := range r.found {
		lines = append(lines, fmt.Sprintf("%s: %s", p.at, p.text))
	}
	if r.full {
		lines = append(lines, fmt.Sprintf("%s: only the first %d are shown", r.found[len(r.found)-1].at, maxProblems))
	}
	return lines
}
