package state

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestFreeSpace(t *testing.T) {
	if free, err := FreeSpace(t.TempDir()); err != nil || free <= 0 {
		t.Errorf("got %d, %v", free, err)
	}
	if _, err := FreeSpace(filepath.Join(t.TempDir(), "missing")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing folder gave %v", err)
	}
}

func TestPreallocateKeepsWhatAFileHolds(t *testing.T) {
	const size = 100_000
	for name, lengthen := range map[string]func(*os.File) error{
		"allocating": func(file *os.File) error { return errors.Join(Preallocate(file, size), Preallocate(file, 2)) },
		"writing":    func(file *os.File) error { return writeZeros(file, 4, size) },
	} {
		file, err := os.Create(filepath.Join(t.TempDir(), name))
		if err != nil {
			t.Fatal(err)
		}
		_, err = file.WriteString("kept")
		if err := errors.Join(err, lengthen(file), file.Close()); err != nil {
			t.Fatal(err)
		}
		got, err := os.ReadFile(file.Name())
		if want := append([]byte("kept"), make([]byte, size-4)...); !bytes.Equal(got, want) {
			t.Errorf("%s left %d bytes, %v", name, len(got), err)
		}
	}
}
