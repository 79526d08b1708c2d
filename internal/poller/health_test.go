package poller_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/status"
	"gatewayd/internal/tools/sim"
)

func TestHolesAreFoundHoweverTheyAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		hole    sim.Exception
		refusal sim.Refusal
		reason  string
	}{
		"exception 02": {sim.IllegalAddress, sim.ByException, "refused"},
		"exception 03": {sim.IllegalValue, sim.ByException, "refused"},
		"exception 04": {4, sim.ByException, "refused"},
		"silence":      {0, sim.BySilence, "no_reply"},
	} {
		for _, interval := range []string{"continuous", "1s", "1h"} {
			t.Run(name+" "+interval, func(t *testing.T) {
				slave := marked(1, 500, 502, 503).Limit(sim.Limits{Hole: c.hole})
				slave.Tune(func(s *sim.Station) { s.Refusal = c.refusal })
				onBench(t, "devices: ["+generic(1, interval, inputs(500, 502, 503, 505))+"]", []sim.Device{slave}, func(b *bench) {
					time.Sleep(40 * time.Second)
					for _, a := range []int{500, 502, 503} {
						if samples := b.samples(fmt.Sprint("s1/r", a)); len(samples) == 0 || samples[len(samples)-1].Value.Float() != float64(mark(1, a)) {
							b.Errorf("r%d gave %v", a, samples)
						}
					}
					b.expectStory("s1/r505", c.reason)
					slave.Set(sim.Inputs, 505, 7)
					time.Sleep(time.Minute)
					b.expectStory("s1/r505", c.reason, "7")
					b.expectHealth("s1 true")
				})
			})
		}
	}
}

func TestADeviceWhoseFirstPointIsASilentHoleIsFound(t *testing.T) {
	slave := marked(1, 4)
	slave.Tune(func(s *sim.Station) { s.Refusal = sim.BySilence })
	onBench(t, "timeout: 100ms, devices: ["+generic(1, "1s", inputs(0, 1, 2, 3, 4, 5))+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(2 * time.Minute)
		before := len(b.samples("s1/r4"))
		time.Sleep(time.Minute)
		if n := len(b.samples("s1/r4")) - before; n < 55 || b.Offline(b.config.Devices[0]) {
			b.Errorf("%d samples in a minute", n)
		}
	})
}

func TestAReadLimitIsFoundAndNoValueIsSplit(t *testing.T) {
	for _, c := range []struct{ floats, limit, reads int }{{40, 50, 2}, {40, 45, 2}, {200, 50, 10}, {60, 7, 20}} {
		points := ""
		for n := range c.floats {
			points += fmt.Sprintf("{name: f%d, table: input, address: %d, type: float32},", n, 2*n)
		}
		slave := marked(1, upTo(2*c.floats)...).Limit(sim.Limits{MaxRead: c.limit})
		onBench(t, "baud: 115200, devices: ["+generic(1, "1s", points)+"]", []sim.Device{slave}, func(b *bench) {
			for _, x := range b.watch(20*time.Second - time.Millisecond) {
				if x.Request.Address%2 != 0 || x.Request.Count%2 != 0 {
					b.Errorf("%+v splits a float", x.Request)
				}
			}
			if log := b.watch(time.Second); len(log) > c.reads || b.Status().Devices[0].BadPoints > 0 {
				b.Errorf("%+v: %d reads a poll", c, len(log))
			}
			if n := len(b.samples("s1/f1")); n < 21 {
				b.Errorf("%+v: %d samples of 21 polls", c, n)
			}
		})
	}
}

func TestOneMissingRegisterIsBadAlone(t *testing.T) {
	slave := marked(1, upTo(60)...)
	slave.Remove(sim.Inputs, 41)
	onBench(t, "devices: ["+generic(1, "1s", inputs(upTo(60)...))+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(5 * time.Second)
		b.expectReads(b.watch(5*time.Second), "4:0×41", "4:41×1", "4:42×18")
		b.expectStory("s1/r41", "refused")
		b.expectStory("s1/r40", "1040")
		b.expectLog("read keeps failing")
	})
}

func TestAPassingRefusalLeavesThePlanWhole(t *testing.T) {
	for _, c := range []struct {
		exception sim.Exception
		lasts     time.Duration
		story     []string
	}{
		{sim.Busy, 1200 * time.Millisecond, []string{"1001"}},
		{sim.Busy, time.Minute, []string{"1001", "refused", "1001"}},
		{sim.IllegalAddress, time.Minute, []string{"1001", "refused", "1001"}},
	} {
		slave := marked(1, upTo(8)...)
		onBench(t, "devices: ["+generic(1, "500ms", inputs(upTo(8)...))+"]", []sim.Device{slave}, func(b *bench) {
			time.Sleep(1900 * time.Millisecond)
			interfere(slave, always, sim.Reply{Exception: c.exception})
			if log := b.watch(c.lasts); c.exception == sim.Busy {
				b.expectReads(log, "4:0×8")
			}
			slave.SetHook(nil)
			time.Sleep(2 * time.Second)
			b.expectReads(b.watch(5*time.Second), "4:0×8")
			b.expectStory("s1/r1", c.story...)
			b.expectHealth("s1 true")
		})
	}
}

func TestWhatWasLearntIsTestedAgainWhenTheDeviceReturns(t *testing.T) {
	slave := marked(1, 0, 2)
	onBench(t, "devices: ["+generic(1, "1s", inputs(0, 2))+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(time.Second)
		b.expectReads(b.watch(3*time.Second), "4:0×1", "4:2×1")
		slave.SetDead(true)
		time.Sleep(10 * time.Second)
		slave.Set(sim.Inputs, 1, 0).SetDead(false)
		time.Sleep(5 * time.Second)
		b.expectReads(b.watch(3*time.Second), "4:0×3")
		b.expectHealth("s1 true", "s1 false", "s1 true")
		b.expectStory("s1/r2", "1002", "no_reply", "1002")
		b.expectLog("device is offline", "device is back")
	})
}

func TestReadsMergeByWireCostAndKeepToTheirRules(t *testing.T) {
	for keys, want := range map[string][]string{
		"":             {"4:0×10", "4:100×4"},
		"max_skip: 2,": {"4:0×5", "4:9×1", "4:100×4"},
		"max_read: 4,": {"4:0×2", "4:4×1", "4:9×1", "4:100×4"},
		"gap: 300ms,":  {"4:0×104"},
		"blocks: [{table: input, address: 96, count: 16}],": {"4:0×10", "4:96×16"},
	} {
		onBench(t, "devices: [{name: m, driver: modbus, slave: 1, "+keys+" points: ["+inputs(0, 1, 4, 9, 100, 103)+"]}]", []sim.Device{marked(1, upTo(200)...)}, func(b *bench) {
			b.expectReads(b.watch(2*time.Second), want...)
		})
	}
	points := `{name: a, table: holding, address: 0}, {name: blind, table: holding, address: 1, writable: true, readable: false}, {name: b, table: holding, address: 2}`
	onBench(t, "devices: ["+generic(1, "1s", points)+"]", []sim.Device{sim.NewSlave(1).Set(sim.Holdings, 0, 0, 0, 0)}, func(b *bench) {
		b.expectReads(b.watch(3*time.Second), "3:0×1", "3:2×1")
	})
}

func TestSilenceIsBadOnlyAfterOfflineAfter(t *testing.T) {
	slave := marked(1, 0)
	onBench(t, "timeout: 100ms, offline_after: 5s, devices: ["+generic(1, "1m", inputs(0))+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(59 * time.Second)
		slave.SetDead(true)
		if log := b.watch(5900 * time.Millisecond); len(log) < 10 {
			b.Errorf("a failing read was tried %d times in 5 s", len(log))
		}
		b.expectStory("s1/r0", "1000")
		time.Sleep(time.Second)
		b.expectStory("s1/r0", "1000", "no_reply")
	})
}

func TestAPortThatIsDownIsOneLineInTheLog(t *testing.T) {
	keys := "devices: [" + generic(1, "continuous", inputs(0)) + generic(2, "1s", "{name: stop, register: 00001, type: trigger}") + "]"
	onBench(t, keys, []sim.Device{marked(1, 0), sim.NewStopController(2)}, func(b *bench) {
		time.Sleep(time.Second)
		b.wire.Unplug(true)
		time.Sleep(time.Minute)
		b.set(point.Rejected, "s2", "stop=ON")
		if !b.Alive() {
			b.Error("a port that is down counts as a stuck loop")
		}
		b.wire.Unplug(false)
		time.Sleep(2 * time.Second)
		b.set(point.OK, "s2", "stop=ON")
		b.expectStory("s1/r0", "1000", "port_down", "1000")
		b.expectHealth("s2 true", "s1 true", "s2 false", "s1 false", "s2 true", "s1 true")
		b.expectLog("port is down", "port is back")
	})
}

func TestALoopThatIsStuckIsNotAlive(t *testing.T) {
	slave := marked(1, 0)
	onBench(t, "devices: ["+generic(1, "1h", inputs(0))+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(59 * time.Minute)
		idle := b.Alive()
		release := make(chan struct{})
		slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply { <-release; return serve(r) })
		time.Sleep(2 * time.Minute)
		if !idle || b.Alive() {
			b.Errorf("alive when idle: %v; when stuck: %v", idle, b.Alive())
		}
		close(release)
	})
}

func TestReadGivesAFreshSampleOfEveryPoint(t *testing.T) {
	slave := marked(1, 0)
	onBench(t, "devices: ["+generic(1, "1h", inputs(0, 300))+generic(2, "1h", inputs(0))+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(time.Minute)
		slave.Set(sim.Inputs, 0, 5)
		poll, err := b.Read(b.Context(), "s1")
		if err != nil || len(poll.Samples) != 2 || poll.Samples[0].Value.String() != "5" || poll.Samples[1].Reason != point.Refused {
			b.Errorf("got %+v, %v", poll.Samples, err)
		}
		poll, err = b.Read(b.Context(), "s2")
		if err != nil || poll.Samples[0].Reason != point.NoReply {
			b.Errorf("an offline device gave %+v, %v", poll.Samples, err)
		}
	})
}

func TestLearningEndsAfterARefusedPointReturnsBesideASilentHole(t *testing.T) {
	slave := marked(1, 1, 3)
	slave.Tune(func(s *sim.Station) { s.Refusal = sim.BySilence })
	onBench(t, "timeout: 50ms, devices: ["+generic(1, "1s", inputs(0, 1, 2, 3))+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(time.Minute)
		slave.Set(sim.Inputs, 0, 7)
		time.Sleep(time.Minute)
		b.expectPace("s1/r3", 59, time.Minute)
		b.expectHealth("s1 true")
	})
}

func TestACutLineIsReportedAfterOneTimeoutForEachDevice(t *testing.T) {
	for _, interval := range []string{"continuous", "1s"} {
		keys := ""
		slaves := []sim.Device(nil)
		for n := 1; n <= 10; n++ {
			keys += generic(n, interval, inputs(0, 1))
			slaves = append(slaves, marked(n, 0, 1))
		}
		onBench(t, "devices: ["+keys+"]", slaves, func(b *bench) {
			time.Sleep(4990 * time.Millisecond)
			for _, slave := range slaves {
				slave.Tune(func(s *sim.Station) { s.Dead = true })
			}
			time.Sleep(3 * time.Second)
			early := slices.ContainsFunc(b.Status().Devices, func(d status.Device) bool { return d.State == status.Offline })
			// Ten timeouts, the first device's retry and check, and offline_after.
			time.Sleep(5800 * time.Millisecond)
			for _, d := range b.Status().Devices {
				if d.State != status.Offline || !early {
					b.Errorf("%s: %s is %s; any offline after 3 s: %v", interval, d.Name, d.State, early)
				}
			}
		})
	}
}
