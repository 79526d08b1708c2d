package tuning

import (
	"context"
	"math"
	"runtime"
	"testing"
	"time"
)

func TestTheLimitMakesRoomForAHeapThatGrows(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	expect := func(when string, limit, percent int64) {
		t.Helper()
		got := func() [2]int64 { return [2]int64{metric("/gc/gomemlimit:bytes"), metric("/gc/gogc:percent")} }
		want := [2]int64{limit, percent}
		for end := time.Now().Add(20 * time.Second); got() != want; runtime.GC() {
			if time.Now().After(end) {
				t.Fatalf("%s the limit and the growth are %d, want %d", when, got(), want)
			}
		}
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	heapFollower{ctx: ctx}.follow()
	expect("at first", memoryGoal, gcPercent)
	busy.Store(true)
	defer busy.Store(false)
	expect("when busy", memoryGoal, busyPercent)

	done := LimitLoad()
	large := make([]byte, 2*outOfReach)
	runtime.GC()
	done()
	expect("after a large load", math.MaxInt64, gcPercent)
	runtime.KeepAlive(large)
	expect("once that is freed", memoryGoal, busyPercent)
	stop()
	expect("at the end", math.MaxInt64, gcPercent)
}
