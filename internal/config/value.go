package config

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"gopkg.in/yaml.v3"

	"gatewayd/internal/point"
)

// value is one node, with the words and the line by which errors name it. Its
// methods read scalars from their text, and return what is unset after an error.
type value struct {
	r    *reader
	key  string
	line int
	node *yaml.Node
}

func (v value) at() Position { return v.r.line(v.line) }

func (v value) failf(format string, arguments ...any) { v.r.errorf(v.at(), format, arguments...) }

// refuse shows the value as the file has it, so never what came from the environment.
func (v value) refuse(format string, arguments ...any) {
	v.failf("%s is %s; %s", v.key, quote(v.node.Value), fmt.Sprintf(format, arguments...))
}

// items returns the elements of a list, which errors call by the given words.
func (v value) items(each string) []value {
	if isNull(v.node) {
		return nil
	}
	if v.node.Kind != yaml.SequenceNode {
		v.failf("%s must be a list: begin each item with `- `, or put them between [ and ]", v.key)
		return nil
	}
	items := make([]value, 0, len(v.node.Content))
	for i := range v.node.Content {
		item := value{r: v.r, key: each, line: v.node.Content[i].Line, node: v.r.visit(v.node.Content[i])}
		if v.r.exhausted {
			return nil
		}
		items = append(items, item)
	}
	return items
}

// oneOrMore is items for a key that also takes a single value.
func (v value) oneOrMore() []value {
	if v.node.Kind == yaml.SequenceNode {
		return v.items(v.key)
	}
	return []value{v}
}

// text returns a scalar with its ${NAME}s filled in. Its errors never show the value.
func (v value) text() Opt[string] {
	switch {
	case v.node.Kind != yaml.ScalarNode:
		v.failf("%s takes one value, not a list or a mapping; put a value with brackets or braces in quotes", v.key)
	case isNull(v.node):
		v.failf("%s has no value; give one, in quotes if it begins with # or &, or remove the key", v.key)
	case v.node.Style&yaml.TaggedStyle != 0 && !slices.Contains([]string{"!!str", "!!int", "!!float", "!!bool"}, v.node.ShortTag()):
		v.failf("%s begins with !, which YAML takes for a tag; put the value in quotes", v.key)
	case strings.Contains(v.node.Value, "\uFFFD"):
		v.failf("%s has characters that are not UTF-8; save the file as UTF-8", v.key)
	case strings.Contains(v.node.Value, "${"):
		return v.expand()
	default:
		return Some(v.node.Value)
	}
	return Opt[string]{}
}

var variable = regexp.MustCompile(`\$\$\{|\$\{(?:[A-Za-z_]\w*\})?`)

func (v value) expand() Opt[string] {
	complete := true
	text := variable.ReplaceAllStringFunc(v.node.Value, func(match string) string {
		if match == "$${" {
			return "${"
		}
		name := strings.Trim(match, "${}")
		content, set := os.LookupEnv(name)
		if name == "" {
			v.failf("%s has a ${ that is not a ${NAME}; write $${ for the characters themselves", v.key)
		} else if !set {
			v.failf("%s needs the environment variable %s, which is not set", v.key, point.Clip(name))
		}
		complete = complete && set
		return content
	})
	return Opt[string]{Value: text, Set: complete}
}

// parsed reads a scalar with a function that returns, for text that it refuses, the fix.
func parsed[T any](v value, parse func(text string) (T, string)) Opt[T] {
	text := v.text()
	if !text.Set {
		return Opt[T]{}
	}
	result, fix := parse(strings.TrimSpace(text.Value))
	if fix != "" {
		v.refuse("%s", fix)
		return Opt[T]{}
	}
	return Some(result)
}

// unless returns the fix when the condition does not hold.
func unless(ok bool, fix string) string {
	if ok {
		return ""
	}
	return fix
}

// word is a text that is not empty, without the spaces around it.
func (v value) word() string {
	return parsed(v, func(text string) (string, string) {
		return text, unless(isOneLine(text), "give a value on one line, or remove the key")
	}).Value
}

func isOneLine(text string) bool {
	const longest = 1024
	return text != "" && len(text) <= longest && !strings.ContainsFunc(text, unicode.IsControl)
}

func (v value) name() string { return parsed(v, parseName).Value }

func parseName(text string) (name, fix string) {
	if ValidName(text) {
		return text, ""
	}
	return "", fmt.Sprintf("a name has 1 to %d letters, digits, _ and -, and nothing else", maxNameLength)
}

func (v value) path() string {
	if path := v.word(); path != "" {
		return Resolve(v.r.file, path)
	}
	return ""
}

func parseBoolean(text string) (truth, ok bool) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	default:
		return false, false
	}
}

func (v value) boolean() Opt[bool] {
	return parsed(v, func(text string) (bool, string) {
		truth, ok := parseBoolean(text)
		return truth, unless(ok, "use true or false")
	})
}

// choice reads one of a few words, in any letter case.
func choice[T ~string](v value, words ...T) Opt[T] {
	list := make([]string, len(words))
	for i, word := range words {
		list[i] = string(word)
	}
	if index := numbered[int](v, list); index.Set {
		return Some(words[index.Value])
	}
	return Opt[T]{}
}

// numbered reads one of a few words as its place in their list.
func numbered[T ~uint8 | ~int](v value, words []string) Opt[T] {
	return parsed(v, func(text string) (T, string) {
		if i := slices.IndexFunc(words, func(word string) bool { return strings.EqualFold(word, text) }); i >= 0 {
			return T(i), ""
		}
		return 0, Suggest(text, words)
	})
}

// switchOr reads true, false or one other word, as the first, second or third result.
func switchOr[T any](v value, word string, results [3]T) Opt[T] {
	return parsed(v, func(text string) (T, string) {
		switch truth, ok := parseBoolean(text); {
		case ok && truth:
			return results[0], ""
		case ok:
			return results[1], ""
		default:
			return results[2], unless(strings.EqualFold(text, word), "use true, false or "+word)
		}
	})
}

func parseNumber(text string) (point.Value, string) {
	if digits, binary := strings.CutPrefix(text, "0b"); binary {
		if n, err := strconv.ParseUint(digits, 2, 64); err == nil {
			text = strconv.FormatUint(n, 10)
		}
	}
	number, err := point.ParseNumber(strings.Replace(text, "−", "-", 1))
	return number, unless(err == nil, "write a number such as 12, -0.5 or 0x1F, with no unit and no comma")
}

func (v value) number() point.Value { return parsed(v, parseNumber).Value }

func integer[T ~int | ~uint8 | ~uint16](v value, lowest, highest T) Opt[T] {
	return parsed(v, func(text string) (T, string) {
		n, _ := parseNumber(text)
		if n.Form() != point.FormInt || n.Int() < int64(lowest) || n.Int() > int64(highest) {
			return 0, fmt.Sprintf("use a whole number from %d to %d", lowest, highest)
		}
		return T(n.Int()), ""
	})
}

// longest bounds every duration, far enough below time.Duration's end for sums and multiples.
const longest = 366 * 24 * time.Hour

func parseDuration(text string, least time.Duration) (time.Duration, string) {
	d, err := time.ParseDuration(spaceBeforeUnit.ReplaceAllString(strings.ToLower(text), "$1$2"))
	switch {
	case err != nil:
		return 0, "a duration needs a unit (us, ms, s, m or h), as in 500ms or 2s"
	case d < least:
		return 0, fmt.Sprintf("the least is %v", least)
	default:
		return d, unless(d <= longest, "the most is a year")
	}
}

var spaceBeforeUnit = regexp.MustCompile(`(\d) +(\pL)`)

func (v value) duration(least time.Duration) Opt[time.Duration] {
	return parsed(v, func(text string) (time.Duration, string) { return parseDuration(text, least) })
}

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) *(?:([kmgt])i?b?|b)?$`)

// parseSize returns bytes.
func parseSize(text string) (size float64, ok bool) {
	parts := sizePattern.FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return 0, false
	}
	size, _ = strconv.ParseFloat(parts[1], 64)
	return math.Ldexp(size, 10*slices.Index([]string{"", "k", "m", "g", "t"}, parts[2])), true
}

func (v value) size() Opt[int64] {
	return parsed(v, func(text string) (int64, string) {
		const least, most = 4 << 10, 1 << 50
		if on, ok := parseBoolean(text); ok && !on {
			return 0, ""
		}
		size, ok := parseSize(text)
		inRange := size == 0 || size >= least && size <= most
		return int64(size), unless(ok && inRange, "write a size of at least 4KB with its unit, as in 256MB or 2GB, or 0 for none")
	})
}

func sizeText(size int64) string {
	if size >= 1<<20 {
		return fmt.Sprintf("%d MB", size>>20)
	}
	return fmt.Sprintf("%d KB", size>>10)
}
