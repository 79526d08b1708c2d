package sim

import (
	"bytes"
	"cmp"
	"slices"
	"time"
)

const defaultBurst = 16 * time.Millisecond

// pace is the timing of characters at one speed.
type pace struct{ char, silence time.Duration }

func paceOf(speed Speed, station Station) pace {
	bits := 1 + cmp.Or(station.DataBits, 8) + speed.StopBits
	if station.Parity {
		bits++
	}
	char := time.Duration(bits) * time.Second / time.Duration(speed.Baud)
	// Above 19200 baud, Modbus fixes t3.5.
	if speed.Baud > 19200 {
		return pace{char: char, silence: 1750 * time.Microsecond}
	}
	return pace{char: char, silence: char * 7 / 2}
}

func (p pace) of(length int) time.Duration { return time.Duration(length) * p.char }

// transmission is bytes on their way to the master.
type transmission struct {
	pace
	start time.Time
	bytes []byte
	// passed counts the bytes that the master has had.
	passed int
	burst  time.Duration
	// answers is nil for an echo.
	answers *Exchange
}

func (t *transmission) end() time.Time { return t.start.Add(t.of(len(t.bytes))) }

// nextPiece returns how many bytes will have been passed on after the next burst, and when that is due.
func (t *transmission) nextPiece() (int, time.Time) {
	upTo := min(t.passed+max(int(t.burst/t.char), 1), len(t.bytes))
	return upTo, t.start.Add(t.of(upTo))
}

// damage spoils what is on the wire between two times, and reports whether anything was.
func (t *transmission) damage(from, to time.Time) (hit bool) {
	for i := t.passed; i < len(t.bytes); i++ {
		if start := t.start.Add(t.of(i)); start.Before(to) && start.Add(t.char).After(from) {
			t.bytes[i] ^= 0x5A + byte(i)<<1 | 1
			hit = true
		}
	}
	return hit
}

// wire works out what is on a Line and when. It is told the time, and belongs to one goroutine.
type wire struct {
	line *Line
	// partial is what the master has sent since partialAt that makes no frame yet.
	partial   []byte
	partialAt time.Time
	speed     Speed
	// sentUntil is the end of the master's last frame; quietSince, of anybody's.
	sentUntil, quietSince time.Time
	outgoing              []*transmission
}

// receive takes bytes that the master has just written.
func (w *wire) receive(now time.Time, speed Speed, data []byte) {
	if len(w.partial) == 0 {
		w.partialAt = now
		w.speed = speed
	}
	w.partial = append(w.partial, data...)
	for len(w.partial) > 0 {
		q, length := w.line.cut(w.partial)
		if length == 0 {
			break
		}
		w.carry(length, &q)
	}
	if len(w.partial) > longestFrame {
		w.carry(len(w.partial), nil)
	}
}

// carry puts the head of partial on the wire; q is nil if it is garbage.
func (w *wire) carry(length int, q *query) {
	options := w.line.currentOptions()
	pace := paceOf(w.speed, w.stationOf(q))
	x := &Exchange{
		At:    later(w.partialAt, w.sentUntil),
		Frame: bytes.Clone(w.partial[:length]),
		Speed: w.speed,
		Wire:  pace.of(length) + pace.silence,
	}
	w.partial = w.partial[length:]
	end := x.At.Add(pace.of(length))
	x.Silence = x.At.Sub(w.quietSince)
	x.Hasty = x.Silence < pace.silence
	x.Collided = w.collide(x.At, end)
	w.sentUntil = end
	w.quietSince = later(w.quietSince, end)

	tooEarly := options.Strict && x.Hasty
	unrested := options.Rest > 0 && x.Silence < options.Rest
	switch {
	case q == nil:
	case x.Collided || tooEarly || unrested:
		x.Answer = q.unanswered()
	default:
		x.Answer = w.line.ask(w.speed, *q)
	}
	if options.Mangle != nil {
		x.Reply = options.Mangle(*x)
	}
	burst := cmp.Or(options.Burst, defaultBurst)
	if options.Echo {
		w.outgoing = append(w.outgoing, &transmission{pace: pace, start: x.At, bytes: x.Frame, burst: burst})
	}
	if len(x.Reply) > 0 {
		x.Delay += options.Latency
		x.Wire += pace.of(len(x.Reply)) + pace.silence
		w.schedule(&transmission{
			pace:    pace,
			start:   end.Add(pace.silence + x.Delay),
			bytes:   bytes.Clone(x.Reply),
			burst:   burst,
			answers: x,
		})
	}
	if !options.Unlogged {
		w.line.record(x)
	}
}

func (w *wire) stationOf(q *query) Station {
	for _, device := range w.line.members() {
		if station := device.Station(); q != nil && station.Address == q.slave {
			return station
		}
	}
	return Station{}
}

// collide damages the replies that are on the wire between two times.
func (w *wire) collide(from, to time.Time) (hit bool) {
	for _, t := range w.outgoing {
		if t.answers != nil && t.damage(from, to) {
			hit = true
		}
	}
	return hit
}

func (w *wire) schedule(reply *transmission) {
	// A slave works through its requests in order, but pays no heed to other slaves.
	for _, t := range w.outgoing {
		if t.answers != nil && t.answers.Slave == reply.answers.Slave {
			reply.start = later(reply.start, t.end().Add(t.silence))
		}
	}
	for _, t := range w.outgoing {
		if t.answers != nil && t.damage(reply.start, reply.end()) {
			reply.damage(t.start, t.end())
		}
	}
	w.outgoing = append(w.outgoing, reply)
}

func (w *wire) partialEnds() time.Time {
	pace := paceOf(w.speed, Station{})
	return w.partialAt.Add(pace.of(len(w.partial)) + pace.silence)
}

// first returns the transmission whose next piece is due soonest, or nil.
func (w *wire) first() (first *transmission, due time.Time) {
	for _, t := range w.outgoing {
		if _, at := t.nextPiece(); first == nil || at.Before(due) {
			first = t
			due = at
		}
	}
	return first, due
}

// wake returns when advance next has work, or the zero time.
func (w *wire) wake() time.Time {
	_, due := w.first()
	if len(w.partial) > 0 && (due.IsZero() || w.partialEnds().Before(due)) {
		return w.partialEnds()
	}
	return due
}

// advance returns the bytes that have reached the master by now.
func (w *wire) advance(now time.Time) (heard []byte) {
	if len(w.partial) > 0 && !now.Before(w.partialEnds()) {
		w.carry(len(w.partial), nil)
	}
	for {
		t, due := w.first()
		if t == nil || due.After(now) {
			return heard
		}
		upTo, _ := t.nextPiece()
		heard = append(heard, t.bytes[t.passed:upTo]...)
		t.passed = upTo
		if t.answers != nil {
			w.quietSince = later(w.quietSince, now)
			w.line.recordLateness(t.answers, now.Sub(due))
		}
		if upTo == len(t.bytes) {
			w.outgoing = slices.DeleteFunc(w.outgoing, func(other *transmission) bool { return other == t })
		}
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
