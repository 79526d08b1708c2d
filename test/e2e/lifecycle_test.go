package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func TestReloadsLeaveTheUnchangedAlone(t *testing.T) {
	t.Parallel()
	line := harness.Line(t, sim.LineOptions{}, sim.NewCdaq1561(1), sim.NewSlave(2).Set(sim.Inputs, 0, 10, 20))
	keys := func(point string) string {
		return `timeout: 2s, devices: [
			{name: valve, driver: cdaq1561, slave: 1, interval: continuous, points: [{name: ao1, failsafe: 2}]},
			{name: meter, driver: modbus, slave: 2, interval: 100ms, points: [` + point + `]}]`
	}
	b := startOneBus(t, line.Address(), keys(`{name: old, register: 30001}`))
	b.mqtt.WaitValue("meter/old", 10, 0)
	b.mqtt.WaitStatus("valve", "online")

	after := b.mqtt.FromNow()
	for n := range 20 {
		b.Rewrite("%s", b.configuration(line.Address(), keys(fmt.Sprintf(`{name: new, register: 30002, offset: %d}`, n))))
		b.Reload()
	}
	after.WaitValue("meter/new", 39, 0)
	after.WaitPayload(after.Topic("data/meter/old"), "")

	b.Rewrite("%s", b.configuration(line.Address(), keys(`{name: new, register: 30002, scael: 2}`)))
	b.Reload()
	b.WaitLog(`config\.yaml:4.*scale`)
	b.mqtt.FromNow().WaitValue("meter/new", 39, 0)

	if got := slices.Concat(after.Messages(after.Topic("status")), after.Messages(after.Topic("status/valve"))); len(got) > 0 {
		t.Errorf("the session or the unchanged device noticed: %+v", got)
	}
	device, err := os.Readlink(line.Address())
	harness.Must(t, err)
	if open := slices.DeleteFunc(b.Usage().Files, func(file string) bool { return file != device }); len(open) != 1 {
		t.Errorf("the port is open %d times", len(open))
	}
	if broken := line.Log().Where(func(x sim.Exchange) bool { return x.Collided || x.Hasty || !x.Understood }); len(broken) > 0 {
		t.Errorf("reloads broke into exchanges: %+v", broken)
	}
	expectWrites(t, line)
}

func TestReloadMovesADeviceToAnotherPort(t *testing.T) {
	t.Parallel()
	first := harness.Port(t, sim.PortOptions{}, wireSlave())
	second := harness.Line(t, sim.LineOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 8))
	const keys = `timeout: 2s, devices: [` + wireDevice + `]`
	b := startOneBus(t, first.Address(), keys)
	b.mqtt.WaitValue("d/p", 7, 0)
	b.Rewrite("%s", b.configuration(second.Address(), keys))
	b.Reload()
	b.mqtt.WaitValue("d/p", 8, 0)
	b.mqtt.SetExpect("d/p", "9", "ok")
	harness.Eventually(t, "the old socket to close", func() bool { return first.Connections().Open == 0 })
	expectWrites(t, first)
}

func TestCleanStopFinishesTheCommandInProgress(t *testing.T) {
	t.Parallel()
	for _, signal := range []os.Signal{syscall.SIGTERM, syscall.SIGINT} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			slave := wireSlave()
			slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
				reply := serve(r)
				if r.Function.Writes() {
					reply.Delay = 500 * time.Millisecond
				}
				return reply
			})
			line := harness.Line(t, sim.LineOptions{}, slave)
			b := startOneBus(t, line.Address(), `timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, interval: 100ms,
				points: [{name: p, register: 40001, writable: true, failsafe: 0, verify: false}]}]`)
			b.mqtt.WaitValue("d/p", 7, 0)
			after := b.mqtt.FromNow()
			b.mqtt.Publish(b.mqtt.Topic("set/d/p"), "8")
			harness.Eventually(t, "the write", func() bool { return len(line.Log().Writes()) > 0 })
			b.Signal(signal)
			b.Wait().Expect(t, 0)

			after.WaitPayload(after.Topic("status"), "offline")
			if results := after.Results("d/p"); len(results) != 1 || results[0].Status != "ok" {
				t.Errorf("%+v", results)
			}
			if b.Notified("STOPPING=1") != 1 {
				t.Error("systemd was not told of the stop")
			}
			expectWrites(t, line, "FC06 0 [0008]")
		})
	}
}

func TestSystemdIsToldAndFedWithNothingElseUp(t *testing.T) {
	t.Parallel()
	line := harness.Line(t, sim.LineOptions{})
	g := harness.Configure(t, `
		mqtt: {url: "tcp://%s"}
		buses:
		  - {name: silent, port: %q, timeout: 200ms, devices: [{name: a, driver: cdaq1812, slave: 1}]}
		  - {name: absent, port: %q, devices: [{name: b, driver: cdaq1812, slave: 1}]}
		`, harness.FreeAddress(t), line.Address(), line.Address()+"-absent")
	g.Env = []string{"WATCHDOG_USEC=400000"}
	g.Start()
	g.WaitUntil("the watchdog to be fed", func() bool { return g.Notified("WATCHDOG=1") >= 8 && g.Notified("STATUS=") > 0 })
	g.Stop()
}

func TestSecondGatewayLeavesThePortAlone(t *testing.T) {
	t.Parallel()
	line := harness.Line(t, sim.LineOptions{}, wireSlave())
	first := startOneBus(t, line.Address(), `timeout: 2s, devices: [`+wireDevice+`]`)
	first.mqtt.WaitValue("d/p", 7, 0)
	second := startOneBus(t, line.Address(), `offline_after: 200ms, devices: [`+strings.Replace(wireDevice, "slave: 1", "slave: 2", 1)+`]`)
	second.mqtt.WaitBad("d/p", "port_down")
	if got := line.Log().To(2); len(got) > 0 {
		t.Errorf("two masters on one line: %+v", got)
	}
	first.Kill()
	harness.Eventually(t, "the second to take over", func() bool { return len(line.Log().To(2)) > 0 })
}
