package definition

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/regmap/profile"
)

const (
	espPlatform = "modbus_controller"
	espKeys     = "platform modbus_controller_id id name address register_type value_type register_count response_size offset byte_offset bitmask " +
		"lambda filters multiply optionsmap raw_encode inverted assumed_state skip_updates force_new_range use_write_multiple write_lambda optimistic " +
		"unit_of_measurement device_class state_class accuracy_decimals icon internal disabled_by_default entity_category device_id web_server web_server_sorting_weight " +
		"force_update expire_after retain discovery qos availability state_topic command_topic setup_priority min_value max_value step mode restore_mode " +
		"publish_initial_state trigger_on_initial_state"
)

var (
	espComponents = []string{"sensor", "binary_sensor", "text_sensor", "switch", "number", "select", "output"}
	espTables     = map[string]bus.Table{"holding": bus.Holding, "read": bus.Input, "input": bus.Input, "coil": bus.Coil, "discrete_input": bus.Discrete}
	espTypes      = map[string]string{
		"u_word": "uint16", "s_word": "int16", "u_dword": "uint32", "s_dword": "int32", "u_qword": "uint64", "s_qword": "int64", "fp32": "float32",
		"u_dword_r": "uint32", "s_dword_r": "int32", "u_qword_r": "uint64", "s_qword_r": "int64", "fp32_r": "float32",
	}
)

type espFile struct {
	*file
	// controllers are by id. The only one is also under no id.
	controllers map[string]*node
	// offsets counts the entities that lie at an offset from one address.
	offsets map[espPlace]int
}

type espPlace struct {
	device  *device
	table   bus.Table
	address int
}

func readESPHome(f *file, top *node) {
	parts := append([]*node{top}, packagesIn(f, top)...)
	s := substitutions{values: map[string]string{}, done: map[*node]bool{}, room: MaxSize}
	for _, part := range parts {
		for _, given := range []*node{part.get("substitutions"), part.get("defaults")} {
			for _, key := range cmp.Or(given, &node{}).keys {
				if _, set := s.values[key]; !set && given.get(key).kind == scalar && given.get(key).tag == "" {
					s.values[key] = given.get(key).text
				}
			}
		}
	}
	s.apply(top)
	esp := espFile{file: f, controllers: map[string]*node{}, offsets: map[espPlace]int{}}
	var controllers []*node
	for _, part := range parts {
		controllers = append(controllers, part.get(espPlatform).all()...)
	}
	for _, c := range controllers {
		esp.controllers[c.get("id").String()] = c
	}
	if len(controllers) == 1 {
		esp.controllers[""] = controllers[0]
	}
	for _, part := range parts {
		f.included("a part", part)
		for _, component := range part.keys {
			if slices.Contains(espComponents, component) && !f.included(component, part.get(component)) {
				for _, n := range part.get(component).all() {
					esp.entity(component, n)
				}
			}
		}
	}
}

// packagesIn returns the packages that are written out in the file.
func packagesIn(f *file, top *node) (found []*node) {
	packages := top.get("packages")
	all := packages.all()
	if packages != nil && packages.kind == mapping {
		all = nil
		for _, key := range packages.keys {
			all = append(all, packages.get(key))
		}
	}
	for _, n := range all {
		if n.kind == mapping && n.tag == "" && !n.has("url") {
			found = append(found, n)
		} else {
			f.notef(n.line, "left out the package %s: it is not followed; import that file, or the output of `esphome config`", cmp.Or(n.get("file", "url"), n))
		}
	}
	return found
}

var substitution = profile.Lazily(`\$\{\w+\}|\$\w+`)

// substitutions puts ESPHome's variables in. One that the file does not define stays as it is.
type substitutions struct {
	values map[string]string
	done   map[*node]bool
	// room is how much text may still be added.
	room int
}

func (s *substitutions) apply(n *node) {
	if s.done[n] {
		return
	}
	s.done[n] = true
	const deepest = 4
	for i := 0; i < deepest && strings.Contains(n.text, "$"); i++ {
		n.plain = false
		n.text = substitution().ReplaceAllStringFunc(n.text, func(variable string) string {
			value, defined := s.values[strings.Trim(variable, "${}")]
			if !defined || len(value) > s.room {
				return variable
			}
			s.room -= len(value)
			return value
		})
	}
	for _, item := range n.items {
		s.apply(item)
	}
	for _, key := range n.keys {
		s.apply(n.get(key))
	}
}

func (f espFile) deviceOf(n *node) *device {
	id := n.get("modbus_controller_id").String()
	if c := f.controllers[id]; c != nil {
		return f.device("bus "+c.get("modbus_id").String(), slaveOf(c.get("address"), "1"), cmp.Or(c.get("id").String(), espPlatform))
	}
	return f.device(id, "", cmp.Or(id, espPlatform))
}

func (f espFile) entity(component string, n *node) {
	if id := n.get("id"); id != nil && (id.tag == "!extend" || id.tag == "!remove") {
		f.notef(n.line, "%s is not applied; check that entity, or import the output of `esphome config`", id)
		return
	}
	if n.get("platform").String() != espPlatform || f.full() {
		if !f.included("an entity", n) && n.has("address") && n.has("register_type", "value_type", "modbus_controller_id") {
			f.notef(n.line, "left out %q: its platform is not %s", n.get("name", "id").String(), espPlatform)
		}
		return
	}
	name := profile.Tidy(substitution().ReplaceAllString(n.get("name").String(), ""))
	e := f.add(f.deviceOf(n), n, cmp.Or(name, n.get("id").String()))
	switch {
	case n.has("custom_command"):
		e.failf("it is read with a custom_command")
	case component == "output" || e.flag(n, "assumed_state"):
		e.failf("it is only written; add it by hand, with writable: true and readable: false")
	}
	e.onlyKeys(n, espKeys)
	usualTable := ""
	if component == "number" || component == "select" {
		usualTable = "holding"
	}
	e.place(choose(&e.reading, n, "register_type", usualTable, espTables), n.get("address"))
	f.addOffset(e, n)
	describe(&e.Point, n)
	switch component {
	case "binary_sensor", "switch":
		e.espBit(n)
	case "text_sensor":
		e.espText(n)
	default:
		e.espNumber(component, n)
	}
	if component == "switch" || usualTable != "" {
		e.Comment = wasWritten
	}
}

// addOffset knows that the key is a position: in bytes, or among bits.
func (f espFile) addOffset(e *entry, n *node) {
	offset := int(e.whole(n, "byte_offset", e.whole(n, "offset", 0, math.MaxUint8), math.MaxUint8))
	if offset == 0 {
		return
	}
	at := espPlace{device: e.device, table: e.Table, address: e.Address}
	f.offsets[at]++
	if f.offsets[at] > 1 {
		e.notef("ESPHome may add up the offsets of entities that share an address; check that it is meant to lie %d after it", offset)
	}
	switch {
	case e.Table.Bits():
		e.Address += offset
	case offset%2 == 1:
		e.failf("its offset of %d bytes starts in the middle of a register", offset)
	default:
		e.Address += offset / 2
	}
}

func (e *entry) espMask(n *node) uint64 {
	return uint64(e.whole(n, "bitmask", math.MaxUint32, math.MaxUint32))
}

func (e *entry) espBit(n *node) {
	if !e.Table.Bits() {
		mask := e.espMask(n) & math.MaxUint16
		if mask == 0 {
			e.failf("its bitmask leaves no bit of the register")
		}
		e.TestBits(mask)
	}
	switch code := lambdaBody(n.get("lambda")); {
	case !n.has("lambda") || code == "x":
	case code == "!x":
		e.Negate()
	default:
		e.failf("its lambda is code that cannot be carried over")
	}
	if e.flag(n, "inverted") {
		e.Negate()
	}
	for _, filter := range n.get("filters").all() {
		switch name, _ := filterOf(filter); name {
		case "invert":
			e.Negate()
		case "delayed_on", "delayed_off", "delayed_on_off", "settle":
			e.notef("without its filter %s", name)
		default:
			e.failf("its filter %q cannot be carried over", name)
		}
	}
}

func (e *entry) espText(n *node) {
	size := e.whole(n, "response_size", 2, 2*bus.MaxReadRegisters)
	e.Type = "string"
	e.Length = int(size / 2)
	switch encoding := strings.ToUpper(n.get("raw_encode").String()); {
	case n.has("lambda", "filters"):
		e.failf("its text is made by a lambda or a filter; add the register by hand, with states")
	case encoding != "" && encoding != "NONE" && encoding != "ANSI":
		e.failf("its text is its bytes written as %s", encoding)
	case size%2 == 1 || e.whole(n, "register_count", size/2, math.MaxUint8) < size/2:
		e.failf("its response_size of %d bytes does not fit its registers", size)
	}
}

func (e *entry) espNumber(component string, n *node) {
	if e.Table.Bits() {
		e.failf("it is a number that is read from bits")
	}
	e.Type = choose(&e.reading, n, "value_type", "u_word", espTypes)
	words := wordsOf(e.Type)
	e.Order = orderOf(strings.HasSuffix(strings.ToLower(n.get("value_type").String()), "_r"), false, words)
	count := cmp.Or(e.whole(n, "register_count", 0, math.MaxUint8), int64(words))
	if size := e.whole(n, "response_size", 0, math.MaxUint8); size != 0 && size != 2*count {
		e.failf("its response_size says that the device's registers do not have two bytes")
	}
	whole := uint64(1)<<(16*min(words, 2)) - 1
	// ESPHome applies no mask to 64 bits.
	if mask := e.espMask(n); mask&whole != whole && words < 4 {
		reachesSign := mask > whole && e.Type == "int16"
		if e.Type == "float32" || mask&whole == 0 || reachesSign {
			e.failf("its bitmask does not fit its value_type")
			return
		}
		e.Type = "u" + strings.TrimPrefix(e.Type, "u") // a field has no sign there
		e.KeepBits(mask & whole)
	}
	if component == "number" {
		e.convert(&e.Point, 1/e.number(n, "multiply", 1), 0)
	} else if n.has("multiply") {
		e.failf("its multiply stands outside filters")
	}
	if n.has("lambda") {
		e.espLambda(n.get("lambda"))
	}
	options := cmp.Or(n.get("optionsmap"), &node{})
	for _, name := range options.keys {
		e.nameValues(profile.Tidy(name), options.get(name), "")
	}
	for _, filter := range n.get("filters").all() {
		e.espFilter(filterOf(filter))
	}
}
