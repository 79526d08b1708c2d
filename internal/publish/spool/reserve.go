package spool

import (
	"errors"
	"io/fs"
	"os"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
)

const (
	// JournalName is the journal's file in the state folder.
	JournalName = "samples.journal"
	// maxReserve is just under 3 MB, in whole pages.
	maxReserve = 732 * usualPage
	// syncsPerGrowth is how often a small reserve looks for more room.
	syncsPerGrowth = 5
)

// attach makes the file at the journal's path the one in use, and gives it its size.
func (j *Journal) attach() {
	if j.spool.barred != nil {
		j.use(nil)
		return
	}
	if j.ring != nil && !j.inPlace() {
		j.use(nil)
		j.rest = 0
	}
	if j.rest > 0 {
		j.rest--
		return
	}
	j.rest = syncsPerGrowth - 1
	var err error
	if j.ring == nil {
		err = j.open()
	}
	if j.ring != nil {
		err = j.resize()
	}
	if err != nil && !j.warned {
		j.log.Warn("cannot reserve room for samples; a kill, or a stop on a full disk, may lose those in memory", zap.Error(err))
	}
	j.warned = err != nil
}

// inPlace is false if the file has been deleted, cut short, replaced or hidden by a mount.
func (j *Journal) inPlace() bool {
	atPath, pathErr := os.Stat(j.folder.File(JournalName))
	inUse, err := j.ring.file.Stat()
	return errors.Join(pathErr, err) == nil && os.SameFile(atPath, inUse) && inUse.Size() >= j.ring.size
}

func (j *Journal) use(r *ring) {
	j.mu.Lock()
	old := j.ring
	j.ring = r
	j.incomplete = true
	j.holdsRecovered = r != nil && len(r.wanted) > 0
	j.mu.Unlock()
	if old != nil {
		_ = old.file.Close()
	}
}

func (j *Journal) open() error {
	file, err := os.OpenFile(j.folder.File(JournalName), os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		// A folder that is gone may be on its way back. The spool makes it again once it has need of it.
		if _, err := os.Stat(j.folder.Path); err != nil || j.spool.maxSize == 0 {
			return nil //nolint:nilerr // the spool reports a folder that it cannot make
		}
		file, err = j.folder.Open(JournalName, os.O_RDWR|os.O_CREATE)
	}
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	r, blocks, err := readRing(file, min(info.Size(), maxReserve))
	if err != nil {
		return errors.Join(err, file.Close())
	}
	j.recover(blocks)
	j.use(r)
	return nil
}

func (j *Journal) recover(blocks []block) {
	s := j.spool
	before := s.next
	for _, b := range blocks {
		polls, _ := b.polls() // the checksum has passed
		for _, poll := range polls {
			s.add(poll)
		}
	}
	if s.next > before {
		j.pin(recovered)
		j.log.Info("took up the samples that an earlier run had in memory", zap.Uint64("samples", s.next-before))
	}
}

// resize takes three sixteenths of the free space, and no more than the spool may have.
func (j *Journal) resize() error {
	r := j.ring
	limit := min(maxReserve, j.spool.maxSize)
	if r.size >= limit {
		return j.shrink(limit)
	}
	free, err := state.FreeSpace(j.folder.Path)
	size := min(limit, (free+r.size)/16*3/usualPage*usualPage)
	// A file that followed every change of the free space would wear the flash.
	if err != nil || size < min(limit, max(2*r.size, usualPage)) {
		return err
	}
	if err := j.folder.MayWrite(); err != nil {
		return err
	}
	if err := state.Preallocate(r.file, size); err != nil {
		return err
	}
	j.mu.Lock()
	r.size = size
	j.mu.Unlock()
	state.SyncFolder(j.folder.Path)
	return r.file.Sync()
}

// shrink waits until the file holds nothing. It then empties it, as the end that is cut off may hold the newest entry.
func (j *Journal) shrink(limit int64) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	r := j.ring
	if r.size == limit || len(r.wanted) > 0 {
		return nil
	}
	r.size = 0
	r.stale = false
	j.rest = 0
	return r.file.Truncate(0)
}
