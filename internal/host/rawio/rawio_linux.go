package rawio

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Read is the system call. Its error is a syscall.Errno, and never EINTR.
func Read(fd int, into []byte) (int, error) { return transfer(unix.SYS_READ, fd, into) }

// Write is like Read.
func Write(fd int, data []byte) (int, error) { return transfer(unix.SYS_WRITE, fd, data) }

func transfer(call uintptr, fd int, data []byte) (int, error) {
	for {
		n, _, errno := unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)))
		switch errno {
		case 0:
			return int(n), nil
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}

// Socket returns a connection that behaves as the given one, for one reader and one writer at a time.
func Socket(conn *net.TCPConn) Conn {
	raw, err := conn.SyscallConn()
	if err != nil {
		return conn
	}
	return &socket{
		Conn:     conn,
		raw:      raw,
		lowWater: 1,
		in:       newDirection("read", Read, raw.Read),
		out:      newDirection("write", Write, raw.Write),
	}
}

type socket struct {
	Conn
	raw      syscall.RawConn
	in, out  *direction
	lowWater int32
}

// SetLowWater is for one caller at a time. If it fails, the socket is closed, or wakes for every byte as before.
func (s *socket) SetLowWater(bytes int) {
	if int32(bytes) == s.lowWater {
		return
	}
	s.lowWater = int32(bytes)
	_ = s.raw.Control(func(fd uintptr) {
		_, _, _ = unix.RawSyscall6(unix.SYS_SETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT, uintptr(unsafe.Pointer(&s.lowWater)), unsafe.Sizeof(s.lowWater), 0)
	})
}

// direction holds the transfer in hand, so that none takes an allocation.
type direction struct {
	name string
	// attempt makes the system call, and reports whether there is no need to wait.
	attempt func(fd uintptr) bool
	repeat  func(attempt func(fd uintptr) bool) error
	data    []byte
	n       int
	err     error
}

func newDirection(name string, call func(int, []byte) (int, error), repeat func(func(uintptr) bool) error) *direction {
	d := &direction{name: name, repeat: repeat}
	d.attempt = func(fd uintptr) bool {
		d.n, d.err = call(int(fd), d.data)
		return d.err != unix.EAGAIN //nolint:errorlint // It is a bare Errno.
	}
	return d
}

// move waits until some bytes can be moved. Its errors are those of package net.
func (s *socket) move(d *direction, data []byte) (int, error) {
	d.data = data
	err := d.repeat(d.attempt)
	d.data = nil
	if waiting, ok := errors.AsType[*net.OpError](err); ok {
		err = waiting.Err
	} else if d.err != nil {
		err = os.NewSyscallError(d.name, d.err)
	}
	if err != nil {
		return 0, &net.OpError{Op: d.name, Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: err}
	}
	return d.n, nil
}

func (s *socket) Read(into []byte) (int, error) {
	n, err := s.move(s.in, into)
	if n == 0 && err == nil && len(into) > 0 {
		return 0, io.EOF
	}
	return n, err
}

func (s *socket) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		n, err = s.move(s.out, data[written:])
		written += n
	}
	return written, err
}
