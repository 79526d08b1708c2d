package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"gatewayd/internal/point"
	"gatewayd/internal/serve/control"
	"gatewayd/internal/tools/access"
)

func writeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "write DEVICE/POINT VALUE",
		Short: "Give one command, and show its result",
		Long: `Give one command, and show its result. The exit code is 1 unless that is "ok".
VALUE is whatever the point's set topic takes.`,
		Example: `  gatewayd write valve/opening 40
  gatewayd write panel/do0 ON
  gatewayd write drive/ao1 -5
  gatewayd write drive '{"values": {"ao1": -5, "ao2": 5}}'`,
		DisableFlagParsing: true, // or -5 would be a flag
	}
	configPath := configFlag(cmd)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		args, err := parseAroundNegatives(cmd, args)
		switch {
		case err != nil:
			return usagef("%w\nSee '%s --help'", err, cmd.CommandPath())
		case cmd.Flags().Changed("help"):
			return cmd.Help()
		case len(args) != 2:
			return usagef("write takes DEVICE/POINT and a VALUE, such as: gatewayd write valve/opening 40")
		}
		// A terminal that closes must not leave a pulse on.
		ctx, stop := untilHangup(cmd.Context())
		defer stop()
		cmd.SetContext(ctx)
		result, err := giveCommand(cmd, *configPath, args[0], args[1])
		if err != nil {
			return err
		}
		return reportResult(args[0], result, *asJSON)
	}
	return cmd
}

var negativeNumber = regexp.MustCompile(`^-[0-9.]`)

// parseAroundNegatives parses the flags, wherever they stand, and returns the other arguments.
func parseAroundNegatives(cmd *cobra.Command, args []string) ([]string, error) {
	const shield = "\x00" // no real argument can hold it
	var shielded, rest []string
	for _, arg := range args {
		shielded = append(shielded, negativeNumber.ReplaceAllString(arg, shield+"$0"))
	}
	err := cmd.Flags().Parse(shielded)
	for _, arg := range cmd.Flags().Args() {
		rest = append(rest, strings.TrimPrefix(arg, shield))
	}
	return rest, err
}

// giveCommand fails only for a faulty configuration. Whatever else keeps the command from the wire is a rejection.
func giveCommand(cmd *cobra.Command, configPath, target, value string) (point.Result, error) {
	deviceName, pointName, _ := strings.Cut(target, "/")
	command, err := point.ParseCommand(deviceName, pointName, []byte(value))
	if err != nil {
		return command.Answer(point.Rejected, err), nil
	}
	device, err := access.FindDevice(cmd.Context(), configPath, cmd.Flags().Changed("config"), deviceName)
	if _, misuse := errors.AsType[usageError](err); misuse && !errors.Is(err, access.ErrNoSuchName) {
		return point.Result{}, err
	} else if err != nil {
		return command.Answer(point.Rejected, err), nil
	}
	defer device.Close()
	command.Device = device.Name
	command.Source = control.Source
	command.By = cmp.Or(command.By, access.UserName())
	return device.Command(cmd.Context(), command), nil
}

func reportResult(target string, result point.Result, asJSON bool) error {
	if asJSON {
		if err := printJSON(json.RawMessage(result.AppendJSON(nil))); err != nil {
			return err
		}
	} else {
		line := fmt.Sprintf("%s: %s", target, result.Status)
		for _, held := range result.Values {
			verb := "holds"
			if result.Unverified {
				verb = "was sent"
			}
			line += fmt.Sprintf(", %s %s %v", held.Point, verb, held.Value)
		}
		if result.Unverified {
			line += " (acknowledged, but not read back)"
		}
		fmt.Println(printable(line))
	}
	if result.Status == point.OK {
		return nil
	}
	var lines []string
	for line := range strings.SplitSeq(result.Error, "\n") {
		lines = append(lines, printable(line))
	}
	if result.Status == point.Unknown {
		lines = append(lines, "The device may or may not have obeyed. Look before you repeat the command.")
	}
	return errors.New(strings.Join(lines, "\n"))
}
