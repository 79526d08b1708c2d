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

func TestEqualWordsArePolledThroughAConverterThatHangsUp(t *testing.T) {
	for _, limits := range []string{"timeout: 200ms", "timeout: 1s", "timeout: 500ms, late_limit: 500ms", "timeout: 500ms, late_limit: 600ms", "timeout: 500ms, late_limit: 1s"} {
		for _, after := range []time.Duration{time.Millisecond, 5 * time.Millisecond, 150 * time.Millisecond} {
			t.Run(fmt.Sprint(limits, " ", after), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					const text = "{id: test, buses: [{name: line, port: 'tcp://127.0.0.1:1', protocol: rtu, %s, devices: [%s]}]}"
					loaded, err := site.Parse("test.yaml", fmt.Appendf(nil, text, limits, generic(1, "1s", inputs(0, 100, 200))))
					if err != nil {
						t.Fatal(err)
					}
					segment := sim.NewSegment(sim.RTU, sim.NewSlave(1).Set(sim.Inputs, 0, make([]uint16, 201)...))
					network := &bustest.Network{HangsUpAfter: after, Respond: func(request []byte, _ time.Time) []bustest.Transmission {
						return []bustest.Transmission{{After: 20 * time.Millisecond, Bytes: segment.Hear(request).Reply}}
					}}
					var samples atomic.Int64
					onPoll := func(poll point.Poll) { samples.Add(int64(len(poll.Samples))) }
					b := runBus(loaded.Buses[0].Port, onPoll, poller.Options{Dial: network.Dial, Log: zap.NewNop(), OnHealth: func(string, bool) {}})
					defer b.Stop()
					synctest.Wait()
					b.Configure(loaded.Buses[0], false)
					time.Sleep(time.Minute)
					if n := samples.Load(); n < 150 {
						t.Errorf("%d of 180 samples came", n)
					}
				})
			})
		}
	}
}
