package command_test

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// These tests are of rules beside a device that answers only some requests.

func coilOnFor(p *plant, address uint16) time.Duration {
	var on time.Time
	for _, x := range p.takeRequests().Writes() {
		if x.Request.Function != sim.WriteCoil || x.Request.Address != address {
			continue
		}
		if x.Request.Values[0] == 0 {
			return x.At.Sub(on)
		}
		on = x.At
	}
	return time.Hour
}

func TestALostBeforeOfAStopDoesNotLengthenAPulse(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 400ms}, {name: key, table: holding, address: 5, writable: true},
		{name: plain, table: coil, address: 0, writable: true, before: {key: 7}}`
	onLine(t, "port: 'tcp://127.0.0.1:1', timeout: 2s", machine(points), func(p *plant) {
		p.answerWrites(5, sim.Reply{Silent: true})
		p.set(point.OK, "gate=ON")
		p.Command(p.Context(), command("plain=OFF"))
		time.Sleep(10 * time.Second)
		if length := coilOnFor(p, 0); length > 450*time.Millisecond {
			t.Errorf("a pulse of 400 ms lasted %v", length)
		}
	})
}

func TestAStopWithABeforeDoesNotLengthenAnotherPulse(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 1m}, {name: key, table: holding, address: 5, writable: true},
		{name: plain, table: coil, address: 0, writable: true, before: {key: 7}}, {name: kick, table: coil, address: 5, writable: true, pulse: 100ms}`
	onLine(t, "port: 'tcp://127.0.0.1:1', timeout: 2s", machine(points), func(p *plant) {
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			reply.Silent = r.Function == sim.WriteRegister
			return reply
		})
		p.set(point.OK, "gate=ON")
		p.set(point.OK, "kick=ON")
		p.Command(p.Context(), command("plain=OFF"))
		time.Sleep(10 * time.Second)
		if length := coilOnFor(p, 5); length > 150*time.Millisecond {
			t.Errorf("a pulse of 100 ms lasted %v", length)
		}
	})
}

func TestASecondOFFDoesNotLengthenTheNewPulse(t *testing.T) {
	for name, gate := range map[string]string{"coil": "table: coil, address: 0", "bit": "table: holding, address: 0, bit: 0", "lost": "table: coil, address: 0"} {
		t.Run(name, func(t *testing.T) {
			points := `{name: gate, ` + gate + `, writable: true, pulse: 1m}, {name: kick, table: coil, address: 5, writable: true, pulse: 50ms}`
			onLine(t, "port: /dev/ttyS9, baud: 9600, timeout: 1s", machine(points), func(p *plant) {
				p.set(point.OK, "gate=ON")
				var offs atomic.Int32
				p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
					reply := serve(r)
					reply.Silent = name == "lost" && r.Function.Writes() && r.Address == 0 && offs.Add(1) == 2
					return reply
				})
				p.set(point.OK, "gate=OFF", "kick=ON")
				time.Sleep(10 * time.Second)
				length := coilOnFor(p, 5)
				if length > 70*time.Millisecond {
					t.Errorf("a pulse of 50 ms lasted %v", length)
				}
			})
		})
	}
}

func TestOneSilentBlockDoesNotRepeatOnConnect(t *testing.T) {
	for _, line := range []string{"timeout: 100ms, late_limit: 800ms, offline_after: 1s", "timeout: 1s, retries: 0"} {
		for _, port := range []string{"port: /dev/ttyS9, baud: 9600, ", "port: 'tcp://127.0.0.1:1', "} {
			for _, interval := range []string{"500ms", "10s"} {
				for _, pause := range []time.Duration{0, 700 * time.Millisecond, 2 * time.Second} {
					t.Run(port+line+" "+interval+" "+pause.String(), func(t *testing.T) {
						points := `{name: speed, table: holding, address: 0, writable: true, on_connect: 7, interval: ` + interval + `},
							{name: level, table: holding, address: 20}, {name: valve, table: holding, address: 21, bit: 0, writable: true}`
						onLine(t, port+line, strings.Replace(machine(points), "200ms", "500ms, max_skip: 0", 1), func(p *plant) {
							p.set(point.OK, "speed=0")
							// One module of the station stops answering. The rest is well.
							p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
								if r.Address >= 20 {
									return sim.Reply{Silent: true}
								}
								return serve(r)
							})
							time.Sleep(pause)
							for end := time.Now().Add(20 * time.Second); time.Now().Before(end); time.Sleep(pause) {
								p.Command(p.Context(), command("valve=ON"))
							}
							time.Sleep(30 * time.Second)
							if speed := p.machine.Get(sim.Holdings, 0); speed != 0 {
								t.Errorf("speed went from 0 to %d, and the device never left", speed)
							}
						})
					})
				}
			}
		}
	}
}

func TestAWayBackKeepsAnOnConnectThatOnlyTheTrialOverruled(t *testing.T) {
	const points = `{name: mode, table: holding, address: 5, writable: true, failsafe: 0, command_timeout: 10s}, {name: lamp, table: holding, address: 6, writable: true},
		{name: key, table: holding, address: 7, writable: true}`
	const speed = ", {name: speed, table: holding, address: 0, writable: true, on_connect: 7, after: {mode: 1}}"
	onPlant(t, machine(points), func(p *plant) {
		p.expectWrites(11*time.Second, "h5=0")
		p.reload(machine(points + speed))
		p.set(point.OK, "lamp=1")
		before := p.Site()
		p.reload(machine(points + strings.Replace(speed, "after:", "before: {lamp: 2}, after:", 1)))
		time.Sleep(time.Second)
		p.switchTo(before)
		p.takeRequests()
		// Without its fail-safe, nothing holds the value back.
		p.reload(machine(strings.Replace(points, ", failsafe: 0, command_timeout: 10s", "", 1) + speed))
		p.expectWrites(5*time.Second, "h0=7", "h5=1")
	})
}

func TestOneBusyAnswerDoesNotRejectASafeValue(t *testing.T) {
	const points = `{name: run, table: holding, address: 0, bit: 0, writable: true, failsafe: OFF, command_timeout: 10s, interval: 1h, write_if_changed: true}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "run=ON")
		var once atomic.Bool
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if !once.Swap(true) {
				return sim.Reply{Exception: sim.Busy}
			}
			return serve(r)
		})
		time.Sleep(15 * time.Second)
		p.expectResults("failsafe", point.OK)
	})
}
