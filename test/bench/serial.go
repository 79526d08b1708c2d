package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

const (
	liveSlaves   = 8
	slaveTimeout = 200 * time.Millisecond
	// lean sends one message for each poll, as the gateways that we compare with do.
	lean = "format: device, qos: 0"
	// memoryTarget is in megabytes.
	memoryTarget = 25
)

// inputPoints lists input registers, each named r and its address.
func inputPoints(first, count, step int) string {
	points := make([]string, count)
	for i := range points {
		points[i] = fmt.Sprintf("{name: r%d, table: input, address: %[1]d}", first+i*step)
	}
	return strings.Join(points, ", ")
}

// fullBus is a gateway that polls flat out. Its slaves miss any request that breaks t3.5.
type fullBus struct {
	*harness.Gateway
	r        *run
	line     *sim.Line
	mqtt     *harness.Client
	received atomic.Int64
}

func startFullBus(r *run, baud, dead int, mqtt string, relayKeys ...string) *fullBus {
	b := &fullBus{r: r, line: harness.Line(r, sim.LineOptions{Strict: true})}
	var devices []string
	for n := 1; n <= liveSlaves+dead; n++ {
		points := inputPoints(0, 8, 1)
		if n == 1 {
			points += ", {name: relay, table: coil, address: 0, writable: true, interval: 1h, " + strings.Join(relayKeys, ", ") + "}"
		}
		devices = append(devices, fmt.Sprintf("{name: s%d, driver: modbus, slave: %[1]d, interval: continuous, points: [%s]}", n, points))
		if n <= liveSlaves {
			b.line.Add(sim.NewSlave(uint8(n)).Set(sim.Inputs, 0, 1000, 1001, 1002, 1003, 1004, 1005, 1006, 1007).Set(sim.Coils, 0, 0))
		}
	}
	broker := harness.Mosquitto(r)
	b.mqtt = harness.Connect(r, broker.URL, harness.ClientOptions{
		Filter:     harness.Base + "/data/#",
		AtMostOnce: true,
		Handle:     func(harness.Message) { b.received.Add(1) },
	})
	b.Gateway = harness.Configure(r, `
		mqtt: {url: %q, %s}
		buses: [{name: line, port: %q, baud: %d, timeout: %v, devices: [%s]}]
		`, broker.URL, mqtt, b.line.Address(), baud, slaveTimeout, strings.Join(devices, ", ")).Start()
	b.WaitUntil("samples", func() bool { return b.received.Load() > 0 })
	r.sleep(time.Second)
	return b
}

type pace struct {
	// share is the time that the answered exchanges needed, with their silences,
	// over the time that they took less the simulator's own lateness.
	share            float64
	polls, shortGaps float64
	// messages is how many reached a subscriber for each poll.
	messages        float64
	cpuMicroseconds float64
}

func (b *fullBus) watch(window time.Duration) pace {
	start := time.Now()
	cpu := b.Usage().CPU
	received := b.received.Load()
	b.r.sleep(window)
	log := b.line.Log().Since(start)
	cpu = b.Usage().CPU - cpu
	received = b.received.Load() - received
	if len(log) < 2 {
		b.r.Fatalf("the gateway stopped polling")
	}
	var p pace
	var needed time.Duration
	last := len(log) - 1
	took := log[last].At.Sub(log[0].At)
	for _, x := range log[:last] {
		took -= x.Late
		if x.Reply != nil {
			needed += x.Wire
			p.polls++
		}
		if x.Hasty {
			p.shortGaps++
		}
	}
	p.share = 100 * float64(needed) / float64(took)
	p.messages = float64(received) / p.polls
	p.cpuMicroseconds = float64(cpu.Microseconds()) / p.polls
	p.polls /= window.Seconds()
	return p
}

func flatOut(r *run, baud int, mqtt string, shareTarget float64) (*fullBus, pace) {
	b := startFullBus(r, baud, 0, mqtt)
	p := b.watch(r.window)
	r.atLeast("share of the wire's limit", percent, shareTarget, p.share)
	r.atMost("requests inside t3.5", count, 0, p.shortGaps)
	r.note("polls", "%.1f/s", p.polls)
	r.note("messages delivered for each poll", "%.2f", p.messages)
	return b, p
}

func at9600(r *run) { flatOut(r, 9600, lean, 99) }

func at115200(r *run) {
	b, p := flatOut(r, 115200, lean, 96)
	r.atMost("CPU for a poll", "%.0f µs", 300, p.cpuMicroseconds)
	r.atMost("memory that is not the program's file", megabytes, 5, inMegabytes(b.Usage().OwnMemory))
	r.atMost("peak memory", megabytes, memoryTarget, inMegabytes(b.Usage().PeakMemory))
}

func withDefaults(r *run) {
	b, p := flatOut(r, 115200, "format: json, qos: 1", 96)
	r.note("CPU for a poll", "%.0f µs", p.cpuMicroseconds)
	r.atMost("peak memory", megabytes, memoryTarget, inMegabytes(b.Usage().PeakMemory))
}

func withDeadSlaves(r *run) {
	b := startFullBus(r, 9600, 2, lean)
	r.sleep(5 * time.Second) // until both count as offline
	// Probes come seconds apart, so a short window would depend on where it falls among them.
	r.atLeast("share of the wire's limit", percent, 94, b.watch(2*r.window).share)
}

func commandToWire(r *run) {
	b := startFullBus(r, 9600, 0, lean)
	dice := rand.New(rand.NewPCG(1, 1))
	var sent []time.Time
	for start := time.Now(); time.Since(start) < r.window; {
		sent = append(sent, time.Now())
		b.mqtt.Publish(b.mqtt.Topic("set/s1/relay"), strconv.Itoa(len(sent)%2))
		// Long enough for the write and its read-back, and out of step with the polls.
		r.sleep(130*time.Millisecond + time.Duration(dice.Int64N(int64(100*time.Millisecond))))
	}
	harness.Eventually(r, "every command on the wire", func() bool { return len(b.line.Log().Writes()) == len(sent) })
	var waits, exchanges []float64
	for i, write := range b.line.Log().Writes() {
		waits = append(waits, inMilliseconds(write.At.Sub(sent[i])))
	}
	for _, x := range b.line.Log() {
		exchanges = append(exchanges, inMilliseconds(x.Wire))
	}
	r.note("commands", count, float64(len(waits)))
	r.note("command to wire, median", milliseconds, percentile(waits, 0.5))
	r.atMost("command to wire, p95 (target: an exchange + 3 ms)", milliseconds, percentile(exchanges, 1)+3, percentile(waits, 0.95))
}

type devicePayload struct {
	Values map[string]*float64 `json:"values"`
}

func lateReplies(r *run) {
	slave := sim.NewSlave(1)
	dice := rand.New(rand.NewPCG(1, 1))
	for address := uint16(0); address <= 600; address += 200 {
		slave.Set(sim.Inputs, address, 1000+address)
	}
	slave.SetHook(func(request sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		reply := serve(request)
		if dice.IntN(20) == 0 {
			reply.Delay = slaveTimeout * 3 / 2
		}
		return reply
	})
	line := harness.Line(r, sim.LineOptions{}, slave)
	broker := harness.Mosquitto(r)
	mqtt := broker.Client()
	harness.Configure(r, `
		mqtt: {url: %q, %s}
		buses: [{name: line, port: %q, baud: 19200, timeout: %v, devices: [{name: s, driver: modbus, slave: 1, interval: continuous, points: [%s]}]}]
		`, broker.URL, lean, line.Address(), slaveTimeout, inputPoints(0, 4, 200)).Start()
	mqtt.WaitOnline()
	mqtt = mqtt.FromNow()
	window := 2 * r.window
	r.sleep(window)

	var delivered, wrong float64
	for _, m := range mqtt.Messages(mqtt.Topic("data/s")) {
		for name, value := range harness.Decode[devicePayload](r, m.Payload).Values {
			if value == nil {
				continue
			}
			delivered++
			if name != fmt.Sprintf("r%g", *value-1000) {
				wrong++
			}
		}
	}
	r.note("late replies", count, float64(len(line.Log().Where(func(x sim.Exchange) bool { return x.Delay > 0 }))))
	r.atMost("wrong values", count, 0, wrong)
	// modmqttd delivers 44 a second here, the wrong ones among them.
	r.atLeast("values delivered (target: half of modmqttd's)", perSecond, 22, delivered/window.Seconds())
}

func predictedLoad(r *run) {
	tank := sim.NewCdaq1812(1)
	tank.SetVolts(1, 2.5)
	meter := sim.NewSlave(6).Set(sim.Inputs, 0, make([]uint16, 300)...)
	line := harness.Line(r, sim.LineOptions{}, tank, sim.NewCdaq1562(2), sim.NewAIC(3), sim.NewCdaq1418D(5), meter)
	g := harness.Configure(r, `
		mqtt: {url: %q}
		buses: [{name: line, port: %q, devices: [
		  {name: tank, driver: cdaq1812, slave: 1, interval: 500ms},
		  {name: valve, driver: cdaq1562, slave: 2},
		  {name: panel, driver: aic-dio32r, slave: 3, interval: 200ms},
		  {name: oven, driver: cdaq1418d, slave: 5},
		  {name: meter, driver: modbus, slave: 6, points: [%s, %s]}]}]
		`, harness.Mosquitto(r).URL, line.Address(), inputPoints(0, 20, 2), inputPoints(200, 4, 1))
	type prediction struct{ Buses []struct{ Load float64 } }
	predicted := harness.Decode[prediction](r, g.Run("check", "--json").Expect(r, 0).Stdout).Buses[0].Load

	g.Start()
	r.sleep(2500 * time.Millisecond) // past the reads of first contact
	start := time.Now()
	window := r.window.Round(time.Second)
	r.sleep(window)
	var busy time.Duration
	for _, x := range line.Log().Since(start) {
		if x.At.Sub(start) < window {
			busy += x.Wire
		}
	}
	measured := float64(busy) / float64(window)
	r.note("predicted load", percent, 100*predicted)
	r.note("load on the wire", percent, 100*measured)
	r.atMost("error of the prediction, relative", percent, 5, 100*math.Abs(predicted/measured-1))
}

func exampleMemory(r *run) {
	broker := harness.Mosquitto(r)
	mqtt := broker.Client()
	example := filepath.Join(harness.Root(r), "config.example.yaml")
	simulator := harness.Spawn(r, harness.Command(r, "simulate", "--config", example, "--mqtt-url", broker.URL))
	g := harness.Spawn(r, harness.Command(r, "run", "--config", simulator.WaitStdout(`run --config (\S+)\n`)[1]))
	mqtt.WaitCount("+/+/status/+", 5)
	r.sleep(r.window)
	r.note("samples delivered", count, float64(len(mqtt.Messages("+/+/data/#"))))
	r.atMost("peak memory", megabytes, memoryTarget, inMegabytes(g.Usage().PeakMemory))
}
