// Package soak runs the built gateway through faults at seeded random, and
// accounts for every number that a slave gave and every write that it got.
//
//	go test ./test/soak -v -timeout 30m -faults 200 -seed 1
package soak

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

var (
	faultCount = flag.Int("faults", 7, "how many faults to inject; every 7 hold one of each kind")
	seed       = flag.Uint64("seed", 1, "chooses the order and the lengths of the faults")
)

func TestMain(m *testing.M) { harness.Main(m) }

// plant is a gateway on a serial line, behind an uplink to Mosquitto.
type plant struct {
	t            *testing.T
	random       *rand.Rand
	observations *observations
	line         *sim.Line
	broker       *harness.Broker
	uplink       *harness.Relay
	client       *harness.Client
	gateway      *harness.Gateway
	http         string
	// variant chooses among configurations that differ in QoS, spool size and a second device.
	variant int
	// restarting holds the commands back while there is no broker to take them.
	restarting sync.Mutex
}

type fault struct {
	name string
	// An outage lasts a while, during which another fault may come.
	outage func(p *plant, meanwhile func())
	inject func(p *plant)
	fatal  bool
}

var faults = []fault{
	{name: "broker restarted", outage: (*plant).restartBroker},
	{name: "link cut", outage: func(p *plant, meanwhile func()) { p.uplink.Cut(); meanwhile(); p.uplink.Restore() }},
	{name: "link silenced", outage: func(p *plant, meanwhile func()) { p.uplink.Silence(); meanwhile(); p.uplink.Restore() }},
	{name: "adapter unplugged", inject: (*plant).unplug},
	{name: "reloaded", inject: (*plant).reload},
	{name: "stopped", inject: (*plant).restart, fatal: true},
	{name: "killed", inject: (*plant).kill, fatal: true},
}

func TestSoak(t *testing.T) {
	p := newPlant(t)
	began := time.Now()
	fresh := p.footprint()
	stopCommands := p.sendCommands()

	struck := map[string]int{}
	survived := 0
	for deck := p.deal(*faultCount); len(deck) > 0; {
		next := func() fault {
			f := deck[0]
			deck = deck[1:]
			survived++
			if f.fatal {
				survived = 0
			}
			struck[f.name]++
			return f
		}
		if f := next(); f.outage == nil {
			f.inject(p)
		} else {
			f.outage(p, func() {
				p.pause(3500 * time.Millisecond)
				if len(deck) > 0 && deck[0].outage == nil {
					next().inject(p)
					p.pause(time.Second)
				}
			})
		}
		// Every third fault or so comes before the gateway has recovered from the last.
		if p.random.IntN(3) > 0 {
			p.waitLive()
			p.pause(3 * time.Second)
		}
		p.pause(400 * time.Millisecond)
	}
	stopCommands()
	p.waitLive()
	harness.Eventually(t, "an empty spool", func() bool { return p.metric("gatewayd_spool_samples") == 0 })
	worn := p.footprint()
	p.gateway.Stop()
	p.drainBroker()

	t.Logf("seed %d, %d faults in %v: %v", *seed, *faultCount, time.Since(began).Round(time.Second), struck)
	p.observations.auditSamples(t)
	p.observations.auditWrites(t)
	t.Logf("at the start: %v", fresh)
	t.Logf("at the end, %d faults after the last start: %v", survived, worn)
	if worn.goroutines > fresh.goroutines+3 || worn.descriptors > fresh.descriptors+1 || !harness.Race() && worn.peak > 50<<20 {
		t.Error("the gateway has grown")
	}
}

// deal shuffles the kinds, a full set at a time. In the last third the process
// is left alive, so that a leak has time to show.
func (p *plant) deal(count int) (deck []fault) {
	for len(deck) < count {
		spare := len(deck) > count*2/3
		for _, i := range p.random.Perm(len(faults)) {
			if !spare || !faults[i].fatal {
				deck = append(deck, faults[i])
			}
		}
	}
	return deck[:count]
}

func newPlant(t *testing.T) *plant {
	p := &plant{t: t, random: rand.New(rand.NewPCG(*seed, 0)), observations: newObservations(), broker: harness.Mosquitto(t), http: harness.FreeAddress(t)}
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0, 0)
	slave.SetHook(p.observations.serve)
	p.line = harness.Line(t, sim.LineOptions{Unlogged: true}, slave, sim.NewSlave(2).Set(sim.Holdings, 0, 7))
	p.uplink = harness.NewRelay(t, p.broker.Address)
	p.client = harness.Connect(t, p.broker.URL, harness.ClientOptions{Handle: p.observations.hear})
	p.leaveTrap()
	p.gateway = harness.Configure(t, "%s", p.configuration()).Start()
	p.waitLive()
	return p
}

func (p *plant) configuration() string {
	return fmt.Sprintf(`
		mqtt: {url: %q, keepalive: 1s, qos: %d}
		http: {listen: %q}
		spool: {max_size: %dMB}
		failsafe_after: 1h
		buses:
		  - name: line
		    port: %q
		    baud: 115200
		    timeout: 2s
		    devices:
		      - name: m
		        driver: modbus
		        slave: 1
		        interval: 20ms
		        points:
		          - {name: count, table: input, address: 0, type: uint32}
		          - {name: setpoint, table: holding, address: 0, writable: true, interval: 1h}
		          - {name: trap, table: holding, address: 1, writable: true, interval: 1h, failsafe: 9}
		      - {name: extra, enabled: %t, driver: modbus, slave: 2, points: [{name: v, register: 40001}]}`,
		p.uplink.URL, 1-p.variant&1, p.http, 16+p.variant&2, p.line.Address(), p.variant&4 != 0)
}

// leaveTrap retains a command, which must never reach the wire.
func (p *plant) leaveTrap() { p.client.Retain(p.client.Topic("set/m/trap"), "1") }

// pause lets the gateway run for a random time.
func (p *plant) pause(most time.Duration) { time.Sleep(time.Duration(p.random.Int64N(int64(most)))) }

func (p *plant) waitLive() {
	served := p.observations.served()
	p.gateway.WaitUntil("live data", func() bool { return p.observations.newestLive() > served })
}

// drainBroker waits until the broker has passed on all that it holds.
func (p *plant) drainBroker() {
	mark := time.Now().String()
	p.client.Publish(markTopic, mark)
	harness.Eventually(p.t, "the broker to drain", func() bool { return p.observations.lastMark() == mark })
}

// restartBroker keeps the gateway out while the test's own client is away: what a
// broker has confirmed and then loses is not the gateway's to keep.
func (p *plant) restartBroker(meanwhile func()) {
	p.uplink.Cut()
	p.restarting.Lock()
	p.drainBroker()
	p.broker.Restart()
	p.client.WaitConnected()
	p.leaveTrap()
	p.restarting.Unlock()
	meanwhile()
	p.uplink.Restore()
}

func (p *plant) unplug() {
	p.line.Unplug()
	p.observations.unplugged()
	p.pause(time.Second)
	harness.Must(p.t, p.line.Plug())
}

func (p *plant) reload() {
	p.variant = p.random.IntN(8)
	p.gateway.Rewrite("%s", p.configuration())
	p.gateway.Reload()
}

func (p *plant) restart() {
	p.gateway.Stop()
	p.observations.ended(false)
	p.gateway.Start()
}

func (p *plant) kill() {
	p.gateway.Kill()
	// A request that the gateway left on the wire is still answered.
	time.Sleep(100 * time.Millisecond)
	p.observations.ended(true)
	p.gateway.Start()
}

// sendCommands sends setpoints that count up, each with its value for an id.
func (p *plant) sendCommands() (stop func()) {
	options := paho.NewClientOptions().AddBroker(p.broker.URL).SetAutoReconnect(false)
	client := paho.NewClient(options)
	quit := make(chan struct{})
	done := make(chan struct{})
	go func() {
		defer close(done)
		for ticks := time.Tick(100 * time.Millisecond); ; {
			select {
			case <-quit:
				client.Disconnect(0)
				return
			case <-ticks:
			}
			p.restarting.Lock()
			if !client.IsConnectionOpen() {
				client = paho.NewClient(options)
				client.Connect().Wait()
			}
			n := p.observations.nextCommand()
			client.Publish(harness.Base+"/set/m/setpoint", 1, false, fmt.Sprintf(`{"value":%d,"id":"%d"}`, n, n)).WaitTimeout(time.Second)
			p.restarting.Unlock()
		}
	}()
	stop = sync.OnceFunc(func() {
		close(quit)
		<-done
	})
	p.t.Cleanup(stop)
	return stop
}

type footprint struct {
	memory, peak            int64
	goroutines, descriptors int
}

func (f footprint) String() string {
	return fmt.Sprintf("%.1f MB resident (peak %.1f MB), %d goroutines, %d descriptors",
		float64(f.memory)/(1<<20), float64(f.peak)/(1<<20), f.goroutines, f.descriptors)
}

// footprint takes the lowest of several counts, as some goroutines and files are only passing.
func (p *plant) footprint() footprint {
	f := footprint{goroutines: 1 << 30, descriptors: 1 << 30}
	for range 10 {
		goroutines := p.metric("go_goroutines")
		usage := p.gateway.Usage()
		f = footprint{usage.Memory, usage.PeakMemory, min(f.goroutines, goroutines), min(f.descriptors, len(usage.Files))}
		time.Sleep(50 * time.Millisecond)
	}
	return f
}

func (p *plant) metric(name string) int {
	response, err := http.Get("http://" + p.http + "/metrics")
	harness.Must(p.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	harness.Must(p.t, err)
	match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindSubmatch(text)
	if match == nil {
		p.t.Fatalf("there is no metric %s", name)
	}
	value, err := strconv.ParseFloat(string(match[1]), 64)
	harness.Must(p.t, err)
	return int(value)
}
