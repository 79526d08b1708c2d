package poller_test

import (
	"slices"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

func TestChannelsAtZeroDoNotSetTheModuleSpinning(t *testing.T) {
	module := sim.NewCdaq1812(1)
	module.SetVolts(5, 2.5)
	points := "{name: ai1}, {name: ai2}, {name: ai5, interval: 10s}"
	onBench(t, "devices: [{name: m, slave: 1, driver: cdaq1812, points: ["+points+"]}]", []sim.Device{module}, func(b *bench) {
		time.Sleep(5 * time.Second)
		if log := b.watch(10 * time.Second); len(log) > 21 {
			b.Errorf("%d requests in 10 s", len(log))
		}
		b.expectOnly("m/ai2", 0, 0)
	})
}

// In BCD mode 0 V is a reading that waits for the mode to be read again.
func onDoubtfulModule(t *testing.T, interval string, test func(*bench, *sim.AnalogInput)) {
	module := sim.NewCdaq1418(1)
	module.SetBCD(true)
	keys := "timeout: 100ms, devices: [{name: m, slave: 1, driver: cdaq1418, interval: " + interval + ", points: [{name: ai1}, {name: ai2, interval: 1s}]}]"
	module.SetVolts(2, 2.5)
	onBench(t, keys, []sim.Device{module}, func(b *bench) { test(b, module) })
}

func TestOneLostReadOfTheModeLosesNoSample(t *testing.T) {
	onDoubtfulModule(t, "1m", func(b *bench, module *sim.AnalogInput) {
		time.Sleep(30 * time.Second)
		lost := 0
		interfere(module, func(r sim.Request) bool {
			if r.Address == 0x220 {
				lost++
			}
			return r.Address == 0x220 && lost == 1
		}, sim.Reply{Silent: true})
		b.expectPace("m/ai1", 2, 2*time.Minute)
		b.expectStory("m/ai1", "0")
	})
}

func TestAReadingThatWaitsForTheModeGoesBadAndNeverFollowsANewerSample(t *testing.T) {
	onDoubtfulModule(t, "1m", func(b *bench, module *sim.AnalogInput) {
		time.Sleep(30 * time.Second)
		interfere(module, func(r sim.Request) bool { return r.Address == 0x220 }, sim.Reply{Silent: true})
		time.Sleep(40 * time.Second)
		b.expectStory("m/ai1", "0", "no_reply")
		module.SetHook(nil)
		time.Sleep(time.Minute)
		b.expectStory("m/ai1", "0", "no_reply", "0")
		b.expectOnly("m/ai2", 2.5, 0)
		if samples := b.samples("m/ai1"); !slices.IsSortedFunc(samples, func(a, b point.Sample) int { return a.Time.Compare(b.Time) }) {
			b.Errorf("the samples are out of order: %v", samples)
		}
	})
}
