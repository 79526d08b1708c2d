package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"gatewayd/internal/bus"
	"gatewayd/internal/config/topic"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/status/advice"
	"gatewayd/internal/tools/simulate"
)

// A simulation keeps off the usual ports, where a real gateway's consumers would take its values for true.
const (
	simulationMQTT = "127.0.0.1:11883"
	simulationHTTP = "127.0.0.1:18080"
)

func simulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Serve a configuration's devices in simulation, to try it without hardware",
		Long: `Serves every device of a configuration on ptys and loopback ports. Readings move
within their limits, and outputs keep what is written to them.

It also writes a copy of the configuration to run against them. The copy has the
same devices, points and topics, but none of the real ports, broker, passwords or
state folder, so it is safe beside a gateway that is in service.`,
		Example: "  gatewayd simulate --config site.yaml",
		Args:    cobra.NoArgs,
	}
	path := configFlag(cmd)
	options := simulate.Options{FreeAddress: func() (string, error) { return tryAddress(anyLoopbackPort) }, OnWrite: printSimulatedWrite}
	cmd.Flags().StringVar(&options.MQTTURL, "mqtt-url", "", "publish to this test broker's `URL`, under the real gateway's topics")
	cmd.Flags().StringVar(&options.MQTTListen, "mqtt-listen", "", "the built-in broker's `address` (default "+simulationMQTT+", if free)")
	cmd.Flags().StringVar(&options.HTTPListen, "http-listen", "", "the status page's `address` (default "+simulationHTTP+", if free)")
	cmd.MarkFlagsMutuallyExclusive("mqtt-url", "mqtt-listen")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return runSimulation(cmd.Context(), *path, options) }
	return cmd
}

func runSimulation(ctx context.Context, path string, options simulate.Options) (err error) {
	ctx, stop := untilHangup(ctx)
	defer stop()
	for usual, address := range map[string]*string{simulationMQTT: &options.MQTTListen, simulationHTTP: &options.HTTPListen} {
		if *address == "" {
			*address, err = freeAddress(usual)
			if err != nil {
				return err
			}
		}
	}
	options.Dir, err = os.MkdirTemp("", "gatewayd-simulate-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(options.Dir)
	r, err := simulate.Start(path, options)
	if _, ok := errors.AsType[simulate.ConfigError](err); ok {
		return usageError{Cause: err}
	} else if err != nil {
		return err
	}
	defer r.Close()
	printSimulation(r)
	<-ctx.Done()
	return nil
}

func printSimulation(r *simulate.Simulation) {
	for _, b := range r.Site.Buses {
		fmt.Printf("Bus %s is simulated on %s\n", b.Name, b.Port.Address)
		rows := [][]string{{"DEVICE", "SLAVE", "DRIVER", "POINTS", "LINE"}}
		for _, d := range b.Devices {
			slave := strconv.Itoa(int(d.Slave))
			line := advice.LineInBrief(d.Line)
			if d.Model == drivers.Computed {
				slave = ""
				line = ""
			}
			rows = append(rows, []string{d.Info.Name, slave, d.Info.Driver, strconv.Itoa(len(d.Points)), line})
		}
		printTable(os.Stdout, "  ", rows)
		if b.ShareListen != "" {
			fmt.Printf("  The gateway will share it on %s\n", b.ShareListen)
		}
		fmt.Println()
	}
	c := r.Site.Config
	fmt.Printf("In another terminal, run the gateway against them:\n\n  %s run --config %s\n\n", ownName(), shellWord(r.Path))
	fmt.Printf("It will then serve:\n\n  status page  %s\n", pageURL(c.HTTPListen))
	if len(c.MQTT.URLs) > 0 {
		fmt.Printf("  MQTT         through %s\n", c.MQTT.URLs[0])
	} else {
		fmt.Printf("  MQTT         tcp://%s, for instance to: mosquitto_sub %s -v -t %s\n", c.MQTT.Listen, mosquittoFlags(c.MQTT.Listen), shellWord(simulatedTopics(r.Site)))
	}
	fmt.Print("\nWrites to the devices are listed here. Ctrl-C ends the simulation, and removes its files.\n")
}

// simulatedTopics is a filter for all samples. A site's own topics may be anywhere.
func simulatedTopics(s *site.Site) string {
	hasOwnTopic := func(d *point.Device) bool {
		return slices.ContainsFunc(d.Points, func(p *point.Point) bool { return p.Topic != "" })
	}
	if s.Config.MQTT.Topics[topic.Data] != nil || slices.ContainsFunc(s.Devices, hasOwnTopic) {
		return "#"
	}
	return allTopics(s.Config)
}

func printSimulatedWrite(device string, write bus.Request) {
	fmt.Printf("%s  %s  %s\n", time.Now().Format(clockLayout), device, write)
}
