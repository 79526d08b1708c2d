package command_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// These tests are of requests that a device leaves unanswered.

func TestALostReadOfSeveralInterlocksDoesNotLengthenAPulse(t *testing.T) {
	points := `{name: word, table: holding, address: 0, writable: true, interval: 1h}, {name: kick, table: coil, address: 5, writable: true, readable: false, pulse: 700ms}`
	for bit := range 4 {
		points += fmt.Sprintf(`, {name: b%d, table: holding, address: 0, bit: %d, writable: true, interval: 1h, allow: "value"}`, bit, bit)
	}
	onLine(t, networkLine+", retries: 0", machine(points), func(p *plant) {
		p.losesReads()
		p.set(point.OK, "kick=ON")
		p.Command(p.Context(), command("word=15"))
		time.Sleep(5 * time.Second)
		if length := coilOnFor(p, 5); length > 730*time.Millisecond {
			t.Errorf("a pulse of 700 ms lasted %v", length)
		}
	})
}

func TestALostReadOfASafeValueDoesNotLengthenAPulse(t *testing.T) {
	const points = `{name: run, table: holding, address: 0, bit: 0, writable: true, failsafe: OFF, command_timeout: 10s, interval: 1h, write_if_changed: true},
		{name: kick, table: coil, address: 5, writable: true, readable: false, pulse: 400ms}`
	onLine(t, networkLine, machine(points), func(p *plant) {
		p.set(point.OK, "run=ON")
		time.Sleep(9900 * time.Millisecond)
		p.losesReads()
		p.set(point.OK, "kick=ON")
		time.Sleep(5 * time.Second)
		if length := coilOnFor(p, 5); length > 430*time.Millisecond {
			t.Errorf("a pulse of 400 ms lasted %v", length)
		}
	})
}

func TestAnOFFWithABeforeArrivesAfterAKillOnADeviceThatHangsUpLate(t *testing.T) {
	const points = `{name: key, table: holding, address: 9, type: trigger, value: 7},
		{name: gate, table: coil, address: 0, writable: true, readable: false, pulse: 1m, before: {key: ON}}`
	onLine(t, networkLine, machine(points), func(p *plant) {
		p.Stop()
		p.hangsUpAfter = 240 * time.Millisecond
		p.start()
		p.set(point.OK, "gate=ON")
		p.kill()
		p.takeRequests()
		p.start()
		time.Sleep(10 * time.Minute)
		if writes := len(p.takeRequests().Writes()); p.machine.Get(sim.Coils, 0) != 0 {
			t.Errorf("the gate is still on after ten minutes and %d presses of its key", writes)
		}
	})
}

func TestTwoReadsOfOneSilentModuleDoNotRepeatOnConnect(t *testing.T) {
	const points = `{name: speed, table: holding, address: 30, writable: true, on_connect: 7, interval: 1m},
		{name: level, table: holding, address: 20}, {name: hours, table: holding, address: 23, interval: 1m}`
	onLine(t, networkLine, strings.Replace(machine(points), "200ms", "500ms, max_skip: 0", 1), func(p *plant) {
		p.set(point.OK, "speed=0")
		time.Sleep(time.Second)
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Address < 30 {
				return sim.Reply{Silent: true}
			}
			return serve(r)
		})
		time.Sleep(time.Minute)
		if speed := p.machine.Get(sim.Holdings, 30); speed != 0 {
			t.Errorf("speed went from 0 to %d, and the device never left", speed)
		}
	})
}

func TestAPulseThatACommandHasEndedMayStartAgain(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 1m}, {name: kick, table: coil, address: 5, writable: true, pulse: 100ms}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.set(point.OK, "gate=OFF", "kick=ON")
		time.Sleep(200 * time.Millisecond)
		p.set(point.OK, "gate=ON")
	})
}

func TestASafeValueIsReadBackAlthoughAnotherNameOfItsBitsIsNot(t *testing.T) {
	const points = `{name: blind, table: holding, address: 0, writable: true, readable: false, failsafe: 0},
		{name: speed, table: holding, address: 0, writable: true, failsafe: 0}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 7)
		ignoresUntil := time.Now().Add(12 * time.Second)
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			if time.Now().Before(ignoresUntil) {
				p.machine.Set(sim.Holdings, 0, 7)
			}
			return reply
		})
		time.Sleep(time.Minute)
		if speed := p.machine.Get(sim.Holdings, 0); speed != 0 {
			t.Errorf("speed is %d, and its safe value is 0", speed)
		}
	})
}

func TestAnOFFWithoutAReadDoesNotUndoAStopThatShowedLate(t *testing.T) {
	const points = `{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 3s}, {name: run, table: holding, address: 0, bit: 1, writable: true, verify: false}`
	onLine(t, networkLine, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 2)
		p.set(point.OK, "dose=ON")
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			p.machine.Set(sim.Holdings, 0, 3)
			return reply
		})
		p.set(point.OK, "run=OFF")
		time.Sleep(300 * time.Millisecond)
		p.machine.Set(sim.Holdings, 0, 1)
		p.losesReads()
		p.expectWrites(3200*time.Millisecond, "h0=3", "h0=1", "h0=0")
	})
}
