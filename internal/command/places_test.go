package command_test

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

// These tests are of points that share bits, words and blocks.

const (
	word       = "{name: word, table: holding, address: 0, writable: true}, "
	directions = `{name: forward, table: holding, address: 0, bit: 0, writable: true, allow: not reverse},
		{name: reverse, table: holding, address: 0, bit: 1, writable: true, allow: not forward}, `
)

// showLate has the machine carry out each write after a delay, and acknowledge it at once.
func (p *plant) showLate() {
	const delay = 400 * time.Millisecond
	p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if !r.Function.Writes() {
			return serve(r)
		}
		time.AfterFunc(delay, func() { p.machine.Set(sim.Holdings, r.Address, r.Values...) })
		return sim.Reply{}
	})
}

func (p *plant) switchTo(next *site.Site) {
	p.Helper()
	if err := p.Reload(func() (*site.Site, error) { return next, nil }); err != nil {
		p.Fatal(err)
	}
}

func TestAnInterlockJudgesItsBitsUnderAnyName(t *testing.T) {
	onPlant(t, machine(word+directions+"{name: not_reverse, table: holding, address: 0, bit: 1, invert: true, writable: true}"), func(p *plant) {
		p.set(point.Rejected, "word=3")
		p.set(point.OK, "word=1")
		p.set(point.Rejected, "reverse=ON")
		p.set(point.Rejected, "not_reverse=OFF")
		p.set(point.OK, "word=2")
		p.set(point.OK, "word=0")
		p.expectWrites(0, "h0=1", "h0=2", "h0=0")
	})
}

func TestAnInterlockOnAWordJudgesAWriteToOneOfItsBits(t *testing.T) {
	const points = `{name: word, table: holding, address: 0, writable: true, failsafe: 0, allow: value != 3},
		{name: a, table: holding, address: 0, bit: 0, writable: true}, {name: b, table: holding, address: 0, bit: 1, writable: true}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "a=ON")
		p.set(point.Rejected, "b=ON")
		p.set(point.Rejected, "word=2.6")
		p.expectWrites(0, "h0=1")
	})
}

func TestOnlyBitsThatAreUnchangedAreExemptFromAnInterlock(t *testing.T) {
	onPlant(t, neighbour+machine(word+"{name: fast, table: holding, address: 0, bit: 1, writable: true, allow: tank.level > 10}"), func(p *plant) {
		p.set(point.OK, "word=3")
		p.neighbour.Set(sim.Inputs, 0, 5)
		time.Sleep(3 * time.Second)
		p.set(point.OK, "word=2")
		p.set(point.Rejected, "fast=ON")
		p.machine.Set(sim.Holdings, 0, 0)
		p.set(point.Rejected, "word=2")
		p.expectWrites(0, "h0=3", "h0=2")
	})
}

func TestAnInterlockAllowsForAWriteThatIsNotReadBack(t *testing.T) {
	onPlant(t, machine(strings.ReplaceAll(directions, "writable", "verify: false, writable")), func(p *plant) {
		p.showLate()
		p.set(point.OK, "forward=ON")
		p.set(point.Rejected, "reverse=ON")
		p.expectWrites(time.Second, "h0=1")
	})
}

func TestAWriteUnderAnotherNameEndsARefreshOfAnotherValue(t *testing.T) {
	onPlant(t, machine(word+"{name: run, table: holding, address: 0, bit: 0, writable: true, refresh: 1s}"), func(p *plant) {
		p.set(point.OK, "run=ON")
		p.set(point.OK, "word=5")
		p.expectWrites(1500*time.Millisecond, "h0=1", "h0=5", "h0=5")
		p.set(point.OK, "word=4")
		p.machine.Set(sim.Holdings, 0, 5)
		p.expectWrites(5*time.Second, "h0=4")
		p.expectResults("refresh", point.Failed)
	})
}

func TestAWriteUnderAnotherNameRestartsTheCommandTimeout(t *testing.T) {
	onPlant(t, machine(word+"{name: run, table: holding, address: 0, bit: 0, writable: true, failsafe: OFF, command_timeout: 20s}"), func(p *plant) {
		p.expectWrites(30*time.Second, "h0=0")
		p.set(point.OK, "word=5")
		p.expectWrites(19*time.Second, "h0=5")
		p.expectWrites(2*time.Second, "h0=4")
	})
}

func TestNoRuleLeavesAPlaceUnsafeAndAnAfterIsPressedOnce(t *testing.T) {
	const points = `{name: enable, table: coil, address: 0, writable: true, failsafe: OFF}, {name: save, table: holding, address: 9, type: trigger, value: 1},
		{name: speed, table: holding, address: 1, writable: true, failsafe: 4, before: {enable: ON}, after: {save: ON}}`
	onPlantWith(t, "failsafe_after: 20s", machine(points), func(p *plant) {
		p.expectWrites(30*time.Second, "c0=1", "h1=4", "h9=1", "c0=0")
		p.powerCut()
		p.expectWrites(30*time.Second, "c0=1", "h1=4", "c0=0")
	})
}

func TestAPulseEndsWhateverNameSwitchedItOn(t *testing.T) {
	onPlant(t, machine(word+"{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 2s}"), func(p *plant) {
		p.set(point.OK, "word=5")
		time.Sleep(time.Second)
		// A wider write may be for the other bits.
		p.set(point.OK, "word=1")
		p.set(point.Rejected, "dose=ON")
		writes := p.expectWrites(5*time.Second, "h0=5", "h0=1", "h0=0")
		p.expectLength(writes[0], writes[2], 2*time.Second, 100*time.Millisecond)
	})
}

func TestAPulseEndsAfterException04ButNotAfterARefusal(t *testing.T) {
	for exception, want := range map[sim.Exception][]string{sim.Exception(bus.DeviceFailure): {"c0=1", "c0=0"}, sim.IllegalValue: {"c0=1"}} {
		onPlant(t, machine("{name: gate, table: coil, address: 0, writable: true, pulse: 1s}"), func(p *plant) {
			p.answerWrites(0, sim.Reply{Exception: exception})
			p.set(point.Failed, "gate=ON")
			p.machine.SetHook(nil)
			p.expectWrites(5*time.Second, want...)
		})
	}
}

func TestALostReplyDoesNotDelayAnOFFThatCarriesWhatThePollsHaveSeen(t *testing.T) {
	onPlant(t, machine("{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 2s}"), func(p *plant) {
		p.set(point.OK, "dose=ON")
		p.machine.Set(sim.Holdings, 0, 0x11)
		time.Sleep(time.Second)
		var lose sync.Once
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			lose.Do(func() { reply.Silent = true })
			return reply
		})
		writes := p.expectWrites(5*time.Second, "h0=1", "h0=16")
		p.expectLength(writes[0], writes[1], 2*time.Second, 100*time.Millisecond)
	})
}

func TestACarriedBitIsNeitherUndoneNorStartedAgain(t *testing.T) {
	const points = `{name: a, table: holding, address: 0, bit: 0, writable: true}, {name: b, table: holding, address: 0, bit: 1, writable: true}`
	for _, c := range []struct {
		name   string
		behave func(p *plant)
		first  point.Status
		want   []string
	}{
		{"shown late", func(p *plant) { p.showLate() }, point.OK, []string{"h0=1", "h0=3"}},
		{"tripped", func(p *plant) {
			p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
				defer func() { p.machine.Set(sim.Holdings, 0, p.machine.Get(sim.Holdings, 0)&^1) }()
				return serve(r)
			})
		}, point.Failed, []string{"h0=1", "h0=2"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			onPlant(t, machine(points), func(p *plant) {
				c.behave(p)
				go p.set(c.first, "a=ON")
				time.Sleep(150 * time.Millisecond)
				p.set(point.OK, "b=ON")
				p.expectWrites(time.Second, c.want...)
			})
		})
	}
}

func TestAStopGoesFirstAndOvertakesWhatWouldLandOnIt(t *testing.T) {
	const points = word + `{name: run, table: holding, address: 0, bit: 0, writable: true}, {name: speed, table: holding, address: 5, writable: true}`
	onPlant(t, machine(points), func(p *plant) {
		// The first command takes the wire, and keeps it until the others have come.
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			reply.Delay = 100 * time.Millisecond
			return reply
		})
		var all sync.WaitGroup
		all.Go(func() { p.set(point.OK, "speed=1") })
		for p.machine.Get(sim.Holdings, 5) != 1 {
			time.Sleep(time.Millisecond)
		}
		for _, c := range []struct {
			pair string
			want point.Status
		}{{"speed=2", point.OK}, {"word=1", point.Rejected}, {"run=OFF", point.OK}} {
			all.Go(func() { p.set(c.want, c.pair) })
			time.Sleep(time.Millisecond)
		}
		all.Wait()
		p.expectWrites(0, "h5=1", "h0=0", "h5=2")
	})
}

func TestARefreshWithoutAReadEndsWhenItIsTwoPeriodsOldUnlessItIsSafe(t *testing.T) {
	const slow = "{name: tank, driver: modbus, slave: 2, timeout: 3s, points: [{name: level, table: input, address: 0}]},"
	for value, want := range map[string][]point.Status{"70": {point.Failed}, "0": nil} {
		onLine(t, networkLine, slow+machine("{name: speed, table: holding, address: 0, writable: true, readable: false, refresh: 200ms, failsafe: 0}"), func(p *plant) {
			p.set(point.OK, "speed="+value)
			p.neighbour.SetDead(true)
			time.Sleep(2 * time.Second)
			p.neighbour.SetDead(false)
			p.takeRequests()
			time.Sleep(10 * time.Second)
			if repeated := len(p.takeRequests().Writes()) > 0; repeated != (want == nil) {
				t.Errorf("%s was repeated afterwards: %v", value, repeated)
			}
			p.expectResults("refresh", want...)
		})
	}
}

func TestOnConnectIsRefreshedAndBusyIsTriedAgainForTwoPeriods(t *testing.T) {
	onLine(t, networkLine, machine("{name: alive, table: holding, address: 0, writable: true, on_connect: 0, refresh: 1s}"), func(p *plant) {
		countWrites := func(lasting time.Duration) int {
			p.takeRequests()
			time.Sleep(lasting)
			return len(p.takeRequests().Writes())
		}
		for _, busyFor := range []time.Duration{1500 * time.Millisecond, 4 * time.Second} {
			if count := countWrites(3 * time.Second); count != 3 {
				t.Errorf("before being busy for %v, the device got %d repeats in three periods", busyFor, count)
			}
			p.answerWrites(0, sim.Reply{Exception: sim.Exception(bus.Busy)})
			time.Sleep(busyFor)
			p.machine.SetHook(nil)
			time.Sleep(time.Second)
		}
		p.takeRequests()
		p.expectWrites(5 * time.Second)
		p.expectResults("refresh", point.Failed)
	})
}

func TestNeitherReadOnlyNorAWayBackRepeatsOnConnectOrAPress(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, writable: true, on_connect: 50},
		{name: close, table: coil, address: 0, type: trigger, failsafe: ON, command_timeout: 10s}`
	for name, edit := range map[string]func(p *plant){
		"read_only":      func(p *plant) { p.top += ", read_only: true" },
		"another device": func(p *plant) { p.devices = neighbour },
		"another port": func(p *plant) {
			p.line = strings.Replace(p.line, "S9", "S8", 1)
			p.devices = neighbour
		},
	} {
		t.Run(name, func(t *testing.T) {
			onPlant(t, machine(points), func(p *plant) {
				time.Sleep(15 * time.Second)
				p.set(point.OK, "speed=0")
				p.takeRequests()
				before := p.Site()
				edit(p)
				p.reload(p.devices)
				time.Sleep(5 * time.Second)
				p.switchTo(before)
				p.expectWrites(time.Minute)
			})
		})
	}
}

func TestTwoSpeedsAreTwoStations(t *testing.T) {
	twin := strings.Replace(machine("{name: run, table: coil, address: 1, writable: true}"), "name: m,", "name: twin, baud: 19200,", 1)
	onPlant(t, twin+machine("{name: run, table: coil, address: 0, writable: true}"), func(p *plant) {
		if _, err := p.Pause("twin", 0); err != nil {
			t.Fatal(err)
		}
		p.restart()
		p.set(point.OK, "run=ON")
		states := []string{}
		for _, d := range p.Status().Buses[0].Devices {
			states = append(states, d.State)
		}
		if !slices.Equal(states, []string{"paused", "online"}) {
			t.Errorf("the devices are %v", states)
		}
	})
}

func TestAShortPulseThatIsTheFirstRequestOfAConnectionHasItsLength(t *testing.T) {
	onLine(t, networkLine, machine("{name: gate, table: coil, address: 0, writable: true, readable: false, pulse: 80ms}"), func(p *plant) {
		p.set(point.OK, "gate=ON")
		writes := p.expectWrites(time.Second, "c0=1", "c0=0")
		p.expectLength(writes[0], writes[1], 80*time.Millisecond, 10*time.Millisecond)
	})
}

func TestTheAfterOfAShortPulseOnANewConnectionDoesNotDelayItsOFF(t *testing.T) {
	const points = `{name: key, table: holding, address: 9, writable: true, readable: false},
		{name: gate, table: coil, address: 0, writable: true, readable: false, pulse: 80ms, after: {key: 1}}`
	onLine(t, networkLine, machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		writes := p.expectWrites(time.Second, "c0=1", "h9=1", "c0=0", "h9=1")
		p.expectLength(writes[0], writes[2], 80*time.Millisecond, 10*time.Millisecond)
	})
}

func TestAnOFFThatLeftBeforeAHangUpIsNotRejected(t *testing.T) {
	onLine(t, networkLine, machine("{name: gate, table: coil, address: 0, writable: true, readable: false, pulse: 80ms}"), func(p *plant) {
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			p.unplugged.Store(r.Values[0] == 0)
			return serve(r)
		})
		p.set(point.OK, "gate=ON")
		p.expectWrites(400*time.Millisecond, "c0=1", "c0=0")
		p.expectResults("pulse", point.Unknown)
	})
}

func TestTheOFFOfARemovedPointIsStillAWholeBlock(t *testing.T) {
	device := strings.Replace(machine("{name: dose, table: holding, address: 1, bit: 0, writable: true, pulse: 20s}"), "points:", "blocks: [{table: holding, address: 0, count: 2, write: true}], points:", 1)
	onPlant(t, device, func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 9)
		p.set(point.OK, "dose=ON")
		p.devices = neighbour
		p.kill()
		p.start()
		p.expectWrites(10*time.Second, "h0=9,1", "h0=9,0")
	})
}

func TestPointsOfOneWordGoInOneFrameBetweenTheirSteps(t *testing.T) {
	const points = `{name: key, table: holding, address: 9, writable: true}, {name: b, table: holding, address: 0, bit: 1, writable: true, before: {key: 7}},
		{name: a, table: holding, address: 0, bit: 0, writable: true, before: {key: 7}, after: {key: 0}}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "a=ON", "b=ON")
		p.expectWrites(0, "h9=7", "h0=3", "h9=0")
	})
}
