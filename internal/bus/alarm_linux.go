package bus

import (
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// alarm sleeps on a timerfd. Go's own timers wake up to a millisecond late,
// which is a sixth of an exchange at 115200 baud.
type alarm struct {
	file *os.File
	raw  syscall.RawConn
	// lead follows the median time from the timer to the write: the thread wakes, looks at the port, and makes its checks.
	// The timer is set that much early.
	lead time.Duration
	// until is the end of the last sleep, and slept whether that took the timer.
	until time.Time
	slept bool
}

const (
	leadStep = 2 * time.Microsecond
	mostLead = 200 * time.Microsecond
)

func newAlarm() (*alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	file := os.NewFile(uintptr(fd), "timerfd")
	raw, err := file.SyscallConn()
	return &alarm{file: file, raw: raw}, err
}

// sleepUntilNear returns at most the lead before a time.
func (a *alarm) sleepUntilNear(until time.Time) error {
	early := until.Add(-a.lead)
	a.slept = time.Until(early) > 0
	if until.After(a.until) {
		a.until = until
	}
	if !a.slept {
		return nil
	}
	return a.parkUntil(early)
}

// finish spins away what is left of the last sleep.
func (a *alarm) finish() {
	switch {
	case !a.slept:
	case time.Until(a.until) > 0:
		a.lead = max(a.lead-leadStep, 0)
	default:
		a.lead = min(a.lead+leadStep, mostLead)
	}
	for a.slept = false; time.Until(a.until) > 0; {
		continue
	}
}

func (a *alarm) parkUntil(until time.Time) error {
	var failure error
	// Setting the timer also clears its last expiry, so it is never read.
	err := a.raw.Read(func(fd uintptr) (done bool) {
		left := time.Until(until)
		if left <= 0 {
			return true
		}
		setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(left))}
		if _, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0); errno != 0 {
			failure = os.NewSyscallError("timerfd_settime", errno)
		}
		return failure != nil
	})
	if err != nil {
		return err
	}
	return failure
}
