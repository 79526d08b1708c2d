package boot

import (
	"crypto/rand"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Without the kernel's id, each process counts as a boot.
var id = sync.OnceValue(func() string {
	text, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return rand.Text()
	}
	return strings.TrimSpace(string(text))
})

// Now returns the system's state. It does not wait for a disk.
func Now() State {
	var uptime unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime) // every kernel that runs Go has this clock
	return State{ID: id(), Uptime: time.Duration(uptime.Nano()), Synchronised: synchronised(), NotBefore: written}
}

// synchronised goes by the kernel's bound on the error, as timedatectl does: not every time service clears STA_UNSYNC.
func synchronised() bool {
	const unknownError = 16_000_000 // µs
	// With no Modes, the call only reads.
	var clock unix.Timex
	if _, err := unix.Adjtimex(&clock); err == nil {
		return clock.Maxerror < unknownError
	}
	// A sandbox may forbid even that.
	_, err := os.Stat("/run/systemd/timesync/synchronized")
	return err == nil
}
