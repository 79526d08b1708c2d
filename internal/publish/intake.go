package publish

import (
	"sync"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/spool"
)

// The bounds of what waits in memory. They are only reached while the disk
// hangs or the processor is swamped; beyond them the oldest is dropped.
const (
	maxWaitingSamples = 300_000
	maxWaitingResults = 4096
	// An id may be as long as a command, so a count alone does not bound the results' memory.
	maxWaitingIDBytes = 4 << 20
)

// event is a poll or, without samples, a change of a device's health.
type event struct {
	poll   point.Poll
	device string
	health format.Health
	// came is read from the monotonic clock, so that a step of the wall clock changes nothing.
	came time.Time
	// batch is that of the poll's copy in the journal, or 0.
	batch spool.Batch
}

// weight is what an event counts for against the bounds.
func (e *event) weight() int { return max(len(e.poll.Samples), 1) }

// urgent reports whether someone may be waiting for the event: it is a change of health, or follows a command.
func (e *event) urgent() bool {
	samples := e.poll.Samples
	for i := range samples {
		if samples[i].Cause == point.Commanded {
			return true
		}
	}
	return len(samples) == 0
}

// intake is where the buses leave their events. Nothing slow happens under its lock.
type intake struct {
	mu      sync.Mutex
	events  queue[event]
	weight  int
	results queue[point.Result]
	losses  *losses
}

// add returns the weight of all that waits.
func (in *intake) add(e event) int {
	e.came = time.Now()
	in.mu.Lock()
	defer in.mu.Unlock()
	in.events.push(e)
	in.weight += e.weight()
	for in.weight > maxWaitingSamples && in.dropOldestPoll() {
	}
	return in.weight
}

// dropOldestPoll spares the changes of health before it, which are never repeated.
func (in *intake) dropOldestPoll() bool {
	events := in.events.all()
	for i := range events {
		if count := len(events[i].poll.Samples); count > 0 {
			in.weight -= count
			in.losses.add(lostToOverload, uint64(count))
			copy(events[1:], events[:i])
			in.events.pop()
			return true
		}
	}
	return false
}

func (in *intake) addResult(result point.Result) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.results.push(result)
	shedResults(&in.results, in.losses)
}

// shedResults drops the oldest results until the rest are within the bounds.
func shedResults(waiting *queue[point.Result], lost *losses) {
	idBytes := 0
	for _, result := range waiting.all() {
		idBytes += echoedBytes(result)
	}
	for waiting.len() > maxWaitingResults || idBytes > maxWaitingIDBytes {
		idBytes -= echoedBytes(waiting.pop())
		lost.add(lostResults, 1)
	}
}

// echoedBytes is the size of what a result repeats of its command.
func echoedBytes(r point.Result) int {
	return len(r.ID) + len(r.ReplyTo.Topic) + len(r.ReplyTo.Correlation)
}

// take swaps what has come for two empty queues.
func (in *intake) take(events *queue[event], results *queue[point.Result]) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.events, *events = *events, in.events
	in.results, *results = *results, in.results
	in.weight = 0
}
