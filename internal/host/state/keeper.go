package state

import (
	"context"
	"errors"
	"os"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/host/wake"
)

const (
	// syncAfter bounds what a power cut loses. It is under the 30 s after which Linux would write the same pages back by itself.
	syncAfter = 28 * time.Second
	// retryAfter is the pause after a failure before the next sync. Each may wear the flash.
	retryAfter = 10 * time.Second
	// rewriteAfter is the pause after a failed write, if no fact changes. Until the next, a kill forgets what it had.
	rewriteAfter = 500 * time.Millisecond
	// writeWait is how long AwaitWrite waits. A write into the kernel's cache takes microseconds.
	writeWait = 10 * time.Millisecond
	// The reserve is at most so large, and at most one part in reserveShare of the free space.
	largestReserve = 1_000_000
	reserveShare   = 16
	unreadSuffix   = ".unread"
)

// ErrDiskHangs says that the disk has not answered in time.
var ErrDiskHangs = errors.New("the disk does not answer")

// noRoom is the error of a page for which the file cannot grow. It says nothing against the other pages.
type noRoom struct{ error }

func (e noRoom) Unwrap() error { return e.error }

func onlyLacksRoom(err error) bool { return errors.As(err, new(noRoom)) }

// graver returns the error that says more against the disk.
func graver(first, second error) error {
	if first == nil || second != nil && onlyLacksRoom(first) {
		return second
	}
	return first
}

// round is one writing or syncing of all that has changed before it began.
type round struct {
	done chan struct{}
	err  error
}

func newRound() *round { return &round{done: make(chan struct{})} }

func (r *round) finish(err error) {
	r.err = err
	close(r.done)
}

func (r *round) await(limit time.Duration) error {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-r.done:
		return r.err
	case <-timer.C:
		return ErrDiskHangs
	}
}

// keeper takes facts to the disk. One goroutine writes and another syncs, so that a slow sync holds up no write.
type keeper struct {
	writeNow, syncSoon, syncNow wake.Signal
	closing, closed             chan struct{}
	// open ends when Close returns.
	open   context.Context
	giveUp context.CancelFunc

	// The lock of the facts guards these.
	running             bool
	nextWrite, nextSync *round
	// unwritten is the round that has the last change, until it is over. Waiting is since when there has been such a one.
	unwritten *round
	waiting   time.Time
	file      *os.File
	// suspect makes the next write check that the file is still the one in the folder.
	suspect bool
	// unsynced is true if the file has had a write since the last sync began.
	unsynced bool
	failing  bool

	// These belong to the writer. Found is the file that the pages are from or in, and size its length.
	found os.FileInfo
	size  int64
}

func newKeeper() keeper {
	return keeper{
		writeNow:  wake.New(),
		syncSoon:  wake.New(),
		syncNow:   wake.New(),
		closing:   make(chan struct{}),
		closed:    make(chan struct{}),
		nextWrite: newRound(),
		nextSync:  newRound(),
	}
}

// Start takes the reserve and begins to write. Only one process may do that in a folder. A second call does nothing.
func (f *Facts) Start() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.running || f.folder.Path == "" {
		return
	}
	f.running = true
	f.noteChange()
	synced := make(chan struct{})
	go f.keepWriting(synced)
	go f.keepSyncing(synced)
}

// noteChange needs the lock.
func (f *Facts) noteChange() {
	if !f.running {
		return
	}
	if f.unwritten == nil {
		f.waiting = time.Now()
	}
	f.unwritten = f.nextWrite
	f.writeNow.Raise()
}

// AwaitWrite returns once the changes so far would outlast a kill. It waits only a moment, and not at all for a disk that is behind.
func (f *Facts) AwaitWrite() {
	f.mu.Lock()
	unwritten := f.unwritten
	left := writeWait - time.Since(f.waiting)
	f.mu.Unlock()
	if unwritten != nil && left > 0 {
		_ = unwritten.await(left) // the writer logs a failure
	}
}

// Sync returns nil once the changes so far would outlast a power cut. Only the many facts may still lack room.
func (f *Facts) Sync(limit time.Duration) error {
	f.mu.Lock()
	running := f.running
	next := f.nextSync
	f.mu.Unlock()
	if !running {
		return nil
	}
	f.SyncSoon()
	return next.await(limit)
}

// SyncSoon is Sync without the wait.
func (f *Facts) SyncSoon() { f.syncNow.Raise() }

// Close syncs a last time. It gives up on the disk when ctx ends, and no write begins after that.
func (f *Facts) Close(ctx context.Context) {
	f.mu.Lock()
	running := f.running
	f.running = false
	f.mu.Unlock()
	if !running {
		return
	}
	defer f.giveUp()
	close(f.closing)
	select {
	case <-f.closed:
	case <-ctx.Done():
		f.report(ErrDiskHangs)
	}
}

func (f *Facts) keepWriting(synced <-chan struct{}) {
	defer close(f.closed)
	buffer := make([]byte, 0, slotSize)
	var again <-chan time.Time
	for {
		select {
		case <-synced:
			f.closeFile()
			return
		case <-f.writeNow:
		case <-again:
		}
		f.mu.Lock()
		this := f.nextWrite
		f.nextWrite = newRound()
		f.mu.Unlock()
		began := time.Now()
		err := f.writePages(buffer)
		if err != nil {
			f.report(err)
			f.syncSoon.Raise()
			again = time.After(rewriteAfter)
		}
		f.mu.Lock()
		f.waiting = began
		if f.unwritten == this {
			f.unwritten = nil
		}
		f.mu.Unlock()
		this.finish(err)
	}
}

func (f *Facts) closeFile() {
	f.mu.Lock()
	file := f.file
	empty := len(f.homes) == 0
	f.mu.Unlock()
	if file == nil {
		return
	}
	_ = file.Close() // it has been synced
	if empty && f.name != factsFile && f.open.Err() == nil {
		_ = os.Remove(file.Name())
	}
}

// writePages goes on after an error: a page that finds no room must not hold up those that have it.
func (f *Facts) writePages(buffer []byte) error {
	file, err := f.openFile()
	if err != nil {
		return err
	}
	f.mu.Lock()
	pages := f.pages
	var dirty []int
	for index, p := range pages {
		if p.dirty {
			dirty = append(dirty, index)
		}
	}
	f.mu.Unlock()
	for _, index := range dirty {
		err = graver(err, f.writePage(file, pages[index], int64(index)*pageSize, buffer))
	}
	return err
}

func (f *Facts) writePage(file *os.File, p *page, offset int64, buffer []byte) error {
	f.mu.Lock()
	needless := len(p.entries) == 0 && offset >= f.size
	p.dirty = !needless
	f.mu.Unlock()
	if needless {
		return nil
	}
	roomErr := f.grow(file, offset+pageSize)
	if err := f.folder.MayOverwrite(); err != nil {
		return err
	}
	f.mu.Lock()
	if roomErr != nil {
		p.roomless = true
		f.mu.Unlock()
		return noRoom{roomErr}
	}
	f.number++
	slot := p.freeSlot()
	content := p.encode(buffer, f.number)
	p.dirty = false
	f.mu.Unlock()

	_, err := file.WriteAt(content, offset+int64(slot)*slotSize)

	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		p.dirty = true
		return err
	}
	p.newest = slot
	p.roomless = false
	f.unsynced = true
	f.syncSoon.Raise()
	return nil
}

func (f *Facts) grow(file *os.File, size int64) error {
	if size <= f.size {
		return nil
	}
	if err := f.folder.MayWrite(); err != nil {
		return err
	}
	if err := Preallocate(file, size); err != nil {
		return err
	}
	f.noteSize(size)
	return nil
}

func (f *Facts) noteSize(size int64) {
	f.size = size
	f.mu.Lock()
	defer f.mu.Unlock()
	f.room = int(size / pageSize)
}

func (f *Facts) report(err error) {
	f.mu.Lock()
	was := f.failing
	f.failing = err != nil
	f.mu.Unlock()
	if err != nil && !was {
		f.log.Error("cannot save to the state folder; a restart now could forget totals, windows, alarms, pauses and the ids of triggers", zap.Error(err))
	} else if err == nil && was {
		f.log.Info("the state folder takes totals and other facts again")
	}
}
