package state

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"go.uber.org/zap"
)

func (f *Facts) keepSyncing(synced chan<- struct{}) {
	defer close(synced)
	for open := true; open; {
		open = f.awaitSync()
		f.mu.Lock()
		this := f.nextSync
		f.nextSync = newRound()
		retired := slices.Clone(f.retired)
		spent := f.spent
		f.spent = nil
		f.mu.Unlock()
		err := f.syncPages()
		f.report(err)
		if err == nil {
			f.removeRetired(retired)
		} else {
			f.removeFiles(spent)
			f.syncSoon.Raise()
		}
		this.finish(err)
	}
}

// awaitSync returns when a sync is due, and false for the last.
func (f *Facts) awaitSync() (open bool) {
	var due, retry <-chan time.Time
	for {
		select {
		case <-f.closing:
			return false
		case <-f.syncNow:
			return true
		case <-due:
			return true
		case <-retry:
			return true
		case <-f.syncSoon:
			f.mu.Lock()
			if f.failing && retry == nil {
				retry = time.After(retryAfter)
			}
			if f.unsynced && due == nil {
				due = time.After(syncAfter)
			}
			f.mu.Unlock()
		}
	}
}

func (f *Facts) syncPages() error {
	f.mu.Lock()
	f.suspect = true
	written := f.nextWrite
	f.mu.Unlock()
	f.writeNow.Raise()
	<-written.done

	f.mu.Lock()
	file := f.file
	pages := f.pages
	unsynced := f.unsynced
	f.unsynced = false
	for _, p := range pages {
		p.syncing = p.newest
	}
	f.mu.Unlock()
	var err error
	if unsynced {
		err = cmp.Or(f.folder.MayOverwrite(), file.Sync())
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range pages {
		if err == nil {
			p.synced = p.syncing
		} else if p.syncing != p.synced {
			// The kernel may have given the write up.
			p.dirty = true
		}
		p.syncing = noSlot
	}
	return cmp.Or(written.err, err)
}

func (f *Facts) removeRetired(names []string) {
	f.removeFiles(names)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.retired = f.retired[len(names):]
}

func (f *Facts) removeFiles(names []string) {
	if len(names) == 0 {
		return
	}
	for _, name := range names {
		if err := os.Remove(f.folder.File(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			f.log.Error("cannot delete a file that has been taken over; delete it, or the next start goes back to what it holds", zap.Error(err))
		}
	}
	SyncFolder(f.folder.Path)
}
