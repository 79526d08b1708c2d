package spool

import (
	"os"

	"golang.org/x/sys/unix"
)

// syncData leaves out the file's times, which would cost a commit of the file system's own journal.
func syncData(file *os.File) error { return unix.Fdatasync(int(file.Fd())) }
