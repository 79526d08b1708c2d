package main

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/tools/access"
)

// portFlags is --port, the line settings that come with it, and --config.
type portFlags struct {
	cmd     *cobra.Command
	config  *string
	address string
	// line holds the flags' values; only those that were given count.
	line bus.Line
}

// addPortFlags adds all but --baud, which scan takes as a list; the rest call addBaud.
func addPortFlags(cmd *cobra.Command) *portFlags {
	f := &portFlags{cmd: cmd, config: configFlag(cmd)}
	usual := bus.DefaultLine(bus.Port{})
	flags := cmd.Flags()
	flags.Func("port", "a serial device's `path`, tcp://host:port or udp://host:port", func(text string) (err error) {
		f.address, err = config.ParsePort(text)
		return err
	})
	flags.StringVar((*string)(&f.line.Protocol), "protocol", "", "rtu, ascii, tcp or aob (default rtu on a serial port, tcp on a socket)")
	flags.StringVar((*string)(&f.line.Parity), "parity", string(usual.Parity), "none, even or odd")
	flags.IntVar(&f.line.DataBits, "data-bits", usual.DataBits, "7 or 8")
	flags.IntVar(&f.line.StopBits, "stop-bits", usual.StopBits, "1 or 2")
	flags.DurationVar(&f.line.Timeout, "timeout", usual.Timeout, "how long a slave may take to start its reply")
	flags.BoolVar(&f.line.NoCRC, "no-crc", false, "RTU frames have no checksum")
	return f
}

// addBaud adds the flags for what scan finds out by itself.
func (f *portFlags) addBaud() {
	f.cmd.Flags().TextVar(&f.line.Quirks, "quirks", bus.Quirks(0), "faults to tolerate, as a `list` such as tcp_length,any_slave")
	f.cmd.Flags().IntVar(&f.line.Baud, "baud", bus.DefaultLine(bus.Port{}).Baud, "the line's speed")
}

// given reports whether a flag, such as "parity", was on the command line.
func (f *portFlags) given(name string) bool { return f.cmd.Flags().Changed(name) }

// over returns line with the settings that were given in place of its own.
func (f *portFlags) over(line bus.Line) bus.Line {
	if f.given("protocol") {
		line.Protocol = bus.Protocol(strings.ToLower(string(f.line.Protocol)))
	}
	if f.given("baud") && f.line.Baud != 0 {
		line.Baud = f.line.Baud
	}
	if f.given("parity") {
		line.Parity = bus.Parity(strings.ToLower(string(f.line.Parity)))
	}
	if f.given("data-bits") {
		line.DataBits = f.line.DataBits
	}
	if f.given("stop-bits") {
		line.StopBits = f.line.StopBits
	}
	if f.given("timeout") {
		line.LateLimit = bus.LateFactor * f.line.Timeout
		line.Timeout = f.line.Timeout
	}
	if f.given("no-crc") {
		line.NoCRC = f.line.NoCRC
	}
	if f.given("quirks") {
		line.Quirks = f.line.Quirks
	}
	line.Quirks &= line.PossibleQuirks()
	return line
}

func (f *portFlags) check() error {
	port := bus.Port{Address: f.address}
	line := f.over(bus.DefaultLine(port))
	_, notOneBaud := f.cmd.Flags().GetInt("baud")
	switch {
	case f.address == "":
		return usagef("--port is needed: a serial device's path, or tcp://host:port")
	case !slices.Contains([]bus.Protocol{bus.RTU, bus.ASCII, bus.TCP, bus.AOB}, line.Protocol):
		return usagef("--protocol %q: use rtu, ascii, tcp or aob", f.line.Protocol)
	case line.Protocol == bus.TCP && !port.Socket():
		return usagef("--protocol tcp needs a --port of the form tcp://host:port or udp://host:port")
	case notOneBaud == nil && (f.line.Baud < 50 || f.line.Baud > 4_000_000):
		return usagef("--baud %d: give a speed such as 9600", f.line.Baud)
	case !slices.Contains([]bus.Parity{bus.NoParity, bus.EvenParity, bus.OddParity}, line.Parity):
		return usagef("--parity %q: use none, even or odd", f.line.Parity)
	case line.DataBits != 7 && line.DataBits != 8:
		return usagef("--data-bits %d: use 7 or 8", line.DataBits)
	case line.StopBits != 1 && line.StopBits != 2:
		return usagef("--stop-bits %d: use 1 or 2", line.StopBits)
	case line.Timeout <= 0 || line.Timeout > time.Minute:
		return usagef("--timeout %v: give a time above 0 and up to 1m, such as 500ms", line.Timeout)
	case line.NoCRC && line.Protocol != bus.RTU:
		return usagef("--no-crc is only for --protocol rtu")
	case line.Quirks != f.line.Quirks:
		return usagef("--quirks %v does nothing under --protocol %s", f.line.Quirks&^line.Quirks, line.Protocol)
	}
	return nil
}

// wholeFlag reads a flag's decimal or 0x… number.
func wholeFlag(name, text string, lowest, highest int) (int, error) {
	digits := strings.ToLower(text)
	base := 10
	if rest, hex := strings.CutPrefix(digits, "0x"); hex {
		digits = rest
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 31)
	if err != nil || int(n) < lowest || int(n) > highest {
		return 0, usagef("--%s needs a whole number from %d to %d, not %q", name, lowest, highest, text)
	}
	return int(n), nil
}

// open checks the flags, and opens the port. Its errors are ready to return from a subcommand.
func (f *portFlags) open(ctx context.Context) (*access.Port, error) {
	if err := f.check(); err != nil {
		return nil, err
	}
	return access.OpenPort(ctx, *f.config, f.address, f.over)
}

// explain adds what to try to an error of an exchange on --port. The error stays visible to errors.Is.
func (f *portFlags) explain(err error) error { return access.Explain(err, f.address) }
