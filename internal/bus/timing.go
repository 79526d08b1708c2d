package bus

import "time"

// Character returns the time of one character on the wire, or 0 if the speed is not known.
func (l Line) Character() time.Duration {
	if l.Baud <= 0 {
		return 0
	}
	bits := 1 + l.DataBits + l.StopBits
	if l.Parity == EvenParity || l.Parity == OddParity {
		bits++
	}
	return (time.Duration(bits)*time.Second-1)/time.Duration(l.Baud) + 1
}

// t35 is the silence between frames, which the serial line specification fixes above 19200 baud.
func (l Line) t35() time.Duration {
	if l.Baud > 19200 {
		return 1750 * time.Microsecond
	}
	return (7*l.Character() + 1) / 2
}

// Silence returns how long the line must be quiet before a request.
func (l Line) Silence() time.Duration { return max(l.t35(), l.Gap) }

// Sizes returns the bytes of a request and of its reply on the wire.
func (l Line) Sizes(r Request) (request, reply int) {
	request = requestSize(r)
	reply = replySize(r)
	switch {
	case l.Protocol == AOB:
		return aobSizes(r)
	case l.Protocol == ASCII:
		return 2*request + asciiOverhead, 2*reply + asciiOverhead
	case l.Protocol == TCP && l.Baud == 0:
		return request + mbapSize, reply + mbapSize
	case l.NoCRC:
		return request + 1, reply + 1
	default:
		// A Modbus TCP bus with a speed is a converter in front of an RTU line.
		return request + 3, reply + 3
	}
}

// ExchangeTime returns the least time for a request, its reply and both silences.
func (l Line) ExchangeTime(r Request) time.Duration {
	request, reply := l.Sizes(r)
	return time.Duration(request+reply)*l.Character() + l.t35() + l.Silence()
}

// fifoDepth is how many characters a UART may hold back before it tells of them.
const fifoDepth = 16

// replyStart returns how long after a request's first byte its reply must have shown itself.
func (l Line) replyStart(r Request, socket bool) time.Duration {
	request, reply := l.Sizes(r)
	if !socket {
		// A converter, unlike a UART, may hold back the whole reply.
		reply = min(reply, fifoDepth)
	}
	return time.Duration(request+reply)*l.Character() + l.t35() + l.Timeout
}

// UnansweredTime returns how long a request that gets no reply holds the bus.
func (l Line) UnansweredTime(r Request, port Port) time.Duration {
	unanswered := l.Silence() + l.replyStart(r, port.Socket())
	if l.WakeAfter > 0 {
		unanswered *= 2
	}
	if l.Exclusive() {
		unanswered += l.LateLimit - l.Timeout
	}
	return unanswered
}

// longestPause is the most time between two pieces of one frame. USB adapters
// hand over what they have heard in bursts, up to about 33 ms apart.
func (l Line) longestPause() time.Duration {
	return 50*time.Millisecond + fifoDepth*l.Character()
}
