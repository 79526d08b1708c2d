package spool

import (
	"io/fs"
	"math"
	"os"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/point"
)

// A state folder may be mounted, or restored from a backup, while the gateway runs.
// Its files then have numbers of their own, which must not be mixed with this run's.

// Moved reports whether the spool's path now leads to another folder than the one that was opened.
func (s *Spool) Moved() bool {
	now, err := os.Stat(s.dir)
	missed := err != nil && s.waiting() > 0
	if missed && s.MayWrite() == nil && os.MkdirAll(s.dir, 0o700) == nil {
		return true
	}
	if err != nil || !now.IsDir() {
		return false
	}
	return s.opened == nil || !os.SameFile(s.opened, now)
}

// Reopen returns the spool of the folder that is now at the path. Behind its samples
// come those of this one from a number on. This one is closed.
func (s *Spool) Reopen(confirmed uint64) *Spool {
	s.log.Warn("the spool's folder has been mounted or replaced since the start; taking up what is in it. Start the gateway only once its state folder is there", zap.String("folder", s.dir))
	next := Open(s.dir, s.maxSize, s.lost, s.log)
	next.MayWrite = s.MayWrite
	next.stored = s.stored
	next.replayed = s.replayed
	next.faults += s.faults
	s.oldest = max(s.oldest, confirmed)
	for _, g := range s.segments {
		g.seal()
		// The old folder can still be read through its handle, even under a mount.
		file, _ := readIn(s.root, g.name())
		s.lost(Damaged, s.wanted(g)-next.copyBlocks(findBlocks(file), max(g.first, s.oldest), g.end))
		next.store()
		if s.root != nil && next.unwritten() == next.next {
			_ = s.root.Remove(g.name())
		}
	}
	s.closeDraft()
	next.copyBlocks(s.memory, s.unwritten(), s.next)
	s.closeFolder()
	return next
}

func readIn(root *os.Root, name string) ([]byte, error) {
	if root == nil {
		return nil, fs.ErrNotExist
	}
	return root.ReadFile(name)
}

// copyBlocks appends the samples between two of the blocks' own numbers, and counts them.
func (s *Spool) copyBlocks(blocks []block, first, end uint64) (count uint64) {
	for _, b := range blocks {
		polls, _ := b.polls()
		number := b.first()
		for _, poll := range polls {
			number += uint64(len(poll.Samples))
			if number > first && number <= end {
				poll.Samples = lastSamples(poll, number-first)
				s.Append(poll)
				count += uint64(len(poll.Samples))
				first = number
			}
		}
	}
	return count
}

// lastSamples returns the newest samples of a poll, so many at most.
func lastSamples(poll point.Poll, count uint64) []point.Sample {
	return poll.Samples[len(poll.Samples)-int(min(count, uint64(len(poll.Samples)))):]
}

// addedFile is a segment that this run has neither written nor found at its start.
type addedFile struct {
	size     int64
	modified time.Time
	// taken is true once its samples are queued, or were never wanted.
	taken bool
}

// takeAddedFiles queues the samples of files that were copied into the folder, once these have stopped growing.
func (s *Spool) takeAddedFiles() {
	full := s.failure != nil && diskFull(s.failure)
	if s.barred != nil || s.maxSize == 0 || full {
		return
	}
	entries, _ := os.ReadDir(s.dir)
	for _, entry := range entries {
		first, ok := parseSegmentName(entry.Name())
		if !ok || !entry.Type().IsRegular() || slices.ContainsFunc(s.segments, func(g *segment) bool { return g.first == first }) {
			continue
		}
		info, err := entry.Info()
		before := s.added[first]
		if err != nil || before.taken {
			continue
		}
		s.added[first] = addedFile{size: info.Size(), modified: info.ModTime()}
		if s.added[first] == before && !s.takeFile(&segment{dir: s.dir, first: first}) {
			return
		}
	}
}

// takeFile reports whether the disk has taken the file's samples, so that another may follow.
func (s *Spool) takeFile(g *segment) bool {
	blocks, err := g.blocks()
	if err != nil {
		return false
	}
	s.log.Info("took up a file that was added to the spool", zap.String("file", g.path()), zap.Uint64("samples", s.copyBlocks(blocks, g.first, math.MaxUint64)))
	// The file stays until then, unless it has the name that the next segment needs.
	if g.first != s.unwritten() {
		s.store()
	}
	s.discard(g)
	s.store()
	return s.failure == nil
}

func (s *Spool) closeFolder() {
	if s.lock != nil {
		unlock(s.lock)
		_ = s.lock.Close()
	}
	if s.root != nil {
		_ = s.root.Close()
	}
}
