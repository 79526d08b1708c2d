package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"gatewayd/internal/status/advice"
	"gatewayd/internal/tools/commission"
	"gatewayd/internal/tools/regmap"
	"gatewayd/internal/tools/regmap/profile"
	"gatewayd/internal/tools/sunspec"
)

func importCommand() *cobra.Command {
	var o regmap.Options
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Make a profile from a register map, another program's definition, or a SunSpec device",
		Long: `Make a profile, on standard output, from one of these:

  a vendor's register map     CSV, TSV or XLSX, up to 16 MB
  a definition, up to 2 MB    Home Assistant's modbus, ESPHome's modbus_controller,
                              Telegraf's inputs.modbus, or ha-solarman's
  a SunSpec device            with --sunspec in place of FILE; it is only read

Start with no flags. Where the file leaves open something that decides a value,
import stops and names the flag that settles it. What it leaves out is listed
on standard error.`,
		Example: `  gatewayd import meter.xlsx --addresses wire --table holding --factor divides > meter.yaml
  gatewayd import configuration.yaml --device heatpump > heatpump.yaml
  gatewayd import --sunspec --port tcp://192.168.1.30:502 --slave 1 > inverter.yaml`,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	choice := func(into *string, name, usage string, words ...string) {
		flags.StringVar(into, name, "", usage)
		cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
	}
	choice(&o.Addresses, "addresses", "the `kind` of addresses: wire (from 0), one-based, or register (40001 is holding 0)", "wire", "one-based", "register")
	choice(&o.Table, "table", "the `table` of rows that name none: holding, input, coil or discrete", "holding", "input", "coil", "discrete")
	choice(&o.Factor, "factor", "the `effect` of a bare factor on the register: multiplies or divides", "multiplies", "divides")
	flags.StringArrayVar(&o.Sheets, "sheet", nil, "the `sheet` to read, by name or number; may be repeated")
	flags.StringArrayVar(&o.Types, "type", nil, "the `type` of rows with none, or SPELLING=TYPE; may be repeated")
	choice(&o.Order, "order", "the `order` of rows that name none: ABCD, CDAB, BADC or DCBA", "ABCD", "CDAB", "BADC", "DCBA")
	flags.StringArrayVar(&o.Columns, "column", nil, "what a column holds, as `role=heading`, such as address=ID; may be repeated")
	choice(&o.Radix, "radix", "the `radix` of unmarked addresses: decimal or hex", "decimal", "hex")
	choice(&o.DecimalMark, "decimal-mark", "the `mark` before decimals: point or comma", "point", "comma")
	choice(&o.Strings, "strings", "the `unit` of a string's length: registers or characters", "registers", "characters")
	flags.StringVar(&o.Base, "base", "", "an `address` to add to all, where the map gives offsets")
	flags.StringVar(&o.Slave, "slave", "", "the `slave` to take from a file of several, or to read with --sunspec")
	flags.StringVar(&o.Device, "device", "", "the `name` of the device to take from a definition of several")
	choice(&o.Halves, "halves", "what `two` rows named high and low are: join (one value) or separate", "join", "separate")
	flags.StringVar(&o.Encoding, "encoding", "", "a text file's `encoding`, such as windows-1251")
	walk := flags.Bool("sunspec", false, "read a SunSpec device's models; the flags below are for this")
	models := flags.String("models", "", "a `folder` of SunSpec's JSON files, for models that are not built in")
	port := addPortFlags(cmd)
	port.addBaud()
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *walk {
			return cobra.NoArgs(cmd, args)
		}
		return cobra.ExactArgs(1)(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *walk {
			return importSunSpec(cmd.Context(), port, *models, o)
		}
		for _, name := range strings.Fields("models port baud parity data-bits stop-bits protocol timeout no-crc quirks") {
			if port.given(name) {
				return usagef("--%s is for --sunspec, which reads a device in place of a file", name)
			}
		}
		return importFile(args[0], o)
	}
	return cmd
}

func importFile(path string, o regmap.Options) error {
	file, err := os.Open(path)
	if err != nil {
		return usageError{Cause: err}
	}
	defer file.Close()
	result, err := regmap.Import(path, file, o)
	if err != nil {
		err = usageError{Cause: err}
	}
	return printImport(result, "Rows", err)
}

func importSunSpec(ctx context.Context, flags *portFlags, folder string, o regmap.Options) error {
	forFiles := o.Device != "" || o.Encoding != "" || o.Types != nil
	if o.ForMapsOnly() != "" || forFiles {
		return usagef("--sunspec takes only --slave, --models, --port and the line's settings: the device says the rest")
	}
	if o.Slave == "" {
		return usagef("say whom to ask, such as --slave 1; `gatewayd scan` finds addresses")
	}
	slave, err := wholeFlag("slave", o.Slave, 0, math.MaxUint8)
	if err != nil {
		return err
	}
	models := sunspec.BuiltIn()
	if folder != "" {
		if err := models.AddFolder(folder); err != nil {
			return usagef("--models: %w", err)
		}
	}
	port, err := flags.open(ctx)
	if err != nil {
		return err
	}
	defer port.Close()
	line := port.LineTo(uint8(slave))
	result, err := commission.ImportSunSpec(ctx, port, line, uint8(slave), models)
	if err != nil {
		err = flags.explain(fmt.Errorf("slave %d on %s (%s): %w", slave, flags.address, advice.LineInBrief(line), err))
	}
	return printImport(result, "Points", err)
}

// printImport prints the notes also of an import that failed. counted is what LeftOut counts.
func printImport(result profile.Result, counted string, err error) error {
	for _, note := range result.Notes {
		fmt.Fprintln(os.Stderr, note)
	}
	if err != nil {
		return err
	}
	if _, err := os.Stdout.Write(result.Profile); err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "Points imported: %d. %s left out: %d.\n", result.Points, counted, result.LeftOut)
	return nil
}
