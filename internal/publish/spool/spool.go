// Package spool is a bounded, crash-safe queue of samples on disk.
//
// Samples are numbered in the order in which they come. They gather in blocks
// in memory, and Sync moves the blocks to segment files. No fault of the disk
// stops the queue: it is logged and counted, and the oldest samples go.
package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"go.uber.org/zap"

	"gatewayd/internal/point"
	"gatewayd/internal/status"
)

// Loss says why samples were given up.
type Loss string

// The causes of loss.
const (
	Off         Loss = "spool_off"
	Full        Loss = "spool_full"
	DiskFailing Loss = "disk_failing"
	Damaged     Loss = "spool_damaged"
)

const (
	// A block is closed when it has this many samples or this much content.
	blockSamples = 2048
	blockContent = 48 << 10
	// memoryLimit bounds the blocks that wait for a failing disk.
	memoryLimit = 4 << 20
	// damagedName is where the newest damaged segment is kept for a post-mortem.
	damagedName = "damaged"
)

// Spool is the queue. It belongs to one goroutine.
type Spool struct {
	// MayWrite is asked before each commit.
	MayWrite func() error

	dir     string
	maxSize int64
	log     *zap.Logger
	lost    func(cause Loss, samples uint64)
	lock    *os.File
	// opened identifies the folder, and root reaches it whatever its path comes to mean.
	opened os.FileInfo
	root   *os.Root
	added  map[uint64]addedFile
	// barred is why the folder cannot be used in this run.
	barred error

	// Samples before oldest are confirmed or lost; those before read have been handed
	// out; those before durable need no writing; next is the number of the next to come.
	oldest, read, durable, next uint64

	segments  []*segment
	asideSize int64
	// loaded is what is left to read of loadedFrom. Its last blocks may reach past that
	// segment's end, into numbers that a later run gave to other samples.
	loaded     []block
	loadedFrom *segment
	// skipped is the stretches that reading has passed over, and oldest has yet to.
	skipped []span

	memory     []block
	memorySize int
	// draft is the newest block while it still grows.
	draft  *encoder
	packer packer

	stored, replayed, faults uint64
	failure                  error
	// postponed counts the syncs that were left to the journal, since the last that was not.
	postponed int
	// idleSyncs counts those that had nothing to write, during a failure.
	idleSyncs int
	// evictedInVain is true if a file was given up for room on the disk, and nothing has been written since.
	evictedInVain bool
}

type span struct {
	first, end uint64
	// counted is true if the stretch lies within a segment, and so counts as waiting.
	counted bool
}

// Open takes up what an earlier run left in dir. With a maxSize of 0 that is
// still replayed, but nothing new is kept. Every loss is reported to lost.
func Open(dir string, maxSize int64, lost func(cause Loss, samples uint64), log *zap.Logger) *Spool {
	s := &Spool{
		MayWrite: func() error { return nil },
		dir:      dir,
		maxSize:  maxSize,
		lost:     lost,
		log:      log,
		added:    map[uint64]addedFile{},
	}
	if maxSize > 0 {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			s.fail(err)
			return s
		}
	}
	if err := s.adopt(); err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.barred = err
		if maxSize > 0 {
			s.fail(err)
		}
	}
	if waiting := s.waiting(); waiting > 0 {
		log.Info("the spool holds samples from an earlier run", zap.Uint64("samples", waiting))
	}
	return s
}

func (s *Spool) adopt() (err error) {
	s.opened, _ = os.Stat(s.dir)
	s.lock, err = os.Open(s.dir)
	if err != nil {
		return err
	}
	s.root, _ = os.OpenRoot(s.dir)
	if heldByAnother(s.lock) {
		return fmt.Errorf("another gatewayd uses %s; give each its own state_dir", s.dir)
	}
	entries, err := os.ReadDir(s.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		// Such a file is valid, and must not be thrown out as damaged.
		if _, ok := parseSegmentName(entry.Name()); ok && forbidden(filepath.Join(s.dir, entry.Name())) {
			return fmt.Errorf("%s belongs to another user; give the files in %s to the one that runs the gateway, and restart it", entry.Name(), s.dir)
		}
	}
	for _, entry := range entries {
		info, err := entry.Info()
		if err != nil || !info.Mode().IsRegular() {
			continue
		}
		if first, ok := parseSegmentName(entry.Name()); ok {
			s.adoptSegment(&segment{dir: s.dir, first: first, end: first, size: info.Size()})
		} else if entry.Name() == damagedName {
			s.asideSize = info.Size()
		}
	}
	if count := len(s.segments); count > 0 {
		s.segments[count-1].extend()
		s.next = s.segments[count-1].end
	}
	s.durable = s.next
	return nil
}

func forbidden(path string) bool {
	file, err := os.Open(path)
	if err == nil {
		_ = file.Close()
	}
	return errors.Is(err, fs.ErrPermission)
}

func (s *Spool) adoptSegment(g *segment) {
	if err := g.inspect(); err != nil {
		s.noteDamage(g, err)
		if blocks, _ := g.blocks(); len(blocks) > 0 {
			g.end = max(g.first, blocks[len(blocks)-1].end())
		}
	}
	if g.end == g.first {
		g.extend()
	}
	if g.end == g.first {
		s.discard(g)
		return
	}
	if count := len(s.segments); count > 0 {
		before := s.segments[count-1]
		if before.end < g.first {
			before.extend()
		}
		// A commit that failed may yet have reached the disk, and was then made again here.
		before.end = min(before.end, g.first)
	}
	s.segments = append(s.segments, g)
}

// SetMaxSize changes the cap, as of the next Sync.
func (s *Spool) SetMaxSize(maxSize int64) { s.maxSize = maxSize }

// Append queues a poll's samples. They are safe from a crash after the next Sync.
func (s *Spool) Append(poll point.Poll) {
	if s.maxSize == 0 {
		s.lost(Off, uint64(len(poll.Samples)))
		return
	}
	s.add(poll)
}

func (s *Spool) add(poll point.Poll) {
	count := uint64(len(poll.Samples))
	if s.draft == nil {
		s.draft = newEncoder()
	}
	s.draft.add(poll)
	s.next += count
	s.stored += count
	if s.draft.samples >= blockSamples || int64(len(s.draft.content)) >= min(blockContent, s.maxSize/8) {
		s.closeDraft()
	}
}

func (s *Spool) packDraft() block { return s.packer.pack(s.next-uint64(s.draft.samples), s.draft) }

func (s *Spool) closeDraft() {
	if s.draft != nil {
		b := s.packDraft()
		s.memory = append(s.memory, b)
		s.memorySize += len(b)
		s.draft = nil
	}
}

// Confirm lets go of the samples before a number.
func (s *Spool) Confirm(end uint64) {
	before := s.waiting()
	s.oldest = max(s.oldest, end)
	// No confirmation will come for what is gone.
	for len(s.skipped) > 0 && s.skipped[0].first <= s.oldest {
		s.oldest = max(s.oldest, s.skipped[0].end)
		s.skipped = s.skipped[1:]
	}
	s.replayed += before - s.waiting()
	for len(s.segments) > 0 && s.segments[0].end <= s.oldest {
		s.discardOldest()
	}
	s.release(s.oldest)
	if s.oldest == s.next {
		s.draft = nil
		s.packer = packer{}
		s.loaded = nil
	}
}

// release forgets the blocks in memory that hold nothing from end on.
func (s *Spool) release(end uint64) {
	for len(s.memory) > 0 && s.memory[0].end() <= end {
		s.memorySize -= len(s.memory[0])
		s.memory[0] = nil
		s.memory = s.memory[1:]
	}
}

// unwritten is the number of the oldest wanted sample that is only in memory.
func (s *Spool) unwritten() uint64 { return max(s.durable, s.oldest) }

// wanted counts the samples of a segment that have not been confirmed.
func (s *Spool) wanted(g *segment) uint64 { return g.end - min(g.end, max(g.first, s.oldest)) }

func (s *Spool) waiting() uint64 {
	count := s.next - s.unwritten()
	for _, g := range s.segments {
		count += s.wanted(g)
	}
	for _, gone := range s.skipped {
		if gone.counted && gone.first >= s.oldest {
			count -= gone.end - gone.first
		}
	}
	return count
}

func (s *Spool) size() int64 {
	size := s.asideSize
	for _, g := range s.segments {
		size += g.size
	}
	return size
}

// Status returns the spool's figures.
func (s *Spool) Status() status.Spool {
	figures := status.Spool{
		Enabled: s.maxSize > 0, Samples: s.waiting(), Bytes: s.size(), MaxBytes: s.maxSize,
		Stored: s.stored, Replayed: s.replayed, Faults: s.faults,
	}
	if s.failure != nil {
		figures.Error = s.failure.Error()
	}
	return figures
}

// Close syncs, and counts as lost what the disk does not take. No file makes way for that.
func (s *Spool) Close() {
	s.closeDraft()
	s.finishClose(s.flush())
}

// unwrittenBlocks returns a block for each in memory, without the samples that need no writing. The draft must be closed.
func (s *Spool) unwrittenBlocks() []block {
	s.release(s.unwritten())
	blocks := slices.Clone(s.memory)
	if len(blocks) > 0 && blocks[0].first() < s.unwritten() {
		s.read = s.unwritten()
		rest := newEncoder()
		for _, stored := range s.readMemory() {
			rest.add(stored.Poll)
		}
		blocks[0] = s.packer.pack(s.unwritten(), rest)
	}
	return blocks
}

// forgetNewest drops so many blocks from memory, which are safe elsewhere.
func (s *Spool) forgetNewest(count int) {
	kept := len(s.memory) - count
	for _, b := range s.memory[kept:] {
		s.memorySize -= len(b)
	}
	s.memory = s.memory[:kept]
}

// finishClose takes the outcome of the last flush.
func (s *Spool) finishClose(err error) {
	s.finishSync(err, 0)
	for _, g := range s.segments {
		g.seal()
	}
	s.saveProgress()
	s.closeFolder()
}

func (s *Spool) discardOldest() {
	s.discard(s.segments[0])
	s.segments = s.segments[1:]
}

// discard removes a segment's file, or sets it aside if it is damaged.
func (s *Spool) discard(g *segment) {
	g.seal()
	delete(s.added, g.first)
	if g.damaged && os.Rename(g.path(), filepath.Join(s.dir, damagedName)) == nil {
		s.asideSize = g.size
	} else if err := os.Remove(g.path()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.added[g.first] = addedFile{taken: true}
		s.fail(err)
	}
}

func (s *Spool) noteDamage(g *segment, cause error) {
	if !g.damaged {
		g.damaged = true
		s.faults++
		s.log.Error("a spool file is damaged; what can be read of it is replayed, and it is then set aside",
			zap.String("file", g.path()), zap.Error(cause))
	}
}

func (s *Spool) fail(err error) {
	s.faults++
	if s.failure == nil {
		s.log.Error("the spool cannot write; samples wait in memory, and the oldest go when that is full",
			zap.String("folder", s.dir), zap.Error(err))
	}
	s.failure = err
}
