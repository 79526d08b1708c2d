package poller_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// flatOut is eight slaves of eight registers, and some more that are dead.
func flatOut(dead int) (keys string, slaves []sim.Device) {
	for n := 1; n <= 8+dead; n++ {
		slave := marked(n, upTo(8)...).Set(sim.Coils, 0, 0)
		slave.SetDead(n > 8)
		slaves = append(slaves, slave)
		keys += generic(n, "continuous", inputs(upTo(8)...)+", {name: relay, table: coil, address: 0, writable: true, interval: 1h}")
	}
	return "timeout: 200ms, devices: [" + keys + "]", slaves
}

const eightRegisters = 37500 * time.Microsecond

func shareOfLimit(log sim.Log, duration time.Duration) float64 {
	return float64(len(log.Where(func(x sim.Exchange) bool { return x.Reply != nil }))) * eightRegisters.Seconds() / duration.Seconds()
}

func TestContinuousReadsFillTheWireAndKeepTheSilence(t *testing.T) {
	keys, slaves := flatOut(0)
	onBench(t, keys, slaves, func(b *bench) {
		time.Sleep(time.Second)
		if share := shareOfLimit(b.watch(time.Minute), time.Minute); share < 0.999 {
			b.Errorf("%.4f of the limit", share)
		}
		if silence := b.wire.ShortestSilence(); silence < b.config.Line.Silence() {
			b.Errorf("a request came %s after a frame", silence)
		}
	})
}

func TestDeadSlavesCostLittleAndComeBackUnaided(t *testing.T) {
	keys, slaves := flatOut(2)
	onBench(t, keys, slaves, func(b *bench) {
		time.Sleep(10 * time.Second)
		if share := shareOfLimit(b.watch(5*time.Minute), 5*time.Minute); share < 0.95 {
			b.Errorf("%.4f of the limit", share)
		}
		for _, slave := range slaves {
			slave.Tune(func(s *sim.Station) { s.Dead = false })
		}
		time.Sleep(7 * time.Second)
		b.expectStory("s9/r7", "no_reply", "9007")
		b.expectStory("s10/r7", "no_reply", "10007")
		b.expectLog("device is offline", "device is offline", "device is back", "device is back")
	})
}

func TestAnOfflineDeviceOnAnIdleBusIsTriedEachSecond(t *testing.T) {
	onBench(t, "timeout: 100ms, devices: ["+generic(1, "1h", inputs(0, 1))+"]", nil, func(b *bench) {
		time.Sleep(5 * time.Second)
		if n := len(b.watch(time.Minute)); n != 60 {
			b.Errorf("%d probes in a minute", n)
		}
	})
}

func TestAFastPointKeepsItsGridAmongSlowOnes(t *testing.T) {
	var far []int
	for a := 0; a < 4000; a += 200 {
		far = append(far, a)
	}
	keys := "baud: 19200, devices: [" + generic(1, "100ms", inputs(0)) + generic(2, "1s", inputs(far...)) + generic(3, "continuous", inputs(0)) + "]"
	onBench(t, keys, []sim.Device{marked(1, 0), marked(2, far...), marked(3, 0)}, func(b *bench) {
		time.Sleep(3990 * time.Millisecond)
		log := b.watch(10 * time.Minute)
		if fast, slow := len(log.To(1)), len(log.To(2)); fast != 6000 || slow != 600*len(far) {
			b.Errorf("%d fast and %d slow reads in ten minutes", fast, slow)
		}
	})
}

func TestOverloadIsForeseenCountedAndFair(t *testing.T) {
	keys := generic(7, "1h", inputs(0)) + generic(8, "continuous", inputs(0))
	slaves := []sim.Device{marked(7, 0), marked(8, 0)}
	for n := 1; n <= 6; n++ {
		keys += generic(n, "400ms", inputs(upTo(60)...))
		slaves = append(slaves, marked(n, upTo(60)...))
	}
	onBench(t, "devices: ["+keys+"]", slaves, func(b *bench) {
		if demand := b.config.Forecast().Demand; math.Abs(demand-2.19) > 0.01 {
			b.Errorf("the demand is foreseen as %.3f", demand)
		}
		log := b.watch(time.Minute)
		for _, d := range b.Status().Devices {
			if made := len(log.To(d.Slave)); d.Slave <= 6 && (made < 65 || math.Abs(float64(made)+float64(d.Skipped)-150) > 3) || made == 0 {
				b.Errorf("%s: %d polls made and %d skipped", d.Name, made, d.Skipped)
			}
		}
		b.expectLog("bus cannot keep up, and skips polls; see `gatewayd check` and `gatewayd status`")
	})
}

func TestTheForecastIsWhatIsThenMeasured(t *testing.T) {
	keys := `devices: [{name: a, driver: cdaq1812, slave: 1, interval: 500ms}, {name: b, driver: cdaq1418d, slave: 2},
		{name: c, driver: cdaq1562, slave: 3}, {name: d, driver: aic-dio32r, slave: 4, interval: 200ms},` + generic(5, "2s", inputs(0, 9, 100)) + "]"
	tank := sim.NewCdaq1812(1)
	tank.SetVolts(3, 2)
	onBench(t, keys, []sim.Device{tank, sim.NewCdaq1418D(2), sim.NewCdaq1562(3), sim.NewAIC(4), marked(5, upTo(101)...)}, func(b *bench) {
		time.Sleep(30 * time.Second)
		if foreseen, measured := b.config.Forecast().Load, b.Status().Load; math.Abs(foreseen/measured-1) > 0.01 {
			b.Errorf("a load of %.4f was foreseen, and %.4f measured", foreseen, measured)
		}
	})
}

func TestACommandWaitsForOneExchangeAtMost(t *testing.T) {
	keys, slaves := flatOut(0)
	onBench(t, keys, slaves, func(b *bench) {
		const requestTime = 8334 * time.Microsecond
		for n := range 200 {
			time.Sleep(time.Second + time.Duration(n)*211*time.Microsecond)
			given := time.Now()
			b.set(point.OK, "s1", fmt.Sprint("relay=", n%2))
			if wait := b.writes()[n].At.Sub(given) - requestTime; wait > b.config.Forecast().CommandWait {
				b.Fatalf("command %d waited %s", n, wait)
			}
		}
	})
}

func TestAFloodOfCommandsLeavesPollsTheirTurn(t *testing.T) {
	keys, slaves := flatOut(0)
	onBench(t, keys, slaves, func(b *bench) {
		time.Sleep(time.Second)
		for n := range 20 {
			b.submit("s1", fmt.Sprint("relay=", n%2))
		}
		b.set(point.OK, "s2", "relay=1")
		if turn := slices.IndexFunc(b.writes(), func(x sim.Exchange) bool { return x.Slave == 2 }); turn > 2 {
			b.Errorf("another device's command went as number %d", turn)
		}
		if polls := b.watch(time.Second).Where(func(x sim.Exchange) bool { return x.Request.Function == sim.ReadInput }); len(polls) < 11 {
			b.Errorf("%d polls in a second", len(polls))
		}
	})
}

func TestGuestsGetAtMostHalfOfAFullBus(t *testing.T) {
	keys, slaves := flatOut(1)
	slaves[0] = marked(1, upTo(125)...).Set(sim.Coils, 0, 0)
	onBench(t, keys, slaves, func(b *bench) {
		time.Sleep(10 * time.Second)
		ctx, stop := context.WithCancel(b.Context())
		defer stop()
		for range 8 {
			go func() {
				for ctx.Err() == nil {
					if values, err := b.Share(ctx, bus.Request{Slave: 1, Function: bus.ReadInput, Count: 125}); err == nil && values[124] != mark(1, 124) {
						b.Errorf("a master got %v", values)
					}
				}
			}()
		}
		log := b.watch(time.Minute)
		polls := log.Where(func(x sim.Exchange) bool { return x.Request.Count == 8 })
		if share, masters := shareOfLimit(polls, time.Minute), len(log)-len(polls); share < 0.45 || masters < 90 {
			b.Errorf("polls got %.2f of the wire, and masters %d turns", share, masters)
		}
		for slave, want := range map[uint8]error{9: bus.ErrNoReply, 77: bus.ErrNoSuchSlave} {
			if _, err := b.Share(ctx, bus.Request{Slave: slave, Function: bus.ReadInput, Count: 1}); !errors.Is(err, want) {
				b.Errorf("slave %d gave %v", slave, err)
			}
		}
	})
}

func TestAToolMayWriteOnlyACdaqSetting(t *testing.T) {
	keys := "devices: [{name: out, driver: cdaq1562, slave: 1}, {name: panel, driver: aic-dio32r, slave: 2}]"
	onBench(t, keys, []sim.Device{sim.NewCdaq1562(1), sim.NewAIC(2)}, func(b *bench) {
		for _, c := range []struct {
			request bus.Request
			allowed bool
		}{
			{bus.Request{Slave: 1, Function: bus.WriteRegister, Address: 2}, true},
			{bus.Request{Slave: 1, Function: bus.WriteRegisters, Address: 0x530}, false},
			{bus.Request{Slave: 1, Function: bus.WriteRegister, Address: 0x160}, false},
			{bus.Request{Slave: 2, Function: bus.WriteRegister, Address: 1}, false},
			{bus.Request{Slave: 0, Function: bus.WriteRegister, Address: 1}, false},
		} {
			c.request.Values = []uint16{1}
			if _, err := b.Exchange(b.Context(), b.config.Line, c.request); (err == nil) != c.allowed {
				b.Errorf("%s to slave %d gave %v", c.request, c.request.Slave, err)
			}
		}
		b.expectReads(b.writes(), "6:2×1")
	})
}

func TestWholePollsHoldEveryPointOnce(t *testing.T) {
	keys := "devices: [" + generic(1, "1s", inputs(0, 200, 400)+", {name: fast, table: input, address: 600, interval: 100ms}") +
		generic(2, "continuous", inputs(0, 200)) + "{name: m, driver: cdaq1418d, slave: 3}]"
	onBench(t, keys, []sim.Device{marked(1, 0, 200, 400, 600), marked(2, 0, 200), sim.NewCdaq1418D(3)}, func(b *bench) {
		b.Configure(b.config, true)
		time.Sleep(3900 * time.Millisecond)
		b.note(func() { b.polls = nil })
		time.Sleep(10 * time.Second)
		sizes := map[string]int{}
		b.note(func() {
			for _, poll := range b.polls {
				sizes[fmt.Sprint(poll.Device.Name, "×", len(poll.Samples))]++
			}
		})
		if len(sizes) != 4 || sizes["s1×3"] != 10 || sizes["s1×1"] != 100 || sizes["m×8"] != 10 || sizes["s2×2"] == 0 {
			b.Errorf("polls by device and size: %v", sizes)
		}
	})
}
