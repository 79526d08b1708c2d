package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"gatewayd/internal/tools/commission"
)

func setupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "setup --port PORT --slave N --driver DRIVER [--set KEY=VALUE]...",
		Short: "Show or change the settings of a Cdaq module",
		Long: `Show or change the settings of a Cdaq module. Nothing is written until every
value has been checked and the slave has shown itself to be the model named.
--slave, --baud and the other line flags say how to reach the module now.

All models:
  slave          1 to 247
  baud           4800, 9600, 19200, 38400, 57600 or 115200
cdaq1812, cdaq1418, cdaq1418d:
  mode           hex or bcd
cdaq1561, cdaq1562:
  stop_bits      1 or 2
  crc            true or false
  watchdog       off, or 0.5s to 127.5s
  power_on       true or false: start with the voltages below, not with 0 V
  power_on_ao1   -10 to 10 volts, at power-up and when the watchdog trips
  power_on_ao2   the same for a cdaq1562's second output

All but mode apply from the module's next power-up. For mode, the watchdog's
time and the voltages this is an assumption: the manuals do not say.`,
		Example: `  gatewayd setup --port /dev/ttyUSB0 --slave 1 --driver cdaq1812
  gatewayd setup --port /dev/ttyUSB0 --slave 1 --driver cdaq1812 --set slave=9 --set baud=38400`,
		Args: cobra.NoArgs,
	}
	flags := addPortFlags(cmd)
	asJSON := jsonFlag(cmd)
	flags.addBaud()
	slave := cmd.Flags().String("slave", "", "the module's present `address`")
	driver := cmd.Flags().String("driver", "", "the module's `model`: cdaq1812, cdaq1418, cdaq1418d, cdaq1561 or cdaq1562")
	assignments := cmd.Flags().StringArray("set", nil, "a setting to change, as `KEY=VALUE`; may be repeated")
	for _, name := range []string{"port", "slave", "driver"} {
		_ = cmd.MarkFlagRequired(name) // it fails only for a flag that does not exist
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		changes, err := commission.ParseChanges(*driver, *assignments)
		// Every RTU slave obeys a write to address 0.
		address, addressErr := wholeFlag("slave", *slave, 1, 247)
		err = errors.Join(addressErr, err)
		if err != nil {
			return usageError{Cause: err}
		}
		port, err := flags.open(cmd.Context())
		if err != nil {
			return err
		}
		defer port.Close()
		module, err := commission.Setup(cmd.Context(), port, port.LineTo(uint8(address)), uint8(address), changes)
		err = flags.explain(err)
		switch {
		case module == nil:
			return err
		case *asJSON:
			return errors.Join(err, printJSON(module))
		}
		printModule(module)
		return err
	}
	return cmd
}

func printModule(module *commission.Module) {
	fmt.Printf("%s at slave %d\n", module.Driver, module.Slave)
	rows := [][]string{{"SETTING", "VALUE", ""}}
	for _, setting := range module.Settings {
		var remarks []string
		switch setting.Status {
		case commission.Changed:
			remarks = append(remarks, "changed from "+setting.Was)
		case commission.Unchanged:
			remarks = append(remarks, string(setting.Status))
		case commission.NotChanged:
			remarks = append(remarks, "NOT changed to "+setting.Wanted)
		case commission.Unconfirmed:
			remarks = append(remarks, "MAY have changed to "+setting.Wanted)
		}
		if setting.PowerCycle {
			remarks = append(remarks, "applies after a power cycle")
		}
		rows = append(rows, []string{setting.Key, setting.Value, strings.Join(remarks, "; ")})
	}
	printTable(os.Stdout, "  ", rows)
	for _, note := range module.Notes {
		printWrapped(os.Stdout, "", "", note)
	}
}
