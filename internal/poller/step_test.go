package poller_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/tools/sim"
)

// queueingLink is a converter whose slave answers each request in turn, after a fixed time.
type queueingLink struct {
	mu       sync.Mutex
	segment  *sim.Segment
	coming   []timedReply
	mischief func(*queueingLink)
}

type timedReply struct {
	at    time.Time
	bytes []byte
}

const serviceTime = 30 * time.Millisecond

// send queues a reply behind all others.
func (l *queueingLink) send(after time.Duration, reply []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	free := time.Now()
	if n := len(l.coming); n > 0 && l.coming[n-1].at.After(free) {
		free = l.coming[n-1].at
	}
	l.coming = append(l.coming, timedReply{free.Add(after), reply})
}

func (l *queueingLink) Write(frame []byte) error {
	if answer := l.segment.Hear(slices.Clone(frame)); answer.Reply != nil {
		l.send(serviceTime, answer.Reply)
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.mischief != nil {
			l.mischief(l)
			l.mischief = nil
		}
	}
	return nil
}

func (l *queueingLink) Read(into []byte, deadline time.Time) (int, error) {
	l.mu.Lock()
	if len(l.coming) > 0 && l.coming[0].at.Before(deadline) {
		deadline = l.coming[0].at
	}
	l.mu.Unlock()
	return l.Listen(into, deadline)
}

func (l *queueingLink) Listen(into []byte, until time.Time) (n int, err error) {
	time.Sleep(time.Until(until))
	l.mu.Lock()
	defer l.mu.Unlock()
	for ; len(l.coming) > 0 && !l.coming[0].at.After(time.Now()); l.coming = l.coming[1:] {
		n += copy(into[n:], l.coming[0].bytes)
	}
	return n, nil
}

func (*queueingLink) Configure(bus.Line) error { return nil }
func (*queueingLink) Close() error             { return nil }

func replyOf(function byte, value uint16) []byte {
	return sim.WithCRC(1, function, 2, byte(value>>8), byte(value))
}

// onQueueingLink polls one slave flat out. Earlier is what the far end still has for an earlier process.
func onQueueingLink(t *testing.T, keys string, changed bool, slave *sim.Slave, earlier []timedReply, test func(*bench, *queueingLink)) {
	synctest.Test(t, func(t *testing.T) {
		link := &queueingLink{segment: sim.NewSegment(sim.RTU, slave)}
		for _, reply := range earlier {
			link.send(reply.at.Sub(time.Time{}), reply.bytes)
		}
		b := &bench{T: t, config: parseBus(t, "devices: [{name: m, driver: modbus, slave: 1, interval: continuous, max_skip: 0, "+keys+"}]")}
		b.runningBus = runBus(b.config.Port, func(poll point.Poll) { b.note(func() { b.polls = append(b.polls, poll) }) }, poller.Options{
			Dial: func(context.Context, bus.Port, bus.Line) (bus.Link, error) { return link, nil },
			Log:  zap.NewNop(), OnHealth: func(string, bool) {}, ReadsChanged: changed,
		})
		defer b.Stop()
		b.Configure(b.config, false)
		test(b, link)
	})
}

func TestNoReplyToAnEarlierProcessGivesAValue(t *testing.T) {
	after := func(d time.Duration, bytes []byte) timedReply { return timedReply{time.Time{}.Add(d), bytes} }
	single := replyOf(4, 7)
	pair := sim.WithCRC(1, 4, 4, 0, 7, 0, 7)
	for name, c := range map[string]struct {
		keys      string
		addresses []int
		changed   bool
		// within is when every point must have had its first sample.
		within time.Duration
	}{
		"like reads, by silence":        {"", []int{0, 100}, false, 2200 * time.Millisecond},
		"like reads, by a marker":       {"timeout: 2s,", []int{0, 100}, false, time.Second},
		"like reads, by a single point": {"", []int{0, 1, 100, 101}, false, time.Second},
		"like reads, by a third":        {"", []int{0, 100, 200, 201, 202}, false, time.Second},
		"one read, at another address":  {"", []int{0}, true, 2200 * time.Millisecond},
		"one wide read, moved":          {"", []int{0, 1}, true, time.Second},
	} {
		for n, earlier := range [][]timedReply{
			nil, {after(10*time.Millisecond, single)}, {after(400*time.Millisecond, pair)},
			{after(300*time.Millisecond, single), after(serviceTime, single), after(serviceTime, pair)},
		} {
			t.Run(fmt.Sprint(name, "/", n), func(t *testing.T) {
				onQueueingLink(t, c.keys+"points: ["+inputs(c.addresses...)+"]", c.changed, marked(1, c.addresses...), earlier, func(b *bench, _ *queueingLink) {
					start := time.Now()
					time.Sleep(10 * time.Second)
					for _, a := range c.addresses {
						name := fmt.Sprint("m/r", a)
						b.expectStory(name, fmt.Sprint(mark(1, a)))
						if took := b.samples(name)[0].Time.Sub(start); earlier == nil && took > c.within {
							b.Errorf("%s came after %s", name, took)
						}
					}
				})
			})
		}
	}
}

func TestNoReplyToAnEarlierProcessPassesForAReadThatAReloadBrings(t *testing.T) {
	earlier := []timedReply{{at: time.Time{}.Add(10 * time.Millisecond), bytes: replyOf(4, 7)}}
	onQueueingLink(t, "points: ["+inputs(100)+"]", false, marked(1, 0, 100), earlier, func(b *bench, _ *queueingLink) {
		time.Sleep(5 * time.Millisecond)
		b.Configure(parseBus(t, "devices: [{name: m, driver: modbus, slave: 1, interval: continuous, points: ["+inputs(0)+"]}]"), false)
		time.Sleep(10 * time.Second)
		b.expectStory("m/r0", fmt.Sprint(mark(1, 0)))
	})
}

func TestNoReplyToAnEarlierProcessesWritePassesForAPoll(t *testing.T) {
	const keys = `blocks: [{table: holding, address: 10, count: 2, write: true}],
		points: [{name: total, table: holding, address: 0, type: uint32}, {name: key, table: holding, address: 10, writable: true, readable: false}]`
	slave := marked(1)
	slave.Set(sim.Holdings, 0, 0, 5)
	earlier := []timedReply{{at: time.Time{}.Add(10 * time.Millisecond), bytes: sim.WithCRC(1, 3, 4, 0, 0, 0, 7)}}
	onQueueingLink(t, keys, false, slave, earlier, func(b *bench, _ *queueingLink) {
		time.Sleep(10 * time.Second)
		b.expectStory("m/total", "5")
	})
}

func TestExceptionsDoNotHideAReplyToAnEarlierProcess(t *testing.T) {
	addresses := []int{0, 100, 200, 201, 202}
	for refused := range 5 {
		for _, soon := range []time.Duration{5e6, 10e6, 15e6, 20e6} {
			slave := marked(1, addresses...)
			asked := 0
			interfere(slave, func(sim.Request) bool { asked++; return asked == refused }, sim.Reply{Exception: 4})
			earlier := []timedReply{{time.Time{}.Add(soon), sim.WithCRC(1, 0x84, 4)}}
			onQueueingLink(t, "points: ["+inputs(addresses...)+"]", false, slave, earlier, func(b *bench, _ *queueingLink) {
				time.Sleep(10 * time.Second)
				for _, a := range addresses {
					b.expectStory(fmt.Sprint("m/r", a), fmt.Sprint(mark(1, a)))
				}
			})
		}
	}
}

func TestAStartWithOneReadWaitsForNothing(t *testing.T) {
	onQueueingLink(t, "points: ["+inputs(0)+"]", false, marked(1, 0), nil, func(b *bench, _ *queueingLink) {
		time.Sleep(2 * serviceTime)
		b.expectStory("m/r0", "1000")
	})
}

func TestASurplusReplyIsCountedAndGivesNoWrongValue(t *testing.T) {
	for phase := range 12 {
		onQueueingLink(t, "points: ["+inputs(0, 100)+"]", false, marked(1, 0, 100), nil, func(b *bench, link *queueingLink) {
			time.Sleep(5*time.Second + time.Duration(phase)*211*time.Millisecond)
			link.send(serviceTime, replyOf(4, mark(1, 100)))
			time.Sleep(20 * time.Second)
			for _, a := range []int{0, 100} {
				for _, s := range b.samples(fmt.Sprint("m/r", a)) {
					if s.Value != point.Int(int64(mark(1, a))) {
						b.Fatalf("phase %d: r%d is %s at %s", phase, a, s.Value, s.Time)
					}
				}
			}
			if counted := b.Status().ForeignFrames; counted != 1 {
				b.Errorf("phase %d: %d frames were counted", phase, counted)
			}
		})
	}
}

func TestASurplusReplyNeverReachesAWrite(t *testing.T) {
	points := "points: [{name: lamp, table: holding, address: 0, bit: 0, writable: true}, {name: a, table: holding, address: 100}, {name: b, table: holding, address: 200}]"
	for lead := range 60 {
		slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0).Set(sim.Holdings, 100, 0xFFF0).Set(sim.Holdings, 200, 0xFFF0)
		onQueueingLink(t, points, false, slave, nil, func(b *bench, link *queueingLink) {
			time.Sleep(5 * time.Second)
			// From half a second before the command, into its reads.
			time.AfterFunc(time.Duration(lead)*11*time.Millisecond, func() { link.send(serviceTime, replyOf(3, 0xFFF0)) })
			time.Sleep(500 * time.Millisecond)
			b.set(point.OK, "m", "lamp=ON")
			if held := slave.Get(sim.Holdings, 0); held != 1 {
				b.Errorf("lead %d: the register holds %04X", lead, held)
			}
		})
	}
}

func TestABitIsWrittenInARegisterThatChangesByItself(t *testing.T) {
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0)
	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		slave.Set(sim.Holdings, 0, slave.Get(sim.Holdings, 0)+2)
		return serve(r)
	})
	onQueueingLink(t, "points: [{name: lamp, table: holding, address: 0, bit: 0, writable: true}]", false, slave, nil, func(b *bench, _ *queueingLink) {
		b.set(point.OK, "m", "lamp=ON")
	})
}

func TestASlowDeviceFollowsItsPort(t *testing.T) {
	onBench(t, "devices: ["+generic(1, "1s", inputs(0))+generic(2, "1h", inputs(0))+"]", []sim.Device{marked(1, 0), marked(2, 0)}, func(b *bench) {
		for _, unplugged := range []bool{false, true, false} {
			b.wire.Unplug(unplugged)
			time.Sleep(5 * time.Second)
		}
		b.expectStory("s2/r0", "2000", "port_down", "2000")
	})
}

func TestADeviceWithNothingToReadIsOfflineAfterAnUnansweredCommand(t *testing.T) {
	slave := sim.NewStopController(1)
	onBench(t, "devices: ["+generic(1, "1s", "{name: stop, register: 00001, type: trigger}")+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(time.Second)
		slave.SetDead(true)
		b.set(point.Unknown, "s1", "stop=ON")
		time.Sleep(time.Minute)
		b.expectHealth("s1 true", "s1 false")
		slave.SetDead(false)
		b.set(point.OK, "s1", "stop=ON")
		b.expectHealth("s1 true", "s1 false", "s1 true")
	})
}

func TestALongGapHoldsUpNeitherACommandNorAStop(t *testing.T) {
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0)
	onBench(t, "echo: false, gap: 12s, devices: ["+generic(1, "1s", "{name: a, table: holding, address: 0, writable: true}")+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(time.Second)
		result := b.submit("s1", "a=1")
		time.Sleep(12 * time.Second)
		if len(b.writes()) != 1 {
			b.Error("the first request was not the command")
		}
		start := time.Now()
		b.Stop()
		<-result
		if time.Since(start) > 100*time.Millisecond {
			b.Errorf("the stop took %s", time.Since(start))
		}
	})
}

// afterNextReply has the far end do something once, when it has queued its next reply.
func (l *queueingLink) afterNextReply(mischief func(*queueingLink)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.mischief = mischief
}

func repeatReply(l *queueingLink) {
	last := l.coming[len(l.coming)-1]
	l.coming = append(l.coming, timedReply{last.at.Add(serviceTime), last.bytes})
}

func stallFor(stall time.Duration) func(*queueingLink) {
	return func(l *queueingLink) {
		last := &l.coming[len(l.coming)-1]
		last.at = last.at.Add(stall)
	}
}

func TestNoCopyAndNoStallGivesAnotherRegistersWords(t *testing.T) {
	// Two of the reads give equal words, so their replies look like copies.
	words := map[int]uint16{0: 0, 100: 0, 200: 7}
	for name, mischief := range map[string]func(*queueingLink){
		"twice":       repeatReply,
		"three times": func(l *queueingLink) { repeatReply(l); repeatReply(l) },
		"stall":       stallFor(2200 * time.Millisecond),
		"long stall":  stallFor(20 * time.Second),
		"both":        func(l *queueingLink) { stallFor(3 * time.Second)(l); repeatReply(l) },
	} {
		for _, refusal := range []sim.Refusal{sim.ByException, sim.BySilence} {
			t.Run(fmt.Sprint(name, "/", refusal), func(t *testing.T) {
				slave := sim.NewSlave(1)
				slave.Tune(func(s *sim.Station) { s.Refusal = refusal })
				for a, word := range words {
					slave.Set(sim.Inputs, uint16(a), word)
				}
				onQueueingLink(t, "points: ["+inputs(0, 100, 200)+"]", false, slave, nil, func(b *bench, link *queueingLink) {
					time.Sleep(3 * time.Second)
					for range 4 {
						link.afterNextReply(mischief)
						time.Sleep(31 * time.Second)
					}
					for a, word := range words {
						b.expectOwnWordAndFresh(fmt.Sprint("m/r", a), word)
					}
				})
			})
		}
	}
}

func TestAReplyToAnEarlierProcessGivesNoValueAfterTheLateLimit(t *testing.T) {
	for late := 1900 * time.Millisecond; late < 5*time.Second; late += 270 * time.Millisecond {
		earlier := []timedReply{{time.Time{}.Add(late), replyOf(4, 7)}, {time.Time{}.Add(serviceTime), replyOf(4, 8)}}
		onQueueingLink(t, "points: ["+inputs(0, 100)+"]", false, marked(1, 0, 100), earlier, func(b *bench, _ *queueingLink) {
			time.Sleep(10 * time.Second)
			b.expectOwnWordAndFresh("m/r0", mark(1, 0))
			b.expectOwnWordAndFresh("m/r100", mark(1, 100))
		})
	}
}

func (b *bench) expectOwnWordAndFresh(name string, word uint16) {
	b.Helper()
	var last time.Time
	for _, s := range b.samples(name) {
		if s.Reason.Bad() {
			continue
		}
		last = s.Time
		if s.Value != point.Int(int64(word)) {
			b.Fatalf("%s is %s at %s", name, s.Value, s.Time)
		}
	}
	if time.Since(last) > time.Second {
		b.Errorf("%s was last good at %s", name, last)
	}
}

func TestEqualRepliesToAnEarlierProcessDoNotProveEachOther(t *testing.T) {
	for late := 2001 * time.Millisecond; late < 2030*time.Millisecond; late += 4 * time.Millisecond {
		earlier := []timedReply{{time.Time{}.Add(late), replyOf(4, 7)}, {time.Time{}.Add(serviceTime), replyOf(4, 7)}}
		onQueueingLink(t, "points: ["+inputs(0, 100)+"]", false, marked(1, 0, 100), earlier, func(b *bench, _ *queueingLink) {
			time.Sleep(10 * time.Second)
			b.expectOwnWordAndFresh("m/r0", mark(1, 0))
			b.expectOwnWordAndFresh("m/r100", mark(1, 100))
		})
	}
}

func TestASlowBacklogOfAnEarlierProcessGivesNoValue(t *testing.T) {
	single := replyOf(4, 7)
	pair := sim.WithCRC(1, 4, 4, 0, 7, 0, 7)
	addresses := []int{0, 100, 200, 201}
	for pause := 1900 * time.Millisecond; pause < 3*time.Second; pause += 70 * time.Millisecond {
		earlier := []timedReply{
			{time.Time{}.Add(time.Second), single}, {time.Time{}.Add(serviceTime), pair},
			{time.Time{}.Add(pause), pair}, {time.Time{}.Add(pause), single}, {time.Time{}.Add(serviceTime), single},
		}
		onQueueingLink(t, "points: ["+inputs(addresses...)+"]", false, marked(1, addresses...), earlier, func(b *bench, _ *queueingLink) {
			time.Sleep(20 * time.Second)
			for _, a := range []int{0, 100} {
				b.expectOwnWordAndFresh(fmt.Sprint("m/r", a), mark(1, a))
			}
		})
	}
}

func TestABacklogThatOnlyAnotherSlavesReplyShowsGivesNoValue(t *testing.T) {
	after := func(d time.Duration, bytes []byte) timedReply {
		return timedReply{at: time.Time{}.Add(d), bytes: bytes}
	}
	for pause := 1900 * time.Millisecond; pause < 4*time.Second; pause += 70 * time.Millisecond {
		earlier := []timedReply{
			after(time.Second, sim.WithCRC(2, 4, 2, 0, 7)), after(serviceTime, replyOf(4, 7)),
			after(pause, replyOf(4, 8)), after(serviceTime, replyOf(4, 9)), after(serviceTime, replyOf(4, 10)),
		}
		onQueueingLink(t, "points: ["+inputs(0, 100)+"]", false, marked(1, 0, 100), earlier, func(b *bench, _ *queueingLink) {
			time.Sleep(20 * time.Second)
			b.expectOwnWordAndFresh("m/r0", mark(1, 0))
			b.expectOwnWordAndFresh("m/r100", mark(1, 100))
		})
	}
}
