package command_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

const speed = "{name: speed, table: holding, address: 0, writable: true, refresh: 1s}"

func TestARefreshKeepsItsBeatAndHasNoResults(t *testing.T) {
	onPlant(t, machine(speed), func(p *plant) {
		p.expectWrites(5 * time.Second)
		p.set(point.OK, "speed=7")
		writes := p.expectWrites(4500*time.Millisecond, "h0=7", "h0=7", "h0=7", "h0=7", "h0=7")
		if drift := writes[4].At.Sub(writes[1].At) - 3*time.Second; drift.Abs() > 50*time.Millisecond {
			t.Errorf("three periods were %v off", drift)
		}
		p.set(point.Rejected, "speed=-1")
		p.reload(machine(speed + ", {name: other, table: holding, address: 9}"))
		p.expectWrites(time.Second, "h0=7")
		p.expectResults("refresh")
	})
}

func TestARefreshNeverStartsAMachine(t *testing.T) {
	for name, event := range map[string]func(p *plant){
		"a stop at the keypad": func(p *plant) { p.machine.Set(sim.Holdings, 0, 0) },
		"a power cut":          (*plant).powerCut,
		"a restart":            (*plant).restart,
		"another scale":        func(p *plant) { p.reload(machine(strings.Replace(speed, "writable", "scale: 0.5, writable", 1))) },
		"another address":      func(p *plant) { p.reload(machine(strings.Replace(speed, "address: 0", "address: 1", 1))) },
		"a block around it": func(p *plant) {
			p.reload(strings.Replace(machine(speed), "points", "blocks: [{table: holding, address: 0, count: 3, write: true}], points", 1))
		},
		"a lower max":            func(p *plant) { p.reload(machine(strings.Replace(speed, "writable", "max: 5, writable", 1))) },
		"a read that is refused": func(p *plant) { p.machine.Remove(sim.Holdings, 0) },
		"no more refresh":        func(p *plant) { p.reload(machine(strings.Replace(speed, ", refresh: 1s", "", 1))) },
		"a pause": func(p *plant) {
			if _, err := p.Pause("m", 2*time.Second); err != nil {
				p.Fatal(err)
			}
		},
		"a command that fails": func(p *plant) {
			p.answerWrites(0, sim.Reply{Exception: sim.IllegalValue})
			p.set(point.Failed, "speed=9")
			p.machine.SetHook(nil)
			p.expectWrites(0, "h0=9")
		},
	} {
		t.Run(name, func(t *testing.T) {
			onPlant(t, machine(speed), func(p *plant) {
				p.set(point.OK, "speed=7")
				p.expectWrites(1500*time.Millisecond, "h0=7", "h0=7")
				event(p)
				p.expectWrites(time.Minute)
				p.expectResults("refresh", point.Failed)
			})
		})
	}
}

func TestWithoutAReadBackASilentPeriodEndsARefresh(t *testing.T) {
	const unread = "{name: speed, table: holding, address: 0, writable: true, refresh: 2s, readable: false}"
	for _, reloaded := range []string{machine(unread), machine(unread + "," + button)} {
		onPlant(t, machine(unread), func(p *plant) {
			if result := p.set(point.OK, "speed=7"); !result.Unverified {
				t.Error("the result claims a read-back")
			}
			p.machine.SetDead(true)
			time.Sleep(3 * time.Second)
			p.reload(reloaded)
			p.takeRequests()
			p.machine.SetDead(false)
			p.expectWrites(time.Minute)
			p.expectResults("refresh", point.Failed)
		})
	}
}

func TestUnderTheFailsafeOnlyASafeValueIsRepeated(t *testing.T) {
	onPlantWith(t, "failsafe_after: 10s", machine(speed+", {name: flow, table: holding, address: 5, writable: true, refresh: 1s, failsafe: 2}"), func(p *plant) {
		p.set(point.OK, "speed=7", "flow=8")
		time.Sleep(6500 * time.Millisecond)
		p.takeRequests()
		p.expectWrites(3*time.Second, "h5=2", "h5=2", "h5=2")
	})
}

func TestWithoutAReadBackALostConnectionEndsARefresh(t *testing.T) {
	onLine(t, networkLine, machine(strings.Replace(speed, "1s", "500ms, verify: false", 1)), func(p *plant) {
		p.set(point.OK, "speed=7")
		p.expectWrites(700*time.Millisecond, "h0=7", "h0=7")
		p.unplugged.Store(true)
		time.Sleep(700 * time.Millisecond)
		p.unplugged.Store(false)
		p.expectWrites(time.Minute)
		p.expectResults("refresh", point.Failed)
	})
}

func TestARefreshIsAtMostOneExchangeLateOnAFullBusWithADeadSlave(t *testing.T) {
	const busy = "{name: busy, driver: modbus, slave: 1, interval: 1ms, points: [{name: a, table: holding, address: 10}, {name: b, table: holding, address: 19}], blocks: [{table: holding, address: 10, count: 10}]},"
	onPlant(t, machine(speed)+busy+strings.Replace(neighbour, "1m", "100ms", 1), func(p *plant) {
		p.neighbour.SetDead(true)
		time.Sleep(10 * time.Second)
		p.set(point.OK, "speed=7")
		p.takeRequests()
		time.Sleep(5 * time.Minute)
		var offsets []time.Duration
		writes := p.takeRequests().Writes()
		for n, x := range writes {
			offsets = append(offsets, x.At.Sub(writes[0].At)-time.Duration(n)*time.Second)
		}
		// The read of ten registers takes 43 ms.
		if spread := slices.Max(offsets) - slices.Min(offsets); spread > 43*time.Millisecond || len(writes) < 299 {
			t.Errorf("%d repeats were up to %v late", len(writes), spread)
		}
	})
}

func TestANewPeriodCountsFromTheLastRepeat(t *testing.T) {
	onPlant(t, machine(strings.Replace(speed, "1s", "10m", 1)), func(p *plant) {
		p.set(point.OK, "speed=7")
		p.reload(machine(speed))
		p.expectWrites(2500*time.Millisecond, "h0=7", "h0=7", "h0=7")
	})
}

func TestABurstOfCommandsDoesNotHoldUpARefresh(t *testing.T) {
	points := speed
	for n := 10; n < 30; n++ {
		points += fmt.Sprintf(", {name: p%d, table: holding, address: %d, writable: true, verify: 3s}", n, n)
	}
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "speed=7")
		// The others are slow to show their values, so all are being read back at once.
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function.Writes() {
				return sim.Reply{}
			}
			return serve(r)
		})
		for n := 10; n < 30; n++ {
			go p.Command(p.Context(), command(fmt.Sprintf("p%d=1", n)))
		}
		time.Sleep(15 * time.Second)
		repeats := p.takeRequests().Writes().Where(func(x sim.Exchange) bool { return x.Request.Address == 0 })
		for n := 1; n < len(repeats); n++ {
			if apart := repeats[n].At.Sub(repeats[n-1].At); apart > 1250*time.Millisecond || len(repeats) < 15 {
				t.Errorf("of %d repeats, two were %v apart", len(repeats), apart)
			}
		}
	})
}

func TestWithoutAReadBackNoPowerDipOfAPeriodGoesUnnoticed(t *testing.T) {
	for phase := time.Duration(0); phase < 3*time.Second; phase += 130 * time.Millisecond {
		onPlant(t, strings.Replace(machine(strings.Replace(speed, "1s", "1s, verify: false", 1)), "200ms", "3s", 1), func(p *plant) {
			time.Sleep(phase)
			p.set(point.OK, "speed=7")
			time.Sleep(1100 * time.Millisecond)
			p.machine.SetDead(true)
			time.Sleep(1100 * time.Millisecond)
			p.machine.Set(sim.Holdings, 0, 0).SetDead(false)
			time.Sleep(10 * time.Second)
			if p.machine.Get(sim.Holdings, 0) != 0 {
				t.Errorf("with the polls %v earlier, the machine was started again", phase)
			}
		})
	}
}

// polledWithoutPause is a machine whose polls fill the bus. Each takes 42 ms, and the rest after it 19 ms.
func polledWithoutPause(points string) string {
	return `{name: m, driver: modbus, slave: 1, interval: 1h, blocks: [{table: holding, address: 10, count: 8}],
		points: [{name: a, table: holding, address: 10, interval: continuous}, {name: b, table: holding, address: 17, interval: continuous}, ` + points + "]},"
}

func isPoll(x sim.Exchange) bool { return x.Request.Address == 10 }

func TestTheRestAfterAPollOfItsOwnSlaveDoesNotDelayARefresh(t *testing.T) {
	const exchange, request = 42 * time.Millisecond, 8400 * time.Microsecond
	for _, others := range []string{"", strings.Replace(neighbour, "1m", "continuous", 1)} {
		// Each period meets the polls in another phase.
		for period := time.Second; period < time.Second+2*exchange; period += 7 * time.Millisecond {
			onPlant(t, polledWithoutPause(strings.Replace(speed, "1s", period.String(), 1))+others, func(p *plant) {
				p.set(point.OK, "speed=7")
				due := time.Now()
				p.takeRequests()
				time.Sleep(10*period + period/2)
				reads := p.takeRequests().Where(func(x sim.Exchange) bool { return x.Request.Function == sim.ReadHolding && !isPoll(x) })
				if len(reads) != 20 {
					p.Fatalf("ten repeats made %d reads", len(reads))
				}
				for pair := range slices.Chunk(reads, 2) {
					due = due.Add(period)
					if late := pair[0].At.Sub(due) - request; late > exchange {
						p.Fatalf("with a period of %v, a repeat began %v late", period, late)
					}
				}
			})
		}
	}
}

func TestShortRefreshesDoNotStarveThePollsOfTheirSlave(t *testing.T) {
	const flow = "{name: flow, table: holding, address: 5, writable: true, refresh: 1s}"
	for period := 100 * time.Millisecond; period < 300*time.Millisecond; period += 13 * time.Millisecond {
		onPlant(t, polledWithoutPause(strings.ReplaceAll(speed+","+flow, "1s", period.String())), func(p *plant) {
			p.set(point.OK, "speed=7")
			p.set(point.OK, "flow=8")
			p.takeRequests()
			time.Sleep(10 * time.Second)
			requests := p.takeRequests()
			if polls, repeats := len(requests.Where(isPoll)), len(requests.Writes()); polls < repeats-1 || repeats < 60 {
				p.Errorf("with a period of %v, there were %d polls to %d repeats", period, polls, repeats)
			}
		})
	}
}

func TestReadOnlyEndsTheRefreshOfAWriteThatIsStillBeingReadBack(t *testing.T) {
	onPlant(t, machine(strings.Replace(speed, "writable", "verify: 3s, writable", 1)), func(p *plant) {
		// The device acknowledges the write, and shows it late.
		p.answerWrites(0, sim.Reply{})
		go p.set(point.OK, "speed=7")
		p.expectWrites(200*time.Millisecond, "h0=7")
		for _, top := range []string{"failsafe_after: 1h, read_only: true", "failsafe_after: 1h"} {
			p.top = top
			p.reload(p.devices)
		}
		p.machine.Set(sim.Holdings, 0, 7)
		p.expectWrites(5 * time.Second)
		p.expectResults("refresh", point.Failed)
	})
}

func TestAStreamOfStopsDoesNotHoldUpARefresh(t *testing.T) {
	const stops = 20
	points := speed
	for n := range stops {
		points += fmt.Sprintf(", {name: p%d, table: holding, address: %d, bit: 0, writable: true}", n, 10+n)
	}
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "speed=7")
		// The stops come while a repeat has its turn.
		var once sync.Once
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function.Writes() {
				once.Do(func() {
					for n := range stops {
						go p.Command(p.Context(), command(fmt.Sprintf("p%d=OFF", n)))
					}
				})
			}
			return serve(r)
		})
		time.Sleep(6500 * time.Millisecond)
		repeats := p.takeRequests().Writes().Where(func(x sim.Exchange) bool { return x.Request.Address == 0 })
		for n := 1; n < len(repeats); n++ {
			if apart := repeats[n].At.Sub(repeats[n-1].At); apart > 1300*time.Millisecond || len(repeats) < 7 {
				t.Errorf("of %d repeats, two were %v apart", len(repeats), apart)
			}
		}
	})
}

func TestNoRepeatIsPassedByTwoCommands(t *testing.T) {
	points := "{name: lamp, table: holding, address: 9, writable: true}"
	for i := range 4 {
		points += fmt.Sprintf(", {name: s%d, table: holding, address: %[1]d, writable: true, refresh: 2s}", i)
	}
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "s0=1", "s1=1", "s2=1", "s3=1")
		p.takeRequests()
		for i := range 40 {
			p.set(point.OK, fmt.Sprint("lamp=", i))
		}
		var order string
		for _, x := range p.takeRequests().Writes() {
			order += fmt.Sprint(x.Request.Address)
		}
		if round := order[strings.Index(order, "0"):strings.Index(order, "3")]; strings.Count(round, "9") > 1 {
			t.Errorf("the writes went to %s", order)
		}
	})
}

func TestACommandThatFailsWhileTheOneBeforeIsReadBackEndsItsRefresh(t *testing.T) {
	onPlant(t, machine("{name: speed, table: holding, address: 0, writable: true, verify: 5s, refresh: 1s}"), func(p *plant) {
		busyUntil := time.Now().Add(3 * time.Second)
		taken := false
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if taken && time.Now().Before(busyUntil) {
				return sim.Reply{Exception: sim.Busy}
			}
			taken = taken || r.Function.Writes()
			return serve(r)
		})
		go p.set(point.OK, "speed=5")
		time.Sleep(100 * time.Millisecond)
		p.set(point.Failed, "speed=5")
		p.expectWrites(10*time.Second, "h0=5", "h0=5")
	})
}

func TestARepeatDoesNotCarryAnOldStopWhoseReadBackWasCutShort(t *testing.T) {
	const points = `{name: run, table: holding, address: 0, bit: 0, writable: true}, {name: beat, table: holding, address: 0, bit: 1, writable: true, refresh: 500ms},
		{name: word, table: holding, address: 0, writable: true}`
	onLine(t, networkLine, machine(points), func(p *plant) {
		var ignores atomic.Bool
		ignores.Store(true)
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function.Writes() && ignores.Load() {
				return sim.Reply{}
			}
			return serve(r)
		})
		go p.set(point.Unknown, "word=4")
		time.Sleep(500 * time.Millisecond)
		p.set(point.OK, "beat=OFF")
		// Someone starts the machine at its keypad, over a second after the stop.
		time.Sleep(400 * time.Millisecond)
		ignores.Store(false)
		p.machine.Set(sim.Holdings, 0, 1)
		time.Sleep(3 * time.Second)
		if held := p.machine.Get(sim.Holdings, 0); held != 1 {
			t.Errorf("the register holds %d", held)
		}
	})
}

func TestALaterStepOfItsOwnCommandEndsARefreshEvenIfTheNextUndoesIt(t *testing.T) {
	const points = `{name: word, table: holding, address: 0, writable: true, failsafe: 0, refresh: 1s}, {name: key, table: holding, address: 0, bit: 1, writable: true},
		{name: limit, table: holding, address: 5, writable: true, before: [{key: ON}, {key: OFF}]}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "word=0", "limit=9")
		p.expectWrites(5*time.Second, "h0=0", "h0=2", "h0=0", "h5=9")
	})
}

func TestARefreshEndsWhenAReloadPutsAPulseOnItsBit(t *testing.T) {
	const mode = `{name: mode, table: holding, address: 0, mask: 0x6, writable: true, verify: false, refresh: 1s}`
	onPlant(t, machine(mode), func(p *plant) {
		p.set(point.OK, "mode=1")
		p.reload(machine(mode + ", {name: kick, table: holding, address: 0, bit: 1, writable: true, pulse: 80ms}"))
		p.expectWrites(5*time.Second, "h0=2")
		p.expectResults("refresh", point.Failed)
	})
}

func TestADeviceThatComesBackIsFoundOnABusThatRepeatsFill(t *testing.T) {
	var points []string
	for i := range 8 {
		points = append(points, fmt.Sprintf("{name: p%d, table: holding, address: %d, writable: true, refresh: 200ms, on_connect: 1}", i, 4*i))
	}
	onPlant(t, machine(strings.Join(points, ", "))+neighbour, func(p *plant) {
		var dead atomic.Bool
		var answered atomic.Int64
		p.neighbour.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if dead.Load() {
				return sim.Reply{Silent: true}
			}
			answered.Add(1)
			return serve(r)
		})
		dead.Store(true)
		time.Sleep(2 * time.Minute)
		dead.Store(false)
		time.Sleep(18 * time.Second)
		if answered.Load() == 0 {
			t.Error("the neighbour has not been asked since it came back")
		}
	})
}
