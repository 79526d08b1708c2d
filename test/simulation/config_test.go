package simulation

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"gatewayd/internal/site"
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
	// revision is new with each edit.
	revision       int
	session        session
	keepalive      time.Duration
	maxRate        int
	requireExpires bool
	readOnly       bool
	failsafeAfter  time.Duration
	ports          [lineCount]port
	devices        []device
	// metered adds the meter to the devices.
	metered bool

	// points has those of the ports that are there, once the file is accepted.
	points []*wired
	// parsed saves reading the file again.
	parsed *site.Site
}

// session is the MQTT settings whose change makes a new connection.
type session struct {
	format      string
	qos         int
	wrongBroker bool
}

type port struct {
	name     string
	protocol string
	socket   bool
	// alias chooses between two names of the same port.
	alias, removed, noEcho bool
	timeout, gap           time.Duration
}

// seemsOther says that the gateway cannot know a port for the same. It knows localhost, but these paths lead nowhere.
func (p port) seemsOther(than port) bool { return !p.socket && p.alias != than.alias }

type device struct {
	name string
	// revision is that of the last edit to the device. As its label, it tells which configuration a meta is from.
	revision int
	station
	// interval is that of the measurements, and 0 for continuous.
	interval time.Duration
	// The first point is the level, which interlocks and the computed point go by.
	points []point
	// blocks are written only as a whole.
	blocks []block
}

type block struct {
	table          table
	address, count int
}

func (b block) has(r register) bool {
	return r.table == b.table && b.address <= r.address && r.address < b.address+b.count
}

type kind uint8

const (
	measurement kind = iota
	wideMeasurement
	// A number is a whole register, or a field of one.
	number
	// A flagBit is a coil, or a bit of a register.
	flagBit
	// A boolWord is a register that is on unless it is 0.
	boolWord
	trigger
)

type point struct {
	name    string
	kind    kind
	table   table
	address int
	mask    uint16
	scale   float64
	// word is what a trigger writes.
	word uint16
	rules
}

// rules are the keys of an output. Their values are counts, so a new scale moves no bit.
type rules struct {
	unreadable, unverified, ifChanged bool
	safe, onConnect                   optional
	commandTimeout, refresh, pulse    time.Duration
	before, after                     []step
	allow                             interlock
	// other is the index of the point that the interlock names.
	other int
}

type optional struct {
	set   bool
	count uint16
}

// step is an entry of before or after. It has the index of its point.
type step struct {
	point int
	count uint16
}

type interlock uint8

const (
	noInterlock interlock = iota
	needsLevel
	// largeNeedsLevel lets a count below largeCount pass.
	largeNeedsLevel
	needsOtherOff
	// needsComputedOff is needsOtherOff, by way of a computed point.
	needsComputedOff
)

const (
	levelThreshold = 20000
	largeCount     = 2
)

func (p *point) writable() bool { return p.kind >= number }
func (p *point) isBit() bool    { return p.kind == flagBit || p.kind == boolWord }
func (p *point) readable() bool { return p.kind != trigger && !p.unreadable }
func (p *point) verified() bool { return p.readable() && !p.unverified }
func (p *point) hasSteps() bool { return len(p.before)+len(p.after) > 0 }
func (p *point) shift() int     { return bits.TrailingZeros16(p.mask) }

// most is the highest count.
func (p *point) most() uint16 {
	if p.kind == number {
		return p.mask >> p.shift()
	}
	return 1
}

// countIn returns what a word means, before the scale.
func (p *point) countIn(word uint16) uint16 {
	return min(word&p.mask>>p.shift(), p.most())
}

// countOf returns the count that a command stands for, unless the point cannot take it.
func (p *point) countOf(value float64) (count uint16, ok bool) {
	switch p.kind {
	case number:
		rounded := math.Round(value / p.scale)
		return uint16(rounded), rounded <= float64(p.most())
	case flagBit, boolWord:
		return uint16(value), value == 0 || value == 1
	default:
		return 1, p.kind == trigger && value == 1
	}
}

// value returns what the point's registers mean.
func (p *point) value(words []uint16) float64 {
	switch p.kind {
	case wideMeasurement:
		return float64(uint32(words[0])<<16|uint32(words[1])) * p.scale
	case measurement:
		return float64(words[0]) * p.scale
	default:
		return float64(p.countIn(words[0])) * p.scale
	}
}

// wired is a point as one file has it.
type wired struct {
	*point
	place  place
	device *device
	file   *config
}

func (p *wired) String() string     { return p.device.name + "/" + p.name }
func (p *wired) register() register { return p.place.register }
func (p *wired) port() port         { return p.file.ports[p.line()] }
func (p *wired) line() int          { return p.device.line }

func (p *wired) setTo(count uint16) setting {
	if p.kind == trigger {
		return p.place.in(p.word)
	}
	return p.place.in(count << p.shift())
}

func (p *wired) safeSetting() setting    { return p.setTo(p.safe.count) }
func (p *wired) connectSetting() setting { return p.setTo(p.onConnect.count) }

// isStop says that a word gives the point its safe value, or switches off a bit that has none.
func (p *wired) isStop(word uint16) bool {
	switch {
	case p.kind == trigger:
		return p.safe.set && p.safeSetting().isIn(word)
	case p.safe.set:
		return p.countIn(word) == p.safe.count
	default:
		return p.isBit() && p.countIn(word) == 0
	}
}

// safeIsPress says that the fail-safe presses the point, and does not hold it.
func (p *wired) safeIsPress() bool {
	return p.kind == trigger || p.pulse > 0 && p.safe.count == 1
}

// samePlace says that the gateway can know two points to be on the same bits.
func (p *wired) samePlace(q *wired) bool { return p.place == q.place && !p.port().seemsOther(q.port()) }

// sibling returns a point of the same device.
func (p *wired) sibling(index int) *wired {
	return p.file.points[slices.IndexFunc(p.file.points, func(q *wired) bool { return q.point == &p.device.points[index] })]
}

func (p *wired) settingsOf(steps []step) (all settings) {
	for _, s := range steps {
		all = append(all, p.sibling(s.point).setTo(s.count))
	}
	return all
}

// wire lists the points.
func (c *config) wire() {
	for i := range c.devices {
		d := &c.devices[i]
		for j := range d.points {
			p := &d.points[j]
			at := place{register: register{station: d.station, table: p.table, address: p.address}, mask: p.mask}
			if !c.ports[d.line].removed {
				c.points = append(c.points, &wired{point: p, place: at, device: d, file: c})
			}
		}
	}
}

func (c *config) device(name string) *device {
	for i := range c.devices {
		if d := &c.devices[i]; d.name == name && !c.ports[d.line].removed {
			return d
		}
	}
	return nil
}

func (c *config) find(device, name string) *wired {
	for _, p := range c.points {
		if p.name == name && p.device.name == device {
			return p
		}
	}
	return nil
}

// on returns the outputs that have bits in a place.
func (c *config) on(at place) (found []*wired) {
	for _, p := range c.points {
		if p.writable() && p.place.overlaps(at) {
			found = append(found, p)
		}
	}
	return found
}

// hasPoint says that the file has a point on the same bits as another, of which something holds.
func (c *config) hasPoint(p *wired, wanted func(*wired) bool) bool {
	return slices.ContainsFunc(c.points, func(q *wired) bool { return q.samePlace(p) && wanted(q) })
}

// computedName is the point of each device that is twice its level.
const computedName = "twice"

// source returns the point whose register gives a sample, and the factor from its value to the sample's.
func (c *config) source(device, name string) (p *wired, factor float64) {
	if device == meterName && c.hasMeter() {
		return loadPoint, 1
	}
	if d := c.device(device); d != nil && name == computedName {
		return c.find(device, d.points[0].name), 2
	}
	return c.find(device, name), 1
}

// clone returns a copy to edit.
func (c *config) clone() *config {
	next := *c
	next.points = nil
	next.parsed = nil
	next.devices = slices.Clone(c.devices)
	for i := range next.devices {
		next.devices[i].points = slices.Clone(next.devices[i].points)
	}
	return &next
}
