package command_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

// These tests are of interlocks where they meet other rules, or a reload.

func TestTheInterlockOfOneButtonDoesNotBlockAnother(t *testing.T) {
	const points = `{name: start, table: holding, address: 0, type: trigger, value: 1, allow: tank.level > 100},
		{name: stop, table: holding, address: 0, type: trigger, value: 5}`
	onPlant(t, neighbour+machine(points), func(p *plant) {
		p.set(point.Rejected, "start=ON")
		p.set(point.OK, "stop=ON")
		p.expectWrites(0, "h0=5")
	})
}

func TestAnInterlockSeesTheAfterOfItsOwnCommand(t *testing.T) {
	const points = `{name: brake, table: coil, address: 0, writable: true}, {name: mode, table: holding, address: 1, writable: true, after: {brake: ON}},
		{name: run, table: coil, address: 2, writable: true, allow: not brake}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.Rejected, "mode=1", "run=ON")
		p.expectWrites(0)
	})
}

func TestAnInvertedBitDoesNotPassTheInterlockOfItsWord(t *testing.T) {
	const points = `{name: word, table: holding, address: 0, writable: true, failsafe: 0, allow: value != 3},
		{name: hold, table: holding, address: 0, bit: 1, invert: true, writable: true}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "word=1")
		p.set(point.Rejected, "hold=OFF")
	})
}

func TestTheReadOfAnInterlockDoesNotShortenAPulse(t *testing.T) {
	const points = `{name: dose, table: coil, address: 0, writable: true, pulse: 500ms}, {name: alias, table: coil, address: 0, writable: true, allow: value}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "dose=ON")
		writes := p.expectWrites(time.Second, "c0=1", "c0=0")
		p.expectLength(writes[0], writes[1], 500*time.Millisecond, 10*time.Millisecond)
	})
}

func TestTheInputOfAnInterlockGoesBeforeTheWholeRegisterThatItGuards(t *testing.T) {
	const points = `{name: light, table: holding, address: 0, bit: 0, writable: true}, {name: brake, table: coil, address: 0, writable: true},
		{name: run, table: holding, address: 0, bit: 1, writable: true, allow: not brake}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.OK, "brake=ON")
		p.set(point.OK, "light=ON", "run=ON", "brake=OFF")
		p.expectWrites(0, "c0=1", "c0=0", "h0=3")
	})
}

func TestAnInterlockDoesNotGuessTheRestOfAWordThatIsWrittenInPart(t *testing.T) {
	const others = `{name: bit, table: holding, address: 0, bit: %d, writable: true}, {name: run, table: coil, address: 2, writable: true, allow: %s}`
	for name, c := range map[string]struct {
		points string
		word   uint16
	}{
		"a bool":          {points: "{name: word, table: holding, address: 0, type: bool}, " + fmt.Sprintf(others, 0, "not word"), word: 0x0101},
		"a rounded value": {points: "{name: word, table: holding, address: 0, scale: 0.01, decimals: 0}, " + fmt.Sprintf(others, 12, "word < 1"), word: 0x0fff},
	} {
		t.Run(name, func(t *testing.T) {
			onPlant(t, machine(c.points), func(p *plant) {
				p.machine.Set(sim.Holdings, 0, c.word)
				time.Sleep(time.Second)
				p.set(point.Rejected, "bit=OFF", "run=ON")
				p.expectWrites(0)
			})
		})
	}
}

func TestTheInterlockOfAnOnConnectDoesNotGoByAnInputFromBeforeTheReturn(t *testing.T) {
	const points = `{name: level, table: holding, address: 0}, {name: flow, table: holding, address: 30},
		{name: mode, table: holding, address: 1, writable: true, on_connect: 2, allow: flow == 0}`
	onPlant(t, strings.Replace(machine(points), "points", "max_skip: 0, points", 1), func(p *plant) {
		p.expectWrites(0, "h1=2")
		if _, err := p.Pause("m", time.Second); err != nil {
			p.Fatal(err)
		}
		p.machine.Set(sim.Holdings, 1, 0)
		p.expectWrites(5*time.Second, "h1=2")
	})
}

func TestAnInterlockGoesByNoReadingFromAnotherPort(t *testing.T) {
	devices := neighbour + machine("{name: run, table: coil, address: 0, writable: true, allow: tank.level > 10}")
	onPlant(t, devices, func(p *plant) {
		p.set(point.OK, "run=ON")
		p.neighbour.Set(sim.Inputs, 0, 0)
		p.line = strings.Replace(p.line, "ttyS9", "ttyS8", 1)
		p.reload(devices)
		p.set(point.Rejected, "run=ON")
	})
}

func TestAnInterlockSeesTheBitThatARepeatHasSet(t *testing.T) {
	const points = `{name: enable, table: holding, address: 0, type: bool, writable: true, on_connect: ON, refresh: 1s},
		{name: low, table: holding, address: 0, bit: 0}, {name: run, table: coil, address: 0, writable: true, allow: not low}`
	onPlant(t, strings.Replace(machine(points), "200ms", "1h", 1), func(p *plant) {
		p.machine.Set(sim.Holdings, 0, 2)
		p.set(point.OK, "run=OFF")
		if _, err := p.Read(p.Context(), "m"); err != nil {
			t.Fatal(err)
		}
		time.Sleep(1100 * time.Millisecond)
		p.set(point.Rejected, "run=ON")
	})
}

func TestTheAfterOfAnotherPointHidesNoBeforeFromAnInterlock(t *testing.T) {
	const points = `{name: key, table: holding, address: 9, writable: true},
		{name: speed, table: holding, address: 0, writable: true, before: {key: 1}, allow: not key},
		{name: ramp, table: holding, address: 4, writable: true, after: {key: 0}}`
	onPlant(t, machine(points), func(p *plant) {
		p.set(point.Rejected, "speed=5", "ramp=5")
		p.expectWrites(0)
	})
}

func TestBitsThatWereWrittenOverDoNotMakeAFieldSeemToChange(t *testing.T) {
	const points = `{name: speed, table: holding, address: 0, mask: 0x6, writable: true, verify: false, allow: "not lock"}, {name: lock, table: coil, address: 0, writable: true},
		{name: low, table: holding, address: 0, bit: 1, writable: true}, {name: word, table: holding, address: 0, writable: true}`
	onLine(t, networkLine, machine(points), func(p *plant) {
		p.set(point.OK, "speed=3")
		p.set(point.OK, "low=OFF")
		p.set(point.OK, "lock=ON")
		p.set(point.OK, "word=5")
	})
}
