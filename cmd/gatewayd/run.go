package main

import (
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"gatewayd/internal/gateway"
	"gatewayd/internal/site"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the gateway",
		Long:  "Run the gateway. SIGTERM or SIGINT stops it cleanly; `gatewayd reload` or SIGHUP reloads the configuration.",
		Args:  cobra.NoArgs,
	}
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return serve(cmd.Context(), *path, os.Stderr, func(*gateway.Gateway) {})
	}
	return cmd
}

// heapGrowth is half of Go's own, in percent: an edge box has less memory to spare than processor time.
const heapGrowth = 50

// serve runs the gateway of a configuration file until ctx ends.
func serve(ctx context.Context, path string, log *os.File, started func(*gateway.Gateway)) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	// A log whose reader has gone must not end the daemon.
	signal.Ignore(syscall.SIGPIPE)
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(heapGrowth)
	}
	loaded, err := site.Load(path)
	if err != nil {
		return usageError{Cause: err}
	}
	return gateway.Serve(ctx, loaded, version(), log, hangups, started)
}
