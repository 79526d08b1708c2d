package publish

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/status"
	"gatewayd/test/harness"
)

// The tests mostly wait for timeouts, so they all run at once.
func TestMain(m *testing.M) {
	// A test that keeps the processor busy must not be parallel: it would starve those that wait for sockets.
	_ = flag.Set("test.parallel", "40")
	m.Run()
}

// numbers is a device with the points p0, p1 and so on.
func numbers(name string, count int) *point.Device {
	device := &point.Device{Name: name, Driver: "modbus", Bus: "line"}
	for i := range count {
		device.Points = append(device.Points, &point.Point{
			Name: fmt.Sprint("p", i), Index: i, Type: "int32", Form: point.FormInt, Unit: "V", Readable: true, Writable: true,
		})
	}
	return device
}

func pollOf(device *point.Device, value int) point.Poll {
	poll := point.Poll{Device: device, Samples: make([]point.Sample, len(device.Points))}
	now := time.Now()
	for i, p := range device.Points {
		poll.Samples[i] = point.Sample{Point: p, Value: point.Int(int64(value)), Time: now, Report: true}
	}
	return poll
}

// gateway is a Publisher with what it has logged and heard.
type gateway struct {
	*Publisher
	t       testing.TB
	options Options
	logs    *observer.ObservedLogs
	hearing atomic.Bool
	heard   atomic.Int32
	// count is the next value of p0 of the first device.
	count int

	mu       sync.Mutex
	commands []point.Command
}

func start(t testing.TB, url string, tunes ...func(*Options)) *gateway {
	t.Helper()
	o := Options{
		ID: "test", Version: "1.0", StateDir: t.TempDir(), SpoolMaxSize: 16 << 20, Devices: []*point.Device{numbers("m", 1)},
		MQTT: config.MQTT{URLs: []string{url}, ClientID: "gateway", Prefix: "gatewayd", Format: config.FormatJSON, QoS: 1, Keepalive: patientKeepalive},
	}
	switch test, _, _ := strings.Cut(t.Name(), "/"); test {
	case "TestUnderMQTT5":
		o.MQTT.Version = config.MQTT5
	case "TestUnderMQTT311":
		o.MQTT.Version = config.MQTT311
	}
	for _, tune := range tunes {
		tune(&o)
	}
	g := &gateway{t: t, options: o}
	g.start()
	t.Cleanup(func() {
		g.stop()
		if t.Failed() {
			t.Logf("%+v\n%+v\n%s", g.broker(), g.spool(), g.logText())
		}
	})
	return g
}

// start answers every command with ok, and every malformed one with rejected.
func (g *gateway) start() {
	g.t.Helper()
	core, logs := observer.New(zap.InfoLevel)
	started := make(chan struct{})
	defer close(started)
	answer := func(result point.Result) {
		<-started
		g.Result(result)
	}
	p, err := Start(g.options, Hooks{
		Command: func(c point.Command) {
			g.mu.Lock()
			g.commands = append(g.commands, c)
			g.mu.Unlock()
			answer(c.Answer(point.OK, nil))
		},
		Malformed: func(c point.Command, err error) { answer(c.Answer(point.Rejected, err)) },
		Hearing:   g.hearing.Store,
		Heard:     func() { g.heard.Add(1) },
	}, zap.New(core))
	harness.Must(g.t, err)
	g.Publisher = p
	g.logs = logs
}

func (g *gateway) stop() { g.Stop(context.Background()) }

func (g *gateway) reload(tune func(*Options)) {
	g.t.Helper()
	tune(&g.options)
	harness.Must(g.t, g.Reload(g.options, func() {}))
}

func (g *gateway) broker() status.Broker {
	broker, _ := g.Status()
	return broker
}

func (g *gateway) spool() status.Spool {
	_, spool := g.Status()
	return spool
}

func (g *gateway) obeyed() []point.Command {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.commands)
}

func (g *gateway) waitHearing() {
	g.t.Helper()
	harness.Eventually(g.t, "commands to be heard", g.hearing.Load)
}

func (g *gateway) logText() string {
	var text strings.Builder
	for _, entry := range g.logs.All() {
		fmt.Fprintln(&text, entry.Message, entry.ContextMap())
	}
	return text.String()
}

func (g *gateway) waitLog(text string) {
	g.t.Helper()
	harness.Eventually(g.t, "the log to say "+text, func() bool { return strings.Contains(g.logText(), text) })
}

func (g *gateway) poll() {
	g.Poll(pollOf(g.options.Devices[0], g.count))
	g.count++
}

// pollUntil polls, at least once, until done.
func (g *gateway) pollUntil(what string, done func() bool) {
	g.t.Helper()
	harness.Eventually(g.t, what, func() bool {
		g.poll()
		return done()
	})
}

func (g *gateway) pollUntilSpooled() {
	g.t.Helper()
	before := g.spool().Stored
	g.pollUntil("samples on disk", func() bool { return g.spool().Stored > before && g.spool().Bytes > 0 })
}

func values(samples []harness.Sample) (numbers []int) {
	for _, sample := range samples {
		numbers = append(numbers, int(sample.Number()))
	}
	return numbers
}

// expectAll is expectAllInAnyOrder, with history oldest first.
func (g *gateway) expectAll(client *harness.Client) {
	g.t.Helper()
	seen := map[int]bool{}
	history := slices.DeleteFunc(g.expectAllInAnyOrder(client), func(n int) bool { defer func() { seen[n] = true }(); return seen[n] })
	if !slices.IsSorted(history) {
		g.t.Errorf("history is not oldest first: %v", history)
	}
}

// expectAllInAnyOrder waits until every poll so far has come, and checks the order of data.
func (g *gateway) expectAllInAnyOrder(client *harness.Client) (history []int) {
	g.t.Helper()
	var live []int
	g.whileItGrows("every sample, and the newest on data", func() (arrived int, done bool) {
		live = values(client.Samples("m/p0"))
		history = values(client.History("m/p0"))
		all := slices.Concat(live, history)
		slices.Sort(all)
		arrived = len(slices.Compact(all))
		return arrived, arrived == g.count && slices.Contains(live, g.count-1)
	})
	if !slices.IsSorted(live) {
		g.t.Errorf("data went back in time: %v", live)
	}
	g.whileItGrows("an empty spool", func() (replayed int, done bool) {
		spool := g.spool()
		return int(spool.Replayed), spool.Samples == 0 && g.broker().Unconfirmed == 0
	})
	for cause, count := range g.broker().Dropped {
		if count > 0 {
			g.t.Errorf("dropped %d: %s", count, cause)
		}
	}
	return history
}

// whileItGrows waits until done, and gives up only when a count stands still. A replay of a thousand
// samples is hundreds of round trips, and a busy machine may take any time for them.
func (g *gateway) whileItGrows(what string, look func() (count int, done bool)) {
	g.t.Helper()
	for count, done := look(); !done; {
		before := count
		harness.Eventually(g.t, what, func() bool {
			count, done = look()
			return done || count > before
		})
		time.Sleep(10 * time.Millisecond)
	}
}

// retained returns what a newcomer is handed, without the base.
func retained(t testing.TB, url string) map[string]string {
	t.Helper()
	client := harness.Connect(t, url, harness.ClientOptions{})
	client.Publish("end", "of the retained messages")
	client.Wait("end", nil)
	kept := map[string]string{}
	for _, m := range client.Messages("#") {
		if m.Retained {
			kept[strings.TrimPrefix(m.Topic, harness.Base+"/")] = m.Payload
		}
	}
	return kept
}

// patientKeepalive is the default of these tests. No busy machine holds an answer up for twice as long.
const patientKeepalive = 15 * time.Second

func quickKeepalive(o *Options) { o.MQTT.Keepalive = time.Second }
