// Command gatewayd polls Modbus devices, streams their values to MQTT, and
// carries commands back.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"gatewayd/internal/tools/access"

	"github.com/spf13/cobra"
)

// The exit codes besides 0.
const (
	exitFailed = 1
	exitUsage  = 2
)

// usageError is a fault in the command line or the configuration.
type usageError = access.UsageError

func usagef(format string, arguments ...any) error {
	return usageError{Cause: fmt.Errorf(format, arguments...)}
}

func main() { os.Exit(execute()) }

func execute() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)

	root := &cobra.Command{
		Use:           "gatewayd",
		Short:         "A Modbus to MQTT gateway for edge boxes",
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	for _, cmd := range []*cobra.Command{
		demoCommand(), driversCommand(), importCommand(), scanCommand(), setupCommand(), checkCommand(), runCommand(),
		statusCommand(), traceCommand(), readCommand(), writeCommand(), commandsCommand(), pauseCommand(), resumeCommand(),
		reloadCommand(), simulateCommand(), versionCommand(),
	} {
		root.AddCommand(explainArguments(cmd))
	}
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		// Left alone, it prints its help for a shell that it does not know, and succeeds.
		completion.RunE = func(*cobra.Command, []string) error { return usagef("name a shell: bash, zsh, fish or powershell") }
	}
	// Cobra's own errors, of flags and arguments, all come before this hook.
	understood := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		understood = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, err)
	if !understood {
		fmt.Fprintf(os.Stderr, "See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	}
	if _, ok := errors.AsType[usageError](err); ok {
		if lacksDefaultConfig(cmd, err) {
			fmt.Fprintf(os.Stderr, "Name your configuration with --config. With none yet, try '%s demo'.\n", ownName())
		}
		return exitUsage
	}
	return exitFailed
}

// release is set by the linker in a release build.
var release string

func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run: func(*cobra.Command, []string) {
			fmt.Printf("gatewayd %s (%s, %s/%s)\n", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}
