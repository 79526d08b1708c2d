package bus

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// serialRS485 is the kernel's struct serial_rs485. Its delays are in milliseconds.
type serialRS485 struct {
	flags, delayBefore, delayAfter uint32
	_                              [5]uint32
}

const (
	rs485Enabled      = 1 << 0
	rs485RTSOnSend    = 1 << 1
	rs485RTSAfterSend = 1 << 2
	rs485Terminate    = 1 << 5
	// rs422 is another mode, in which the kernel drops all other flags.
	rs422 = 1 << 9
)

// over changes only what the configuration speaks of. The rest may come from the board's device tree.
func (r RS485) over(settings serialRS485) serialRS485 {
	set := func(flag uint32, on bool) {
		settings.flags &^= flag
		if on {
			settings.flags |= flag
		}
	}
	set(rs485Enabled, true)
	set(rs422, false)
	set(rs485RTSOnSend, r.RTSOnSend)
	set(rs485RTSAfterSend, !r.RTSOnSend)
	if r.SetsTermination {
		set(rs485Terminate, r.Terminate)
	}
	settings.delayBefore = uint32(r.DelayBefore.Milliseconds())
	settings.delayAfter = uint32(r.DelayAfter.Milliseconds())
	return settings
}

// rs485Ioctl gets or sets a port's settings. Either way the kernel leaves those in force in the argument.
type rs485Ioctl func(request uintptr, settings *serialRS485) error

func rs485Of(fd int) rs485Ioctl {
	return func(request uintptr, settings *serialRS485) error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(settings))); errno != 0 {
			return errno
		}
		return nil
	}
}

// apply leaves a port alone unless asked.
func (r RS485) apply(ioctl rs485Ioctl) error {
	if !r.Enabled {
		return nil
	}
	var settings serialRS485
	// A driver that cannot tell its settings may still take them.
	_ = ioctl(unix.TIOCGRS485, &settings)
	settings = r.over(settings)
	if err := ioctl(unix.TIOCSRS485, &settings); err != nil {
		return fmt.Errorf("its driver has no RS-485 direction control; remove `rs485` if the adapter switches by itself: %w", err)
	}
	// The kernel drops a flag that the driver lacks, and reports no error.
	if r.Terminate && settings.flags&rs485Terminate == 0 {
		return errors.New("its driver cannot switch the termination; remove `rs485.terminate`, and use the board's jumper or a 120 Ω resistor")
	}
	return nil
}
