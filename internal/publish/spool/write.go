package spool

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const (
	// A segment is a sixteenth of the cap, so that little goes at a time, within these bounds.
	minSegmentPages = 12
	maxSegmentSize  = 2 << 20
	// commitPages is the most that a commit adds to a file beside its blocks.
	commitPages = 8
	// minCap is the least room in which the spool can work.
	minCap = 32 << 10
	// A file has several pages however little it holds, so a small cap takes small pages.
	usualPage, smallPage = 4096, 1024
	smallCap             = 512 << 10
)

func (s *Spool) pageSize() int64 {
	if s.maxSize < smallCap {
		return smallPage
	}
	return usualPage
}

// Sync writes to disk what has come or been confirmed since it was last called.
// With neither, it writes nothing, unless it has to find out whether a failure is over.
func (s *Spool) Sync() {
	s.postponed = 0
	s.takeAddedFiles()
	if s.failure != nil && s.barred == nil && s.unwritten() == s.next {
		s.idleSyncs++
		if s.idleSyncs%syncsPerTest == 0 && s.testWrite() == nil {
			s.recovered()
		}
	}
	s.store()
}

// A commit waits for so many syncs, or for so many bytes of blocks.
const (
	maxPostponed     = 60
	maxPostponedSize = 128 << 10
)

// postpone stands in for Sync while another has a copy of the samples, or returns false if a commit is due.
// The first of an outage is, so that a fault of the disk shows at once.
func (s *Spool) postpone() bool {
	begun := len(s.segments) > 0 && s.segments[len(s.segments)-1].db != nil
	much := s.postponed >= maxPostponed || int64(s.memorySize) >= min(maxPostponedSize, s.maxSize/16)
	if s.failure != nil || !begun || much {
		return false
	}
	s.postponed++
	s.takeAddedFiles()
	s.finishSync(nil, memoryLimit)
	return true
}

// syncsPerTest spares a disk that keeps failing.
const syncsPerTest = 3

// testWrite writes as much as the least segment needs, and removes it.
func (s *Spool) testWrite() error {
	if err := s.MayWrite(); err != nil {
		return err
	}
	file, err := os.Create(filepath.Join(s.dir, "write-test"))
	if err != nil {
		return err
	}
	_, err = file.Write(make([]byte, minSegmentPages*s.pageSize()))
	return errors.Join(err, file.Sync(), file.Close(), os.Remove(file.Name()))
}

func (s *Spool) recovered() {
	if s.failure != nil {
		s.failure = nil
		s.log.Info("the spool can write again")
	}
}

func (s *Spool) store() {
	err := s.flush()
	// Old files make way only for as long as that helps: another program may be taking the room.
	needsRoom := func() bool { return err != nil && diskFull(err) && s.memorySize > memoryLimit }
	for needsRoom() && !s.evictedInVain && s.evict(DiskFailing) {
		s.evictedInVain = true
		err = s.flush()
	}
	s.finishSync(err, memoryLimit)
}

// finishSync takes the outcome of a flush, and leaves at most keep bytes of blocks in memory.
func (s *Spool) finishSync(err error, keep int) {
	if err != nil {
		s.fail(err)
	}
	for s.memorySize > keep {
		end := s.memory[0].end()
		s.lost(DiskFailing, end-min(end, s.unwritten()))
		s.durable = max(s.durable, end)
		s.release(end)
	}
	s.makeRoom(0)
	s.saveProgress()
}

func (s *Spool) saveProgress() {
	if len(s.segments) > 0 {
		if g := s.segments[0]; g.db == nil && g.first < s.oldest {
			g.advance(s.oldest)
		}
	}
}

// diskFull also reads the text, since bbolt does not wrap all its errors.
func diskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || strings.Contains(err.Error(), syscall.ENOSPC.Error())
}

func (s *Spool) flush() error {
	if s.unwritten() == s.next {
		return nil
	}
	if s.barred != nil {
		return s.barred
	}
	// Until it nearly fills a page, the newest block is written again at each Sync with
	// what has come since. A block for each Sync would be mostly names and headers.
	var draft []block
	if s.draft != nil {
		draft = append(draft, s.packDraft())
		if int64(len(draft[0])) >= s.pageSize()*3/4 {
			draft = nil
			s.closeDraft()
		}
	}
	atOnce := math.MaxInt
	for blocks := slices.Concat(s.memory, draft); len(blocks) > 0; {
		count, err := s.commit(blocks[:min(len(blocks), atOnce)])
		if err != nil && diskFull(err) && min(len(blocks), atOnce) > 1 {
			// What room there is may hold a smaller commit.
			atOnce = 1
			continue
		}
		if err != nil {
			return err
		}
		blocks = blocks[count:]
	}
	s.recovered()
	return nil
}

// commit writes as many of the blocks as fill a segment, and says how many.
func (s *Spool) commit(blocks []block) (count int, err error) {
	if blocks[0].end() <= s.unwritten() {
		s.release(s.unwritten())
		return 1, nil
	}
	page := s.pageSize()
	limit := min(max(s.maxSize/16, minSegmentPages*page), maxSegmentSize)
	var size int64
	for count < len(blocks) && size < limit/2 {
		// Pages are not shared between large blocks.
		size += int64(len(blocks[count])) + page/2
		count++
	}
	s.makeRoom(size + commitPages*page)
	if err := s.MayWrite(); err != nil {
		return 0, err
	}

	var g *segment
	if last := len(s.segments) - 1; last >= 0 {
		g = s.segments[last]
		takesMore := g.size < limit && g.end == s.unwritten()
		if !takesMore || g.db != nil && g.touched() {
			g.seal()
		}
	}
	fresh := g == nil || g.db == nil
	if fresh {
		g = &segment{dir: s.dir, first: s.unwritten()}
	}
	if err := g.write(blocks[:count], int(page)); err != nil {
		g.seal()
		if fresh && !errors.Is(err, fs.ErrExist) {
			_ = os.Remove(g.path())
		}
		return 0, err
	}
	if fresh {
		s.segments = append(s.segments, g)
	}
	s.durable = g.end
	s.evictedInVain = false
	s.release(s.durable)
	return count, nil
}

// makeRoom gives up the oldest files until more bytes would fit under the cap.
func (s *Spool) makeRoom(more int64) {
	for s.maxSize > 0 && s.size()+more > max(s.maxSize, minCap) && s.evict(Full) {
	}
}

// evict removes the least valuable file, if there is one.
func (s *Spool) evict(cause Loss) bool {
	switch {
	case s.asideSize > 0:
		_ = os.Remove(filepath.Join(s.dir, damagedName))
		s.asideSize = 0
	case len(s.segments) > 0:
		g := s.segments[0]
		s.lost(cause, s.wanted(g))
		s.oldest = max(s.oldest, g.end)
		s.discardOldest()
	default:
		return false
	}
	return true
}
