package harness

import (
	"errors"
	"path/filepath"

	"gatewayd/internal/tools/sim"
)

// Line puts devices on a simulated serial line. Without ptys the test is skipped.
func Line(t T, options sim.LineOptions, devices ...sim.Device) *sim.Line {
	t.Helper()
	line, err := sim.OpenLine(filepath.Join(Dir(t), "tty"), options, devices...)
	if errors.Is(err, sim.ErrNoPty) {
		t.Skipf("%v", err)
	}
	Must(t, err)
	t.Cleanup(line.Close)
	return line
}

// Port puts devices on a free loopback port.
func Port(t T, options sim.PortOptions, devices ...sim.Device) *sim.Port {
	t.Helper()
	port, err := sim.Listen(FreeAddress(t), options, devices...)
	Must(t, err)
	t.Cleanup(port.Close)
	return port
}
