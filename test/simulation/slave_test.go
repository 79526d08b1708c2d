package simulation

import "time"

// What a slave holds, and what it makes of a write.

// Measurements are too far apart to share a read. Outputs are few and close, so that they meet.
var (
	measurementAddresses = map[kind][]int{measurement: {0, 100, 200, 300}, wideMeasurement: {500, 600}}
	outputAddresses      = map[table][]int{holding: {1000, 1001, 1002, 1100, 1200, asideAddress}, coil: {4000, 4001, 4002, 4900}}
	writeBlocks          = []block{{table: holding, address: 1000, count: 3}, {table: coil, address: 4000, count: 3}}
)

const (
	firstOutput = 1000
	// What is written to asideAddress is also read at asideShownAt.
	asideAddress, asideShownAt = 1350, 1300
	// clampLimit is the most that a slave takes while it clamps.
	clampLimit = 0x0100
	// longestLag is how late a slave may show a write. It is well within the default of verify.
	longestLag = 400 * ms
	// longPowerCut is enough for the gateway to find a device offline.
	longPowerCut = 4 * second
)

// measures says that each read of a register gives a new random number, by which the model knows its sample.
func (r register) measures() bool { return r.address < firstOutput }

// plus returns the register that a frame from this one reaches after so many others.
func (r register) plus(offset int) register {
	r.address += offset
	if r.address == asideShownAt {
		r.address = asideAddress
	}
	return r
}

// restingValue is what an output's register holds after a power cut. Some have high bits that a frame must keep.
func restingValue(r register) uint16 {
	if r.table == holding && r.address%200 != 0 {
		return uint16(r.slave << 12)
	}
	return 0
}

// change is a new content of an output's register.
type change struct {
	at    instant
	value uint16
	// shown is from when a read gives it.
	shown instant
	// by is the write that made it, or nil if the device did.
	by *exchange
	// offline means that it came with a power cut that the gateway must notice.
	offline bool
}

// holds returns what an output's register held once all had happened that did at an instant.
func (h *history) holds(r register, t instant) uint16 {
	return h.held(r, span{from: t + 1, to: t})[0].value
}

// held returns every content that an output's register had in a span.
func (h *history) held(r register, during span) []change {
	found := []change{{value: restingValue(r)}}
	for _, c := range h.changes[r] {
		if c.at < during.from {
			found[0] = c
		} else if c.at <= during.to {
			found = append(found, c)
		}
	}
	return found
}

// shows returns what a read of an output's register gives.
func (w *world) shows(r register) uint16 {
	changes := w.changes[r]
	for i := len(changes) - 1; i >= 0; i-- {
		if changes[i].shown <= w.now() {
			return changes[i].value
		}
	}
	return restingValue(r)
}

func (w *world) changeAtDevice(r register, value uint16) {
	w.notef("  the device sets %v = %#x", r, value)
	w.changes[r] = append(w.changes[r], change{at: w.now(), value: value})
}

func (l *line) cutPower(at station, during span) {
	w := l.world
	w.notef("slave %d@%d", at.slave, at.baud)
	l.offUntil[at] = max(l.offUntil[at], during.to)
	for r := range w.changes {
		if r.station == at {
			w.changes[r] = append(w.changes[r], change{at: during.from, value: restingValue(r), offline: during.to-during.from >= longPowerCut})
		}
	}
}

// useKeypad changes an output at the device.
func (w *world) useKeypad() {
	dev := pick(w.dice, w.file.devices...)
	p := dev.drawPoint(w.dice, (*point).writable)
	r := register{station: dev.station, table: p.table, address: p.address}
	w.changeAtDevice(r, w.holds(r, w.now())&^p.mask|pick(w.dice, 0, p.drawCount(w.dice))<<p.shift())
	w.deviceTrouble[dev.line] = append(w.deviceTrouble[dev.line], moment(w.now()))
}

func (l *line) read(x *exchange) {
	x.served = true
	for i := range x.count {
		switch r := x.plus(i); {
		case r.station == meterStation:
			x.values = append(x.values, l.readMeter(r))
		case r.measures() && r.table != coil:
			x.values = append(x.values, uint16(l.dice.Uint32()))
		default:
			x.values = append(x.values, l.world.shows(r))
		}
	}
}

func (l *line) write(x *exchange) {
	w := l.world
	if l.does(ignoresWrites) {
		return
	}
	x.served = true
	var lag time.Duration
	if l.does(showsLate) {
		lag = l.dice.between(50*ms, longestLag)
	}
	for i, value := range x.values {
		r := x.plus(i)
		old := w.holds(r, x.sent)
		w.changes[r] = append(w.changes[r], change{at: x.sent, value: value, shown: x.sent + lag, by: x})
		switch {
		case l.does(clamps) && value > clampLimit:
			w.changeAtDevice(r, clampLimit)
		case l.does(trips) && value&^old != 0:
			w.changeAtDevice(r, value&old)
		}
	}
}
