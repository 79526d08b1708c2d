package definition

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/regmap/profile"
)

const mostMods = 8

// solarmanMod reads a definition for one value of the option "mod", which picks from the lists in it.
type solarmanMod struct {
	top *node
	mod int
	// longest is the longest list that has been picked from.
	longest  int
	requests []solarmanRequest
}

type solarmanRequest struct {
	start, end float64
	code       *node
}

func readSolarman(f *file, top *node) {
	s := &solarmanMod{top: top, longest: 1}
	var r reading
	for _, n := range top.get("requests").all() {
		s.requests = append(s.requests, solarmanRequest{
			start: r.numberOf("start", n.get("start")),
			end:   r.numberOf("end", n.get("end")),
			code:  n.get("code", "mb_functioncode"),
		})
		if r.fault != nil {
			f.notef(n.line, "left out everything, since this request decides the tables and %v", r.fault)
			return
		}
	}
	for ; s.mod < min(s.longest, mostMods); s.mod++ {
		names := []string{"mod" + strconv.Itoa(s.mod)}
		if models := top.get("info").get("model").all(); len(models) > 1 && s.mod < len(models) {
			names = append(names, models[s.mod].String())
		}
		d := f.device(names[0], "", names...)
		for _, group := range top.get("parameters").all() {
			for _, item := range group.get("items").all() {
				if !f.full() {
					s.item(f.add(d, item, item.get("name").String()), s.picked(inherit(item, group, group.keys...), 0))
				}
			}
		}
	}
}

// inherit returns a copy of n that has these keys of its parent, unless it has its own.
func inherit(n, parent *node, keys ...string) *node {
	merged := &node{kind: mapping, line: n.line}
	for _, key := range n.keys {
		merged.set(key, n.get(key))
	}
	const most = 32 // more than a group has, and a bound on the copying
	for _, key := range keys[:min(len(keys), most)] {
		if !n.has(key) && !parent.get(key).null() {
			merged.set(key, parent.get(key))
		}
	}
	return merged
}

// picked returns a copy with this mod's value in place of each list.
func (s *solarmanMod) picked(n *node, depth int) *node {
	result := inherit(n, nil)
	for _, key := range n.keys {
		value := n.get(key)
		innerDefault := key == "default" && depth > 0
		listsOfRegisters := key == "registers" && len(value.items) > 0 && value.items[0].kind == list
		perMod := slices.Contains([]string{"scale", "min", "max"}, key) || innerDefault || listsOfRegisters
		if perMod && len(value.items) > 0 {
			s.longest = max(s.longest, len(value.items))
			result.set(key, value.items[min(s.mod, len(value.items)-1)])
		} else if value.kind == mapping {
			result.set(key, s.picked(value, depth+1))
		}
	}
	return result
}

func (s *solarmanMod) item(e *entry, n *node) {
	rule := e.wholeOf("rule", n.get("rule"), 0, 10)
	registers := n.get("registers").all()
	switch {
	case n.has("disabled"):
		e.failf("it is disabled")
	case n.get("platform").String() == "button":
		e.failf("it is only written")
	case rule == 0:
		e.failf("ha-solarman's own code computes it")
	case len(registers) == 0 && !n.has("sensors"):
		e.failf("it has no registers on this model")
	case rule == 5:
		s.text(e, n, registers)
	case rule == 7 || rule == 8 || rule == 9:
		e.failf("rule %d makes the text of a %s", rule, []string{"version", "date", "time"}[rule-7])
	case rule > 4 && len(registers) != 1:
		e.failf("rule %d makes a list of registers", rule)
	case rule > 4:
		e.place(s.tableOf(e, n), registers[0])
	default:
		s.number(e, n, rule%2 == 0)
	}
	describe(&e.Point, n)
	if platform := n.get("platform").String(); n.has("configurable") || slices.Contains([]string{"number", "switch", "select"}, platform) {
		e.Comment = wasWritten
	}
}

// tableOf goes by the function code: the item's, that of the request which holds it, or the file's.
func (s *solarmanMod) tableOf(e *entry, n *node) bus.Table {
	code := n.get("code")
	if code == nil && !s.top.has("requests_fine_control") {
		lowest := math.Inf(1)
		for _, register := range n.get("registers").all() {
			lowest = min(lowest, float64(e.address(register)))
		}
		for _, r := range s.requests {
			if r.start <= lowest && lowest <= r.end {
				code = r.code
			}
		}
	}
	code = cmp.Or(code, s.top.get("default").get("code"), &node{text: "3"})
	return bus.Table(e.wholeOf("function code", cmp.Or(code.get("read"), code), int64(bus.Coil), int64(bus.Input)))
}

func (s *solarmanMod) text(e *entry, n *node, registers []*node) {
	addresses := e.addresses(registers)
	if !inSteps(addresses, 1) || len(addresses) == 0 {
		e.failf("the registers of its text do not follow each other")
		return
	}
	e.Table = s.tableOf(e, n)
	e.Address = addresses[0]
	e.Type = "string"
	e.Length = len(addresses)
}

func (e *entry) addresses(registers []*node) (addresses []int) {
	for _, register := range registers {
		addresses = append(addresses, e.address(register))
	}
	return addresses
}

func inSteps(addresses []int, step int) bool {
	for i, address := range addresses {
		if address != addresses[0]+i*step {
			return false
		}
	}
	return true
}

func (s *solarmanMod) number(e *entry, n *node, signed bool) {
	if n.has("sensors") {
		s.sum(e, n)
	} else {
		e.Point = s.value(e, n, signed)
	}
	if e.Table.Bits() {
		return
	}
	platform := n.get("platform").String()
	switch {
	case signed && e.flag(n, "inverted"):
		e.convert(&e.Point, -1, 0)
		e.Min = nil
		e.Max = nil
	case !signed && n.has("uint"):
		e.clamp(new(0.0), nil)
	}
	switch value := n.get("value"); {
	case !signed && n.has("lookup"):
		e.solarmanLookup(n.get("lookup"))
	case platform == "binary_sensor":
		e.Min = nil
		e.Max = nil
		e.TestBits(math.MaxUint64)
		if e.flag(n, "inverted") {
			e.Negate()
		}
	case platform == "switch" && value.has("bit"):
		e.Min = nil
		e.Max = nil
		e.TestBits(1 << e.whole(value, "bit", 0, 62))
		if e.whole(value, "on", 1, 1) == 0 {
			e.Negate()
		}
	case platform == "switch":
		e.nameValues("on", value.get("on", "true", "True"), "1")
		e.nameValues("off", value.get("off", "false", "False"), "0")
	case !n.get("validation").has("lookup", "scale"):
		e.Min = cmp.Or(e.limit(n.get("validation"), "min"), e.Min)
		e.Max = cmp.Or(e.limit(n.get("validation"), "max"), e.Max)
	}
	// A min of one count is there to keep out the 0 that a waking inverter gives as its total, and min lets one count pass.
	barsOnlyZero := e.Min != nil && *e.Min > 0 && *e.Min <= e.Scale
	if barsOnlyZero && e.Offset == 0 && e.Type != "" {
		e.Invalid = []string{"0"}
	}
}

// value is what the registers of an item, or of one term of a sum, come to.
func (s *solarmanMod) value(e *entry, n *node, signed bool) profile.Point {
	magnitude := signed && e.flag(n, "magnitude")
	addresses := e.addresses(n.get("registers").all())
	if len(addresses) == 0 || len(addresses) > 4 {
		e.failf("a number cannot have %d registers", len(addresses))
		return profile.Point{}
	}
	p := wordsAt(s.tableOf(e, n), addresses, signed && !magnitude)
	if p.Table.Bits() {
		if len(addresses) > 1 || n.has("mask", "bit", "bitmask", "offset") || e.number(n, "scale", 1) != 1 {
			e.failf("it is a number that is read from bits")
		}
		return p
	}
	if magnitude {
		top := uint64(1)<<(16*len(addresses)-1) - 1
		p.Compute(fmt.Sprintf("-(%%[1]s & 0x%X) if %%[1]s > 0x%[1]X else %%[1]s", top))
	}
	masked := !signed && n.has("mask", "bit", "bitmask")
	if masked {
		e.solarmanMasks(&p, n, len(addresses))
	}
	if n.has("range") && (masked || n.has("divide")) {
		e.notef("without its range")
	}
	if !signed && n.has("lookup") {
		return p
	}
	// The offset is subtracted, and before the scale.
	scale := e.number(n, "scale", 1)
	e.convert(&p, scale, -e.number(n, "offset", 0)*scale)
	divisor := e.number(n, "divide", cmp.Or(e.number(n, "scale_division", 0), 1))
	switch {
	case n.has("divide", "scale_division") && math.Mod(p.Scale, divisor) == 0 && p.Offset == 0:
		e.convert(&p, 1/divisor, 0)
	case n.has("divide") || divisor != 1:
		p.Compute("%[1]s // " + profile.Number(divisor))
	case !masked:
		// range is of the raw number.
		for key, limit := range map[string]**float64{"min": &p.Min, "max": &p.Max} {
			if raw := e.limit(n.get("range"), key); raw != nil && scale > 0 {
				*limit = new(profile.Rounded(*raw*p.Scale + p.Offset))
			}
		}
	}
	return p
}

// wordsAt joins registers that are listed from the lowest word to the highest.
func wordsAt(table bus.Table, addresses []int, signed bool) profile.Point {
	kind := "uint"
	if signed {
		kind = "int"
	}
	p := profile.Point{Table: table, Address: slices.Min(addresses), Type: kind + strconv.Itoa(16*len(addresses))}
	switch {
	case table.Bits():
		p.Type = "bool"
	case inSteps(addresses, -1):
	case inSteps(addresses, 1):
		p.Order = "CDAB"
	default:
		p.Address = addresses[0]
		p.Type = "uint16"
		format := "%[1]s"
		higher := []profile.Point{}
		for i, address := range addresses[1:] {
			format += fmt.Sprintf(" + %%[%d]s * %d", i+2, uint64(1)<<(16*(i+1)))
			higher = append(higher, profile.Point{Table: table, Address: address, Type: "uint16"})
		}
		higher[len(higher)-1].Type = kind + "16"
		p.Compute(format, higher...)
	}
	return p
}

func (e *entry) solarmanMasks(p *profile.Point, n *node, words int) {
	if n.has("mask") {
		mask := uint64(e.whole(n, "mask", 0, mostExact)) & (1<<(16*words) - 1)
		if mask == 0 {
			e.failf("its mask leaves no bit")
			return
		}
		// The field is not shifted down.
		p.KeepBits(mask)
		p.Convert(float64(uint64(1)<<bits.TrailingZeros64(mask)), 0)
	}
	if n.has("bit") {
		p.KeepBits(1 << e.whole(n, "bit", 0, int64(16*words-1)))
	}
	if n.has("bitmask") {
		p.Compute(fmt.Sprintf("1 if (%%[1]s & 0x%X) == 0x%[1]X else 0", e.wholeOf("bitmask", n.get("bitmask"), 1, mostExact)))
	}
}

func (e *entry) solarmanLookup(lookup *node) {
	for _, option := range lookup.all() {
		if option.has("mode") {
			e.States = nil
			e.notef("without its lookup, which matches parts of the value")
			return
		}
		if !option.has("bit") {
			for _, key := range option.get("key").all() {
				// Not "default": a value without a name is published as its number.
				if value, ok := key.asNumber(); ok && math.Abs(value) <= mostExact && value == math.Trunc(value) {
					addState(&e.Point, int64(value), option.get("value").String())
				}
			}
			continue
		}
		var value int64
		for _, bit := range option.get("bit").all() {
			value |= 1 << min(e.wholeOf("bit", bit, 0, math.MaxUint16), 63)
		}
		if value > 0 {
			addState(&e.Point, value, option.get("value").String())
		}
	}
}

// sum follows `sensors`, whose operators apply from left to right.
func (s *solarmanMod) sum(e *entry, n *node) {
	const mostTerms = 64
	terms := n.get("sensors").all()
	if len(terms) > mostTerms {
		e.failf("it has over %d parts", mostTerms)
		return
	}
	format := ""
	inputs := []profile.Point{}
	for _, term := range terms {
		term = inherit(s.picked(term, 0), n, "code", "scale")
		if len(term.get("registers").all()) == 0 {
			continue
		}
		if term.has("enabled_lookup", "pack") || e.number(term, "mppt", 0) > 1 || e.number(term, "l", 0) > 1 {
			e.failf("which of its parts count depends on the installation; add it by hand, with expr")
		}
		operator := term.get("operator").String()
		inputs = append(inputs, s.term(e, term, operator))
		operand := fmt.Sprintf("%%[%d]s", len(inputs))
		switch operator {
		case "subtract":
			format += " - " + operand
		case "multiply":
			format = "(" + cmp.Or(format, "0") + ") * " + operand
		case "divide":
			format = "(" + cmp.Or(format, "0") + ") / " + operand
		default:
			format += " + " + operand
		}
	}
	if len(inputs) == 0 {
		e.failf("it has no registers on this model")
		return
	}
	e.Point = inputs[0]
	e.Min = nil
	e.Max = nil
	if format != " + %[1]s" {
		e.Compute(strings.TrimSpace(strings.ReplaceAll(strings.TrimPrefix(format, " + "), "( + ", "(")), inputs[1:]...)
	}
}

func (s *solarmanMod) term(e *entry, n *node, operator string) profile.Point {
	p := s.value(e, n, n.has("signed"))
	if factor := n.get("multiply"); factor != nil {
		p.Compute("%[1]s * %[2]s", s.value(e, inherit(factor, n, "code", "scale"), factor.has("signed")))
	}
	if n.has("range") || n.get("multiply").has("range") {
		e.failf("a part of it has a range, outside which ha-solarman puts another value")
	}
	var tests []string
	validation := n.get("validation")
	if lowest := e.limit(validation, "min"); lowest != nil {
		tests = append(tests, "%[1]s >= "+profile.Number(*lowest))
	}
	if highest := e.limit(validation, "max"); highest != nil {
		tests = append(tests, "%[1]s <= "+profile.Number(*highest))
	}
	if tests != nil {
		// A part that fails is skipped.
		skipped := 0.0
		if operator == "multiply" || operator == "divide" {
			skipped = 1
		}
		p.Compute(fmt.Sprintf("%%[1]s if %s else %s", strings.Join(tests, " and "), profile.Number(e.number(validation, "default", skipped))))
	}
	return p
}
