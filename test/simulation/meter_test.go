package simulation

import (
	"fmt"
	"time"
)

// The meter is the device with a memory in the gateway: a total, three windows and an alarm. No reload edits it.

const (
	meterName     = "meter"
	meterSlave    = slavesPerLine + 1
	meterInterval = 500 * ms
	// meterRate is in counts for each second, and so is its max_rate.
	meterRate, meterMaxRate = 10, 20
	wrapsAt                 = 1 << 16
	// A meter that starts at midDial may be reset. No wrap explains that.
	midDial      = 30000
	windowLength = 5 * second
	// The alarm comes on above highLoad, and goes off below lowLoad.
	lowLoad, highLoad = 10000, 50000
)

var (
	meterStation = station{line: 0, slave: meterSlave, baud: usualBaud}
	dialRegister = register{station: meterStation, table: holding, address: 700}
	loadPoint    = &wired{point: &point{name: "load", scale: 1}, place: place{register: dialRegister.plus(1)}}
)

func meterYAML() string {
	return fmt.Sprintf(`
    {name: %s, driver: modbus, slave: %d, interval: %v, points: [
      {name: energy, table: holding, address: %d, counter: {max_rate: %d/s}},
      {name: load, table: holding, address: %d},
      {name: used, expr: energy, window: %[7]v, aggregate: rise},
      {name: peak, expr: load, window: %[7]v, aggregate: max},
      {name: demand, expr: load, window: %[7]v, aggregate: mean},
      {name: high, expr: load > %d, clear: load < %d, alarm: true}]}`,
		meterName, meterSlave, meterInterval, dialRegister.address, meterMaxRate, loadPoint.register().address, windowLength, highLoad, lowLoad)
}

func (c *config) hasMeter() bool { return c.metered && !c.ports[meterStation.line].removed }

type meter struct {
	// first is what its dial shows at the start of the seed.
	first int
	// idle is when it counts nothing, in order.
	idle    spans
	resetAt instant
	// nextError is added to the next reading.
	nextError int
}

func newMeter(d dice) meter {
	return meter{first: pick(d, midDial, wrapsAt-1-d.IntN(60*meterRate)), resetAt: forever}
}

// counted is the truth: what has passed through the meter since the start of the seed.
func (m *meter) counted(t instant) int {
	running := t
	for _, idle := range m.idle {
		running -= max(min(idle.to, t)-idle.from, 0)
	}
	return int(running * meterRate / second)
}

func (m *meter) dial(t instant) uint16 {
	if t > m.resetAt {
		return uint16(m.counted(t) - m.counted(m.resetAt))
	}
	return uint16(m.first + m.counted(t))
}

// readMeter keeps most loads between the alarm's two limits, where only its memory decides.
func (l *line) readMeter(r register) uint16 {
	m := &l.world.meter
	if r == dialRegister {
		reading := m.dial(l.world.now()) + uint16(m.nextError)
		m.nextError = 0
		return reading
	}
	if l.dice.oneIn(4) {
		return uint16(l.dice.Uint32())
	}
	return uint16(lowLoad + l.dice.IntN(highLoad-lowLoad))
}

// idleMeter lets the allowance grow, and then gives one wild reading.
func (w *world) idleMeter() {
	m := &w.meter
	if m.idle.has(w.now()) {
		return
	}
	during := w.lasting(6*second, longestFault)
	m.idle = append(m.idle, during)
	size := pick(w.dice, 80, 80, 120, 9000, -500)
	w.after(w.dice.between(4*second, during.to-during.from), func() {
		w.notef("  the meter's next reading is off by %d", size)
		m.nextError = size
	})
}

func (w *world) resetMeter() {
	if m := &w.meter; m.first == midDial && m.resetAt == forever {
		w.notef("  the meter starts from 0")
		m.resetAt = w.now()
	}
}

// allowance is the most that max_rate lets a total rise in a time.
func allowance(passed time.Duration) int { return int(passed*meterMaxRate/second) + 2 }
