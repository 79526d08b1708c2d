//go:build unix

package spool

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// heldByAnother locks an open folder, or reports that another process has.
// A file system without locks is no reason to do without a spool.
func heldByAnother(dir *os.File) bool {
	return errors.Is(unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
}

// unlock does not wait for the close: a child process holds the descriptor too, until it has started.
func unlock(dir *os.File) { _ = unix.Flock(int(dir.Fd()), unix.LOCK_UN) }
