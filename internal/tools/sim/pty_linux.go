package sim

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// pty is a pseudo-terminal, and what it takes to wait on one precisely.
type pty struct {
	// near is our end. far is the master's, held open so that near never hangs up.
	near, far int
	// timer is a timerfd: Go's own timers may be a millisecond late, which is 11 characters at 115200 baud.
	timer  int
	quit   int
	device string
	opened []int
}

// servePty runs a wire on a new pty until stop is called.
func servePty(w *wire) (device string, stop func(), err error) {
	p := &pty{}
	if err := p.open(); err != nil {
		p.close()
		return "", nil, err
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		p.serve(w)
	}()
	return p.device, func() {
		_, _ = unix.Write(p.quit, []byte{0: 1, 7: 0})
		<-done
		p.close()
	}, nil
}

func (p *pty) keep(fd int, err error) (int, error) {
	if err == nil {
		p.opened = append(p.opened, fd)
	}
	return fd, err
}

func (p *pty) open() (err error) {
	const flags = unix.O_RDWR | unix.O_NOCTTY | unix.O_CLOEXEC | unix.O_NONBLOCK
	p.timer, err = p.keep(unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC))
	if err != nil {
		return err
	}
	p.quit, err = p.keep(unix.Eventfd(0, unix.EFD_CLOEXEC))
	if err != nil {
		return err
	}
	p.near, err = p.keep(unix.Open("/dev/ptmx", flags, 0))
	if err != nil {
		return err
	}
	number, err := unix.IoctlGetUint32(p.near, unix.TIOCGPTN)
	err = errors.Join(err, unix.IoctlSetPointerInt(p.near, unix.TIOCSPTLCK, 0))
	if err != nil {
		return err
	}
	p.device = fmt.Sprintf("/dev/pts/%d", number)
	p.far, err = p.keep(unix.Open(p.device, flags, 0))
	if err != nil {
		return err
	}
	raw := unix.Termios{Cflag: unix.B9600 | unix.CS8 | unix.CREAD | unix.CLOCAL}
	raw.Cc[unix.VMIN] = 1
	return unix.IoctlSetTermios(p.far, unix.TCSETS, &raw)
}

func (p *pty) close() {
	for _, fd := range p.opened {
		_ = unix.Close(fd)
	}
}

func (p *pty) speed() Speed {
	speed := Speed{Baud: 9600, StopBits: 1}
	if settings, err := unix.IoctlGetTermios(p.far, unix.TCGETS2); err == nil && settings.Ospeed > 0 {
		speed.Baud = int(settings.Ospeed)
		if settings.Cflag&unix.CSTOPB != 0 {
			speed.StopBits = 2
		}
	}
	return speed
}

// arm sets the timer, which also clears its last expiry. The zero time stops it.
func (p *pty) arm(at time.Time) {
	var setting unix.ItimerSpec
	if !at.IsZero() {
		setting.Value = unix.NsecToTimespec(max(int64(time.Until(at)), 1))
	}
	_ = unix.TimerfdSettime(p.timer, 0, &setting, nil) // fails only on a bad descriptor or time
}

func (p *pty) serve(w *wire) {
	waits := []unix.PollFd{{Fd: int32(p.near), Events: unix.POLLIN}, {Fd: int32(p.quit), Events: unix.POLLIN}, {Fd: int32(p.timer), Events: unix.POLLIN}}
	input := &waits[0]
	quit := &waits[1]
	buffer := make([]byte, 4096)
	for {
		p.arm(w.wake())
		if _, err := unix.Poll(waits, -1); err != nil {
			continue // a signal
		}
		now := time.Now()
		if quit.Revents != 0 {
			return
		}
		if heard := w.advance(now); len(heard) > 0 {
			_, _ = unix.Write(p.near, heard) // as on a wire, what nobody takes is lost
		}
		if input.Revents == 0 {
			continue
		}
		if n, _ := unix.Read(p.near, buffer); n > 0 {
			w.receive(now, p.speed(), buffer[:n])
			// A real port forgets TIOCEXCL when its last user closes it. A pty
			// does not, and would lock out a master that was killed and restarted.
			_ = unix.IoctlSetInt(p.far, unix.TIOCNXCL, 0)
		}
	}
}
