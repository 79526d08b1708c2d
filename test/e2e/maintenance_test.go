package e2e

import (
	"slices"
	"strings"
	"testing"

	"gatewayd/internal/tools/access"
	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func startPumpAndTank(t *testing.T) (oneBus, *sim.Port) {
	t.Helper()
	t.Parallel()
	port := harness.Port(t, sim.PortOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 7, 0), sim.NewSlave(2).Set(sim.Holdings, 0, 3))
	return startOneBus(t, port.Address(), `timeout: 2s, devices: [
		{name: pump, driver: modbus, slave: 1, interval: 50ms, points: [{name: speed, register: 40001, writable: true, max: 50, failsafe: 0}, {name: ramp, register: 40002, writable: true}]},
		{name: tank, driver: modbus, slave: 2, interval: 50ms, points: [{name: level, register: 40001}]}]`), port
}

func TestAPausedDeviceIsLeftAloneThroughAReloadAndAKill(t *testing.T) {
	b, port := startPumpAndTank(t)
	b.Run("pause", "pmup").Expect(t, 2, "pump")
	b.Run("pause", "PUMP").Expect(t, 0, "pump is paused", "warning: .*fail-safe")
	b.mqtt.WaitBad("pump/speed", "paused")
	before := len(port.Log())

	b.mqtt.SetExpect("pump/speed", "1", "rejected")
	b.Run("reload").Expect(t, 0)
	b.Kill()
	b.Run("resume", "pump").Expect(t, 1, "no daemon")
	b.Run("write", "pump/speed", "1").Expect(t, 1, "paused")
	b.Start()
	b.Run("write", "pump/speed", "1").Expect(t, 1, "paused")
	b.Run("status").Expect(t, 0, `pump +1 +paused`)
	waitPolls(t, port, 5)
	for _, x := range port.Log()[before:] {
		if x.Slave == 1 {
			t.Fatalf("the paused device was sent %+v", x.Request)
		}
	}

	after := b.mqtt.FromNow()
	b.Run("resume", "pump").Expect(t, 0, "pump is in service")
	after.WaitValue("pump/speed", 7, 0)
	expectWrites(t, port)
}

func TestAPauseEndsByItself(t *testing.T) {
	b, _ := startPumpAndTank(t)
	b.Run("pause", "tank", "--for", "0s").Expect(t, 2, "above 0")
	b.Run("pause", "tank", "--for", "1s").Expect(t, 0, `paused until \d{4}-`)
	b.mqtt.WaitBad("tank/level", "paused")
	b.mqtt.FromNow().WaitValue("tank/level", 3, 0)
}

func TestCommandsSaysWhoMovedAnOutput(t *testing.T) {
	b, _ := startPumpAndTank(t)
	b.Run("commands").Expect(t, 0, "no such entry")
	b.mqtt.SetExpect("pump/speed", `{"value": 20, "id": "c1", "by": "night shift"}`, "ok")
	b.Run("write", "pump/speed", "51").Expect(t, 1)
	b.Run("write", "pump/ramp", "4").Expect(t, 0)

	type entry struct{ Device, Status, Source, By string }
	look := func() {
		t.Helper()
		b.Run("commands", "--since", "1h").Expect(t, 0, `(?s)speed=20 +ok +mqtt +night shift +c1.*speed=51 +rejected +cli.*ramp=4 +ok +cli`)
		b.Run("commands", "tank").Expect(t, 0, "no such entry")
		b.Run("commands", "--since", "1ns").Expect(t, 0, "no such entry")
		var got []entry
		for line := range strings.Lines(b.Run("commands", "pump/speed", "--json").Expect(t, 0).Stdout) {
			got = append(got, harness.Decode[entry](t, line))
		}
		if want := []entry{{"pump", "ok", "mqtt", "night shift"}, {"pump", "rejected", "cli", access.UserName()}}; !slices.Equal(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	look()
	b.Stop()
	look()
	b.Start()
	look()
}
