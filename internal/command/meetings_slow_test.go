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

// These tests are of pulses and stops beside replies that are slow or lost.

func TestALateRefusalIsNotTakenForThatOfAPulse(t *testing.T) {
	const points = `{name: a, table: coil, address: 0, writable: true, readable: false}, {name: c, table: coil, address: 2, writable: true, readable: false},
		{name: dose, table: coil, address: 1, writable: true, readable: false, pulse: 1s}`
	for _, older := range []bool{false, true} {
		t.Run(fmt.Sprint("older=", older), func(t *testing.T) {
			onPlant(t, machine(points), func(p *plant) {
				p.set(point.OK, "a=OFF")
				var refused atomic.Bool
				p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
					if !r.Function.Writes() {
						return serve(r)
					}
					if r.Address != 1 {
						return sim.Reply{Silent: true}
					}
					reply := serve(r)
					if !refused.Swap(true) {
						// The very late refusal of c comes while the ON is carried out.
						return sim.Reply{Exception: sim.Busy}
					}
					return reply
				})
				if older {
					p.set(point.Unknown, "a=ON")
				}
				time.Sleep(2 * time.Minute)
				p.set(point.Unknown, "c=ON")
				time.Sleep(10 * time.Second)
				result := p.Command(p.Context(), command("dose=ON"))
				time.Sleep(time.Hour)
				if p.machine.Get(sim.Coils, 1) != 0 {
					t.Errorf("dose is on after an hour; its result was %s (%s)", result.Status, result.Error)
				}
			})
		})
	}
}

func TestAStopWithASlowAcknowledgementIsNotUndone(t *testing.T) {
	const points = `{name: run, table: holding, address: 0, bit: 0, writable: true, verify: false}, {name: lamp, table: holding, address: 0, bit: 1, writable: true, verify: false}`
	onLine(t, "port: 'tcp://127.0.0.1:1', timeout: 2s", strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 1)
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			old := p.machine.Get(sim.Holdings, 0)
			reply := serve(r)
			if r.Function.Writes() {
				// It acknowledges after 1.1 s, and shows the value 0.1 s later.
				reply.Delay = 1100 * time.Millisecond
				p.machine.Set(sim.Holdings, 0, old)
				word := r.Values[0]
				time.AfterFunc(1200*time.Millisecond, func() { p.machine.Set(sim.Holdings, 0, word) })
			}
			return reply
		})
		p.set(point.OK, "run=OFF")
		p.set(point.OK, "lamp=ON")
		p.expectWrites(5*time.Second, "h0=0", "h0=2")
	})
}

func TestAFailedReadOfAnONDoesNotDelayAnotherOFF(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 3s}, {name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 100ms}`
	for _, line := range []string{"port: 'tcp://127.0.0.1:1', timeout: 1s", "port: /dev/ttyS9, baud: 9600, timeout: 1s"} {
		onLine(t, line, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
			p.set(point.OK, "dose=OFF")
			p.takeRequests()
			p.set(point.OK, "gate=ON")
			time.Sleep(1800 * time.Millisecond)
			p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
				reply := serve(r)
				reply.Silent = !r.Function.Writes() && r.Function != sim.ReadCoils
				return reply
			})
			p.set(point.Rejected, "dose=ON")
			writes := p.expectWrites(5*time.Second, "c0=1", "c0=0")
			if length := writes[1].At.Sub(writes[0].At); length > 3050*time.Millisecond {
				p.Errorf("%s: a pulse of 3 s lasted %v", line, length)
			}
		})
	}
}

func TestAPulseThatWasEndedOKCanStartAgain(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 1m}, {name: kick, table: coil, address: 5, writable: true, pulse: 50ms}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.set(point.OK, "gate=OFF", "kick=ON")
		time.Sleep(30 * time.Second)
		p.set(point.OK, "gate=ON")
	})
}

func TestAStopUnderAnotherNameEndsAPulseAtOnce(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 900ms}, {name: key, table: holding, address: 5, writable: true},
		{name: plain, table: coil, address: 0, writable: true, before: {key: 7}}`
	onLine(t, "port: 'tcp://127.0.0.1:1', timeout: 1s", machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		go p.Command(p.Context(), command("plain=OFF"))
		time.Sleep(300 * time.Millisecond)
		if p.machine.Get(sim.Coils, 0) != 0 {
			t.Error("the output is on 300 ms after a stop")
		}
		time.Sleep(5 * time.Second)
	})
}

func TestCommandsThatKeepFailingDoNotHideAPowerCut(t *testing.T) {
	const points = `{name: level, table: holding, address: 14}, {name: total, table: holding, address: 0, type: uint32},
		{name: speed, table: holding, address: 20, writable: true, failsafe: 7, interval: 1h},
		{name: valve, table: holding, address: 25, writable: true, interval: 1h}, {name: flow, table: holding, address: 4}`
	const line = "port: /dev/ttyS9, baud: 9600, timeout: 100ms, late_limit: 800ms, offline_after: 1s"
	for cut := 2 * time.Second; cut < 2500*time.Millisecond; cut += 100 * time.Millisecond {
		runPlant(t, "failsafe_after: 1s", line, strings.Replace(machine(points), "200ms", "500ms, max_skip: 0", 1), func(p *plant) {
			time.Sleep(cut)
			p.machine.SetDead(true)
			p.machine.Set(sim.Holdings, 20, 0)
			for end := time.Now().Add(4 * time.Second); time.Now().Before(end); {
				p.Command(p.Context(), command("valve=1"))
			}
			p.machine.SetDead(false)
			time.Sleep(15 * time.Second)
			if speed := p.machine.Get(sim.Holdings, 20); speed != 7 {
				t.Errorf("after a cut at %v the speed is %d, and not its safe value", cut, speed)
			}
		})
	}
}

func TestAReloadDoesNotReviveAnOnConnectThatACommandHasOverruled(t *testing.T) {
	const mode = "{name: mode, table: holding, address: 5, writable: true, failsafe: 0, command_timeout: 10s}"
	const points = mode + ", {name: speed, table: holding, address: 0, writable: true, on_connect: 7, after: {mode: 1}}"
	onPlant(t, machine(mode), func(p *plant) {
		// The safe value holds it back, until a command has come.
		p.expectWrites(11*time.Second, "h5=0")
		p.reload(machine(points))
		p.set(point.OK, "mode=2")
		p.expectWrites(time.Second, "h5=2")
		p.reload(machine(strings.Replace(points, "address: 5", "address: 6", 1)))
		p.expectWrites(5 * time.Second)
	})
}
