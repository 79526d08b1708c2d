package config

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

// Point is a point as the file gives it. A number that it leaves out is null.
type Point struct {
	At Place
	// Disabled points are kept, since one can take a channel out of `all_points`.
	Disabled bool
	// Faulty says that an error was reported, so that some keys may be missing here.
	Faulty  bool
	Name    string
	Label   string
	Channel string
	// Table is 0 for a point that names a channel, or is computed.
	Table    bus.Table
	Address  uint16
	Exponent Opt[uint16]
	Type     Opt[point.Type]
	Length   uint8
	// Press is a trigger's `value`.
	Press Opt[uint16]
	// Mask is from `mask`, or with Bit from `bit`.
	Mask        uint64
	Bit, Invert bool
	// Scale is from `scale` and `offset`, or `from` and `to`. With more than two numbers those give Curve.
	Scale    point.Linear
	Curve    *point.Curve
	Invalid  []point.Value
	States   []point.State
	Unit     Opt[string]
	Decimals Opt[uint8]
	Min, Max point.Value
	Deadband Opt[float64]
	Behaviour
	Writable, Readable Opt[bool]
	Output
	Derived
	DeviceClass, StateClass   string
	Tags                      Tags
	Topic, SetTopic, UniqueID string
}

// pointDraft is a point while it is read.
type pointDraft struct {
	*Point
	scale, offset point.Value
	from, to      []point.Value
	exponent      value
}

var pointKeys = with(with(with(keys[pointDraft]{
	"name":     func(p *pointDraft, v value) { p.Name = v.name() },
	"enabled":  readEarlier[pointDraft],
	"label":    func(p *pointDraft, v value) { p.Label = v.text().Value },
	"channel":  func(p *pointDraft, v value) { p.Channel = v.word() },
	"table":    func(p *pointDraft, v value) { p.Table = v.table() },
	"address":  func(p *pointDraft, v value) { p.Address = v.address().Value },
	"register": func(p *pointDraft, v value) { p.Table, p.Address = v.register() },
	"exponent": func(p *pointDraft, v value) { p.exponent = v },
	"type":     func(p *pointDraft, v value) { p.Type = numbered[point.Type](v, point.TypeNames) },
	"length":   func(p *pointDraft, v value) { p.Length = integer[uint8](v, 1, bus.MaxReadRegisters).Value },
	"value":    func(p *pointDraft, v value) { p.Press = integer[uint16](v, 0, math.MaxUint16) },
	"bit": func(p *pointDraft, v value) {
		p.Bit = true
		p.Mask = 1 << integer(v, 0, 63).Value
	},
	"mask":         func(p *pointDraft, v value) { p.Mask = parsed(v, parseMask).Value },
	"invert":       func(p *pointDraft, v value) { p.Invert = v.boolean().Value },
	"scale":        func(p *pointDraft, v value) { p.scale = v.factor() },
	"offset":       func(p *pointDraft, v value) { p.offset = v.factor() },
	"from":         func(p *pointDraft, v value) { p.from = v.corners() },
	"to":           func(p *pointDraft, v value) { p.to = v.corners() },
	"states":       func(p *pointDraft, v value) { p.States = readStates(v) },
	"unit":         func(p *pointDraft, v value) { p.Unit = v.text() },
	"decimals":     func(p *pointDraft, v value) { p.Decimals = integer[uint8](v, 0, 15) },
	"min":          func(p *pointDraft, v value) { p.Min = v.number() },
	"max":          func(p *pointDraft, v value) { p.Max = v.number() },
	"deadband":     func(p *pointDraft, v value) { p.Deadband = parsed(v, parseDeadband) },
	"writable":     func(p *pointDraft, v value) { p.Writable = v.boolean() },
	"readable":     func(p *pointDraft, v value) { p.Readable = v.boolean() },
	"tags":         func(p *pointDraft, v value) { p.Tags = readTags(v) },
	"topic":        func(p *pointDraft, v value) { p.Topic = v.word() },
	"set_topic":    func(p *pointDraft, v value) { p.SetTopic = v.word() },
	"unique_id":    func(p *pointDraft, v value) { p.UniqueID = v.word() },
	"device_class": func(p *pointDraft, v value) { p.DeviceClass = parsed(v, parseDeviceClass).Value },
	"state_class": func(p *pointDraft, v value) {
		p.StateClass = choice(v, "measurement", "measurement_angle", "total", "total_increasing").Value
	},
	"invalid": func(p *pointDraft, v value) {
		for _, item := range v.oneOrMore() {
			p.Invalid = append(p.Invalid, item.number())
		}
	},
}, behaviourKeys, func(p *pointDraft) *Behaviour { return &p.Behaviour }), outputKeys, func(p *pointDraft) *Output { return &p.Output }),
	derivedKeys, func(p *pointDraft) *Derived { return &p.Derived })

// PointKeys are all the keys of a point.
var PointKeys = pointKeys.names()

func readPoints(v value) []*Point {
	r := v.r
	before := v.r.problems.Count()
	items := v.items("a point")
	taken := make(names, len(items))
	if len(items) == 0 && r.problems.Count() == before {
		v.failf("points is empty; list at least one, or remove the key")
	}
	points := make([]*Point, 0, len(items))
	var p pointDraft
	for _, item := range items {
		if r.exhausted {
			break
		}
		p = pointDraft{Point: &Point{}}
		before := r.problems.Count()
		var enabled bool
		p.At, enabled = pointKeys.readItem(item, &p, "name")
		if r.disabled || r.exhausted {
			continue
		}
		r.points++
		if r.points > MaxPoints {
			r.giveUp(item.line, "there are more points than the limit of %d; split the site between gateways", MaxPoints)
		}
		if enabled {
			p.finish(r, r.problems.Count() == before)
			taken.claim(r, "point", p.Name, p.At)
		}
		p.Disabled = !enabled
		p.Faulty = r.problems.Count() > before
		if p.Name != "" {
			points = append(points, p.Point)
		}
	}
	return points
}

// The keys of a point that cannot go together, and those that must.
var (
	rivalKeys = [][2]string{
		{"register", "table"}, {"register", "address"}, {"channel", "register"}, {"channel", "address"}, {"bit", "mask"},
		{"scale", "from"}, {"offset", "from"}, {"register", "expr"}, {"address", "expr"}, {"channel", "expr"},
	}
	pairedKeys = [][2]string{{"table", "address"}, {"from", "to"}, {"window", "aggregate"}}
)

// finish checks the keys against each other. Unless they were all valid, one may only seem to be missing.
func (p *pointDraft) finish(r *reader, valid bool) {
	before := r.problems.Count()
	for _, pair := range rivalKeys {
		if p.At.Has(pair[0]) && p.At.Has(pair[1]) {
			r.errorf(p.At.Key(pair[1]), "%s and %s are both given; keep one", pair[0], pair[1])
		}
	}
	if !valid || r.problems.Count() > before {
		return
	}
	for _, pair := range pairedKeys {
		if p.At.Has(pair[0]) != p.At.Has(pair[1]) {
			r.errorf(p.At.Key(pair[:]...), "%s and %s go together; give both", pair[0], pair[1])
			return
		}
	}
	switch {
	case p.At.Has("from"):
		p.finishCurve(r)
	case p.At.Has("scale") && p.scale.Float() == 0:
		r.errorf(p.At.Key("scale"), "scale is 0, so every value would be the same; remove it for a scale of 1")
	case p.At.Has("scale") || p.At.Has("offset"):
		p.Scale = r.linear(cmp.Or(p.scale, point.Int(1)), p.offset)
	}
	switch {
	case !p.At.Has("exponent"):
	case p.At.Has("register"):
		table, address := p.exponent.register()
		p.Exponent = Some(address)
		if table != 0 && table != p.Table {
			p.exponent.refuse("it is read with the value, so it must be in the %s table too", p.Table)
		}
	default:
		p.Exponent = p.exponent.address()
	}
}

// linear remembers its results, since exact fractions are slow and a site has few scales.
func (r *reader) linear(scale, offset point.Value) point.Linear {
	key := [2]point.Value{scale, offset}
	line, known := r.linears[key]
	if !known {
		line = point.ScaleOffset(scale, offset)
		r.linears[key] = line
	}
	return line
}

func (p *pointDraft) finishCurve(r *reader) {
	switch {
	case len(p.from) != len(p.to):
		r.errorf(p.At.Key("to"), "from has %d numbers and to has %d; give as many of each, with decimal points and not commas", len(p.from), len(p.to))
	case !point.Monotonic(p.from):
		r.errorf(p.At.Key("from"), "each number of from must be above the one before it, or each below; sort them, with decimal points and not commas")
	case len(p.from) == 2:
		p.Scale = point.TwoPoint([2]point.Value(p.from), [2]point.Value(p.to))
	default:
		p.Curve = point.NewCurve(p.from, p.to)
	}
}

var tableNames = []string{bus.Coil.String(), bus.Discrete.String(), bus.Holding.String(), bus.Input.String()}

func (v value) table() bus.Table {
	if index := numbered[bus.Table](v, tableNames); index.Set {
		return bus.Coil + index.Value
	}
	return 0
}

func (v value) address() Opt[uint16] { return integer[uint16](v, 0, math.MaxUint16) }

func (v value) register() (table bus.Table, address uint16) {
	parsed(v, func(text string) (_ struct{}, fix string) {
		table, address, fix = parseRegister(text)
		return struct{}{}, fix
	})
	return table, address
}

// ParseRegister reads a manual's five- or six-digit number, which counts from 1: 30010 is input 9.
func ParseRegister(text string) (bus.Table, uint16, error) {
	table, address, fix := parseRegister(strings.TrimSpace(text))
	if fix != "" {
		return 0, 0, errors.New(point.Quote(text) + " is not a register; " + fix)
	}
	return table, address, nil
}

func parseRegister(text string) (table bus.Table, address uint16, fix string) {
	if len(text) != 5 && len(text) != 6 || strings.Trim(text, "0123456789") != "" {
		return 0, 0, "a register has five or six digits, as in 00001, 30010 or 400101; give an address on the wire with table and address"
	}
	table = map[byte]bus.Table{'0': bus.Coil, '1': bus.Discrete, '3': bus.Input, '4': bus.Holding}[text[0]]
	if table == 0 {
		return 0, 0, "its first digit names the table: 0 coil, 1 discrete, 3 input or 4 holding"
	}
	number, _ := strconv.Atoi(text[1:])
	if number < 1 || number > math.MaxUint16+1 {
		return 0, 0, fmt.Sprintf("registers count from %[1]c0001 to %[1]c65536; if the manual counts from 0, use table and address", text[0])
	}
	return table, uint16(number - 1), ""
}

func parseMask(text string) (uint64, string) {
	n, _ := parseNumber(text)
	if n.Form() != point.FormUint && (n.Form() != point.FormInt || n.Int() <= 0) {
		return 0, "write the field's bits as a number, as in 0x0F00"
	}
	field := n.Uint() >> bits.TrailingZeros64(n.Uint())
	return n.Uint(), unless(field&(field+1) == 0, "a field's bits stand side by side, as in 0x0F00; make a point of each part")
}

// factor reads a number of a conversion. Its bounds keep every product of them finite.
func (v value) factor() point.Value {
	return parsed(v, func(text string) (point.Value, string) {
		n, fix := parseNumber(text)
		size := math.Abs(n.Float())
		return n, cmp.Or(fix, unless(size == 0 || size >= 1e-20 && size <= 1e20, "its size must be from 1e-20 to 1e20"))
	}).Value
}

// corners reads `from` or `to`.
func (v value) corners() (corners []point.Value) {
	const most = 1000
	items := v.oneOrMore()
	if len(items) < 2 || len(items) > most {
		v.failf("%s takes two numbers, as in [4, 20], or up to %d for a curve", v.key, most)
		return nil
	}
	for _, item := range items {
		corners = append(corners, item.factor())
	}
	isLine := len(corners) == 2 && !slices.ContainsFunc(corners, point.Value.IsNull)
	if isLine && corners[0].Compare(corners[1]) == 0 {
		v.failf("the two numbers of %s are equal; give both ends of the range", v.key)
	}
	return corners
}

func parseDeadband(text string) (float64, string) {
	n, fix := parseNumber(text)
	return n.Float(), unless(fix == "" && n.Float() >= 0, "give a number in the point's unit, 0 or more")
}

var deviceClass = regexp.MustCompile(`^[a-z][a-z0-9_]{0,63}$`)

func parseDeviceClass(text string) (string, string) {
	text = strings.ToLower(text)
	return text, unless(deviceClass.MatchString(text), "use one of Home Assistant's words, such as temperature or power_factor")
}

func readStates(v value) []point.State {
	entries, _ := v.entries()
	var states []point.State
	for _, entry := range entries {
		n, _ := parseNumber(entry.key)
		if on, ok := parseBoolean(entry.key); on {
			n = point.Int(1)
		} else if ok {
			n = point.Int(0)
		}
		if n.Form() != point.FormInt {
			entry.failf("%s in states is not a whole number; write the value first, as in {0: stopped, 1: running}", quote(entry.key))
			continue
		}
		entry.key = "state " + n.String()
		name := entry.text()
		if name.Set && strings.TrimSpace(name.Value) == "" {
			entry.failf("%s has an empty name; give one, or leave the state out", entry.key)
		}
		states = append(states, point.State{Value: n.Int(), Name: name.Value})
	}
	slices.SortFunc(states, func(a, b point.State) int { return cmp.Compare(a.Value, b.Value) })
	for i := 1; i < len(states); i++ {
		if states[i].Value == states[i-1].Value {
			v.failf("states lists %d twice; keep one", states[i].Value)
		}
	}
	return states
}
