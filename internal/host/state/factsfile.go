package state

import (
	"errors"
	"io/fs"
	"math"
	"os"

	"go.uber.org/zap"
)

// openFile also follows a file that was deleted or cut short, or a folder that was mounted, while the gateway ran.
func (f *Facts) openFile() (*os.File, error) {
	f.mu.Lock()
	old := f.file
	suspect := f.suspect
	f.suspect = false
	f.mu.Unlock()
	if old != nil && !suspect {
		return old, nil
	}
	path := f.folder.File(f.name)
	there, err := os.Stat(path)
	ours := err == nil && os.SameFile(there, f.found) && there.Size() >= f.size
	if ours && old != nil {
		f.takeReserve(old)
		return old, nil
	}
	file, err := f.openAnew(path, ours)
	if err != nil {
		return nil, err
	}
	if old != nil {
		_ = old.Close()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.file = file
	return file, nil
}

func (f *Facts) openAnew(path string, ours bool) (file *os.File, err error) {
	if ours {
		if err := f.folder.MayOverwrite(); err != nil {
			return nil, err
		}
		file, err = os.OpenFile(path, os.O_WRONLY, 0)
	} else {
		file, err = f.create(path)
	}
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil {
		f.found = info
		f.noteSize(info.Size())
		f.takeReserve(file)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	if ours {
		// What a killed run has left may not be on the disk yet, and is about to be the slots to fall back on.
		// If this fails, so does the next sync, which reports it.
		_ = file.Sync()
	}
	return file, nil
}

// create makes an empty file, and has every page written to it. A file that was not read is kept beside it.
func (f *Facts) create(path string) (*os.File, error) {
	if err := f.folder.MayWrite(); err != nil {
		return nil, err
	}
	if err := os.Rename(path, path+unreadSuffix); err == nil {
		f.log.Warn("a file that was not read at the start is set aside; to use it, stop the gateway and give it its name back",
			zap.String("file", path), zap.String("kept_as", path+unreadSuffix))
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	file, err := f.folder.Open(f.name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return nil, err
	}
	SyncFolder(f.folder.Path)
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.pages {
		p.dirty = len(p.entries) > 0
		p.newest = noSlot
	}
	return file, nil
}

// takeReserve makes room for the facts to come. To find none is no fault.
func (f *Facts) takeReserve(file *os.File) {
	if f.name != factsFile {
		return
	}
	if free, err := FreeSpace(f.folder.Path); err == nil {
		_ = f.grow(file, reservedPages(free+f.size)*pageSize)
	}
}

func reservedPages(free int64) int64 { return min(largestReserve, free/reserveShare) / pageSize }

// RoomFor returns how many facts of so many bytes the reserve has room for.
func (f *Facts) RoomFor(size int) int {
	free, err := FreeSpace(f.folder.Path)
	if err != nil {
		free = math.MaxInt64
	}
	pages := reservedPages(free)
	if taken, err := os.Stat(f.folder.File(f.name)); err == nil {
		pages = max(pages, min(taken.Size(), largestReserve)/pageSize)
	}
	return int(pages) * (fillLimit / size)
}
