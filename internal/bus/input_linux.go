package bus

import (
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Go's poller also wakes when a file can be written to, which a serial port reports after each request.
// So the port is kept from it. It watches an epoll instance instead, which watches the port for input alone.

// openUnwatched opens a non-blocking file that Go's poller does not know.
func openUnwatched(path string) (*os.File, error) {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	// NewFile gives the poller only a descriptor that is non-blocking at that moment.
	blocking := unix.SetNonblock(fd, false)
	file := os.NewFile(uintptr(fd), path)
	if err := errors.Join(blocking, unix.SetNonblock(fd, true)); err != nil {
		return nil, errors.Join(&os.PathError{Op: "open", Path: path, Err: err}, file.Close())
	}
	return file, nil
}

// input reads such a file. It holds the read in hand, so that none takes an allocation.
type input struct {
	epoll         *os.File
	port, watcher syscall.RawConn
	// readPort reads into the fields below. So does attempt, which reports whether there is no need to wait.
	readPort func(fd uintptr)
	attempt  func(uintptr) bool

	into []byte
	n    int
	err  error
}

func watchInput(port syscall.RawConn) (*input, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	err = errors.Join(unix.SetNonblock(epoll, true), control(port, func(fd int) error {
		return os.NewSyscallError("epoll_ctl", unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN}))
	}))
	in := &input{epoll: os.NewFile(uintptr(epoll), "epoll"), port: port}
	if err == nil {
		in.watcher, err = in.epoll.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(err, in.epoll.Close())
	}
	in.readPort = func(fd uintptr) { in.n, in.err = readNow(int(fd), in.into) }
	in.attempt = func(uintptr) bool {
		n, err := in.readWaiting(in.into)
		return n > 0 || err != nil
	}
	return in, nil
}

// readWaiting returns what has already come.
func (in *input) readWaiting(into []byte) (int, error) {
	in.into = into
	if err := in.port.Control(in.readPort); err != nil {
		in.n = 0
		in.err = err
	}
	return in.n, in.err
}

// read returns as soon as there are bytes, or with none at the deadline.
func (in *input) read(into []byte, deadline time.Time) (int, error) {
	if err := in.epoll.SetReadDeadline(deadline); err != nil {
		return 0, err
	}
	in.into = into
	in.n = 0
	in.err = nil
	if err := in.watcher.Read(in.attempt); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, err
	}
	return in.n, in.err
}
