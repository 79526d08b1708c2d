package definition

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/regmap/profile"
)

var (
	haPlatforms = []string{"sensors", "binary_sensors", "switches", "lights", "fans", "covers", "climates"}
	haTables    = map[string]bus.Table{"holding": bus.Holding, "holdings": bus.Holding, "input": bus.Input, "coil": bus.Coil, "coils": bus.Coil, "discrete_input": bus.Discrete}
)

const (
	haKeys       = "name address slave device_address scan_interval unique_id device_class lazy_error_count icon entity_category input_type "
	haNumberKeys = haKeys + "count data_type structure scale offset precision swap reverse_order "
	haSwitchKeys = haKeys + "write_type command_on command_off verify brightness_address brightness_register color_temp_address color_temp_register min_temp max_temp"
)

// readHomeAssistant takes a configuration, a package, or a file that one of them includes: hubs, or entities.
func readHomeAssistant(f *file, top *node) {
	hubs := hubsIn(f, top, 0)
	for i, hub := range hubs {
		if f.included("a hub", hub) {
			continue
		}
		h := haHub{file: f, link: strconv.Itoa(i), name: cmp.Or(hub.get("name").String(), "modbus_hub")}
		for _, platform := range hub.keys {
			if !slices.Contains(haPlatforms, platform) {
				if entities := hub.get(platform).all(); len(entities) > 0 && entities[0].has("address") {
					f.notef(entities[0].line, "left out all under %q: it is not one of %s", platform, strings.Join(haPlatforms, ", "))
				}
				continue
			}
			if f.included(platform, hub.get(platform)) {
				continue
			}
			for _, n := range hub.get(platform).all() {
				h.entity(platform, n)
			}
		}
	}
	for _, platform := range []string{"sensor", "binary_sensor", "switch", "template"} {
		if n := top.get(platform); !n.null() {
			f.notef(n.line, "left out all under %q: only what stands under modbus is read", platform)
		}
	}
}

func hubsIn(f *file, n *node, depth int) (hubs []*node) {
	if n.has("modbus", "homeassistant") || depth > 0 {
		hubs = slices.Clone(n.get("modbus").all())
		if packages := n.get("homeassistant").get("packages"); packages != nil && !f.included("packages", packages) && depth == 0 {
			for _, key := range packages.keys {
				f.included("a package", packages.get(key))
				hubs = append(hubs, hubsIn(f, packages.get(key), 1)...)
			}
		}
		return hubs
	}
	entities := slices.DeleteFunc(slices.Clone(n.all()), func(item *node) bool { return !item.has("address") })
	if len(entities) == 0 {
		return n.all()
	}
	// A bare list of entities does not say what they are, but some keys belong to one platform alone.
	for _, known := range []struct{ platform, keys string }{
		{"climates", "target_temp_register"},
		{"sensors", "data_type unit_of_measurement scale state_class precision"},
		{"switches", "write_type command_on verify"},
	} {
		if slices.ContainsFunc(entities, func(e *node) bool { return e.has(strings.Fields(known.keys)...) }) {
			hub := &node{kind: mapping}
			hub.set(known.platform, n)
			return []*node{hub}
		}
	}
	f.notef(n.line, "this list does not show what its entities are; put a line above it, such as sensors: or binary_sensors:")
	return nil
}

type haHub struct {
	*file
	link, name string
}

func (h haHub) begin(n *node, suffix string) *entry {
	d := h.device(h.link, slaveOf(n.get("slave", "device_address"), "1"), h.name)
	return h.add(d, n, strings.TrimSpace(n.get("name").String()+" "+suffix))
}

func (h haHub) entity(platform string, n *node) {
	switch {
	case h.full():
	case n.kind != mapping || n.elsewhere():
		h.begin(n, "")
	case platform == "sensors" || platform == "binary_sensors":
		h.sensors(platform, n)
	case platform == "climates":
		h.climate(n)
	case platform == "covers":
		h.cover(n)
	default:
		h.toggle(n)
	}
}

// sensors reads a sensor, and the like ones that follow it in the next registers.
func (h haHub) sensors(platform string, n *node) {
	e := h.begin(n, "")
	further := e.whole(n, "virtual_count", e.whole(n, "slave_count", 0, bus.MaxReadBits), bus.MaxReadBits)
	address := e.address(n.get("address"))
	for i := range int(further) + 1 {
		if i > 0 {
			e = h.begin(n, strconv.Itoa(i))
		}
		e.Address = address
		describe(&e.Point, n)
		if platform == "sensors" {
			e.onlyKeys(n, haNumberKeys+"unit_of_measurement state_class virtual_count slave_count min_value max_value nan_value zero_suppress")
			address += e.haNumber(n, "")
			e.haLimits(n)
		} else {
			e.onlyKeys(n, haKeys+"virtual_count slave_count")
			e.Table = choose(&e.reading, n, "input_type", "coil", haTables)
			e.Type = "bool"
			if !e.Table.Bits() {
				e.Mask = 1
			}
			address++
		}
		if e.fault != nil || h.full() {
			return
		}
	}
}

// haNumber reads how a value is held and scaled, and returns the registers that it takes.
// The prefix is that of a climate's own keys for scale and offset.
func (e *entry) haNumber(n *node, prefix string) int {
	e.Table = choose(&e.reading, n, "input_type", "holding", map[string]bus.Table{"holding": bus.Holding, "input": bus.Input})
	swap := choose(&e.reading, n, "swap", "none", map[string][2]bool{"none": {}, "word": {true, false}, "byte": {false, true}, "word_byte": {true, true}})
	wordsSwapped := swap[0] || e.flag(n, "reverse_order")
	count := int(e.whole(n, "count", 0, bus.MaxReadRegisters))
	e.Type = strings.ToLower(cmp.Or(n.get("data_type").String(), "int16"))
	words := wordsOf(e.Type)
	switch e.Type {
	case "int16", "int32", "int64", "uint16", "uint32", "uint64", "float16", "float32", "float64":
	case "int", "uint", "float": // older versions, where count gave the size
		words = max(count, 1)
		e.Type += strconv.Itoa(16 * words)
	case "string":
		words = count
		e.Length = int(e.wholeOf("count", n.get("count"), 1, bus.MaxReadRegisters))
	case "custom":
		words = e.haStructure(n.get("structure").String(), wordsSwapped, swap[1])
	default:
		e.refuse("data_type", n.get("data_type"), "known")
	}
	if count != 0 && count != words {
		e.failf("its count of %d registers does not fit its type", count)
	}
	if !strings.EqualFold(n.get("data_type").String(), "custom") {
		e.Order = orderOf(wordsSwapped, swap[1], words)
		if n.has("structure") {
			e.failf("it has a structure, but its data_type is not custom")
		}
	}
	if e.Type != "string" {
		e.convert(&e.Point, e.number(n, prefix+"scale", e.number(n, "scale", 1)), e.number(n, prefix+"offset", e.number(n, "offset", 0)))
	}
	return words
}

var (
	// oneValue is a format of Python's struct module that has one number, between bytes to skip.
	oneValue    = profile.Lazily(`^([<>!])((?:\d{0,3}x)*)1?([bBhHiIlLqQefd])((?:\d{0,3}x)*)$`)
	oneText     = profile.Lazily(`^[<>!]?(\d{1,3})s$`)
	structTypes = map[string]string{
		"b": "int16", "B": "uint16", "h": "int16", "H": "uint16", "i": "int32", "I": "uint32", "l": "int32", "L": "uint32",
		"q": "int64", "Q": "uint64", "e": "float16", "f": "float32", "d": "float64",
	}
)

func skipped(pads string) (bytes int) {
	for pad := range strings.SplitAfterSeq(pads, "x") {
		if pad != "" {
			n, _ := strconv.Atoi(cmp.Or(strings.TrimSuffix(pad, "x"), "1"))
			bytes += n
		}
	}
	return bytes
}

// haStructure knows that the registers are swapped before the structure is applied.
func (e *entry) haStructure(structure string, wordsSwapped, bytesSwapped bool) (words int) {
	structure = strings.ReplaceAll(structure, " ", "")
	if m := oneText().FindStringSubmatch(structure); m != nil {
		size, _ := strconv.Atoi(m[1])
		e.Type = "string"
		e.Length = size / 2
		e.Order = orderOf(wordsSwapped, bytesSwapped, size/2)
		return e.Length
	}
	m := oneValue().FindStringSubmatch(structure)
	if m == nil {
		e.failf("its structure %q is not one number with a stated byte order; make a point of each value by hand", structure)
		return 0
	}
	e.Type = structTypes[m[3]]
	own := wordsOf(e.Type)
	before := skipped(m[2])
	little := m[1] == "<"
	size := 2 * own
	if strings.EqualFold(m[3], "b") {
		size = 1
		e.Mask = 0xFF00
		if (before%2 == 1) != bytesSwapped {
			e.Mask = 0x00FF
		}
	} else {
		e.Order = orderOf(wordsSwapped != little, bytesSwapped != little, own)
	}
	total := before + size + skipped(m[4])
	if total%2 == 1 || size > 1 && before%2 == 1 {
		e.failf("its structure %q does not follow the bounds of registers", structure)
	}
	if wordsSwapped {
		e.Address += total/2 - before/2 - own
	} else {
		e.Address += before / 2
	}
	return total / 2
}

// haLimits follows Home Assistant, which replaces a value beyond a limit with that limit.
func (e *entry) haLimits(n *node) {
	if e.Type == "string" {
		return
	}
	if nan := e.number(n, "nan_value", 0); nan != 0 {
		// The raw number is compared, with either sign.
		lowest := 0.0
		beyond := math.Exp2(16 * float64(wordsOf(e.Type)))
		if e.Type[0] != 'u' {
			lowest = -beyond / 2
			beyond /= 2
		}
		for _, raw := range []float64{nan, -nan} {
			if math.Abs(raw) > mostExact {
				e.failf("its nan_value is too long; make the point by hand, with invalid")
			} else if raw >= lowest && raw < beyond {
				e.Invalid = append(e.Invalid, strconv.FormatFloat(raw, 'f', -1, 64))
			}
		}
		if e.Invalid == nil {
			e.notef("its nan_value is no %s, so it never matched and is dropped", e.Type)
		}
	}
	e.clamp(e.limit(n, "min_value"), e.limit(n, "max_value"))
	if small := e.limit(n, "zero_suppress"); small != nil {
		e.Compute(fmt.Sprintf("0 if abs(%%[1]s) <= %s else %%[1]s", profile.Number(*small)))
	}
}

func (e *entry) clamp(lowest, highest *float64) {
	format := "%[1]s"
	if lowest != nil {
		format = fmt.Sprintf("max(%s, %s)", format, profile.Number(*lowest))
	}
	if highest != nil {
		format = fmt.Sprintf("min(%s, %s)", format, profile.Number(*highest))
	}
	if lowest != nil || highest != nil {
		e.Compute(format)
	}
}

const wasWritten = "the program could write it"

// place makes the entry a bit, or a whole register.
func (e *entry) place(table bus.Table, address *node) {
	e.Address = e.address(address)
	e.Table = table
	e.Type = "uint16"
	if table.Bits() {
		e.Type = "bool"
	}
}

// nameValues names one value, or a list of them. A bit needs no names.
func (e *entry) nameValues(name string, values *node, otherwise string) {
	if values == nil {
		values = &node{text: otherwise}
	}
	for _, value := range values.all() {
		if !e.Table.Bits() {
			addState(&e.Point, e.wholeOf(name, value, -mostExact, mostExact), name)
		}
	}
}

// toggle reads a switch, a light or a fan, where Home Assistant reads it back.
func (h haHub) toggle(n *node) {
	e := h.begin(n, "")
	verify := n.get("verify")
	e.onlyKeys(n, haSwitchKeys)
	table := choose(&e.reading, verify, "input_type", cmp.Or(n.get("write_type").String(), "holding"), haTables)
	e.place(table, cmp.Or(verify.get("address"), n.get("address")))
	e.nameValues("on", cmp.Or(verify.get("state_on"), n.get("command_on")), "1")
	e.nameValues("off", cmp.Or(verify.get("state_off"), n.get("command_off")), "0")
	e.Comment = wasWritten
	if verify == nil {
		e.Comment = "the program wrote it, and never read it"
	} else if verify.has("address") {
		e.Comment += " at " + n.get("address").String()
	}
	for _, key := range []string{"brightness_address", "brightness_register", "color_temp_address", "color_temp_register"} {
		if n.has(key) {
			h.begin(n, key[:strings.LastIndex(key, "_")]).place(bus.Holding, n.get(key))
		}
	}
}

func (h haHub) cover(n *node) {
	e := h.begin(n, "")
	e.onlyKeys(n, haKeys+"state_closed state_closing state_open state_opening status_register status_register_type")
	if n.has("status_register") {
		e.place(choose(&e.reading, n, "status_register_type", "holding", haTables), n.get("status_register"))
	} else {
		e.place(choose(&e.reading, n, "input_type", "holding", haTables), n.get("address"))
	}
	for usual, state := range []string{"closed", "open", "opening", "closing"} {
		e.nameValues(state, n.get("state_"+state), strconv.Itoa(usual))
	}
}

// climate makes a point of each register that a thermostat has.
func (h haHub) climate(n *node) {
	temperature := func(suffix, prefix string, address *node) *entry {
		e := h.begin(n, suffix)
		e.Address = e.address(address)
		e.haNumber(n, prefix)
		e.Unit = choose(&e.reading, n, "temperature_unit", "c", map[string]string{"c": "°C", "°c": "°C", "f": "°F", "°f": "°F"})
		return e
	}
	temperature("temperature", "current_temp_", n.get("address"))
	// A list has a register for each mode.
	seen := map[string]bool{}
	for _, address := range n.get("target_temp_register").all() {
		if !seen[address.text] {
			seen[address.text] = true
			e := temperature("target", "target_temp_", address)
			e.Table = bus.Holding
			e.Comment = wasWritten
		}
	}
	for _, what := range []string{"hvac_mode", "hvac_action", "fan_mode", "swing_mode"} {
		register := n.get(what + "_register")
		for _, address := range register.get("address").all() {
			e := h.begin(n, what)
			e.place(choose(&e.reading, register, "input_type", "holding", haTables), address)
			values := cmp.Or(register.get("values"), &node{})
			for _, key := range values.keys {
				_, name, _ := strings.Cut(key, "state_")
				e.nameValues(profile.Tidy(cmp.Or(name, key)), values.get(key), "")
			}
		}
	}
	if n.has("hvac_onoff_coil") {
		h.begin(n, "on").place(bus.Coil, n.get("hvac_onoff_coil"))
	}
	if n.has("hvac_onoff_register") {
		e := h.begin(n, "on")
		e.place(bus.Holding, n.get("hvac_onoff_register"))
		e.nameValues("on", n.get("hvac_on_value"), "1")
		e.nameValues("off", n.get("hvac_off_value"), "0")
	}
}
