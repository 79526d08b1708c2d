// Command bench measures the built gatewayd against its targets, on simulated
// lines and a local Mosquitto. It needs Linux and a quiet machine.
//
//	go run ./test/bench [-window 10s] [-backlog 1000000] [-gateways 50] [scenario…]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"time"

	"gatewayd/test/harness"
)

type settings struct {
	window            time.Duration
	backlog, gateways int
}

type scenario struct {
	name, about string
	measure     func(*run)
}

var scenarios = []scenario{
	{"9600", "8 slaves of 8 registers, polled flat out at 9600 baud", at9600},
	{"115200", "the same at 115200 baud", at115200},
	{"defaults", "the same at 115200 baud, with a message for each point at QoS 1", withDefaults},
	{"dead", "9600 baud, with 2 more slaves that never answer", withDeadSlaves},
	{"command", "from publishing a command to its first byte, on a full bus at 9600 baud", commandToWire},
	{"pulse", "500 ms pulses on a full bus at 9600 baud, with a dead slave", pulseLength},
	{"refresh", "a refresh of 1 s on the same bus", refreshBeat},
	{"late", "4 reads of one shape; 1 reply in 20 comes at 1.5 times the timeout", lateReplies},
	{"oneshape", "one slave with 4 reads of one shape, polled flat out at 9600 baud", oneShape},
	{"load", "check's predicted load against the time on the wire", predictedLoad},
	{"example", "config.example.yaml against gatewayd simulate", exampleMemory},
	{"json", "1,000 and 10,000 points a second over TCP as json, QoS 1, one core", jsonThroughput},
	{"tls", "10,000 points a second over TLS as json, QoS 1, one core", jsonOverTLS},
	{"device", "10,000 and 100,000 points a second over TCP as device, QoS 1, one core", deviceThroughput},
	{"million", "60,000 points 20 times a second over TCP as device, QoS 1, one core", millionPoints},
	{"distant", "json at QoS 1 to a broker 50 ms away", distantBroker},
	{"holes", "learning a device that lacks every tenth of 1,000 and of 10,000 addresses", learningHoles},
	{"large", "100,000 points: check, and the memory of a run through a reload", largeSite},
	{"payload", "json and device, each against a payload of the same content", payloadCost},
	{"computed", "10,000 computed points a second, on top of 10,000 that are read, as device, one core", computedCost},
	{"backlog", "a backlog is spooled, then drained beside live samples", backlog},
	{"flash", "the bytes written in a day, by a healthy site with 100 totals and in an outage", flashWear},
	{"fleet", "many gateways on one Mosquitto through its restart", fleet},
}

func main() { os.Exit(execute()) }

func execute() int {
	var s settings
	flag.DurationVar(&s.window, "window", 12*time.Second, "how long each measurement lasts")
	flag.IntVar(&s.backlog, "backlog", 1_000_000, "samples in the backlog scenario")
	flag.IntVar(&s.gateways, "gateways", 50, "gateways in the fleet scenario")
	flag.Usage = usage
	flag.Parse()
	chosen, err := choose(flag.Args())
	tooSmall := s.window < time.Second || s.backlog < 1 || s.gateways < 1
	if err == nil && tooSmall {
		err = fmt.Errorf("-window must be 1s or more, and the counts 1 or more")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		usage()
		return 2
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	defer harness.RemoveBinary()
	fmt.Printf("%s, %s/%s, %d cores\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	printRow("scenario", "figure", "target", "measured", "")
	code := 0
	for _, each := range chosen {
		r := &run{settings: s, ctx: ctx, name: each.name}
		r.perform(each.measure)
		if r.failed || r.missed {
			code = 1
		}
		if ctx.Err() != nil {
			return 1
		}
	}
	return code
}

func choose(names []string) ([]scenario, error) {
	if len(names) == 0 {
		return scenarios, nil
	}
	var chosen []scenario
	for _, name := range names {
		i := slices.IndexFunc(scenarios, func(s scenario) bool { return s.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no scenario %q", name)
		}
		chosen = append(chosen, scenarios[i])
	}
	return chosen, nil
}

func usage() {
	fmt.Fprintln(os.Stderr, "usage: go run ./test/bench [flags] [scenario…]\n\nExits with 1 if a target is missed.\n\nFlags:")
	flag.PrintDefaults()
	fmt.Fprintln(os.Stderr, "\nScenarios:")
	for _, s := range scenarios {
		fmt.Fprintf(os.Stderr, "  %-9s %s\n", s.name, s.about)
	}
}
