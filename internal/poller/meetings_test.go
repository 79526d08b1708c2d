package poller_test

import (
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
)

func TestNoReplyToAnEarlierProcessesReadBackPassesForAPoll(t *testing.T) {
	const keys = `points: [{name: a, table: holding, address: 10, writable: true}, {name: b, table: holding, address: 11, writable: true},
		{name: c, table: holding, address: 12, writable: true, interval: 1m}]`
	slave := marked(1)
	slave.Set(sim.Holdings, 10, 1, 2, 3)
	// The earlier process was reading back a command of b and c.
	earlier := []timedReply{{at: time.Time{}.Add(10 * time.Millisecond), bytes: sim.WithCRC(1, 3, 4, 0, 2, 0, 3)}}
	onQueueingLink(t, keys, false, slave, earlier, func(b *bench, _ *queueingLink) {
		time.Sleep(10 * time.Second)
		b.expectStory("m/a", "1")
	})
}
