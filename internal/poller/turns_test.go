package poller_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// expectPace lets time pass, and checks that a point gets at least so many samples in it.
func (b *bench) expectPace(name string, least int, within time.Duration) {
	b.Helper()
	before := len(b.samples(name))
	time.Sleep(within)
	if n := len(b.samples(name)) - before; n < least {
		b.Errorf("%s had %d samples in %s, want %d or more", name, n, within, least)
	}
}

func TestReadEndsThoughAProbeOutlastsItsPause(t *testing.T) {
	slave := marked(1, 0)
	slave.Tune(func(s *sim.Station) { s.Refusal = sim.BySilence })
	points := inputs(0) + ", {name: hole, table: holding, address: 0}"
	onBench(t, "timeout: 2s, retries: 0, devices: ["+generic(1, "1s", points)+"]", []sim.Device{slave}, func(b *bench) {
		time.Sleep(time.Minute)
		ctx, cancel := context.WithTimeout(b.Context(), 10*time.Second)
		defer cancel()
		if _, err := b.Read(ctx, "s1"); err != nil {
			b.Error(err)
		}
	})
}

func TestWatchdogsThatWantTheWholeBusLeaveTurnsToTheRest(t *testing.T) {
	keys := generic(20, "1s", inputs(0))
	devices := []sim.Device{marked(20, 0)}
	for n := uint8(1); n <= 8; n++ {
		module := sim.NewCdaq1562(n)
		module.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunWatchdog, sim.SettingWatchdog: 1})
		keys += fmt.Sprintf("{name: m%d, slave: %[1]d, driver: cdaq1562, interval: 1m},", n)
		devices = append(devices, module)
	}
	onBench(t, "devices: ["+keys+"]", devices, func(b *bench) {
		time.Sleep(5 * time.Second)
		b.expectPace("s20/r0", 9, 10*time.Second)
		select {
		case result := <-b.submit("m1", "ao1=4"):
			if result.Status != point.OK {
				b.Errorf("the command gave %+v", result)
			}
		case <-time.After(time.Second):
			b.Error("the command has no result")
		}
	})
}

func TestAnotherMasterCannotHoldAPollForGood(t *testing.T) {
	for name, silences := range map[string]int{"one lost reply": 1, "a silent hole": 1000} {
		t.Run(name, func(t *testing.T) {
			slave := marked(1, 0, 7)
			interfere(slave, func(r sim.Request) bool {
				if r.Address == 7 {
					silences--
				}
				return r.Address == 7 && silences >= 0
			}, sim.Reply{Silent: true})
			onBench(t, "devices: ["+generic(1, "1s", inputs(0))+"]", []sim.Device{slave}, func(b *bench) {
				ctx, cancel := context.WithCancel(b.Context())
				defer time.Sleep(time.Second)
				defer cancel()
				go func() {
					for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
						_, _ = b.Share(ctx, bus.Request{Slave: 1, Function: bus.ReadInput, Address: 7, Count: 1})
					}
				}()
				b.expectPace("s1/r0", 15, time.Minute)
			})
		})
	}
}

func TestSilentHolesOfOneShapeAllGetTheirTurn(t *testing.T) {
	for _, holes := range [][]int{{200, 400}, {200, 400, 600}, {200, 400, 600, 800}} {
		slave := marked(1, 0, 1)
		slave.Tune(func(s *sim.Station) { s.Refusal = sim.BySilence })
		onBench(t, "devices: ["+generic(1, "1s", inputs(0, 1)+", "+inputs(holes...))+"]", []sim.Device{slave}, func(b *bench) {
			time.Sleep(5 * time.Minute)
			for range 20 {
				ctx, cancel := context.WithTimeout(b.Context(), 12*time.Second)
				if _, err := b.Read(ctx, "s1"); err != nil {
					b.Errorf("with the holes %v: %v", holes, err)
				}
				cancel()
			}
		})
	}
}

func TestTwoDevicesOfOneSlaveCannotHoldEachOtherForGood(t *testing.T) {
	slave := marked(1, 0, 7)
	keys := "devices: [" + generic(1, "200ms", inputs(0)) + "{name: twin, driver: modbus, slave: 1, points: [" + inputs(7) + "]}]"
	onBench(t, keys, []sim.Device{slave}, func(b *bench) {
		time.Sleep(1100 * time.Millisecond)
		slave.SetDead(true)
		time.Sleep(200 * time.Millisecond)
		slave.SetDead(false)
		b.expectPace("twin/r7", 55, time.Minute)
	})
}
