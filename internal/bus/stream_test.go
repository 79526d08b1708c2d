package bus_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/tools/sim"
)

const timeout = 100 * time.Millisecond

var line = bus.Line{Protocol: bus.RTU, Baud: 9600, DataBits: 8, StopBits: 1, Timeout: timeout, LateLimit: 4 * timeout}

func input(address, count uint16) bus.Request {
	return bus.Request{Slave: 1, Function: bus.ReadInput, Address: address, Count: count}
}

var setRegister = bus.Request{Slave: 1, Function: bus.WriteRegister, Address: 3, Values: []uint16{7}}

func word(value byte) []byte { return sim.WithCRC(1, 4, 2, 0, value) }

func soon(pieces ...[]byte) []bustest.Transmission {
	return []bustest.Transmission{{After: 5 * time.Millisecond, Bytes: slices.Concat(pieces...)}}
}

func after(delay time.Duration, reply []byte) []bustest.Transmission {
	return []bustest.Transmission{{After: delay, Bytes: reply}}
}

// script is a bus whose line answers each request as it is told to.
type script struct {
	*testing.T
	*bus.Bus
	wire *bustest.Wire
	next []bustest.Transmission
	sent int
}

func scripted(t *testing.T, port bus.Port, test func(s *script)) {
	synctest.Test(t, func(t *testing.T) {
		s := &script{T: t, wire: &bustest.Wire{}}
		s.wire.Respond = func([]byte, time.Time) []bustest.Transmission {
			s.sent++
			return s.next
		}
		s.Bus = bus.New(port, s.wire.Dial)
		defer s.Close()
		test(s)
	})
}

func (s *script) expect(r bus.Request, answer []bustest.Transmission, wantErr error, want ...uint16) bus.Reply {
	s.Helper()
	s.next = answer
	reply, err := s.Do(s.Context(), line, r)
	if !errors.Is(err, wantErr) || !slices.Equal(reply.Values, want) {
		s.Fatalf("%s gave %v, %v; want %v, %v", r, reply.Values, err, want, wantErr)
	}
	return reply
}

func (s *script) expectStanding(r bus.Request, want bus.Standing) {
	s.Helper()
	s.Refresh()
	if got := s.Standing(line, r); got != want {
		s.Fatalf("the standing of %s is %d, want %d", r, got, want)
	}
}

func TestAReadOfTheSameShapeIsHeldUntilTheLateReplyHasCome(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.expect(input(0, 1), after(3*timeout, word(10)), bus.ErrNoReply)
		s.expect(input(200, 1), nil, bus.ErrHeld)
		s.expectStanding(input(0, 1), bus.Repeat)
		s.expectStanding(input(0, 2), bus.Distinct)
		s.expectStanding(bus.Request{Slave: 2, Function: bus.ReadInput, Count: 1}, bus.Clear)
		time.Sleep(2 * timeout)
		s.expect(input(200, 1), soon(word(20)), nil, 20)
		if s.Counts().LateReplies != 1 || s.sent != 2 {
			s.Errorf("%+v after %d requests", s.Counts(), s.sent)
		}
	})
}

func TestAnAnsweredRetryLeavesOneOwed(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.expect(input(0, 1), nil, bus.ErrNoReply)
		if !s.expect(input(0, 1), after(timeout/2, word(10)), nil, 10).Stale {
			s.Error("the reply is not marked as perhaps the first request's")
		}
		// The reply restarts the clock.
		time.Sleep(line.LateLimit - time.Millisecond)
		s.expectStanding(input(200, 1), bus.Held)
		time.Sleep(time.Millisecond)
		s.expectStanding(input(200, 1), bus.Clear)
	})
}

func TestAnAnswerOfAnotherShapeEndsAllDebts(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.expect(input(0, 1), nil, bus.ErrNoReply)
		s.expect(input(0, 1), nil, bus.ErrNoReply)
		s.expect(input(8, 2), soon(word(10), sim.WithCRC(1, 4, 4, 0, 1, 0, 2)), nil, 1, 2)
		s.expectStanding(input(200, 1), bus.Clear)
	})
}

func TestWhatIsHeardWhileAReplyIsOwedProvesNothing(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		refusal := sim.WithCRC(1, 0x84, 2)
		acknowledgement := sim.WithCRC(1, 6, 0, 3, 0, 7)
		s.expect(input(0, 1), nil, bus.ErrNoReply)
		s.expect(input(8, 2), soon(refusal), bus.ErrMaybeLate)
		s.expectStanding(input(8, 2), bus.Repeat)
		s.expect(setRegister, nil, bus.ErrNoReply)
		s.expect(setRegister, soon(acknowledgement), bus.ErrMaybeLate)
	})
}

func TestNoiseAroundAReply(t *testing.T) {
	foreign := sim.WithCRC(9, 4, 2, 0, 99)
	scripted(t, bus.Port{}, func(s *script) {
		s.expect(input(0, 1), soon([]byte{0}, word(1), []byte{0, 0, 0}), nil, 1)
		s.expect(input(0, 1), soon([]byte{0xFF}, sim.WithCRC(1, 0x84, 2), []byte{0, 0, 0}), bus.IllegalAddress)
		s.expect(input(0, 1), soon(foreign, word(2)), nil, 2)
		// These bytes begin like a long frame of another slave.
		s.expect(input(0, 1), soon([]byte{7, 3, 200}, word(3)), nil, 3)
		if want := (bus.Counts{StrayBytes: 11, ForeignFrames: 1}); s.Counts() != want {
			s.Errorf("counted %+v, want %+v", s.Counts(), want)
		}
		s.expect(input(0, 1), soon(foreign), bus.ErrOtherSlave)
		if silence := s.wire.ShortestSilence(); silence < line.Silence() {
			s.Errorf("a request came %s after a frame", silence)
		}
	})
}

func TestAFrameInsideAReplysDataIsData(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		inner := sim.WithCRC(1, 0x84, 2)
		s.expect(input(0, 6), soon(sim.WithCRC(slices.Concat([]byte{1, 4, 12}, inner, make([]byte, 7))...)), nil,
			0x0184, uint16(inner[2])<<8|uint16(inner[3]), uint16(inner[4])<<8, 0, 0, 0)
	})
}

func TestADamagedOrShortReplyEndsTheWaitEarly(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		damaged := word(1)
		damaged[4]++
		for request, c := range map[uint16]struct {
			reply []byte
			want  error
		}{1: {damaged, bus.ErrBadFrame}, 3: {sim.WithCRC(1, 4, 4, 0, 1, 0, 2), bus.ErrWrongReply}} {
			if reply := s.expect(input(0, request), soon(c.reply), c.want); reply.End.Sub(reply.Start) >= timeout {
				s.Errorf("%v took %s", c.want, reply.End.Sub(reply.Start))
			}
		}
	})
}

func TestEchoIsLearntFromReads(t *testing.T) {
	acknowledgement := sim.WithCRC(1, 6, 0, 3, 0, 7)
	for _, echo := range []bool{false, true} {
		scripted(t, bus.Port{}, func(s *script) {
			s.wire.Echo = echo
			oneCopy := soon(acknowledgement)
			if echo {
				oneCopy = nil
			}
			s.expect(setRegister, oneCopy, bus.ErrMaybeEcho)
			s.next = nil
			s.LearnEcho(s.Context(), line)
			if got := s.Echo(); got == bus.EchoAuto || (got == bus.EchoOn) != echo {
				s.Fatalf("echo %v was learnt as %d", echo, got)
			}
			s.expect(input(0, 1), soon(word(5)), nil, 5)
			s.expect(setRegister, soon(acknowledgement), nil)
			s.expect(setRegister, nil, bus.ErrNoReply)

			s.wire.Unplug(true)
			s.next = nil
			if _, err := s.Do(s.Context(), line, input(0, 1)); !bus.PortDown(err) || !bus.NotSent(err) {
				s.Fatalf("an unplugged port gave %v", err)
			}
			s.wire.Unplug(false)
			if err := s.Connect(s.Context(), line); err != nil || s.Echo() != bus.EchoAuto {
				s.Errorf("after opening again: %v, echo %d", err, s.Echo())
			}
		})
	}
}

func TestAnEchoThatLooksLikeItsReplyIsNoReading(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.wire.Echo = true
		s.expect(bus.Request{Slave: 1, Function: bus.ReadCoils, Address: 0x300, Count: 24}, nil, bus.ErrMaybeEcho)
	})
}

func TestALineThatIsNeverQuietGetsNoRequest(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.expect(input(0, 1), soon(bytes.Repeat([]byte{0x55}, 3000)), bus.ErrBadFrame)
		if _, err := s.Do(s.Context(), line, setRegister); !bus.NotSent(err) || !errors.Is(err, bus.ErrBadFrame) {
			s.Errorf("a write gave %v", err)
		}
	})
}

func TestRequestsThatAreNeverSent(t *testing.T) {
	scripted(t, bus.Port{ReadOnly: true}, func(s *script) {
		s.expect(setRegister, nil, bus.ErrReadOnly)
		s.expect(input(0, 126), nil, bus.ErrUnsupported)
		s.expect(input(65535, 2), nil, bus.ErrUnsupported)
		if _, err := s.DoIf(s.Context(), line, input(0, 1), func() error { return bus.ErrGaveWay }); !errors.Is(err, bus.ErrGaveWay) || s.sent > 0 {
			s.Errorf("%v, and %d requests were sent", err, s.sent)
		}
	})
}

// FuzzExchange checks that whatever a line carries, values come only from a valid reply that it held.
func FuzzExchange(f *testing.F) {
	f.Add(word(1), word(2), false)
	f.Add([]byte{0, 1, 4}, []byte(":0104020001F8\r\n"), true)
	f.Fuzz(func(t *testing.T, first, second []byte, echo bool) {
		scripted(t, bus.Port{}, func(s *script) {
			s.wire.Echo = echo
			for _, heard := range [][]byte{first, second} {
				s.next = soon(heard[:min(len(heard), 300)])
				reply, err := s.Do(s.Context(), line, input(0, 1))
				if err == nil && !bytes.Contains(slices.Concat(first, second), sim.WithCRC(1, 4, 2, byte(reply.Values[0]>>8), byte(reply.Values[0]))) {
					s.Fatalf("%04X came from nowhere", reply.Values)
				}
			}
		})
	})
}
