package main

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"gatewayd/internal/point"
	"gatewayd/internal/status"
	"gatewayd/internal/status/advice"
	"gatewayd/internal/tools/access"
)

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the running daemon's health, and the cause of any trouble",
		Args:  cobra.NoArgs,
	}
	configPath := configFlag(cmd)
	asJSON := jsonFlag(cmd)
	all := cmd.Flags().Bool("all", false, "list every problem, however many there are")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		g, err := access.Daemon(*configPath).Status(cmd.Context())
		if err != nil {
			return access.ExplainDaemon(err)
		}
		findings := advice.Findings(g.Gateway, g.Stuck, time.Now())
		if *asJSON {
			return printJSON(struct {
				status.Gateway
				Findings []advice.Finding `json:"findings"`
			}{Gateway: g.Gateway, Findings: findings})
		}
		printStatus(os.Stdout, g.Gateway, time.Now())
		printFindings(os.Stdout, findings, *all)
		return nil
	}
	return cmd
}

func printStatus(w io.Writer, g status.Gateway, now time.Time) {
	title := fmt.Sprintf("%s: gatewayd %s, up %s", g.ID, g.Version, advice.Roughly(now.Sub(g.Started)))
	if g.ReadOnly {
		title += ", read-only"
	}
	for _, line := range []string{title, "Config: " + describeConfig(g), "Broker: " + describeBroker(g.Broker, now), "Spool:  " + describeSpool(g.Spool)} {
		fmt.Fprintln(w, printable(line))
	}
	for _, b := range g.Buses {
		fmt.Fprintln(w)
		printBusHealth(w, b, now)
	}
	if len(g.Recent) > 0 {
		const shown = 3
		rows := [][]string{{"AGO", "FROM", "COMMAND", "VALUE", "RESULT", "WHY"}}
		for _, c := range g.Recent[:min(len(g.Recent), shown)] {
			rows = append(rows, []string{advice.Roughly(now.Sub(c.Time)), c.Source, c.Target, c.Value, c.Status, c.Error})
		}
		fmt.Fprintln(w, "\nLast commands")
		printTable(w, "  ", rows)
	}
}

// printFindings comes last, so that they are on the screen however long the rest is.
func printFindings(w io.Writer, findings []advice.Finding, all bool) {
	const ofEachLevel = 6
	fmt.Fprintln(w)
	if len(findings) == 0 {
		fmt.Fprintln(w, "All is well.")
	}
	further := 0
	if !all {
		findings, further = advice.AtMost(ofEachLevel, findings)
	}
	const indent = "         "
	for _, f := range findings {
		printWrapped(w, fmt.Sprintf("%-*s", len(indent), strings.ToUpper(string(f.Level))), indent, f.Subject+": "+f.Problem+"\n"+f.Advice)
	}
	if further > 0 {
		fmt.Fprintf(w, "And %d more, which `gatewayd status --all` lists.\n", further)
	}
}

func describeConfig(g status.Gateway) string {
	text := g.Config + ", hash " + g.ConfigHash
	if len(g.ChangedFiles) > 0 {
		text += ", DIFFERS ON DISK"
	}
	return text
}

func describeBroker(b status.Broker, now time.Time) string {
	where := b.URL
	if b.BuiltIn {
		where += " (built in)"
	}
	if !b.Connected {
		return where + ", NOT CONNECTED"
	}
	text := fmt.Sprintf("%s, connected for %s, %d messages sent, MQTT %s", where, advice.Roughly(now.Sub(b.Since)), b.Messages, b.Version)
	if b.Version == "3.1.1" {
		text += ", " + status.Blind311
	}
	return text
}

func describeSpool(s status.Spool) string {
	switch {
	case !s.Enabled:
		return "off"
	case s.Error != "":
		return "FAILING"
	case s.Samples == 0:
		return "empty"
	default:
		return fmt.Sprintf("%d samples waiting, %.1f of %.4g MB", s.Samples, float64(s.Bytes)/(1<<20), float64(s.MaxBytes)/(1<<20))
	}
}

func printBusHealth(w io.Writer, b status.Bus, now time.Time) {
	state := "PORT DOWN"
	if b.Up {
		state = fmt.Sprintf("load %.0f%%", 100*b.Load)
	}
	fmt.Fprintln(w, printable(fmt.Sprintf("Bus %s: %s, %s, %s", b.Name, b.Port, advice.LineInBrief(b.Line), state)))
	if b.LateReplies+b.ForeignFrames+b.StrayBytes > 0 {
		fmt.Fprintf(w, "  Set aside: %d late replies, %d foreign frames, %d stray bytes\n", b.LateReplies, b.ForeignFrames, b.StrayBytes)
	}
	if b.Echo == "yes" {
		fmt.Fprintln(w, "  The adapter echoes; that is allowed for.")
	}

	// A zero is left blank, so a column shows only once it has something to say.
	count := func(n uint64) string {
		if n == 0 {
			return ""
		}
		return strconv.FormatUint(n, 10)
	}
	rows := [][]string{{"DEVICE", "SLAVE", "STATE", "REPLY/MAX ms", "REQUESTS", "NO REPLY", "BAD FRAME", "REFUSED", "SKIPPED", "BAD POINTS", "LINE"}}
	for _, d := range b.Devices {
		var line, replies string
		if advice.LineInBrief(d.Line) != advice.LineInBrief(b.Line) {
			line = advice.LineInBrief(d.Line)
		}
		if r := d.Replies; r.Count > 0 {
			replies = fmt.Sprintf("%.1f/%.1f", 1000*r.Sum/float64(r.Count), 1000*r.Max)
		}
		slave := strconv.Itoa(int(d.Slave))
		requests := strconv.FormatUint(d.Requests, 10)
		if d.Driver == "computed" {
			slave = ""
			requests = ""
			line = ""
		}
		state := d.State
		if state == status.Offline || state == status.Paused {
			state += " " + advice.Roughly(now.Sub(d.Since))
		}
		rows = append(rows, []string{
			d.Name, slave, state, replies, requests,
			count(d.Errors[point.NoReply.String()]), count(d.Errors[point.BadFrame.String()]), count(d.Errors[point.Refused.String()]),
			count(d.Skipped), count(uint64(d.BadPoints)), line,
		})
	}
	if len(b.Devices) > 0 {
		printTable(w, "  ", rows)
	}
}
