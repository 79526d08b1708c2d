package command_test

import (
	"strings"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

const button = "{name: button, table: holding, address: 20, type: trigger, value: 5}"

func withID(id string, pairs ...string) point.Command {
	c := command(pairs...)
	c.ID = id
	return c
}

func TestAnIDIsADuplicateOnlyWithTheSameValuesAndOutlastsARestart(t *testing.T) {
	onPlant(t, machine(button+", {name: a, table: holding, address: 0, writable: true}"), func(p *plant) {
		p.give(point.OK, withID("7", "a=1", "button=1"))
		p.give(point.OK, withID("7", "a=2", "button=1"))
		p.restart()
		p.give(point.OK, withID("7", "button=ON", "a=1"))
		p.expectWrites(10*time.Minute, "h0=1", "h20=5", "h0=2", "h20=5")
		p.restart()
		p.give(point.OK, withID("7", "a=1", "button=1"))
		p.expectWrites(0, "h0=1", "h20=5")
	})
}

func TestACommandThatExpiresWhileItWaitsIsNotSent(t *testing.T) {
	onPlant(t, machine(button)+neighbour, func(p *plant) {
		p.neighbour.SetDead(true)
		go func() { _, _ = p.Read(p.Context(), "tank") }()
		time.Sleep(100 * time.Millisecond)
		c := command("button=1")
		c.Expires = time.Now().Add(50 * time.Millisecond)
		p.give(point.Rejected, c)
		p.expectWrites(time.Minute)
	})
}

func TestRequireExpiresIsForMQTTAlone(t *testing.T) {
	onPlant(t, machine(button), func(p *plant) {
		c := command("button=1")
		p.give(point.OK, c)
		c.Source = "mqtt"
		p.give(point.Rejected, c)
		c.Expires = time.Now().Add(time.Minute)
		p.give(point.OK, c)
		p.expectWrites(0, "h20=5", "h20=5")
	})
}

func TestAStopDoesNotWaitForAnotherPointsReadBack(t *testing.T) {
	onPlant(t, machine("{name: valve, table: holding, address: 7, writable: true, verify: 20s}, {name: run, table: coil, address: 0, writable: true}"), func(p *plant) {
		p.answerWrites(7, sim.Reply{})
		valve := make(chan point.Result)
		go func() { valve <- p.set(point.OK, "valve=90") }()
		time.Sleep(time.Second)
		began := time.Now()
		p.set(point.OK, "run=OFF")
		if took := time.Since(began); took > 100*time.Millisecond {
			t.Errorf("the stop took %v", took)
		}
		p.machine.Set(sim.Holdings, 7, 90)
		<-valve
	})
}

const run = `{name: run, table: coil, address: 0, writable: true, allow: "tank.level > 30"}`

func TestAnInterlockReadsItsInputAfreshAndNeverBlocksAStop(t *testing.T) {
	onPlant(t, machine(run+`, {name: speed, table: holding, address: 0, writable: true, failsafe: 10, allow: "value < tank.level"}`)+neighbour, func(p *plant) {
		p.set(point.OK, "run=ON")
		p.set(point.OK, "speed=49")
		p.set(point.Rejected, "speed=50")
		p.neighbour.Set(sim.Inputs, 0, 5)
		p.expectWrites(3*time.Second, "c0=1", "h0=49")
		if result := p.set(point.Rejected, "run=ON"); !strings.Contains(result.Error, "tank/level is 5") {
			t.Errorf("the error is %q", result.Error)
		}
		p.neighbour.Set(sim.Inputs, 0, 50).SetDead(true)
		time.Sleep(3 * time.Second)
		p.set(point.Rejected, "run=ON")
		p.set(point.Rejected, "speed=0")
		p.set(point.OK, "run=OFF")
		p.set(point.OK, "speed=10")
		p.expectWrites(time.Minute, "c0=0", "h0=10")
	})
}

func TestForwardAndReverseCannotBothPass(t *testing.T) {
	onPlant(t, machine(`{name: forward, table: coil, address: 0, writable: true, allow: "not reverse"}, {name: reverse, table: coil, address: 4, writable: true, allow: "not forward"}`), func(p *plant) {
		p.set(point.Rejected, "forward=ON", "reverse=ON")
		// The contactor is slow, so no read shows the first command yet.
		p.answerWrites(0, sim.Reply{})
		forward := make(chan point.Result)
		go func() { forward <- p.set(point.OK, "forward=ON") }()
		time.Sleep(100 * time.Millisecond)
		p.set(point.Rejected, "reverse=ON")
		p.machine.Set(sim.Coils, 0, 1).SetHook(nil)
		<-forward
		p.set(point.Rejected, "reverse=ON")
		p.set(point.OK, "forward=OFF", "reverse=ON")
		p.expectWrites(0, "c0=1", "c0=0", "c4=1")
		// In whatever order they are given, they are never on together.
		p.set(point.OK, "forward=ON", "reverse=OFF")
		p.expectWrites(0, "c4=0", "c0=1")
	})
}

func TestAPausedDeviceIsLeftAloneAcrossARestartUntilItsTimeIsUp(t *testing.T) {
	onPlantWith(t, "failsafe_after: 10s", machine("{name: a, table: holding, address: 0, writable: true, failsafe: 3}"), func(p *plant) {
		if warnings, err := p.Pause("m", time.Minute); err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], "suspended") {
			t.Fatalf("the pause gave %q, %v", warnings, err)
		}
		p.set(point.Rejected, "a=1")
		// An exchange that has begun is finished.
		p.expectWrites(50 * time.Millisecond)
		p.restart()
		time.Sleep(50 * time.Second)
		if asked := p.takeRequests().To(1); len(asked) > 0 {
			t.Errorf("the device got %+v", asked)
		}
		p.expectWrites(20*time.Second, "h0=3")
	})
}

func TestAnInterlockSeesCommandedValuesThroughComputedPoints(t *testing.T) {
	const points = `{name: forward, table: coil, address: 0, writable: true, allow: "not running"}, {name: reverse, table: coil, address: 4, writable: true, allow: "not running"},
		{name: running, expr: "forward or reverse"}`
	for _, points := range []string{points, strings.Replace(points, `reverse"}`, `reverse", delay: 100ms}`, 1)} {
		onPlant(t, machine(points), func(p *plant) {
			p.set(point.Rejected, "forward=ON", "reverse=ON")
			p.answerWrites(0, sim.Reply{})
			forward := make(chan point.Result)
			go func() { forward <- p.set(point.OK, "forward=ON") }()
			time.Sleep(100 * time.Millisecond)
			p.set(point.Rejected, "reverse=ON")
			p.machine.Set(sim.Coils, 0, 1).SetHook(nil)
			<-forward
			p.expectWrites(time.Second, "c0=1")
			p.set(point.Rejected, "reverse=ON")
			p.set(point.OK, "forward=OFF")
			p.set(point.OK, "reverse=ON")
		})
	}
}

func TestAnInterlockReadsTheSourcesOfAComputedPointAfresh(t *testing.T) {
	const site = `{name: site, driver: computed, points: [{name: full, expr: "tank.level > 30"}]},`
	onPlant(t, machine(strings.Replace(run, "tank.level > 30", "site.full", 1))+neighbour+site, func(p *plant) {
		p.set(point.OK, "run=ON")
		p.neighbour.Set(sim.Inputs, 0, 5)
		time.Sleep(3 * time.Second)
		p.set(point.Rejected, "run=ON")
		p.neighbour.Set(sim.Inputs, 0, 50)
		time.Sleep(3 * time.Second)
		p.set(point.OK, "run=ON")
		if _, err := p.Pause("tank", 0); err != nil {
			t.Fatal(err)
		}
		p.set(point.Rejected, "run=ON")
		time.Sleep(3 * time.Second)
		p.takeRequests()
		began := time.Now()
		result := p.set(point.Rejected, "run=ON")
		if asked := p.takeRequests().To(2); len(asked) > 0 || time.Since(began) > time.Second {
			t.Errorf("the paused tank got %d requests, and %q took %v", len(asked), result.Error, time.Since(began))
		}
	})
}

func TestAnInterlockWorksWithAnInputWhosePollIsSlow(t *testing.T) {
	const slow = `{name: tank, driver: modbus, slave: 2, interval: 1m, gap: 1s, max_skip: 0, points: [{name: level, table: input, address: 0},
		{name: a, table: input, address: 2}, {name: b, table: input, address: 4}]},`
	onPlant(t, strings.Replace(machine(run), "200ms", "1m", 1)+slow, func(p *plant) {
		p.neighbour.Set(sim.Inputs, 0, 50, 0, 0, 0, 0)
		time.Sleep(90 * time.Second)
		p.set(point.OK, "run=ON")
	})
}

func TestAMessageExpiryEndsACommandButIsNoExpires(t *testing.T) {
	onPlant(t, machine(button)+neighbour, func(p *plant) {
		c := command("button=1")
		c.Source = "mqtt"
		c.Lapses = time.Now().Add(time.Minute)
		p.give(point.Rejected, c)

		p.neighbour.SetDead(true)
		go func() { _, _ = p.Read(p.Context(), "tank") }()
		time.Sleep(100 * time.Millisecond)
		c.Expires = time.Now().Add(time.Minute)
		c.Lapses = time.Now().Add(50 * time.Millisecond)
		p.give(point.Rejected, c)
		p.expectWrites(time.Minute)
	})
}

func TestAfterAStallOnlyAStopIsCarriedOut(t *testing.T) {
	onPlant(t, machine("{name: run, table: coil, address: 0, writable: true}"), func(p *plant) {
		for pair, want := range map[string]point.Status{"run=ON": point.Rejected, "run=OFF": point.OK} {
			c := command(pair)
			c.HeldUp = true
			p.give(want, c)
		}
		p.expectWrites(0, "c0=0")
	})
}
