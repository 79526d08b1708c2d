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

func TestADoubtBeginsWhenThePortIsOpened(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		// A command may ask this before there is a connection.
		s.Owes(line, input(0, 1))
		time.Sleep(line.LateLimit)
		if err := s.Connect(t.Context(), line); err != nil || s.Doubt(line, 1) != bus.SameReads {
			t.Errorf("opening gave %v, and left the doubt at %v", err, s.Doubt(line, 1))
		}
	})
}

func TestAnEarlierProcessMayHaveMadeTheSameWrite(t *testing.T) {
	acknowledgement := sim.WithCRC(1, 6, 0, 3, 0, 7)
	for name, c := range map[string]struct {
		answer   []bustest.Transmission
		requests int
	}{
		"a healthy line":  {answer: after(usualDelay, word(9)), requests: 1},
		"an early answer": {answer: after(4*time.Millisecond, word(5)), requests: 2},
		"a late answer":   {answer: after(90*time.Millisecond, word(5)), requests: 2},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
				s.expect(setRegister, after(usualDelay, acknowledgement), nil)
				start := time.Now()
				s.inTurn(c.answer, after(usualDelay, word(9)))
				var requests int
				s.Trace = func(bus.Record) { requests++ }
				reply := s.expect(input(0, 1), nil, nil, 9)
				rested := reply.Start.Sub(start) >= usualDelay
				if requests != c.requests || !rested {
					t.Errorf("request %d went after %s", requests, reply.Start.Sub(start))
				}
			})
		})
	}
}

func TestAnAcknowledgementAfterTheDoubtsTimeIsFollowedByARest(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		if err := s.Connect(t.Context(), line); err != nil {
			t.Fatal(err)
		}
		time.Sleep(2 * line.LateLimit)
		// Both are to the process before.
		backlog := slices.Concat(after(usualDelay, sim.WithCRC(1, 6, 0, 3, 0, 7)), after(2*usualDelay, word(5)))
		s.expect(setRegister, backlog, nil)
		nine := after(usualDelay, word(9))
		s.inTurn(nine, nine, nine)
		if reply, err := s.Do(t.Context(), line, input(0, 1)); err == nil && !slices.Equal(reply.Values, []uint16{9}) {
			t.Errorf("register 0 gave %v", reply.Values)
		}
	})
}

func TestTheReplyBehindACopyPassesOverNoRequest(t *testing.T) {
	pair := sim.WithCRC(1, 4, 4, 0, 1, 0, 2)
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		s.expect(input(0, 1), after(usualDelay, word(5)), nil, 5)
		// A copy answers the next read. Then the far end stalls, with the true reply and three more.
		s.expect(input(0, 1), after(usualDelay, word(5)), nil, 5)
		for _, r := range []bus.Request{input(8, 2), input(0, 1), input(8, 2)} {
			time.Sleep(line.LateLimit)
			s.expect(r, nil, bus.ErrNoReply)
		}
		// It gives the first two, and stalls again.
		time.Sleep(line.LateLimit)
		s.expect(input(20, 3), slices.Concat(soon(word(6)), after(usualDelay, pair)), bus.ErrNoReply)
		time.Sleep(2 * line.LateLimit)
		s.inTurn(slices.Concat(soon(word(7)), after(usualDelay, sim.WithCRC(1, 4, 4, 0, 3, 0, 4))))
		if reply, err := s.Do(t.Context(), line, input(100, 2)); err == nil {
			t.Errorf("register 100 gave %v, the words of register 8", reply.Values)
		}
	})
}

func TestTheReplyBehindACopyMayBeFromBeforeALostWrite(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		s.inTurn(after(usualDelay, word(5)), after(usualDelay, word(5)), nil, after(usualDelay, word(5)))
		for range 2 {
			if _, err := s.Do(t.Context(), line, input(0, 1)); err != nil {
				t.Fatal(err)
			}
		}
		write := bus.Request{Slave: input(0, 1).Slave, Function: bus.WriteRegister, Count: 1, Values: []uint16{5}}
		if _, err := s.Do(t.Context(), line, write); !errors.Is(err, bus.ErrNoReply) {
			t.Fatal(err)
		}
		if reply, err := s.Do(t.Context(), line, input(0, 1)); err != nil || !reply.BeforeWrite {
			t.Errorf("the read gave %+v, %v", reply, err)
		}
	})
}

func TestAPunctualCopyOfALateReplyIsNotTakenForAnotherRead(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		for range 2 {
			s.expect(input(100, 1), after(usualDelay, word(9)), nil, 9)
		}
		s.expect(input(0, 1), after(usualDelay, word(5)), nil, 5)
		// Each reply comes twice. A copy answers the second read of register 0, whose own reply and its copy then meet register 100.
		five := after(usualDelay, word(5))
		s.inTurn(five, five, five, after(usualDelay, word(9)), after(usualDelay, word(9)))
		if _, err := s.Do(t.Context(), line, input(0, 1)); err != nil {
			t.Fatal(err)
		}
		if reply, err := s.Do(t.Context(), line, input(100, 1)); err == nil && !slices.Equal(reply.Values, []uint16{9}) {
			t.Errorf("register 100 gave %v, the words of register 0", reply.Values)
		}
	})
}

func TestTwoCopiesInARowAreNotTakenForAnotherReadAfterAnEarlierOne(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		five := after(usualDelay, word(5))
		nine := after(usualDelay, word(9))
		for range 2 {
			s.expect(input(0, 1), five, nil, 5)
		}
		// A surplus reply keeps the bus from forgetting that register 0 may still be answered.
		time.Sleep(time.Second)
		s.inTurn(slices.Concat(nine, after(2*usualDelay, word(9))), nine)
		for range 2 {
			_, _ = s.Do(t.Context(), line, input(100, 1))
			time.Sleep(3 * usualDelay)
		}
		s.inTurn(five, five, five, five, five, five)
		for range 3 {
			_, _ = s.Do(t.Context(), line, input(0, 1))
		}
		s.inTurn(five, five, nine, nine)
		if reply, err := s.Do(t.Context(), line, input(100, 1)); err == nil && !slices.Equal(reply.Values, []uint16{9}) {
			t.Errorf("register 100 gave %v, the words of register 0", reply.Values)
		}
	})
}

func TestAFirstReplyThatIsLatePassesOverNoRequest(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		for _, r := range []bus.Request{input(8, 2), input(0, 1), setRegister} {
			s.expect(r, nil, bus.ErrNoReply)
		}
		time.Sleep(line.LateLimit)
		// The far end works through its backlog, which begins with a read by the process before.
		s.inTurn(slices.Concat(soon(word(4)), after(usualDelay, sim.WithCRC(1, 4, 4, 0, 1, 0, 2))), after(usualDelay, word(5)))
		_, _ = s.Do(t.Context(), line, input(8, 2))
		if reply, err := s.Do(t.Context(), line, input(0, 1)); err == nil && !reply.BeforeWrite {
			t.Errorf("%v passed for a reply from after the write", reply.Values)
		}
	})
}

func TestARefusalSoonAfterTheFirstReplyMayBeThatOfAnUnansweredWrite(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		refusal := soon(sim.WithCRC(1, 0x86, 4))
		s.expect(setRegister, nil, bus.ErrNoReply)
		time.Sleep(line.LateLimit)
		// This may be to the process before, with the write's refusal still behind it.
		s.expect(input(0, 1), soon(word(5)), nil, 5)
		s.expect(setRegister, refusal, bus.ErrMaybeLate)
		time.Sleep(time.Minute)
		s.inTurn(refusal)
		if _, err := s.Do(t.Context(), line, setRegister); !errors.Is(err, bus.DeviceFailure) || errors.Is(err, bus.ErrMaybeLate) {
			t.Errorf("a refusal long after gave %v", err)
		}
	})
}

func TestAReplyOfASlaveThatIsBehindMayBeToAnEarlierProcess(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		s.expect(setRegister, nil, bus.ErrNoReply)
		if reply := s.expect(input(0, 1), soon(word(5)), nil, 5); !reply.Stale {
			t.Error("the reply could pass for the read-back of the write")
		}
	})
}

func TestWordsFromBeforeAWriteVouchForNoCopy(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		five := after(usualDelay, word(5))
		for range 2 {
			s.expect(input(3, 1), five, nil, 5)
		}
		s.expect(setRegister, after(usualDelay, sim.WithCRC(1, 6, 0, 3, 0, 7)), nil)
		s.expect(input(0, 1), slices.Concat(five, after(2*usualDelay, word(5))), nil, 5)
		s.expect(input(3, 1), after(40*time.Millisecond, word(7)), nil, 7)
	})
}

func TestASteadyRegisterThatChangesBehindASeemingCopyIsReadAgainAfterARest(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		for range 2 {
			s.expect(input(0, 1), after(usualDelay, word(5)), nil, 5)
		}
		for range 2 {
			s.expect(input(100, 1), after(usualDelay, word(9)), nil, 9)
		}
		s.expect(input(0, 1), after(usualDelay, word(6)), nil, 6)
	})
}

func TestAnAcknowledgementInABacklogMayBeThatOfAnEqualWrite(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		for _, r := range []bus.Request{input(0, 1), setRegister, input(8, 2)} {
			s.expect(r, nil, bus.ErrNoReply)
		}
		time.Sleep(line.LateLimit)
		s.expect(setRegister, slices.Concat(soon(word(5)), after(usualDelay, sim.WithCRC(1, 6, 0, 3, 0, 7))), bus.ErrMaybeLate)
	})
}

func TestAPunctualCopyOfRestlessWordsLetsNoPunctualReplyPassForAnotherRead(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		s.expect(input(100, 1), after(usualDelay, word(9)), nil, 9)
		for _, level := range []byte{11, 12, 13, 14, 15, 1, 2, 3, 4, 4} {
			s.expect(input(0, 1), after(usualDelay, word(level)), nil, uint16(level))
		}
		// The last was a copy, and the true reply has stalled.
		s.inTurn(after(usualDelay, word(5)), after(usualDelay, word(10)), after(usualDelay, word(10)))
		if reply, err := s.Do(t.Context(), line, input(100, 1)); err == nil && !slices.Equal(reply.Values, []uint16{10}) {
			t.Errorf("register 100 gave %v, the words of register 0", reply.Values)
		}
	})
}

func TestOnALineThatMakesCopiesRecentWordsVouchForNoneWithoutARest(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		one := after(usualDelay, word(1))
		twice := slices.Concat(one, after(2*usualDelay, word(1)))
		for range 2 {
			s.expect(input(100, 1), twice, nil, 1)
			time.Sleep(3 * usualDelay)
		}
		s.inTurn(one, one, one, one)
		if _, err := s.Do(t.Context(), line, input(0, 1)); err != nil {
			t.Fatal(err)
		}
		zero := after(usualDelay+10*time.Millisecond, word(0))
		s.inTurn(twice, zero, zero, zero)
		if _, err := s.Do(t.Context(), line, input(0, 1)); err != nil {
			t.Fatal(err)
		}
		// Register 100 has changed.
		if reply, err := s.Do(t.Context(), line, input(100, 1)); err != nil || !slices.Equal(reply.Values, []uint16{0}) {
			t.Errorf("register 100 gave %v, %v", reply.Values, err)
		}
	})
}

func TestAReconnectionAfterASeemingCopyDoubtsTheSlave(t *testing.T) {
	networked(t, bus.RTU, sim.Station{}, func(t *testing.T, b *bus.Bus, network *bustest.Network, _ *sim.Log) {
		network.Respond = func([]byte, time.Time) []bustest.Transmission { return after(usualDelay, word(5)) }
		line := lineFor(bus.RTU)
		b.FirstDoubt = bus.NoDoubt
		if _, err := b.Do(t.Context(), line, input(0, 1)); err != nil {
			t.Fatal(err)
		}
		var sent bool
		once := func() error {
			if sent {
				return bus.ErrGaveWay
			}
			sent = true
			return nil
		}
		// Another register has the same word.
		if _, err := b.DoIf(t.Context(), line, input(3, 1), once); err == nil {
			t.Fatal("the reply was not set aside")
		}
		b.Close()
		time.Sleep(2 * line.LateLimit)
		if err := b.Connect(t.Context(), line); err != nil || b.Doubt(line, 1) != bus.AnyRead {
			t.Errorf("the doubt is %d; %v", b.Doubt(line, 1), err)
		}
	})
}

func TestAFirstReplyThatAcknowledgesAWritePassesOverNoRead(t *testing.T) {
	scripted(t, bus.Port{Echo: bus.EchoOff}, func(s *script) {
		s.expect(input(3, 1), nil, bus.ErrNoReply)
		// An earlier process has made the same write.
		s.expect(setRegister, after(usualDelay, sim.WithCRC(1, 6, 0, 3, 0, 7)), bus.ErrMaybeLate)
		if !s.Owes(line, input(3, 1)) {
			t.Error("the reply to the read may still come")
		}
	})
}

func TestAnAcknowledgementThatComesTwiceIsNoEcho(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		s.FirstDoubt = bus.NoDoubt
		acknowledgement := sim.WithCRC(1, 6, 0, 3, 0, 7)
		s.expect(setRegister, slices.Concat(after(usualDelay, acknowledgement), after(2*usualDelay, acknowledgement)), nil)
		s.expect(input(0, 1), after(usualDelay, word(5)), nil, 5)
		s.expect(setRegister, after(usualDelay, acknowledgement), nil)
	})
}

func TestACopyThatAConverterHasKeptIsNoNewReading(t *testing.T) {
	networked(t, bus.RTU, sim.Station{}, func(t *testing.T, b *bus.Bus, network *bustest.Network, _ *sim.Log) {
		line := lineFor(bus.RTU)
		b.FirstDoubt = bus.NoDoubt
		level := byte(3)
		network.Respond = func([]byte, time.Time) []bustest.Transmission { return after(usualDelay, word(level)) }
		for range 2 {
			level++
			if _, err := b.Do(t.Context(), line, input(0, 1)); err != nil {
				t.Fatal(err)
			}
		}
		b.Close()
		time.Sleep(2 * line.LateLimit)
		level = 6
		network.Kept = after(usualDelay-5*time.Millisecond, word(5))
		if reply, err := b.Do(t.Context(), line, input(0, 1)); err != nil || !slices.Equal(reply.Values, []uint16{6}) {
			t.Errorf("it gave %v, %v", reply.Values, err)
		}
	})
}
