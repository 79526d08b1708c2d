package state

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
)

// OldFile is a JSON file in which earlier releases kept some facts.
type OldFile[T any] struct {
	Name string
	// Bare says that the file has only its data, and no version around it.
	Bare bool
}

func (file OldFile[T]) load(from Folder) (data T, err error) {
	if !file.Bare {
		return File[T]{Name: file.Name, Version: 1}.Load(from)
	}
	text, err := os.ReadFile(from.File(file.Name))
	if err == nil {
		err = json.Unmarshal(text, &data)
	}
	return data, err
}

// Migrate gives the file's content to adopt, if there is such a file. It is deleted once the facts that adopt has put are synced.
// A file that cannot be read gives an error, and stays.
func (file OldFile[T]) Migrate(to *Facts, adopt func(T)) error {
	if to.folder.Path == "" {
		return nil
	}
	if _, err := os.Stat(to.folder.File(file.Name)); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	data, err := file.load(to.folder)
	if err != nil {
		return err
	}
	to.retire(file.Name, func() { adopt(data) })
	return nil
}

// Discard has a file that cannot be read deleted, so that only one start reports it.
func (file OldFile[T]) Discard(from *Facts) { from.retire(file.Name, func() {}) }

// Drop has a migrated file deleted whose facts hold no longer. A full disk would keep it, and each start take them over again.
func (file OldFile[T]) Drop(from *Facts) {
	from.mu.Lock()
	defer from.mu.Unlock()
	if slices.ContainsFunc(from.retired, func(r *retiredFile) bool { return r.name == file.Name }) {
		from.spent = append(from.spent, file.Name)
		from.syncNow.Raise()
	}
}

// SetAside renames a file that cannot be read, and returns its new path.
func (file OldFile[T]) SetAside(from *Facts) (string, error) {
	path := from.folder.File(file.Name)
	return path + unreadSuffix, os.Rename(path, path+unreadSuffix)
}
