package command_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// These tests are of pulses where they meet other writes, or a reload.

func TestALocalCommandStandsWhenAPulseSaysTheSame(t *testing.T) {
	const points = `{name: enable, table: coil, address: 0, writable: true, failsafe: OFF},
		{name: dose, table: coil, address: 1, writable: true, pulse: 1s, before: {enable: ON}}`
	onPlantWith(t, "failsafe_after: 10s", machine(points), func(p *plant) {
		p.expectWrites(20*time.Second, "c0=0")
		p.set(point.OK, "enable=ON")
		p.set(point.OK, "dose=ON")
		p.expectWrites(10*time.Second, "c0=1", "c0=1", "c1=1", "c0=1", "c1=0")
	})
}

func TestAnOFFDoesNotCarryAStartThatAnotherDeviceSawTrip(t *testing.T) {
	const devices = `{name: doser, driver: modbus, slave: 1, interval: 1m, points: [{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 2s}]},
		{name: m, driver: modbus, slave: 1, interval: 1m, points: [{name: run, table: holding, address: 0, bit: 1, writable: true}, {name: other, table: holding, address: 7, writable: true}]},`
	onPlant(t, devices, func(p *plant) {
		var lose atomic.Bool
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			p.machine.Set(sim.Holdings, 0, p.machine.Get(sim.Holdings, 0)&^2)
			reply.Silent = !r.Function.Writes() && lose.Swap(false)
			return reply
		})
		dose := command("dose=ON")
		dose.Device = "doser"
		p.give(point.OK, dose)
		p.set(point.Failed, "run=ON")
		lose.Store(true)
		p.Command(p.Context(), command("other=1"))
		p.expectWrites(5*time.Second, "h0=1", "h0=3", "h7=1", "h0=0")
	})
}

func TestALatePulseIsNotCarriedOnAfterItsOFF(t *testing.T) {
	const points = `{name: light, table: holding, address: 0, bit: 0, writable: true}, {name: dose, table: holding, address: 0, bit: 1, writable: true, pulse: 150ms}`
	onPlant(t, machine(points), func(p *plant) {
		p.showLate()
		p.set(point.OK, "dose=ON")
		for p.machine.Get(sim.Holdings, 0) == 0 {
			time.Sleep(time.Millisecond)
		}
		p.set(point.OK, "light=ON")
		p.expectWrites(time.Second, "h0=2", "h0=0", "h0=1")
	})
}

func TestAnOFFDoesNotCarryAStartThatWasNeverReadBack(t *testing.T) {
	const points = "{name: word, table: holding, address: 0, writable: true}, {name: kick, table: holding, address: 0, bit: 0, writable: true, pulse: 1s}"
	onPlant(t, machine(points), func(p *plant) {
		var once sync.Once
		written := make(chan struct{})
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function.Writes() {
				once.Do(func() { close(written) })
			}
			return serve(r)
		})
		go p.set(point.Unknown, "word=7")
		<-written
		p.expectWrites(0, "h0=7")
		p.powerCut()
		// The first goes by the read before the ON, and is lost.
		p.expectWrites(10*time.Second, "h0=0", "h0=0")
	})
}

// losesReads has the machine take writes, and answer no read.
func (p *plant) losesReads() {
	p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		reply := serve(r)
		if !r.Function.Writes() {
			reply.Silent = true
		}
		return reply
	})
}

func TestAnOFFWithoutAReadGoesByTheLastConfirmedWrite(t *testing.T) {
	const points = `{name: dose, table: holding, address: 0, bit: 0, writable: true, verify: false, pulse: 1s},
		{name: blind, table: holding, address: 0, writable: true, verify: false}, {name: checked, table: holding, address: 0, writable: true, verify: 5s}`
	for second, want := range map[string][]string{
		"checked=33": {"h0=17", "h0=33", "h0=16"},
		// This one has switched the bit off, so nothing is gained by undoing it.
		"checked=32": {"h0=17", "h0=32"},
	} {
		onLine(t, networkLine, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
			p.set(point.OK, "dose=OFF")
			p.takeRequests()
			p.losesReads()
			p.set(point.OK, "blind=17")
			p.set(point.Unknown, second)
			p.expectWrites(50*time.Millisecond, want...)
		})
	}
}

func TestAnOFFDoesNotUndoAWriteThatWasLostDuringTheReloadThatRemovedItsPoint(t *testing.T) {
	const word = "{name: word, table: holding, address: 0, writable: true, verify: false}"
	const dose = "{name: dose, table: holding, address: 0, bit: 0, writable: true, verify: false, pulse: 1s},"
	onLine(t, networkLine, machine(dose+word), func(p *plant) {
		p.set(point.OK, "word=17")
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			reply.Silent = true
			return reply
		})
		go p.Command(p.Context(), command("word=33"))
		time.Sleep(100 * time.Millisecond)
		p.reload(machine(word))
		p.expectWrites(2*time.Second, "h0=17", "h0=33")
	})
}

func TestACommandDuringAPulseMayNotEndItAndPressAgain(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 5s}, {name: plain, table: coil, address: 0, writable: true},
		{name: lamp, table: coil, address: 4, writable: true, after: {plain: OFF}}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.set(point.Rejected, "lamp=ON", "gate=ON")
		p.expectWrites(time.Minute, "c0=1", "c0=0")
	})
}

func TestEachOfSeveralRefusalsInARowIsOne(t *testing.T) {
	const points = `{name: a, table: coil, address: 0, writable: true, readable: false}, {name: b, table: coil, address: 1, writable: true, readable: false, pulse: 1s}`
	onPlant(t, machine(points), func(p *plant) {
		p.machine.SetHook(func(sim.Request, func(sim.Request) sim.Reply) sim.Reply {
			return sim.Reply{Exception: sim.IllegalValue}
		})
		p.set(point.Failed, "a=ON")
		p.set(point.Failed, "a=OFF")
		p.set(point.Failed, "b=ON")
		p.expectWrites(time.Minute, "c0=1", "c0=0", "c1=1")
	})
}

func TestAPulseEndsOnADeviceThatHangsUpLateAfterEachReply(t *testing.T) {
	onLine(t, networkLine, machine("{name: dose, table: holding, address: 1, bit: 2, writable: true, pulse: 2s}"), func(p *plant) {
		p.Stop()
		p.hangsUpAfter = 240 * time.Millisecond
		p.start()
		p.set(point.OK, "dose=ON")
		p.expectWrites(3*time.Second, "h1=4", "h1=0")
	})
}

func TestTheBeforeOfAnOFFWaitsForNoHangUp(t *testing.T) {
	const points = `{name: key, table: holding, address: 9, writable: true, readable: false}, {name: plain, table: coil, address: 0, writable: true, readable: false},
		{name: gate, table: coil, address: 0, writable: true, readable: false, pulse: 80ms, before: {key: 7}}`
	onLine(t, networkLine, machine(points), func(p *plant) {
		p.set(point.OK, "plain=ON")
		writes := p.expectWrites(time.Second, "c0=1", "h9=7", "c0=0")
		p.expectLength(writes[0], writes[2], 80*time.Millisecond, 30*time.Millisecond)
	})
}

const pulseInAWord = `{name: dose, table: holding, address: 0, bit: 0, writable: true, pulse: 1s},
	{name: run, table: holding, address: 0, bit: 1, writable: true}, {name: word, table: holding, address: 0, writable: true, verify: 5s}`

func TestAPulseThatAWholeWordStartsEndsOnTimeWithoutARead(t *testing.T) {
	onLine(t, networkLine, strings.Replace(machine(pulseInAWord), "200ms", "1h", 1), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 2)
		var written atomic.Bool
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			reply := serve(r)
			reply.Silent = !r.Function.Writes() && written.Load()
			written.Store(written.Load() || r.Function.Writes())
			return reply
		})
		p.set(point.Unknown, "word=5")
		// The stop of `run` stays, and the start of bit 2, which was never read back, is not given again.
		p.expectWrites(50*time.Millisecond, "h0=5", "h0=0")
	})
}

func TestNoPulseStartsWhoseOFFCouldNotBeMade(t *testing.T) {
	onLine(t, networkLine, strings.Replace(machine(pulseInAWord), "200ms", "1h", 1), func(p *plant) {
		p.losesReads()
		p.set(point.Rejected, "word=1")
		p.expectWrites(time.Minute)
	})
}

func TestABeforeMayNotClearThePulseOfAWordThatItsCommandSetsAgain(t *testing.T) {
	const points = `{name: gate, table: holding, address: 0, type: bool, writable: true, pulse: 5s}, {name: low, table: holding, address: 0, bit: 0, writable: true},
		{name: high, table: holding, address: 0, bit: 1, writable: true, before: {low: OFF}}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.set(point.Rejected, "high=ON")
		p.expectWrites(time.Minute, "h0=1", "h0=0")
	})
}

func TestAnOFFCarriesNoPulseWhoseOwnOFFHasFailed(t *testing.T) {
	const points = `{name: long, table: holding, address: 0, bit: 0, writable: true, pulse: 2s}, {name: short, table: holding, address: 0, bit: 1, writable: true, pulse: 1900ms},
		{name: word, table: holding, address: 0, writable: true}`
	onLine(t, networkLine, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
		p.set(point.OK, "word=3")
		time.Sleep(time.Second)
		var once sync.Once
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) (reply sim.Reply) {
			once.Do(func() { reply.Exception = sim.Busy })
			if reply.Exception != 0 {
				return reply
			}
			return serve(r)
		})
		p.expectWrites(time.Second, "h0=3", "h0=0")
	})
}

func TestAnOFFThatHadNoTimeForItsReadBackDoesNotEndAPulse(t *testing.T) {
	const points = `{name: gate, table: coil, address: 0, writable: true, pulse: 2s}, {name: kick, table: coil, address: 5, writable: true, pulse: 50ms}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.set(point.OK, "gate=OFF", "kick=ON")
		p.expectWrites(time.Minute, "c0=1", "c0=0", "c5=1", "c5=0", "c0=0")
	})
}

func TestAnOFFThatKeepsBeingRefusedIsTriedEveryTwoSeconds(t *testing.T) {
	onPlant(t, machine("{name: gate, table: coil, address: 0, writable: true, pulse: 1s}"), func(p *plant) {
		p.set(point.OK, "gate=ON")
		p.answerWrites(0, sim.Reply{Exception: sim.Busy})
		time.Sleep(time.Minute)
		p.takeRequests()
		time.Sleep(21 * time.Second)
		if tries := len(p.takeRequests().Writes()); tries < 10 || tries > 11 {
			t.Errorf("it was tried %d times in 21 s", tries)
		}
	})
}
