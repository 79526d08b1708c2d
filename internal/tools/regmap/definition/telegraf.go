package definition

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
)

var (
	telegrafTables = map[string]bus.Table{"holding": bus.Holding, "input": bus.Input, "coil": bus.Coil, "discrete": bus.Discrete}
	// telegrafOrders says whether the words are swapped, and whether the bytes are.
	telegrafOrders = map[string][2]bool{
		"ab": {}, "abcd": {}, "abcdefgh": {}, "msw": {}, "msw-be": {},
		"badc": {false, true}, "badcfehg": {false, true}, "msw-le": {false, true},
		"cdab": {true, false}, "ghefcdab": {true, false}, "lsw-be": {true, false},
		"ba": {true, true}, "dcba": {true, true}, "hgfedcba": {true, true}, "lsw": {true, true}, "lsw-le": {true, true},
	}
	registerLists = []struct {
		key   string
		table bus.Table
	}{{"discrete_inputs", bus.Discrete}, {"coils", bus.Coil}, {"holding_registers", bus.Holding}, {"input_registers", bus.Input}}
)

// telegrafInput is one [[inputs.modbus]].
type telegrafInput struct {
	*file
	plugin *node
	link   string
}

func readTelegraf(f *file, top *node) {
	for i, plugin := range top.get("inputs").get("modbus").all() {
		t := telegrafInput{file: f, plugin: plugin, link: cmp.Or(plugin.get("controller").String(), strconv.Itoa(i))}
		for _, l := range registerLists {
			for _, n := range plugin.get(l.key).all() {
				t.registerField(t.begin("register", plugin, n), l.table, n)
			}
		}
		for _, style := range []string{"request", "metric"} {
			for _, group := range plugin.get(style).all() {
				for _, n := range group.get("fields").all() {
					t.field(t.begin(style, group, n), style, group, n)
				}
			}
		}
	}
	if processors := top.get("processors"); processors != nil {
		f.notef(processors.line, "processors are not carried over; check whether they change a Modbus value")
	}
}

func (t telegrafInput) begin(style string, group, n *node) *entry {
	d := t.device(t.link, slaveOf(group.get("slave_id"), "0"), cmp.Or(t.plugin.get("name").String(), "modbus"))
	e := t.add(d, n, n.get("name").String())
	if chosen := t.plugin.get("configuration_type").String(); chosen != "" && !strings.EqualFold(chosen, style) {
		e.failf("Telegraf does not read it, as the configuration_type is %q", chosen)
	}
	if measurement := cmp.Or(n.get("measurement"), group.get("measurement")); measurement != nil {
		e.Comment = "measurement " + measurement.String()
	}
	return e
}

// registerField reads the oldest style, which lists every address of a value.
func (t telegrafInput) registerField(e *entry, table bus.Table, n *node) {
	e.onlyKeys(n, "name measurement address byte_order data_type scale bit")
	addresses := n.get("address").all()
	if len(addresses) == 0 {
		e.failf("it has no address")
		return
	}
	e.place(table, addresses[0])
	for i, address := range addresses {
		if e.address(address) != e.Address+i {
			e.failf("its addresses do not follow each other")
		}
	}
	words := len(addresses)
	bits := strconv.Itoa(16 * len(addresses))
	name := strings.ToLower(n.get("data_type").String())
	switch {
	case table.Bits():
		words = 1
	case name == "fixed":
		name = "int" + bits
	case name == "ufixed", name == "float32" && (words != 2 || t.choice.Float32 == "uint"):
		name = "uint" + bits
	case name == "float32" && t.choice.Float32 == "" && e.fault == nil:
		e.fault = question{errors.New("FLOAT32 is a whole number before Telegraf 1.37 and a float from then on; give --type FLOAT32=uint32 or --type FLOAT32=float32")}
	}
	if !table.Bits() {
		words = t.held(e, strings.TrimSuffix(name, "-ieee"), choose(&e.reading, n, "byte_order", "", telegrafOrders), words, n)
	}
	if words != len(addresses) {
		e.failf("its type does not have %d registers", len(addresses))
	}
}

// field reads the styles "request", where the group names the table, and "metric", where the field does.
func (t telegrafInput) field(e *entry, style string, group, n *node) {
	if e.flag(n, "omit") {
		e.failf("it has omit, so it only fills a request")
	}
	keys := " register"
	groupKeys := ""
	tableIn := n
	if style == "request" {
		keys = " measurement omit"
		groupKeys = " register"
		tableIn = group
	}
	e.onlyKeys(n, "name address type length scale output bit"+keys)
	e.onlyKeys(group, "slave_id byte_order measurement fields tags optimization optimization_max_register_fill"+groupKeys)
	e.place(choose(&e.reading, tableIn, "register", "holding", telegrafTables), n.get("address"))
	if !e.Table.Bits() {
		order := choose(&e.reading, group, "byte_order", "abcd", telegrafOrders)
		t.held(e, strings.ToLower(n.get("type").String()), order, int(e.whole(n, "length", 0, bus.MaxReadRegisters)), n)
	}
}

// held sets the type, the order and the scale, and returns the count of registers. length is for a string.
func (t telegrafInput) held(e *entry, name string, swapped [2]bool, length int, n *node) int {
	words := wordsOf(name)
	e.Type = name
	e.Order = orderOf(swapped[0], swapped[1], words)
	switch name {
	case "int16", "int32", "int64", "uint16", "uint32", "uint64", "float16", "float32", "float64":
	case "int8l", "uint8l":
		e.Type = strings.Replace(name, "8l", "16", 1)
		e.Mask = 0x00FF
	case "int8h", "uint8h":
		e.Type = strings.Replace(name, "8h", "16", 1)
		e.Mask = 0xFF00
	case "bit":
		e.Mask = 1 << e.whole(n, "bit", 0, 15)
		e.Type = "bool"
		return 1
	case "string":
		e.Length = length
		if place := t.plugin.get("workarounds").get("string_register_location").String(); place != "" && place != "both" {
			e.failf("its text has only the %s byte of each register", place)
		}
		return length
	default:
		e.refuse("type", n.get("type", "data_type"), "known, or does not fit its addresses")
	}
	e.convert(&e.Point, cmp.Or(e.number(n, "scale", 0), 1), 0)
	return words
}
