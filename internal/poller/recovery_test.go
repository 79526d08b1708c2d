package poller_test

import (
	"context"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

var plantsFlag = flag.Uint64("plants", 12, "how many plants the test of recovery tries")

// station is any simulated device.
type station interface {
	sim.Device
	SetDead(bool)
	SetHook(sim.Hook)
}

// plant is a random mix of devices with holes, limits and modes.
type plant struct {
	keys     string
	stations []station
	// values has what each point that exists must read, and absent the points that do not exist.
	values map[string]float64
	absent []string
	// changes are things that may happen to a device without changing what it reads.
	changes []func()
}

func (p *plant) addGeneric(dice *rand.Rand, n int) {
	slave := sim.NewSlave(uint8(n)).Limit(sim.Limits{MaxRead: pick(dice, 0, 0, 2, 5)})
	points := ""
	for i, address := 0, 0; i < 8 && (i == 0 || dice.IntN(6) > 0); i, address = i+1, address+pick(dice, 1, 1, 1, 2, 200) {
		points += fmt.Sprintf("{name: r%d, table: input, address: %[1]d, interval: %s},", address, pick(dice, "1s", "1s", "1s", "3s"))
		name := fmt.Sprintf("s%d/r%d", n, address)
		if i > 0 && dice.IntN(5) == 0 {
			p.absent = append(p.absent, name)
			continue
		}
		appear := func() { slave.Set(sim.Inputs, uint16(address), mark(n, address)) }
		appear()
		p.values[name] = float64(mark(n, address))
		p.changes = append(p.changes, func() {
			slave.Remove(sim.Inputs, uint16(address))
			time.AfterFunc(15*time.Second, appear)
		})
	}
	if dice.IntN(2) == 0 {
		points += "{name: out, table: holding, address: 0, bit: 0, writable: true, report: always}"
		slave.Set(sim.Holdings, 0, 0)
	}
	p.keys += generic(n, "1s", points)
	p.stations = append(p.stations, slave)
}

func (p *plant) addInputs(dice *rand.Rand, n int) {
	module := sim.NewCdaq1812(uint8(n))
	driver := "cdaq1812"
	points := ""
	module.SetOldFirmware(dice.IntN(3) == 0)
	if dice.IntN(2) == 0 {
		module = sim.NewCdaq1418(uint8(n))
		driver = "cdaq1418"
	}
	for channel := 1; channel <= 4; channel++ {
		volts := pick(dice, 0, 0, 1.67975, float64(channel))
		module.SetVolts(channel, volts)
		p.values[fmt.Sprintf("s%d/ai%d", n, channel)] = volts
		points += fmt.Sprintf("{name: ai%d, interval: %s},", channel, pick(dice, "1s", "1s", "3s"))
	}
	p.changes = append(p.changes, func() { module.SetBCD(!module.BCD()) })
	p.keys += fmt.Sprintf("{name: s%d, slave: %[1]d, driver: %s, points: [%s]},", n, driver, points)
	p.stations = append(p.stations, module)
}

func (p *plant) addOutputs(dice *rand.Rand, n int) {
	module := sim.NewCdaq1562(uint8(n))
	module.Preset(map[uint16]uint16{sim.SettingRunMode: pick(dice, 0, sim.RunWatchdog), sim.SettingWatchdog: 4})
	p.values[fmt.Sprintf("s%d/ao2", n)] = 0
	p.keys += fmt.Sprintf("{name: s%d, slave: %[1]d, driver: cdaq1562, interval: 3s, points: [{name: out, channel: ao1}, {name: ao2}]},", n)
	p.stations = append(p.stations, module)
}

// TestEveryPlantRecovers puts a plant through all that can befall it at once. No
// value may be wrong meanwhile, and afterwards all must settle with no help.
func TestEveryPlantRecovers(t *testing.T) {
	for seed := *seedFlag; seed < *seedFlag+*plantsFlag; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			dice := rand.New(rand.NewPCG(seed, 1))
			p := &plant{values: map[string]float64{}}
			var devices []sim.Device
			for n := 1; n <= 3; n++ {
				pick(dice, p.addGeneric, p.addGeneric, p.addGeneric, p.addInputs, p.addOutputs)(dice, n)
				p.stations[n-1].Tune(func(s *sim.Station) { s.Refusal = pick(dice, sim.ByException, sim.BySilence) })
				devices = append(devices, p.stations[n-1])
			}
			keys := fmt.Sprintf("baud: 38400, timeout: %s, retries: %d, devices: [%s]", pick(dice, "50ms", "200ms", "500ms"), dice.IntN(3), p.keys)
			t.Log(keys, p.absent)
			onBench(t, keys, devices, func(b *bench) {
				for range 40 {
					p.disturb(b, dice, keys)
					time.Sleep(time.Duration(dice.Int64N(int64(4 * time.Second))))
				}
				for _, s := range p.stations {
					s.SetDead(false)
					s.SetHook(nil)
				}
				time.Sleep(5 * time.Minute)
				p.expectSettled(b)
			})
		})
	}
}

func (p *plant) disturb(b *bench, dice *rand.Rand, keys string) {
	n := dice.IntN(len(p.stations))
	s := p.stations[n]
	name := fmt.Sprint("s", n+1)
	ctx, cancel := context.WithTimeout(b.Context(), 5*time.Second)
	defer cancel()
	switch dice.IntN(9) {
	case 0, 1:
		s.SetDead(dice.IntN(3) == 0)
	case 2:
		luck := rand.New(rand.NewPCG(dice.Uint64(), 0))
		odds := pick(dice, 2, 5, 20)
		fault := pick(dice, sim.Reply{Silent: true}, sim.Reply{Exception: sim.Busy}, sim.Reply{Exception: sim.IllegalAddress})
		interfere(s, func(sim.Request) bool { return luck.IntN(odds) == 0 }, fault)
	case 3:
		if len(p.changes) > 0 {
			pick(dice, p.changes...)()
		}
	case 4:
		_, _ = b.Read(ctx, name)
	case 5:
		_, _ = b.Share(ctx, bus.Request{Slave: uint8(n + 1), Function: bus.ReadInput, Address: uint16(dice.IntN(4)), Count: 1})
	case 6:
		select {
		case <-b.submit(name, fmt.Sprint("out=", dice.IntN(2))):
		case <-time.After(15 * time.Second):
			b.Error("a command has no result")
		}
	case 7:
		next := *b.config
		next.Devices = slices.Clone(next.Devices)
		next.Devices[n] = parseBus(b.T, keys).Devices[n]
		b.Configure(&next, dice.IntN(2) == 0)
	default:
		b.wire.Unplug(true)
		time.Sleep(time.Duration(dice.Int64N(int64(4 * time.Second))))
		b.wire.Unplug(false)
	}
}

func (p *plant) expectSettled(b *bench) {
	const span = 2 * time.Minute
	start := time.Now()
	b.note(func() { b.health = nil })
	if log := b.watch(span); len(log) > 2*(len(p.values)+len(p.absent)+6)*int(span/time.Second) {
		b.Errorf("%d requests in %s", len(log), span)
	}
	b.expectHealth()
	for name, want := range p.values {
		last := time.Time{}
		good := start
		for _, s := range b.samples(name) {
			switch bad := s.Reason.Bad(); {
			case s.Time.Before(last), !bad && math.Abs(s.Value.Float()-want) > 0.002, bad && s.Time.After(start):
				b.Errorf("%s gave %s %s at %s, after a sample of %s", name, s.Value, s.Reason, s.Time, last)
			case !bad && s.Time.After(good) && s.Time.Sub(good) < 10*time.Second:
				good = s.Time
			}
			last = s.Time
		}
		if time.Since(good) > 10*time.Second {
			b.Errorf("%s fell silent %s into the calm", name, good.Sub(start))
		}
	}
	for _, name := range p.absent {
		if samples := b.samples(name); len(samples) == 0 || slices.ContainsFunc(samples, func(s point.Sample) bool { return !s.Reason.Bad() }) {
			b.Errorf("%s, which does not exist, gave %v", name, samples)
		}
		ctx, cancel := context.WithTimeout(b.Context(), 30*time.Second)
		if _, err := b.Read(ctx, strings.Split(name, "/")[0]); err != nil {
			b.Errorf("reading the device of %s: %v", name, err)
		}
		cancel()
	}
}
