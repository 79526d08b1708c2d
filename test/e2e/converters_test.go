package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// eachSocketProtocol runs a test for Modbus TCP and for RTU over TCP.
func eachSocketProtocol(t *testing.T, test func(t *testing.T, protocol string, framing sim.Framing)) {
	t.Helper()
	for protocol, framing := range map[string]sim.Framing{"tcp": sim.MBAP, "rtu": sim.RTU} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			test(t, protocol, framing)
		})
	}
}

func TestConverterDeafAfterConnect(t *testing.T) {
	t.Parallel()
	eachSocketProtocol(t, func(t *testing.T, protocol string, framing sim.Framing) {
		port := harness.Port(t, sim.PortOptions{Framing: framing, DeafFor: 200 * time.Millisecond}, wireSlave())
		b := startOneBus(t, port.Address(), fmt.Sprintf(`protocol: %s, timeout: 2s, connect_delay: 2s, devices: [%s]`, protocol, wireDevice))
		b.mqtt.WaitValue("d/p", 7, 0)
		port.Drop()
		harness.Eventually(t, "a new connection", func() bool { return port.Connections().Accepted > 1 })
		waitPolls(t, port, 2)
		if unheard := port.Log().Where(func(x sim.Exchange) bool { return x.Reply == nil }); len(unheard) > 0 {
			t.Errorf("sent while the converter was deaf: %+v", unheard)
		}
	})
}

func TestConverterHangsUpWhenIdle(t *testing.T) {
	t.Parallel()
	eachSocketProtocol(t, func(t *testing.T, protocol string, framing sim.Framing) {
		port := harness.Port(t, sim.PortOptions{Framing: framing, IdleTimeout: 600 * time.Millisecond}, wireSlave())
		b := startOneBus(t, port.Address(), fmt.Sprintf(`protocol: %s, timeout: 2s, retries: 0, offline_after: 100ms, devices: [
			{name: d, driver: modbus, slave: 1, interval: 2s, points: [{name: p, register: 40001, writable: true}]}]`, protocol))
		b.mqtt.WaitValue("d/p", 7, 0)
		harness.Eventually(t, "the hang-up", func() bool { return port.Connections().Open == 0 })
		b.mqtt.SetExpect("d/p", "8", "ok")
		b.mqtt.WaitCount(b.mqtt.Topic("data/d/p"), 4)
		for _, s := range b.mqtt.Samples("d/p") {
			if s.Quality != "good" {
				t.Errorf("%+v", s)
			}
		}
		expectWrites(t, port, "FC06 0 [0008]")
	})
}

func TestConverterWithOneConnection(t *testing.T) {
	t.Parallel()
	eachSocketProtocol(t, func(t *testing.T, protocol string, framing sim.Framing) {
		port := harness.Port(t, sim.PortOptions{Framing: framing, OneConnection: true})
		var slaves []*sim.Slave
		var devices []string
		for n := uint8(1); n <= 15; n++ {
			slaves = append(slaves, sim.NewSlave(n).Set(sim.Inputs, 0, uint16(n)))
			port.Add(slaves[n-1])
			devices = append(devices, fmt.Sprintf(`{name: s%d, driver: modbus, slave: %[1]d, interval: 300ms, points: [{name: p, register: 30001}]}`, n))
		}
		b := startOneBus(t, port.Address(), fmt.Sprintf(`protocol: %s, timeout: 300ms, offline_after: 500ms, devices: [%s]`, protocol, strings.Join(devices, ",")))
		b.mqtt.WaitValue("s15/p", 15, 0)
		// Timeouts make a Modbus TCP master reconnect.
		slaves[6].SetDead(true)
		b.mqtt.WaitStatus("s7", "offline")
		slaves[6].SetDead(false)
		after := b.mqtt.FromNow()
		for n := 1; n <= 15; n++ {
			after.WaitValue(fmt.Sprintf("s%d/p", n), float64(n), 0)
		}
		if got := port.Connections(); got.Refused > 0 {
			t.Errorf("a second socket was opened: %+v", got)
		}
	})
}

func TestConverterAnswersForADeadSlaveThenLosesPower(t *testing.T) {
	t.Parallel()
	slave := wireSlave()
	port := harness.Port(t, sim.PortOptions{Converter: true}, slave)
	b := startOneBus(t, port.Address(), `timeout: 2s, offline_after: 300ms, devices: [`+wireDevice+`]`)
	b.mqtt.WaitValue("d/p", 7, 0)

	after := b.mqtt.FromNow()
	slave.SetDead(true)
	after.WaitStatus("d", "offline")
	after.WaitBad("d/p", "no_reply")
	port.Unplug()
	after.WaitBad("d/p", "port_down")

	slave.Set(sim.Holdings, 0, 8).SetDead(false)
	harness.Must(t, port.Plug())
	after.WaitValue("d/p", 8, 0)
}
