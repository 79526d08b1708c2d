package state

import (
	"errors"
	"io/fs"
	"os"
	"slices"

	"go.uber.org/zap"
)

// retiredFile has been taken over, and keys are the facts that came from it.
type retiredFile struct {
	name string
	keys []string
}

// retire has a file deleted once the facts that adopt puts are synced. It is for one goroutine at a time.
func (f *Facts) retire(name string, adopt func()) {
	file := &retiredFile{name: name}
	f.mu.Lock()
	f.adopting = file
	f.mu.Unlock()
	adopt()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.adopting = nil
	f.retired = append(f.retired, file)
	f.noteChange()
	f.syncNow.Raise()
}

// removeRetired keeps each file of which a fact has found no room. The others must go, or the next start would go back to them.
func (f *Facts) removeRetired(files []*retiredFile, roomless map[string]entry) {
	lacksRoom := func(key string) bool { return roomless[key].value != nil }
	var names []string
	for _, file := range files {
		if !slices.ContainsFunc(file.keys, lacksRoom) {
			names = append(names, file.name)
		}
	}
	f.removeFiles(names)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.retired = slices.DeleteFunc(f.retired, func(file *retiredFile) bool {
		return slices.Contains(files, file) && slices.Contains(names, file.name)
	})
}

func (f *Facts) removeFiles(names []string) {
	if len(names) == 0 || f.open.Err() != nil {
		return
	}
	for _, name := range names {
		if err := os.Remove(f.folder.File(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			f.log.Error("cannot delete a file that has been taken over; delete it, or the next start goes back to what it holds", zap.Error(err))
		}
	}
	SyncFolder(f.folder.Path)
}
