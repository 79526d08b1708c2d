package command_test

import (
	"strings"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// silenceModule has the registers from 10 on go silent, and checks that speed, which still answers, stays as commanded.
func silenceModule(t *testing.T, timeout, points string, meanwhile func(p *plant)) {
	t.Helper()
	const speed = "{name: speed, table: holding, address: 0, writable: true, on_connect: 7, interval: 1m}, "
	onLine(t, "port: 'tcp://127.0.0.1:1', timeout: "+timeout, strings.Replace(machine(speed+points), "200ms", "500ms, max_skip: 0", 1), func(p *plant) {
		time.Sleep(8 * time.Second)
		p.set(point.OK, "speed=0")
		time.Sleep(time.Second)
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Address >= 10 {
				return sim.Reply{Silent: true}
			}
			return serve(r)
		})
		meanwhile(p)
		time.Sleep(40 * time.Second)
		if speed := p.machine.Get(sim.Holdings, 0); speed != 0 {
			t.Errorf("speed went from 0 to %d, and the device never left", speed)
		}
	})
}

func TestASilentModuleWithTheFarthestOnConnectDoesNotRepeatThatOfAnother(t *testing.T) {
	const one = "{name: level, table: holding, address: 12}, {name: mode, table: holding, address: 28, writable: true, on_connect: 1, interval: 1m}"
	const two = one + ", {name: gain, table: holding, address: 31, writable: true, on_connect: 1, interval: 1m}"
	t.Run("one", func(t *testing.T) { silenceModule(t, "1s", one, func(*plant) {}) })
	t.Run("two", func(t *testing.T) { silenceModule(t, "200ms", two, func(*plant) {}) })
}

func TestAReloadBesideASilentModuleDoesNotRepeatOnConnect(t *testing.T) {
	const points = `{name: level, table: holding, address: 0}, {name: flow, table: holding, address: 10, interval: 1m},
		{name: speed, table: holding, address: 30, writable: true, on_connect: 7, interval: 1m}`
	devices := strings.Replace(machine(points), "200ms", "500ms, max_skip: 0", 1)
	onLine(t, serialLine, devices, func(p *plant) {
		time.Sleep(5 * time.Second)
		p.set(point.OK, "speed=0")
		time.Sleep(time.Second)
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Address < 20 {
				return sim.Reply{Silent: true}
			}
			return serve(r)
		})
		time.Sleep(4500 * time.Millisecond)
		p.reload(strings.Replace(devices, "level", "depth", 1))
		time.Sleep(30 * time.Second)
		if speed := p.machine.Get(sim.Holdings, 30); speed != 0 {
			t.Errorf("speed went from 0 to %d, and the device never left", speed)
		}
	})
}
