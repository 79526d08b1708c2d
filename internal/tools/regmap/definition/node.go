package definition

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/tools/regmap/profile"
)

type kind uint8

const (
	scalar kind = iota
	list
	mapping
)

// A node is a value of a YAML or TOML file. A nil node is one that the file does not have.
type node struct {
	kind kind
	line int
	// tag is one of the program's own, such as !secret.
	tag  string
	text string
	// plain is true for YAML without quotes, where 010 is eight.
	plain bool
	items []*node
	keys  []string
	byKey map[string]*node
	// size counts the values in it, with aliases written out. A long text counts as several.
	size int
}

func (n *node) set(key string, value *node) {
	if n.byKey == nil {
		n.byKey = map[string]*node{}
	}
	if n.byKey[key] == nil {
		n.keys = append(n.keys, key)
	}
	n.byKey[key] = value
}

// get returns the value of the first of the keys that the node has.
func (n *node) get(keys ...string) *node {
	for _, key := range keys {
		if n != nil && n.byKey[key] != nil {
			return n.byKey[key]
		}
	}
	return nil
}

func (n *node) has(keys ...string) bool { return n.get(keys...) != nil }

func (n *node) null() bool { return n == nil || n.untaggedScalar() && n.text == "" }

// all returns a list's items. A single value stands for a list of one.
func (n *node) all() []*node {
	switch {
	case n.null():
		return nil
	case n.kind == list:
		return n.items
	}
	return []*node{n}
}

const longestText = 200

// String is a scalar's text as one line, with its tag.
func (n *node) String() string {
	if n == nil {
		return ""
	}
	return profile.Tidy(profile.Shorten(n.tag+" "+n.text[:min(len(n.text), 4*longestText)], longestText))
}

// elsewhere reports whether the value, or a part of its keys, is in another file.
func (n *node) elsewhere() bool {
	return n != nil && (strings.HasPrefix(n.tag, "!include") || n.has("<<"))
}

var (
	octal   = profile.Lazily(`^[-+]?0[0-7]+$`)
	decimal = profile.Lazily(`^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$`)
)

// asNumber reads a scalar as the programs do: all but Telegraf parse YAML 1.1.
func (n *node) asNumber() (float64, bool) {
	if n == nil || !n.untaggedScalar() || len(n.text) > longestText {
		return 0, false
	}
	text := strings.ToLower(strings.ReplaceAll(strings.TrimSpace(n.text), "_", ""))
	if decimal().MatchString(text) && (!n.plain || !octal().MatchString(text)) {
		number, err := strconv.ParseFloat(text, 64)
		return number, err == nil
	}
	whole, err := strconv.ParseInt(text, 0, 64)
	return float64(whole), err == nil
}

// A reading takes values from nodes and keeps the first fault, so that a reader need not check each.
type reading struct {
	fault error
	notes []string
}

func (r *reading) failf(format string, arguments ...any) {
	r.fault = cmp.Or(r.fault, fmt.Errorf(format, arguments...))
}

func (r *reading) notef(format string, arguments ...any) {
	if text := fmt.Sprintf(format, arguments...); !slices.Contains(r.notes, text) {
		r.notes = append(r.notes, text)
	}
}

func (r *reading) refuse(what string, n *node, wanted string) {
	switch {
	case n.null():
		r.failf("it has no %s", what)
	case n.tag != "" || strings.Contains(n.text, "$"):
		r.failf("its %s is %s, which this file does not hold; write the value there", what, n)
	default:
		r.failf("its %s %q is not %s", what, n.String(), wanted)
	}
}

func (r *reading) numberOf(what string, n *node) float64 {
	number, ok := n.asNumber()
	if !ok {
		r.refuse(what, n, "a number")
	} else if n.plain && octal().MatchString(n.text) && math.Abs(number) > 7 {
		r.notef("its %s %s is octal in YAML, so it is taken as %v", what, n, number)
	}
	return number
}

func (r *reading) wholeOf(what string, n *node, lowest, highest int64) int64 {
	number := r.numberOf(what, n)
	if number != math.Trunc(number) || number < float64(lowest) || number > float64(highest) {
		r.refuse(what, n, fmt.Sprintf("a whole number from %d to %d", lowest, highest))
		return lowest
	}
	return int64(number)
}

// mostExact is the highest whole number that is sure to have been read exactly.
const mostExact = 1<<53 - 1

func (r *reading) address(n *node) int { return int(r.wholeOf("address", n, 0, math.MaxUint16)) }

func (r *reading) number(n *node, key string, otherwise float64) float64 {
	if !n.has(key) {
		return otherwise
	}
	return r.numberOf(key, n.get(key))
}

func (r *reading) whole(n *node, key string, otherwise, highest int64) int64 {
	if !n.has(key) {
		return otherwise
	}
	return r.wholeOf(key, n.get(key), 0, highest)
}

func (r *reading) limit(n *node, key string) *float64 {
	if n.get(key).null() {
		return nil
	}
	return new(r.number(n, key, 0))
}

func (r *reading) flag(n *node, key string) bool {
	return choose(r, n, key, "false", map[string]bool{"true": true, "yes": true, "on": true, "1": true, "false": false, "no": false, "off": false, "0": false})
}

// choose looks up the word under a key, in lower case. With no word for otherwise, the key is required.
func choose[T any](r *reading, n *node, key, otherwise string, meanings map[string]T) T {
	meaning, known := meanings[strings.ToLower(cmp.Or(n.get(key).String(), otherwise))]
	if !known || n.has(key) && n.get(key).kind != scalar {
		r.refuse(key, n.get(key), "known")
	}
	return meaning
}

// convert is profile.Point.Convert for numbers from a file.
func (r *reading) convert(p *profile.Point, scale, offset float64) {
	p.Convert(scale, offset)
	if p.Scale == 0 || math.IsInf(p.Scale+p.Offset, 0) || math.IsNaN(p.Scale+p.Offset) {
		r.failf("its conversion multiplies or divides by 0")
	}
}

// onlyKeys refuses a key that is not known to be either understood or harmless: it may change the value.
func (r *reading) onlyKeys(n *node, known string) {
	const mostActions = 50
	words := strings.Fields(known)
	for i, key := range n.keys {
		if !slices.Contains(words, key) && (!strings.HasPrefix(key, "on_") || i > mostActions) {
			r.failf("its key %q is unknown, and may change the value", key[:min(len(key), longestText)])
			return
		}
	}
}

// addState keeps the first name of each value.
func addState(p *profile.Point, value int64, text string) {
	if text != "" && !slices.ContainsFunc(p.States, func(s profile.State) bool { return s.Value == value }) && len(p.States) < mostStates {
		p.States = append(p.States, profile.State{Value: value, Text: text})
	}
}

// describe takes the keys that Home Assistant shares with ESPHome and ha-solarman.
func describe(p *profile.Point, n *node) {
	own := func(keys ...string) string {
		if text := n.get(keys...).String(); !strings.ContainsAny(text, "$!") && !strings.EqualFold(text, "none") {
			return text
		}
		return ""
	}
	p.Unit = own("uom", "unit_of_measurement")
	p.StateClass = own("state_class")
	if class := own("class", "device_class"); class != "enum" {
		p.DeviceClass = class
	}
}

// orderOf names a byte order, as far as a value of so many registers has one.
func orderOf(wordsSwapped, bytesSwapped bool, words int) string {
	switch {
	case wordsSwapped && words > 1 && bytesSwapped:
		return "DCBA"
	case wordsSwapped && words > 1:
		return "CDAB"
	case bytesSwapped:
		return "BADC"
	}
	return ""
}

// wordsOf is the size of a type such as int32.
func wordsOf(typeName string) int {
	bits, _ := strconv.Atoi(strings.TrimLeft(typeName, "uintfloa"))
	return max(1, bits/16)
}

func (n *node) untaggedScalar() bool { return n.kind == scalar && n.tag == "" }
