package poller_test

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/tools/sim"
)

func TestAMalformedRefusalTeachesAHole(t *testing.T) {
	for name, c := range map[string]struct {
		protocol string
		spoil    func(refusal []byte) []byte
	}{
		"one byte short of its length": {"tcp", func(r []byte) []byte { r[5]++; return r }},
		"one byte over its length":     {"tcp", func(r []byte) []byte { r[5]--; return r }},
		"a header alone":               {"tcp", func(r []byte) []byte { r[5] = 1; return r[:7] }},
		"a header that promises more":  {"tcp", func(r []byte) []byte { return r[:7] }},
		"another function":             {"tcp", func(r []byte) []byte { r[7] = 0x80; return r }},
		"no checksum":                  {"rtu", func(r []byte) []byte { return r[:3] }},
		"a wrong checksum":             {"rtu", func(r []byte) []byte { r[4]++; return r }},
	} {
		synctest.Test(t, func(t *testing.T) {
			b := &bench{T: t, config: parseBusOn(t, overTCP, "protocol: "+c.protocol+", timeout: 200ms, devices: ["+generic(1, "500ms", inputs(500, 502, 503))+"]")}
			segment := sim.NewSegment(map[string]sim.Framing{"tcp": sim.MBAP, "rtu": sim.RTU}[c.protocol], marked(1, 500, 502, 503))
			network := &bustest.Network{Respond: func(request []byte, _ time.Time) []bustest.Transmission {
				answer := segment.Hear(request)
				if r := answer.Request; r.Address <= 501 && r.Address+r.Count > 501 {
					answer.Reply = c.spoil(answer.Reply)
				}
				return []bustest.Transmission{{After: time.Millisecond, Bytes: answer.Reply}}
			}}
			onPoll := func(poll point.Poll) { b.note(func() { b.polls = append(b.polls, poll) }) }
			b.runningBus = runBus(b.config.Port, onPoll, poller.Options{Dial: network.Dial, Log: zap.NewNop(), OnHealth: func(string, bool) {}})
			defer b.Stop()
			b.Configure(b.config, false)
			time.Sleep(10 * time.Second)
			b.note(func() { b.polls = nil })
			time.Sleep(5 * time.Second)
			for _, of := range []string{"s1/r500", "s1/r502", "s1/r503"} {
				if got := b.samples(of); len(got) < 9 || slices.ContainsFunc(got, func(s point.Sample) bool { return s.Reason.Bad() }) {
					t.Errorf("%s: %s gave %v", name, of, got)
				}
			}
		})
	}
}

func TestTheStatusNamesAQuirkWhileItIsMissed(t *testing.T) {
	slave := marked(1, 0)
	slave.Tune(func(s *sim.Station) { s.Quirks.SwapsCRC = true })
	onBench(t, "devices: ["+generic(1, "1s", inputs(0))+generic(2, "1s", inputs(0))+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(10 * time.Second)
		if d := b.Status().Devices; d[0].MissingQuirks != bus.CRCSwapped || !strings.Contains(d[0].LastError, "crc_swapped") || d[1].MissingQuirks != 0 {
			t.Errorf("the status has %+v", d)
		}
		slave.Tune(func(s *sim.Station) { s.Quirks.SwapsCRC = false })
		time.Sleep(10 * time.Second)
		if d := b.Status().Devices[0]; d.MissingQuirks != 0 {
			t.Errorf("the status still has %v", d.MissingQuirks)
		}
		b.expectStory("s1/r0", "bad_frame", "1000")
	})
}

func TestADeadDeviceWithAnySlaveLeavesTheBusToTheRest(t *testing.T) {
	devices := "{quirks: [any_slave], " + generic(1, "200ms", inputs(0, 200, 201))[1:] + generic(2, "200ms", inputs(0))
	onBench(t, "timeout: 200ms, devices: ["+devices+"]", []sim.Device{marked(2, 0)}, func(b *bench) {
		time.Sleep(10 * time.Second)
		before := len(b.samples("s2/r0"))
		time.Sleep(100 * time.Second)
		if got := len(b.samples("s2/r0")) - before; got < 470 {
			t.Errorf("the live device gave %d samples of 500", got)
		}
		b.expectStory("s2/r0", "2000")
	})
}

func TestAWatchdogThatOneTimeoutCanTripIsLogged(t *testing.T) {
	for timeout, want := range map[string]int{"500ms": 0, "2s": 1} {
		module := sim.NewCdaq1561(1)
		module.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunWatchdog, sim.SettingWatchdog: 4})
		devices := "{name: dac, driver: cdaq1561, slave: 1}, {timeout: " + timeout + ", " + generic(2, "1s", inputs(0))[1:]
		onBench(t, "devices: ["+devices+"]", []sim.Device{module, marked(2, 0)}, func(b *bench) {
			time.Sleep(time.Minute)
			if got := b.logs.FilterMessageSnippet("watchdog").FilterField(zap.String("timeout_of", "s2")).Len(); got != want || b.logs.Len() != want {
				t.Errorf("with a timeout of %s the log has %v", timeout, b.logs.All())
			}
		})
	}
}

func TestADozingDeviceDoesNotLengthenAPulse(t *testing.T) {
	slave := sim.NewSlave(1).Set(sim.Coils, 0, 0)
	slave.Tune(func(s *sim.Station) { s.DozesAfter = time.Second })
	devices := generic(1, "1h", "{name: reset, table: coil, address: 0, writable: true, pulse: 3s}")
	onBench(t, "wake_after: 1s, devices: ["+devices+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(time.Minute)
		b.set(point.OK, "s1", "reset=1")
		time.Sleep(time.Minute)
		writes := b.writes()
		if len(writes) != 2 || (writes[1].At.Sub(writes[0].At)-3*time.Second).Abs() > 30*time.Millisecond || slave.Get(sim.Coils, 0) != 0 {
			t.Errorf("the writes were %+v", writes)
		}
	})
}
