package main

import (
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"gatewayd/test/harness"
)

var readPoint = regexp.MustCompile(`(?m)^( +- )\{name: r(\d+),.*\n`)

// computedCost runs one site twice, the second time with a computed point for each that is read. All are published.
func computedCost(r *run) {
	const points = 10_000
	plain := newTCPSite(r, points).buses(time.Second)
	_, without := measureComputed(r, plain)
	rate, with := measureComputed(r, readPoint.ReplaceAllString(plain, "$0$1{name: c$2, expr: 1.5 * r$2 - r0, unit: V}\n"))
	r.atLeast("computed points delivered, of 10000 a second", perSecond, 0.99*points, rate)
	r.note("share of a core without them", percent, 100*without)
	r.atMost("share of a core that they add", percent, 3, 100*(with-without))
}

func measureComputed(r *run, buses string) (rate, cores float64) {
	broker := harness.Mosquitto(r)
	defer broker.Stop()
	var received atomic.Int64
	harness.Connect(r, broker.URL, harness.ClientOptions{
		Filter:     harness.Base + "/data/#",
		AtMostOnce: true,
		Handle: func(m harness.Message) {
			if !strings.Contains(m.Payload, "null") {
				received.Add(int64(strings.Count(m.Payload, `"c`)))
			}
		},
	})
	g := harness.Configure(r, "mqtt: {url: %q, format: device}\nbuses:\n%s", broker.URL, buses)
	g.Env = []string{"GOMAXPROCS=1"}
	g.Start()
	defer g.Stop()
	r.sleep(2900 * time.Millisecond)
	window := r.window.Round(time.Second)
	cpu := g.Usage().CPU
	before := received.Load()
	r.sleep(window)
	return float64(received.Load()-before) / window.Seconds(), float64(g.Usage().CPU-cpu) / float64(window)
}
