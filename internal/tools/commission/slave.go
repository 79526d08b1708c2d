// Package commission finds the slaves on a port by reads alone (Scan), and
// shows or changes the settings of a Cdaq module (Setup).
package commission

import (
	"context"
	"errors"
	"time"

	"gatewayd/internal/bus"
)

// A read is a request that is not yet addressed to a slave.
type read struct {
	function       bus.Function
	address, count uint16
}

func (r read) to(slave uint8) bus.Request {
	return bus.Request{Slave: slave, Function: r.function, Address: r.address, Count: r.count}
}

// An outcome is what a request brought back.
type outcome uint8

const (
	silent outcome = iota
	// overheard is silence from the slave that was asked, while another one spoke.
	overheard
	garbled
	refused
	answered
	// failed means that the port, not the slave, is at fault.
	failed
)

func (o outcome) replied() bool { return o == refused || o == answered }

func outcomeOf(err error) outcome {
	exception, isException := errors.AsType[bus.Exception](err)
	switch {
	case err == nil:
		return answered
	case isException && exception.FromConverter():
		return silent
	case isException:
		return refused
	case errors.Is(err, bus.ErrOtherSlave):
		return overheard
	case errors.Is(err, bus.ErrNoReply):
		return silent
	case errors.Is(err, bus.ErrBadFrame):
		return garbled
	}
	return failed
}

// damagedTries is how often a read is sent while its replies come damaged or say "busy".
const damagedTries = 4

// A slave is one address at one line setting. It keeps the first error that is
// neither a refusal nor silence, and asks nothing after it.
type slave struct {
	port    bus.Exchanger
	line    bus.Line
	address uint8
	err     error
	// replied tells whether it has answered anything, even with an exception.
	replied bool
	// fastest is the time of its quickest reply.
	fastest time.Duration
}

// ask returns the words that the slave gives for r, or nil if it refuses or stays silent.
func (s *slave) ask(ctx context.Context, r read) []uint16 { return s.askThrough(ctx, r, 0) }

// insist is ask for a read whose loss must not be taken for a refusal by silence.
func (s *slave) insist(ctx context.Context, r read) []uint16 { return s.askThrough(ctx, r, 1) }

func (s *slave) askThrough(ctx context.Context, r read, silences int) []uint16 {
	for tries := 1; s.err == nil; tries++ {
		start := time.Now()
		words, err := s.port.Exchange(ctx, s.line, r.to(s.address))
		result := outcomeOf(err)
		if took := time.Since(start); result.replied() && (!s.replied || took < s.fastest) {
			s.replied = true
			s.fastest = took
		}
		switch result {
		case answered:
			return words
		case refused:
			// Neither "busy" nor an exception that may answer an earlier request is a refusal of this one.
			mayPass := errors.Is(err, bus.Busy) || errors.Is(err, bus.ErrMaybeLate) && tries <= 1
			if !mayPass || tries >= damagedTries {
				return nil
			}
		case silent, overheard:
			silences--
			if silences < 0 {
				return nil
			}
		case garbled:
			// A wrong length shows only in some replies. It is the one quirk that cannot be a stranger's frame.
			s.line.Quirks |= bus.MissingQuirks(err) & bus.TCPLength
			if tries >= damagedTries {
				s.err = err
			}
		case failed:
			s.err = err
		}
	}
	return nil
}

// repliesTwice finds two slaves on one address of which one is slower, so that
// the first reply is valid. The second then falls into the next exchange, which
// is with nobody and listens for the given time.
func (s *slave) repliesTwice(ctx context.Context, r read, listen time.Duration) bool {
	if s.err != nil || s.line.Protocol == bus.TCP || s.address == reservedSlave {
		return false
	}
	hear := func(address uint8, timeout time.Duration) outcome {
		line := s.line
		line.Timeout = timeout
		if address == reservedSlave {
			line.Quirks &^= bus.AnySlave
		}
		_, err := s.port.Exchange(ctx, line, r.to(address))
		return outcomeOf(err)
	}
	followed := func() bool {
		if !hear(s.address, s.line.Timeout).replied() {
			return false
		}
		after := hear(reservedSlave, listen)
		return after == overheard || after == garbled
	}
	hear(reservedSlave, listen) // lets what is on its way pass
	return followed() && hear(reservedSlave, listen) == silent && followed()
}
