package poller_test

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/tools/sim"
)

func TestNoWholePollComesInPieces(t *testing.T) {
	keys := `timeout: 50ms, baud: 115200, devices: [{name: tank, driver: cdaq1812, slave: 1, interval: 1m}, {name: panel, driver: aic-dio32r, slave: 2, interval: 1m},` +
		generic(3, "1m", inputs(0, 1, 200, 400)+", {name: out, table: holding, address: 0, writable: true}") + "]"
	tank := sim.NewCdaq1812(1)
	panel := sim.NewAIC(2)
	slave := marked(3, 0, 1, 200).Set(sim.Holdings, 0, 0)
	tank.SetVolts(1, 2)
	onBench(t, keys, []sim.Device{tank, panel, slave}, func(b *bench) {
		b.Configure(b.config, true)
		newest := func(device string, index int) (sample point.Sample) {
			b.note(func() {
				for _, poll := range b.polls {
					for _, s := range poll.Samples {
						if poll.Device.Name == device && s.Point.Index == index {
							sample = s
						}
					}
				}
			})
			return sample
		}
		time.Sleep(10 * time.Second)
		b.set(point.OK, "panel", "do0=ON")
		b.set(point.OK, "s3", "out=7")
		time.Sleep(100 * time.Millisecond)
		if relay, out := newest("panel", 16), newest("s3", 4); relay.Value.Float() != 1 || !relay.Report || out.Value.Float() != 7 {
			b.Errorf("after the commands: %+v and %+v", relay, out)
		}
		for _, dead := range []bool{true, false} {
			tank.SetDead(dead)
			slave.SetDead(dead)
			time.Sleep(70 * time.Second)
		}
		slave.Set(sim.Inputs, 400, 1)
		time.Sleep(2 * time.Minute)

		pieces := 0
		b.note(func() {
			for _, poll := range b.polls {
				if len(poll.Samples) != len(poll.Device.Points) {
					pieces++
					b.Log(poll.Device.Name, "has", len(poll.Samples), "points at", poll.Time())
				}
			}
		})
		// A read that is failing has no sample: r400's in the first poll, and the rest when r400 is first to find the slave dead.
		if pieces != 2 || newest("s3", 3).Value.Float() != 1 {
			b.Errorf("%d polls came in pieces", pieces)
		}
	})
}

func TestAPollWithEveryPointWaitsForNoRead(t *testing.T) {
	slave := marked(1, 0, 1)
	onBench(t, "timeout: 50ms, devices: ["+generic(1, "1s", inputs(0, 1))+"]", []sim.Device{slave}, func(b *bench) {
		b.Configure(b.config, true)
		time.Sleep(time.Second)
		b.wire.Unplug(true)
		time.Sleep(10 * time.Second)
		b.note(func() { b.polls = nil })
		b.wire.Unplug(false)
		var polls []point.Poll
		for until := time.Now().Add(time.Minute); len(polls) == 0 && time.Now().Before(until); {
			time.Sleep(time.Millisecond)
			b.note(func() { polls = b.polls })
		}
		if len(polls) == 0 || time.Since(polls[0].Time()) > time.Millisecond {
			b.Errorf("at %v, the device's return gave %v", time.Now(), polls)
		}
	})
}

func TestAPollDoesNotGoOnAfterALongSilence(t *testing.T) {
	const offlineAfter = 300 * time.Millisecond
	slave := marked(1, 0, 200).Set(sim.Holdings, 0, 0)
	points := inputs(0, 200) + ", {name: out, table: holding, address: 0, writable: true, interval: 1h}"
	onBench(t, "timeout: 100ms, offline_after: 300ms, devices: ["+generic(1, "10s", points)+"]", []sim.Device{slave}, func(b *bench) {
		b.Configure(b.config, true)
		time.Sleep(15 * time.Second)
		// It dies after the first read of a poll, and a command holds the second up.
		commanded := make(chan (<-chan point.Result), 1)
		var once sync.Once
		slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) (reply sim.Reply) {
			reply.Silent = true
			once.Do(func() {
				reply = serve(r)
				go func() { commanded <- b.submit("s1", "out=7") }()
			})
			return reply
		})
		result := <-commanded
		time.Sleep(2 * offlineAfter)
		slave.SetHook(nil)
		<-result
		time.Sleep(20 * time.Second)
		b.expectHealth("s1 true", "s1 false", "s1 true")
		b.note(func() {
			for _, poll := range b.polls {
				if age := poll.Time().Sub(poll.Samples[0].Time); age > 2*offlineAfter {
					b.Errorf("the poll of %v has a sample that is %v older", poll.Time(), age)
				}
			}
		})
	})
}

func TestCommandsDoNotStretchAPoll(t *testing.T) {
	slave := marked(1, 0, 200, 400).Set(sim.Holdings, 0, 0)
	points := inputs(0, 200, 400) + ", {name: out, table: holding, address: 0, writable: true, interval: 100ms}"
	onBench(t, "devices: ["+generic(1, "continuous", points)+"]", []sim.Device{slave}, func(b *bench) {
		b.Configure(b.config, true)
		for phase := range 5 {
			time.Sleep(3*time.Second + time.Duration(phase)*17*time.Millisecond)
			for n := range 100 {
				b.set(point.OK, "s1", fmt.Sprint("out=", n))
			}
		}
		b.note(func() {
			for _, poll := range b.polls {
				if age := poll.Time().Sub(poll.Samples[0].Time); age > 2*time.Second {
					b.Errorf("the poll of %v has a sample that is %v older", poll.Time(), age)
				}
			}
		})
	})
}
