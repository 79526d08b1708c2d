package poller_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// literal has a slave give exactly these words at these input addresses, as the manuals print them.
func literal(replies map[uint16][]uint16) sim.Device {
	slave := sim.NewSlave(1)
	slave.SetHook(func(r sim.Request, _ func(sim.Request) sim.Reply) sim.Reply {
		words := replies[r.Address]
		return sim.Reply{Values: words, Silent: r.Function != sim.ReadInput || len(words) != int(r.Count)}
	})
	return slave
}

func TestTheManualsReadings(t *testing.T) {
	mode := func(channels int, mode uint16) []uint16 { return append(make([]uint16, channels), mode) }
	for name, c := range map[string]struct {
		driver    string
		replies   map[uint16][]uint16
		want      map[string]float64
		tolerance float64
	}{
		// The manual's words are up to 2.1 counts off its formula.
		"Cdaq1812 HEX": {"cdaq1812", map[uint16][]uint16{
			0x160: mode(8, 0), 0x170: {0x0800}, 0x173: {0x0FFF}, 0x176: {0x0FFF}, 0x179: {0}, 0x17C: {0x09ED}, 0x17F: {0x06BD}, 0x182: {0x0401}, 0x185: {0x0334},
			0x188: {0x0800, 0x0FFF, 0x0FFF, 0, 0x09ED, 0x06BD, 0x0401, 0x0334},
		}, map[string]float64{"ai1": 2.5, "ai2": 5, "ai3": 5, "ai4": 0, "ai5": 3.1, "ai6": 2.104, "ai7": 1.25, "ai8": 1}, 0.0031},
		// Its reply for channel 4 lacks a byte.
		"Cdaq1812 BCD": {"cdaq1812", map[uint16][]uint16{
			0x160: mode(8, 1), 0x170: {0x2B00, 0x0205, 0}, 0x173: {0x2B00, 0x0500, 0}, 0x176: {0x2B00, 0x0400, 0x0103}, 0x179: {0x2B00, 0, 0},
			0x17C: {0x2B00, 0x0301, 0}, 0x17F: {0x2B00, 0x0201, 0x0004}, 0x182: {0x2B00, 0x0102, 0x0500}, 0x185: {0x2B00, 0x0100, 0},
		}, map[string]float64{"ai1": 2.5, "ai2": 5, "ai3": 4.013, "ai4": 0, "ai5": 3.1, "ai6": 2.104, "ai7": 1.25, "ai8": 1}, 0},
		"Cdaq1418 HEX": {"cdaq1418d", map[uint16][]uint16{0x220: mode(4, 0), 0x22F: {0x00F5}, 0x230: {0x3FFF}, 0x234: {0x3F4B}, 0x238: {0x7FFF}, 0x23C: {0}},
			map[string]float64{"ai1": 2.5, "ai2": 2.4724, "ai3": 5, "ai4": 0, "di1": 1, "di2": 0, "di3": 1, "di4": 0}, 0.00016},
		"Cdaq1418 BCD": {"cdaq1418", map[uint16][]uint16{
			0x220: mode(4, 1), 0x230: {0x2B00, 0x0205, 0, 0}, 0x234: {0x2B00, 0x0107, 0x0904, 0x0409}, 0x238: {0x2B00, 0x0500, 0, 0}, 0x23C: {0x2B00, 0, 0, 0},
		}, map[string]float64{"ai1": 2.5, "ai2": 1.79449, "ai3": 5, "ai4": 0}, 0},
		"CDAQ1561": {"cdaq1561", map[uint16][]uint16{0x530: {0x313B}}, map[string]float64{"ao1": 4}, 0.0004},
		"CDAQ1562": {"cdaq1562", map[uint16][]uint16{0x538: {0xBD89, 0x3D8A}}, map[string]float64{"ao1": -5, "ao2": 5}, 0.0004},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, "devices: [{name: m, slave: 1, driver: "+c.driver+"}]", []sim.Device{literal(c.replies)}, func(b *bench) {
				time.Sleep(5 * time.Second)
				for channel, want := range c.want {
					b.expectOnly("m/"+channel, want, c.tolerance)
				}
			})
		})
	}
}

// expectOnly checks that a point has had samples, and all of them good and near one value.
func (b *bench) expectOnly(name string, want, tolerance float64) {
	b.Helper()
	samples := b.samples(name)
	for _, s := range samples {
		if s.Reason != point.None || math.Abs(s.Value.Float()-want) > tolerance {
			b.Fatalf("%s gave %s %s, want %g", name, s.Value, s.Reason, want)
		}
	}
	if len(samples) == 0 {
		b.Errorf("%s has no sample", name)
	}
}

func TestTheManualsOutputTable(t *testing.T) {
	// Its row for -1 V, 0x8C42, is a misprint.
	table := map[float64]uint16{
		-10.4: 0xFFFF, -10: 0xFB13, -9: 0xEEC4, -8: 0xE275, -7: 0xD626, -6: 0xC9D8, -5: 0xBD89, -4: 0xB13A, -3: 0xA4EB, -2: 0x989C, -1: 0x8C4F,
		0: 0, 1: 0x0C4F, 2: 0x189E, 3: 0x24EE, 4: 0x313B, 5: 0x3D8A, 6: 0x49D9, 7: 0x5627, 8: 0x6276, 9: 0x6EC5, 10: 0x7B14, 10.4: 0x7FFF,
	}
	module := sim.NewCdaq1562(1)
	onBench(t, "devices: [{name: m, slave: 1, driver: cdaq1562, points: [{name: ao1}, {name: ao2, min: -10.4, max: 10.4}]}]", []sim.Device{module}, func(b *bench) {
		for volts, word := range table {
			b.set(point.OK, "m", fmt.Sprint("ao2=", volts))
			if math.Abs(float64(module.Word(2))-float64(word)) > 2 {
				b.Errorf("%g V went as %04X, want %04X", volts, module.Word(2), word)
			}
		}
		b.set(point.Rejected, "m", "ao1=10.1")
		b.set(point.OK, "m", "ao2=5", "ao1=-5")
		b.expectReads(b.writes(), "16:1329×1", "16:1336×2")
	})
}

func TestWordsThatAreNoReadingAreInvalid(t *testing.T) {
	for _, replies := range []map[uint16][]uint16{
		{0x160: make([]uint16, 9), 0x170: {0x1000}},
		{0x160: {8: 1}, 0x170: {0x2D00, 0x0100, 0}},
		{0x160: {8: 1}, 0x170: {0x2B00, 0x010A, 0}},
		{0x160: {8: 2}},
	} {
		onBench(t, "devices: [{name: m, slave: 1, driver: cdaq1812, points: [{name: ai1}]}]", []sim.Device{literal(replies)}, func(b *bench) {
			time.Sleep(5 * time.Second)
			b.expectStory("m/ai1", "invalid")
		})
	}
}

func TestAChangeOfModeNeverYieldsAWrongValue(t *testing.T) {
	// In HEX mode a Cdaq1418 gives 0x2B00 for 1.6797 V, which is how every BCD reading begins.
	volts := []float64{1.67975, 2.5, 0, 4}
	for _, refusal := range []sim.Refusal{sim.ByException, sim.BySilence, sim.WithZeros} {
		for driver, module := range map[string]*sim.AnalogInput{"cdaq1812": sim.NewCdaq1812(1), "cdaq1418": sim.NewCdaq1418(1)} {
			module.Tune(func(s *sim.Station) { s.Refusal = refusal })
			for i, v := range volts {
				module.SetVolts(i+1, v)
			}
			onBench(t, "timeout: 100ms, devices: [{name: m, slave: 1, driver: "+driver+"}]", []sim.Device{module}, func(b *bench) {
				for n := range 40 {
					module.SetBCD(n%2 == 0)
					time.Sleep(3*time.Second + 7*time.Millisecond)
				}
				for i, v := range volts {
					name := fmt.Sprint("m/ai", i+1)
					b.expectOnly(name, v, 0.0013)
					if len(b.samples(name)) < 115 {
						b.Errorf("%s of a %s has %d samples in two minutes", name, driver, len(b.samples(name)))
					}
				}
			})
		}
	}
}

func TestAChannelThatTheModuleLacksIsBadAlone(t *testing.T) {
	onBench(t, "devices: [{name: m, slave: 1, driver: cdaq1418d}]", []sim.Device{sim.NewCdaq1418(1)}, func(b *bench) {
		time.Sleep(10 * time.Second)
		b.expectStory("m/di1", "refused")
		b.expectStory("m/ai4", "0")
	})
}

func TestTheWatchdogIsFedWhetherOrNotItsSettingsCanBeRead(t *testing.T) {
	for halfSeconds, readable := range map[uint16]bool{1: true, 20: false} {
		module := sim.NewCdaq1562(1)
		module.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunWatchdog, sim.SettingWatchdog: halfSeconds})
		interfere(module, func(r sim.Request) bool { return !readable && r.Function == sim.ReadHolding }, sim.Reply{Silent: true})
		onBench(t, "devices: [{name: m, slave: 1, driver: cdaq1562, interval: 1h}]", []sim.Device{module}, func(b *bench) {
			time.Sleep(10 * time.Minute)
			if trips, samples := module.Trips(), len(b.samples("m/ao1")); trips > 0 || samples > 2 {
				b.Errorf("%d trips and %d samples", trips, samples)
			}
		})
	}
	onBench(t, "devices: [{name: m, slave: 1, driver: cdaq1562, interval: 1h}]", []sim.Device{sim.NewCdaq1562(1)}, func(b *bench) {
		time.Sleep(time.Second)
		b.expectReads(b.watch(10 * time.Minute))
	})
}

func TestTheWatchdogIsFedOnAnOverloadedBusWithDeadSlaves(t *testing.T) {
	for _, interval := range []string{"continuous", "100ms", "1m"} {
		module := sim.NewCdaq1562(1)
		module.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunWatchdog, sim.SettingWatchdog: 2})
		keys := "{name: m, slave: 1, driver: cdaq1562, interval: " + interval + "},"
		devices := []sim.Device{module}
		for n := 2; n < 12; n++ {
			keys += generic(n, "200ms", inputs(upTo(100)...))
			if n < 9 {
				devices = append(devices, marked(n, upTo(100)...))
			}
		}
		onBench(t, "devices: ["+keys+"]", devices, func(b *bench) {
			time.Sleep(time.Minute)
			if module.Trips() > 0 {
				b.Errorf("%d trips at the interval %s", module.Trips(), interval)
			}
		})
	}
}
