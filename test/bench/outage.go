package main

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"gatewayd/internal/status"
	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func spooled(r *run, g *harness.Gateway) int {
	return int(harness.Decode[status.Gateway](r, g.Run("status", "--json").Stdout).Spool.Samples)
}

// diskUse adds up the lengths of everything in and below a folder.
func diskUse(r *run, dir string) (bytes int64) {
	harness.Must(r, filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			bytes += info.Size()
		}
		return err
	}))
	return bytes
}

// waitProgress waits until a count reaches its goal, and fails once it has stood still for a long time.
func waitProgress(r *run, what string, goal int, every time.Duration, current func() int) {
	for best, since := 0, time.Now(); best < goal; {
		r.sleep(every)
		if now := current(); now > best {
			best = now
			since = time.Now()
		} else if time.Since(since) > harness.LongestWait {
			r.Fatalf("%s stopped at %d of %d", what, best, goal)
		}
	}
}

// backlog fills the spool at 40,000 samples a second. A reload then gives the
// gateway a broker that answers, and slows the live samples to 1,000 a second.
func backlog(r *run) {
	const configuration = "mqtt: {url: %q}\nbuses:\n%s"
	site := newTCPSite(r, 1000)
	broker := harness.Mosquitto(r)
	var replayed atomic.Int64
	var firstReplay atomic.Pointer[time.Time]
	harness.Connect(r, broker.URL, harness.ClientOptions{
		Filter:     harness.Base + "/history/#",
		AtMostOnce: true,
		Handle: func(m harness.Message) {
			firstReplay.CompareAndSwap(nil, &m.At)
			replayed.Add(1)
		},
	})
	live := harness.Connect(r, broker.URL, harness.ClientOptions{Filter: harness.Base + "/data/+/r99", AtMostOnce: true})

	g := harness.Configure(r, configuration, "tcp://"+harness.FreeAddress(r), site.buses(25*time.Millisecond)).Start()
	waitProgress(r, "the spool", r.backlog/5, time.Second, func() int { return spooled(r, g) })
	early := g.Usage().PeakMemory
	waitProgress(r, "the spool", r.backlog, time.Second, func() int { return spooled(r, g) })
	stored := spooled(r, g)
	disk := diskUse(r, g.StateDir)
	// Each value has ten random bits.
	if disk < int64(stored) {
		r.Fatalf("%d bytes cannot hold %d samples: the spool is not in %s", disk, stored, g.StateDir)
	}

	g.Rewrite(configuration, broker.URL, site.buses(time.Second))
	g.Reload()
	waitProgress(r, "the replay", stored, 20*time.Millisecond, func() int { return int(replayed.Load()) })
	began := *firstReplay.Load()
	rate := float64(replayed.Load()) / time.Since(began).Seconds()

	var lateness []float64
	for _, m := range live.Messages("#") {
		if read := harness.Decode[harness.Sample](r, m.Payload).Time; read.After(began) {
			lateness = append(lateness, inMilliseconds(m.At.Sub(read)))
		}
	}
	r.note("samples in the backlog", count, float64(stored))
	r.atMost("disk for a sample", "%.1f B", 40, float64(disk)/float64(stored))
	r.atLeast("replay", perSecond, 10_000, rate)
	r.note("lateness of live samples meanwhile, median", milliseconds, percentile(lateness, 0.5))
	r.atMost("lateness of live samples meanwhile, worst", milliseconds, 100, percentile(lateness, 1))
	r.note("peak memory at a fifth of the backlog", megabytes, inMegabytes(early))
	r.atMost("peak memory", megabytes, 50, inMegabytes(g.Usage().PeakMemory))
}

// arrivalLog knows what has arrived from each gateway of a fleet.
type arrivalLog struct {
	mu sync.Mutex
	// arrivals counts each gateway's numbers.
	arrivals map[string]map[int]int
	// newest is when each gateway's latest live sample was read.
	newest map[string]time.Time
}

func (l *arrivalLog) enter(m harness.Message) {
	levels := strings.Split(m.Topic, "/")
	var sample harness.Sample
	if m.Retained || json.Unmarshal([]byte(m.Payload), &sample) != nil || sample.Quality != "good" {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	id := levels[1]
	if l.arrivals[id] == nil {
		l.arrivals[id] = map[int]int{}
	}
	l.arrivals[id][int(sample.Number())]++
	if levels[2] == "data" {
		l.newest[id] = sample.Time
	}
}

func (l *arrivalLog) liveSince(t time.Time) (gateways int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, read := range l.newest {
		if read.After(t) {
			gateways++
		}
	}
	return gateways
}

// audit compares the arrivals with the last number that each gateway was given.
func (l *arrivalLog) audit(given map[string]int) (lost, repeated float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id, last := range given {
		for number := 1; number <= last; number++ {
			if arrivals := l.arrivals[id][number]; arrivals == 0 {
				lost++
			} else {
				repeated += float64(arrivals - 1)
			}
		}
	}
	return lost, repeated
}

// fleet gives each gateway a register that counts its reads. Mosquitto saves what it
// has confirmed, for a durable subscriber, so any number that is missing is a gateway's loss.
func fleet(r *run) {
	broker := harness.Mosquitto(r, "persistence true", "persistence_location "+harness.Dir(r)+"/")
	arrived := &arrivalLog{arrivals: map[string]map[int]int{}, newest: map[string]time.Time{}}
	harness.Connect(r, broker.URL, harness.ClientOptions{Filter: "gatewayd/+/+/d/n", Durable: true, Handle: arrived.enter})
	counters := map[string]*atomic.Int32{}
	for n := range r.gateways {
		id := fmt.Sprintf("edge-%d", n)
		counter := new(atomic.Int32)
		slave := sim.NewSlave(1)
		slave.SetHook(func(sim.Request, func(sim.Request) sim.Reply) sim.Reply {
			return sim.Reply{Values: []uint16{uint16(counter.Add(1))}}
		})
		counters[id] = counter
		harness.Configure(r, `
			id: %s
			mqtt: {url: %q}
			buses: [{name: lan, port: %q, timeout: 10s, devices: [{name: d, driver: modbus, slave: 1, interval: 100ms, points: [{name: n, register: 30001}]}]}]
			`, id, broker.URL, harness.Port(r, sim.PortOptions{Unlogged: true}, slave).Address()).Start()
	}
	waitProgress(r, "gateways online", r.gateways, 50*time.Millisecond, func() int { return arrived.liveSince(time.Time{}) })

	broker.Process.Stop()
	r.sleep(r.window)
	broker.Restart()
	restarted := time.Now()
	waitProgress(r, "gateways back", r.gateways, 50*time.Millisecond, func() int { return arrived.liveSince(restarted) })
	r.atMost(fmt.Sprintf("all %d gateways back after an outage of %v", r.gateways, r.window), "%.1f s", 30, time.Since(restarted).Seconds())

	given := map[string]int{}
	total := 0
	for id, counter := range counters {
		given[id] = int(counter.Load())
		total += given[id]
	}
	var lost, repeated float64
	harness.Within(harness.LongestWait, func() bool {
		lost, repeated = arrived.audit(given)
		return lost == 0
	})
	r.note("samples read", count, float64(total))
	r.atMost("samples lost", count, 0, lost)
	r.note("samples delivered again", count, repeated)
}
