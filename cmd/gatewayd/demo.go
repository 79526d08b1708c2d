package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"gatewayd/internal/gateway"
	"gatewayd/internal/tools/demo"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the gateway on a simulated plant, with nothing else to install",
		Long: `Runs the gateway, its built-in broker and its status page against a simulated
tank, valve and pump: six devices on one RS-485 line. It shows live values, and
commands to try. It touches no real port, and leaves no file behind.`,
		Args: cobra.NoArgs,
	}
	mqtt := cmd.Flags().String("mqtt-listen", "127.0.0.1:1883", "the built-in broker's `address`, on loopback")
	page := cmd.Flags().String("http-listen", "127.0.0.1:8080", "the status page's `address`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return runDemo(cmd.Context(), *mqtt, *page) }
	return cmd
}

func runDemo(ctx context.Context, mqtt, page string) error {
	ctx, stop := untilHangup(ctx)
	defer stop()
	if err := settleDemoAddresses(&mqtt, &page); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "gatewayd-demo-")
	if err != nil {
		return fmt.Errorf("the demo needs a temporary folder, which TMPDIR can name: %w", err)
	}
	defer os.RemoveAll(dir)
	plant, err := demo.Start(dir, mqtt, page)
	if err != nil {
		return err
	}
	defer plant.Close()
	view := &demoView{}
	lines, log, err := os.Pipe()
	if err != nil {
		return err
	}
	defer lines.Close()
	var relay sync.WaitGroup
	relay.Go(func() { view.relayLog(lines) })
	defer relay.Wait()
	defer log.Close()
	return serve(ctx, plant.Config, log, func(g *gateway.Gateway) {
		view.loaded = g.Site()
		view.values = g.Values()
		go view.show(ctx)
	})
}

// settleDemoAddresses completes the two addresses. If they cannot be used, it offers a command that works.
func settleDemoAddresses(mqtt, page *string) error {
	var faults []string
	fix := ownName() + " demo"
	for _, listener := range []struct {
		flag, what string
		address    *string
		// beyondLoopback is false for the broker, which has no password.
		beyondLoopback bool
	}{{"--mqtt-listen", "MQTT broker", mqtt, false}, {"--http-listen", "status page", page, true}} {
		host, port, err := net.SplitHostPort(*listener.address)
		if err != nil {
			port = *listener.address
		}
		host = cmp.Or(host, "127.0.0.1")
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil {
			return usagef("%s is %q; write a port, or host:port", listener.flag, *listener.address)
		}
		if !listener.beyondLoopback && host != "localhost" && !net.ParseIP(host).IsLoopback() {
			return usagef("the demo's broker has no password, so it listens only on loopback; write %s 127.0.0.1:%d", listener.flag, number)
		}
		*listener.address, err = tryAddress(net.JoinHostPort(host, port))
		if err != nil {
			faults = append(faults, fmt.Sprintf("The %s cannot listen on %s: %v.", listener.what, net.JoinHostPort(host, port), rootCause(err)))
			*listener.address, err = freeAddress(fmt.Sprintf("127.0.0.1:%d", 10000+number%10000))
			if err != nil {
				return err
			}
		}
		fix += " " + listener.flag + " " + *listener.address
	}
	if faults != nil {
		return fmt.Errorf("%s\nThese addresses are free:\n\n  %s", strings.Join(faults, "\n"), fix)
	}
	return nil
}

func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
