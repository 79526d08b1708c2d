package e2e

import (
	"strings"
	"sync/atomic"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func TestValuesInPartsAreExactAndNeverTorn(t *testing.T) {
	t.Parallel()
	var requests atomic.Int64
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 12, 3456, 7890, 1234, 0x8064, 2345, 1).Set(sim.Holdings, 78, 1).Set(sim.Holdings, 80, 2)
	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if r.Function != sim.ReadInput {
			return serve(r)
		}
		total := 437 * requests.Add(1)
		image := make([]uint16, 125)
		image[0] = uint16(total % 1000)
		image[60] = uint16(total / 1000)
		return sim.Reply{Values: image[r.Address:][:r.Count]}
	})
	b := startOneBus(t, harness.Line(t, sim.LineOptions{}, slave).Address(), `baud: 115200, timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, interval: 50ms, points: [
		{name: kwh, register: 30001, report: never}, {name: mwh, register: 30061, report: never}, {name: energy, expr: 1000 * mwh + kwh},
		{name: a, register: 40001}, {name: b, register: 40002}, {name: c, register: 40003}, {name: e, register: 40004},
		{name: digits, expr: ((a * 10000 + b) * 10000 + c) * 10000 + e},
		{name: raw, register: 40005}, {name: signed, expr: -(raw & 0x7FFF) if raw & 0x8000 else raw},
		{name: size, register: 40006, scale: 0.1}, {name: reverse, register: 40007}, {name: power, expr: -size if reverse else size},
		{name: high, register: 40079}, {name: low, register: 40081}, {name: words, expr: high << 16 | low}]}]`)

	for point, want := range map[string]string{"digits": "12345678901234", "signed": "-100", "power": "-234.5", "words": "65538"} {
		b.mqtt.WaitSample("d/"+point, nil)
		expectOnlyValue(t, b.mqtt, "d/"+point, want)
	}
	b.mqtt.WaitCount(b.mqtt.Topic("data/d/energy"), 20)
	for _, s := range b.mqtt.Samples("d/energy") {
		if s.Quality != "good" || int64(s.Number())%437 != 0 {
			t.Errorf("%+v is torn", s)
		}
	}
	if meta := b.mqtt.Wait(b.mqtt.Topic("meta/d"), nil).Payload; strings.Contains(meta, "kwh") || !strings.Contains(meta, "energy") || len(b.mqtt.Samples("d/kwh")) > 0 {
		t.Errorf("report: never gave %v, and meta is %s", b.mqtt.Samples("d/kwh"), meta)
	}
	b.Run("read", "d").Expect(t, 0, `energy +\d+`, `kwh +\d+`)
}

func TestASumOfTotalsAcrossBusesOutlastsAKill(t *testing.T) {
	t.Parallel()
	hall := sim.NewSlave(1).Set(sim.Inputs, 0, 65530)
	office := sim.NewSlave(1).Set(sim.Inputs, 0, 20)
	broker := harness.NewBroker(t)
	state := harness.Dir(t)
	mqtt := broker.Client()
	g := harness.Configure(t, `state_dir: %q
mqtt: {url: %q}
buses:
  - {name: a, port: %q, devices: [{name: hall, driver: modbus, slave: 1, interval: 50ms, points: &total [{name: energy, register: 30001, counter: {max_rate: 500/s}}]}]}
  - name: b
    port: %q
    devices:
      - {name: office, driver: modbus, slave: 1, interval: 50ms, points: *total}
      - {name: site, driver: computed, points: [{name: energy, expr: hall.energy + office.energy}, {name: over_limit, expr: energy > 65555, alarm: true}]}
`, state, broker.URL, harness.Port(t, sim.PortOptions{}, hall).Address(), harness.Port(t, sim.PortOptions{}, office).Address()).Start()
	mqtt.WaitStatus("site", "online")
	mqtt.WaitValue("site/energy", 65550, 0)
	hall.Set(sim.Inputs, 0, 4)
	mqtt.WaitValue("site/energy", 65560, 0)
	g.Run("status", "--json").Expect(t, 0, `"point": ?"over_limit"`)
	mqtt.SetExpect("site/energy", "1", "rejected")
	g.Kill()

	hall.Set(sim.Inputs, 0, 5)
	g.Run("read", "site/energy").Expect(t, 0, `65561`)
	mqtt = mqtt.FromNow()
	g.Start()
	mqtt.WaitValue("site/energy", 65561, 0)
	office.Set(sim.Inputs, 0, 19)
	mqtt.WaitBad("office/energy", "implausible")
	mqtt.WaitBad("site/energy", "input")
}
