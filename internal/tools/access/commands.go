package access

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"strconv"

	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/config"
	"gatewayd/internal/host/state"
	"gatewayd/internal/serve/control"
)

// UserName says who runs a tool. Under sudo that is the person, not root alone.
func UserName() string {
	name := "uid " + strconv.Itoa(os.Getuid())
	if current, err := user.Current(); err == nil {
		name = current.Username
	}
	if person := os.Getenv("SUDO_USER"); person != "" && os.Getuid() == 0 {
		return person + " (sudo)"
	}
	return name
}

// CommandLog reads the command log of a configuration: through its daemon, which also has the newest entries, or else from the state folder.
func CommandLog(ctx context.Context, configPath string, filter commandlog.Filter) ([]commandlog.Entry, error) {
	daemon := Daemon(configPath)
	entries, err := daemon.CommandLog(ctx, filter)
	if errors.Is(err, control.ErrNoDaemon) {
		if _, err := config.ReadFile(configPath); err != nil {
			return nil, UsageError{err}
		}
		entries, err = commandlog.Read(state.Folder{Path: daemon.StateDir}, filter)
	}
	return entries, ExplainDaemon(err)
}

// RunningDevice finds a device of the daemon that runs with a configuration, and returns its exact name.
func RunningDevice(ctx context.Context, configPath, name string) (control.Client, string, error) {
	daemon, running, err := daemonOf(ctx, configPath)
	if err != nil {
		return daemon, "", err
	}
	place, err := PickDevice(RunningDevices(running), name)
	return daemon, place.Name, err
}

// daemonOf finds the daemon that runs with a configuration.
func daemonOf(ctx context.Context, configPath string) (control.Client, control.Report, error) {
	daemon := Daemon(configPath)
	running, err := daemon.Status(ctx)
	// Another file can share the daemon's state folder, and its names must not reach the daemon's plant.
	if _, missing := os.Stat(configPath); err == nil && missing == nil && !sameFile(running.Config, configPath) {
		err = UsageError{fmt.Errorf("the daemon runs with %s, not %s; give that as --config", running.Config, configPath)}
	}
	return daemon, running, ExplainDaemon(err)
}
