package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/status/advice"
	"gatewayd/internal/tools/access"
)

// readStyle is how readings are shown.
type readStyle struct {
	asJSON *bool
	watch  bool
	every  time.Duration
}

func readCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "read {DEVICE[/POINT] | --port P --slave N --register R [--count N]}",
		Short: "Read a device, a point, or raw registers in every type and order",
		Example: `  gatewayd read tank
  gatewayd read tank/level --watch
  gatewayd read --port /dev/ttyUSB0 --slave 1 --register 30001 --count 2
  gatewayd read --port tcp://192.0.2.7:502 --slave 1 --table holding --address 0x20`,
		Args: cobra.MaximumNArgs(1),
	}
	style := readStyle{asJSON: jsonFlag(cmd)}
	cmd.Flags().BoolVarP(&style.watch, "watch", "w", false, "go on reading until Ctrl-C")
	cmd.Flags().DurationVar(&style.every, "interval", time.Second, "the time between readings under --watch")
	raw := addRawReadFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case style.every <= 0:
			return usagef("--interval %v: give a time above 0, such as 500ms", style.every)
		case len(args) == 0 && !raw.port.given("port"):
			return usagef("name a DEVICE or DEVICE/POINT, or give --port, --slave and --register")
		case len(args) == 0:
			return raw.run(cmd.Context(), style)
		}
		if flag := raw.anyGiven(); flag != "" {
			return usagef("--%s is for raw reads; a DEVICE takes its settings from the configuration", flag)
		}
		deviceName, pointName, _ := strings.Cut(args[0], "/")
		device, err := access.FindDevice(cmd.Context(), *raw.port.config, cmd.Flags().Changed("config"), deviceName)
		if err != nil {
			return err
		}
		defer device.Close()
		if style.watch {
			return watchDevice(cmd.Context(), device, pointName, style)
		}
		return readDevice(cmd.Context(), device, pointName, *style.asJSON)
	}
	return cmd
}

// repeat calls step at once and then at each interval, until it fails or Ctrl-C.
func (s readStyle) repeat(ctx context.Context, step func() error) error {
	for ticks := time.Tick(s.every); ; {
		if err := step(); err != nil && ctx.Err() == nil {
			return err
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return nil
		}
	}
}

// readSamples reads the device, and keeps the named point, or with no name all of them.
func readSamples(ctx context.Context, d *access.Device, name string) ([]point.Sample, error) {
	poll, err := d.Read(ctx, d.Name)
	if err != nil && ctx.Err() != nil {
		return nil, fmt.Errorf("interrupted before %s had been read", d.Name)
	} else if err != nil {
		return nil, access.Explain(err, d.Port)
	}
	samples := slices.SortedFunc(slices.Values(poll.Samples), func(a, b point.Sample) int { return a.Point.Index - b.Point.Index })
	if len(samples) == 0 {
		return nil, fmt.Errorf("%s has no readable point", d.Name)
	}
	if name == "" {
		return samples, nil
	}
	wanted, err := access.PickNamed("point", poll.Device.Points, name, func(p *point.Point) string { return p.Name })
	if err != nil {
		return nil, err
	}
	if !wanted.Readable {
		return nil, usagef("%s/%s is never read: it is a trigger, or has `readable: false`", d.Name, wanted.Name)
	}
	return slices.DeleteFunc(samples, func(s point.Sample) bool { return s.Point.Index != wanted.Index }), nil
}

func readDevice(ctx context.Context, device *access.Device, name string, asJSON bool) error {
	samples, err := readSamples(ctx, device, name)
	if err != nil {
		return err
	}
	rows := [][]string{{"POINT", "VALUE", "UNIT", "QUALITY", "LABEL"}}
	var objects []json.RawMessage
	for _, s := range samples {
		rows = append(rows, []string{s.Point.Name, showValue(s), s.Point.Unit, showQuality(s), s.Point.Label})
		objects = append(objects, sampleJSON(device.Name, s))
	}
	switch {
	case !asJSON:
		printTable(os.Stdout, "", rows)
	case name == "":
		err = printJSON(objects)
	default:
		err = printJSON(objects[0])
	}
	if err != nil || slices.ContainsFunc(samples, func(s point.Sample) bool { return !s.Reason.Bad() }) {
		return err
	}
	reason := samples[0].Reason
	if reason == point.Input || reason == point.Implausible {
		return fmt.Errorf("no value from %s: %s\n%s", device.Name, reason, advice.ForReason(reason, bus.Port{}))
	}
	return fmt.Errorf("no value from %s (slave %d on %s): %s\n%s",
		device.Name, device.Slave, device.Port, reason, advice.ForReason(reason, bus.Port{Address: device.Port}))
}

// watchDevice prints each reading of one point; of a whole device, only what has changed.
func watchDevice(ctx context.Context, device *access.Device, name string, style readStyle) error {
	shown := map[string]point.Sample{}
	return style.repeat(ctx, func() error {
		samples, err := readSamples(ctx, device, name)
		for _, s := range samples {
			last, seen := shown[s.Point.Name]
			unchanged := seen && last.Value == s.Value && last.Reason == s.Reason
			if name == "" && unchanged {
				continue
			}
			shown[s.Point.Name] = s
			line := string(sampleJSON(device.Name, s))
			if !*style.asJSON {
				line = printable(fmt.Sprintf("%s  %s/%s  %s  %s", s.Time.Local().Format(clockLayout), device.Name, s.Point.Name,
					strings.TrimSpace(showValue(s)+" "+s.Point.Unit), showQuality(s)))
			}
			_, printErr := fmt.Println(line)
			err = errors.Join(err, printErr)
		}
		return err
	})
}

func showValue(s point.Sample) string {
	if s.Value.IsNull() {
		return "-"
	}
	if state, ok := s.Point.StateOf(s.Value); ok {
		return fmt.Sprintf("%v (%s)", s.Value, state)
	}
	return s.Value.String()
}

func showQuality(s point.Sample) string {
	if s.Reason == point.None {
		return s.Reason.Quality()
	}
	return fmt.Sprintf("%s (%s)", s.Reason.Quality(), s.Reason)
}

// sampleJSON is the sample's MQTT payload, with the names that its topic would give.
func sampleJSON(device string, s point.Sample) json.RawMessage {
	object := point.AppendJSONString([]byte(`{"device":`), device)
	object = point.AppendJSONString(append(object, `,"point":`...), s.Point.Name)
	return append(append(object, ','), s.AppendJSON(nil)[1:]...)
}
