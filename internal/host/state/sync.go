package state

import (
	"cmp"
	"maps"
	"slices"
	"time"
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
		roomless, err := f.syncPages()
		f.report(err)
		if err != nil {
			f.removeFiles(spent)
			f.syncSoon.Raise()
		}
		if err == nil || onlyLacksRoom(err) {
			f.removeRetired(retired, roomless)
		}
		if onlyLacksRoom(err) && allMany(roomless) {
			err = nil
		}
		this.finish(err)
	}
}

func allMany(entries map[string]entry) bool {
	for _, e := range entries {
		if !e.many {
			return false
		}
	}
	return true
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

// syncPages also returns the facts that have found no room.
func (f *Facts) syncPages() (roomless map[string]entry, err error) {
	roomless = map[string]entry{}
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
		if p.roomless {
			maps.Copy(roomless, p.entries)
		}
	}
	f.mu.Unlock()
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
	return roomless, graver(written.err, err)
}
