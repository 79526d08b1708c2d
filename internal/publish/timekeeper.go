package publish

import (
	"fmt"
	"hash/fnv"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/host/boot"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

const (
	// leastStep is the least change of the wall clock that counts as a step.
	leastStep = time.Second
	// A clock that was right at the boot may have drifted by one part in driftParts since.
	driftParts = 10_000
	// seenInterval is how often the time is saved.
	seenInterval = time.Hour
	// maxTimebases bounds both lists of a clockRecord.
	maxTimebases = 16
	// patience is how long a clock counts as unset for being behind the saved time alone. After that, the saved time may be the wrong one.
	patience = time.Hour
)

var clockFact = state.Kind[clockRecord]{Name: "clock"}

// clockRecord is what a restart must know of the wall clock.
type clockRecord struct {
	Boot string `json:"boot"`
	// Seen is the last time of a clock that was not known to be unset.
	Seen time.Time `json:"seen"`
	// Unset is true if the clock is known to be wrong, and Set once it is known to be right. It may be neither.
	Unset bool `json:"unset"`
	Set   bool `json:"set"`
	// Behind is the time that the clock was found to be before, and FoundAt the uptime then. A step past it sets the clock.
	Behind  time.Time     `json:"behind,omitzero"`
	FoundAt time.Duration `json:"found_at,omitzero"`
	// Open is this boot's timebases until the clock is set, oldest first.
	Open []openTimebase `json:"open"`
	// Shifts outlast the boot, as its samples may.
	Shifts []shift `json:"shifts"`
}

type openTimebase struct {
	ID point.Timebase `json:"id"`
	// Booted is the time of the boot, by that clock.
	Booted time.Time `json:"booted"`
}

// shift is what a timebase's times lack.
type shift struct {
	ID     point.Timebase `json:"id"`
	Millis int64          `json:"millis"`
	// Until is when the clock was set, in Unix milliseconds. No time is moved beyond that.
	Until int64 `json:"until,omitzero"`
}

// stretch is the wall times that a timebase has given in this process.
type stretch struct {
	id       point.Timebase
	from, to time.Time
	// behind is the record's, while the clock is not set.
	behind time.Time
}

// timekeeper finds out when a box without a clock battery gets its time, and by how much the samples until then are off.
//
// The clock is unset if it starts before a time that has been seen, and set when it steps past that. It is also set when a time
// service first vouches for it: many boxes start at the time of their shutdown, and nothing shows that to be wrong. No other step moves a sample.
//
// Any goroutine may use it. Nothing waits for the disk under its lock.
type timekeeper struct {
	clock  point.Clock
	system func() boot.State
	facts  *state.Facts
	log    *zap.Logger

	mu     sync.Mutex
	record clockRecord
	// looked is the instant of the last look, and wall what the clock showed then.
	looked, wall time.Time
	// stretches is oldest first. The last is the present one.
	stretches []stretch
	// The samples that have gone as live data are kept apart, so that a long replay does not crowd them out before it comes to them.
	sentLive, replayed *sentSet
	// neededAt is when those last had a use.
	neededAt time.Time
}

// newTimekeeper takes a nil system for one that has never been booted again, and has no time service.
func newTimekeeper(facts *state.Facts, clock point.Clock, system func() boot.State, log *zap.Logger) *timekeeper {
	record, _ := clockFact.Get(facts, "")
	if system == nil {
		system = func() boot.State { return boot.State{Uptime: time.Since(time.Unix(0, 0))} }
	}
	k := &timekeeper{clock: clock, system: system, facts: facts, log: log, record: record, looked: time.Now()}
	k.sentLive = loadSentSet(facts, "sent")
	k.replayed = loadSentSet(facts, "replayed")
	k.neededAt = k.looked
	k.wall = clock.At(k.looked).Round(0)
	now := system()
	r := &k.record
	if now.NotBefore.After(r.Seen) {
		r.Seen = now.NotBefore
	}
	behind := k.wall.Before(r.Seen.Add(-leastStep)) && !now.Synchronised
	if r.Boot != now.ID || behind && !r.Unset {
		*r = clockRecord{Boot: now.ID, Seen: r.Seen, Unset: behind, Shifts: r.Shifts}
		if behind {
			r.Behind = r.Seen
			r.FoundAt = now.Uptime
		}
	}
	// A window from an earlier process of this boot has that one's time.
	for _, open := range r.Open {
		k.stretches = append(k.stretches, stretch{id: open.ID, from: open.Booted, to: open.Booted, behind: r.Behind})
	}
	k.judge(k.wall)
	if r.Unset {
		log.Warn("the clock is not set; samples that are still here when it is set will get the right time", zap.Time("earlier_than", r.Seen))
	}
	return k
}

// look needs the lock. It asks the system only if the clock has stepped.
func (k *timekeeper) look() {
	now := time.Now()
	before := k.wall
	passed := now.Sub(k.looked)
	k.looked = now
	k.wall = k.clock.At(now).Round(0)
	present := &k.stretches[len(k.stretches)-1]
	if unstepped := before.Add(passed); k.wall.Sub(unstepped).Abs() < leastStep {
		present.to = k.wall
		// A step back that is too small to count must not put a sample before its stretch.
		if earliest := k.wall.Add(-passed); earliest.Before(present.from) {
			present.from = earliest
		}
	} else {
		present.to = unstepped
		k.judge(k.wall.Add(-passed))
		k.save()
	}
}

// judge needs the lock. It begins a stretch at a wall time.
func (k *timekeeper) judge(from time.Time) {
	r := &k.record
	system := k.system()
	booted := k.wall.Add(-system.Uptime)
	var step time.Duration
	if len(r.Open) > 0 {
		step = booted.Sub(r.Open[len(r.Open)-1].Booted)
	}
	caughtUp := !r.Behind.IsZero() && step >= leastStep && !k.wall.Before(r.Behind)
	present := stretch{from: from, to: k.wall}
	switch {
	case r.Set:
	case system.Synchronised || caughtUp:
		k.settle(booted, system.Uptime)
	case len(r.Open) > 0 && step.Abs() < leastStep:
		present.id = r.Open[len(r.Open)-1].ID
	default:
		hash := fnv.New64a()
		fmt.Fprint(hash, system.ID, system.Uptime, k.wall.UnixNano())
		present.id = point.Timebase(hash.Sum64() | 1)
		r.Open = newest(append(r.Open, openTimebase{ID: present.id, Booted: booted}))
		k.save()
	}
	present.behind = r.Behind
	k.stretches = newest(append(k.stretches, present))
}

func newest[T any](list []T) []T { return list[max(0, len(list)-maxTimebases):] }

// settle takes the clock as right, and gives each open timebase its shift.
func (k *timekeeper) settle(booted time.Time, uptime time.Duration) {
	r := &k.record
	least := leastStep
	if r.Behind.IsZero() {
		least += uptime / driftParts
	}
	for _, open := range r.Open {
		if off := booted.Sub(open.Booted); off.Abs() >= least {
			r.Shifts = newest(append(r.Shifts, shift{ID: open.ID, Millis: off.Round(time.Millisecond).Milliseconds(), Until: k.wall.UnixMilli()}))
			k.log.Info("the clock has been set; samples that were not yet sent get the right time", zap.Duration("moved_by", off))
		}
	}
	r.Open = nil
	r.Unset = false
	r.Behind = time.Time{}
	r.Set = true
	k.save()
	// The samples may be on the disk already, and after a power cut nothing else could tell their shift.
	k.facts.SyncSoon()
}

// check looks at the clock, asks whether a time service has vouched for it without a step, and saves the time now and then.
func (k *timekeeper) check() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.look()
	if !k.record.Set {
		k.reconsider(k.system())
	}
	if !k.record.Unset && k.wall.Sub(k.record.Seen) >= seenInterval {
		k.save()
	}
}

// reconsider needs the lock. A clock that was once far ahead must not make the right time seem unset for ever.
func (k *timekeeper) reconsider(system boot.State) {
	r := &k.record
	overdue := r.Unset && system.Uptime-r.FoundAt >= patience
	switch {
	case system.Synchronised:
		k.judge(k.wall)
	case overdue && !k.wall.Before(system.NotBefore):
		k.log.Info("nothing has set the clock for an hour, so it is taken as it is", zap.Time("earlier_than", r.Behind))
		r.Unset = false
		k.save()
	}
}

// verdict looks at the clock. It may be neither known to be unset nor known to be set.
func (k *timekeeper) verdict() (unset, set bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.look()
	return k.record.Unset, k.record.Set
}

// timebaseOf needs the lock. The end of a window may be a time that this process's clock has not shown.
// That is final, unless only an unset clock can have given it. Any other unknown time is from between two steps, and is final.
func (k *timekeeper) timebaseOf(sample point.Sample) point.Timebase {
	stamp := sample.Time
	for _, s := range slices.Backward(k.stretches) {
		if !stamp.Before(s.from) && !stamp.After(s.to.Add(leastStep)) {
			return s.id
		}
	}
	if !sample.AtWindowEnd {
		return 0
	}
	for _, s := range slices.Backward(k.stretches) {
		if !stamp.Before(s.from) {
			if stamp.Before(s.behind) {
				return s.id
			}
			break
		}
	}
	return 0
}

// label gives a new poll its timebase. If the clock stepped within the poll, rest has the samples from there on.
func (k *timekeeper) label(poll point.Poll) (first, rest point.Poll) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.look()
	poll.Timebase = k.timebaseOf(poll.Samples[0])
	if k.timebaseOf(poll.Samples[len(poll.Samples)-1]) == poll.Timebase {
		return poll, rest
	}
	cut := slices.IndexFunc(poll.Samples, func(s point.Sample) bool { return k.timebaseOf(s) != poll.Timebase })
	rest = point.Poll{Device: poll.Device, Samples: poll.Samples[cut:]}
	poll.Samples = poll.Samples[:cut]
	return poll, rest
}

// save needs the lock.
func (k *timekeeper) save() {
	if !k.record.Unset {
		k.record.Seen = k.wall
	}
	_ = clockFact.Put(k.facts, "", k.record) // maxTimebases keeps it small enough
}
