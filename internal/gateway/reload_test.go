package gateway

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// The slaves answer so slowly that a read is nearly always under way.
func dialSlaves(slaves map[string]*sim.Slave) bus.Dialer {
	return func(ctx context.Context, port bus.Port, line bus.Line) (bus.Link, error) {
		segment := sim.NewSegment(sim.RTU, slaves[port.Address])
		wire := &bustest.Wire{Respond: func(request []byte, _ time.Time) []bustest.Transmission {
			return []bustest.Transmission{{After: 400 * time.Millisecond, Bytes: segment.Hear(request).Reply}}
		}}
		return wire.Dial(ctx, port, line)
	}
}

func TestALatePollFromATrialThatSwappedTwoPortsClearsNoAlarm(t *testing.T) {
	const text = `{id: test, state_dir: %q, spool: {max_size: 0}, mqtt: {url: 'tcp://127.0.0.1:1'}, buses: [
  {name: one, port: %s, baud: 9600, timeout: 1s, devices: [{name: tank, driver: modbus, slave: 1, interval: 100ms, points: [
    {name: level, register: 30001}, {name: high, expr: level > 180, clear: level < 170, alarm: true}]}]},
  {name: two, port: %s, baud: 9600, timeout: 1s, devices: [{name: well, driver: modbus, slave: 1, interval: 100ms, points: [
    {name: level, register: 30001}]}]}]}`
	const tankPort, wellPort = "/dev/ttyS8", "/dev/ttyS9"
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		first, err := site.Parse("test.yaml", fmt.Appendf(nil, text, folder, tankPort, wellPort))
		harness.Must(t, err)
		tank := sim.NewSlave(1).Set(sim.Inputs, 0, 190)
		g, err := Start(first, Options{
			Log:             zap.NewNop(),
			Dial:            dialSlaves(map[string]*sim.Slave{tankPort: tank, wellPort: sim.NewSlave(1).Set(sim.Inputs, 0, 100)}),
			Connect:         func(context.Context, mqtt.Options) (mqtt.Conn, error) { return nil, errors.New("no broker") },
			NoControlSocket: true,
		})
		harness.Must(t, err)
		defer g.Stop()
		time.Sleep(5 * time.Second)
		tank.Set(sim.Inputs, 0, 175)

		harness.Must(t, g.Try(func() (*site.Site, error) {
			return site.Parse("test.yaml", fmt.Appendf(nil, text, folder, wellPort, tankPort))
		}))
		time.Sleep(5 * time.Second)
		harness.Must(t, g.Reload(func() (*site.Site, error) { return first, nil }))
		time.Sleep(5 * time.Second)

		device, err := g.Site().Find("tank")
		harness.Must(t, err)
		for name, want := range map[string]float64{"level": 175, "high": 1} {
			if got := g.Values().Of(device.Info).Latest(device.Point(name).Info.Index).Value; got.Float() != want {
				t.Errorf("%s is %v, want %v", name, got, want)
			}
		}
	})
}
