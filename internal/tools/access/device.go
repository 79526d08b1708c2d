// Package access finds a tool's way to a device or a port: through the daemon if that holds it, and else directly.
package access

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/gateway"
	"gatewayd/internal/point"
	"gatewayd/internal/serve/control"
	"gatewayd/internal/site"
)

// UsageError is a fault in the command line or the configuration.
type UsageError struct{ Cause error }

func (e UsageError) Error() string { return e.Cause.Error() }
func (e UsageError) Unwrap() error { return e.Cause }

// Gateway is what `read` and `write` need, of the daemon or of a gateway of their own.
type Gateway interface {
	Read(ctx context.Context, device string) (point.Poll, error)
	Command(ctx context.Context, command point.Command) point.Result
}

// Place is where a device is.
type Place struct {
	Name, Port string
	Slave      uint8
}

// Device is a device with the one way to it.
type Device struct {
	Place
	Gateway
	Close func()
}

// ErrNoSuchName marks the usage error for a device or point that does not exist.
var ErrNoSuchName = errors.New("there is no")

// FindDevice finds a device of a configuration: through the daemon if that
// holds its port, else on the port itself. It sends nothing.
func FindDevice(ctx context.Context, configPath string, pathGiven bool, name string) (*Device, error) {
	daemon := Daemon(configPath)
	running, daemonErr := daemon.Status(ctx)
	barred := errors.Is(daemonErr, fs.ErrPermission)
	if daemonErr != nil && !barred && !errors.Is(daemonErr, control.ErrNoDaemon) {
		return nil, daemonErr
	}
	throughDaemon := func(among []Place) (*Device, error) {
		place, err := PickDevice(among, name)
		return &Device{Place: place, Gateway: daemon, Close: func() {}}, err
	}
	// The daemon's own file need not load: it may be half edited, or its secrets unreadable.
	_, missing := os.Stat(configPath)
	noFile := missing != nil && !pathGiven
	if daemonErr == nil && (sameFile(running.Config, configPath) || noFile) {
		return throughDaemon(RunningDevices(running))
	}

	// Another file can share the daemon's state folder, and its names must not reach the daemon's plant.
	loaded, err := site.Load(configPath)
	if barred && errors.Is(err, fs.ErrPermission) {
		return nil, ExplainDaemon(daemonErr)
	} else if err != nil {
		return nil, UsageError{err}
	}
	place, err := PickDevice(configuredDevices(loaded), name)
	if err != nil {
		return nil, err
	}
	for _, b := range running.Buses {
		if !sameFile(b.Port, place.Port) {
			continue
		}
		if !slices.Contains(RunningDevices(running), Place{Name: place.Name, Port: b.Port, Slave: place.Slave}) {
			return nil, UsageError{fmt.Errorf("the daemon holds %s, but its configuration, %s, has no %s there as slave %d", b.Port, running.Config, place.Name, place.Slave)}
		}
		return throughDaemon(RunningDevices(running))
	}
	// A socket has no lock that would tell us that a daemon holds it.
	if barred && (bus.Port{Address: place.Port}).Socket() {
		return nil, ExplainDaemon(daemonErr)
	}
	local, err := gateway.Local(loaded, place.Name)
	if err != nil {
		return nil, explainOpening(err, place.Port, daemonErr)
	}
	return &Device{Place: place, Gateway: local, Close: local.Stop}, nil
}

// RunningDevices lists those of the daemon.
func RunningDevices(g control.Report) (places []Place) {
	for _, b := range g.Buses {
		for _, d := range b.Devices {
			places = append(places, Place{Name: d.Name, Port: b.Port, Slave: d.Slave})
		}
	}
	return places
}

func configuredDevices(loaded *site.Site) (places []Place) {
	for _, b := range loaded.Buses {
		for _, d := range b.Devices {
			places = append(places, Place{Name: d.Info.Name, Port: b.Port.Address, Slave: d.Slave})
		}
	}
	return places
}

// PickDevice finds a device by its name.
func PickDevice(places []Place, name string) (Place, error) {
	return PickNamed("device", places, name, func(p Place) string { return p.Name })
}

// PickNamed ignores case, as names are unique without it.
func PickNamed[T any](kind string, among []T, name string, nameOf func(T) string) (none T, err error) {
	var names []string
	for _, item := range among {
		if config.Fold(nameOf(item)) == config.Fold(name) {
			return item, nil
		}
		names = append(names, nameOf(item))
	}
	return none, UsageError{fmt.Errorf("%w %s %s; %s", ErrNoSuchName, kind, point.Quote(name), config.Suggest(name, names))}
}
