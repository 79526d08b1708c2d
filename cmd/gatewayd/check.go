package main

import (
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/site"
	"gatewayd/internal/status/advice"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check a configuration, and predict each bus's load",
		Long: "Check a configuration, and print each bus's reads, its predicted load and the longest wait of a command.\n" +
			"The prediction is wire time: what the slaves take to begin their replies comes on top. No port is touched.",
		Args: cobra.NoArgs,
	}
	path := configFlag(cmd)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		loaded, err := site.Load(*path)
		if err != nil {
			return usageError{Cause: err}
		}
		report := checkReport{
			ID:       loaded.Config.ID,
			Writes:   loaded.RuleWrites(),
			Warnings: append([]string{}, loaded.Warnings...),
		}
		shapes, tooLarge := checkMQTT(loaded)
		report.MQTT = shapes
		report.Warnings = append(report.Warnings, tooLarge...)
		for _, b := range loaded.Buses {
			report.Buses = append(report.Buses, checkBus(b))
		}
		if *asJSON {
			err = printJSON(report)
		} else {
			report.print(*path)
		}
		for _, warning := range report.Warnings {
			fmt.Fprintln(os.Stderr, "warning:", printable(warning))
		}
		return err
	}
	return cmd
}

type checkReport struct {
	ID    string       `json:"id"`
	Buses []checkedBus `json:"buses"`
	// Writes are those that can happen without a command.
	Writes   []site.RuleWrite `json:"writes"`
	Warnings []string         `json:"warnings"`
	MQTT     *checkedMQTT     `json:"mqtt,omitempty"`
}

type checkedBus struct {
	Name    string `json:"name"`
	Port    string `json:"port"`
	Devices int    `json:"devices"`
	Points  int    `json:"points"`
	// Timed is false on a socket with no baud rate, where the times and the load are not known.
	Timed             bool          `json:"timed"`
	Load              float64       `json:"load"`
	Refreshes         float64       `json:"refresh_load,omitempty"`
	Round             float64       `json:"continuous_round_seconds,omitempty"`
	CommandWait       float64       `json:"command_wait_seconds"`
	CommandWaitSilent float64       `json:"command_wait_silent_slave_seconds"`
	Reads             []checkedRead `json:"reads"`
	// Computed are the devices that have no reads, since their points come from others.
	Computed []checkedComputed `json:"computed,omitempty"`
	line     bus.Line
}

type checkedComputed struct {
	Device string `json:"device"`
	Points int    `json:"points"`
}

type checkedRead struct {
	Device   string  `json:"device"`
	Slave    uint8   `json:"slave"`
	Table    string  `json:"table"`
	Address  uint16  `json:"address"`
	Count    uint16  `json:"count"`
	Points   int     `json:"points"`
	Interval string  `json:"interval"`
	Seconds  float64 `json:"seconds"`
}

func checkBus(b *site.Bus) checkedBus {
	forecast := b.Forecast()
	checked := checkedBus{
		Name:              b.Name,
		Port:              b.Port.Address,
		Devices:           len(b.Devices),
		Timed:             forecast.Timed,
		Load:              forecast.Load,
		Refreshes:         forecast.Refreshes,
		Round:             forecast.Round.Seconds(),
		CommandWait:       forecast.CommandWait.Seconds(),
		CommandWaitSilent: forecast.CommandWaitSilent.Seconds(),
		Reads:             []checkedRead{},
		line:              b.Line,
	}
	for _, d := range b.Devices {
		checked.Points += len(d.Points)
		if d.Model == drivers.Computed {
			checked.Computed = append(checked.Computed, checkedComputed{Device: d.Info.Name, Points: len(d.Points)})
		}
	}
	for _, read := range forecast.Reads {
		interval := read.Interval.String()
		if read.Interval == drivers.Continuous {
			interval = "continuous"
		}
		r := read.Request
		checked.Reads = append(checked.Reads, checkedRead{
			Device:   read.Device.Info.Name,
			Slave:    r.Slave,
			Table:    bus.Table(r.Function).String(),
			Address:  r.Address,
			Count:    r.Count,
			Points:   read.Points,
			Interval: interval,
			Seconds:  read.Time.Seconds(),
		})
	}
	return checked
}

func (r checkReport) print(path string) {
	for _, b := range r.Buses {
		fmt.Printf("bus %s: %s, %s\n", b.Name, printable(b.Port), advice.LineInBrief(b.line))
		rows := [][]string{{"DEVICE", "SLAVE", "TABLE", "ADDRESS", "COUNT", "POINTS", "EVERY", "WIRE TIME"}}
		for _, read := range b.Reads {
			rows = append(rows, []string{
				read.Device, strconv.Itoa(int(read.Slave)), read.Table, strconv.Itoa(int(read.Address)), strconv.Itoa(int(read.Count)),
				strconv.Itoa(read.Points), read.Interval, inMilliseconds(read.Seconds),
			})
		}
		for _, d := range b.Computed {
			rows = append(rows, []string{d.Device, "-", "computed", "-", "-", strconv.Itoa(d.Points), "-", "-"})
		}
		if !b.Timed {
			for i := range rows {
				rows[i] = rows[i][:len(rows[i])-1]
			}
		}
		printTable(os.Stdout, "  ", rows)
		b.printForecast()
		fmt.Println()
	}
	if len(r.Writes) > 0 {
		fmt.Println("These writes can happen without a command:")
		rows := [][]string{{"POINT", "RULE", "VALUE", "WHEN"}}
		for _, w := range r.Writes {
			rows = append(rows, []string{w.Device + "/" + w.Point, w.Rule, w.Value, w.When})
		}
		printTable(os.Stdout, "  ", rows)
		fmt.Println()
	}
	r.MQTT.print()
	fmt.Printf("%s is valid.\n", printable(path))
}

func (b checkedBus) printForecast() {
	if !b.Timed {
		fmt.Println("  load: not known; if there is a serial line behind the socket, give its `baud`")
		fmt.Printf("  a command waits for one exchange, or %s behind a silent slave\n", inMilliseconds(b.CommandWaitSilent))
		return
	}
	fmt.Printf("  load: %.1f%% of the wire", 100*b.Load)
	if b.Refreshes > 0 {
		fmt.Printf(", with %.1f%% for refreshes", 100*b.Refreshes)
	}
	if b.Round > 0 {
		fmt.Printf("; continuous reads come round every %s", inMilliseconds(b.Round))
	}
	fmt.Printf("\n  a command waits at most %s, or %s behind a silent slave\n", inMilliseconds(b.CommandWait), inMilliseconds(b.CommandWaitSilent))
}

func inMilliseconds(seconds float64) string {
	return fmt.Sprintf("%.1f ms", seconds/time.Millisecond.Seconds())
}
