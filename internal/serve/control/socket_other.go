//go:build !linux

package control

import (
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

var errRefused = func() syscall.Errno {
	if runtime.GOOS == "windows" {
		return 10061 // WSAECONNREFUSED
	}
	return syscall.ECONNREFUSED
}()

// withShortPath calls use with a path to the file that fits in a socket address.
func withShortPath(dir, name string, use func(path string) error) error {
	const longest = 103
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if _, err := os.Stat(dir); err != nil {
		return err
	}
	if path := filepath.Join(dir, name); len(path) <= longest {
		return use(path)
	}
	short, err := os.MkdirTemp("", "gw")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(short) }()
	link := filepath.Join(short, "d")
	if err := os.Symlink(dir, link); err != nil {
		return err
	}
	return use(filepath.Join(link, name))
}

// restrict does nothing: only Linux lets a socket have a mode before it has a name.
func restrict(string, string, syscall.RawConn) error { return nil }
