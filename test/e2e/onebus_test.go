package e2e

import (
	"fmt"
	"slices"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// oneBus is a running gateway with one bus, its broker and a client.
type oneBus struct {
	*harness.Gateway
	broker *harness.Broker
	mqtt   *harness.Client
}

// startOneBus runs a bus on a port, and waits until commands are heard. keys are the
// bus's own, with `devices`, as the inside of a YAML flow mapping.
func startOneBus(t *testing.T, port, keys string) oneBus {
	t.Helper()
	b := oneBus{broker: harness.NewBroker(t)}
	b.mqtt = b.broker.Client()
	b.Gateway = harness.Configure(t, "%s", b.configuration(port, keys)).Start()
	b.mqtt.WaitOnline()
	return b
}

func (b oneBus) configuration(port, keys string) string {
	return fmt.Sprintf("mqtt: {url: %q}\nbuses: [{name: line, port: %q, %s}]", b.broker.URL, port, keys)
}

// waitPolls lets the gateway make some more exchanges: the way to give it time to misbehave.
func waitPolls(t *testing.T, wire interface{ Log() sim.Log }, count int) {
	t.Helper()
	before := len(wire.Log())
	harness.Eventually(t, fmt.Sprintf("%d more exchanges", count), func() bool { return len(wire.Log()) >= before+count })
}

// expectOnlyValue fails the test if a point has ever had a value other than the one given.
func expectOnlyValue(t *testing.T, mqtt *harness.Client, point string, allowed ...string) {
	t.Helper()
	for _, s := range mqtt.Samples(point) {
		if s.Value != "" && !slices.Contains(allowed, string(s.Value)) {
			t.Fatalf("%s was %+v, want only %v", point, s, allowed)
		}
	}
}

// expectWrites compares all the writes on a wire with a list such as "FC06 10 [001D]".
func expectWrites(t *testing.T, wire interface{ Log() sim.Log }, want ...string) {
	t.Helper()
	var got []string
	for _, x := range wire.Log().Writes() {
		got = append(got, fmt.Sprintf("FC%02d %d %04X", x.Request.Function, x.Request.Address, x.Request.Values))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the writes were %q, want %q", got, want)
	}
}
