package simulation

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/bus"
)

const (
	baud      = 9600
	character = 10 * second / baud
	// longPowerCut is enough for the gateway to find a device offline.
	longPowerCut = 4 * second
)

type slaveID struct{ line, slave int }

type register struct {
	slaveID
	table   table
	address int
}

func (r register) String() string {
	return fmt.Sprintf("line %d slave %d %s %d", r.line, r.slave, r.table, r.address)
}

// measures says that each read of a register gives a new random number, by which the model knows its sample.
func (r register) measures() bool { return r.address < places[setpoint][0] }

// shownAt returns where a value that is written to a register can be read.
func (r register) shownAt() register {
	if slices.Contains(places[setpoint], r.address-writeOffset) {
		r.address -= writeOffset
	}
	return r
}

// restingValue is what an output's register holds after a power cut. Bits and registers that no point names are not 0.
func restingValue(r register) uint16 {
	if slices.Contains(places[flagBit], r.address) || r.address > blockAddress && r.address < blockAddress+blockCount {
		return uint16(r.slave<<12 | r.address&0xFF0)
	}
	return 0
}

type misbehaviour uint8

const (
	answersLate misbehaviour = iota
	losesFrames
	refuses
	ignoresWrites
	repeatsOnce
	unplugged
	misbehaviours
)

// line is the far end of a port, with its slaves. It outlives every process. Each slave answers in order, and within lateLimit.
type line struct {
	world *world
	index int
	dice  dice
	port  port
	// queues means that a request waits for the replies before it. Otherwise a busy slave misses it.
	// keeps means that replies wait for the next connection.
	queues, keeps bool
	until         [misbehaviours]instant
	slaves        [1 + slavesPerLine]struct{ busyUntil, offUntil instant }
	link          *link
	coming        []reply
}

type reply struct {
	*exchange
	at              instant
	bytes           []byte
	damaged, repeat bool
}

func newLine(w *world, index int) *line {
	l := &line{world: w, index: index, dice: w.dice.fork(), port: w.file.ports[index]}
	l.queues = l.port.socket || l.dice.oneIn(2)
	l.keeps = l.port.socket && l.dice.oneIn(2)
	w.notef("line %d: %s, socket=%v queues=%v keeps=%v", index, l.port.protocol, l.port.socket, l.queues, l.keeps)
	return l
}

func (l *line) does(m misbehaviour) bool { return l.world.now() < l.until[m] }

func (l *line) holds(r register) uint16 {
	if changes := l.world.changes[r]; len(changes) > 0 {
		return changes[len(changes)-1].value
	}
	return restingValue(r)
}

func (l *line) cutPower(slave int, during span) {
	w := l.world
	id := slaveID{l.index, slave}
	w.notef("slave %d", slave)
	l.slaves[slave].offUntil = max(l.slaves[slave].offUntil, during.to)
	for r := range w.changes {
		if r.slaveID == id {
			w.changes[r] = append(w.changes[r], change{during.from, restingValue(r), true, during.to-during.from < longPowerCut})
		}
	}
}

// useKeypad changes a setpoint at the device.
func (l *line) useKeypad(r register) {
	l.world.notef("%v", r)
	l.world.changes[r] = append(l.world.changes[r], change{l.world.now(), 1, true, true})
}

// serve has a slave carry out a request, and schedules its reply.
func (l *line) serve(x *exchange, request, body []byte) {
	if x.slave < 1 || x.slave > slavesPerLine {
		return
	}
	slave := &l.slaves[x.slave]
	start := x.sent + time.Duration(len(request))*character
	if l.queues && len(l.coming) > 0 {
		start = max(start, l.coming[len(l.coming)-1].at)
	}
	at := start + l.dice.between(10*ms, 20*ms)
	if l.does(answersLate) && l.dice.oneIn(2) {
		at += l.dice.between(0, lateLimit)
	}
	lost := l.does(losesFrames) && l.dice.oneIn(4)
	if lost || x.sent < slave.offUntil || !l.queues && start < slave.busyUntil || at > x.sent+lateLimit-50*ms {
		return
	}
	slave.busyUntil = at
	x.refused = x.table == "" || l.does(refuses) && l.dice.oneIn(2)
	if !x.refused {
		l.carryOut(x)
	}
	r := reply{exchange: x, at: at, bytes: frame(l.port.protocol, request, replyBody(x, body))}
	if l.does(losesFrames) && l.dice.oneIn(2) {
		// TCP has no checksum to show damage. The others find any one wrong digit.
		if l.port.protocol == "tcp" || l.dice.oneIn(2) {
			return
		}
		r.bytes[len(r.bytes)-3] ^= 1
		r.damaged = true
	}
	l.schedule(r)
	if l.does(repeatsOnce) {
		l.until[repeatsOnce] = 0
		r.at = at + l.dice.between(0, 40*ms)
		r.repeat = true
		slave.busyUntil = r.at
		l.schedule(r)
	}
}

func (l *line) carryOut(x *exchange) {
	x.served = !x.write || !l.does(ignoresWrites)
	for i := range x.count {
		r := register{x.slaveID, x.table, x.address + i}
		switch {
		case !x.served:
		case x.write:
			r = r.shownAt()
			l.world.changes[r] = append(l.world.changes[r], change{at: x.sent, value: x.values[i]})
		case r.measures() && r.table != coil:
			x.values = append(x.values, uint16(l.dice.Uint32()))
		default:
			x.values = append(x.values, l.holds(r))
		}
	}
}

func (l *line) schedule(r reply) {
	i := len(l.coming)
	for i > 0 && l.coming[i-1].at > r.at {
		i--
	}
	l.coming = slices.Insert(l.coming, i, r)
}

var errHungUp = errors.New("the port is gone")

func (l *line) open(r *run) (bus.Link, error) {
	now := l.world.now()
	if l.does(unplugged) || l.link != nil && !l.port.socket {
		return nil, errHungUp
	}
	l.hangUp()
	switch {
	case l.keeps:
		handedOver := now + l.dice.between(0, 30*ms)
		for i := range l.coming {
			l.coming[i].at = max(l.coming[i].at, handedOver)
		}
	case l.port.protocol == "tcp":
		l.coming = nil
	default:
		l.coming = slices.DeleteFunc(l.coming, func(r reply) bool { return r.at <= now })
	}
	l.world.notef("  line %d is opened, with %d replies to come", l.index, len(l.coming))
	l.world.opened[l.index] = append(l.world.opened[l.index], span{now, now + lateLimit + 200*ms})
	l.link = &link{line: l, run: r, closed: make(chan struct{}), timer: time.NewTimer(forever)}
	return l.link, nil
}

func (l *line) hangUp() {
	if l.link != nil {
		close(l.link.closed)
		l.link = nil
	}
}

// link is a bus.Link: one opening of a line.
type link struct {
	line   *line
	run    *run
	closed chan struct{}
	timer  *time.Timer
	last   *exchange
}

func (*link) Configure(bus.Line) error { return nil }

func (k *link) Write(request []byte) error {
	l := k.line
	w := k.line.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if l.link != k {
		return errHungUp
	}
	body := unframe(l.port.protocol, request)
	if body == nil {
		w.refusef("a request is malformed: % X", request)
		return nil
	}
	x := parseRequest(l.index, body)
	k.last = x
	x.run = k.run
	x.sent = w.now()
	w.exchanges = append(w.exchanges, x)
	l.serve(x, request, body)
	if x.write {
		select {
		case w.wrote <- struct{}{}:
		default:
		}
	}
	return nil
}

func (k *link) Read(into []byte, deadline time.Time) (int, error) {
	l := k.line
	w := k.line.world
	w.locked(func() {
		if len(l.coming) > 0 && l.coming[0].at < deadline.Sub(w.clock.zero) {
			deadline = w.clock.zero.Add(l.coming[0].at)
		}
	})
	return k.Listen(into, deadline)
}

func (k *link) Listen(into []byte, until time.Time) (n int, err error) {
	if wait := time.Until(until); wait > 0 {
		k.timer.Reset(wait)
		select {
		case <-k.timer.C:
		case <-k.closed:
		}
	}
	l := k.line
	w := k.line.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if l.link != k {
		return 0, errHungUp
	}
	for now := w.now(); len(l.coming) > 0 && l.coming[0].at <= now && n+len(l.coming[0].bytes) <= len(into); l.coming = l.coming[1:] {
		r := l.coming[0]
		n += copy(into[n:], r.bytes)
		if r.damaged {
			continue
		}
		w.arrivals = append(w.arrivals, arrival{r.exchange, now, k.run, r.exchange == k.last && !r.repeat, r.repeat})
		if r.heard == 0 {
			r.heard = now
		}
	}
	return n, nil
}

func (k *link) Close() error {
	k.line.world.locked(func() {
		if k.line.link == k {
			k.line.hangUp()
		}
	})
	return nil
}
