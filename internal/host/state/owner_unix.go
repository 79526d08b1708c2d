//go:build unix

package state

import (
	"os"
	"syscall"
)

// CopyOwner gives a file the owner of another. It asks for no change that is not needed: some file systems have no owners.
func CopyOwner(from os.FileInfo, to *os.File) error {
	now, err := to.Stat()
	if err != nil {
		return err
	}
	want, wantKnown := from.Sys().(*syscall.Stat_t)
	has, hasKnown := now.Sys().(*syscall.Stat_t)
	if !wantKnown || !hasKnown {
		return nil
	}
	if want.Uid == has.Uid && want.Gid == has.Gid {
		return nil
	}
	return to.Chown(int(want.Uid), int(want.Gid))
}
