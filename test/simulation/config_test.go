package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	lineCount     = 2
	slavesPerLine = 3
	base          = "gatewayd/box/"
	lateLimit     = 800 * ms
	offlineAfter  = second
)

// config is a configuration file. It never changes once the gateway has been given it.
type config struct {
	// revision counts the edits.
	revision       int
	format         string
	qos            int
	keepalive      time.Duration
	maxRate        int
	requireExpires bool
	readOnly       bool
	failsafeAfter  time.Duration
	ports          [lineCount]port
	devices        []device
}

type port struct {
	name     string
	protocol string
	socket   bool
	// alias chooses between two names of the same port.
	alias, removed, noEcho bool
	timeout, gap           time.Duration
}

type device struct {
	name string
	// revision is that of the last edit to the device. As its label, it tells which configuration a meta is from.
	revision int
	slaveID
	// interval is that of the measurements, and 0 for continuous.
	interval time.Duration
	points   []point
	// block has the device write the registers of the block only as a whole.
	block bool
}

type kind uint8

const (
	measurement kind = iota
	wideMeasurement
	setpoint
	flagBit
	relay
	trigger
	// A key is only written, before or after another point.
	key
)

// places has the addresses at which each kind of point may be. They are too far apart to share a read.
var places = map[kind][]int{
	measurement: {0, 100, 200, 300}, wideMeasurement: {500, 600}, setpoint: {1000, 1100, 1200, 1300},
	flagBit: {2000, 2100}, relay: {4000, 4900, 5800}, trigger: {3000, 3100, 3200}, key: {3500, 3600, 3700},
}

// scales keep the raw numbers of different commands apart: see controller.number.
var scales = []float64{0.5, 1, 2, 10}

type point struct {
	name    string
	kind    kind
	table   table
	address int
	bit     int
	scale   float64

	unverified     bool
	hasSafe        bool
	safe           float64
	commandTimeout time.Duration
	rules
}

func (p point) writable() bool { return p.kind >= setpoint }

// wired is a point with the slave that has it. Two are equal if nothing about the point differs.
type wired struct {
	point
	slaveID
	device string
}

func (p wired) register() register { return register{p.slaveID, p.table, p.address} }

// triggerWord is what every trigger writes.
const triggerWord = 0xA5

// mask has the bits of its register that belong to a writable point.
func (p point) mask() uint16 {
	if p.kind == flagBit {
		return 1 << p.bit
	}
	return 0xFFFF
}

// raw returns the bits that stand for a value.
func (p point) raw(value float64) uint16 {
	if p.kind == trigger {
		return triggerWord
	}
	return uint16(value/p.scale) << p.bit
}

// value returns what the point's registers mean.
func (p point) value(words []uint16) float64 {
	if p.kind == wideMeasurement {
		return float64(uint32(words[0])<<16|uint32(words[1])) * p.scale
	}
	return float64(words[0]&p.mask()>>p.bit) * p.scale
}

// points lists the points of the ports that are there.
func (c *config) points() (all []wired) {
	for _, d := range c.devices {
		for _, p := range d.points {
			if !c.ports[d.line].removed {
				all = append(all, wired{p, d.slaveID, d.name})
			}
		}
	}
	return all
}

func (c *config) device(name string) *device {
	for i := range c.devices {
		if d := &c.devices[i]; d.name == name && !c.ports[d.line].removed {
			return d
		}
	}
	return nil
}

func (c *config) find(device, name string) (wired, bool) {
	if d := c.device(device); d != nil {
		for _, p := range d.points {
			if p.name == name {
				return wired{p, d.slaveID, d.name}, true
			}
		}
	}
	return wired{}, false
}

// computedName is the point of each device that is twice its level.
const computedName = "twice"

// source returns the point whose register gives a sample, with the scale of the sample.
func (c *config) source(device, name string) (wired, bool) {
	if d := c.device(device); d != nil && name == computedName {
		p := d.wired(level)
		p.scale *= 2
		return p, true
	}
	return c.find(device, name)
}

func (c *config) clone() *config {
	next := *c
	next.devices = slices.Clone(c.devices)
	for i := range next.devices {
		next.devices[i].points = slices.Clone(next.devices[i].points)
	}
	return &next
}

func newConfig(d dice) *config {
	c := &config{
		format: pick(d, "json", "device"), qos: d.IntN(2), keepalive: pick(d, second, 2*second), maxRate: pick(d, 0, 0, 0, 300),
		requireExpires: d.oneIn(5), failsafeAfter: pick(d, second, 3*second),
	}
	for i := range c.ports {
		c.ports[i] = pick(d, port{protocol: "rtu"}, port{protocol: "ascii"}, port{protocol: "rtu", socket: true}, port{protocol: "tcp", socket: true})
		c.ports[i].name = fmt.Sprint("line", i)
		c.ports[i].timeout = 100 * ms
	}
	for i, id := range []slaveID{{0, 1}, {1, 1}, {0, 2}}[:2+d.IntN(2)] {
		c.devices = append(c.devices, device{name: fmt.Sprint("device", i), slaveID: id, interval: pick(d, 500*ms, second), points: newPoints(d)})
		if d.oneIn(2) {
			c.devices[i].addRules(d)
		}
	}
	// Only on a full bus does a surplus reply shift all later ones.
	if d.oneIn(4) {
		c.devices[1].interval = 0
	}
	return c
}

// The places in a device's list of points. Reloads change names, but not these.
const (
	level = iota
	_
	speed
	limit
	forward
	reverse
	valve
)

func newPoints(d dice) []point {
	points := []point{
		{name: "level", table: holding, address: 0, scale: pick(d, scales...)},
		{name: "flow", table: pick(d, holding, holding, input), address: 100, scale: 1},
		{name: "speed", kind: setpoint, table: holding, address: 1000, scale: pick(d, scales...), hasSafe: true, safe: 10 * float64(1+d.IntN(99))},
		{name: "limit", kind: setpoint, table: holding, address: 1100, scale: 1, unverified: d.oneIn(3)},
		{name: "forward", kind: flagBit, table: holding, address: 2000, scale: 1, hasSafe: d.oneIn(2)},
		{name: "reverse", kind: flagBit, table: holding, address: 2000, bit: 1, scale: 1},
		{name: "valve", kind: relay, table: coil, address: 4000, scale: 1, hasSafe: d.oneIn(2), safe: float64(d.IntN(2))},
		{name: "start", kind: trigger, table: holding, address: 3000},
		{name: "stop", kind: trigger, table: holding, address: 3100},
	}
	if d.oneIn(3) {
		points[speed].commandTimeout = 4 * second
	}
	if d.oneIn(2) {
		points = append(points, point{name: "total", kind: wideMeasurement, table: holding, address: 500, scale: 1})
	}
	return points
}

// address is never opened: the gateway's Dial is replaced.
func (p port) address(line int) string {
	names := [2]string{"/dev/simulated/tty%d", "/dev/simulated/by-id/adapter%d"}
	if p.socket {
		names = [2]string{"tcp://127.0.0.1:502%d", "tcp://localhost:502%d"}
	}
	if p.alias {
		return fmt.Sprintf(names[1], line)
	}
	return fmt.Sprintf(names[0], line)
}

// mapping builds a YAML mapping on one line.
type mapping []string

func (m *mapping) add(format string, args ...any) { *m = append(*m, fmt.Sprintf(format, args...)) }

func (m *mapping) addIf(wanted bool, format string, args ...any) {
	if wanted {
		m.add(format, args...)
	}
}

func (m mapping) String() string { return "{" + strings.Join(m, ", ") + "}" }

func (c *config) yaml(stateDir string) string {
	var mqtt mapping
	mqtt.add(`url: "tcp://127.0.0.1:1883", format: %s, qos: %d, keepalive: %v, require_expires: %v`, c.format, c.qos, c.keepalive, c.requireExpires)
	mqtt.addIf(c.maxRate > 0, "max_rate: %d", c.maxRate)
	text := fmt.Sprintf("id: box\nstate_dir: %q\nread_only: %v\nfailsafe_after: %v\nmqtt: %v\nbuses:\n", stateDir, c.readOnly, c.failsafeAfter, mqtt)
	for i, p := range c.ports {
		if p.removed {
			continue
		}
		var bus mapping
		bus.add("name: %s, port: %q, protocol: %s, timeout: %v", p.name, p.address(i), p.protocol, p.timeout)
		bus.add("late_limit: %v, offline_after: %v", lateLimit, offlineAfter)
		bus.addIf(p.protocol != "tcp", "baud: %d", baud)
		bus.addIf(p.gap > 0, "gap: %v", p.gap)
		bus.addIf(p.noEcho && p.protocol != "tcp", "echo: false")
		var devices []string
		for _, d := range c.devices {
			if d.line == i {
				devices = append(devices, d.yaml())
			}
		}
		bus.add("devices: [%s]", strings.Join(devices, ","))
		text += fmt.Sprintf("- %v\n", bus)
	}
	return text
}

func (d device) yaml() string {
	var points []string
	for _, p := range d.points {
		points = append(points, "\n      "+p.yaml(d))
	}
	points = append(points, fmt.Sprintf(`{name: %s, expr: "2 * %s"}`, computedName, d.points[level].name))
	var m mapping
	m.add(`name: %s, label: "%d", driver: modbus, slave: %d, interval: %v, max_skip: 0`, d.name, d.revision, d.slave, d.outputInterval())
	m.addIf(d.block, "blocks: [{table: holding, address: %d, count: %d, write: true}]", blockAddress, blockCount)
	m.add("points: [%s]", strings.Join(points, ","))
	return "\n    " + m.String()
}

// outputInterval is long on a full bus. A read of another shape would put a slave back in step by luck.
func (d device) outputInterval() time.Duration {
	if d.interval == 0 {
		return time.Minute
	}
	return 2 * second
}

func (p point) yaml(d device) string {
	var m mapping
	m.add("name: %s, table: %s, address: %d", p.name, p.table, p.address)
	m.addIf(p.kind <= setpoint && p.scale != 1, "scale: %v", p.scale)
	m.addIf(p.kind == wideMeasurement, "type: uint32")
	m.addIf(p.kind == flagBit, "bit: %d", p.bit)
	m.addIf(p.kind == trigger, "type: trigger, value: %d", triggerWord)
	m.addIf(!p.writable() && d.interval == 0, "interval: continuous")
	m.addIf(!p.writable() && d.interval > 0, "interval: %v", d.interval)
	m.addIf(p.writable(), "writable: true")
	m.addIf(p.unverified, "verify: false")
	m.addIf(p.hasSafe, "failsafe: %v", p.safe)
	m.addIf(p.commandTimeout > 0, "command_timeout: %v", p.commandTimeout)
	m.addIf(p.kind == key, "readable: false")
	p.addRulesTo(&m, d)
	return m.String()
}
