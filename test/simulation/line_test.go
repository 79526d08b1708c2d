package simulation

import (
	"errors"
	"slices"
	"time"

	"gatewayd/internal/bus"
)

const (
	usualBaud, otherBaud = 9600, 19200
	character            = 10 * second / usualBaud
	// promptReply is within the shortest timeout.
	promptReply = 90 * ms
)

type misbehaviour uint8

const (
	answersLate misbehaviour = iota
	losesFrames
	refuses
	answersBusy
	repeatsOnce
	repeatsOften
	// stalls holds every reply back until its end, as a radio link may.
	stalls
	unplugged
	// The rest are about writes alone.
	ignoresWrites
	failsAfterWriting
	clamps
	trips
	showsLate
	misbehaviours
)

// line is the far end of a port, with its slaves. It outlives every process. Each slave answers in order, and but for a stall within lateLimit.
type line struct {
	world *world
	index int
	dice  dice
	port  port
	// queues means that a request waits for the replies before it. Otherwise a busy slave misses it.
	// keeps means that replies wait for the next connection.
	queues, keeps       bool
	until               [misbehaviours]instant
	busyUntil, offUntil map[station]instant
	link                *link
	coming              []reply
}

type reply struct {
	*exchange
	at              instant
	bytes           []byte
	damaged, repeat bool
}

func newLine(w *world, index int) *line {
	l := &line{world: w, index: index, dice: w.dice.fork(), port: w.file.ports[index], busyUntil: map[station]instant{}, offUntil: map[station]instant{}}
	l.queues = l.port.socket || l.dice.oneIn(2)
	l.keeps = l.port.socket && l.dice.oneIn(2)
	w.notef("line %d: %s, socket=%v queues=%v keeps=%v", index, l.port.protocol, l.port.socket, l.queues, l.keeps)
	return l
}

func (l *line) does(m misbehaviour) bool { return l.world.now() < l.until[m] }

// serve has a slave carry out a request, and schedules its reply.
func (l *line) serve(x *exchange, request, body []byte) {
	if x.slave < 1 || x.slave > meterSlave {
		return
	}
	x.flawed = true
	start := x.sent + time.Duration(len(request))*character
	if l.queues && len(l.coming) > 0 {
		start = max(start, l.coming[len(l.coming)-1].at)
	}
	at := max(start, l.until[stalls]) + l.dice.between(10*ms, 20*ms)
	if l.does(answersLate) && l.dice.oneIn(2) {
		at += l.dice.between(0, lateLimit)
	}
	lost := l.does(losesFrames) && l.dice.oneIn(4)
	missed := x.sent < l.offUntil[x.station] || !l.queues && start < l.busyUntil[x.station]
	stalled := l.does(stalls) || slices.ContainsFunc(l.coming, func(r reply) bool { return r.overdue && r.at > x.sent })
	overdue := at > x.sent+lateLimit-50*ms
	if lost || missed || overdue && !stalled {
		return
	}
	x.overdue = overdue
	if stalled {
		l.world.lineTrouble[l.index] = append(l.world.lineTrouble[l.index], span{from: x.sent, to: at})
	}
	l.busyUntil[x.station] = at
	l.carryOut(x)
	r := reply{exchange: x, at: at, bytes: frame(l.port.protocol, request, replyBody(x, body))}
	if l.does(losesFrames) && l.dice.oneIn(2) {
		// TCP has no checksum to show damage. The others find any one wrong digit.
		if l.port.protocol == "tcp" || l.dice.oneIn(2) {
			return
		}
		r.bytes[len(r.bytes)-3] ^= 1
		r.damaged = true
	}
	x.flawed = r.damaged || x.exception != 0 || at-x.sent > promptReply
	l.schedule(r)
	if l.does(repeatsOnce) || l.does(repeatsOften) && l.dice.oneIn(3) {
		l.until[repeatsOnce] = 0
		r.at = at + l.dice.between(0, 40*ms)
		r.repeat = true
		l.busyUntil[x.station] = r.at
		l.schedule(r)
	}
}

func (l *line) carryOut(x *exchange) {
	switch {
	case x.table == "":
		x.exception = illegalFunction
	case l.does(refuses) && l.dice.oneIn(2):
		x.exception = deviceFailure
		if x.write && l.dice.oneIn(2) {
			x.exception = illegalValue
		}
	case l.does(answersBusy) && !l.dice.oneIn(4):
		x.exception = deviceBusy
	case x.write:
		l.write(x)
		if l.does(failsAfterWriting) {
			x.exception = deviceFailure
		}
	default:
		l.read(x)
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

func (l *line) open(r *run, first bus.Line) (bus.Link, error) {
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
	l.world.opened[l.index] = append(l.world.opened[l.index], span{from: now, to: now + lateLimit + 200*ms})
	l.link = &link{line: l, run: r, closed: make(chan struct{}), timer: time.NewTimer(forever)}
	l.link.tune(first)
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
	baud   int
}

func (k *link) Configure(settings bus.Line) error {
	k.line.world.locked(func() { k.tune(settings) })
	return nil
}

// tune sets the speed. Behind a socket, the converter has its own.
func (k *link) tune(settings bus.Line) {
	k.baud = settings.Baud
	if k.line.port.socket {
		k.baud = usualBaud
	}
}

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
	x := parseRequest(station{line: l.index, slave: int(body[0]), baud: k.baud}, body)
	k.last = x
	x.run = k.run
	x.sent = w.now()
	x.index = len(w.exchanges)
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

// Read goes on after a reply that came at another speed, since nothing of that is heard.
func (k *link) Read(into []byte, deadline time.Time) (int, error) {
	l := k.line
	w := k.line.world
	for {
		until := deadline
		w.locked(func() {
			if len(l.coming) > 0 && l.coming[0].at < deadline.Sub(w.clock.zero) {
				until = w.clock.zero.Add(l.coming[0].at)
			}
		})
		n, err := k.Listen(into, until)
		if n > 0 || err != nil || until.Equal(deadline) {
			return n, err
		}
	}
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
		if r.baud != k.baud {
			continue
		}
		n += copy(into[n:], r.bytes)
		if r.damaged {
			continue
		}
		w.arrivals = append(w.arrivals, arrival{exchange: r.exchange, at: now, by: k.run, asked: k.last, awaited: r.exchange == k.last && !r.repeat, repeat: r.repeat})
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
