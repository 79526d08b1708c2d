package command_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

func TestOnConnectIsWrittenOnlyWhenNeeded(t *testing.T) {
	const mode = "{name: mode, table: holding, address: 3, writable: true, on_connect: 2}"
	onPlant(t, machine(mode), func(p *plant) {
		p.expectWrites(0, "h3=2")
		p.restart()
		p.set(point.OK, "mode=1")
		p.reload(machine(mode + "," + button))
		p.expectWrites(time.Minute, "h3=1")
		p.powerCut()
		p.expectWrites(time.Minute, "h3=2")
		p.reload(machine(strings.Replace(mode, "on_connect: 2", "on_connect: 4", 1)))
		p.expectWrites(time.Minute, "h3=4")
	})
}

func TestOnConnectGivesWayToAnInterlockAndToTheFailsafe(t *testing.T) {
	onPlant(t, machine(`{name: run, table: coil, address: 0, writable: true, on_connect: ON, allow: "tank.level > 60"}`)+neighbour, func(p *plant) {
		p.neighbour.Set(sim.Inputs, 0, 70)
		p.expectWrites(5 * time.Minute)
		p.expectResults("on_connect", point.Rejected)
	})
	onPlantWith(t, "failsafe_after: 10s", machine("{name: mode, table: holding, address: 3, writable: true, on_connect: 2}"), func(p *plant) {
		p.powerCut()
		p.expectWrites(time.Minute, "h3=2")
	})
}

// loseWrites has so many writes to an address get no answer. If they arrive, it is their acknowledgement that is lost.
func (p *plant) loseWrites(address uint16, count int, arrive bool) {
	p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if !r.Function.Writes() || r.Address != address || count == 0 {
			return serve(r)
		}
		count--
		if arrive {
			serve(r)
		}
		return sim.Reply{Silent: true}
	})
}

func TestOnConnectIsTriedAgainOnlyAfterALostWriteThatIsSafeToRepeat(t *testing.T) {
	const key = "{name: key, table: holding, address: 30, writable: true, readable: false}, {name: other, table: holding, address: 9}, "
	lose := func(count int) func(*plant) { return func(p *plant) { p.loseWrites(3, count, false) } }
	once := []string{"h3=2"}
	for name, c := range map[string]struct {
		keys  string
		fault func(*plant)
		want  []string
	}{
		"a lost write":           {"", lose(1), []string{"h3=2", "h3=2"}},
		"every write lost":       {"", lose(100), slices.Repeat(once, 5)},
		"a lost acknowledgement": {"", func(p *plant) { p.loseWrites(3, 1, true) }, once},
		"a refusal":              {"", func(p *plant) { p.answerWrites(3, sim.Reply{Exception: sim.IllegalValue}) }, once},
		"a value not taken":      {"", func(p *plant) { p.answerWrites(3, sim.Reply{}) }, once},
		"an unreadable point":    {"readable: false", lose(1), once},
		"an unverified point":    {"verify: false", lose(1), once},
		"a trigger":              {"type: trigger, value: 2", lose(1), once},
		"a before":               {"before: {key: 1}", lose(1), []string{"h30=1", "h3=2"}},
		"an after":               {"after: {key: 1}", lose(1), once},
	} {
		t.Run(name, func(t *testing.T) {
			onPlant(t, neighbour, func(p *plant) {
				c.fault(p)
				value := "2"
				if strings.Contains(c.keys, "trigger") {
					value = "ON"
				}
				p.reload(machine(key + "{name: mode, table: holding, address: 3, writable: true, on_connect: " + value + ", " + c.keys + "}"))
				p.expectWrites(5*time.Minute, c.want...)
			})
		})
	}
}

func TestASecondTryOfOnConnectNeverUndoesACommand(t *testing.T) {
	const points = "{name: mode, table: holding, address: 3, writable: true, on_connect: 2}, {name: alias, table: holding, address: 3, writable: true}"
	for _, name := range []string{"mode", "alias"} {
		for after := 500 * time.Millisecond; after < 5*time.Second; after += 170 * time.Millisecond {
			onPlant(t, neighbour, func(p *plant) {
				p.loseWrites(3, 1, false)
				p.reload(machine(points))
				time.Sleep(after)
				p.Command(p.Context(), command(name+"=7"))
				time.Sleep(time.Minute)
				if held := p.machine.Get(sim.Holdings, 3); held != 7 {
					p.Fatalf("a command to %s after %v left %d", name, after, held)
				}
			})
		}
	}
}

func TestARejectedCommandDoesNotRepeatOnConnect(t *testing.T) {
	const mode = `{name: mode, table: holding, address: 3, writable: true, readable: false, on_connect: 2, failsafe: 0, allow: "value < 5"}`
	onPlant(t, neighbour, func(p *plant) {
		sending := make(chan struct{}, 2)
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function.Writes() {
				sending <- struct{}{}
			}
			return serve(r)
		})
		p.reload(machine(mode))
		<-sending
		p.set(point.Rejected, "mode=7")
		p.expectWrites(time.Minute, "h3=2")
	})
}

const locked = `{name: key, table: holding, address: 30, writable: true, readable: false}, {name: save, table: holding, address: 31, writable: true, readable: false},
	{name: ramp, table: holding, address: 8, writable: true, before: {key: 0x55}, after: {save: 1}, write_if_changed: true, failsafe: 1}`

func TestBeforeAndAfterGoWithNothingInBetween(t *testing.T) {
	onPlantWith(t, "failsafe_after: 30s", machine(locked), func(p *plant) {
		p.set(point.OK, "ramp=9")
		requests := p.takeRequests()
		first := slices.IndexFunc(requests, func(x sim.Exchange) bool { return x.Request.Function.Writes() })
		if n := len(requests[first : first+3].Writes()); n != 3 {
			t.Errorf("only %d of three requests in a row were writes", n)
		}
		p.set(point.OK, "ramp=9")
		p.expectWrites(time.Minute, "h30=85", "h8=1", "h31=1")
		p.expectResults("before", point.OK, point.OK)
		p.expectResults("after", point.OK, point.OK)
	})
}

func TestASequenceEndsAtItsFirstFailure(t *testing.T) {
	sequence := []string{"h30=85", "h8=9", "h31=1"}
	for n, address := range []uint16{30, 8, 31} {
		onPlant(t, machine(locked), func(p *plant) {
			p.answerWrites(address, sim.Reply{Exception: sim.IllegalValue})
			p.set(point.Failed, "ramp=9")
			p.expectWrites(time.Minute, sequence[:n+1]...)
		})
	}
}

// duringTheUnlock starts a command, and has something happen once its `before` is on the wire. The channel gives the result.
func (p *plant) duringTheUnlock(c point.Command, event func()) <-chan point.Result {
	unlocked := make(chan struct{}, 1)
	result := make(chan point.Result, 1)
	p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if r.Function.Writes() && r.Address == 30 && len(unlocked) == 0 {
			unlocked <- struct{}{}
		}
		return serve(r)
	})
	go func() { result <- p.Command(p.Context(), c) }()
	<-unlocked
	event()
	return result
}

func TestASequenceThatHasBegunIsFinished(t *testing.T) {
	for name, event := range map[string]func(p *plant){
		"a stop": (*plant).restart,
		"a pause": func(p *plant) {
			if _, err := p.Pause("m", 0); err != nil {
				p.Fatal(err)
			}
		},
		"a reload without the device": func(p *plant) { p.reload(neighbour) },
		"a reload without the port":   func(p *plant) { p.line = "port: /dev/ttyS8"; p.reload(neighbour) },
		"a reload to read_only":       func(p *plant) { p.top += ", read_only: true"; p.reload(p.devices) },
	} {
		t.Run(name, func(t *testing.T) {
			onLine(t, serialLine+", gap: 200ms", machine(locked), func(p *plant) {
				if result := <-p.duringTheUnlock(command("ramp=9"), func() { event(p) }); result.Status != point.OK {
					p.Errorf("the command is %s: %s", result.Status, result.Error)
				}
				p.expectWrites(time.Minute, "h30=85", "h8=9", "h31=1")
			})
		})
	}
}

func TestASequenceDoesNotOutlastTheGraceOfAStop(t *testing.T) {
	onLine(t, serialLine+", gap: 1s", strings.Replace(machine(locked), "200ms", "1h", 1), func(p *plant) {
		if result := <-p.duringTheUnlock(command("ramp=9"), p.restart); result.Status != point.Failed || !strings.Contains(result.Error, "stopping") {
			p.Errorf("the command is %s: %s", result.Status, result.Error)
		}
		p.expectWrites(time.Minute, "h30=85", "h8=9")
	})
}

func TestAStopDoesNotFinishASequenceIntoAPulse(t *testing.T) {
	const reset = ", {name: reset, table: coil, address: 0, writable: true, pulse: 5s, before: {key: 0x55}}"
	// The gap outlasts the stop's wait for pulses, but not its grace.
	onLine(t, serialLine+", gap: 2500ms", strings.Replace(machine(locked+reset), "200ms", "1h", 1), func(p *plant) {
		time.Sleep(time.Minute)
		<-p.duringTheUnlock(command("reset=ON"), p.restart)
		p.expectWrites(time.Minute, "h30=85")
	})
}

func TestWriteIfChangedTrustsNoOldSample(t *testing.T) {
	onPlant(t, strings.Replace(machine(locked), "200ms", "1h", 1), func(p *plant) {
		p.machine.Set(sim.Holdings, 8, 4)
		p.set(point.OK, "ramp=4")
		p.set(point.OK, "ramp=0")
		p.expectWrites(0, "h30=85", "h8=0", "h31=1")
	})
}

func TestABlockIsReadAfreshAndWrittenWhole(t *testing.T) {
	const device = `{name: m, driver: modbus, slave: 1, interval: 1h, blocks: [{table: holding, address: 4, count: 3, write: true}],
		points: [{name: a, table: holding, address: 5, writable: true}]}`
	onPlant(t, device, func(p *plant) {
		p.machine.Set(sim.Holdings, 4, 11, 12, 13)
		p.set(point.OK, "a=99")
		p.expectWrites(0, "h4=11,99,13")
	})
}

func TestASetpointIsWrittenHereAndReadBackThere(t *testing.T) {
	onPlant(t, machine("{name: speed, table: holding, address: 0, write_address: 9, writable: true}"), func(p *plant) {
		p.set(point.Failed, "speed=7")
		p.machine.Set(sim.Holdings, 0, 8)
		p.set(point.OK, "speed=8")
		p.expectWrites(0, "h9=7", "h9=8")
	})
}

func TestADueFailsafeFollowsTheRegisterAndNotTheName(t *testing.T) {
	const valve = "{name: valve, table: holding, address: 0, writable: true, failsafe: 3}"
	onPlantWith(t, "failsafe_after: 10s", machine(valve+","+strings.Replace(button, "type", "failsafe: 1, type", 1)), func(p *plant) {
		p.expectWrites(10*time.Second, "h0=3", "h20=5")
		p.reload(strings.Replace(p.devices, "valve", "renamed", 1))
		p.expectWrites(time.Minute)
		p.reload(strings.Replace(p.devices, "address: 0", "address: 1", 1))
		p.expectWrites(time.Minute, "h1=3")
		p.powerCut()
		p.expectWrites(time.Minute, "h1=3")
	})
}

func TestAReloadToReadOnlyStopsACommandThatIsStillReading(t *testing.T) {
	onPlant(t, strings.Replace(machine("{name: mode, table: holding, address: 1, bit: 3, writable: true}"), "200ms", "1m", 1), func(p *plant) {
		go p.set(point.Rejected, "mode=ON")
		time.Sleep(10 * time.Millisecond)
		p.top += ", read_only: true"
		p.reload(p.devices)
		p.expectWrites(time.Minute)
	})
}
