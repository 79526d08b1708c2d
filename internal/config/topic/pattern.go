package topic

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"gatewayd/internal/point"
)

// Pattern is the levels of a topic with placeholders. Nil is no pattern.
type Pattern []Text

// ParsePattern reads a pattern, such as plant/<tags.site>/<device>/<point>.
func ParsePattern(text string) (pattern Pattern, err error) {
	switch first, _, _ := strings.Cut(text, "/"); {
	case strings.ContainsAny(text, "+#"):
		return nil, errors.New("a topic cannot hold the wildcards + and #; write a placeholder such as <device> or <point>")
	case !Publishable(text):
		return nil, errors.New("a topic cannot be empty or hold a control character")
	case first == "$SYS" || first == "$share":
		return nil, fmt.Errorf("topics under %s belong to the broker; choose another first level", first)
	}
	for name := range strings.SplitSeq(text, "/") {
		level, err := ParseText(name, Tag)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(level, func(p part) bool { return strings.ContainsAny(p.text, "<>") }) {
			return nil, errors.New("it has a < or > that is not part of a placeholder; write one as in <device>")
		}
		pattern = append(pattern, level)
	}
	return pattern, nil
}

// Has reports whether any of these fields has a placeholder in the pattern.
func (p Pattern) Has(fields ...Field) bool {
	return slices.ContainsFunc(p, func(level Text) bool { return level.Has(fields...) })
}

// Expand returns a subject's topic. For a subject without a point, the levels with <point> are left out.
// What a placeholder stands for is never more than a part of one level.
func (p Pattern) Expand(s Subject) (string, error) {
	var space [128]byte
	topic := space[:0]
	for _, level := range p {
		if s.Point == nil && level.Has(Point) {
			continue
		}
		for _, part := range level {
			text := s.text(part)
			switch {
			case text == "":
				return "", fmt.Errorf("%v has no %v; add it to the tags of the gateway, the bus, the device or the point", s, part)
			case part.field == Tag && !fitsALevel(text, len(topic) == 0):
				return "", fmt.Errorf("%v of %v is %s; in a topic a tag cannot hold /, + or #, or begin the topic with $", part, s, point.Quote(text))
			}
			topic = append(topic, text...)
		}
		topic = append(topic, '/')
	}
	if len(topic) < 2 || len(topic) > math.MaxUint16 {
		return "", fmt.Errorf("the topic of %v would be empty, or longer than MQTT allows", s)
	}
	return string(topic[:len(topic)-1]), nil
}

// Fixed returns the pattern of one topic.
func Fixed(topic string) (pattern Pattern) {
	for level := range strings.SplitSeq(topic, "/") {
		pattern = append(pattern, Text{}.withLiteral(level))
	}
	return pattern
}

// Publishable reports whether MQTT allows a topic in a PUBLISH. A broker hangs up on any other.
func Publishable(topic string) bool {
	fits := topic != "" && len(topic) <= math.MaxUint16
	return fits && utf8.ValidString(topic) && !strings.ContainsFunc(topic, barredInTopic)
}

func fitsALevel(tag string, first bool) bool {
	reserved := first && strings.HasPrefix(tag, "$")
	return Publishable(tag) && !strings.Contains(tag, "/") && !reserved
}

func barredInTopic(r rune) bool {
	wildcard := r == '+' || r == '#'
	nonCharacter := r >= 0xFDD0 && r <= 0xFDEF || r&0xFFFE == 0xFFFE
	return wildcard || nonCharacter || unicode.IsControl(r)
}
