package publish

import (
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestAKillLosesAtMostHalfASecond(t *testing.T) {
	for name, trouble := range map[string]func(*uplink){"down": (*uplink).cut, "silent": (*uplink).mute} {
		for _, lasts := range []int{600, 950, 1900, 2350, 7300} {
			for _, full := range []bool{false, true} {
				synctest.Test(t, func(t *testing.T) {
					u := newUplink()
					var isFull atomic.Bool
					g := u.start(t, func(o *Options) {
						o.SpoolMaxSize = 256 << 10
						o.DiskFault = func() error {
							if isFull.Load() {
								return syscall.ENOSPC
							}
							return nil
						}
					})
					g.pollFor(time.Second)
					isFull.Store(full)
					trouble(u)
					g.pollFor(time.Duration(lasts) * time.Millisecond)
					// The second kill finds the first one's samples in memory again.
					g.kill(u)
					g.start()
					g.kill(u)
					u.restore()
					g.start()
					time.Sleep(5 * time.Second)
					twice := 0
					for value := range g.count - int(500*time.Millisecond/pollInterval) {
						if len(u.stampsOf(value)) == 0 {
							t.Fatalf("%s for %d ms, full %v: %d of %d is lost", name, lasts, full, value, g.count)
						}
						twice += len(u.stampsOf(value)) - 1
					}
					// Only what was on its way, or shared a batch with that, may come again.
					if twice > 10 {
						t.Errorf("%s for %d ms, full %v: %d came twice", name, lasts, full, twice)
					}
				})
			}
		}
	}
}

func TestAHealthyRunSparesTheFlash(t *testing.T) {
	for qos, roundTrip := range []time.Duration{150 * time.Millisecond, 350 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			u := newUplink()
			u.roundTrip = roundTrip
			var writes atomic.Int64
			g := u.start(t, func(o *Options) {
				o.MQTT.QoS = byte(qos)
				o.DiskFault = func() error { writes.Add(1); return nil }
			})
			g.stop()
			before := writes.Load()
			g.start()
			time.Sleep(2 * time.Second)
			g.pollFor(10 * time.Second)
			for range 10 {
				g.poll()
				time.Sleep(1030 * time.Millisecond)
			}
			g.stop()
			if more := writes.Load() - before; more > 0 || g.logs.Len() != 1 {
				t.Errorf("QoS %d: %d writes", qos, more)
			}
		})
	}
}

func TestASlowLinkSendsNothingTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUplink()
		u.roundTrip = 900 * time.Millisecond
		g := u.start(t)
		time.Sleep(3 * time.Second)
		g.pollFor(10 * time.Second)
		time.Sleep(2 * time.Second)
		g.kill(u)
		u.restore()
		g.start()
		time.Sleep(10 * time.Second)
		if u.replayed() > 0 || len(u.stampsOf(g.count-1)) != 1 {
			t.Errorf("%d samples came as history", u.replayed())
		}
	})
}

func TestTheOldestPollThatHasLeftDecidesWhenTheCopyIsDue(t *testing.T) {
	now := time.Now()
	o := &outbox{copies: newCopies()}
	o.copies.leaves(event{came: now.Add(-copyAfter / 4)})
	o.copies.leaves(event{came: now.Add(-copyAfter)})
	if work := o.copyWork(now); len(work.polls) != 2 {
		t.Errorf("%d polls are copied, and the next are due in %v", len(work.polls), work.due.Sub(now))
	}
}
