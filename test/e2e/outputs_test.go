package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// documentedDrive is as the page's table describes it, with wire addresses.
func documentedDrive() *sim.Slave {
	drive := sim.NewSlave(4).Set(sim.Inputs, 3, 0).Set(sim.Coils, 0, 0, 0)
	for _, address := range []uint16{99, 119, 899, 8193} {
		drive.Set(sim.Holdings, address, 0)
	}
	unlocked := false
	drive.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		mayChange := unlocked
		unlocked = r.Function.Writes() && r.Address == 899 && r.Values[0] == 0x55AA
		if r.Function.Writes() && r.Address == 119 && !mayChange {
			return sim.Reply{Exception: sim.IllegalValue}
		}
		if r.Function.Writes() && r.Address == 8193 {
			drive.Set(sim.Inputs, 3, r.Values[0])
		}
		return serve(r)
	})
	return drive
}

func TestTheDocumentedPumpStation(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(harness.Root(t), "docs/outputs.md"))
	harness.Must(t, err)
	tank := sim.NewSlave(1).Set(sim.Inputs, 0, 100)
	drive := documentedDrive()
	line := harness.Line(t, sim.LineOptions{}, tank, drive)
	broker := harness.NewBroker(t)
	mqtt := broker.Client()
	yaml := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(string(page))[1]
	g := harness.Configure(t, "%s", strings.NewReplacer("tcp://broker.plant:1883", broker.URL, "/dev/ttyUSB0", line.Address()+"\n    timeout: 2s").Replace(yaml))
	g.Run("check").Expect(t, 0, `speed.*refresh`, `speed.*failsafe`, `run.*failsafe`, `reset.*pulse`, `control.*on_connect`)
	g.Start()
	writesTo := func(address uint16) int {
		return len(line.Log().Writes().Where(func(x sim.Exchange) bool { return x.Request.Address == address }))
	}
	mqtt.WaitValue("pump/control", 2, 0)

	mqtt.SetExpect("pump/run", "ON", "rejected")
	tank.Set(sim.Inputs, 0, 900)
	mqtt.WaitValue("tank/level", 0.9, 0)
	mqtt.SetExpect("pump/run", `{"value": true, "by": "night shift"}`, "ok")
	mqtt.SetExpect("pump/ramp", "4.5", "ok")
	mqtt.SetExpect("pump/ramp", "4.5", "ok")
	mqtt.SetExpect("pump/reset", "ON", "ok")
	mqtt.Wait(mqtt.Topic("result/pump/reset"), func(m harness.Message) bool { return strings.Contains(m.Payload, `"id":"pulse","status":"ok"`) })
	if writesTo(119) != 1 || writesTo(1) != 2 || drive.Get(sim.Coils, 1) != 0 {
		t.Errorf("the writes were %v", line.Log().Writes())
	}

	mqtt.SetExpect("pump/speed", "35", "ok")
	repeats := writesTo(8193)
	harness.Eventually(t, "a repeat", func() bool { return writesTo(8193) > repeats })
	harness.Eventually(t, "the refresh to end at a keypad stop", func() bool {
		drive.Set(sim.Inputs, 3, 0)
		return len(mqtt.Results("pump/speed")) == 2
	})
	g.Stop()
	g.Run("commands", "pump").Expect(t, 0, `(?s)control.*on_connect.*run.*rejected.*run.*night shift.*reset.*pulse.*speed.*refresh`)
}

func TestAnotherMasterWritesThroughTheGuards(t *testing.T) {
	t.Parallel()
	mbpoll := harness.Need(t, "mbpoll")
	valve := sim.NewSlave(1).Set(sim.Holdings, 0, 0, 0, 0, 0)
	line := harness.Line(t, sim.LineOptions{}, valve)
	broker := harness.NewBroker(t)
	address := harness.FreeAddress(t)
	const config = `
	mqtt: {url: %q}
	buses:
	  - name: b
	    port: %q
	    timeout: 2s
	    share: {listen: %q, write: true, from: [%s]}
	    devices:
	      - {name: valve, driver: modbus, slave: 1, points: [{name: opening, register: 40001, scale: 0.1, writable: true, max: 100},
	          {name: position, register: 40002}, {name: stroke, register: 40003, type: uint32, writable: true}]}`
	mqtt := broker.Client()
	g := harness.Configure(t, config, broker.URL, line.Address(), address, "127.0.0.0/8").Start()
	mqtt.WaitValue("valve/opening", 0, 0)
	host, port, _ := net.SplitHostPort(address)
	write := func(register int, values, want string) {
		t.Helper()
		output, _ := exec.Command(mbpoll, strings.Fields(fmt.Sprintf("-1 -o 10 -p %s -r %d %s %s", port, register, host, values))...).CombinedOutput()
		if !strings.Contains(string(output), want) {
			t.Errorf("writing %s to register %d:\n%s", values, register, output)
		}
	}
	write(1, "425", "Written 1")
	write(1, "1001", "Illegal data value")
	write(1, "7 7", "Illegal data address")
	write(3, "7", "Illegal data address")
	g.Rewrite(config, broker.URL, line.Address(), address, "192.0.2.1")
	g.Reload()
	write(1, "7", "Illegal function")
	if writes := line.Log().Writes(); len(writes) != 1 || valve.Get(sim.Holdings, 0) != 425 {
		t.Errorf("the line carried %v", writes)
	}
	g.Run("commands").Expect(t, 0, `42\.5.*ok.*share.*127\.0\.0\.1`)
}

func TestWriteEndsItsPulseWhenItIsInterrupted(t *testing.T) {
	t.Parallel()
	board := sim.NewSlave(1).Set(sim.Coils, 0, 0)
	g := harness.Configure(t, `
	mqtt: {url: "tcp://127.0.0.1:1"}
	buses:
	  - {name: b, port: %q, timeout: 2s, devices: [{name: board, driver: modbus, slave: 1, points: [{name: gate, register: 00001, writable: true, pulse: 10m}]}]}`,
		harness.Line(t, sim.LineOptions{}, board).Address())
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGHUP} {
		write := g.Spawn("write", "board/gate", "ON")
		write.WaitUntil("the ON", func() bool { return board.Get(sim.Coils, 0) == 1 })
		write.Signal(signal)
		write.Wait()
		if board.Get(sim.Coils, 0) != 0 {
			t.Fatalf("%v left the pulse on", signal)
		}
	}
}

func TestThePulseOfAKilledWriteIsEndedOnce(t *testing.T) {
	t.Parallel()
	for name, refused := range map[string]bool{"by a later pulse": false, "by the daemon, after a refused pulse": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			board := sim.NewSlave(1).Set(sim.Coils, 0, 0)
			line := harness.Line(t, sim.LineOptions{}, board)
			g := harness.Configure(t, `
			mqtt: {url: "tcp://127.0.0.1:1"}
			buses:
			  - {name: b, port: %q, timeout: 2s, devices: [{name: board, driver: modbus, slave: 1, interval: 100ms, points: [
			      {name: gate, register: 00001, writable: true, pulse: 10m}, {name: blip, register: 00001, writable: true, pulse: 100ms}]}]}`,
				line.Address())
			write := g.Spawn("write", "board/gate", "ON")
			write.WaitUntil("the ON", func() bool { return board.Get(sim.Coils, 0) == 1 })
			write.Signal(os.Kill)
			write.Wait()
			if refused {
				board.SetHook(func(sim.Request, func(sim.Request) sim.Reply) sim.Reply {
					return sim.Reply{Exception: sim.IllegalValue}
				})
			}
			g.Spawn("write", "board/blip", "ON").Wait()
			board.SetHook(nil)
			before := line.Log()
			daemon := g.Spawn("run")
			daemon.WaitUntil("some polls", func() bool { return len(line.Log()) > len(before)+10 })
			offs := len(line.Log().Writes()) - len(before.Writes())
			if board.Get(sim.Coils, 0) != 0 || (offs == 1) != refused {
				t.Errorf("the daemon wrote %d times, and the coil is %d", offs, board.Get(sim.Coils, 0))
			}
		})
	}
}
