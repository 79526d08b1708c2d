package access

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/serve/control"
	"gatewayd/internal/status"
	"gatewayd/internal/status/advice"
)

// Port is a port that a tool has opened, or shares with the daemon.
type Port struct {
	bus.Exchanger
	Close func()
	// Devices are those that the daemon polls there.
	Devices []status.Device
	line    bus.Line
	adjust  func(bus.Line) bus.Line
}

// OpenPort goes through the daemon of a configuration if that holds the port. Adjust applies the tool's own line settings.
func OpenPort(ctx context.Context, configPath, address string, adjust func(bus.Line) bus.Line) (*Port, error) {
	daemon := Daemon(configPath)
	snapshot, daemonErr := daemon.Status(ctx)
	for _, b := range snapshot.Buses {
		if sameFile(b.Port, address) {
			return &Port{
				Exchanger: daemon.Port(b.Port),
				Close:     func() {},
				Devices:   b.Devices,
				line:      b.Line,
				adjust:    adjust,
			}, nil
		}
	}
	port := bus.Port{Address: address}
	opened, err := bus.Open(port, adjust(bus.DefaultLine(port)))
	if err != nil {
		return nil, explainOpening(err, address, daemonErr)
	}
	return &Port{
		Exchanger: opened,
		Close:     func() { opened.Close() },
		Devices:   nil,
		line:      bus.DefaultLine(port),
		adjust:    adjust,
	}, nil
}

// LineTo is the tool's settings over the slave's own if the daemon knows it, or else the bus's or the defaults.
func (p *Port) LineTo(slave uint8) bus.Line {
	for _, device := range p.Devices {
		if device.Slave == slave {
			return p.adjust(device.Line)
		}
	}
	return p.adjust(p.line)
}

// Explain adds what to try to an error of an exchange. The error stays visible to errors.Is.
func Explain(err error, address string) error {
	if hint := advice.For(err, bus.Port{Address: address}); hint != "" {
		return fmt.Errorf("%w\n%s", err, hint)
	}
	return err
}

// explainOpening also says why the daemon was no way round a port that is busy or forbidden.
func explainOpening(err error, address string, daemonErr error) error {
	shut := errors.Is(err, bus.ErrPortBusy) || errors.Is(err, fs.ErrPermission)
	if shut && daemonErr != nil && !errors.Is(daemonErr, control.ErrNoDaemon) {
		return errors.Join(Explain(err, address), ExplainDaemon(daemonErr))
	}
	return Explain(err, address)
}

// sameFile compares two paths or ports, and sees through links such as /dev/serial/by-id/….
func sameFile(a, b string) bool {
	fileA, errA := os.Stat(a)
	fileB, errB := os.Stat(b)
	if errA != nil || errB != nil {
		return config.PortIdentity(a) == config.PortIdentity(b)
	}
	return os.SameFile(fileA, fileB)
}

// Daemon returns the client for the daemon of a configuration.
func Daemon(configPath string) control.Client {
	return control.Client{StateDir: config.StateDirOf(configPath)}
}

// ExplainDaemon adds what to try to a failure to reach the daemon.
func ExplainDaemon(err error) error {
	switch {
	case errors.Is(err, control.ErrNoDaemon):
		return fmt.Errorf("%w\nStart it, or give the --config that it runs with", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w\nUse sudo, or join the group that owns the socket and log in again", err)
	default:
		return err
	}
}
