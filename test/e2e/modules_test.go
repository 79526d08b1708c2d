package e2e

import (
	"fmt"
	"math"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func TestFiveDevicesOnOneLineThroughMosquitto(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	mqtt := broker.Client()
	tank := sim.NewCdaq1812(1)
	valve := sim.NewCdaq1562(2)
	panel := sim.NewAIC(3)
	pump := sim.NewStopController(4)
	oven := sim.NewCdaq1418D(5)
	tank.SetVolts(1, 3)
	oven.SetVolts(4, 7.5)
	oven.SetContact(3, true)
	panel.SetInputs(1 << 9)
	pump.SetInputs(9, 1450)
	line := harness.Line(t, sim.LineOptions{}, tank, valve, panel, pump, oven)
	g := harness.Configure(t, `
		mqtt: {url: %q}
		buses:
		  - name: line
		    port: %q
		    timeout: 2s
		    devices:
		      - {name: panel, driver: aic-dio32r, slave: 3, interval: 200ms}
		      - {name: oven, driver: cdaq1418d, slave: 5}
		      - {name: valve, driver: cdaq1562, slave: 2}
		      - name: tank
		        driver: cdaq1812
		        slave: 1
		        points: [{name: level, channel: ai1, from: [1, 5], to: [0, 3.2], unit: m}]
		      - name: pump
		        driver: modbus
		        slave: 4
		        points: [{name: speed, register: 30010, unit: rpm}, {name: stop, register: 00001, type: trigger}]
		`, broker.URL, line.Address()).Start()

	mqtt.WaitOnline()
	if s := mqtt.WaitValue("tank/level", 1.6, 0.002); s.Unit != "m" || s.Time.IsZero() {
		t.Errorf("level: %+v", s)
	}
	mqtt.WaitValue("oven/ai4", 7.5, 0.001)
	for point, want := range map[string]float64{"oven/di3": 1, "oven/di2": 0, "panel/di9": 1, "panel/do10": 0, "valve/ao2": 0, "pump/speed": 1450} {
		mqtt.WaitValue(point, want, 0)
	}
	expectWrites(t, line)

	mqtt.SetExpect("valve/ao1", "4", "ok")
	mqtt.SetExpect("valve", `{"values": {"ao1": -10, "ao2": 10}}`, "ok")
	mqtt.SetExpect("panel/do10", "ON", "ok")
	mqtt.SetExpect("pump/stop", "ON", "ok")
	mqtt.SetExpect("valve/ao1", "10.2", "rejected")
	mqtt.SetExpect("tank/level", "1", "rejected")
	expectWrites(t, line, "FC16 1328 [313B]", "FC16 1336 [FB14 7B14]", "FC05 10 [0001]", "FC05 0 [0001]")
	mqtt.WaitValue("valve/ao1", -10, 0.001)
	mqtt.WaitValue("panel/do10", 1, 0)

	// A late subscriber gets the whole picture from the broker.
	late := broker.Client()
	for _, topic := range []string{"status", "status/tank", "meta/tank", "data/tank/level"} {
		late.Wait(late.Topic(topic), func(m harness.Message) bool { return m.Retained })
	}
	for _, x := range line.Log() {
		if !x.Understood || x.Hasty || x.Reply == nil || x.Reply[1] != x.Frame[1] {
			t.Errorf("a request was early, or not in the manuals: %+v", x)
		}
	}

	after := mqtt.FromNow()
	g.Kill()
	after.WaitPayload(mqtt.Topic("status"), "offline")
}

func TestCdaq1812OfOldFirmware(t *testing.T) {
	t.Parallel()
	for name, refusal := range map[string]sim.Refusal{"exception": sim.ByException, "silence": sim.BySilence, "zeros": sim.WithZeros} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			module := sim.NewCdaq1812(1)
			module.SetOldFirmware(true)
			module.Tune(func(s *sim.Station) { s.Refusal = refusal })
			for channel := 1; channel <= 8; channel++ {
				module.SetVolts(channel, 1)
			}
			line := harness.Line(t, sim.LineOptions{}, module)
			b := startOneBus(t, line.Address(), `baud: 115200, timeout: 300ms, devices: [{name: m, driver: cdaq1812, slave: 1, interval: 100ms}]`)
			b.mqtt.WaitCount(b.mqtt.Topic("data/m/ai8"), 8)
			expectOnlyValue(t, b.mqtt, "m/+", "1.0")
			module.SetVolts(8, 4)
			b.mqtt.WaitValue("m/ai8", 4, 0.001)
		})
	}
}

func TestCdaq1812OfNewFirmwareIsReadAtOnce(t *testing.T) {
	t.Parallel()
	module := sim.NewCdaq1812(1)
	module.SetVolts(3, 2)
	line := harness.Line(t, sim.LineOptions{}, module)
	b := startOneBus(t, line.Address(), `baud: 115200, timeout: 2s, devices: [{name: m, driver: cdaq1812, slave: 1, interval: 50ms}]`)
	b.mqtt.WaitCount(b.mqtt.Topic("data/m/ai8"), 20)
	if singles := line.Log().Where(func(x sim.Exchange) bool { return x.Request.Address == 0x0185 }); len(singles) > 5 {
		t.Errorf("channel 8 was read by itself %d times in 20 polls", len(singles))
	}
	expectOnlyValue(t, b.mqtt, "m/ai3", "2.0")
}

func TestModeChangesUnderARunningGateway(t *testing.T) {
	t.Parallel()
	for driver, module := range map[string]*sim.AnalogInput{"cdaq1812": sim.NewCdaq1812(1), "cdaq1418": sim.NewCdaq1418(1)} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			module.SetVolts(1, 4)
			line := harness.Line(t, sim.LineOptions{}, module)
			b := startOneBus(t, line.Address(), fmt.Sprintf(`baud: 115200, timeout: 2s, devices: [{name: m, driver: %s, slave: 1, interval: 100ms}]`, driver))
			for _, bcd := range []bool{false, true, false} {
				module.SetBCD(bcd)
				b.mqtt.FromNow().WaitCount(b.mqtt.Topic("data/m/ai1"), 4)
				b.mqtt.FromNow().WaitValue("m/ai1", 4, 0.001)
			}
			expectOnlyValue(t, b.mqtt, "m/ai1", "4.0")
			expectOnlyValue(t, b.mqtt, "m/ai2", "0.0")
			expectWrites(t, line)
		})
	}
}

func TestAICInEveryProtocol(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		protocol string
		framing  sim.Framing
		socket   bool
		station  uint8
	}{
		{"rtu", sim.RTU, false, 0}, {"rtu", sim.RTU, true, 1}, {"tcp", sim.MBAP, true, 0}, {"tcp", sim.MBAP, true, 255},
		{"aob", sim.AOB, false, 255}, {"aob", sim.AOB, true, 0},
	} {
		t.Run(fmt.Sprintf("%s socket=%t station=%d", c.protocol, c.socket, c.station), func(t *testing.T) {
			t.Parallel()
			panel := sim.NewAIC(c.station)
			panel.Tune(func(s *sim.Station) { s.Framing = c.framing })
			panel.SetInputs(0x0200)
			panel.SetRelays(0xFF00)
			var port string
			if c.socket {
				port = harness.Port(t, sim.PortOptions{}, panel).Address()
			} else {
				port = harness.Line(t, sim.LineOptions{}, panel).Address()
			}
			b := startOneBus(t, port, fmt.Sprintf(`protocol: %s, timeout: 2s, devices: [{name: p, driver: aic-dio32r, slave: %d}]`, c.protocol, c.station))
			b.mqtt.WaitValue("p/di9", 1, 0)
			b.mqtt.WaitValue("p/do8", 1, 0)
			b.mqtt.SetExpect("p/do0", "ON", "ok")
			b.mqtt.SetExpect("p", `{"values": {"do2": 1, "do15": 0}}`, "ok")
			if got := panel.Relays(); got != 0x7F05 {
				t.Errorf("the relays are %04X, want 7F05", got)
			}
		})
	}
}

func TestDevicesWithLineSettingsOfTheirOwn(t *testing.T) {
	t.Parallel()
	bare := sim.NewCdaq1561(1)
	text := sim.NewSlave(2).Set(sim.Holdings, 0, 22)
	plain := sim.NewSlave(3).Set(sim.Holdings, 0, 33)
	bare.Preset(map[uint16]uint16{sim.SettingBaud: 7, sim.SettingRunMode: sim.RunNoCRC | sim.RunTwoStopBits})
	text.Tune(func(s *sim.Station) {
		s.Framing = sim.ASCII
		s.Baud = 38400
	})
	plain.Tune(func(s *sim.Station) { s.Baud = 9600 })
	line := harness.Line(t, sim.LineOptions{}, bare, text, plain)
	b := startOneBus(t, line.Address(), `timeout: 2s, devices: [
		{name: bare, driver: cdaq1561, slave: 1, baud: 19200, stop_bits: 2, crc: false},
		{name: text, driver: modbus, slave: 2, baud: 38400, protocol: ascii, points: [{name: r, register: 40001, writable: true}]},
		{name: plain, driver: modbus, slave: 3, points: [{name: r, register: 40001}]}]`)
	b.mqtt.WaitValue("text/r", 22, 0)
	b.mqtt.WaitValue("plain/r", 33, 0)
	b.mqtt.SetExpect("text/r", "23", "ok")
	b.mqtt.SetExpect("bare/ao1", "-5", "ok")
	if math.Abs(bare.Volts(1)+5) > 0.001 || text.Get(sim.Holdings, 0) != 23 {
		t.Errorf("the devices hold %g V and %d", bare.Volts(1), text.Get(sim.Holdings, 0))
	}
}
