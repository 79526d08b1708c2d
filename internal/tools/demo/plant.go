package demo

import (
	"context"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"gatewayd/internal/tools/sim"
)

const (
	tick = 100 * time.Millisecond
	// stopTime is how long the pump rests after Stop.
	stopTime = 15 * time.Second
	// watchdogTime is how long the dosing drive runs without a write.
	watchdogTime = 3 * time.Second

	// The panel's relays. The pump's feedback is on the input of the same number.
	pumpBit, mixerBit = 1 << 0, 1 << 1

	// The ends of the transmitters' ranges, as config.yaml has them.
	tankHeight, fullFlow, boiling = 3.2, 40.0, 100.0
	ratedSpeed                    = 1460.0
)

// plant is the physics between the outputs and the inputs, sped up so that a command shows within seconds.
type plant struct {
	tank, outlet *sim.AnalogInput
	valve        *sim.AnalogOutput
	panel        *sim.AIC
	pump         *sim.StopController
	dosing       *sim.Slave
	// dosingFed is set by each write to the drive.
	dosingFed atomic.Bool

	// In m, °C, m³/h, rpm, L and tenths of Hz.
	level, temperature, inflow, speed, pumped, frequency float64
	elapsed, restUntil, fedAt                            time.Duration
	stops                                                int
}

func newPlant() *plant {
	p := &plant{
		tank:        sim.NewCdaq1812(1),
		valve:       sim.NewCdaq1562(2),
		panel:       sim.NewAIC(3),
		pump:        sim.NewStopController(4),
		outlet:      sim.NewCdaq1418D(5),
		level:       1.4,
		temperature: 38,
		inflow:      18,
		speed:       ratedSpeed,
	}
	p.dosing = sim.NewSlave(6).Set(sim.Holdings, 0, 0)
	p.dosing.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if r.Function.Writes() {
			p.dosingFed.Store(true)
		}
		return serve(r)
	})
	p.valve.SetVolts(1, 4.5)
	p.valve.SetVolts(2, 4)
	p.panel.SetRelays(pumpBit)
	p.step()
	return p
}

func (p *plant) devices() []sim.Device {
	return []sim.Device{p.tank, p.valve, p.panel, p.pump, p.outlet, p.dosing}
}

func (p *plant) run(ctx context.Context) {
	ticks := time.Tick(tick)
	for {
		select {
		case <-ticks:
			p.step()
		case <-ctx.Done():
			return
		}
	}
}

func (p *plant) step() {
	p.elapsed += tick
	opening := share(p.valve.Volts(1) / 10)
	heat := share(p.valve.Volts(2) / 10)
	relays := p.panel.Relays()
	if stops := p.pump.Presses(0); stops != p.stops {
		p.stops = stops
		p.restUntil = p.elapsed + stopTime
	}
	var drive float64
	if relays&pumpBit != 0 && p.elapsed >= p.restUntil {
		drive = 1
	}

	// The supply's pressure swings, and a float valve shuts the inlet as the tank fills.
	supply := (0.92 + 0.08*p.wave(23*time.Second)) * share((tankHeight-0.1-p.level)/0.2)
	approach(&p.inflow, fullFlow*opening*supply, time.Second)
	approach(&p.speed, ratedSpeed*drive*(1+0.006*p.wave(31*time.Second)), 1500*time.Millisecond)
	approach(&p.temperature, 18+55*heat+p.wave(41*time.Second), 15*time.Second)
	pace := p.speed / ratedSpeed
	outflow := 24 * pace * math.Sqrt(p.level/tankHeight)
	p.level = tankHeight * share((p.level+(p.inflow-outflow)*0.004*tick.Seconds())/tankHeight)

	p.pumped += 1000 * outflow * tick.Hours()

	ripple := 0.002
	if relays&mixerBit != 0 {
		ripple = 0.02
	}
	p.tank.SetVolts(1, loopVolts(noisy(p.level, ripple)/tankHeight))
	p.tank.SetVolts(2, loopVolts(noisy(p.temperature, 0.001)/boiling))
	p.tank.SetVolts(3, loopVolts(noisy(p.inflow, 0.005)/fullFlow))
	p.outlet.SetVolts(1, noisy(0.098*p.level+3.4*pace*pace, 0.006))
	p.outlet.SetVolts(2, 10*noisy(outflow, 0.005)/fullFlow)
	p.outlet.SetContact(1, outflow > 1)
	p.pump.SetInputs(9, uint16(math.Round(p.speed)), uint16(100*drive*noisy(2+0.2*outflow, 0.01)), uint16(int64(100*p.pumped)))
	var feedback uint16
	if pace > 0.5 {
		feedback = pumpBit
	}
	p.panel.SetInputs(feedback)
	p.stepDosing()
}

func (p *plant) stepDosing() {
	// In this order, a setpoint that has just come is never taken for an old one.
	setpoint := p.dosing.Get(sim.Holdings, 0)
	if p.dosingFed.Swap(false) {
		p.fedAt = p.elapsed
	}
	if setpoint != 0 && p.elapsed-p.fedAt > watchdogTime {
		p.dosing.Set(sim.Holdings, 0, 0)
	}
	approach(&p.frequency, float64(setpoint), time.Second)
	p.dosing.Set(sim.Inputs, 0, uint16(math.Round(p.frequency)))
}

func (p *plant) wave(period time.Duration) float64 {
	return math.Sin(2 * math.Pi * float64(p.elapsed) / float64(period))
}

// approach is one tick of a first-order lag.
func approach(value *float64, target float64, lag time.Duration) {
	*value += (target - *value) * float64(tick) / float64(lag)
}

func share(x float64) float64 { return min(max(x, 0), 1) }

func noisy(value, spread float64) float64 { return value * (1 + spread*(2*rand.Float64()-1)) }

// loopVolts is what a 4 to 20 mA transmitter drops across 250 ohms.
func loopVolts(ofRange float64) float64 { return 1 + 4*share(ofRange) }
