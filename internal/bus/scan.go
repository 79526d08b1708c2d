package bus

import (
	"bytes"
	"fmt"
	"slices"
)

// scan goes through the unread bytes: it strips the echo, skips noise, and
// gives each frame to the request that it answers. The exchange is nil between
// exchanges. It reports whether an awaited frame has begun to arrive.
func (b *Bus) scan(x *exchange) (arriving bool) {
	for at := 0; at < len(b.unread) && (x == nil || !x.answered); at++ {
		rest := b.unread[at:]
		from, found := b.recognise(rest)
		whole := found.finding >= unchecked
		size := found.size
		switch {
		case b.mayBeEcho(x, whole) && bytes.HasPrefix(rest, b.sent):
			x.echoed = true
			size = len(b.sent)
		case b.mayBeEcho(x, whole) && bytes.HasPrefix(b.sent, rest):
			return len(rest) > 1
		case whole:
			b.assign(x, from, found)
		case b.line.Protocol == TCP:
			if x != nil && found.finding == damaged {
				x.unusable = true
			}
			return found.finding != damaged
		case found.finding == partial:
			// Its data may hold anything, even what looks like another frame.
			return true
		default:
			if x != nil && found.finding == damaged && found.shape.answers(shapeOf(x.request)) {
				x.unusable = true
			}
			continue
		}
		b.counts.StrayBytes += uint64(at)
		if x != nil && !x.echoed {
			x.strayBytes += at
		}
		b.consume(at + size)
		at = -1
	}
	return false
}

// mayBeEcho reports whether a copy of the request is to be taken for its echo.
func (b *Bus) mayBeEcho(x *exchange, isFrame bool) bool {
	if x == nil || x.echoed || x.line.Protocol == TCP {
		return false
	}
	return b.echo != EchoOff || !x.mimicsReply && !isFrame
}

// recognise looks for a frame at the start of some bytes, in the line's framing
// and in that of each slave with a pending request. Only a valid frame may be one that nobody awaits.
func (b *Bus) recognise(heard []byte) (Station, frame) {
	own := framingOf(b.line)
	from, found := b.awaited(own, b.stationOf(b.line, 0), heard)
	for i, d := range b.pending.requests {
		other := d.framing
		tried := other == own || slices.ContainsFunc(b.pending.requests[:i], func(e pendingRequest) bool { return e.framing == other })
		if !tried && found.finding < unchecked {
			like := b.stationOf(b.line, 0)
			like.Protocol = d.station.Protocol
			like.NoCRC = d.station.NoCRC
			if station, f := b.awaited(other, like, heard); f.finding > found.finding {
				from = station
				found = f
			}
		}
	}
	return from, found
}

// awaited parses in a framing. The frame is from a station like the given one, at the address that it bears.
func (b *Bus) awaited(f framing, from Station, heard []byte) (Station, frame) {
	found := f.parse(heard)
	from.Slave = found.shape.slave
	_, hasID := f.(numbered)
	damaged := !hasID && found.finding > begun && found.finding < valid
	if damaged && b.pending.oldestFor(from, found.shape) < 0 && b.pending.oldestExclusiveFor(from, found.shape) < 0 {
		return from, frame{finding: noFrame}
	}
	return from, found
}

// assign gives a whole frame to the exchange, or to the earlier request that it answers.
func (b *Bus) assign(x *exchange, from Station, f frame) {
	// On a bus of several framings, the frame may be the late reply of a slave that has no ids.
	_, hasID := framingOf(Line{Protocol: from.Protocol}).(numbered)
	isAsked := x != nil && x.request.Slave == from.Slave
	goesByID := hasID && b.line.Numbered()
	if goesByID && (isAsked || b.pending.newest(from) < 0) {
		switch {
		case x == nil || f.transaction != b.transaction:
			b.counts.LateReplies++
		case framingOf(b.line).(numbered).answers(f, x.request):
			b.answer(x, f, false, ownWords)
		default:
			x.unusable = true
			x.err = ErrWrongReply
		}
		return
	}

	from, known := b.sender(from, f.shape)
	if !known {
		b.counts.LateReplies++
		return
	}
	f.shape.slave = from.Slave
	ours := x != nil && from == b.stationOf(x.line, x.request.Slave)
	wasPending := b.pending.match(from, f.shape, b.heardAt)
	isAnswer := wasPending && ours && f.shape.answers(shapeOf(x.request))
	s := b.steps[from]
	if isAnswer {
		b.answer(x, f, b.pending.newest(from) >= 0, s.judge(x, fingerprintOf(f), b.heardAt, b.unaskedAt))
		return
	}
	if s == nil || s.ledger.isUnasked(fingerprintOf(f)) {
		b.unaskedAt = b.heardAt
	}
	overdue := s != nil && s.ledger.oldestFor(f.shape) >= 0
	if s != nil {
		s.overheard(fingerprintOf(f), wasPending, b.heardAt)
	}
	switch {
	case wasPending, overdue:
		b.counts.LateReplies++
	case ours && f.shape.function == x.request.Function:
		b.counts.ForeignFrames++
		x.unusable = true
		x.err = ErrWrongReply
	default:
		b.counts.ForeignFrames++
	}
}

// answer ends an exchange. If a request to the slave is still pending, this one may have been to an earlier request.
func (b *Bus) answer(x *exchange, f frame, stillPending bool, words verdict) {
	x.answered = true
	x.reply.End = b.heardAt
	x.err = nil
	switch {
	case f.shape.exception && (stillPending || x.request.Function.Writes() && words == doubtfulWords):
		x.err = fmt.Errorf("%w; %w", Exception(f.data[0]), ErrMaybeLate)
	case f.shape.exception:
		x.err = Exception(f.data[0])
	case !x.request.Function.Writes() && words == doubtfulWords:
		x.err = ErrDoubtful
	case !x.request.Function.Writes():
		x.reply.Values = decodeValues(x.request, f.data)
		x.reply.BeforeWrite = words == oldWords
		// A slave that is behind may be answering an earlier process, which made the same reads.
		mayBeInherited := x.doubt != NoDoubt && x.step.behind
		x.reply.Stale = stillPending || x.reply.BeforeWrite || mayBeInherited
	case stillPending, words == oldWords:
		x.err = ErrMaybeLate
	}
	if x.step != nil && !stillPending {
		x.step.answered(x)
	}
}
