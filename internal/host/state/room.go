package state

import "os"

// FreeSpace returns how many bytes an ordinary user may still write to the disk of a folder, which must exist.
func FreeSpace(folder string) (int64, error) {
	free, err := freeSpace(folder)
	if err != nil {
		return 0, &os.PathError{Op: "find the free space of", Path: folder, Err: err}
	}
	return free, nil
}

// Preallocate lengthens a file to size with zeros, and takes the room for them from the disk now.
// What the file holds stays. After an error it has its old length.
func Preallocate(file *os.File, size int64) error {
	info, err := file.Stat()
	if err != nil || info.Size() >= size {
		return err
	}
	if allocate(file, size) == nil {
		return nil
	}
	// Not every file system can allocate without writing.
	if err := writeZeros(file, info.Size(), size); err != nil {
		_ = file.Truncate(info.Size())
		return err
	}
	return nil
}

func writeZeros(file *os.File, from, to int64) error {
	zeros := make([]byte, min(to-from, 64<<10))
	for at := from; at < to; at += int64(len(zeros)) {
		if _, err := file.WriteAt(zeros[:min(to-at, int64(len(zeros)))], at); err != nil {
			return err
		}
	}
	return nil
}
