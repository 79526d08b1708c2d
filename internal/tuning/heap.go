package tuning

import (
	"context"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

const (
	// gcPercent is how far the heap may outgrow what is in use. It also scales the least heap, which is 4 MB at Go's 100.
	gcPercent = 50
	// busyPercent lets a busy daemon spend memory, up to the limit, to collect less often.
	busyPercent = 400
)

// These are soft limits: near one the collector runs more often, and nothing fails beyond it.
const (
	// memoryGoal keeps the daemon under 100 MB with 100,000 points from a profile. Its own file comes on top.
	memoryGoal = 72 << 20
	// With more than outOfReach in use, no CPU is spent on that goal.
	outOfReach = 80 << 20
	// loadMemory is what reading a large file may add. The largest tree would otherwise need twice its own size.
	loadMemory = 220 << 20
)

// limitInUse is held while the limit is changed, and throughout a load.
var limitInUse sync.Mutex

// limitFor always leaves room above the bytes that are in use, or the collector would never rest.
// Overhead is what the runtime holds besides the heap's objects and free pages.
func limitFor(live, overhead int64) int64 {
	if live > outOfReach {
		return math.MaxInt64
	}
	return max(memoryGoal, live+live/4+overhead)
}

func percentFor(limit int64, busy bool) int {
	if busy && limit < math.MaxInt64 {
		return busyPercent
	}
	return gcPercent
}

// heapFollower sets the limit and the growth after each collection, until its context ends.
type heapFollower struct {
	ctx context.Context
	// liveBefore keeps a peak of one collection from raising the limit.
	liveBefore int64
}

func (f heapFollower) follow() {
	live := metric("/gc/heap/live:bytes")
	if limitInUse.TryLock() {
		overhead := held() - metric("/memory/classes/heap/objects:bytes") - metric("/memory/classes/heap/free:bytes")
		limit := limitFor(min(live, f.liveBefore), overhead)
		if f.ctx.Err() != nil {
			limit = math.MaxInt64
		}
		if limit != metric("/gc/gomemlimit:bytes") {
			debug.SetMemoryLimit(limit)
		}
		if percent := percentFor(limit, busy.Load()); int64(percent) != metric("/gc/gogc:percent") {
			debug.SetGCPercent(percent)
		}
		limitInUse.Unlock()
	}
	if f.ctx.Err() == nil {
		runtime.AddCleanup(new(*byte), heapFollower.follow, heapFollower{f.ctx, live})
	}
}

// held returns the bytes that count against the limit.
func held() int64 {
	return metric("/memory/classes/total:bytes") - metric("/memory/classes/heap/released:bytes")
}

// LimitLoad sets the limit for reading a large file, until done is called.
func LimitLoad() (done func()) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	limitInUse.Lock()
	before := debug.SetMemoryLimit(held() + loadMemory)
	return func() {
		debug.SetMemoryLimit(before)
		limitInUse.Unlock()
	}
}

// ForOneLoad is for a tool that ends soon after it has read a configuration, so that collecting would mostly be wasted.
func ForOneLoad() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(800)
	}
}

func metric(name string) int64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}
