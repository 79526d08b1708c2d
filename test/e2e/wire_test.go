package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gatewayd/internal/status"
	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

const wireDevice = `{name: d, driver: modbus, slave: 1, interval: 100ms, points: [{name: p, register: 40001, writable: true}]}`

func wireSlave() *sim.Slave { return sim.NewSlave(1).Set(sim.Holdings, 0, 7) }

func (b oneBus) busStatus(t *testing.T) status.Bus {
	t.Helper()
	return harness.Decode[status.Gateway](t, b.Run("status", "--json").Stdout).Buses[0]
}

func TestEchoingAdapter(t *testing.T) {
	t.Parallel()
	line := harness.Line(t, sim.LineOptions{Echo: true}, wireSlave())
	b := startOneBus(t, line.Address(), `timeout: 1s, devices: [`+wireDevice+`,
		{name: absent, driver: modbus, slave: 9, timeout: 200ms, points: [{name: stop, register: 00001, type: trigger}]}]`)
	b.mqtt.WaitValue("d/p", 7, 0)
	b.mqtt.SetExpect("d/p", "8", "ok")
	b.mqtt.SetExpect("absent/stop", "ON", "unknown")

	// The next adapter does not echo, and its one copy of a write is the acknowledgement.
	line.Unplug()
	line.Tune(func(o *sim.LineOptions) { o.Echo = false })
	harness.Must(t, line.Plug())
	waitPolls(t, line, 4)
	b.mqtt.SetExpect("d/p", "9", "ok")
	expectOnlyValue(t, b.mqtt, "d/p", "7", "8", "9")
}

func TestStrayBytesAndForeignFrames(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		before, after []byte
		foreign       bool
	}{
		"00 before":     {before: []byte{0x00}},
		"FF before":     {before: []byte{0xFF}},
		"zeros after":   {after: []byte{0, 0, 0}},
		"another slave": {before: sim.WithCRC(5, 3, 2, 0x66, 0x66), foreign: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			mangle := func(x sim.Exchange) []byte { return slices.Concat(c.before, x.Reply, c.after) }
			slave := wireSlave().Limit(sim.Limits{Functions: []sim.Function{sim.ReadHolding, sim.WriteRegister}})
			line := harness.Line(t, sim.LineOptions{Mangle: mangle}, slave)
			b := startOneBus(t, line.Address(), `timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, interval: 100ms, points: [
				{name: p, register: 40001}, {name: hole, register: 40500, writable: true, readable: false}]}]`)
			b.mqtt.WaitCount(b.mqtt.Topic("data/d/p"), 3)
			if result := b.mqtt.SetExpect("d/hole", "1", "failed"); !strings.Contains(result.Error, "exception 02") {
				t.Errorf("%+v", result)
			}
			expectOnlyValue(t, b.mqtt, "d/p", "7")
			if bus := b.busStatus(t); c.foreign && bus.ForeignFrames == 0 || !c.foreign && bus.StrayBytes == 0 || bus.Devices[0].Errors["bad_frame"] > 0 {
				t.Errorf("counted %+v", bus)
			}
		})
	}
}

func TestLongRepliesOnASlowOrBurstyLine(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		baud, registers int
		burst           time.Duration
	}{
		"85 bytes in bursts":        {9600, 40, 33 * time.Millisecond},
		"80 registers at 2400 baud": {2400, 80, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			slave := sim.NewSlave(1).Set(sim.Holdings, 0, slices.Repeat([]uint16{0x4142}, c.registers)...)
			line := harness.Line(t, sim.LineOptions{Burst: c.burst}, slave)
			b := startOneBus(t, line.Address(), fmt.Sprintf(`baud: %d, timeout: 500ms, devices: [{name: d, driver: modbus, slave: 1,
				points: [{name: p, register: 40001, type: string, length: %d}]}]`, c.baud, c.registers))
			b.mqtt.WaitSample("d/p", func(s harness.Sample) bool { return s.Text == strings.Repeat("AB", c.registers) })
		})
	}
}

func TestShortReplyPublishesNothing(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Inputs, 0, 1, 2, 3)
	slave.SetHook(func(sim.Request, func(sim.Request) sim.Reply) sim.Reply { return sim.Reply{Values: []uint16{66, 66}} })
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `timeout: 300ms, offline_after: 500ms, devices: [{name: d, driver: modbus, slave: 1,
		blocks: [{table: input, address: 0, count: 3}], points: [{name: a, register: 30001}, {name: c, register: 30003}]}]`)
	b.mqtt.WaitBad("d/a", "bad_frame")
	slave.SetHook(nil)
	b.mqtt.WaitValue("d/c", 3, 0)
	expectOnlyValue(t, b.mqtt, "d/+", "1", "3")
}

func TestLateReplyIsNotTakenForAnother(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Inputs, 0, 1000).Set(sim.Inputs, 500, 1500)
	var requests atomic.Int32
	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		reply := serve(r)
		if n := requests.Add(1); n == 5 || n == 12 {
			reply.Delay = 300 * time.Millisecond
		}
		return reply
	})
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `baud: 19200, timeout: 200ms, late_limit: 1500ms, retries: 0, offline_after: 10s,
		devices: [{name: d, driver: modbus, slave: 1, interval: continuous, points: [{name: a, register: 30001}, {name: b, register: 30501}]}]`)
	waitPolls(t, line, 25)
	b.mqtt.FromNow().WaitValue("d/b", 1500, 0)
	expectOnlyValue(t, b.mqtt, "d/a", "1000")
	expectOnlyValue(t, b.mqtt, "d/b", "1500")
}

func TestAdapterAbsentThenUnplugged(t *testing.T) {
	t.Parallel()
	line := harness.Line(t, sim.LineOptions{}, wireSlave())
	other := harness.Port(t, sim.PortOptions{}, wireSlave())
	broker := harness.NewBroker(t)
	mqtt := broker.Client()
	line.Unplug()
	g := harness.Configure(t, `
		mqtt: {url: %q}
		buses:
		  - {name: usb, port: %q, timeout: 2s, offline_after: 500ms, devices: [%s]}
		  - {name: other, port: %q, devices: [{name: o, driver: modbus, slave: 1, interval: 100ms, points: [{name: p, register: 40001}]}]}
		`, broker.URL, line.Address(), wireDevice, other.Address()).Start()
	mqtt.WaitOnline()

	for range 2 {
		mqtt.WaitBad("d/p", "port_down")
		mqtt.SetExpect("d/p", "1", "rejected")
		before := g.Usage().CPU
		since := time.Now()
		waitPolls(t, other, 8)
		if used := g.Usage().CPU - before; used > time.Since(since)/3 {
			t.Errorf("%v of CPU in %v without a port", used, time.Since(since))
		}

		mqtt = mqtt.FromNow()
		harness.Must(t, line.Plug())
		mqtt.WaitValue("d/p", 7, 0)
		mqtt = mqtt.FromNow()
		line.Unplug()
	}
	expectWrites(t, line)
}

func TestSlaveThatNeedsRest(t *testing.T) {
	t.Parallel()
	slave := wireSlave()
	var requests atomic.Int32
	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if requests.Add(1) == 1 {
			return sim.Reply{Exception: sim.Busy}
		}
		return serve(r)
	})
	line := harness.Line(t, sim.LineOptions{Rest: 100 * time.Millisecond}, slave)
	b := startOneBus(t, line.Address(), `timeout: 2s, gap: 100ms, devices: [`+wireDevice+`]`)
	b.mqtt.WaitValue("d/p", 7, 0)
	b.mqtt.SetExpect("d/p", "8", "ok")
	for _, x := range line.Log() {
		if x.Silence < 100*time.Millisecond {
			t.Errorf("%+v came after only %v", x.Request, x.Silence)
		}
	}
}
