package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"gatewayd/internal/serve/control"
	"gatewayd/internal/tools/access"
)

func pauseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pause DEVICE",
		Short: "Take a device out of service, for maintenance",
		Long: `Take a device out of service. Nothing is sent to it, its commands are rejected, and
its points are bad (paused). It counts as no fault. Its fail-safes are suspended.
A pause outlasts a restart.`,
		Example: "  gatewayd pause pump --for 2h\n  gatewayd resume pump",
		Args:    cobra.ExactArgs(1),
	}
	configPath := configFlag(cmd)
	duration := cmd.Flags().Duration("for", 0, "resume by itself after this `time`, such as 2h")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		done := "is paused until `gatewayd resume`"
		if cmd.Flags().Changed("for") && *duration <= 0 {
			return usagef("--for %v: give a time above 0, such as 2h", *duration)
		} else if *duration > 0 {
			done = "is paused until " + time.Now().Add(*duration).Format(time.DateTime)
		}
		return changeService(cmd.Context(), *configPath, args[0], done, func(daemon control.Client, name string) ([]string, error) {
			return daemon.Pause(cmd.Context(), name, *duration)
		})
	}
	return cmd
}

func resumeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "resume DEVICE", Short: "Put a paused device back in service", Args: cobra.ExactArgs(1)}
	configPath := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return changeService(cmd.Context(), *configPath, args[0], "is in service", func(daemon control.Client, name string) ([]string, error) {
			return daemon.Resume(cmd.Context(), name)
		})
	}
	return cmd
}

func changeService(ctx context.Context, configPath, name, done string, change func(control.Client, string) ([]string, error)) error {
	daemon, device, err := access.RunningDevice(ctx, configPath, name)
	if err != nil {
		return err
	}
	warnings, err := change(daemon, device)
	if err != nil {
		return err
	}
	fmt.Printf("%s %s.\n", device, done)
	for _, warning := range warnings {
		fmt.Fprintln(os.Stderr, "warning:", printable(warning))
	}
	return nil
}
