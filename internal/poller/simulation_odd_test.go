package poller_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

// oddity is how a simulation differs from a serial line with proper slaves. The zero oddity does not.
type oddity struct {
	// port is empty for a serial line, and protocol for any of its own.
	port, protocol string
	// keys are those of each odd device, and station is what its slave does.
	keys    string
	station sim.Station
	// hangsUp closes the connection a moment after each reply.
	hangsUp bool
}

const overTCP, overUDP = "tcp://plc:502", "udp://plc:502"

var oddities = map[string]oddity{
	"tcp_length":       {port: overTCP, protocol: "tcp", keys: "quirks: [tcp_length]", station: sim.Station{Quirks: sim.Quirks{LengthSix: true}}},
	"tcp_transaction":  {port: overTCP, protocol: "tcp", keys: "quirks: [tcp_transaction]", station: sim.Station{Quirks: sim.Quirks{TransactionZero: true}}},
	"any_slave on tcp": {port: overTCP, protocol: "tcp", keys: "quirks: [any_slave]", station: sim.Station{Quirks: sim.Quirks{OtherAddress: true}}},
	"all on tcp": {
		port: overTCP, protocol: "tcp", keys: "quirks: [tcp_length, tcp_transaction, any_slave]",
		station: sim.Station{Quirks: sim.Quirks{LengthSix: true, TransactionZero: true, OtherAddress: true}},
	},
	"any_slave":        {keys: "quirks: [any_slave]", station: sim.Station{Quirks: sim.Quirks{OtherAddress: true}}},
	"crc_swapped":      {protocol: "rtu", keys: "quirks: [crc_swapped]", station: sim.Station{Quirks: sim.Quirks{SwapsCRC: true}}},
	"crc_swapped_both": {protocol: "rtu", keys: "quirks: [crc_swapped_both]", station: sim.Station{Framing: sim.SwappedCRC}},
	"ascii_start":      {protocol: "ascii", keys: "quirks: [ascii_start]", station: sim.Station{Quirks: sim.Quirks{ASCIIStart: '>'}}},
	"wake_after":       {keys: "wake_after: 500ms", station: sim.Station{DozesAfter: 500 * time.Millisecond}},
	"hangs up":         {port: overTCP, protocol: "tcp", hangsUp: true},
	"udp":              {port: overUDP, protocol: "tcp"},
	"udp without ids":  {port: overUDP, protocol: "tcp", keys: "quirks: [tcp_transaction]", station: sim.Station{Quirks: sim.Quirks{TransactionZero: true}}},
	"rtu over udp":     {port: overUDP, protocol: "rtu"},
}

func TestSimulationOfOddDevices(t *testing.T) {
	for name, odd := range oddities {
		t.Run(name, func(t *testing.T) {
			var total tally
			for seed := *seedFlag; total.exchanges < *exchangesFlag/6 && !t.Failed(); seed++ {
				for _, fault := range simulate(t, seed, odd, noDefect, &total) {
					t.Errorf("seed %d: %s", seed, fault)
				}
			}
			total.judge(t)
			if total.oddValues < total.values/10 || total.results[point.OK] == 0 {
				t.Errorf("the odd devices gave only %d values", total.oddValues)
			}
		})
	}
}

func TestSimulationOfOddDevicesFailsWithoutTheirRules(t *testing.T) {
	for name, planted := range map[string]defect{"udp without ids": oneSourcePort, "any_slave": outOfOrder, "rtu over udp": oneSourcePort} {
		var total tally
		for seed := uint64(0); seed < 10 && total.wrong == 0; seed++ {
			simulate(t, seed, oddities[name], planted, &total)
		}
		if total.wrong == 0 {
			t.Errorf("%s: the simulation cannot tell", name)
		}
	}
}

// makeOdd gives a slave the world's oddity. One that signs with another address may take that of a live or a dead neighbour.
func (w *world) makeOdd(slave *sim.Slave) {
	slave.Tune(func(s *sim.Station) {
		s.Framing = w.odd.station.Framing
		s.Quirks = w.odd.station.Quirks
		s.DozesAfter = w.odd.station.DozesAfter
		s.Quirks.SignsAs = pick[uint8](w.dice, 0, 2, simulatedSlaves+1)
	})
}

// sharesSignature reports whether a slave signs with an address that another device of the bus has, or signs with.
func (w *world) sharesSignature(address uint8) bool {
	signature := func(s *sim.Slave) uint8 {
		if station := s.Station(); station.Quirks.OtherAddress {
			return station.Quirks.SignsAs
		}
		return s.Station().Address
	}
	if address < 1 || address > simulatedSlaves {
		return false
	}
	own := w.slaves[address-1]
	alike := func(other *sim.Slave) bool { return other != own && signature(other) == signature(own) }
	return signature(own) == simulatedSlaves+1 || slices.ContainsFunc(w.slaves, alike)
}

func (w *world) dialer() bus.Dialer {
	if w.odd.port == "" {
		return (&bustest.Wire{Respond: w.respond, Echo: w.dice.IntN(3) == 0, Burst: pick(w.dice, 0, 0, time.Millisecond, 16*time.Millisecond)}).Dial
	}
	network := &bustest.Network{Respond: w.respond}
	if w.odd.hangsUp {
		network.HangsUpAfter = pick(w.dice, 5*time.Millisecond, 150*time.Millisecond)
	}
	return network.Dial
}

// asDatagrams delays and doubles a reply, with no regard for order or for late_limit.
func (w *world) asDatagrams(reply bustest.Transmission, late, doubled bool) []bustest.Transmission {
	delayed := reply
	delayed.After += time.Duration(w.dice.Int64N(int64(pick(w.dice, time.Millisecond, 10*time.Millisecond, 3*w.config.Line.LateLimit))))
	datagrams := []bustest.Transmission{reply}
	if late {
		datagrams[0] = delayed
	}
	if doubled {
		delayed.Bytes = slices.Clone(reply.Bytes)
		datagrams = append(datagrams, delayed)
	}
	return datagrams
}

// parseBusOn is parseBus for any port.
func parseBusOn(t *testing.T, port, keys string) *site.Bus {
	t.Helper()
	loaded, err := site.Parse("test.yaml", fmt.Appendf(nil, "id: test\nbuses: [{name: line, port: %q, %s}]", port, strings.Join(strings.Fields(keys), " ")))
	if err != nil {
		t.Fatal(err)
	}
	return loaded.Buses[0]
}
