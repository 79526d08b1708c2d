package command_test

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
	"gatewayd/internal/gateway"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

func TestAnInterlockGoesByNoLateReplyFromTheOldPort(t *testing.T) {
	const text = `{id: test, state_dir: %q, spool: {max_size: 0}, mqtt: {url: 'tcp://127.0.0.1:1'}, buses: [
  {name: one, port: /dev/ttyS1, baud: 9600, devices: [{name: m, driver: modbus, slave: 1, points: [{name: run, table: coil, address: 0, writable: true, allow: tank.level > 10}]}]},
  {name: two, port: %s, baud: 9600, timeout: 1s, devices: [{name: tank, driver: modbus, slave: 1, interval: 100ms, points: [{name: level, register: 30001}]}]}]}`
	for phase := time.Duration(0); phase < 400*time.Millisecond; phase += 50 * time.Millisecond {
		t.Run(phase.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				folder := t.TempDir()
				slaves := map[string]*sim.Slave{
					"/dev/ttyS1": sim.NewSlave(1).Set(sim.Coils, 0, 0),
					"/dev/ttyS2": sim.NewSlave(1).Set(sim.Inputs, 0, 50),
					"/dev/ttyS3": sim.NewSlave(1).Set(sim.Inputs, 0, 0),
				}
				on := func(port string) func() (*site.Site, error) {
					return func() (*site.Site, error) { return site.Parse("test.yaml", fmt.Appendf(nil, text, folder, port)) }
				}
				first, err := on("/dev/ttyS2")()
				if err != nil {
					t.Fatal(err)
				}
				g, err := gateway.Start(first, gateway.Options{
					Log: zap.NewNop(), NoControlSocket: true,
					Connect: func(context.Context, mqtt.Options) (mqtt.Conn, error) { return nil, errors.New("no broker") },
					Dial: func(ctx context.Context, port bus.Port, line bus.Line) (bus.Link, error) {
						segment := sim.NewSegment(sim.RTU, slaves[port.Address])
						delay := 300 * time.Millisecond
						if port.Address == "/dev/ttyS1" {
							delay = 4 * time.Millisecond
						}
						return (&bustest.Wire{Respond: func(request []byte, _ time.Time) []bustest.Transmission {
							return []bustest.Transmission{{After: delay, Bytes: segment.Hear(request).Reply}}
						}}).Dial(ctx, port, line)
					},
				})
				if err != nil {
					t.Fatal(err)
				}
				defer g.Stop()
				time.Sleep(5*time.Second + phase)
				if err := g.Reload(on("/dev/ttyS3")); err != nil {
					t.Fatal(err)
				}
				if result := g.Command(t.Context(), command("run=ON")); result.Status != point.Rejected {
					t.Errorf("at %v the command gave %s, though the tank on the new port is empty", phase, result.Status)
				}
			})
		})
	}
}
