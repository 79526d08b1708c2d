package bus

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"gatewayd/internal/tools/sim"
)

func simulatedPort(t *testing.T, devices ...sim.Device) Port {
	line, err := sim.OpenLine(filepath.Join(t.TempDir(), "tty"), sim.LineOptions{}, devices...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(line.Close)
	return Port{Address: line.Address()}
}

func TestSerialPortHasOneOwner(t *testing.T) {
	port := simulatedPort(t)
	for range 2 {
		first, err := Open(port, DefaultLine(port))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := Open(port, DefaultLine(port)); !errors.Is(err, ErrPortBusy) {
			t.Errorf("a second owner got %v", err)
		}
		first.Close()
	}
}

func TestSerialPortFollowsEachLinesSpeed(t *testing.T) {
	bauds := []int{9600, 115200, 14400}
	var slaves []sim.Device
	for i, baud := range bauds {
		slave := sim.NewSlave(uint8(i+1)).Set(sim.Inputs, 0, uint16(i))
		slave.Tune(func(s *sim.Station) { s.Baud = baud })
		slaves = append(slaves, slave)
	}
	port := simulatedPort(t, slaves...)
	b := New(port, Dial)
	defer b.Close()
	for i, baud := range bauds {
		line := DefaultLine(port)
		line.Baud = baud
		line.Timeout = 10 * time.Second
		if values, err := b.Exchange(t.Context(), line, Request{Slave: uint8(i + 1), Function: ReadInput, Count: 1}); err != nil || int(values[0]) != i {
			t.Errorf("at %d baud: %v, %v", baud, values, err)
		}
	}
}

func TestAbortEndsAWait(t *testing.T) {
	slave := sim.NewSlave(1)
	port := simulatedPort(t, slave)
	b := New(port, Dial)
	line := DefaultLine(port)
	line.Timeout = time.Hour
	slave.SetHook(func(sim.Request, func(sim.Request) sim.Reply) sim.Reply {
		b.Abort()
		return sim.Reply{Silent: true}
	})
	if _, err := b.Do(t.Context(), line, Request{Slave: 1, Function: ReadInput, Count: 1}); !PortDown(err) || NotSent(err) {
		t.Errorf("got %v", err)
	}
}

func TestPortsThatCannotBeUsedSayWhy(t *testing.T) {
	pty := simulatedPort(t)
	pty.RS485.Enabled = true
	for port, want := range map[Port]string{{Address: os.DevNull}: "not a serial port", pty: "remove `rs485`"} {
		if _, err := Open(port, DefaultLine(port)); !PortDown(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", port.Address, err, want)
		}
	}
}

// A pty drops parity and has no RS-485 mode, so these can only be checked on their way to the kernel.
func TestSettingsAsTheKernelGetsThem(t *testing.T) {
	flags := characterFormat{baud: 19200, dataBits: 7, stopBits: 2, parity: OddParity}.termios().Cflag
	if want := uint32(unix.B19200 | unix.CS7 | unix.CSTOPB | unix.PARENB | unix.PARODD | unix.CREAD | unix.CLOCAL); flags != want {
		t.Errorf("flags are %#o, want %#o", flags, want)
	}
}

func TestRS485KeepsWhatTheBoardHasSetUp(t *testing.T) {
	const receivesWhileSending = 1 << 4
	for name, c := range map[string]struct {
		board, lacks uint32
		wanted       RS485
		want         serialRS485
		fails        bool
	}{
		"termination stays": {
			board: 0b110101, wanted: RS485{RTSOnSend: true, DelayBefore: 2 * time.Millisecond, DelayAfter: 3 * time.Millisecond},
			want: serialRS485{flags: 0b100011 | receivesWhileSending, delayBefore: 2, delayAfter: 3},
		},
		"switched on":  {board: rs422, wanted: RS485{SetsTermination: true, Terminate: true}, want: serialRS485{flags: 0b100101}},
		"switched off": {board: 0b100011, wanted: RS485{SetsTermination: true}, want: serialRS485{flags: 0b101}},
		"no resistor":  {lacks: 0b100000, wanted: RS485{SetsTermination: true, Terminate: true}, want: serialRS485{flags: 0b101}, fails: true},
	} {
		kernel := serialRS485{flags: c.board}
		c.wanted.Enabled = true
		err := c.wanted.apply(func(request uintptr, settings *serialRS485) error {
			if request == unix.TIOCSRS485 {
				kernel = *settings
				kernel.flags &^= c.lacks
			}
			*settings = kernel
			return nil
		})
		if kernel != c.want || (err != nil) != c.fails || unsafe.Sizeof(kernel) != 32 {
			t.Errorf("%s: the kernel has %+v, want %+v; %v", name, kernel, c.want, err)
		}
	}
}

func TestSettingsAreReadBack(t *testing.T) {
	wanted := characterFormat{baud: 14400, dataBits: 7, stopBits: 1, parity: EvenParity}
	for actual, want := range map[characterFormat]string{
		wanted:                    "<nil>",
		{14388, 7, 1, EvenParity}: "<nil>",
		{9600, 7, 1, EvenParity}:  "it runs at 9600 7E1, not 14400 7E1",
		{14400, 8, 1, NoParity}:   "it runs at 14400 8N1, not 14400 7E1",
		{14400, 7, 2, OddParity}:  "it runs at 14400 7O2, not 14400 7E1",
	} {
		if got := fmt.Sprint(wanted.checkAgainst(new(actual.termios()))); !strings.HasSuffix(got, want) {
			t.Errorf("%v gave %s, want %s", actual, got, want)
		}
	}
}

// The master side is no pty by its device number, and keeps 8N1 as some adapters do.
func TestAnAdapterThatKeepsItsSettingsIsBlamed(t *testing.T) {
	for port, want := range map[Port]bool{{Address: "/dev/ptmx"}: true, simulatedPort(t): false} {
		line := Line{Protocol: ASCII, Baud: 115200, DataBits: 7, Parity: EvenParity, StopBits: 1, Timeout: time.Millisecond}
		b, err := Open(port, line)
		if err != nil {
			t.Fatal(err)
		}
		b.link.(*serial).holders = nil // others' ptys share the path
		_, err = b.Exchange(t.Context(), line, Request{Slave: 1, Function: ReadInput, Count: 1})
		if !errors.Is(err, ErrNoReply) || errors.Is(err, ErrLineNotTaken) != want {
			t.Errorf("%s gave %v", port.Address, err)
		}
		b.Close()
	}
}

func TestAProgramThatOpenedThePortFirstIsNamed(t *testing.T) {
	port := simulatedPort(t)
	file, err := os.OpenFile(port.Address, os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	other := exec.CommandContext(t.Context(), "sleep", "60")
	other.Stdin = file
	if err := other.Start(); err != nil {
		t.Fatal(err)
	}
	b := New(port, Dial)
	line := DefaultLine(port)
	defer b.Close()
	line.Timeout = time.Millisecond
	_, err = b.Exchange(t.Context(), line, Request{Slave: 1, Function: ReadInput, Count: 1})
	if !errors.Is(err, ErrNoReply) || !errors.Is(err, ErrPortShared) || !strings.Contains(err.Error(), fmt.Sprintf("(pid %d)", other.Process.Pid)) {
		t.Errorf("got %v", err)
	}
	_ = other.Process.Kill()
	_ = other.Wait()
	b.link.(*serial).holdersAt = time.Time{}
	if err := b.Fault(); err != nil {
		t.Errorf("after it has ended: %v", err)
	}
}
