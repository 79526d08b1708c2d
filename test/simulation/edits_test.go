package simulation

import (
	"fmt"
	"slices"
)

// edits are the changes that a reload brings. Each is given the file, and one of its devices.
var edits = []struct {
	name  string
	apply func(dice, *config, *device)
}{
	{"renames a device", func(d dice, c *config, dev *device) {
		other := &c.devices[d.IntN(len(c.devices))]
		if other == dev {
			dev.name = fmt.Sprint("device", c.revision+len(c.devices))
		}
		dev.name, other.name, other.revision = other.name, dev.name, c.revision
	}},
	{"renames a point", func(d dice, c *config, dev *device) {
		p := dev.pick(d, nil)
		other := dev.pick(d, nil)
		if p == other || p.kind != other.kind {
			p.name = fmt.Sprint("point", c.revision)
		} else {
			p.name, other.name = other.name, p.name
		}
	}},
	{"re-addresses a point", func(d dice, _ *config, dev *device) {
		p := dev.pick(d, nil)
		address := pick(d, places[p.kind]...)
		for i := range dev.points {
			if other := &dev.points[i]; other.address == address && other.bit == p.bit {
				other.address = p.address
			}
		}
		p.address = address
	}},
	{"re-addresses a device", func(d dice, c *config, dev *device) {
		id := slaveID{dev.line, 1 + d.IntN(slavesPerLine)}
		if i := slices.IndexFunc(c.devices, func(other device) bool { return other.slaveID == id }); i >= 0 {
			c.devices[i].slaveID = dev.slaveID
			c.devices[i].revision = c.revision
		}
		dev.slaveID = id
	}},
	{"rescales a point", func(d dice, _ *config, dev *device) {
		dev.pick(d, func(p point) bool { return p.kind <= setpoint }).scale = pick(d, scales...)
	}},
	{"changes a safe value", func(d dice, _ *config, dev *device) {
		dev.points[speed].safe = 10 * float64(1+d.IntN(99))
	}},
}

// pick returns one of the points that are wanted, or of all.
func (dev *device) pick(d dice, wanted func(point) bool) *point {
	for {
		if p := &dev.points[d.IntN(len(dev.points))]; wanted == nil || wanted(*p) {
			return p
		}
	}
}

// edit changes the file, and has a running gateway reload it.
func (w *world) edit(apply func(*config)) {
	w.file = w.file.clone()
	w.file.revision++
	apply(w.file)
	w.reload(w.file)
}

func reloadFaults() []fault {
	faults := []fault{
		{"reload that renames a port", 2, func(w *world) {
			w.edit(func(c *config) {
				i := w.dice.IntN(lineCount)
				c.ports[i].alias = !c.ports[i].alias
				c.ports[i].name = fmt.Sprint(pick(w.dice, "line", "bus"), i)
			})
		}},
		{"reload that re-sets a port", 2, func(w *world) {
			w.edit(func(c *config) {
				p := &c.ports[w.dice.IntN(lineCount)]
				p.timeout = pick(w.dice, 100*ms, 200*ms)
				p.gap = pick(w.dice, 0, 0, 30*ms)
				p.noEcho = w.dice.oneIn(2)
			})
		}},
		{"reload that removes a port for a moment", 2, func(w *world) {
			i := w.dice.IntN(lineCount)
			w.edit(func(c *config) { c.ports[i].removed = true })
			w.sleep(w.dice.between(0, 300*ms))
			w.edit(func(c *config) { c.ports[i].removed = false })
		}},
		{"reload that changes the MQTT settings", 1, func(w *world) {
			w.edit(func(c *config) {
				c.format = pick(w.dice, "json", "device")
				c.qos = w.dice.IntN(2)
			})
		}},
		{"reload that sets read_only for a while", 1, func(w *world) {
			w.edit(func(c *config) { c.readOnly = true })
			w.sleep(w.dice.between(0, 2*second))
			w.edit(func(c *config) { c.readOnly = false })
		}},
		{"reload that is refused", 1, func(w *world) { w.reload(nil) }},
	}
	for _, e := range edits {
		faults = append(faults, fault{"reload that " + e.name, 2, func(w *world) {
			w.edit(func(c *config) {
				dev := &c.devices[w.dice.IntN(len(c.devices))]
				dev.revision = c.revision
				e.apply(w.dice, c, dev)
			})
		}})
	}
	return faults
}
