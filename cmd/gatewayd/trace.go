package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/status"
	"gatewayd/internal/status/advice"
	"gatewayd/internal/tools/access"
)

func traceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace [DEVICE]",
		Short: "Show the running daemon's frames as they happen, decoded",
		Args:  cobra.MaximumNArgs(1),
	}
	configPath := configFlag(cmd)
	asJSON := jsonFlag(cmd)
	onlyErrors := cmd.Flags().Bool("errors", false, "show only the exchanges that failed")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		daemon := access.Daemon(*configPath)
		var device string
		if len(args) > 0 {
			g, err := daemon.Status(ctx)
			if err != nil {
				return access.ExplainDaemon(err)
			}
			found, err := access.PickDevice(access.RunningDevices(g), args[0])
			if err != nil {
				return err
			}
			device = found.Name
		}
		show := printExchange
		if *asJSON {
			show = printExchangeJSON
		}
		err := daemon.Trace(ctx,
			func() { fmt.Fprintln(os.Stderr, "Tracing: > is sent, < is heard. Ctrl-C stops.") },
			func(e status.Exchange) error {
				if e.Missed > 0 {
					fmt.Fprintf(os.Stderr, "Missed %d exchanges: the output was not read fast enough.\n", e.Missed)
				}
				otherDevice := device != "" && e.Device != device
				if otherDevice || *onlyErrors && e.Error == "" {
					return nil
				}
				return show(os.Stdout, e)
			})
		if ctx.Err() != nil {
			return nil //nolint:nilerr // Ctrl-C is how a trace ends.
		}
		return access.ExplainDaemon(err)
	}
	return cmd
}

func printExchange(w io.Writer, e status.Exchange) error {
	text := e.Time.Local().Format(clockLayout) + " " + printable(advice.ExchangeInBrief(e))
	if len(e.Sent) > 0 {
		text += "\n    > " + advice.FrameText(e.Sent)
	}
	if len(e.Heard) > 0 {
		text += "\n    < " + advice.FrameText(e.Heard)
	}
	_, err := fmt.Fprintln(w, text)
	return err
}

func printExchangeJSON(w io.Writer, e status.Exchange) error {
	return json.NewEncoder(w).Encode(struct {
		Time    string      `json:"ts"`
		Bus     string      `json:"bus"`
		Device  string      `json:"device,omitempty"`
		Request bus.Request `json:"request"`
		Sent    string      `json:"sent"`
		Heard   string      `json:"heard"`
		Values  []uint16    `json:"values,omitempty"`
		Error   string      `json:"error,omitempty"`
		Seconds float64     `json:"seconds"`
	}{
		Time:    e.Time.UTC().Format(point.TimeLayout),
		Bus:     e.Bus,
		Device:  e.Device,
		Request: e.Request,
		Sent:    fmt.Sprintf("% X", e.Sent),
		Heard:   fmt.Sprintf("% X", e.Heard),
		Values:  e.Values,
		Error:   e.Error,
		Seconds: e.Took.Seconds(),
	})
}
