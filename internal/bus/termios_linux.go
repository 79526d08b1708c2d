package bus

import (
	"cmp"
	"fmt"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// characterFormat is the part of a Line that the UART is told.
type characterFormat struct {
	baud, dataBits, stopBits int
	parity                   Parity
}

func formatOf(line Line) characterFormat {
	return characterFormat{baud: line.Baud, dataBits: line.DataBits, stopBits: line.StopBits, parity: line.Parity}
}

// namedSpeeds are set by name, which every driver and stty understand. Others go by number.
var namedSpeeds = map[int]uint32{
	300: unix.B300, 600: unix.B600, 1200: unix.B1200, 2400: unix.B2400, 4800: unix.B4800, 9600: unix.B9600,
	19200: unix.B19200, 38400: unix.B38400, 57600: unix.B57600, 115200: unix.B115200, 230400: unix.B230400,
	460800: unix.B460800, 921600: unix.B921600,
}

func (f characterFormat) termios() unix.Termios {
	speed, named := namedSpeeds[f.baud]
	if !named {
		speed = unix.BOTHER
	}
	settings := unix.Termios{
		Iflag:  unix.IGNBRK,
		Cflag:  unix.CREAD | unix.CLOCAL | speed,
		Ispeed: uint32(f.baud),
		Ospeed: uint32(f.baud),
	}
	// With VMIN 0 an empty read would look like a hang-up.
	settings.Cc[unix.VMIN] = 1
	if f.dataBits == 7 {
		settings.Cflag |= unix.CS7
	} else {
		settings.Cflag |= unix.CS8
	}
	if f.stopBits == 2 {
		settings.Cflag |= unix.CSTOPB
	}
	if f.parity == EvenParity || f.parity == OddParity {
		// A character with bad parity is dropped, so its frame comes out short.
		settings.Cflag |= unix.PARENB
		settings.Iflag |= unix.INPCK | unix.IGNPAR
	}
	if f.parity == OddParity {
		settings.Cflag |= unix.PARODD
	}
	return settings
}

func (f characterFormat) apply(fd int) error {
	settings := f.termios()
	// qemu-user lacks TCSETS2, which only a speed by number needs.
	request := uint(unix.TCSETS)
	if _, named := namedSpeeds[f.baud]; !named {
		request = unix.TCSETS2
	}
	if err := unix.IoctlSetTermios(fd, request, &settings); err != nil {
		return fmt.Errorf("cannot set %d baud: %w", f.baud, err)
	}
	return nil
}

func (f characterFormat) String() string {
	return fmt.Sprintf("%d %d%.1s%d", f.baud, f.dataBits, strings.ToUpper(string(cmp.Or(f.parity, NoParity))), f.stopBits)
}

// formatIn reads settings back. A driver puts what it really does in them, and reports no error.
func formatIn(settings *unix.Termios) characterFormat {
	sizes := map[uint32]int{unix.CS5: 5, unix.CS6: 6, unix.CS7: 7, unix.CS8: 8}
	f := characterFormat{
		baud:     int(settings.Ospeed),
		dataBits: sizes[settings.Cflag&unix.CSIZE],
		stopBits: 1,
		parity:   NoParity,
	}
	for baud, name := range namedSpeeds {
		if settings.Cflag&unix.CBAUD == name {
			f.baud = baud
		}
	}
	if settings.Cflag&unix.CSTOPB != 0 {
		f.stopBits = 2
	}
	switch settings.Cflag & (unix.PARENB | unix.PARODD) {
	case unix.PARENB:
		f.parity = EvenParity
	case unix.PARENB | unix.PARODD:
		f.parity = OddParity
	}
	return f
}

// checkAgainst says how the settings in force differ from the format, if they do.
func (f characterFormat) checkAgainst(settings *unix.Termios) error {
	actual := formatIn(settings)
	// A divisor seldom gives the very speed, and a UART bears a few percent. A speed of 0 is not known.
	if actual.baud == 0 || max(actual.baud-f.baud, f.baud-actual.baud) <= f.baud*3/100 {
		actual.baud = f.baud
	}
	if actual.String() == f.String() {
		return nil
	}
	return fmt.Errorf("%w: it runs at %v, not %v", ErrLineNotTaken, actual, f)
}

// check reads the settings back. A pty always says 8 bits and no parity, and has no wire on which that matters.
func (f characterFormat) check(fd int) error {
	var stat unix.Stat_t
	const oldPty, firstPty, lastPty = 3, 136, 143
	err := unix.Fstat(fd, &stat)
	major := unix.Major(uint64(stat.Rdev)) //nolint:unconvert // Rdev has 32 bits on MIPS
	isPty := major == oldPty || major >= firstPty && major <= lastPty
	if err != nil || isPty {
		return nil //nolint:nilerr // a port that is gone fails by itself
	}
	settings, err := unix.IoctlGetTermios(fd, unix.TCGETS2)
	if err != nil {
		settings, err = unix.IoctlGetTermios(fd, unix.TCGETS)
	}
	if err != nil {
		return nil //nolint:nilerr // as above
	}
	return f.checkAgainst(settings)
}

// deviceNumber is that of a device file, or 0.
func deviceNumber(path string) uint64 {
	var stat unix.Stat_t
	_ = unix.Stat(path, &stat)
	return uint64(stat.Rdev) //nolint:unconvert // it has 32 bits on MIPS
}

// askLowLatency cuts an FTDI adapter's 16 ms of buffering to 1 ms. Other drivers ignore or refuse it.
func askLowLatency(fd int) {
	const lowLatency = 1 << 13
	// The start of the kernel's struct serial_struct, and room for the rest.
	var settings struct {
		_     [4]int32
		flags int32
		_     [16]uint64
	}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.TIOCGSERIAL, uintptr(unsafe.Pointer(&settings))); errno == 0 {
		settings.flags |= lowLatency
		_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.TIOCSSERIAL, uintptr(unsafe.Pointer(&settings)))
	}
}
