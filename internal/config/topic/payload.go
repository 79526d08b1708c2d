package topic

import (
	"iter"
	"slices"
	"strconv"

	"gatewayd/internal/point"
)

// Shape says what a Node is.
type Shape uint8

// The shapes of a node.
const (
	// Constant is a number, true, false or null.
	Constant Shape = iota
	String
	Object
	Array
)

// Node is a part of a payload's tree.
type Node struct {
	Shape Shape
	// Key is its name in an Object.
	Key Text
	// JSON is a Constant as it is sent, and Text a String.
	JSON  string
	Text  Text
	Items []Node
}

// Payload is a tree, compiled to a list of appends.
type Payload struct {
	tree  Node
	steps []step
	// has holds a bit for each Field that occurs.
	has uint32
}

// step appends a fixed text and then a placeholder's value: as JSON, or as a part of a JSON string.
type step struct {
	before   string
	part     part
	inString bool
}

// Compile turns a tree into a payload.
func Compile(tree Node) *Payload {
	p := &Payload{tree: tree, steps: []step{{}}}
	p.node(tree)
	return p
}

func (p *Payload) fixed(text string) { p.steps[len(p.steps)-1].before += text }

func (p *Payload) placeholder(part part, inString bool) {
	last := &p.steps[len(p.steps)-1]
	last.part = part
	last.inString = inString
	p.steps = append(p.steps, step{})
	p.has |= 1 << part.field
}

func (p *Payload) node(n Node) {
	switch {
	case n.Shape == Constant:
		p.fixed(n.JSON)
	case n.Shape == String && n.Text.alone() != literal:
		p.placeholder(n.Text[0], false)
	case n.Shape == String:
		p.text(n.Text)
	default:
		brackets := map[Shape]string{Object: "{}", Array: "[]"}[n.Shape]
		p.fixed(brackets[:1])
		for i, item := range n.Items {
			if i > 0 {
				p.fixed(",")
			}
			if n.Shape == Object {
				p.text(item.Key)
				p.fixed(":")
			}
			p.node(item)
		}
		p.fixed(brackets[1:])
	}
}

func (p *Payload) text(t Text) {
	p.fixed(`"`)
	for _, part := range t {
		if part.field == literal {
			p.fixed(string(unquote(point.AppendJSONString(nil, part.text), 0)))
		} else {
			p.placeholder(part, true)
		}
	}
	p.fixed(`"`)
}

// alone returns the field of a text that is one placeholder and nothing else.
func (t Text) alone() Field {
	if len(t) != 1 {
		return literal
	}
	return t[0].field
}

// unquote turns the JSON value from an offset on into a part of a string. Null becomes nothing.
func unquote(to []byte, from int) []byte {
	switch to[from] {
	case '"':
		return append(to[:from], to[from+1:len(to)-1]...)
	case 'n':
		return to[:from]
	default:
		return to
	}
}

// Has reports whether any of these fields has a placeholder in the payload.
func (p *Payload) Has(fields ...Field) bool {
	return p != nil && slices.ContainsFunc(fields, func(f Field) bool { return p.has>>f&1 == 1 })
}

// Tags yields the names of the tags that the payload uses.
func (p *Payload) Tags() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, step := range p.steps {
			if step.part.field == Tag && !yield(step.part.text) {
				return
			}
		}
	}
}

// Append writes the payload of one point's sample, or of a device's poll.
func (p *Payload) Append(to []byte, s Subject, samples []point.Sample) []byte {
	for i := range p.steps {
		step := &p.steps[i]
		to = append(to, step.before...)
		if step.part.field == literal {
			break
		}
		from := len(to)
		to = appendField(to, step.part, s, samples)
		if step.inString {
			to = unquote(to, from)
		}
	}
	return to
}

func appendField(to []byte, p part, s Subject, samples []point.Sample) []byte {
	newest := &samples[len(samples)-1]
	switch p.field {
	case TS:
		return point.AppendJSONTime(to, newest.Time)
	case UnixMS:
		return strconv.AppendInt(to, newest.Time.UnixMilli(), 10)
	case Unix:
		return strconv.AppendInt(to, newest.Time.Unix(), 10)
	case Value:
		return newest.AppendJSONValue(to)
	case State:
		state, _ := newest.Point.StateOf(newest.Value)
		return appendText(to, state)
	case Unit:
		return appendText(to, newest.Point.Unit)
	case Quality:
		return appendText(to, newest.Reason.Quality())
	case Reason:
		return appendText(to, newest.Reason.String())
	case Values:
		return AppendValues(to, samples)
	case Faults:
		return AppendFaults(to, samples)
	default:
		return appendText(to, s.text(p))
	}
}

func appendText(to []byte, text string) []byte {
	if text == "" {
		return append(to, "null"...)
	}
	return point.AppendJSONString(to, text)
}

// AppendValues writes an object of the values of one or more samples.
func AppendValues(to []byte, samples []point.Sample) []byte {
	separator := byte('{')
	for i := range samples {
		to = append(point.AppendJSONString(append(to, separator), samples[i].Point.Name), ':')
		to = samples[i].AppendJSONValue(to)
		separator = ','
	}
	return append(to, '}')
}

// AppendFaults writes an object of the reasons of the samples that are not good, or null if all are.
func AppendFaults(to []byte, samples []point.Sample) []byte {
	separator := byte('{')
	for i := range samples {
		if reason := samples[i].Reason; reason != point.None {
			to = append(point.AppendJSONString(append(to, separator), samples[i].Point.Name), ':')
			to = point.AppendJSONString(to, reason.String())
			separator = ','
		}
	}
	if separator == '{' {
		return append(to, "null"...)
	}
	return append(to, '}')
}

// Step leads into an object by Key, when Index is -1, or else into an array.
type Step struct {
	Key   string
	Index int
}

// Path returns the way to a placeholder that stands alone, under keys that are the same for every sample.
func (p *Payload) Path(field Field, s Subject) (steps []Step, ok bool) { return p.tree.path(field, s) }

func (n Node) path(field Field, s Subject) ([]Step, bool) {
	for i, item := range n.Items {
		rest, ok := item.path(field, s)
		if !ok || slices.ContainsFunc(item.Key, func(p part) bool { return p.field > Tag }) {
			continue
		}
		step := Step{Index: i}
		if n.Shape == Object {
			step.Index = -1
			for _, part := range item.Key {
				step.Key += s.text(part)
			}
		}
		return append([]Step{step}, rest...), true
	}
	return nil, n.Shape == String && n.Text.alone() == field
}
