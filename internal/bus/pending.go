package bus

import (
	"slices"
	"time"
)

// Standing says how a request stands to those that its slave has not answered.
type Standing uint8

// The standings, from the best.
const (
	// Clear means that no request to the slave is pending.
	Clear Standing = iota
	// Distinct means that only requests of other shapes are pending. An answer to this request clears them.
	Distinct
	// Repeat means that this very read is pending, and its reply is as good as the new one.
	Repeat
	// Held means that the reply to a pending request could pass for this request's.
	Held
)

// pendingRequest is a run of equal requests that a slave has not answered.
type pendingRequest struct {
	station Station
	// framing is that of its reply, with the quirks.
	framing     framing
	exclusive   bool
	limit       time.Duration
	shape       shape
	address     uint16
	count       uint16
	outstanding int
	expires     time.Time
}

func (d pendingRequest) is(r Request) bool {
	sameAddresses := d.address == r.Address && d.count == r.Count
	return !r.Function.Writes() && d.shape == shapeOf(r) && sameAddresses
}

// pendingRequests keeps the late-reply rule. RTU and ASCII have no transaction id, so a
// late reply looks like the answer to the next request of its shape. This list
// holds each unanswered request, oldest first. It relies on slaves to answer in
// order, once, and within their late limit.
type pendingRequests struct{ requests []pendingRequest }

func (l *pendingRequests) standing(of Station, r Request) Standing {
	worst := Clear
	s := shapeOf(r)
	for _, d := range l.requests {
		switch {
		case d.station != of && d.exclusive:
			return Held
		case d.station != of:
		case d.shape != s:
			worst = max(worst, Distinct)
		case d.is(r):
			worst = max(worst, Repeat)
		default:
			return Held
		}
	}
	return worst
}

// add notes a request that has been on the wire until the given time.
func (l *pendingRequests) add(of Station, line Line, r Request, sent time.Time) {
	entry := pendingRequest{
		station:     of,
		shape:       shapeOf(r),
		address:     r.Address,
		count:       r.Count,
		framing:     framingOf(line),
		exclusive:   line.Exclusive(),
		outstanding: 1,
		limit:       line.LateLimit,
		expires:     sent.Add(line.LateLimit),
	}
	if last := l.newest(entry.station); last >= 0 && l.requests[last].is(r) {
		entry.outstanding += l.requests[last].outstanding
		if l.requests[last].expires.After(entry.expires) {
			entry.expires = l.requests[last].expires
		}
		l.requests[last] = entry
		return
	}
	l.requests = append(l.requests, entry)
}

func (l *pendingRequests) newest(of Station) int {
	for i, d := range slices.Backward(l.requests) {
		if d.station == of {
			return i
		}
	}
	return -1
}

// oldestFor finds the oldest request that a reply could answer, or -1.
func (l *pendingRequests) oldestFor(of Station, reply shape) int {
	return slices.IndexFunc(l.requests, func(d pendingRequest) bool { return d.station == of && reply.answers(d.shape) })
}

// oldestExclusiveFor is oldestFor among the slaves of that speed and framing that may sign with any address.
func (l *pendingRequests) oldestExclusiveFor(signed Station, reply shape) int {
	for i := range l.requests {
		d := &l.requests[i]
		signed.Slave = d.station.Slave
		if d.exclusive && d.station == signed && reply.from(signed.Slave).answers(d.shape) {
			return i
		}
	}
	return -1
}

// match removes the oldest request that a reply fits, and all that the
// slave heard before it. The slave may only now start on the rest, so their clocks restart.
func (l *pendingRequests) match(of Station, reply shape, now time.Time) bool {
	matched := l.oldestFor(of, reply)
	if matched < 0 {
		return false
	}
	for i := range l.requests {
		switch d := &l.requests[i]; {
		case d.station != of:
		case i < matched:
			d.outstanding = 0
		case i == matched:
			d.outstanding--
			fallthrough
		default:
			d.expires = now.Add(d.limit)
		}
	}
	l.requests = slices.DeleteFunc(l.requests, func(d pendingRequest) bool { return d.outstanding == 0 })
	return true
}

// expire drops what is past its limit. All that the line has carried must have been heard first.
func (l *pendingRequests) expire(now time.Time) {
	l.requests = slices.DeleteFunc(l.requests, func(d pendingRequest) bool { return !d.expires.After(now) })
}
