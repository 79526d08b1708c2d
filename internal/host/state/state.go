// Package state has the state folder, and the facts that the gateway remembers in it.
package state

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Folder is the state folder. With an empty Path nothing is kept.
type Folder struct {
	Path string
	// Fault, unless nil, is asked before each write. Through it a test makes the disk full, failing or slow.
	Fault func() error
}

// File returns the path of a file in the folder.
func (f Folder) File(name string) string { return filepath.Join(f.Path, name) }

// Names lists the files that match a pattern. A folder that cannot be read has none.
func (f Folder) Names(pattern string) []string {
	if f.Path == "" {
		return nil
	}
	names, _ := fs.Glob(os.DirFS(f.Path), pattern)
	return names
}

// MayWrite is called before each write to the disk.
func (f Folder) MayWrite() error {
	if f.Fault == nil {
		return nil
	}
	return f.Fault()
}

// Until returns the folder for a writer that may be given up, as its disk hangs. It begins no write once ctx has ended.
func (f Folder) Until(ctx context.Context) Folder {
	return Folder{Path: f.Path, Fault: func() error {
		// The end may come while the write is held up.
		err := f.MayWrite()
		return cmp.Or(ctx.Err(), err)
	}}
}

// MayOverwrite is MayWrite for room that a file already has. A full disk takes such a write.
func (f Folder) MayOverwrite() error {
	if err := f.MayWrite(); !errors.Is(err, syscall.ENOSPC) {
		return err
	}
	return nil
}

// Open opens a file for writing. If root makes one, it goes to the folder's owner, who runs the daemon.
func (f Folder) Open(name string, flags int) (*os.File, error) {
	if err := f.MayWrite(); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(f.Path, 0o750); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(f.File(name), flags, 0o640)
	if err != nil || os.Geteuid() != 0 {
		return file, err
	}
	if folder, err := os.Stat(f.Path); err == nil {
		_ = CopyOwner(folder, file)
	}
	return file, nil
}

// Replace leaves the old file or the whole new one, even after a power cut.
func (f Folder) Replace(name string, write func(io.Writer) error) error {
	if f.Path == "" {
		return nil
	}
	draft, err := f.Open(name+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	if err := Fill(draft, write); err != nil {
		return err
	}
	return Install(draft.Name(), f.File(name))
}

// File is a JSON file of the state folder, in one version of its format. It is replaced whole, so it needs room: what must
// outlast a kill belongs in Facts.
type File[T any] struct {
	Name    string
	Version int
}

type content[T any] struct {
	Version int `json:"version"`
	Data    T   `json:"data"`
}

// Save replaces the file.
func (file File[T]) Save(in Folder, data T) error {
	return in.Replace(file.Name, func(w io.Writer) error {
		return json.NewEncoder(w).Encode(content[T]{Version: file.Version, Data: data})
	})
}

// Load returns the zero value for a file that is not there, and with an error.
func (file File[T]) Load(from Folder) (none T, err error) {
	if from.Path == "" {
		return none, nil
	}
	text, err := os.ReadFile(from.File(file.Name))
	if errors.Is(err, fs.ErrNotExist) {
		return none, nil
	} else if err != nil {
		return none, err
	}
	var stored content[T]
	err = json.Unmarshal(text, &stored)
	switch {
	case stored.Version > file.Version:
		return none, fmt.Errorf("%s has format %d, from a later release of gatewayd", from.File(file.Name), stored.Version)
	case err != nil:
		return none, fmt.Errorf("%s is damaged: %w", from.File(file.Name), err)
	default:
		return stored.Data, nil
	}
}
