package command_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// These tests are of rules where they meet each other, a second device of their station, or a reload.

func TestTheInterlockOfOneButtonDoesNotBlockAnother(t *testing.T) {
	const points = `{name: start, table: holding, address: 0, type: trigger, value: 1, allow: tank.level > 100},
		{name: stop, table: holding, address: 0, type: trigger, value: 5}`
	onPlant(t, neighbour+machine(points), func(p *plant) {
		p.set(point.Rejected, "start=ON")
		p.set(point.OK, "stop=ON")
		p.expectWrites(0, "h0=5")
	})
}

func TestAWayBackRepeatsNoOnConnectIfTheTrialLostTheDevice(t *testing.T) {
	devices := machine("{name: speed, table: holding, address: 0, writable: true, on_connect: 50}")
	onLine(t, networkLine, devices, func(p *plant) {
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			reply.Delay = 100 * time.Millisecond
			return reply
		})
		p.set(point.OK, "speed=0")
		p.takeRequests()
		before := p.Site()
		p.reload(strings.Replace(devices, "slave: 1,", "slave: 1, timeout: 20ms,", 1))
		time.Sleep(20 * time.Second)
		t.Log(p.Status().Buses[0].Devices[0].State)
		p.switchTo(before)
		p.expectWrites(time.Minute)
	})
}

func TestAReloadReleasesNoOnConnectThatATimeoutHolds(t *testing.T) {
	devices := machine("{name: speed, table: holding, address: 0, writable: true, on_connect: 50, failsafe: 0, command_timeout: 10s}")
	for name, edit := range map[string]func(p *plant){
		"read_only": func(p *plant) {
			top := p.top
			p.top += ", read_only: true"
			p.reload(devices)
			time.Sleep(time.Second)
			p.top = top
			p.reload(devices)
		},
		"another timeout": func(p *plant) { p.reload(strings.Replace(devices, "10s", "9s", 1)) },
	} {
		t.Run(name, func(t *testing.T) {
			onPlant(t, devices, func(p *plant) {
				p.expectWrites(15*time.Second, "h0=50", "h0=0")
				p.powerCut()
				p.expectWrites(10*time.Minute, "h0=0")
				edit(p)
				p.expectWrites(5 * time.Second)
			})
		})
	}
}

func TestABlockDoesNotCarryBackAValueThatWasJustReplaced(t *testing.T) {
	const device = `{name: m, driver: modbus, slave: 1, interval: 200ms, blocks: [{table: holding, address: 0, count: 2, write: true}], points: [
		{name: speed, table: holding, address: 0, writable: true, verify: false}, {name: ramp, table: holding, address: 1, writable: true, verify: false}]},`
	onPlant(t, device, func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 50)
		p.showLate()
		p.set(point.OK, "speed=0")
		p.set(point.OK, "ramp=7")
		p.expectWrites(2*time.Second, "h0=0,0", "h0=0,7")
	})
}

func TestABitDoesNotUndoAnUnverifiedBit(t *testing.T) {
	const points = `{name: a, table: holding, address: 0, bit: 0, writable: true, verify: false}, {name: b, table: holding, address: 0, bit: 1, writable: true, verify: false}`
	onPlant(t, machine(points), func(p *plant) {
		p.showLate()
		p.set(point.OK, "a=ON")
		p.set(point.OK, "b=ON")
		p.expectWrites(2*time.Second, "h0=1", "h0=3")
	})
}

const twoApplied = `{name: apply, table: holding, address: 9, type: trigger, value: 1},
	{name: a, table: holding, address: 0, writable: true, failsafe: 0, command_timeout: 10s, after: {apply: ON}},
	{name: b, table: holding, address: 2, writable: true, failsafe: 0, command_timeout: 60s, after: {apply: ON}}`

func TestEachSafeValueIsFollowedByItsApply(t *testing.T) {
	onPlant(t, machine(twoApplied), func(p *plant) {
		p.expectWrites(2*time.Minute, "h0=0", "h9=1", "h2=0", "h9=1")
	})
}

func TestAnAfterThatWasAnsweredBusyIsNotTakenForPressed(t *testing.T) {
	onPlant(t, machine(twoApplied), func(p *plant) {
		p.answerWrites(9, sim.Reply{Exception: sim.Exception(bus.Busy)})
		time.Sleep(6300 * time.Millisecond)
		p.machine.SetHook(nil)
		time.Sleep(20 * time.Second)
		if p.machine.Get(sim.Holdings, 9) != 1 {
			t.Error("apply was never carried out")
		}
	})
}

func TestASafeTriggerThatWasAnsweredBusyIsTriedAgain(t *testing.T) {
	onPlant(t, machine("{name: stop, table: holding, address: 9, type: trigger, value: 1, failsafe: ON, command_timeout: 10s}"), func(p *plant) {
		p.answerWrites(9, sim.Reply{Exception: sim.Exception(bus.Busy)})
		time.Sleep(6300 * time.Millisecond)
		p.machine.SetHook(nil)
		p.expectWrites(20*time.Second, "h9=1", "h9=1")
	})
}

func TestALocalCommandStandsWhenAPulseSaysTheSame(t *testing.T) {
	const points = `{name: enable, table: coil, address: 0, writable: true, failsafe: OFF},
		{name: dose, table: coil, address: 1, writable: true, pulse: 1s, before: {enable: ON}}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.expectWrites(20*time.Second, "c0=0")
		p.set(point.OK, "enable=ON")
		p.set(point.OK, "dose=ON")
		p.expectWrites(10*time.Second, "c0=1", "c0=1", "c1=1", "c0=1", "c1=0")
	})
}

func TestARefreshThatAnotherPointsTimeoutEndsHasAResult(t *testing.T) {
	const points = `{name: word, table: holding, address: 0, writable: true, failsafe: 0, refresh: 1s},
		{name: run, table: holding, address: 0, bit: 0, writable: true, failsafe: OFF, command_timeout: 10s}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "word=5")
		time.Sleep(15 * time.Second)
		p.takeRequests()
		p.expectWrites(5 * time.Second)
		p.expectResults("refresh", point.Failed)
	})
}

func TestAnInterlockSeesTheAfterOfItsOwnCommand(t *testing.T) {
	const points = `{name: brake, table: coil, address: 0, writable: true}, {name: mode, table: holding, address: 1, writable: true, after: {brake: ON}},
		{name: run, table: coil, address: 2, writable: true, allow: not brake}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.Rejected, "mode=1", "run=ON")
		p.expectWrites(0)
	})
}

func TestAnInvertedBitDoesNotPassTheInterlockOfItsWord(t *testing.T) {
	const points = `{name: word, table: holding, address: 0, writable: true, failsafe: 0, allow: value != 3},
		{name: hold, table: holding, address: 0, bit: 1, invert: true, writable: true}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "word=1")
		p.set(point.Rejected, "hold=OFF")
	})
}

func TestAResumeWritesTheSafeValue(t *testing.T) {
	onPlantWith(t, "failsafe_after: 10s", machine("{name: speed, table: holding, address: 0, writable: true, failsafe: 4, refresh: 1s}"), func(p *plant) {
		time.Sleep(20 * time.Second)
		if _, err := p.Pause("m", 0); err != nil {
			p.Error(err)
		}
		time.Sleep(5 * time.Second)
		p.machine.Set(sim.Holdings, 0, 30)
		p.takeRequests()
		if _, err := p.Resume("m"); err != nil {
			p.Error(err)
		}
		time.Sleep(5 * time.Second)
		if n := len(p.takeRequests().Writes()); n < 3 {
			t.Errorf("%d writes", n)
		}
	})
}

func TestAnEarlierCommandDoesNotLandOnTheAfterOfAStop(t *testing.T) {
	const points = `{name: enable, table: coil, address: 0, writable: true}, {name: x, table: holding, address: 5, writable: true},
		{name: speed, table: holding, address: 1, writable: true, failsafe: 0, after: {enable: OFF}}`
	onPlant(t, machine(points), func(p *plant) {
		var all sync.WaitGroup
		for _, pair := range []string{"x=1", "enable=ON", "speed=0"} {
			all.Go(func() { p.Command(p.Context(), command(pair)) })
			time.Sleep(time.Millisecond)
		}
		all.Wait()
		if p.machine.Get(sim.Coils, 0) != 0 {
			p.expectWrites(0)
		}
	})
}

func TestAnotherDevicesReturnRepeatsNoOnConnect(t *testing.T) {
	const twin = `{name: twin, driver: modbus, slave: 1, interval: 200ms, points: [{name: t, table: input, address: 3},
		{name: speed, table: holding, address: 0, writable: true, readable: false, failsafe: 0}]},`
	onLine(t, networkLine, twin+machine("{name: speed, table: holding, address: 0, writable: true, on_connect: 50}"), func(p *plant) {
		p.set(point.OK, "speed=0")
		p.takeRequests()
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Address == 3 {
				return sim.Reply{Silent: true}
			}
			return serve(r)
		})
		time.Sleep(20 * time.Second)
		t.Log(p.Status().Buses[0].Devices[0].State, p.Status().Buses[0].Devices[1].State)
		p.machine.SetHook(nil)
		p.expectWrites(time.Minute)
	})
}

func TestAnOFFDoesNotCarryAStartThatAnotherDeviceSawTrip(t *testing.T) {
	const devices = `{name: doser, driver: modbus, slave: 1, interval: 1m, points: [{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 2s}]},
		{name: m, driver: modbus, slave: 1, interval: 1m, points: [{name: run, table: holding, address: 0, bit: 1, writable: true}, {name: other, table: holding, address: 7, writable: true}]},`
	onPlant(t, devices, func(p *plant) {
		var lose atomic.Bool
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			p.machine.Set(sim.Holdings, 0, p.machine.Get(sim.Holdings, 0)&^2)
			reply.Silent = !r.Function.Writes() && lose.Swap(false)
			return reply
		})
		dose := command("dose=ON")
		dose.Device = "doser"
		p.give(point.OK, dose)
		p.set(point.Failed, "run=ON")
		lose.Store(true)
		p.Command(p.Context(), command("other=1"))
		p.expectWrites(5*time.Second, "h0=1", "h0=3", "h7=1", "h0=0")
	})
}

func TestAButtonDoesNotCountAsTheOtherButtonOfItsRegister(t *testing.T) {
	const points = `{name: start, table: holding, address: 0, type: trigger, value: 1, allow: tank.level > 100},
		{name: word, table: holding, address: 0, writable: true}`
	onPlant(t, neighbour+machine(points), func(p *plant) {
		p.set(point.Rejected, "word=1")
		p.set(point.OK, "word=0")
	})
}

func TestReloadsPausesAndCommandsAtOnce(t *testing.T) {
	const points = `{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 300ms}, {name: run, table: holding, address: 0, bit: 1, writable: true, refresh: 300ms, failsafe: OFF, command_timeout: 2s, allow: tank.level > 1},
		{name: word, table: holding, address: 0, writable: true}, {name: speed, table: holding, address: 4, writable: true, on_connect: 3, before: {word: 0}}`
	devices := neighbour + machine(strings.Replace(points, ", before: {word: 0}", "", 1))
	onPlant(t, devices, func(p *plant) {
		var all sync.WaitGroup
		end := time.Now().Add(40 * time.Second)
		for i, pair := range []string{"dose=ON", "run=ON", "run=OFF", "word=3", "speed=2"} {
			all.Go(func() {
				for time.Now().Before(end) {
					p.Command(p.Context(), command(pair))
					time.Sleep(time.Duration(170+i*131) * time.Millisecond)
				}
			})
		}
		all.Go(func() {
			for time.Now().Before(end) {
				// A reload may have removed the device.
				_, _ = p.Pause("m", 0)
				time.Sleep(300 * time.Millisecond)
				_, _ = p.Resume("m")
				time.Sleep(3100 * time.Millisecond)
			}
		})
		top := p.top
		for i := 0; time.Now().Before(end); i++ {
			p.top = top
			switch i % 5 {
			case 0:
				p.reload(strings.Replace(devices, "200ms", "250ms", 1))
			case 1:
				p.reload(neighbour)
			case 3:
				p.top += ", read_only: true"
				fallthrough
			default:
				p.reload(devices)
			}
			time.Sleep(time.Duration(411+i*37) * time.Millisecond)
		}
		all.Wait()
		p.top = top
		p.reload(devices)
		time.Sleep(10 * time.Second)
		if p.machine.Get(sim.Holdings, 0)&3 != 0 {
			t.Error("an output is still on")
		}
	})
}

func TestTheReadsOfRepeatsDoNotHideADeadDevice(t *testing.T) {
	const points = `{name: a, table: holding, address: 0, bit: 0, writable: true, refresh: 500ms},
		{name: b, table: holding, address: 0, bit: 1, writable: true, refresh: 500ms}, {name: level, table: holding, address: 30}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "a=ON", "b=ON")
		p.machine.SetDead(true)
		time.Sleep(6 * time.Second)
		if state := p.Status().Buses[0].Devices[0].State; state != "offline" {
			t.Errorf("the device is %s", state)
		}
	})
}

func TestTheReadOfAnInterlockDoesNotShortenAPulse(t *testing.T) {
	const points = `{name: dose, table: coil, address: 0, writable: true, pulse: 500ms}, {name: alias, table: coil, address: 0, writable: true, allow: value}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "dose=ON")
		writes := p.expectWrites(time.Second, "c0=1", "c0=0")
		p.expectLength(writes[0], writes[1], 500*time.Millisecond, 10*time.Millisecond)
	})
}

func TestTheInputOfAnInterlockGoesBeforeTheWholeRegisterThatItGuards(t *testing.T) {
	const points = `{name: light, table: holding, address: 0, bit: 0, writable: true}, {name: brake, table: coil, address: 0, writable: true},
		{name: run, table: holding, address: 0, bit: 1, writable: true, allow: not brake}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "brake=ON")
		p.set(point.OK, "light=ON", "run=ON", "brake=OFF")
		p.expectWrites(0, "c0=1", "c0=0", "h0=3")
	})
}

func TestALatePulseIsNotCarriedOnAfterItsOFF(t *testing.T) {
	const points = `{name: light, table: holding, address: 0, bit: 0, writable: true}, {name: dose, table: holding, address: 0, bit: 1, writable: true, pulse: 150ms}`
	onPlant(t, machine(points), func(p *plant) {
		p.showLate()
		p.set(point.OK, "dose=ON")
		for p.machine.Get(sim.Holdings, 0) == 0 {
			time.Sleep(time.Millisecond)
		}
		p.set(point.OK, "light=ON")
		p.expectWrites(time.Second, "h0=2", "h0=0", "h0=1")
	})
}

func TestAnInterlockDoesNotGuessTheRestOfAWordThatIsWrittenInPart(t *testing.T) {
	const others = `{name: bit, table: holding, address: 0, bit: %d, writable: true}, {name: run, table: coil, address: 2, writable: true, allow: %s}`
	for name, c := range map[string]struct {
		points string
		word   uint16
	}{
		"a bool":          {points: "{name: word, table: holding, address: 0, type: bool}, " + fmt.Sprintf(others, 0, "not word"), word: 0x0101},
		"a rounded value": {points: "{name: word, table: holding, address: 0, scale: 0.01, decimals: 0}, " + fmt.Sprintf(others, 12, "word < 1"), word: 0x0fff},
	} {
		t.Run(name, func(t *testing.T) {
			onPlant(t, machine(c.points), func(p *plant) {
				p.machine.Set(sim.Holdings, 0, c.word)
				time.Sleep(time.Second)
				p.set(point.Rejected, "bit=OFF", "run=ON")
				p.expectWrites(0)
			})
		})
	}
}

func TestAnOFFDoesNotCarryAStartThatWasNeverReadBack(t *testing.T) {
	const points = "{name: word, table: holding, address: 0, writable: true}, {name: kick, table: holding, address: 0, bit: 0, writable: true, pulse: 1s}"
	onPlant(t, machine(points), func(p *plant) {
		var once sync.Once
		written := make(chan struct{})
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function.Writes() {
				once.Do(func() { close(written) })
			}
			return serve(r)
		})
		go p.set(point.Unknown, "word=7")
		<-written
		p.expectWrites(0, "h0=7")
		p.powerCut()
		p.expectWrites(10*time.Second, "h0=0")
	})
}

func TestTheInterlockOfAnOnConnectDoesNotGoByAnInputFromBeforeTheReturn(t *testing.T) {
	const points = `{name: level, table: holding, address: 0}, {name: flow, table: holding, address: 30},
		{name: mode, table: holding, address: 1, writable: true, on_connect: 2, allow: flow == 0}`
	onPlant(t, strings.Replace(machine(points), "points", "max_skip: 0, points", 1), func(p *plant) {
		p.expectWrites(0, "h1=2")
		if _, err := p.Pause("m", time.Second); err != nil {
			p.Fatal(err)
		}
		p.machine.Set(sim.Holdings, 1, 0)
		p.expectWrites(5*time.Second, "h1=2")
	})
}

func TestNoCommandPassesAStopThatWaitsForAMoment(t *testing.T) {
	const other = "{name: n, driver: modbus, slave: 2, interval: 1m, points: [{name: lamp, table: coil, address: 5, writable: true}]},"
	const points = `{name: run, table: holding, address: 0, bit: 0, writable: true}, {name: fan, table: holding, address: 0, bit: 1, writable: true},
		{name: kick, table: coil, address: 1, writable: true, pulse: 500ms}`
	lamp := command("lamp=ON")
	lamp.Device = "n"
	for name, c := range map[string]struct {
		begin func(p *plant)
		want  []string
	}{
		"for room before an OFF": {
			begin: func(p *plant) {
				p.set(point.OK, "kick=ON")
				p.expectWrites(190*time.Millisecond, "c1=1")
			},
			want: []string{"c1=0", "h0=0", "c5=1"},
		},
		"for a start to show": {
			begin: func(p *plant) {
				p.answerWrites(0, sim.Reply{})
				go p.set(point.Unknown, "fan=ON")
				p.expectWrites(300*time.Millisecond, "h0=2")
			},
			want: []string{"h0=0", "c5=1"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			onPlant(t, strings.Replace(machine(points), "200ms", "1m", 1)+other, func(p *plant) {
				p.neighbour.Set(sim.Coils, 5, 0)
				c.begin(p)
				go p.set(point.OK, "run=OFF")
				synctest.Wait()
				p.give(point.OK, lamp)
				p.expectWrites(time.Second, c.want...)
			})
		})
	}
}

func TestAStalledReadFromBeforeAWriteIsNoReadBack(t *testing.T) {
	const device = `{name: m, driver: modbus, slave: 1, interval: 1h, points: [{name: speed, table: holding, address: 0, writable: true}]},`
	onPlant(t, device, func(p *plant) {
		// The link holds every reply back, and then gives them in order. The device takes only the first write.
		next := time.Now().Add(3 * time.Second)
		writes := 0
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			if r.Function.Writes() {
				writes++
			}
			if writes > 1 {
				p.machine.Set(sim.Holdings, 0, 0)
			}
			next = next.Add(60 * time.Millisecond)
			reply.Delay = max(0, time.Until(next))
			return reply
		})
		end := next
		p.set(point.Unknown, "speed=5")
		time.Sleep(time.Until(end))
		if result := p.Command(p.Context(), command("speed=5")); result.Status == point.OK {
			t.Errorf("the device holds 0, and the result is %+v", result)
		}
	})
}

func TestASafeValueThatNeededNoWriteIsNoPressOfAnotherName(t *testing.T) {
	const points = `{name: brake, table: coil, address: 0, writable: true, write_if_changed: true, failsafe: ON},
		{name: halt, table: coil, address: 0, type: trigger, failsafe: ON}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.machine.Set(sim.Coils, 0, 1)
		p.expectWrites(time.Minute, "c0=1")
	})
}

// losesReads has the machine take writes, and answer no read.
func (p *plant) losesReads() {
	p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		reply := serve(r)
		if !r.Function.Writes() {
			reply.Silent = true
		}
		return reply
	})
}

func TestAnOFFWithoutAReadGoesByTheLastConfirmedWrite(t *testing.T) {
	const points = `{name: dose, table: holding, address: 0, bit: 0, writable: true, verify: false, pulse: 1s},
		{name: blind, table: holding, address: 0, writable: true, verify: false}, {name: checked, table: holding, address: 0, writable: true, verify: 5s}`
	for second, want := range map[string][]string{
		"checked=33": {"h0=17", "h0=33", "h0=16"},
		// This one has switched the bit off, so nothing is gained by undoing it.
		"checked=32": {"h0=17", "h0=32"},
	} {
		onLine(t, networkLine, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
			p.set(point.OK, "dose=OFF")
			p.takeRequests()
			p.losesReads()
			p.set(point.OK, "blind=17")
			p.set(point.Unknown, second)
			p.expectWrites(50*time.Millisecond, want...)
		})
	}
}

func TestLeavingReadOnlyRepeatsNoAfterOfATimeout(t *testing.T) {
	devices := machine(`{name: commit, table: holding, address: 1, type: trigger, value: 7},
		{name: speed, table: holding, address: 0, writable: true, failsafe: 0, command_timeout: 10s, after: {commit: 1}}`)
	onPlant(t, devices, func(p *plant) {
		p.expectWrites(15*time.Second, "h0=0", "h1=7")
		top := p.top
		p.top += ", read_only: true"
		p.reload(devices)
		time.Sleep(time.Second)
		p.top = top
		p.reload(devices)
		p.expectWrites(time.Minute, "h0=0")
	})
}

func TestAnOFFDoesNotUndoAWriteThatWasLostDuringTheReloadThatRemovedItsPoint(t *testing.T) {
	const word = "{name: word, table: holding, address: 0, writable: true, verify: false}"
	const dose = "{name: dose, table: holding, address: 0, bit: 0, writable: true, verify: false, pulse: 1s},"
	onLine(t, networkLine, machine(dose+word), func(p *plant) {
		p.set(point.OK, "word=17")
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			reply.Silent = true
			return reply
		})
		go p.Command(p.Context(), command("word=33"))
		time.Sleep(100 * time.Millisecond)
		p.reload(machine(word))
		p.expectWrites(2*time.Second, "h0=17", "h0=33")
	})
}

func TestAnInterlockGoesByNoReadingFromAnotherPort(t *testing.T) {
	devices := neighbour + machine("{name: run, table: coil, address: 0, writable: true, allow: tank.level > 10}")
	onPlant(t, devices, func(p *plant) {
		p.set(point.OK, "run=ON")
		p.neighbour.Set(sim.Inputs, 0, 0)
		p.line = strings.Replace(p.line, "ttyS9", "ttyS8", 1)
		p.reload(devices)
		p.set(point.Rejected, "run=ON")
	})
}

func TestAnInterlockSeesTheBitThatARepeatHasSet(t *testing.T) {
	const points = `{name: enable, table: holding, address: 0, type: bool, writable: true, on_connect: ON, refresh: 1s},
		{name: low, table: holding, address: 0, bit: 0}, {name: run, table: coil, address: 0, writable: true, allow: not low}`
	onPlant(t, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 2)
		p.set(point.OK, "run=OFF")
		if _, err := p.Read(p.Context(), "m"); err != nil {
			t.Fatal(err)
		}
		time.Sleep(1100 * time.Millisecond)
		p.set(point.Rejected, "run=ON")
	})
}

func TestACommandDuringAPulseMayNotEndItAndPressAgain(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 5s}, {name: plain, table: coil, address: 0, writable: true},
		{name: lamp, table: coil, address: 4, writable: true, after: {plain: OFF}}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.set(point.Rejected, "lamp=ON", "gate=ON")
		p.expectWrites(time.Minute, "c0=1", "c0=0")
	})
}

func TestTheAfterOfAnotherPointHidesNoBeforeFromAnInterlock(t *testing.T) {
	const points = `{name: key, table: holding, address: 9, writable: true},
		{name: speed, table: holding, address: 0, writable: true, before: {key: 1}, allow: not key},
		{name: ramp, table: holding, address: 4, writable: true, after: {key: 0}}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.Rejected, "speed=5", "ramp=5")
		p.expectWrites(0)
	})
}

func TestTheLastCommandOfAConnectionDoesNotStandInTheOutage(t *testing.T) {
	onPlantWith(t, "failsafe_after: 10s", machine("{name: speed, table: holding, address: 0, writable: true, failsafe: 0}"), func(p *plant) {
		p.expectWrites(time.Minute, "h0=0")
		late := command("speed=5")
		late.Source = "mqtt"
		late.Expires = time.Now().Add(time.Second)
		p.give(point.OK, late)
		p.expectWrites(time.Minute, "h0=5", "h0=0")
	})
}
