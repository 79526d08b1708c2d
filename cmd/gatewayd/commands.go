package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/tools/access"
)

func commandsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "commands [DEVICE[/POINT]]",
		Short: "Show the command log: who moved an output, when, and with what result",
		Long:  "Show the command log, oldest first. It has every command, and every write by a rule but the repeats of a refresh.\nIt works with or without a running daemon.",
		Example: `  gatewayd commands
  gatewayd commands pump/run --since 24h`,
		Args: cobra.MaximumNArgs(1),
	}
	configPath := configFlag(cmd)
	asJSON := jsonFlag(cmd)
	since := cmd.Flags().Duration("since", 0, "show only this last `time`, such as 30m or 24h")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var filter commandlog.Filter
		if len(args) == 1 {
			filter.Device, filter.Point, _ = strings.Cut(args[0], "/")
		}
		if cmd.Flags().Changed("since") && *since <= 0 {
			return usagef("--since %v: give a time above 0, such as 24h", *since)
		} else if *since > 0 {
			filter.Since = time.Now().Add(-*since)
		}
		entries, err := access.CommandLog(cmd.Context(), *configPath, filter)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printEntriesJSON(entries)
		case len(entries) == 0:
			fmt.Fprintln(os.Stderr, "The command log has no such entry.")
		default:
			printEntries(entries)
		}
		return nil
	}
	return cmd
}

func printEntriesJSON(entries []commandlog.Entry) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetEscapeHTML(false)
	for _, entry := range entries {
		if err := encoder.Encode(entry); err != nil {
			return err
		}
	}
	return nil
}

func printEntries(entries []commandlog.Entry) {
	rows := [][]string{{"TIME", "DEVICE", "VALUES", "RESULT", "FROM", "BY", "ID", "WHY"}}
	for _, e := range entries {
		var values []string
		for _, name := range slices.Sorted(maps.Keys(e.Values)) {
			values = append(values, name+"="+e.Values[name])
		}
		if e.ID == e.Source {
			e.ID = ""
		}
		rows = append(rows, []string{e.Time.Local().Format(time.DateOnly + " " + clockLayout), e.Device, strings.Join(values, ", "), string(e.Status), e.Source, e.By, e.ID, e.Error})
	}
	printTable(os.Stdout, "", rows)
}
