package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"gatewayd/internal/bus"
	"gatewayd/internal/status/advice"
	"gatewayd/internal/tools/commission"
)

func scanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan [--port PORT]",
		Short: "Find the slaves on a port, and print a configuration for them",
		Long: `Find the slaves on a port by reads alone, name the models that can be told
apart, and print a configuration that runs. The likeliest settings come first,
and Ctrl-C prints what has been found. Each line setting that you give narrows
the search; the others are searched for.

Without --port, list the serial adapters.`,
		Example: `  gatewayd scan
  gatewayd scan --port /dev/ttyUSB0 > site.yaml
  gatewayd scan --port /dev/ttyUSB0 --baud 9600,19200 --slaves 1-16`,
		Args: cobra.NoArgs,
	}
	flags := addPortFlags(cmd)
	asJSON := jsonFlag(cmd)
	bauds := cmd.Flags().IntSlice("baud", nil, "the `speeds` to try, in this order (default 1200 to 115200)")
	slaves := cmd.Flags().String("slaves", "", "the `addresses` to try, such as 1-8,17 (default 1-247)")
	thorough := cmd.Flags().Bool("thorough", false, "try the rarer parities and protocols on every address, not only on the first few")
	// Here a setting that is left out has no default: it is searched for.
	for name, usage := range map[string]string{
		"protocol": "only rtu, ascii, tcp or aob", "parity": "only none, even or odd", "data-bits": "only 7 or 8", "stop-bits": "only 1 or 2",
		"no-crc": "only RTU frames without a checksum", "timeout": "how long each address may take to start its reply (default 45ms; 100ms on a socket)",
	} {
		flag := cmd.Flags().Lookup(name)
		flag.Usage = usage
		flag.DefValue = map[string]string{"int": "0", "duration": "0", "bool": "false"}[flag.Value.Type()]
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !flags.given("port") && !flags.given("baud") && !flags.given("slaves") {
			return listAdapters(*asJSON)
		}
		only := flags.over(bus.Line{})
		search := commission.Search{
			Port:     bus.Port{Address: flags.address},
			Bauds:    *bauds,
			Thorough: *thorough,
			Timeout:  only.Timeout,
			Protocol: only.Protocol,
			Parity:   only.Parity,
			DataBits: only.DataBits,
			StopBits: only.StopBits,
			NoCRC:    only.NoCRC,
		}
		for _, baud := range *bauds {
			if baud < 50 || baud > 4_000_000 {
				return usagef("--baud %d: give speeds such as 9600,19200", baud)
			}
		}
		if flags.given("slaves") {
			var err error
			search.Slaves, err = commission.ParseSlaves(*slaves)
			if err != nil {
				return usagef("--slaves: %w", err)
			}
		}
		return scan(cmd.Context(), flags, search, *asJSON)
	}
	return cmd
}

func listAdapters(asJSON bool) error {
	adapters := commission.Adapters()
	if asJSON {
		return printJSON(adapters)
	}
	if len(adapters) == 0 {
		fmt.Println("No serial adapters were found. Plug one in (`dmesg` shows what the system makes of it), or give --port tcp://host:port.")
		return nil
	}
	rows := [][]string{{"PORT", "DEVICE", "DRIVER"}}
	for _, adapter := range adapters {
		rows = append(rows, []string{adapter.Port, adapter.Device, adapter.Driver})
	}
	printTable(os.Stdout, "", rows)
	fmt.Fprintf(os.Stderr, "Next: gatewayd scan --port %s\n", adapters[0].Port)
	return nil
}

func scan(ctx context.Context, flags *portFlags, search commission.Search, asJSON bool) error {
	port, err := flags.open(ctx)
	if err != nil {
		return err
	}
	defer port.Close()
	if !search.Port.Socket() {
		search.Port.Address = lastingPath(flags.address)
	}
	search.Known = port.Devices
	watcher := newScanWatcher()
	survey, err := commission.Scan(ctx, port, search, watcher)
	watcher.clear()
	if err != nil {
		err = flags.explain(err)
	} else if len(survey.Slaves) == 0 {
		err = errors.New("no slave was found")
	}

	problems := survey.Problems()
	for _, problem := range problems {
		printWrapped(os.Stderr, "Warning: ", "  ", problem.Text+".")
	}
	if survey.Complete && survey.RareReach > 0 {
		printWrapped(os.Stderr, "", "", fmt.Sprintf("The rarer parities and protocols were not tried on every address, at some speeds only on the first %d. If a device is missing, give its settings, or --thorough.", survey.RareReach))
	}
	var configuration string
	if len(survey.Slaves) > 0 {
		configuration = survey.Configuration()
	}
	if !asJSON {
		fmt.Print(configuration)
		return err
	}
	return errors.Join(err, printJSON(struct {
		Port          string               `json:"port"`
		Complete      bool                 `json:"complete"`
		Slaves        []commission.Finding `json:"slaves"`
		Problems      []commission.Problem `json:"problems"`
		Configuration string               `json:"configuration"`
	}{
		Port:          survey.Port.Address,
		Complete:      survey.Complete,
		Slaves:        append([]commission.Finding{}, survey.Slaves...),
		Problems:      problems,
		Configuration: configuration,
	}))
}

// lastingPath gives the name of a serial port that will still lead to it from another folder, and after a reboot.
func lastingPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	for _, adapter := range commission.Adapters() {
		if adapter.Device == path {
			return adapter.Port
		}
	}
	return path
}

// scanWatcher names each find on standard error and, on a terminal, keeps a progress bar below them.
type scanWatcher struct{ bar *progressbar.ProgressBar }

const barSteps = 1000

func newScanWatcher() scanWatcher {
	return scanWatcher{progressbar.NewOptions(barSteps,
		progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionSetVisibility(term.IsTerminal(int(os.Stderr.Fd()))),
		progressbar.OptionSetWidth(20),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetPredictTime(false),
		progressbar.OptionSetElapsedTime(false),
		progressbar.OptionShowDescriptionAtLineEnd(),
		progressbar.OptionUseANSICodes(true),
	)}
}

func (w scanWatcher) Asking(p commission.Progress) {
	w.bar.Describe(fmt.Sprintf("%v left, slave %d at %s", p.Left.Round(time.Second), p.Slave, advice.LineInBrief(p.Line)))
	_ = w.bar.Set(int(p.Share * (barSteps - 1))) // a bar that cannot be drawn is no reason to stop
}

func (w scanWatcher) Found(f commission.Finding) {
	w.clear()
	fmt.Fprintln(os.Stderr, "Found", f)
}

func (w scanWatcher) clear() {
	if term.IsTerminal(int(os.Stderr.Fd())) {
		_ = w.bar.Clear()
	}
}
