package bus_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/tools/sim"
)

const usualDelay = 30 * time.Millisecond

// inTurn has the line answer the next requests, one each.
func (s *script) inTurn(answers ...[]bustest.Transmission) {
	s.wire.Respond = func([]byte, time.Time) (answer []bustest.Transmission) {
		if len(answers) > 0 {
			answer = answers[0]
			answers = answers[1:]
		}
		return answer
	}
}

func TestTheReplyBehindACopyIsNotTakenForAnotherRead(t *testing.T) {
	for name, c := range map[string]struct{ copied, stalled time.Duration }{
		"the copy is early":  {copied: 4 * time.Millisecond, stalled: usualDelay},
		"the reply is early": {copied: usualDelay, stalled: 4 * time.Millisecond},
		"the reply is late":  {copied: usualDelay, stalled: 90 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, bus.Port{}, func(s *script) {
				s.FirstDoubt = bus.NoDoubt
				// Register 0 goes from 5 to 6, and register 100 holds 9.
				s.inTurn(after(usualDelay, word(5)), after(c.copied, word(5)), after(c.stalled, word(6)), after(usualDelay, word(9)))
				for range 2 {
					if _, err := s.Do(t.Context(), line, input(0, 1)); err != nil {
						t.Fatal(err)
					}
				}
				if reply, err := s.Do(t.Context(), line, input(100, 1)); err != nil || !slices.Equal(reply.Values, []uint16{9}) {
					t.Errorf("register 100 gave %v, %v", reply.Values, err)
				}
			})
		})
	}
}

func TestEqualWordsHoldUpNoCommand(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		s.expect(input(0, 1), soon(word(5)), nil, 5)
		// The second read looks like a copy, and a command comes before it is made again.
		_, err := s.DoIf(t.Context(), line, input(100, 1), func() error {
			if s.sent == 2 {
				return bus.ErrGaveWay
			}
			return nil
		})
		if standing := s.Standing(line, input(200, 1)); !errors.Is(err, bus.ErrGaveWay) || standing != bus.Clear {
			t.Errorf("it gave %v, and the command's read stands at %v", err, standing)
		}
	})
}

func TestAnAcknowledgementProvesNothingOfASlaveThatIsBehind(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		acknowledgement := sim.WithCRC(1, 6, 0, 3, 0, 7)
		// Both may be to the process before.
		s.inTurn(append(soon(word(5)), after(usualDelay, acknowledgement)...))
		if _, err := s.Do(t.Context(), line, setRegister); err != nil || s.Doubt(line, 1) == bus.NoDoubt {
			t.Errorf("the write gave %v, and left the doubt at %v", err, s.Doubt(line, 1))
		}
	})
}

func TestARestAfterAnEarlyCopyOutlastsABacklog(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		backlog := slices.Concat(after(4*time.Millisecond, word(5)), after(80*time.Millisecond, word(6)), after(100*time.Millisecond, word(7)))
		s.inTurn(after(usualDelay, word(5)), backlog, after(usualDelay, word(9)), after(usualDelay, word(9)), after(usualDelay, word(9)))
		for range 2 {
			if _, err := s.Do(t.Context(), line, input(0, 1)); err != nil {
				t.Fatal(err)
			}
		}
		s.Trace = func(r bus.Record) {
			if bytes.Contains(r.Heard, word(6)) || bytes.Contains(r.Heard, word(7)) {
				t.Errorf("register 100 was asked for during the backlog: % X", r.Heard)
			}
		}
		reply, err := s.Do(t.Context(), line, input(100, 1))
		if heard := s.Counts().ForeignFrames; err != nil || !slices.Equal(reply.Values, []uint16{9}) || heard != 2 {
			t.Errorf("register 100 gave %v, %v, after %d surplus replies", reply.Values, err, heard)
		}
	})
}
