// Package tuning sets Go's runtime for a daemon that mostly waits, on a small box.
// GOMAXPROCS, GOGC and GOMEMLIMIT in the environment overrule it.
package tuning

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
)

// busy is true while the daemon needs a good part of a core.
var busy atomic.Bool

// Apply tunes the runtime. It keeps the number of cores suited to the work until ctx ends.
func Apply(ctx context.Context) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		heapFollower{ctx: ctx}.follow()
	}
	if cpuTime() > 0 {
		go followLoad(ctx, os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) > 1)
	}
}

// With a core to spare, Go wakes a second thread at every event, to look for more work. On a serial line that costs
// as much as the work itself. So the daemon runs on one core while it needs only a small part of it.
const (
	lookEvery = time.Second
	// Above busyShare of a core, a bus could have to wait for other work.
	busyShare = 0.25
	// The daemon goes back to one core after it has stayed under quietShare so many times.
	quietShare, quietLooks = 0.15, 10
)

// coreChoice decides between one core and all. It starts with one.
type coreChoice struct {
	// looksLeft is how many quiet looks it takes to go back to one.
	looksLeft int
}

// needsAll takes the share of a core that was used since the last look.
func (c *coreChoice) needsAll(share float64) bool {
	if share > busyShare || c.looksLeft > 0 && share > quietShare {
		c.looksLeft = quietLooks
	} else if c.looksLeft > 0 {
		c.looksLeft--
	}
	return c.looksLeft > 0
}

func followLoad(ctx context.Context, setCores bool) {
	if setCores {
		runtime.GOMAXPROCS(1)
		defer runtime.SetDefaultGOMAXPROCS()
	}
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	var choice coreChoice
	for used, at := cpuTime(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		usedBefore, before := used, at
		used, at = cpuTime(), time.Now()
		all := choice.needsAll(float64(used-usedBefore) / float64(at.Sub(before)))
		switch hadAll := busy.Swap(all); {
		case !setCores || all == hadAll:
		case all:
			runtime.SetDefaultGOMAXPROCS()
		default:
			runtime.GOMAXPROCS(1)
		}
	}
}
