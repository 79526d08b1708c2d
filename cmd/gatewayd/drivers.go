package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

func driversCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drivers [NAME | WORD...]",
		Short: "List or search the built-in drivers, or show the channels of one",
		Long: "List the built-in drivers, or the channels of one. NAME may also be the path of a profile, which is then checked.\n" +
			"Other words search the drivers by maker, model and kind.",
		Example:   "  gatewayd drivers\n  gatewayd drivers cdaq1562\n  gatewayd drivers eastron\n  gatewayd drivers siemens meter\n  gatewayd drivers ./meter.yaml",
		ValidArgs: drivers.Names(),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, words []string) error {
		noMatch := fmt.Errorf("no driver matches %s; `gatewayd drivers` lists them all", point.Quote(strings.Join(words, " ")))
		if len(words) == 1 {
			driver, err := site.Describe(words[0])
			switch {
			case err == nil && *asJSON:
				return printJSON(viewDriver(driver))
			case err == nil:
				printChannels(viewDriver(driver))
				return nil
			}
			noMatch = err
		}
		found, err := site.Search(words)
		if err != nil {
			return err
		}
		if len(found) == 0 {
			return usageError{Cause: noMatch}
		}
		var views []driverView
		for _, driver := range found {
			views = append(views, viewDriver(driver))
		}
		if *asJSON {
			return printJSON(views)
		}
		printDrivers(views)
		return nil
	}
	return cmd
}

type driverView struct {
	Name     string        `json:"name"`
	Aliases  []string      `json:"aliases,omitempty"`
	Model    string        `json:"model"`
	Kind     string        `json:"kind,omitempty"`
	Sources  []string      `json:"sources,omitempty"`
	Channels []channelView `json:"channels"`
}

type channelView struct {
	Name     string `json:"name"`
	Label    string `json:"label,omitempty"`
	Type     string `json:"type"`
	Unit     string `json:"unit,omitempty"`
	Readable bool   `json:"readable"`
	Writable bool   `json:"writable"`
	// Table and Address are left out for a module, whose addresses are operations rather than places.
	Table   string           `json:"table,omitempty"`
	Address *uint16          `json:"address,omitempty"`
	Expr    string           `json:"expr,omitempty"`
	Min     point.Value      `json:"min,omitzero"`
	Max     point.Value      `json:"max,omitzero"`
	States  map[int64]string `json:"states,omitempty"`
}

func viewDriver(driver *site.Driver) driverView {
	view := driverView{
		Name:     driver.Name,
		Aliases:  driver.Aliases,
		Model:    driver.Model,
		Kind:     driver.KindOfDevice(),
		Sources:  driver.Sources,
		Channels: []channelView{},
	}
	for _, p := range driver.Channels {
		channel := channelView{
			Name:     p.Info.Name,
			Label:    p.Info.Label,
			Type:     p.Info.Type,
			Unit:     p.Info.Unit,
			Readable: p.Info.Readable,
			Writable: p.Info.Writable,
			Min:      p.Info.Min,
			Max:      p.Info.Max,
			States:   map[int64]string{},
		}
		switch {
		case p.Formula != nil:
			channel.Expr = p.Formula.Expr.Text
		case driver.Module:
			channel.Min = p.Info.Lowest
			channel.Max = p.Info.Highest
		default:
			channel.Table = p.Table.String()
			channel.Address = &p.Address
		}
		for _, state := range p.Info.States {
			channel.States[state.Value] = state.Name
		}
		view.Channels = append(view.Channels, channel)
	}
	return view
}

func printDrivers(views []driverView) {
	rows := [][]string{{"DRIVER", "CHANNELS", "MODEL"}}
	for _, view := range views {
		if view.Kind != "" {
			view.Model += " (" + view.Kind + ")"
		}
		rows = append(rows, []string{view.Name, strconv.Itoa(len(view.Channels)), view.Model})
	}
	printTable(os.Stdout, "", rows)
}

func printChannels(view driverView) {
	fmt.Println(strings.TrimSuffix(printable(view.Name+": "+view.Model), ": "))
	if len(view.Aliases) > 0 {
		fmt.Println("Also named", strings.Join(view.Aliases, ", "))
	}
	for _, source := range view.Sources {
		fmt.Println("Source:", printable(source))
	}
	if len(view.Channels) == 0 {
		return
	}
	fmt.Println()
	rows := [][]string{{"CHANNEL", "ACCESS", "TYPE", "UNIT", "RANGE", "ADDRESS", "LABEL"}}
	for _, c := range view.Channels {
		address := c.Expr
		if c.Address != nil {
			address = fmt.Sprint(c.Table, " ", *c.Address)
		}
		rows = append(rows, []string{c.Name, c.access(), c.Type, c.Unit, c.limits(), address, c.Label})
	}
	printTable(os.Stdout, "", rows)
}

func (c channelView) access() string {
	switch {
	case c.Readable && c.Writable:
		return "read, write"
	case c.Writable:
		return "write"
	case c.Readable:
		return "read"
	default:
		return "none"
	}
}

func (c channelView) limits() string {
	switch {
	case c.Min.IsNull() && c.Max.IsNull():
		return ""
	case c.Min.IsNull():
		return "up to " + c.Max.String()
	case c.Max.IsNull():
		return "from " + c.Min.String()
	default:
		return c.Min.String() + " to " + c.Max.String()
	}
}
