package bus

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"gatewayd/internal/host/rawio"

	"golang.org/x/sys/unix"
)

// serial is a locked serial port as a Link.
type serial struct {
	file  *os.File
	raw   syscall.RawConn
	input *input
	alarm *alarm
	// format is what the port is set to.
	format characterFormat
	// holders are the programs that had the port open first, as seen at holdersAt. The locks keep later ones out.
	holders   []string
	holdersAt time.Time
}

func openSerial(port Port, first Line) (Link, error) {
	file, err := openUnwatched(port.Address)
	if errors.Is(err, unix.EBUSY) {
		return nil, fmt.Errorf("%s: %w", port.Address, ErrPortBusy)
	} else if err != nil {
		return nil, err
	}
	s := &serial{file: file}
	if err := s.claim(port, first); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", port.Address, err), file.Close())
	}
	s.holders = Holders(port.Address)
	s.holdersAt = time.Now()
	return s, nil
}

func (s *serial) Fault() error {
	const lookEvery = 5 * time.Second
	if len(s.holders) > 0 && time.Since(s.holdersAt) > lookEvery {
		s.holders = Holders(s.file.Name())
		s.holdersAt = time.Now()
	}
	if len(s.holders) > 0 {
		return fmt.Errorf("%w: %s", ErrPortShared, strings.Join(s.holders[:min(len(s.holders), 3)], " and "))
	}
	if err := control(s.raw, s.format.check); errors.Is(err, ErrLineNotTaken) {
		return err
	}
	return nil
}

func (s *serial) claim(port Port, first Line) (err error) {
	s.raw, err = s.file.SyscallConn()
	if err != nil {
		return err
	}
	err = control(s.raw, func(fd int) error {
		if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil {
			return fmt.Errorf("not a serial port: %w", err)
		}
		// TIOCEXCL keeps out programs that do not lock, but not root; flock keeps out root's.
		if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
			return ErrPortBusy
		} else if err != nil {
			return os.NewSyscallError("flock", err)
		}
		if err := port.RS485.apply(rs485Of(fd)); err != nil {
			return err
		}
		askLowLatency(fd)
		s.format = formatOf(first)
		return errors.Join(s.format.apply(fd), unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCIOFLUSH), unix.IoctlSetInt(fd, unix.TIOCEXCL, 0))
	})
	if err != nil {
		return err
	}
	s.input, err = watchInput(s.raw)
	if err != nil {
		return err
	}
	s.alarm, err = newAlarm()
	if err != nil {
		return errors.Join(err, s.input.epoll.Close())
	}
	return nil
}

func (s *serial) Configure(line Line) error {
	if format := formatOf(line); format != s.format {
		s.format = format
		return control(s.raw, format.apply)
	}
	return nil
}

func (s *serial) Write(frame []byte) error {
	return control(s.raw, func(fd int) error {
		s.alarm.finish()
		// The kernel's buffer holds many frames. If one does not fit, the transmitter is stuck.
		n, err := rawio.Write(fd, frame)
		if errors.Is(err, unix.EAGAIN) || err == nil && n < len(frame) {
			return errors.New("the port takes no more bytes")
		}
		return unplugged(err)
	})
}

func (s *serial) Read(into []byte, deadline time.Time) (int, error) {
	n, err := s.input.read(into, deadline)
	return n, unplugged(err)
}

func (s *serial) Listen(into []byte, until time.Time) (int, error) {
	if err := s.alarm.sleepUntilNear(until); err != nil {
		return 0, err
	}
	n, err := s.input.readWaiting(into)
	return n, unplugged(err)
}

func (s *serial) Close() error {
	// These fail on an adapter that is gone, and then there is nothing to undo.
	_ = control(s.raw, func(fd int) error {
		return errors.Join(unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCOFLUSH), unix.IoctlSetInt(fd, unix.TIOCNXCL, 0))
	})
	return errors.Join(s.file.Close(), s.input.epoll.Close(), s.alarm.file.Close())
}

func unplugged(err error) error {
	signsOfLoss := []error{errEndOfFile, unix.EIO, unix.ENODEV, unix.ENXIO}
	if slices.ContainsFunc(signsOfLoss, func(sign error) bool { return errors.Is(err, sign) }) {
		return fmt.Errorf("the adapter is gone (%w)", err)
	}
	return err
}
