package spool

import (
	"math"
	"slices"
	"sync"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

// Batch numbers the polls that are copied to the journal at one time, from 1.
type Batch uint64

const (
	// recovered is the batch of what the file held when it was opened.
	recovered Batch = 0
	// NoBatch comes after every batch.
	NoBatch Batch = math.MaxUint64
)

// Journal keeps a copy of the unconfirmed samples that are only in memory, the spool's own among them.
// Its room is taken beforehand, so it also works on a full disk. The next start moves what it holds to the spool.
//
// Write is for one goroutine, which so never waits for a sync. The rest is for the spool's goroutine.
type Journal struct {
	folder state.Folder
	log    *zap.Logger

	// These belong to Write.
	packer  packer
	pending []pendingBlock

	// These belong to the spool's goroutine. pins say up to where in that spool each batch reaches.
	spool *Spool
	pins  []pin
	// rest counts down the syncs until more room is sought.
	rest   int
	warned bool

	mu sync.Mutex
	// ring is nil while there is no file.
	ring *ring
	// holdsRecovered is true until the spool has stored or delivered the recovered batch.
	holdsRecovered bool
	// incomplete is true if a copy has failed since the last Sync, and unsynced if one was made.
	incomplete, unsynced bool
}

type pendingBlock struct {
	batch Batch
	block block
}

type pin struct {
	batch Batch
	end   uint64
}

// OpenJournal appends to a spool what an earlier run has left in the folder's journal, and reserves room.
func OpenJournal(folder state.Folder, s *Spool, log *zap.Logger) *Journal {
	j := &Journal{folder: folder, log: log, spool: s}
	j.attach()
	return j
}

// Write copies polls, and lets go of the batches before wanted. The copy outlasts a kill at once, and a power cut after the next Sync.
// What the disk does not take is tried again at the next call.
func (j *Journal) Write(batch Batch, polls []point.Poll, wanted Batch) {
	j.mu.Lock()
	absent := j.ring == nil
	stale := !absent && j.release(wanted)
	j.mu.Unlock()
	j.pending = slices.DeleteFunc(j.pending, func(p pendingBlock) bool { return absent || p.batch < wanted })
	if !absent && batch >= wanted {
		j.pack(batch, polls)
	}
	if wanted == NoBatch {
		j.packer = packer{}
	}
	if len(j.pending) == 0 && !stale {
		return
	}
	err := j.folder.MayOverwrite()
	j.mu.Lock()
	defer j.mu.Unlock()
	if err == nil {
		err = j.writePending()
	}
	j.incomplete = j.incomplete || err != nil
}

// release needs the lock. It reports whether the file has yet to be told.
func (j *Journal) release(wanted Batch) bool {
	if !j.holdsRecovered {
		j.ring.release(wanted)
	}
	return j.ring.stale
}

func (j *Journal) pack(batch Batch, polls []point.Poll) {
	for len(polls) > 0 {
		e := newEncoder()
		for ; len(polls) > 0 && e.samples < blockSamples; polls = polls[1:] {
			e.add(polls[0])
		}
		j.pending = append(j.pending, pendingBlock{batch: batch, block: j.packer.pack(0, e)})
	}
	size := 0
	for i, p := range slices.Backward(j.pending) {
		size += len(p.block)
		if size > maxReserve {
			j.pending = slices.Delete(j.pending, 0, i)
			break
		}
	}
}

// writePending needs the lock.
func (j *Journal) writePending() error {
	if j.ring == nil {
		return nil
	}
	for len(j.pending) > 0 {
		overflowed, err := j.ring.write(j.pending[0].batch, j.pending[0].block)
		if err != nil {
			return err
		}
		j.pending = slices.Delete(j.pending, 0, 1)
		j.incomplete = j.incomplete || overflowed
		j.unsynced = true
	}
	if !j.ring.stale {
		return nil
	}
	overflowed, err := j.ring.write(NoBatch, nil)
	j.incomplete = j.incomplete || overflowed
	return err
}

// Follow notes that a spool has been given samples of a batch and of later ones, or with NoBatch none.
// It returns the oldest batch of which the spool has samples only in memory.
func (j *Journal) Follow(s *Spool, given Batch) (wanted Batch) {
	if s != j.spool {
		// The samples have new numbers.
		j.spool = s
		for i := range j.pins {
			j.pins[i].end = s.next
		}
		j.rest = 0
		j.attach()
	}
	if given != NoBatch {
		j.pin(given)
	}
	for len(j.pins) > 0 && j.pins[0].end <= s.unwritten() {
		j.pins = j.pins[1:]
	}
	wanted = NoBatch
	if len(j.pins) > 0 {
		wanted = j.pins[0].batch
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.holdsRecovered = wanted == recovered
	return wanted
}

// maxPins bounds the memory while a disk fails for days.
const maxPins = 4096

// pin keeps the pins in the order of both their batches and their ends.
func (j *Journal) pin(batch Batch) {
	if len(j.pins) >= maxPins {
		batch = min(batch, j.pins[len(j.pins)-1].batch)
	}
	for len(j.pins) > 0 && j.pins[len(j.pins)-1].batch >= batch {
		j.pins = j.pins[:len(j.pins)-1]
	}
	j.pins = append(j.pins, pin{batch: batch, end: j.spool.next})
}

// Sync makes the spool's samples and the copies outlast a power cut. While the journal has
// them all, the spool's own files can wait: a commit to these writes several pages, and this one.
func (j *Journal) Sync() {
	j.attach()
	j.mu.Lock()
	r := j.ring
	unsynced := j.unsynced
	covered := r != nil && !j.incomplete && r.used() < r.size/4
	j.unsynced = false
	j.incomplete = false
	j.mu.Unlock()
	if r != nil && unsynced && j.syncFile(r) != nil {
		covered = false
		j.mu.Lock()
		j.unsynced = true
		j.mu.Unlock()
	}
	if !covered || !j.spool.postpone() {
		j.spool.Sync()
	}
}

func (j *Journal) syncFile(r *ring) error {
	if err := j.folder.MayOverwrite(); err != nil {
		return err
	}
	return syncData(r.file)
}

// Close closes the spool too, and takes what the spool's files have no room for, the newest first.
// Every unconfirmed sample must be in the spool by now, and Write must have returned.
func (j *Journal) Close() {
	j.attach()
	s := j.spool
	s.closeDraft()
	err := s.flush()
	if j.ring != nil {
		if left := s.unwrittenBlocks(); len(left) > 0 || len(j.ring.wanted) > 0 || j.ring.stale {
			s.forgetNewest(j.replace(left))
		}
		_ = j.ring.file.Close()
	}
	s.finishClose(err)
}

// replace makes the newest of some blocks all that the file wants, and says how many it has taken.
func (j *Journal) replace(blocks []block) (count int) {
	r := j.ring
	room := r.size
	for _, b := range slices.Backward(blocks) {
		room -= entrySize(b)
		if room < 0 {
			break
		}
		count++
	}
	if j.folder.MayOverwrite() != nil {
		return 0
	}
	r.release(NoBatch)
	taken := blocks[len(blocks)-count:]
	if count == 0 {
		taken = []block{nil}
	}
	for _, b := range taken {
		if _, err := r.write(recovered, b); err != nil {
			return 0
		}
	}
	if syncData(r.file) != nil {
		return 0
	}
	return count
}
