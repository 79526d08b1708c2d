package main

import (
	"fmt"
	"sync/atomic"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// oneShape is the worst case for telling replies apart: nothing but their order says which read they answer.
func oneShape(r *run) {
	pollOneShape(r, "words that differ", func(address uint16) uint16 { return 1000 + address })
	// Each reply then looks like a copy of the one before.
	pollOneShape(r, "equal words", func(uint16) uint16 { return 0 })
}

func pollOneShape(r *run, name string, wordAt func(address uint16) uint16) {
	const reads, step = 4, 200
	slave := sim.NewSlave(1)
	wanted := map[string]float64{}
	for address := uint16(0); address < reads*step; address += step {
		slave.Set(sim.Inputs, address, wordAt(address))
		wanted[fmt.Sprint("r", address)] = float64(wordAt(address))
	}
	line := harness.Line(r, sim.LineOptions{Strict: true}, slave)
	broker := harness.Mosquitto(r)
	defer broker.Stop()
	var right, wrong atomic.Int64
	harness.Connect(r, broker.URL, harness.ClientOptions{
		Filter:     harness.Base + "/data/#",
		AtMostOnce: true,
		Handle: func(m harness.Message) {
			for point, value := range harness.Decode[devicePayload](r, m.Payload).Values {
				if value != nil && *value == wanted[point] {
					right.Add(1)
				} else if value != nil {
					wrong.Add(1)
				}
			}
		},
	})
	g := harness.Configure(r, `
		mqtt: {url: %q, %s}
		buses: [{name: line, port: %q, baud: 9600, timeout: %v, devices: [{name: s, driver: modbus, slave: 1, interval: continuous, points: [%s]}]}]
		`, broker.URL, lean, line.Address(), slaveTimeout, inputPoints(0, reads, step)).Start()
	defer g.Stop()
	g.WaitUntil("samples", func() bool { return right.Load() > 0 })
	r.sleep(time.Second)

	start := time.Now()
	before := right.Load()
	r.sleep(r.window)
	delivered := float64(right.Load() - before)
	took := time.Since(start)
	log := line.Log().Since(start)
	if len(log) == 0 {
		r.Fatalf("the gateway stopped polling")
	}
	for _, x := range log {
		took -= x.Late
	}
	r.atMost(name+": wrong values", count, 0, float64(wrong.Load()))
	r.note(name+": values delivered", perSecond, delivered/r.window.Seconds())
	r.atLeast(name+": share of the wire's limit", percent, 80, 100*delivered*float64(log[0].Wire)/float64(took))
}
