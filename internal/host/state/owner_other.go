//go:build !unix

package state

import "os"

// CopyOwner does nothing where files have no Unix owner.
func CopyOwner(os.FileInfo, *os.File) error { return nil }
