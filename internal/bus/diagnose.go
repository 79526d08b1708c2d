package bus

import (
	"bytes"
	"fmt"
)

// Fault returns what is wrong with an open serial port, at the settings of the last exchange: ErrPortShared, ErrLineNotTaken or nil.
func (b *Bus) Fault() error {
	if port, ok := b.link.(interface{ Fault() error }); ok {
		return port.Fault()
	}
	return nil
}

// explain adds the likely cause to a failure. It looks again at what was heard, as if the slave had every quirk; no value comes of that.
func (b *Bus) explain(x *exchange, failure error) error {
	heard := b.heard
	if x.echoed {
		_, heard, _ = bytes.Cut(heard, b.sent)
	}
	found, needs := lenientReply(x.line, x.request, b.transaction, heard)
	if b.counts.LateReplies > x.before.LateReplies && !x.line.Numbered() {
		// That was another slave's reply to its own request.
		needs &^= AnySlave
	}
	if x.line.Quirks.Has(CRCSwappedBoth) {
		needs &^= CRCSwapped
	}
	if found.shape.exception && needs&^x.line.Quirks == TCPLength {
		// Many a device gets the length wrong only in a refusal.
		needs &^= TCPLength
	}
	switch missing := needs &^ x.line.Quirks; {
	case found.shape.exception && x.line.Numbered() && missing == 0:
		// The id still says what is refused.
		return Exception(found.data[0])
	case missing != 0:
		return &QuirkError{Cause: failure, Missing: missing}
	}
	if fault := b.Fault(); fault != nil {
		return fmt.Errorf("%w; %w", failure, fault)
	}
	return failure
}

// lenientReply finds the last frame that would answer a request with some quirks, and returns those too.
func lenientReply(line Line, r Request, transaction uint16, heard []byte) (reply frame, needs Quirks) {
	line.Quirks = line.PossibleQuirks()
	if line.Quirks == 0 {
		return frame{}, 0
	}
	lenient := framingOf(line)
	for len(heard) > 0 {
		f := lenient.parse(heard)
		if f.finding != valid && line.Protocol == TCP {
			break
		}
		heard = heard[max(f.size, 1):]
		if f.shape.slave != r.Slave && (!f.shape.exception || f.shape.slave != converterUnit) {
			f.needs |= AnySlave
		}
		if line.Protocol == TCP && f.transaction != transaction {
			// The id of a recent request marks a late reply.
			const recent = 16
			if f.transaction != 0 && transaction-f.transaction <= recent {
				continue
			}
			f.needs |= TCPTransaction
		}
		if f.finding == valid && f.shape.from(r.Slave).answers(shapeOf(r)) {
			reply = f
			needs = f.needs
		}
	}
	return reply, needs
}
