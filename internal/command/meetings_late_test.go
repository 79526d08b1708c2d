package command_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

func TestASafeValueIsRepeatedAlthoughAnotherNameReadsItBack(t *testing.T) {
	const points = `{name: setpoint, table: holding, address: 0, writable: true, verify: false, refresh: 1s, failsafe: 0},
		{name: speed, table: holding, address: 0, writable: true, failsafe: 0}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.set(point.OK, "setpoint=7")
		time.Sleep(20 * time.Second)
		p.takeRequests()
		time.Sleep(10 * time.Second)
		if repeats := len(p.takeRequests().Writes()); repeats < 9 {
			t.Errorf("the safe value was repeated %d times in 10 s", repeats)
		}
	})
}

func TestASafeValueKeepsItsBeforeAlthoughAnotherNameReadsItBack(t *testing.T) {
	const points = `{name: setpoint, table: holding, address: 0, writable: true, verify: false, before: {key: 9}, failsafe: 0},
		{name: speed, table: holding, address: 0, writable: true, failsafe: 0}, {name: key, table: holding, address: 5, writable: true}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 7)
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			locked := p.machine.Get(sim.Holdings, 5) != 9
			reply := serve(r)
			if locked {
				p.machine.Set(sim.Holdings, 0, 7)
			}
			return reply
		})
		time.Sleep(2 * time.Minute)
		if speed := p.machine.Get(sim.Holdings, 0); speed != 0 {
			t.Errorf("speed is %d after %d writes, and its safe value is 0", speed, len(p.takeRequests().Writes()))
		}
	})
}

func TestAnONThatWaitsForASureOFFDoesNotLengthenAnotherPulse(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 1m}, {name: kick, table: coil, address: 5, writable: true, pulse: 400ms}`
	onLine(t, "port: 'tcp://127.0.0.1:1', timeout: 2s", machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.set(point.OK, "gate=OFF", "kick=ON")
		p.answerWrites(0, sim.Reply{Silent: true})
		p.Command(p.Context(), command("gate=ON"))
		time.Sleep(10 * time.Second)
		if length := coilOnFor(p, 5); length > 450*time.Millisecond {
			t.Errorf("a pulse of 400 ms lasted %v", length)
		}
	})
}

func TestAStopThatFailedDoesNotKeepTheOFFFromGoingWithoutARead(t *testing.T) {
	const points = `{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 5s}`
	onLine(t, networkLine, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
		p.set(point.OK, "dose=ON")
		due := time.Now().Add(5 * time.Second)
		p.answerWrites(0, sim.Reply{Silent: true})
		p.set(point.Failed, "dose=OFF")
		p.losesReads()
		time.Sleep(time.Until(due) + time.Minute)
		if p.machine.Get(sim.Holdings, 0) != 0 {
			t.Error("the output is still on, a minute after the end of its pulse")
		}
	})
}

func TestAnOFFWithoutAReadDoesNotCarryOutACommandThatFailed(t *testing.T) {
	const points = `{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 30s}, {name: run, table: holding, address: 0, bit: 1, writable: true}`
	onLine(t, networkLine, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 2)
		p.set(point.OK, "dose=ON")
		p.answerWrites(0, sim.Reply{Silent: true})
		p.set(point.Failed, "run=OFF")
		p.losesReads()
		p.expectWrites(31*time.Second, "h0=3", "h0=1", "h0=2")
	})
}

func TestTwoDistantReadsOfOneSilentModuleDoNotRepeatOnConnect(t *testing.T) {
	const points = `{name: speed, table: holding, address: 15, writable: true, on_connect: 7, interval: 1m},
		{name: level, table: holding, address: 20}, {name: hours, table: holding, address: 30, interval: 1m}`
	for _, timeout := range []string{"200ms", "500ms", "1s"} {
		onLine(t, "port: 'tcp://127.0.0.1:1', timeout: "+timeout, strings.Replace(machine(points), "200ms", "500ms, max_skip: 0", 1), func(p *plant) {
			p.set(point.OK, "speed=0")
			time.Sleep(time.Second)
			p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
				if r.Address >= 20 {
					return sim.Reply{Silent: true}
				}
				return serve(r)
			})
			time.Sleep(40 * time.Second)
			if speed := p.machine.Get(sim.Holdings, 15); speed != 0 {
				t.Errorf("timeout %s: speed went from 0 to %d, and the device never left", timeout, speed)
			}
		})
	}
}

func TestAReadThatIsRefusedSlowlyDoesNotDelayRepeats(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, writable: true, verify: false, refresh: 700ms, interval: 1m}`
	onLine(t, "port: 'tcp://127.0.0.1:1', timeout: 500ms", machine(points)+neighbour, func(p *plant) {
		var probes atomic.Int64
		p.neighbour.SetHook(func(sim.Request, func(sim.Request) sim.Reply) sim.Reply {
			probes.Add(1)
			return sim.Reply{Exception: 4, Delay: 450 * time.Millisecond}
		})
		time.Sleep(90 * time.Second)
		p.set(point.OK, "speed=7")
		p.takeRequests()
		time.Sleep(50 * time.Second)
		writes := p.takeRequests().Writes()
		late := 0
		for i := 1; i < len(writes); i++ {
			if writes[i].At.Sub(writes[i-1].At) > 850*time.Millisecond {
				late++
			}
		}
		if late > 3 {
			t.Errorf("%d of %d repeats were over 150 ms late, beside %d refused reads", late, len(writes), probes.Load())
		}
	})
}

func TestASafeValueIsWrittenAlthoughABoolOnItsWordNeedsNoWrite(t *testing.T) {
	const points = `{name: on, table: holding, address: 0, type: bool, writable: true, write_if_changed: true, failsafe: 1},
		{name: mode, table: holding, address: 0, writable: true, failsafe: 1}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.set(point.OK, "mode=3")
		time.Sleep(20 * time.Second)
		if mode := p.machine.Get(sim.Holdings, 0); mode != 1 {
			t.Errorf("mode is %d, and its safe value is 1", mode)
		}
	})
}

func TestABitThatIsReadElsewhereIsWrittenWithTheRestOfItsWord(t *testing.T) {
	const points = `{name: run, table: holding, address: 0, write_address: 9, bit: 0, writable: true, write_if_changed: true},
		{name: fast, table: holding, address: 0, write_address: 9, bit: 1, writable: true, verify: false}`
	onPlant(t, machine(points), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 1)
		p.set(point.OK, "run=ON", "fast=ON")
		p.expectWrites(0, "h9=3")
	})
}

func TestAnotherMastersWordsGoWholeAlthoughOneIsHeldAlready(t *testing.T) {
	const points = `{name: ramp, table: holding, address: 0, writable: true, write_if_changed: true}, {name: speed, table: holding, address: 1, writable: true}`
	onPlant(t, machine(points), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 4)
		write := bus.Request{Slave: 1, Function: bus.WriteRegisters, Count: 2, Values: []uint16{4, 7}}
		if err := p.WriteAsMaster(p.Context(), p.Site().Buses[0].Name, "hmi", write); err != nil {
			t.Fatal(err)
		}
		p.expectWrites(0, "h0=4,7")
	})
}

func TestARepeatGoesByNoReadThatALostReplyHasMadeOld(t *testing.T) {
	const points = `{name: run, table: holding, address: 0, write_address: 9, bit: 0, writable: true, refresh: 2s}`
	onLine(t, "port: 'tcp://127.0.0.1:1', timeout: 1s, late_limit: 1s", strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 1)
		p.set(point.OK, "run=ON")
		p.takeRequests()
		var lost atomic.Bool
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Address == 9 && !lost.Swap(true) {
				// Someone stops the machine while the gateway waits for this reply.
				p.machine.Set(sim.Holdings, 0, 0)
				return sim.Reply{Silent: true}
			}
			return serve(r)
		})
		p.expectWrites(10 * time.Second)
	})
}

func TestACommandDoesNotSwitchOnAPulseWhoseOFFIsOverdue(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 1s}, {name: lamp, table: coil, address: 4, writable: true}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.answerWrites(0, sim.Reply{Exception: sim.IllegalValue})
		time.Sleep(10 * time.Second)
		p.machine.Set(sim.Coils, 0, 0)
		p.set(point.Rejected, "lamp=ON", "gate=ON")
	})
}

func TestAReloadHidesNoPowerCut(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, writable: true, on_connect: 7, label: %d}`
	onPlant(t, machine(fmt.Sprintf(points, 1)), func(p *plant) {
		p.expectWrites(5*time.Second, "h0=7")
		p.machine.SetDead(true)
		for label := range 5 {
			time.Sleep(1500 * time.Millisecond)
			p.reload(machine(fmt.Sprintf(points, 2+label)))
		}
		p.machine.Set(sim.Holdings, 0, 0).SetDead(false)
		time.Sleep(10 * time.Second)
		if speed := p.machine.Get(sim.Holdings, 0); speed != 7 {
			t.Errorf("speed is %d after a power cut, and its on_connect is 7", speed)
		}
	})
}
