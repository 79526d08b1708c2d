package main

import (
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func learningHoles(r *run) {
	small := learnHoles(r, 1_000)
	large := learnHoles(r, 10_000)
	r.note("CPU until every point has a value, 1000 addresses", milliseconds, inMilliseconds(small))
	r.note("the same for 10000 addresses", milliseconds, inMilliseconds(large))
	r.atMost("ten times the points: CPU, start-up included", times, 12, float64(large)/float64(small))
}

// learnHoles starts a gateway on a device that lacks every tenth address, and refuses a read across one.
func learnHoles(r *run, addresses int) (cpu time.Duration) {
	slave := sim.NewSlave(1)
	var points []string
	for first := 0; first < addresses; first += 10 {
		slave.Set(sim.Inputs, uint16(first), make([]uint16, 9)...)
		points = append(points, inputPoints(first, 9, 1))
	}
	broker := harness.Mosquitto(r)
	defer broker.Stop()
	var complete atomic.Bool
	harness.Connect(r, broker.URL, harness.ClientOptions{
		Filter:     harness.Base + "/data/#",
		AtMostOnce: true,
		Handle: func(m harness.Message) {
			if strings.Count(m.Payload, `":0`) == 9*len(points) {
				complete.Store(true)
			}
		},
	})
	g := harness.Configure(r, `
		mqtt: {url: %q, format: device}
		buses: [{name: b, port: %q, devices: [{name: d, driver: modbus, slave: 1, interval: 1s, points: [%s]}]}]
		`, broker.URL, harness.Port(r, sim.PortOptions{Unlogged: true}, slave).Address(), strings.Join(points, ", ")).Start()
	defer g.Stop()
	g.WaitUntil(fmt.Sprintf("a value of each of %d points", 9*len(points)), complete.Load)
	return g.Usage().CPU
}
