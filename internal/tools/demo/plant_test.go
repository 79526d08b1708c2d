package demo

import (
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
)

func (p *plant) runFor(d time.Duration) {
	for range d / tick {
		p.step()
	}
}

func TestPlantSettlesAndSurvivesEveryCommand(t *testing.T) {
	p := newPlant()
	p.runFor(time.Hour)
	if p.level < 1 || p.level > 2.2 {
		t.Errorf("left alone, the level went to %.2f m", p.level)
	}

	p.valve.SetVolts(1, 10)
	p.panel.SetRelays(0)
	p.runFor(10 * time.Minute)
	if p.level < 3 || p.level >= tankHeight || p.speed > 1 {
		t.Errorf("valve open and pump off: %.2f m, %.0f rpm", p.level, p.speed)
	}

	p.valve.SetVolts(1, -10)
	p.panel.SetRelays(pumpBit)
	p.runFor(10 * time.Minute)
	if !(p.level >= 0 && p.level < 0.01) {
		t.Errorf("valve shut and pump on: %g m", p.level)
	}
}

func TestTheDriveStopsUnlessItsSetpointIsRepeated(t *testing.T) {
	p := newPlant()
	for range 10 {
		p.dosing.Serve(sim.Request{Function: sim.WriteRegister, Count: 1, Values: []uint16{300}})
		p.dosingFed.Store(true)
		p.runFor(time.Second)
	}
	running := p.dosing.Get(sim.Inputs, 0)
	p.runFor(15 * time.Second)
	if stopped := p.dosing.Get(sim.Inputs, 0); running != 300 || stopped != 0 {
		t.Errorf("it ran at %d, and then at %d", running, stopped)
	}
}
