package bus

import (
	"errors"
	"syscall"

	"gatewayd/internal/host/rawio"

	"golang.org/x/sys/unix"
)

var errEndOfFile = errors.New("end of file")

// control runs an action on a descriptor, which stays open meanwhile.
func control(raw syscall.RawConn, action func(fd int) error) error {
	var failure error
	if err := raw.Control(func(fd uintptr) { failure = action(int(fd)) }); err != nil {
		return err
	}
	return failure
}

// readNow reads what a non-blocking descriptor holds, which may be nothing.
func readNow(fd int, into []byte) (int, error) {
	n, err := rawio.Read(fd, into)
	switch {
	case err == unix.EAGAIN: //nolint:errorlint // It is a bare Errno, and comes at every poll.
		return 0, nil
	case err == nil && n == 0:
		return 0, errEndOfFile
	default:
		return n, err
	}
}
