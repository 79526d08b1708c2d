package poller_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

func TestWordsThatStopChangingArePolledThroughAConverterThatHangsUpLate(t *testing.T) {
	const interval = 2 * time.Second
	for name, c := range map[string]struct {
		limits string
		slaves int
	}{
		"one slave":   {"timeout: 50ms", 1},
		"four slaves": {"timeout: 100ms, late_limit: 200ms", 4},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const text = "{id: test, buses: [{name: line, port: 'tcp://127.0.0.1:1', protocol: rtu, %s, devices: [%s]}]}"
				devices := ""
				for slave := 1; slave <= c.slaves; slave++ {
					devices += fmt.Sprintf("{name: d%d, driver: modbus, slave: %[1]d, interval: %s, points: [{name: level, table: input, address: 0}]},", slave, interval)
				}
				loaded, err := site.Parse("test.yaml", fmt.Appendf(nil, text, c.limits, devices))
				if err != nil {
					t.Fatal(err)
				}
				slaves := []*sim.Slave{sim.NewSlave(1), sim.NewSlave(2), sim.NewSlave(3), sim.NewSlave(4)}
				segment := sim.NewSegment(sim.RTU, slaves[0], slaves[1], slaves[2], slaves[3])
				start := time.Now()
				network := &bustest.Network{HangsUpAfter: 200 * time.Millisecond, Respond: func(request []byte, _ time.Time) []bustest.Transmission {
					for _, s := range slaves {
						s.Set(sim.Inputs, 0, uint16(time.Since(start)/(2*interval)))
					}
					return []bustest.Transmission{{After: 20 * time.Millisecond, Bytes: segment.Hear(request).Reply}}
				}}
				var samples atomic.Int64
				onPoll := func(poll point.Poll) { samples.Add(int64(len(poll.Samples))) }
				b := runBus(loaded.Buses[0].Port, onPoll, poller.Options{Dial: network.Dial, Log: zap.NewNop(), OnHealth: func(string, bool) {}})
				defer b.Stop()
				synctest.Wait()
				b.Configure(loaded.Buses[0], false)
				time.Sleep(60 * interval)
				if n := int(samples.Load()); n < 42*c.slaves {
					t.Errorf("%d of %d samples came", n, 60*c.slaves)
				}
			})
		})
	}
}
