package command_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

const reset = "{name: reset, table: coil, address: 2, writable: true, pulse: 30s}"

func (p *plant) expectNoRecord() {
	p.Helper()
	synctest.Wait()
	facts := state.ReadFacts(state.Folder{Path: p.folder}, zap.NewNop())
	if left := (state.Kind[struct{}]{Name: "pulse"}).Keys(facts); left != nil {
		p.Errorf("%v is left", left)
	}
}

func TestAPulseHasItsLengthBesideADeadSlave(t *testing.T) {
	for _, length := range []time.Duration{100 * time.Millisecond, 500 * time.Millisecond, 3 * time.Second} {
		onPlant(t, machine(strings.Replace(reset, "30s", length.String(), 1))+strings.Replace(neighbour, "1m", "10ms", 1), func(p *plant) {
			p.neighbour.SetDead(true)
			for range 20 {
				p.set(point.OK, "reset=ON")
				writes := p.expectWrites(length+370*time.Millisecond, "c2=1", "c2=0")
				if late := writes[1].At.Sub(writes[0].At) - length; late.Abs() > 10*time.Millisecond {
					t.Errorf("a pulse of %v was %v off", length, late)
				}
			}
			p.expectNoRecord()
		})
	}
}

func TestOFFEndsAPulseEarlyAndONDoesNotLengthenIt(t *testing.T) {
	onPlant(t, machine(reset), func(p *plant) {
		p.set(point.OK, "reset=ON")
		p.set(point.Rejected, "reset=ON")
		p.set(point.OK, "reset=OFF")
		p.expectWrites(time.Minute, "c2=1", "c2=0")
		p.expectNoRecord()
	})
}

func TestAPulseAlwaysEnds(t *testing.T) {
	const elsewhere = "{name: reset, table: coil, address: 5, writable: true, pulse: 30s}"
	for name, c := range map[string]struct {
		event func(p *plant)
		// later is how long after the event the OFF may come.
		later time.Duration
	}{
		"a stop": {event: func(p *plant) {
			p.Stop()
			p.killed.Store(true)
			p.start()
		}},
		"a kill": {event: func(p *plant) {
			p.kill()
			p.start()
		}},
		"a kill, and the point is moved": {event: func(p *plant) {
			p.kill()
			p.devices = machine(elsewhere)
			p.start()
		}},
		"a pause": {event: func(p *plant) {
			if _, err := p.Pause("m", 0); err != nil {
				p.Fatal(err)
			}
		}},
		"a reload to read_only": {event: func(p *plant) {
			p.top += ", read_only: true"
			p.reload(p.devices)
		}},
		"a reload that moves the point":    {func(p *plant) { p.reload(machine(elsewhere)) }, 30 * time.Second},
		"a reload that removes the device": {func(p *plant) { p.reload(neighbour) }, 30 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			onPlant(t, machine(reset), func(p *plant) {
				p.set(point.OK, "reset=ON")
				c.event(p)
				p.expectWrites(c.later, "c2=1", "c2=0")
				p.expectWrites(time.Minute)
				p.expectNoRecord()
				p.expectResults("pulse", point.OK)
			})
		})
	}
}

func TestTheOFFIsTriedThroughADeadDeviceAndAfterAnUnknownON(t *testing.T) {
	onPlant(t, machine(reset), func(p *plant) {
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			if r.Function.Writes() {
				p.machine.SetDead(true)
				reply.Silent = true
			}
			return reply
		})
		p.set(point.Unknown, "reset=ON")
		p.machine.SetHook(nil)
		time.Sleep(time.Minute)
		p.restart()
		p.machine.SetDead(false)
		time.Sleep(15 * time.Second)
		if p.machine.Get(sim.Coils, 2) != 0 {
			t.Error("the coil is still on")
		}
		p.takeRequests()
		p.expectWrites(time.Minute)
		p.expectNoRecord()
	})
}

func TestAPulseThatCannotBeRecordedIsNotStarted(t *testing.T) {
	onPlant(t, machine(reset), func(p *plant) {
		p.diskBroken.Store(true)
		p.set(point.Rejected, "reset=ON")
		p.set(point.OK, "reset=OFF")
		p.diskBroken.Store(false)
		p.set(point.OK, "reset=ON")
		p.diskBroken.Store(true)
		p.expectWrites(time.Minute, "c2=0", "c2=1", "c2=0")
	})
}

// testdata/v1 was left by a kill: a pulse of coil 2 is on, the tank is paused, and the trigger has had id 7.
func TestTheFilesOfFormat1Open(t *testing.T) {
	onPlant(t, machine(reset+","+button)+neighbour, func(p *plant) {
		p.kill()
		p.folder = p.TempDir()
		if err := os.CopyFS(p.folder, os.DirFS("testdata/v1")); err != nil {
			t.Fatal(err)
		}
		p.takeRequests()
		p.machine.Set(sim.Coils, 2, 1)
		p.start()
		p.give(point.OK, withID("7", "button=1"))
		p.expectWrites(0, "c2=0")
		if poll, err := p.Read(p.Context(), "tank"); err != nil || poll.Samples[0].Reason != point.Paused {
			t.Errorf("a read of the paused tank gave %+v, %v", poll, err)
		}
		p.expectResults("cli", point.OK, point.Rejected, point.OK, point.OK)
		old, _ := filepath.Glob("testdata/v1/*.json")
		for _, file := range old {
			if _, err := os.Stat(filepath.Join(p.folder, filepath.Base(file))); err == nil {
				t.Errorf("%s is left", filepath.Base(file))
			}
		}

		p.kill()
		p.start()
		p.give(point.OK, withID("7", "button=1"))
		p.expectWrites(0)
		if state := p.Status().Buses[0].Devices[1].State; state != "paused" {
			t.Errorf("after a second start the tank is %s", state)
		}
	})
}

func TestTheOptionalKeysOfFormat1Open(t *testing.T) {
	onPlant(t, neighbour, func(p *plant) {
		p.kill()
		p.folder = p.TempDir()
		if err := os.CopyFS(p.folder, os.DirFS("testdata/v1-optional")); err != nil {
			t.Fatal(err)
		}
		p.machine.Set(sim.Holdings, 0, 9, 3)
		p.start()
		p.expectWrites(5*time.Second, "h0=9,2")
		if state := p.Status().Buses[0].Devices[0].State; state != "paused" {
			t.Errorf("the device on the paused station is %s", state)
		}
	})
}

func TestAPulseStartsAtItsOwnFrame(t *testing.T) {
	points := strings.Replace(reset, "30s", "500ms", 1) + ", {name: mode, table: holding, address: 1, bit: 3, writable: true}"
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "mode=ON", "reset=ON")
		writes := p.expectWrites(time.Second, "h1=8", "c2=1", "c2=0")
		if off := writes[2].At.Sub(writes[1].At) - 500*time.Millisecond; off.Abs() > 10*time.Millisecond {
			t.Errorf("the pulse was %v off", off)
		}
		p.answerWrites(1, sim.Reply{Silent: true})
		p.set(point.Unknown, "mode=OFF", "reset=ON")
		p.expectWrites(time.Minute, "h1=0")
	})
}

// expectLength checks the time between the writes of an ON and an OFF.
func (p *plant) expectLength(on, off sim.Exchange, want, within time.Duration) {
	p.Helper()
	if got := off.At.Sub(on.At); (got - want).Abs() > within {
		p.Errorf("a pulse of %v lasted %v", want, got)
	}
}

func TestEveryKindOfBitHasItsPulse(t *testing.T) {
	const coil, bit = "table: coil, address: 2", "table: holding, address: 2, bit: 1"
	for name, c := range map[string]struct {
		line, point string
		writes      []string
	}{
		"an inverted coil":       {serialLine, coil + ", invert: true", []string{"c2=0", "c2=1"}},
		"a bit of a register":    {serialLine, bit, []string{"h2=2", "h2=0"}},
		"an inverted bit":        {serialLine, bit + ", invert: true", []string{"h2=0", "h2=2"}},
		"a coil on Modbus TCP":   {networkLine, coil, []string{"c2=1", "c2=0"}},
		"a bit on Modbus TCP":    {networkLine, bit, []string{"h2=2", "h2=0"}},
		"a coil with a long gap": {serialLine + ", gap: 400ms", coil, []string{"c2=1", "c2=0"}},
		"a bit with a long gap":  {serialLine + ", gap: 300ms", bit, []string{"h2=2", "h2=0"}},
		"a coil with a key":      {serialLine, coil + ", before: {key: 9}", []string{"h9=9", "c2=1", "h9=9", "c2=0"}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, length := range []time.Duration{1100 * time.Millisecond, 1500 * time.Millisecond, 2 * time.Second} {
				points := fmt.Sprintf("{name: key, table: holding, address: 9, writable: true}, {name: gate, %s, writable: true, pulse: %v}", c.point, length)
				onLine(t, c.line, machine(points)+strings.Replace(neighbour, "1m", "10ms", 1), func(p *plant) {
					for n := range 8 {
						p.neighbour.SetDead(n >= 4)
						p.set(point.OK, "gate=ON")
						writes := p.expectWrites(length+2370*time.Millisecond, c.writes...)
						p.expectLength(writes[len(writes)/2-1], writes[len(writes)-1], length, 25*time.Millisecond)
					}
					p.set(point.OK, "gate=ON")
					p.kill()
					p.devices = neighbour
					p.start()
					time.Sleep(5 * time.Second)
					p.expectNoRecord()
				})
			}
		})
	}
}

func TestALostReadBeforeTheONDoesNotShortenAPulse(t *testing.T) {
	onPlant(t, strings.Replace(machine("{name: gate, table: holding, address: 2, bit: 1, writable: true, pulse: 500ms}"), "200ms", "1m", 1), func(p *plant) {
		var asked atomic.Int32
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if asked.Add(1) == 1 {
				return sim.Reply{Silent: true}
			}
			return serve(r)
		})
		p.set(point.OK, "gate=ON")
		writes := p.expectWrites(3*time.Second, "h2=2", "h2=0")
		p.expectLength(writes[0], writes[1], 500*time.Millisecond, 25*time.Millisecond)
	})
}

func TestPulsesThatEndTogetherWaitOnlyForEachOther(t *testing.T) {
	const points = "{name: a, table: coil, address: 2, writable: true, pulse: 500ms}, {name: b, table: coil, address: 3, writable: true, pulse: 500ms}"
	onPlant(t, machine(points)+strings.Replace(neighbour, "1m", "10ms", 1), func(p *plant) {
		p.neighbour.SetDead(true)
		for range 10 {
			p.set(point.OK, "a=ON", "b=ON")
			writes := p.expectWrites(1370*time.Millisecond, "c2=1,1", "c2=0", "c3=0")
			p.expectLength(writes[0], writes[2], 500*time.Millisecond, 30*time.Millisecond)
		}
	})
}

func TestAnONThatComesDuringAPulseIsNotKeptForLater(t *testing.T) {
	const gate = `{name: gate, table: coil, address: 2, writable: true, pulse: 150ms, allow: "not gate"}, {name: a, table: holding, address: 0, writable: true}`
	onPlant(t, machine(gate), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.set(point.Rejected, "gate=ON")
		p.expectWrites(time.Second, "c2=1", "c2=0")
		// Nor behind a command that waits for the OFF.
		p.set(point.OK, "gate=ON")
		go p.set(point.OK, "a=1")
		time.Sleep(10 * time.Millisecond)
		p.set(point.Rejected, "gate=ON")
		p.expectWrites(time.Second, "c2=1", "c2=0", "h0=1")
	})
}

func TestACommandThatIsDeliveredTwiceGivesOnePulse(t *testing.T) {
	onPlant(t, machine(strings.Replace(reset, "30s", "500ms", 1)), func(p *plant) {
		for _, value := range []string{"ON", "ON", "OFF", "OFF"} {
			p.give(point.OK, withID("a", "reset="+value))
			time.Sleep(time.Second)
		}
		p.expectWrites(0, "c2=1", "c2=0", "c2=0", "c2=0")
	})
}

func TestTheFailsafeEndsAPulseEarly(t *testing.T) {
	onPlant(t, machine(strings.Replace(reset, "30s", "30s, failsafe: OFF, command_timeout: 10s", 1)), func(p *plant) {
		p.set(point.OK, "reset=ON")
		p.expectWrites(11*time.Second, "c2=1", "c2=0")
		p.expectWrites(time.Minute)
		p.expectNoRecord()
	})
}

func TestAPausedDeviceGetsNoOFFEvenIfItsPointHasGone(t *testing.T) {
	onPlant(t, machine(reset), func(p *plant) {
		p.set(point.OK, "reset=ON")
		p.machine.SetDead(true)
		if warnings, err := p.Pause("m", 0); err != nil || len(warnings) != 1 {
			t.Errorf("the pause gave %q, %v", warnings, err)
		}
		p.reload(machine(button))
		p.takeRequests()
		p.machine.SetDead(false)
		p.expectWrites(time.Minute)
		if _, err := p.Resume("m"); err != nil {
			t.Fatal(err)
		}
		p.expectWrites(time.Minute, "c2=0")
	})
}

func TestAHangingDiskHoldsUpOnlyTheONOfAPulse(t *testing.T) {
	onPlant(t, machine(reset+", {name: run, table: coil, address: 0, writable: true}"), func(p *plant) {
		p.diskHangs.Store(true)
		time.AfterFunc(time.Minute, func() { p.diskHangs.Store(false) })
		began := time.Now()
		p.set(point.Rejected, "reset=ON")
		p.set(point.OK, "run=ON")
		if warnings, err := p.Pause("m", 0); err != nil || len(warnings) != 1 {
			t.Errorf("the pause gave %q, %v", warnings, err)
		}
		if _, err := p.Resume("m"); err != nil {
			t.Error(err)
		}
		p.set(point.OK, "run=OFF")
		if took := time.Since(began); took > 10*time.Second {
			t.Errorf("that took %v", took)
		}
		p.expectWrites(2*time.Minute, "c0=1", "c0=0")
		p.expectNoRecord()
	})
}

func TestAReloadAtAnyMomentLeavesAPulseItsLength(t *testing.T) {
	for _, where := range []string{"table: coil, address: 2", "table: holding, address: 2, bit: 1"} {
		gate := "{name: gate, " + where + ", writable: true, pulse: 500ms}"
		for moment := 5 * time.Millisecond; moment < 700*time.Millisecond; moment += 37 * time.Millisecond {
			for _, next := range []string{machine(strings.Replace(gate, "gate", "door", 1)), neighbour} {
				onPlant(t, machine(gate), func(p *plant) {
					go p.Command(p.Context(), command("gate=ON"))
					time.Sleep(moment)
					p.reload(next)
					time.Sleep(3 * time.Second)
					if writes := p.takeRequests().Writes(); len(writes) == 2 {
						p.expectLength(writes[0], writes[1], 500*time.Millisecond, 50*time.Millisecond)
					} else if len(writes) > 0 {
						t.Errorf("with a reload after %v, the writes were %v", moment, writes)
					}
					p.expectNoRecord()
				})
			}
		}
	}
}

func TestAnOFFJustBeforeTheEndOfAPulseIsOKAndDoesNotDelayIt(t *testing.T) {
	onPlant(t, machine(strings.Replace(reset, "30s", "500ms", 1)+", {name: mode, table: holding, address: 1, bit: 3, writable: true}"), func(p *plant) {
		p.set(point.OK, "reset=ON")
		time.Sleep(400 * time.Millisecond)
		p.set(point.OK, "reset=OFF")
		time.Sleep(time.Second)
		p.takeRequests()
		p.set(point.OK, "reset=ON")
		time.Sleep(440 * time.Millisecond)
		p.set(point.OK, "mode=ON", "reset=OFF")
		writes := p.expectWrites(time.Second, "c2=1", "c2=0", "h1=8", "c2=0")
		p.expectLength(writes[0], writes[1], 500*time.Millisecond, 10*time.Millisecond)
	})
}

func TestTheVeryLateRefusalOfAnotherWriteSparesNoOFF(t *testing.T) {
	const points = `{name: lamp, table: coil, address: 0, writable: true, readable: false}, {name: gate, table: coil, address: 1, writable: true, readable: false, pulse: 1s}`
	onPlant(t, machine(points), func(p *plant) {
		p.answerWrites(0, sim.Reply{Exception: sim.IllegalValue, Delay: 10 * time.Second})
		began := time.Now()
		p.set(point.Unknown, "lamp=ON")
		p.answerWrites(1, sim.Reply{Delay: 120 * time.Millisecond})
		time.Sleep(time.Until(began.Add(9950 * time.Millisecond)))
		p.set(point.Unknown, "gate=ON")
		p.expectWrites(time.Minute, "c0=1", "c1=1", "c1=0")
	})
}

func TestANeedlessWriteOfItsWordEndsNoPulse(t *testing.T) {
	const points = `{name: dose, table: holding, address: 0, bit: 1, writable: true, pulse: 2s},
		{name: any, table: holding, address: 0, type: bool, writable: true, write_if_changed: true}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "dose=ON")
		p.set(point.OK, "any=ON")
		p.expectWrites(time.Minute, "h0=2", "h0=0")
	})
}
