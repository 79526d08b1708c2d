package command_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

func countWritesTo(log sim.Log, address uint16) (n int) {
	for _, x := range log.Writes() {
		if x.Request.Address == address {
			n++
		}
	}
	return n
}

const gateAndHorn = `{name: gate, table: coil, address: 0, writable: true, pulse: 1m}, {name: horn, table: coil, address: 5, writable: true, pulse: 30s},
	{name: kick, table: coil, address: 6, writable: true, pulse: 400ms}, {name: lamp, table: holding, address: 3, writable: true, failsafe: 0}`

const patientLine = "port: 'tcp://127.0.0.1:1', timeout: 2s"

func TestAnAwaitedOFFThatIsRefusedPausesBetweenItsTries(t *testing.T) {
	onLine(t, patientLine, machine(gateAndHorn), func(p *plant) {
		p.set(point.OK, "lamp=1")
		p.set(point.OK, "gate=ON")
		p.set(point.OK, "gate=OFF", "horn=ON", "kick=ON")
		p.answerWrites(0, sim.Reply{Exception: 6})
		p.takeRequests()
		go p.Command(p.Context(), command("gate=ON"))
		time.Sleep(10 * time.Second)
		p.set(point.OK, "lamp=0")
		if n := countWritesTo(p.takeRequests(), 0); n > 20 {
			t.Errorf("the OFF was tried %d times", n)
		}
	})
}

func TestAnAwaitedOFFSurvivesAKillAReloadAndAFullDisk(t *testing.T) {
	for name, event := range map[string]func(*plant){
		"kill":   func(p *plant) { p.kill(); p.machine.SetHook(nil); p.start() },
		"reload": func(p *plant) { p.reload(machine(strings.Replace(gateAndHorn, "gate", "door", 1))) },
		"full":   func(p *plant) { p.diskFull.Store(true) },
	} {
		t.Run(name, func(t *testing.T) {
			onLine(t, patientLine, machine(gateAndHorn), func(p *plant) {
				p.set(point.OK, "gate=ON")
				p.set(point.OK, "gate=OFF", "horn=ON", "kick=ON")
				p.machine.Set(sim.Coils, 0, 1)
				p.answerWrites(0, sim.Reply{Exception: 6})
				p.Command(p.Context(), command("gate=ON"))
				event(p)
				p.machine.SetHook(nil)
				time.Sleep(35 * time.Second)
				for _, coil := range []uint16{0, 5, 6} {
					if p.machine.Get(sim.Coils, coil) != 0 {
						t.Errorf("coil %d is still on", coil)
					}
				}
			})
		})
	}
}

func TestTheAfterOfASafeValueIsPressedAlthoughItsSecondNameNeedsNoWrite(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, writable: true, refresh: 5s, after: {apply: 1}, failsafe: 0},
		{name: preset, table: holding, address: 0, writable: true, write_if_changed: true, after: {apply: 1}, failsafe: 0},
		{name: apply, table: holding, address: 5, type: trigger, value: 1}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.set(point.OK, "speed=7")
		p.takeRequests()
		time.Sleep(time.Minute)
		if n := countWritesTo(p.takeRequests(), 5); n != 1 {
			t.Errorf("apply was pressed %d times, and speed is %d", n, p.machine.Get(sim.Holdings, 0))
		}
	})
}

func TestASafeValueIsStillRepeatedAfterItsSecondNameLostAnAcknowledgement(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, writable: true, refresh: 1s, failsafe: 0},
		{name: raw, table: holding, address: 0, writable: true, verify: false, failsafe: 0}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		var writes atomic.Int64
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			if r.Function.Writes() && writes.Add(1) == 2 {
				return sim.Reply{Silent: true}
			}
			return reply
		})
		time.Sleep(30 * time.Second)
		p.takeRequests()
		time.Sleep(10 * time.Second)
		if repeats := len(p.takeRequests().Writes()); repeats < 9 {
			t.Errorf("the safe value was repeated %d times in 10 s", repeats)
		}
	})
}

func TestASafeValueKeepsItsPeriodBesideASlowerName(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, writable: true, refresh: 1s, failsafe: 0},
		{name: raw, table: holding, address: 0, writable: true, verify: false, refresh: 20s, failsafe: 0}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.set(point.OK, "speed=7")
		time.Sleep(30 * time.Second)
		p.takeRequests()
		time.Sleep(10 * time.Second)
		if repeats := len(p.takeRequests().Writes()); repeats < 9 {
			t.Errorf("the safe value was repeated %d times in 10 s", repeats)
		}
	})
}

func TestASafeValueThatIsReadBackIsNotTriedForEverUnderANameWithoutTheKey(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, writable: true, before: {key: 9}, after: {key: 0}, failsafe: 0},
		{name: raw, table: holding, address: 0, writable: true, failsafe: 0}, {name: key, table: holding, address: 5, writable: true}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function.Writes() && r.Address == 0 && p.machine.Get(sim.Holdings, 5) != 9 {
				return sim.Reply{Exception: 3}
			}
			return serve(r)
		})
		time.Sleep(time.Minute)
		p.takeRequests()
		p.expectWrites(time.Minute)
	})
}

func TestATriggerBeforeASafeValueGoesOnceInAnOutage(t *testing.T) {
	const speed = `{name: speed, table: holding, address: 0, writable: true, before: {ack: 1}, failsafe: 0}, {name: ack, table: holding, address: 5, type: trigger, value: 1}`
	count := func(p *plant) {
		time.Sleep(20 * time.Second)
		if n := countWritesTo(p.takeRequests(), 5); n != 1 {
			p.Errorf("ack was pressed %d times", n)
		}
	}
	t.Run("two names", func(t *testing.T) {
		onPlantWith(t, "failsafe_after: 10s", machine(speed+", {name: raw, table: holding, address: 0, writable: true, verify: false, before: {ack: 1}, failsafe: 0}"), count)
	})
	t.Run("reload", func(t *testing.T) {
		onPlantWith(t, "failsafe_after: 10s", machine(speed), func(p *plant) {
			time.Sleep(20 * time.Second)
			p.reload(machine(strings.Replace(speed, "failsafe: 0", "failsafe: 0, verify: false", 1)))
			count(p)
		})
	})
}

func TestTwoWaysToASafeValuePressTheirAfterOnce(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, writable: true, after: {apply: 1}, failsafe: 0},
		{name: raw, table: holding, address: 0, writable: true, verify: false, after: {apply: 1}, failsafe: 0},
		{name: apply, table: holding, address: 5, type: trigger, value: 1}`
	for name, event := range map[string]func(*plant){
		"rename": func(p *plant) { p.reload(machine(strings.ReplaceAll(points, "apply", "enter"))) },
		"way":    func(p *plant) { p.reload(machine(strings.Replace(points, "verify: false", "refresh: 1s", 1))) },
		"full":   func(p *plant) {},
		"kill":   func(p *plant) { p.kill(); p.takeRequests(); p.start() },
	} {
		t.Run(name, func(t *testing.T) {
			onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
				p.diskFull.Store(name == "full")
				p.machine.Set(sim.Holdings, 0, 7)
				time.Sleep(20 * time.Second)
				event(p)
				time.Sleep(30 * time.Second)
				if n := countWritesTo(p.takeRequests(), 5); n != 1 || p.machine.Get(sim.Holdings, 0) != 0 {
					t.Errorf("apply was pressed %d times, and speed is %d", n, p.machine.Get(sim.Holdings, 0))
				}
			})
		})
	}
}

func TestASilentModuleWithOnConnectDoesNotRepeatThatOfAnother(t *testing.T) {
	const points = `{name: level, table: holding, address: 0}, {name: mode, table: holding, address: 5, writable: true, on_connect: 1, interval: 1m},
		{name: speed, table: holding, address: 30, writable: true, on_connect: 7, interval: 1m}`
	for _, port := range []string{"port: 'tcp://127.0.0.1:1'", "port: /dev/ttyS9, baud: 9600"} {
		for _, timeout := range []string{"200ms", "500ms", "1s"} {
			t.Run(fmt.Sprint(port[6:10], timeout), func(t *testing.T) {
				onLine(t, port+", timeout: "+timeout, strings.Replace(machine(points), "200ms", "500ms, max_skip: 0", 1), func(p *plant) {
					time.Sleep(5 * time.Second)
					p.set(point.OK, "speed=0")
					time.Sleep(time.Second)
					p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
						if r.Address < 20 {
							return sim.Reply{Silent: true}
						}
						return serve(r)
					})
					time.Sleep(40 * time.Second)
					if speed := p.machine.Get(sim.Holdings, 30); speed != 0 {
						t.Errorf("speed went from 0 to %d, and the device never left", speed)
					}
				})
			})
		}
	}
}

func TestAStopDoesNotStartOverForALostReply(t *testing.T) {
	const points = `{name: run, table: holding, address: 0, bit: 0, writable: true}, {name: fan, table: holding, address: 20, bit: 0, writable: true}`
	for line, lost := range map[string]int64{
		"port: 'tcp://127.0.0.1:1', timeout: 2s, retries: 3":        3,
		"port: /dev/ttyS9, baud: 9600, timeout: 1s, retries: 3":     3,
		"port: /dev/ttyS9, baud: 9600, timeout: 1s, late_limit: 1s": 1,
		"port: /dev/ttyS9, baud: 9600, timeout: 3s, late_limit: 3s": 1,
		"port: /dev/ttyS9, baud: 9600, timeout: 2s":                 1,
	} {
		t.Run(line, func(t *testing.T) {
			onLine(t, line, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
				time.Sleep(20 * time.Second)
				p.machine.Set(sim.Holdings, 0, 1).Set(sim.Holdings, 20, 1)
				var reads atomic.Int64
				p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
					if r.Address == 20 && reads.Add(1) <= lost {
						return sim.Reply{Silent: true}
					}
					return serve(r)
				})
				p.set(point.OK, "run=OFF", "fan=OFF")
			})
		})
	}
}
