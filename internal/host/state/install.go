package state

import (
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"
)

// Fill writes a draft through to the disk, and closes it. A draft that is not whole is removed.
func Fill(draft *os.File, write func(io.Writer) error) error {
	// Each of these runs, and the first error is the cause.
	err := cmp.Or(write(draft), draft.Sync(), draft.Close())
	if err != nil {
		_ = os.Remove(draft.Name())
	}
	return err
}

// Install puts a filled draft in a file's place. Even a power cut leaves the old file or the whole new one.
func Install(draft, path string) error {
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	SyncFolder(filepath.Dir(path))
	return nil
}

// SyncFolder makes the names in a folder outlast a power cut. Not every system can do that.
func SyncFolder(path string) {
	if folder, err := os.Open(path); err == nil {
		_ = errors.Join(folder.Sync(), folder.Close())
	}
}
