package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

const (
	pointsInDevice = 100
	mostBuses      = 10
)

// tcpSite is devices of 100 scaled registers, whose values wander, on up to ten Modbus TCP buses.
type tcpSite struct {
	ports   []*sim.Port
	devices int
	reads   *atomic.Int64
	// unlike gives each device's points a unit of their own, so that none can be shared.
	unlike bool
}

func newTCPSite(r *run, points int) tcpSite {
	site := tcpSite{devices: points / pointsInDevice, reads: new(atomic.Int64)}
	for range min(site.devices, mostBuses) {
		site.ports = append(site.ports, harness.Port(r, sim.PortOptions{Unlogged: true}))
	}
	for n := range site.devices {
		slave := sim.NewSlave(uint8(1 + n/len(site.ports)))
		slave.SetHook(func(request sim.Request, _ func(sim.Request) sim.Reply) sim.Reply {
			site.reads.Add(1)
			values := make([]uint16, request.Count)
			for i := range values {
				values[i] = uint16(20000 + 100*i + rand.IntN(1000))
			}
			return sim.Reply{Values: values}
		})
		site.ports[n%len(site.ports)].Add(slave)
	}
	return site
}

// buses writes the site out in full, as a generated file would be, with no anchors.
func (s tcpSite) buses(interval time.Duration) string {
	var text strings.Builder
	for b, port := range s.ports {
		fmt.Fprintf(&text, "  - name: b%d\n    port: %s\n    timeout: 5s\n    devices:\n", b, port.Address())
		for n := b; n < s.devices; n += len(s.ports) {
			fmt.Fprintf(&text, "      - name: d%d\n        driver: modbus\n        slave: %d\n        interval: %v\n        points:\n", n, 1+n/len(s.ports), interval)
			unit := "V"
			if s.unlike {
				unit += strconv.Itoa(n)
			}
			for p := range pointsInDevice {
				fmt.Fprintf(&text, "          - {name: r%d, table: input, address: %[1]d, scale: 0.01, unit: %s}\n", p, unit)
			}
		}
	}
	return text.String()
}

// cost is what a site takes of the machine. Memory is in megabytes, and CPU in seconds.
type cost struct{ rate, cores, runCPU, runMemory, checkCPU, checkMemory float64 }

// siteRun is how a tcpSite is polled and published.
type siteRun struct {
	mqtt     string
	points   int
	interval time.Duration
	// distant puts the broker a round trip away.
	distant bool
	// bare has a bareReceiver in place of Mosquitto.
	bare bool
	// secure has the gateway reach Mosquitto by TLS.
	secure bool
	unlike bool
}

func eachSecond(format string, points int) siteRun {
	return siteRun{mqtt: "format: " + format, points: points, interval: time.Second}
}

func measureSite(r *run, s siteRun) cost {
	var c cost
	var received atomic.Int64
	count := func(payload []byte) {
		switch {
		case bytes.Contains(payload, []byte("null")):
		case strings.HasPrefix(s.mqtt, "format: device"):
			// Each point's name has the only r.
			received.Add(int64(bytes.Count(payload, []byte("r"))))
		default:
			received.Add(1)
		}
	}
	var url string
	switch {
	case s.bare:
		url = bareReceiver(r, harness.Base+"/data/", count)
	case s.secure:
		ca := harness.Issue(r, nil, "plant CA", time.Hour)
		edge := harness.Issue(r, ca, "edge", time.Hour)
		address, listener := harness.MosquittoListener(r, harness.Issue(r, ca, "broker.plant", time.Hour).Serves(ca))
		broker := harness.Mosquitto(r, listener)
		defer broker.Stop()
		subscribe(r, broker.Address, harness.Base+"/data/#", count)
		url = "tls://" + address
		s.mqtt += fmt.Sprintf(", tls: {ca: %q, cert: %q, key: %q, server_name: broker.plant}", ca.CertFile, edge.CertFile, edge.KeyFile)
	default:
		broker := harness.Mosquitto(r)
		defer broker.Stop()
		subscribe(r, broker.Address, harness.Base+"/data/#", count)
		url = broker.URL
	}
	if s.distant {
		url = delayedRelay(r, strings.TrimPrefix(url, "tcp://"))
	}
	site := newTCPSite(r, s.points)
	site.unlike = s.unlike
	g := harness.Configure(r, "mqtt: {url: %q, %s}\nbuses:\n%s", url, s.mqtt, site.buses(s.interval))
	g.Env = []string{"GOMAXPROCS=1"}

	check := g.Spawn("check", "--json")
	c.checkMemory = inMegabytes(check.WaitPeakMemory())
	c.checkCPU = check.Wait().Expect(r, 0).CPU.Seconds()

	g.Start()
	r.sleep(2 * time.Second)
	awaitEndOfRound(r, &received)
	window := r.window.Round(time.Second)
	cpu := g.Usage().CPU
	before := received.Load()
	r.sleep(window)
	usage := g.Usage()
	c.rate = float64(received.Load()-before) / window.Seconds()
	c.cores = float64(usage.CPU-cpu) / float64(window)
	c.runCPU = usage.CPU.Seconds()
	c.runMemory = inMegabytes(usage.PeakMemory)
	g.Stop()
	return c
}

// awaitEndOfRound lets a count of whole seconds begin and end between two rounds of polls. It gives up on a stream with no pause.
func awaitEndOfRound(r *run, received *atomic.Int64) {
	began := false
	for range 20 {
		before := received.Load()
		r.sleep(100 * time.Millisecond)
		if received.Load() > before {
			began = true
		} else if began {
			return
		}
	}
}

func throughput(r *run, format string, points int, mostOfCore float64) {
	small := measureSite(r, eachSecond(format, points/10))
	large := measureSite(r, eachSecond(format, points))
	r.atLeast(fmt.Sprintf("live points delivered, of %d a second", points), perSecond, 0.99*float64(points), large.rate)
	r.atMost("share of a core", percent, mostOfCore, 100*large.cores)
	r.note("peak memory", megabytes, large.runMemory)
	r.note("check: CPU", "%.2f s", large.checkCPU)
	r.note("check: peak memory", megabytes, large.checkMemory)
	const most = 12
	r.atMost("ten times the points: CPU, start-up included", times, most, large.runCPU/small.runCPU)
	r.atMost("ten times the points: peak memory", times, most, large.runMemory/small.runMemory)
	r.atMost("ten times the points: check's CPU", times, most, large.checkCPU/small.checkCPU)
	r.atMost("ten times the points: check's peak memory", times, most, large.checkMemory/small.checkMemory)
}

func jsonThroughput(r *run)   { throughput(r, "json", 10_000, 9.5) }
func deviceThroughput(r *run) { throughput(r, "device", 100_000, 100) }

func jsonOverTLS(r *run) {
	site := eachSecond("json", 10_000)
	site.secure = true
	c := measureSite(r, site)
	r.atLeast("live points delivered, of 10000 a second", perSecond, 0.99*float64(site.points), c.rate)
	r.note("share of a core", percent, 100*c.cores)
	r.note("peak memory", megabytes, c.runMemory)
}

func millionPoints(r *run) {
	// A poll that is missed is never made up, so more is offered than is asked for.
	const rate, offered = 1_000_000, 1_200_000
	site := siteRun{mqtt: "format: device", points: offered / 20, interval: time.Second / 20}
	c := measureSite(r, site)
	r.atLeast("live points delivered, of 1200000 a second", perSecond, rate, c.rate)
	r.atMost("share of a core", percent, 100, 100*c.cores)
	r.note("CPU for a point", "%.2f µs", 1e6*c.cores/c.rate)
	site.bare = true
	c = measureSite(r, site)
	r.atLeast("to a bare receiver: live points delivered", perSecond, rate, c.rate)
	r.note("to a bare receiver: share of a core", percent, 100*c.cores)
	site.unlike = true
	c = measureSite(r, site)
	r.note("the same, no two devices alike: live points delivered", perSecond, c.rate)
	r.note("the same, no two devices alike: CPU for a point", "%.2f µs", 1e6*c.cores/c.rate)
}
