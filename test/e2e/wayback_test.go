package e2e

import (
	"strings"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func TestAFailedTrialClearsNoAlarm(t *testing.T) {
	t.Parallel()
	const alarm = `driver: modbus, points: [{name: a, register: 40001}, {name: high, expr: a > 180, clear: a < 170, delay: 200ms, alarm: true}]`
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 190, 0)
	r := reloadRig{Gateway: harness.Configure(t, ""), t: t, broker: harness.NewBroker(t), port: harness.Port(t, sim.PortOptions{}, slave)}
	r.mqtt = r.broker.Client()
	r.WriteFile("config.yaml", r.text(r.broker.URL, alarm))
	r.Start()
	r.mqtt.WaitValue("m/high", 1, 0)
	// Only its memory keeps the alarm on at this level.
	slave.Set(sim.Holdings, 0, 175)
	r.mqtt.WaitValue("m/a", 175, 0)
	expectOn := func() {
		t.Helper()
		harness.Eventually(t, "the alarm to be on", func() bool {
			alarms := r.status().Alarms
			return len(alarms) == 1 && alarms[0].Active
		})
	}
	closed := "tcp://" + harness.FreeAddress(t)
	for _, device := range []string{onlyA, strings.Replace(alarm, "40001", "40002", 1)} {
		r.Run("reload", r.elsewhere(r.text(closed, device)), "--confirm", "2s").Expect(t, 2, "was not reached")
		expectOn()
	}
	r.Kill()
	r.Start()
	expectOn()
}
