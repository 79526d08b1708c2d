package main

import (
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"gatewayd/internal/serve/reload"
	"gatewayd/internal/tools/access"
)

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload [FILE]",
		Short: "Have the running daemon reload, and show what changed",
		Long: `Have the running daemon reload its configuration, and show what changed.
The exit code is 2 if it refuses, and then nothing has changed.

With FILE, the daemon runs that, and it then takes the configuration's place.
With --confirm, the daemon goes back by itself unless it reaches the broker in time.`,
		Example: "  gatewayd reload\n  gatewayd reload new.yaml --confirm 60s",
		Args:    cobra.MaximumNArgs(1),
	}
	configPath := configFlag(cmd)
	confirm := cmd.Flags().Duration("confirm", 0, "go back unless the broker is reached in this `time`, such as 60s")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("confirm") && *confirm <= 0 {
			return usagef("--confirm %v: give a time above 0, such as 60s", *confirm)
		}
		file := strings.Join(args, "")
		if len(args) == 1 && file == "" {
			return usagef("the name of the file is empty")
		}
		// A terminal that is lost must not end a trial that would pass.
		signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)
		done, err := access.Reload(cmd.Context(), *configPath, file, *confirm, func(p reload.Progress) {
			fmt.Fprintf(os.Stderr, "On trial: waiting up to %v for the broker. Ctrl-C goes back.\n", p.Limit)
			if p.Limit < *confirm {
				fmt.Fprintf(os.Stderr, "That is less than %v, so that the way back comes before the fail-safe.\n", *confirm)
			}
		})
		if err == nil {
			printReloaded(done)
		}
		return err
	}
	return cmd
}

func printReloaded(done reload.Progress) {
	fmt.Printf("Reloaded. The configuration in force is %s.\n", done.Hash)
	if len(done.Changes) == 0 {
		fmt.Println("  no setting changed")
	}
	for _, change := range done.Changes {
		fmt.Println(" ", printable(change))
	}
	for _, warning := range done.Warnings {
		fmt.Fprintln(os.Stderr, "warning:", printable(warning))
	}
}
