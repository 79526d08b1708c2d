// Package definition turns another program's definition of a Modbus device into a profile.
//
// Each reader follows what its program does with a key, which is not always what the
// key's name suggests. An entry whose value cannot be reproduced is left out, with a note.
// Nothing that a file names is opened: no host, and no other file.
package definition

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/tools/regmap/profile"
)

// Format is one program's way to define devices.
type Format struct {
	// Name completes "this is".
	Name  string
	parse func(*file, string) (*node, error)
	read  func(*file, *node)
}

// Recognise tells the formats apart by their keys. It returns nil for any other text.
// It does not parse, so that a broken or huge definition is refused as what it is.
func Recognise(text string) *Format {
	keys := map[string]bool{}
	for line := range strings.Lines(text) {
		line = strings.TrimLeft(line, " \t\u00A0-")
		if strings.HasPrefix(line, "#") {
			continue
		}
		if strings.HasPrefix(line, "[") && telegrafHeading().MatchString(line) {
			return &Format{Name: "a Telegraf configuration", parse: (*file).parseTOML, read: readTelegraf}
		}
		flow := strings.Contains(line, "{")
		for before, rest, found := strings.Cut(line, ":"); found; before, rest, found = strings.Cut(rest, ":") {
			if flow {
				before = before[strings.LastIndexAny(before, "{,")+1:]
			}
			key := strings.Trim(before, " \t\"'")
			if key == "platform" && strings.HasPrefix(strings.TrimLeft(rest, " \u00A0\"'"), espPlatform) {
				key = espPlatform
			}
			if slices.Contains(tellingKeys, key) {
				keys[key] = true
			}
			if !flow {
				break
			}
		}
	}
	has := func(key string) bool { return keys[key] }
	entityKeys := keys["data_type"] || keys["input_type"] || keys["write_type"]
	switch {
	case keys[espPlatform] || keys["esphome"]:
		return &Format{Name: "an ESPHome configuration", parse: (*file).parseYAML, read: readESPHome}
	case keys["parameters"] && (keys["items"] || keys["rule"]):
		return &Format{Name: "an ha-solarman definition", parse: (*file).parseYAML, read: readSolarman}
	case keys["modbus"] && len(keys) > 1, keys["address"] && (slices.ContainsFunc(haPlatforms, has) || entityKeys),
		keys["modbus"] && haHeading().MatchString(text):
		return &Format{Name: "a Home Assistant configuration", parse: (*file).parseYAML, read: readHomeAssistant}
	}
	return nil
}

var (
	telegrafHeading = profile.Lazily(`^\[\[? *inputs\.modbus *[.\]]`)
	haHeading       = profile.Lazily(`(?m)^modbus: *(!|&|\[|\{|#|$)`)
	codeFence       = profile.Lazily("(?m)^```\\w* *$") // comes along from a forum
	tellingKeys     = append(strings.Fields("modbus_controller esphome parameters items rule modbus address data_type input_type write_type"), haPlatforms...)
)

// Choice holds the flags that a definition can need, as typed.
type Choice struct {
	Device, Slave string
	// Float32 is "float" or "uint": what Telegraf's oldest style means by FLOAT32.
	Float32 string
}

// A device is what one profile describes.
type device struct {
	// names are what --device may call it. The first is shown.
	names []string
	// link tells the ports apart. Devices with the same link and slave are one device under several names.
	link string
	// slave is a number, or what stands in its place; it is empty if the file does not say.
	slave string
}

// An entry is one value that the file defines: a point, or the reason why it cannot be one.
type entry struct {
	reading
	profile.Point
	device  *device
	line    int
	written string
}

// A question is a fault that only a flag can cure. It stops the import.
type question struct{ error }

type note struct {
	line int
	text string
}

// file gathers what a reader finds.
type file struct {
	choice  Choice
	model   string
	devices []*device
	entries []*entry
	notes   []note
}

func (f *file) notef(line int, format string, arguments ...any) {
	if len(f.notes) < 2*maxEntries {
		f.notes = append(f.notes, note{line: line, text: fmt.Sprintf(format, arguments...)})
	}
}

func (f *file) full() bool { return len(f.entries) > maxEntries }

// device returns the one device of that description.
func (f *file) device(link, slave string, names ...string) *device {
	const searched = 1000 // keeps a file of nothing but devices from taking quadratic time
	for _, d := range f.devices[max(0, len(f.devices)-searched):] {
		if d.link == link && d.slave == slave && d.names[0] == names[0] {
			return d
		}
	}
	f.devices = append(f.devices, &device{names: names, link: link, slave: slave})
	return f.devices[len(f.devices)-1]
}

// add begins the entry that a node defines.
func (f *file) add(d *device, n *node, name string) *entry {
	e := &entry{device: d, line: n.line, written: name}
	if n.elsewhere() {
		e.written = cmp.Or(name, n.String())
		e.failf("it needs another file, and %s is not followed; import that file, or paste it here", cmp.Or(n.get("<<"), n))
	} else if n.kind != mapping {
		e.written = n.String()
		e.failf("it has no keys")
	}
	if !f.full() {
		f.entries = append(f.entries, e)
	}
	return e
}

// included notes a part of the file that is kept in another.
func (f *file) included(what string, n *node) bool {
	if n.elsewhere() {
		f.notef(n.line, "left out %s: %s is not followed; import that file, or paste it here", what, cmp.Or(n.get("<<"), n))
	}
	return n != nil && n.tag != ""
}

// Import converts the text of a file. If nothing can be converted, the Result still says why.
func (format *Format) Import(name, model, text string, choice Choice) (profile.Result, error) {
	f := &file{choice: choice, model: model}
	entries, err := f.load(format, text)
	if err != nil {
		return profile.Result{}, fmt.Errorf("%s: %w", name, err)
	}
	var (
		result profile.Result
		points []*profile.Point
	)
	for _, e := range entries {
		if q, ok := errors.AsType[question](e.fault); ok {
			return profile.Result{}, fmt.Errorf("%s: line %d: %w", name, e.line, q)
		}
		e.finish()
		if e.fault != nil {
			result.LeftOut++
			f.notes = append(f.notes, note{line: e.line, text: fmt.Sprintf("left out %q: %v", profile.Shorten(e.written, 60), e.fault)})
			continue
		}
		points = append(points, &e.Point)
		for _, text := range e.notes {
			f.notef(e.line, "%q is imported, but %s", profile.Shorten(e.written, 60), text)
		}
	}
	slices.SortStableFunc(f.notes, func(a, b note) int { return cmp.Compare(a.line, b.line) })
	for _, n := range slices.Compact(f.notes) {
		result.Notes = append(result.Notes, fmt.Sprintf("%s: line %d: %s", name, n.line, n.text))
	}
	if len(points) == 0 {
		return result, fmt.Errorf("%s: this is %s, but it has no Modbus value that can be carried over", name, format.Name)
	}
	result.Points = len(points)
	result.Profile = profile.Render(format.Name, f.model, nil, points)
	return result, nil
}

// load returns the entries of the chosen device.
func (f *file) load(format *Format, text string) ([]*entry, error) {
	if err := checkSize(text); err != nil {
		return nil, err
	}
	top, err := format.parse(f, codeFence().ReplaceAllString(text, ""))
	if err != nil || top == nil {
		return nil, err
	}
	format.read(f, top)
	if f.full() {
		return nil, fmt.Errorf("too large: over %d points; split the file", maxEntries)
	}
	chosen, err := f.choose()
	return slices.DeleteFunc(f.entries, func(e *entry) bool { return !chosen[e.device] }), err
}

// finish names the point, and makes sure that a gateway takes it: without what only describes it, if need be.
func (e *entry) finish() {
	e.Name = profile.Slug(e.written)
	if !strings.EqualFold(e.written, e.Name) {
		e.Label = profile.Shorten(strings.Trim(e.written, "“”"), 120)
	}
	if e.fault != nil {
		return
	}
	refusal := e.Check()
	if refusal == nil {
		return
	}
	e.States = nil
	e.Min = nil
	e.Max = nil
	e.DeviceClass = ""
	e.StateClass = ""
	e.notef("without its states, limits and classes: %v", refusal)
	e.fault = e.Check()
}

// choose applies --device and --slave, and wants one device to remain.
func (f *file) choose() (map[*device]bool, error) {
	used := map[*device]bool{}
	for _, e := range f.entries {
		used[e.device] = true
	}
	all := slices.DeleteFunc(f.devices, func(d *device) bool { return !used[d] })
	numberNamesakes(all)
	slave := slaveOf(&node{text: f.choice.Slave}, "")
	chosen := map[*device]bool{}
	distinct := map[[2]string]bool{}
	var matching []*device
	for _, d := range all {
		named := slices.ContainsFunc(d.names, func(name string) bool { return strings.EqualFold(name, f.choice.Device) })
		onSlave := slave == "" || slave == d.slave
		if (named || f.choice.Device == "") && onSlave {
			chosen[d] = true
			distinct[[2]string{d.link, d.slave}] = true
			matching = append(matching, d)
		}
	}
	switch {
	case len(distinct) > 1:
		return nil, fmt.Errorf("it holds several devices, and a profile is for one; give one of these:%s", flagsFor(matching))
	case len(distinct) == 0 && len(all) > 0:
		return nil, fmt.Errorf("it has no such device; leave out --device and --slave, or give one of these:%s", flagsFor(all))
	}
	return chosen, nil
}

// numberNamesakes makes sure that flags can tell the devices apart.
func numberNamesakes(devices []*device) {
	seen := map[[2]string]int{}
	for _, d := range devices {
		key := [2]string{strings.ToLower(d.names[0]), d.slave}
		seen[key]++
		if seen[key] > 1 {
			d.names[0] = fmt.Sprint(d.names[0], "-", seen[key])
		}
	}
}

var shellWord = profile.Lazily(`^[\pL\pN_.-]+$`)

func flagsFor(devices []*device) string {
	const most = 50
	quote := func(text string) string {
		if shellWord().MatchString(text) {
			return text
		}
		return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
	}
	var text strings.Builder
	for _, d := range devices[:min(len(devices), most)] {
		text.WriteString("\n  --device " + quote(d.names[0]))
		if d.slave != "" {
			text.WriteString(" --slave " + quote(d.slave))
		}
		if len(d.names) > 1 {
			text.WriteString(" (" + d.names[1] + ")")
		}
	}
	if len(devices) > most {
		text.WriteString("\n  and " + strconv.Itoa(len(devices)-most) + " more")
	}
	return text.String()
}

// slaveOf is a slave's number, or else what stands in its place.
func slaveOf(n *node, otherwise string) string {
	if number, ok := n.asNumber(); ok {
		return profile.Number(number)
	}
	return cmp.Or(n.String(), otherwise)
}
