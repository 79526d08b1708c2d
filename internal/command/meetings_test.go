package command_test

import (
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// These tests are of rules where they meet each other, a second device of their station, or a reload.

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
