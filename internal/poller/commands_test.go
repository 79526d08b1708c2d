package poller_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

const outputs = `{name: a, table: holding, address: 0, writable: true}, {name: b, table: holding, address: 1, type: uint32, writable: true},
	{name: far, table: holding, address: 9, writable: true}, {name: run, table: holding, address: 20, bit: 6, writable: true},
	{name: mode, table: holding, address: 20, mask: 0x0F00, writable: true}, {name: all, table: holding, address: 20, writable: true},
	{name: watts, table: holding, address: 30, type: int16, exponent: 31, writable: true},
	{name: c0, table: coil, address: 0, writable: true}, {name: c1, table: coil, address: 1, writable: true},
	{name: press, table: coil, address: 5, type: trigger}`

func onOutputs(t *testing.T, keys string, test func(b *bench, slave *sim.Slave)) {
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, make([]uint16, 40)...).Set(sim.Coils, 0, make([]uint16, 8)...)
	onBench(t, "devices: [{name: m, driver: modbus, slave: 1, interval: 1h, "+keys+" points: ["+outputs+"]}]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(time.Second)
		test(b, slave)
	})
}

func isWrite(r sim.Request) bool { return r.Function.Writes() }
func isRead(r sim.Request) bool  { return !r.Function.Writes() }

func TestSeveralPointsGoInAsFewFramesAsTheDeviceAllows(t *testing.T) {
	for keys, want := range map[string][]string{
		"":                          {"15:0×2", "16:0×3", "6:9×1"},
		"write_function: single,":   {"5:0×1", "5:1×1", "6:0×1", "6:1×1", "6:2×1", "6:9×1"},
		"write_function: multiple,": {"15:0×2", "16:0×3", "16:9×1"},
	} {
		onOutputs(t, keys, func(b *bench, slave *sim.Slave) {
			result := b.set(point.OK, "m", "far=3", "a=7", "b=65538", "c0=off", "c1=ON")
			b.expectReads(b.writes(), want...)
			if got := fmt.Sprint(slave.Words(sim.Holdings, 0, 3), slave.Words(sim.Coils, 0, 2), result.Values); got != "[7 1 2] [0 1] [{far 3} {a 7} {b 65538} {c0 0} {c1 1}]" {
				b.Errorf("got %s", got)
			}
		})
	}
}

func TestValuesGoInTheOrderGivenUnlessOneFrameHoldsThemAll(t *testing.T) {
	for want, values := range map[string][]string{
		"[16:0]":              {"b=1", "a=2"},
		"[6:9 6:0]":           {"far=6868", "a=80"},
		"[16:1 6:9 6:0]":      {"b=1", "far=2", "a=3"},
		"[5:1 16:0 5:0 6:20]": {"c1=ON", "a=1", "b=2", "c0=ON", "run=ON", "mode=3"},
	} {
		onOutputs(t, "", func(b *bench, _ *sim.Slave) {
			b.set(point.OK, "m", values...)
			var got []string
			for _, x := range b.writes() {
				got = append(got, fmt.Sprintf("%d:%d", x.Request.Function, x.Request.Address))
			}
			if fmt.Sprint(got) != want {
				b.Errorf("%v went as %v, want %s", values, got, want)
			}
		})
	}
}

func TestAllValuesAreCheckedBeforeTheFirstWrite(t *testing.T) {
	onOutputs(t, "", func(b *bench, _ *sim.Slave) {
		b.set(point.Rejected, "m", "a=1", "far=65536")
		if result := b.set(point.Rejected, "m", "a=1", "wats=1"); !strings.HasSuffix(result.Error, "did you mean watts?") {
			b.Errorf("the error is %q", result.Error)
		}
		b.set(point.Rejected, "m", "run=1", "all=0")
		b.set(point.Rejected, "m", "a=1", "watts=40000")
		b.set(point.Rejected, "nobody", "a=1")
		b.expectReads(b.writes())
	})
}

func TestPartOfARegisterIsWrittenOverItsFreshContent(t *testing.T) {
	onOutputs(t, "", func(b *bench, slave *sim.Slave) {
		slave.Set(sim.Holdings, 20, 0xF007).Set(sim.Holdings, 31, 0xFFFF)
		b.set(point.OK, "m", "run=ON", "mode=5")
		b.set(point.OK, "m", "watts=123.4")
		if got := fmt.Sprintf("%04X %d", slave.Get(sim.Holdings, 20), slave.Get(sim.Holdings, 30)); got != "F547 1234" || len(b.writes()) != 2 {
			b.Errorf("the registers hold %s after %d writes", got, len(b.writes()))
		}
		interfere(slave, isRead, sim.Reply{Silent: true})
		b.set(point.Rejected, "m", "run=OFF")
		if len(b.writes()) != 2 {
			b.Error("a register that could not be read was written")
		}
	})
}

func TestResultsTellTheTruth(t *testing.T) {
	unacknowledged := func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		reply := serve(r)
		reply.Silent = isWrite(r)
		return reply
	}
	for name, c := range map[string]struct {
		arrange func(*sim.Slave)
		command string
		want    point.Status
		says    string
	}{
		"refused":          {func(s *sim.Slave) { interfere(s, isWrite, sim.Reply{Exception: sim.IllegalFunction}) }, "a=5", point.Failed, "write_function: multiple"},
		"ignored":          {func(s *sim.Slave) { interfere(s, isWrite, sim.Reply{}) }, "a=5", point.Failed, "reads back 0"},
		"write lost":       {func(s *sim.Slave) { interfere(s, isWrite, sim.Reply{Silent: true}) }, "a=5", point.Failed, "not acknowledged"},
		"answer lost":      {func(s *sim.Slave) { s.SetHook(unacknowledged) }, "a=5", point.OK, ""},
		"trigger's lost":   {func(s *sim.Slave) { s.SetHook(unacknowledged) }, "press=ON", point.Unknown, "not acknowledged"},
		"read-back silent": {func(s *sim.Slave) { interfere(s, isRead, sim.Reply{Silent: true}) }, "a=5", point.Unknown, "not read back"},
		"write-only":       {func(s *sim.Slave) { interfere(s, isRead, sim.Reply{Exception: sim.IllegalAddress}) }, "a=5", point.OK, ""},
		"converter alone":  {func(s *sim.Slave) { interfere(s, always, sim.Reply{Exception: sim.TargetSilent}) }, "a=5", point.Unknown, "exception 0B"},
		"dead":             {func(s *sim.Slave) { s.SetDead(true) }, "a=5", point.Unknown, "no reply"},
	} {
		t.Run(name, func(t *testing.T) {
			onOutputs(t, "retries: 3,", func(b *bench, slave *sim.Slave) {
				c.arrange(slave)
				if result := b.set(c.want, "m", c.command); !strings.Contains(result.Error, c.says) {
					b.Errorf("the error is %q", result.Error)
				}
				time.Sleep(time.Minute)
				if len(b.writes()) != 1 {
					b.Errorf("%d writes", len(b.writes()))
				}
			})
		})
	}
}

func TestALateAcknowledgementIsNotCreditedToTheNextPress(t *testing.T) {
	slave := sim.NewStopController(1)
	onBench(t, "devices: ["+generic(1, "1s", "{name: stop, register: 00001, type: trigger}")+"]", []sim.Device{slave}, func(b *bench) {
		interfere(slave, always, sim.Reply{Delay: 700 * time.Millisecond})
		b.set(point.Unknown, "s1", "stop=ON")
		interfere(slave, always, sim.Reply{Silent: true})
		b.set(point.Unknown, "s1", "stop=ON")
		slave.SetHook(nil)
		b.set(point.OK, "s1", "stop=ON")
	})
}

func TestASliderEndsWhereItWasLetGoOnASlowDevice(t *testing.T) {
	onOutputs(t, "", func(b *bench, slave *sim.Slave) {
		slave.Tune(func(s *sim.Station) { s.Latency = 300 * time.Millisecond })
		var results []<-chan point.Result
		for n := range 200 {
			results = append(results, b.submit("m", fmt.Sprint("a=", n+1)))
			time.Sleep(5 * time.Millisecond)
		}
		for n, result := range results {
			if r := <-result; r.Status != point.OK && (n == 199 || !strings.Contains(r.Error, "overtaken")) {
				b.Errorf("setpoint %d gave %+v", n+1, r)
			}
		}
		ascending := slices.IsSortedFunc(b.writes(), func(x, y sim.Exchange) int { return int(x.Request.Values[0]) - int(y.Request.Values[0]) })
		if held := slave.Get(sim.Holdings, 0); held != 200 || !ascending {
			b.Errorf("the device holds %d; in order: %v", held, ascending)
		}
	})
}

func TestACommandThatHasWaitedTooLongIsNotSent(t *testing.T) {
	onOutputs(t, "timeout: 10s,", func(b *bench, slave *sim.Slave) {
		interfere(slave, isWrite, sim.Reply{Delay: 6 * time.Second})
		first := b.submit("m", "a=1")
		second := b.submit("m", "far=1")
		expired := make(chan point.Result, 1)
		b.Submit(point.Command{Device: "m", Values: []point.Assignment{{Point: "c0", Value: "1"}}, Expires: time.Now().Add(time.Second)},
			func(r point.Result) { expired <- r })
		if got := fmt.Sprint((<-first).Status, " ", (<-second).Status, " ", (<-expired).Error); got != "failed rejected the command has expired" {
			b.Errorf("got %s", got)
		}
		b.expectReads(b.writes(), "6:0×1")
	})
}

func TestDataFollowsACommandAtOnce(t *testing.T) {
	for _, keys := range []string{"", "verify: false,"} {
		onOutputs(t, keys, func(b *bench, _ *sim.Slave) {
			b.set(point.OK, "m", "c0=0")
			time.Sleep(100 * time.Millisecond)
			if len(b.samples("m/c0")) != 2 || len(b.samples("m/c1")) != 1 {
				b.Errorf("%q: c0 gave %v", keys, b.samples("m/c0"))
			}
		})
	}
}

func TestEveryCommandIsAnsweredAtAReloadAndAStop(t *testing.T) {
	for _, end := range []func(*bench){
		func(b *bench) { b.Stop() },
		func(b *bench) { b.Configure(&site.Bus{Port: b.config.Port}, false) },
	} {
		onOutputs(t, "", func(b *bench, slave *sim.Slave) {
			interfere(slave, isWrite, sim.Reply{})
			sent := b.submit("m", "a=1")
			waiting := b.submit("m", "a=2")
			time.Sleep(200 * time.Millisecond)
			end(b)
			if first, second := <-sent, <-waiting; first.Status != point.Unknown || second.Status != point.Rejected {
				b.Errorf("got %+v and %+v", first, second)
			}
			b.set(point.Rejected, "m", "a=3")
			b.expectReads(b.writes(), "6:0×1")
		})
	}
}

func TestAStopDoesNotWaitOutALongTimeout(t *testing.T) {
	onOutputs(t, "timeout: 30s,", func(b *bench, slave *sim.Slave) {
		slave.SetDead(true)
		result := b.submit("m", "press=ON")
		time.Sleep(time.Second)
		start := time.Now()
		b.Stop()
		if time.Since(start) > 2*time.Second || (<-result).Status != point.Unknown {
			b.Errorf("the stop took %s", time.Since(start))
		}
	})
}

func TestARegisterThatCannotBeReadBackExcusesNoOther(t *testing.T) {
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0).Set(sim.Holdings, 100, 0)
	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		switch {
		case r.Address == 0 && !r.Function.Writes():
			return sim.Reply{Exception: sim.IllegalAddress}
		case r.Address == 100 && r.Function.Writes():
			defer slave.Set(sim.Holdings, 100, 0)
		}
		return serve(r)
	})
	points := "{name: blind, table: holding, address: 0, writable: true}, {name: stuck, table: holding, address: 100, writable: true}"
	onBench(t, "devices: ["+generic(1, "1s", points)+"]", []sim.Device{slave}, func(b *bench) {
		b.set(point.OK, "s1", "blind=1")
		b.set(point.Failed, "s1", "blind=1", "stuck=1")
	})
}
