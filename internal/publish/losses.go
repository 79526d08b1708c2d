package publish

import (
	"maps"
	"sync"

	"gatewayd/internal/publish/spool"
)

// Causes of loss, beside the spool's own.
const (
	lostToOverload  = "overload"
	lostResults     = "results"
	lostUnsendable  = "unsendable"
	lostTooLarge    = "too_large"
	lostByOwnBroker = "slow_subscriber"
)

// lossMessages is what the log says of each cause. The built-in broker logs its own.
var lossMessages = map[string]string{
	string(spool.Off):         "dropped samples that the broker did not confirm, as the spool is off",
	string(spool.Full):        "dropped the oldest samples, as the spool is full; see spool.max_size",
	string(spool.DiskFailing): "dropped the oldest samples, as the spool cannot write",
	string(spool.Damaged):     "dropped samples that were damaged in the spool",
	lostToOverload:            "dropped samples that came faster than they could be sent or spooled",
	lostResults:               "dropped results of commands that the broker did not confirm",
	lostUnsendable:            "dropped results or samples that the format, MQTT or the broker's packet limit cannot carry",
	lostTooLarge:              "left out messages that are too large for the broker",
}

// losses counts what was dropped, by cause.
type losses struct {
	mu     sync.Mutex
	counts map[string]uint64
}

// newLosses starts every cause at 0, or a monitor would miss its first rise.
func newLosses() *losses {
	l := &losses{counts: map[string]uint64{}}
	for cause := range lossMessages {
		l.counts[cause] = 0
	}
	return l
}

func (l *losses) add(cause string, count uint64) {
	if count == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts[cause] += count
}

func (l *losses) snapshot() map[string]uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.counts)
}
