package simulation

import (
	"fmt"
	"slices"
)

// A plant is drawn freely. What the gateway refuses is drawn again.
// Its times have odd microseconds: of timers that run out in one instant, Go wakes any first.

var scales = []float64{0.5, 1, 2, 10}

// accepts says whether the gateway takes a file.
func (w *world) accepts(c *config) bool {
	w.drawn++
	if _, err := c.parse(w.disk.folder()); err != nil {
		w.redrawn++
		return false
	}
	c.wire()
	return true
}

// newConfig draws one device at a time. With all at once, only the simplest plants would be accepted.
func (w *world) newConfig() *config {
	d := w.dice
	c := &config{
		session:        session{format: pick(d, "json", "device"), qos: d.IntN(2)},
		keepalive:      pick(d, second, 2*second),
		maxRate:        pick(d, 0, 0, 0, 300),
		requireExpires: d.oneIn(5),
		failsafeAfter:  pick(d, second, 3*second) + 137*us,
	}
	for i := range c.ports {
		c.ports[i] = pick(d, port{protocol: "rtu"}, port{protocol: "ascii"}, port{protocol: "rtu", socket: true}, port{protocol: "tcp", socket: true})
		c.ports[i].name = fmt.Sprint("line", i)
		c.ports[i].timeout = 100 * ms
	}
	stations := []station{{line: 0, slave: 1, baud: usualBaud}, {line: 1, slave: 1, baud: usualBaud}}
	switch {
	case d.oneIn(3):
	case !c.ports[0].socket && !d.oneIn(3):
		stations = append(stations, station{line: 0, slave: 1, baud: otherBaud})
	default:
		stations = append(stations, station{line: 0, slave: 2, baud: usualBaud})
	}
	for i, at := range stations {
		dev := device{name: fmt.Sprint("device", i), station: at, interval: pick(d, 500*ms, second)}
		// Only on a full bus does a surplus reply shift all later ones.
		if i == 1 && d.oneIn(4) {
			dev.interval = 0
		}
		for alone := c.clone(); alone.points == nil; w.accepts(alone) {
			dev.drawPoints(d)
			alone.devices = []device{dev}
			alone.parsed = nil
		}
		c.devices = append(c.devices, dev)
	}
	c.metered = d.oneIn(2)
	if !w.accepts(c) {
		w.refusef("devices that are accepted alone are refused together")
	}
	return c
}

func (dev *device) drawPoints(d dice) {
	dev.points = []point{
		{name: "level", table: holding, address: 0, scale: pick(d, scales...)},
		{name: "flow", table: pick(d, holding, holding, input), address: 100, scale: 1},
	}
	if d.oneIn(2) {
		dev.points = append(dev.points, point{name: "total", kind: wideMeasurement, table: holding, address: 500, scale: 1})
	}
	first := len(dev.points)
	for range 2 + d.IntN(3) {
		dev.addOutputs(d)
	}
	for i := first; i < len(dev.points); i++ {
		dev.points[i].name = fmt.Sprint("out", i)
		dev.drawRules(d, &dev.points[i])
	}
	dev.blocks = nil
	for _, b := range writeBlocks {
		if d.oneIn(4) {
			dev.blocks = append(dev.blocks, b)
		}
	}
}

// addOutputs gives one register or coil from one to four names.
func (dev *device) addOutputs(d dice) {
	table := pick(d, holding, holding, coil)
	address := pick(d, outputAddresses[table]...)
	add := func(k kind, mask uint16) {
		p := point{kind: k, table: table, address: address, mask: mask, scale: 1}
		if k == number && mask == wholeWord {
			p.scale = pick(d, 1, pick(d, scales...))
		}
		if k == trigger {
			p.word = min(pick[uint16](d, 1, 0xA5), mask)
		}
		dev.points = append(dev.points, p)
	}
	switch {
	case table == coil:
		for range pick(d, 1, 1, 2) {
			add(pick(d, flagBit, flagBit, flagBit, trigger), 1)
		}
	case d.oneIn(2):
		for range pick(d, 1, 1, 2) {
			add(pick(d, number, number, number, number, trigger, trigger, boolWord), wholeWord)
		}
	default:
		add(flagBit, 1)
		add(flagBit, 2)
		if d.oneIn(2) {
			add(number, pick[uint16](d, 0x0006, 0x00F0, 0xFFFC))
		}
		if d.oneIn(2) {
			add(number, wholeWord)
		}
	}
}

// drawRules leaves out only what is wrong with one point alone. Whether rules may meet is for the gateway to say.
func (dev *device) drawRules(d dice, p *point) {
	p.rules = rules{}
	if d.oneIn(5) {
		return
	}
	holds := p.kind != trigger
	wholeRegister := p.mask == wholeWord || p.table == coil
	p.unreadable = holds && wholeRegister && d.oneIn(6)
	p.unverified = p.readable() && d.oneIn(5)
	switch {
	case p.isBit() && d.oneIn(4):
		p.pulse = pick(d, 80*ms, 500*ms, 500*ms, 1500*ms) + 17*us
	case holds && d.oneIn(4):
		p.refresh = pick(d, 500*ms, second, second) + 31*us
	default:
		p.ifChanged = p.readable() && d.oneIn(6)
	}
	if d.oneIn(3) {
		p.safe = optional{set: true, count: pick(d, p.drawCount(d), p.least(), p.least())}
		p.commandTimeout = pick(d, 0, 0, 4*second+211*us)
	}
	if p.pulse == 0 && d.oneIn(6) {
		p.onConnect = optional{set: true, count: p.drawCount(d)}
	}
	if d.oneIn(6) {
		p.before = dev.drawSteps(d, p)
	}
	if d.oneIn(7) {
		p.after = dev.drawSteps(d, p)
	}
	if d.oneIn(4) {
		dev.drawInterlock(d, p)
	}
}

// least is the lowest count that a command may have.
func (p *point) least() uint16 {
	if p.kind == trigger {
		return 1
	}
	return 0
}

// drawCount favours the low bits, which other points name.
func (p *point) drawCount(d dice) uint16 {
	return max(p.least(), pick(d, uint16(d.IntN(4)), uint16(d.Uint32()))&p.most())
}

func (dev *device) drawSteps(d dice, of *point) (steps []step) {
	for range pick(d, 1, 1, 2) {
		apart := func(p *point) bool { return p.writable() && (p.address != of.address || p.mask&of.mask == 0) }
		if i := dev.drawIndex(d, apart); i >= 0 {
			steps = append(steps, step{point: i, count: dev.points[i].drawCount(d)})
		}
	}
	return steps
}

func (dev *device) drawInterlock(d dice, p *point) {
	p.other = dev.drawIndex(d, func(other *point) bool { return other != p && other.isBit() })
	switch {
	case p.other >= 0 && !d.oneIn(3):
		p.allow = pick(d, needsOtherOff, needsOtherOff, needsComputedOff)
	case p.kind == number:
		p.allow = pick(d, needsLevel, largeNeedsLevel)
	default:
		p.allow = needsLevel
	}
}

// drawIndex returns that of a point that is wanted, or -1.
func (dev *device) drawIndex(d dice, wanted func(*point) bool) int {
	order := d.Perm(len(dev.points))
	if i := slices.IndexFunc(order, func(i int) bool { return wanted(&dev.points[i]) }); i >= 0 {
		return order[i]
	}
	return -1
}

// drawPoint returns a point that is wanted, or nil.
func (dev *device) drawPoint(d dice, wanted func(*point) bool) *point {
	if i := dev.drawIndex(d, wanted); i >= 0 {
		return &dev.points[i]
	}
	return nil
}

func anyPoint(*point) bool { return true }
