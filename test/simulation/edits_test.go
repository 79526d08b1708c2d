package simulation

import (
	"fmt"
	"slices"
)

// edit is a change that a reload brings. It is given the file, and one of its devices.
type edit struct {
	name  string
	apply func(dice, *config, *device)
}

var deviceEdits = []edit{
	{name: "renames a device", apply: renameDevice},
	{name: "renames a point", apply: renamePoint},
	{name: "re-addresses a point", apply: movePoint},
	{name: "re-addresses a device", apply: moveDevice},
	{name: "rescales a point", apply: func(d dice, _ *config, dev *device) {
		dev.drawPoint(d, func(p *point) bool { return p.kind <= number }).scale = pick(d, scales...)
	}},
	{name: "changes the values of rules", apply: func(d dice, _ *config, dev *device) {
		if p := dev.drawPoint(d, func(p *point) bool { return p.safe.set || p.onConnect.set }); p != nil {
			p.safe.count = p.drawCount(d)
			p.onConnect.count = p.drawCount(d)
		}
	}},
	{name: "changes the rules of a point", apply: func(d dice, _ *config, dev *device) {
		dev.drawRules(d, dev.drawPoint(d, (*point).writable))
	}},
}

func renameDevice(d dice, c *config, dev *device) {
	other := &c.devices[d.IntN(len(c.devices))]
	if other == dev {
		dev.name = fmt.Sprint("device", c.revision+len(c.devices))
	}
	dev.name, other.name = other.name, dev.name
	other.revision = c.revision
}

func renamePoint(d dice, c *config, dev *device) {
	p := dev.drawPoint(d, anyPoint)
	other := dev.drawPoint(d, anyPoint)
	if p == other || p.kind != other.kind {
		p.name = fmt.Sprint("point", c.revision)
	} else {
		p.name, other.name = other.name, p.name
	}
}

func movePoint(d dice, _ *config, dev *device) {
	p := dev.drawPoint(d, anyPoint)
	if p.writable() {
		p.address = pick(d, outputAddresses[p.table]...)
		return
	}
	address := pick(d, measurementAddresses[p.kind]...)
	if other := dev.drawPoint(d, func(other *point) bool { return other.address == address }); other != nil {
		other.address = p.address
	}
	p.address = address
}

func moveDevice(d dice, c *config, dev *device) {
	to := station{line: dev.line, slave: 1 + d.IntN(slavesPerLine), baud: usualBaud}
	if !c.ports[dev.line].socket && d.oneIn(3) {
		to.baud = otherBaud
	}
	if i := slices.IndexFunc(c.devices, func(other device) bool { return other.station == to }); i >= 0 {
		c.devices[i].station = dev.station
		c.devices[i].revision = c.revision
	}
	dev.station = to
}

// toDevice applies an edit to one of the devices.
func (e edit) toDevice(d dice, c *config) {
	dev := &c.devices[d.IntN(len(c.devices))]
	dev.revision = c.revision
	e.apply(d, c, dev)
}

// edited returns the file with a change that the gateway accepts. If it finds none, the copy is unchanged.
func (w *world) edited(apply func(*config)) *config {
	const tries = 5
	w.revisions++
	for try := 0; ; try++ {
		c := w.file.clone()
		c.revision = w.revisions
		if try < tries {
			apply(c)
		}
		if w.accepts(c) || try == tries {
			return c
		}
	}
}

// edit changes the file, and has a running gateway reload it.
func (w *world) edit(apply func(*config)) {
	w.file = w.edited(apply)
	w.reload(w.file)
}

func reloadFaults() []fault {
	faults := []fault{
		{name: "reload that changes nothing", weight: 1, make: func(w *world) { w.edit(func(*config) {}) }},
		{name: "reload that renames a port", weight: 2, make: func(w *world) {
			w.edit(func(c *config) {
				i := w.dice.IntN(lineCount)
				c.ports[i].alias = !c.ports[i].alias
				c.ports[i].name = fmt.Sprint(pick(w.dice, "line", "bus"), i)
			})
		}},
		{name: "reload that re-sets a port", weight: 2, make: func(w *world) {
			w.edit(func(c *config) {
				p := &c.ports[w.dice.IntN(lineCount)]
				p.timeout = pick(w.dice, 100*ms, 200*ms)
				p.gap = pick(w.dice, 0, 0, 30*ms)
				p.noEcho = w.dice.oneIn(2)
			})
		}},
		{name: "reload that removes a port for a moment", weight: 2, make: func(w *world) {
			i := w.dice.IntN(lineCount)
			w.edit(func(c *config) { c.ports[i].removed = true })
			w.sleep(w.dice.between(0, 300*ms))
			w.edit(func(c *config) { c.ports[i].removed = false })
		}},
		{name: "reload that changes the MQTT settings", weight: 1, make: func(w *world) {
			w.edit(func(c *config) { c.session = session{format: pick(w.dice, "json", "device"), qos: w.dice.IntN(2)} })
		}},
		{name: "reload that sets read_only for a while", weight: 1, make: func(w *world) {
			w.edit(func(c *config) { c.readOnly = true })
			w.sleep(w.dice.between(0, 2*second))
			w.edit(func(c *config) { c.readOnly = false })
		}},
		{name: "reload that is refused", weight: 1, make: func(w *world) { w.reload(nil) }},
		{name: "reload that fails its trial", weight: 3, make: (*world).failTrial},
	}
	for _, e := range deviceEdits {
		faults = append(faults, fault{name: "reload that " + e.name, weight: 2, make: func(w *world) {
			w.edit(func(c *config) { e.toDevice(w.dice, c) })
		}})
	}
	return faults
}
