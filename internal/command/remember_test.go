package command_test

import (
	"os"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

func TestAKillOnAFullDiskForgetsNoIDNoPulseAndNoPause(t *testing.T) {
	onPlant(t, machine(reset+","+button)+neighbour, func(p *plant) {
		p.diskFull.Store(true)
		pausedAt := time.Now()
		if warnings, err := p.Pause("tank", 0); warnings != nil || err != nil {
			t.Fatalf("the pause gave %q, %v", warnings, err)
		}
		p.give(point.OK, withID("7", "button=1"))
		p.give(point.OK, withID("8", "reset=ON"))
		p.takeRequests()
		p.kill()
		p.start()
		p.give(point.OK, withID("7", "button=1"))
		p.give(point.OK, withID("8", "reset=ON"))
		p.expectWrites(time.Minute, "c2=0")
		if tank := p.Status().Buses[0].Devices[1]; tank.State != "paused" || !tank.Since.Equal(pausedAt) {
			t.Errorf("the tank is %s since %v", tank.State, tank.Since)
		}
	})
}

// testdata/facts-v1 was left by a kill: a pulse of coil 2 is on, the tank is paused, and the trigger has had id 7.
func TestFactsOfFormat1Open(t *testing.T) {
	onPlant(t, machine(reset+","+button)+neighbour, func(p *plant) {
		p.kill()
		p.folder = p.TempDir()
		if err := os.CopyFS(p.folder, os.DirFS("testdata/facts-v1")); err != nil {
			t.Fatal(err)
		}
		p.machine.Set(sim.Coils, 2, 1)
		p.start()
		p.give(point.OK, withID("7", "button=1"))
		p.expectWrites(0, "c2=0")
		if state := p.Status().Buses[0].Devices[1].State; state != "paused" {
			t.Errorf("the tank is %s", state)
		}
	})
}

func TestATriggerThatAKillCutsShortIsNotSentAgain(t *testing.T) {
	onPlant(t, machine(button), func(p *plant) {
		pressed := make(chan struct{})
		p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function.Writes() {
				close(pressed)
			}
			return serve(r)
		})
		go p.Command(p.Context(), withID("7", "button=1"))
		<-pressed
		p.kill()
		p.takeRequests()
		p.start()
		p.give(point.Unknown, withID("7", "button=1"))
		p.expectWrites(time.Second)
	})
}

func TestAnIDIsStoredSoonAfterAFailingDiskWorksAgain(t *testing.T) {
	onPlant(t, machine(button), func(p *plant) {
		p.diskBroken.Store(true)
		p.give(point.OK, withID("7", "button=1"))
		p.diskBroken.Store(false)
		time.Sleep(time.Second)
		p.kill()
		p.start()
		p.takeRequests()
		p.give(point.OK, withID("7", "button=1"))
		p.expectWrites(time.Second)
	})
}

func TestATriggerWaitsForAHangingDiskOnlyAMoment(t *testing.T) {
	onPlant(t, machine(button), func(p *plant) {
		p.diskHangs.Store(true)
		defer p.diskHangs.Store(false) // or the stop would wait for it
		began := time.Now()
		p.give(point.OK, withID("7", "button=1"))
		if took := time.Since(began); took < 200*time.Millisecond || took > 300*time.Millisecond {
			t.Errorf("it took %v", took)
		}
	})
}

func TestAnIDOutlastsAStepOfTheClockAndAKill(t *testing.T) {
	onPlant(t, machine(button), func(p *plant) {
		stepAt := time.Now().Add(time.Minute)
		p.clock = func(instant time.Time) time.Time {
			if instant.After(stepAt) {
				return instant.Add(time.Hour)
			}
			return instant
		}
		p.restart()
		p.give(point.OK, withID("7", "button=1"))
		time.Sleep(2 * time.Minute)
		p.kill()
		p.start()
		p.takeRequests()
		p.give(point.OK, withID("7", "button=1"))
		p.expectWrites(time.Second)
	})
}
