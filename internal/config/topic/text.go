// Package topic is where each message goes and comes from, and the payloads that a site shapes for itself.
// Patterns are parsed when the configuration is loaded. What is put into a placeholder is never parsed again.
package topic

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"gatewayd/internal/point"
)

// Field is what a placeholder stands for.
type Field uint8

// The fields. Those up to Tag come from the configuration, and the rest from samples.
const (
	literal Field = iota
	ID
	Bus
	Device
	Point
	Tag
	TS
	UnixMS
	Unix
	Value
	State
	Unit
	Quality
	Reason
	Values
	Faults
)

var fieldNames = []string{"", "id", "bus", "device", "point", "tags.NAME", "ts", "unix_ms", "unix", "value", "state", "unit", "quality", "reason", "values", "faults"}

func (f Field) String() string { return "<" + fieldNames[f] + ">" }

// part is a literal text or a placeholder. The text of a Tag is its name.
type part struct {
	field Field
	text  string
}

func (p part) String() string {
	if p.field == Tag {
		return "<tags." + p.text + ">"
	}
	return p.field.String()
}

// Text is literal texts and placeholders, one after another.
type Text []part

var placeholder = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`< *(\pL[\pL\pM\pN_.-]*) *>`) })

// UnknownError is a placeholder that does not exist.
type UnknownError struct {
	Name string
	// Choices are the names that may stand there.
	Choices []string
}

func (e UnknownError) Error() string {
	return fmt.Sprintf("there is no placeholder <%s> here", point.Clip(e.Name))
}

// ParseText takes the placeholders up to last.
func ParseText(text string, last Field) (parsed Text, err error) {
	done := 0
	for _, at := range placeholder().FindAllStringSubmatchIndex(text, -1) {
		name := strings.ToLower(text[at[2]:at[3]])
		found := part{field: Field(max(0, slices.Index(fieldNames[:last+1], name)))}
		if tag, ok := strings.CutPrefix(name, "tags."); ok && tag != "" {
			found = part{field: Tag, text: tag}
		}
		if found.field == literal {
			return nil, UnknownError{Name: name, Choices: fieldNames[1 : last+1]}
		}
		parsed = append(parsed.withLiteral(text[done:at[0]]), found)
		done = at[1]
	}
	return parsed.withLiteral(text[done:]), nil
}

func (t Text) withLiteral(text string) Text {
	if text == "" {
		return t
	}
	return append(t, part{text: text})
}

// Has reports whether any of these fields has a placeholder in the text.
func (t Text) Has(fields ...Field) bool {
	return slices.ContainsFunc(t, func(p part) bool { return slices.Contains(fields, p.field) })
}

// Subject is what a message is about. Its Point, or both Point and Device, may be nil.
type Subject struct {
	ID     string
	Device *point.Device
	Point  *point.Point
}

// text returns what a part from the configuration stands for, or "" if it has no value.
func (s Subject) text(p part) string {
	switch {
	case p.field == literal:
		return p.text
	case p.field == ID:
		return s.ID
	case s.Device == nil:
		return ""
	case p.field == Bus:
		return s.Device.Bus
	case p.field == Device:
		return s.Device.Name
	case s.Point != nil && p.field == Point:
		return s.Point.Name
	case s.Point != nil && s.Point.Tags != nil:
		return s.Point.Tags[p.text]
	default:
		return s.Device.Tags[p.text]
	}
}

func (s Subject) String() string {
	switch {
	case s.Point != nil:
		return s.Device.Name + "/" + s.Point.Name
	case s.Device != nil:
		return s.Device.Name
	default:
		return "the gateway"
	}
}
