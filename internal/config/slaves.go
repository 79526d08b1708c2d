package config

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/point"
)

// SlaveMark stands for a device's slave in its name, labels and tags.
const SlaveMark = "<slave>"

// WithSlave puts the number in place of each SlaveMark.
func WithSlave(text string, slave uint8) string {
	return strings.ReplaceAll(text, SlaveMark, strconv.Itoa(int(slave)))
}

// deviceDraft is an entry of `devices` while it is read.
type deviceDraft struct {
	Device
	slaves []uint8
}

var entryKeys = func() keys[deviceDraft] {
	k := with(keys[deviceDraft]{}, deviceKeys, func(d *deviceDraft) *Device { return &d.Device })
	k["slave"] = func(d *deviceDraft, v value) { d.slaves = readSlaves(v) }
	k["name"] = func(d *deviceDraft, v value) {
		d.Name = parsed(v, func(text string) (string, string) {
			_, fix := parseName(WithSlave(text, math.MaxUint8))
			return text, fix
		}).Value
	}
	return k
}()

func readSlaves(v value) (slaves []uint8) {
	items := v.oneOrMore()
	before := v.r.problems.Count()
	for _, item := range items {
		for _, slave := range parsed(item, parseSlaves).Value {
			if slices.Contains(slaves, slave) {
				item.failf("slave lists %d twice; keep one", slave)
				return nil
			}
			slaves = append(slaves, slave)
		}
	}
	if len(items) == 0 && v.r.problems.Count() == before {
		v.failf("slave is empty; list at least one address")
	}
	return slaves
}

// parseSlaves reads one address, or a range such as 1-30.
func parseSlaves(text string) (slaves []uint8, fix string) {
	from, to, isRange := strings.Cut(strings.ReplaceAll(text, "–", "-"), "-")
	if !isRange {
		to = from
	}
	first, _ := parseNumber(strings.TrimSpace(from))
	last, _ := parseNumber(strings.TrimSpace(to))
	whole := first.Form() == point.FormInt && last.Form() == point.FormInt
	if !whole || first.Int() > last.Int() || last.Int() > math.MaxUint8 {
		return nil, "use a whole number from 0 to 255, a rising range such as 1-30, or a list such as [1, 2, 7]"
	}
	for slave := first.Int(); slave <= last.Int(); slave++ {
		slaves = append(slaves, uint8(slave))
	}
	return slaves, ""
}

// expand returns a device for each slave. They share their points.
func (d *deviceDraft) expand(r *reader) (devices []Device) {
	marked := strings.Contains(d.Name, SlaveMark)
	switch {
	case marked && !d.At.Has("slave"):
		r.errorf(d.At.Key("name"), "the name has %s, so the device needs the key slave", SlaveMark)
		return nil
	case len(d.slaves) == 0:
		return []Device{d.Device}
	case len(d.slaves) > 1 && !marked && d.Name != "":
		r.errorf(d.At.Key("name"), "each of the %d slaves needs a name of its own; write %s-%s", len(d.slaves), d.Name, SlaveMark)
		d.slaves = d.slaves[:1]
	}
	for _, slave := range d.slaves {
		one := d.Device
		one.Name = WithSlave(d.Name, slave)
		one.Slave = Some(slave)
		if len(d.slaves) > 1 {
			r.problems.noteRanged(one.Name, d.Name)
		}
		devices = append(devices, one)
	}
	return devices
}
