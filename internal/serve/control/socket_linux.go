package control

import (
	"errors"
	"fmt"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

const errRefused = unix.ECONNREFUSED

// withShortPath calls use with a path to the file that fits in a socket address.
func withShortPath(dir, name string, use func(path string) error) error {
	path := filepath.Join(dir, name)
	// To the net package, a leading @ is the abstract namespace, which has no modes.
	if len(path) < len(unix.RawSockaddrUnix{}.Path) && path[0] != '@' {
		return use(path)
	}
	fd, err := unix.Open(dir, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", fd, name))
}

// restrict sets the mode before the socket has a name; the umask can only narrow it.
func restrict(_, _ string, socket syscall.RawConn) error {
	var chmodErr error
	err := socket.Control(func(fd uintptr) { chmodErr = unix.Fchmod(int(fd), socketMode) })
	return errors.Join(err, chmodErr)
}
