package sim

import (
	"slices"
	"sync"
	"time"
)

// Exchange is one frame from the master, and what came of it.
type Exchange struct {
	Answer
	// At is when the frame began.
	At    time.Time
	Frame []byte

	// The rest is known only on a Line.
	Speed Speed
	// Silence is how long the wire had been quiet.
	Silence time.Duration
	// Hasty frames began less than t3.5 after the one before.
	Hasty bool
	// Collided frames met a reply on the wire, and nobody heard them.
	Collided bool
	// Wire is the time that the frames and their t3.5 silences need.
	Wire time.Duration
	// Late is how long after its time the simulator handed over the end of the reply.
	Late time.Duration
}

// Log is a list of exchanges, oldest first.
type Log []Exchange

// Where keeps the exchanges that keep accepts.
func (l Log) Where(keep func(Exchange) bool) Log {
	return slices.DeleteFunc(slices.Clone(l), func(x Exchange) bool { return !keep(x) })
}

// Writes keeps the write requests, answered or not.
func (l Log) Writes() Log {
	return l.Where(func(x Exchange) bool { return x.Request.Function.Writes() })
}

// To keeps the requests to one slave.
func (l Log) To(slave uint8) Log {
	return l.Where(func(x Exchange) bool { return x.Understood && x.Slave == slave })
}

// Since keeps the exchanges that began at t or later.
func (l Log) Since(t time.Time) Log {
	return l.Where(func(x Exchange) bool { return !x.At.Before(t) })
}

// logLimit is how many exchanges a wire remembers at least; at twice that, it forgets the older half.
const logLimit = 100_000

type journal struct {
	journalMu sync.Mutex
	exchanges []*Exchange
}

// Log returns the exchanges so far.
func (j *journal) Log() Log {
	j.journalMu.Lock()
	defer j.journalMu.Unlock()
	log := make(Log, len(j.exchanges))
	for i, x := range j.exchanges {
		log[i] = *x
	}
	return log
}

func (j *journal) record(x *Exchange) {
	j.journalMu.Lock()
	defer j.journalMu.Unlock()
	if len(j.exchanges) == 2*logLimit {
		j.exchanges = slices.Delete(j.exchanges, 0, logLimit)
	}
	j.exchanges = append(j.exchanges, x)
}

func (j *journal) recordLateness(x *Exchange, late time.Duration) {
	j.journalMu.Lock()
	defer j.journalMu.Unlock()
	x.Late = late
}
