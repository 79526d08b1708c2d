package e2e

import (
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func TestFailsafeWhenTheBrokerGoes(t *testing.T) {
	t.Parallel()
	valve := sim.NewCdaq1562(1)
	pump := sim.NewStopController(2)
	line := harness.Line(t, sim.LineOptions{}, valve, pump)
	broker := harness.NewBroker(t)
	mqtt := broker.Client()
	uplink := harness.NewRelay(t, broker.Address)
	harness.Configure(t, `
		failsafe_after: 2s
		mqtt: {url: %q}
		buses:
		  - name: line
		    port: %q
		    baud: 115200
		    devices:
		      - {name: valve, driver: cdaq1562, slave: 1, interval: 100ms, timeout: 300ms, points: [{name: ao1, failsafe: 1}, {name: ao2}]}
		      - {name: pump, driver: modbus, slave: 2, timeout: 2s, points: [{name: stop, register: 00001, type: trigger, failsafe: ON}]}
		`, uplink.URL, line.Address()).Start()
	mqtt.WaitOnline()
	valve.SetVolts(1, 8)
	valve.SetVolts(2, 8)

	// The valve is away when its time comes, and must be tried again.
	valve.SetDead(true)
	uplink.Cut()
	harness.Eventually(t, "the pump's stop", func() bool { return pump.Presses(0) > 0 })
	valve.SetDead(false)
	harness.Eventually(t, "the valve's safe value", func() bool { return valve.Word(1) == sim.OutputWord(1) })
	waitPolls(t, line, 5)

	writes := len(line.Log().Writes())
	uplink.Restore()
	mqtt.Wait(mqtt.Topic("result/valve/ao1"), func(m harness.Message) bool {
		result := harness.Decode[harness.Result](t, m.Payload)
		return result.ID == "failsafe" && result.Status == "ok"
	})
	waitPolls(t, line, 5)
	if len(line.Log().Writes()) != writes || pump.Presses(0) != 1 || valve.Word(2) != sim.OutputWord(8) {
		t.Errorf("%d presses, ao2 at %g V, and the writes %+v", pump.Presses(0), valve.Volts(2), line.Log().Writes())
	}
}

func TestFailsafeRunsFromStartUp(t *testing.T) {
	t.Parallel()
	panel := sim.NewAIC(1)
	panel.SetRelays(0b11)
	port := harness.Port(t, sim.PortOptions{}, panel)
	g := harness.Configure(t, `
		failsafe_after: 1s
		mqtt: {url: "tcp://%s"}
		buses: [{name: lan, port: %q, timeout: 2s, devices: [{name: panel, driver: aic-dio32r, slave: 1, points: [{name: do0, failsafe: OFF}]}]}]
		`, harness.FreeAddress(t), port.Address())
	started := time.Now()
	g.Start()
	harness.Eventually(t, "the relay's safe value", func() bool { return panel.Relays() == 0b10 })
	if early := port.Log().Writes()[0].At.Sub(started); early < time.Second {
		t.Errorf("written after only %v", early)
	}
}

func TestCommandTimeout(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 50)
	port := harness.Port(t, sim.PortOptions{}, slave)
	b := startOneBus(t, port.Address(), `timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, interval: 100ms,
		points: [{name: p, register: 40001, writable: true, failsafe: 5, command_timeout: 1s}]}]`)
	b.mqtt.WaitValue("d/p", 5, 0)

	after := b.mqtt.FromNow()
	sent := time.Now()
	b.mqtt.Publish(b.mqtt.Topic("set/d/p"), "60")
	after.WaitValue("d/p", 60, 0)
	harness.Eventually(t, "the safe value again", func() bool { return len(port.Log().Writes()) >= 3 })
	waitPolls(t, port, 15)
	expectWrites(t, port, "FC06 0 [0005]", "FC06 0 [003C]", "FC06 0 [0005]")
	if early := port.Log().Writes()[2].At.Sub(sent); early < time.Second {
		t.Errorf("the command held for only %v", early)
	}
	if results := after.Results("d/p"); results[len(results)-1].ID != "failsafe" {
		t.Errorf("%+v", results)
	}
}

func TestModuleWatchdogIsFedAndItsTripIsPublished(t *testing.T) {
	t.Parallel()
	valve := sim.NewCdaq1561(1)
	valve.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunWatchdog, sim.SettingWatchdog: 4, sim.SettingPowerOn1: sim.OutputWord(1)})
	line := harness.Line(t, sim.LineOptions{}, valve)
	b := startOneBus(t, line.Address(), `timeout: 1s, devices: [{name: valve, driver: cdaq1561, slave: 1, interval: 1h}]`)
	b.mqtt.SetExpect("valve/ao1", "4", "ok")
	trips := valve.Trips()
	since := time.Now()
	harness.Eventually(t, "polls beyond the watchdog's time", func() bool { return len(line.Log().Since(since.Add(2500*time.Millisecond))) > 0 })
	if valve.Trips() != trips {
		t.Fatal("the watchdog tripped under a running gateway")
	}

	after := b.mqtt.FromNow()
	line.Unplug()
	harness.Eventually(t, "the trip", func() bool { return valve.Trips() > trips })
	harness.Must(t, line.Plug())
	after.WaitValue("valve/ao1", 1, 0.001)
	expectWrites(t, line, "FC16 1328 [313B]")
}

func TestReadOnlyNeverWrites(t *testing.T) {
	t.Parallel()
	line := harness.Line(t, sim.LineOptions{}, sim.NewCdaq1561(1))
	broker := harness.NewBroker(t)
	mqtt := broker.Client()
	g := harness.Configure(t, `
		read_only: true
		failsafe_after: 1s
		mqtt: {url: %q}
		buses: [{name: line, port: %q, devices: [
		  {name: valve, driver: cdaq1561, slave: 1, interval: 100ms, points: [{name: ao1, failsafe: 1, command_timeout: 1s}]}]}]
		`, broker.URL, line.Address()).Start()
	mqtt.WaitOnline()
	mqtt.SetExpect("valve/ao1", "4", "rejected")
	g.Run("write", "valve/ao1", "4").Expect(t, 1, "read_only")
	broker.Stop()
	waitPolls(t, line, 20)
	g.Stop()
	if outcome := g.Run("write", "valve/ao1", "4"); outcome.Code == 0 {
		t.Errorf("without the daemon: %+v", outcome)
	}
	expectWrites(t, line)
}
