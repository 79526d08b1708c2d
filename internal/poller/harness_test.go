package poller_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/command"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
	"gatewayd/internal/values"
)

// parseBus reads the keys of one serial bus, in YAML's flow style.
func parseBus(t *testing.T, keys string) *site.Bus {
	t.Helper()
	loaded, err := site.Parse("test.yaml", fmt.Appendf(nil, "{id: test, buses: [{name: line, port: /dev/ttyS9, %s}]}", strings.Join(strings.Fields(keys), " ")))
	if err != nil {
		t.Fatal(err)
	}
	return loaded.Buses[0]
}

// inputs lists a point rN for each input register N.
func inputs(addresses ...int) string {
	var points []string
	for _, a := range addresses {
		points = append(points, fmt.Sprintf("{name: r%d, table: input, address: %[1]d}", a))
	}
	return strings.Join(points, ", ")
}

func upTo(n int) (addresses []int) {
	for a := range n {
		addresses = append(addresses, a)
	}
	return addresses
}

func generic(slave int, interval, points string) string {
	return fmt.Sprintf("{name: s%d, driver: modbus, slave: %[1]d, interval: %s, points: [%s]},", slave, interval, points)
}

// mark is a number that only one register of one slave holds.
func mark(slave, address int) uint16 { return uint16(slave*1000 + address) }

func marked(slave int, addresses ...int) *sim.Slave {
	s := sim.NewSlave(uint8(slave))
	for _, a := range addresses {
		s.Set(sim.Inputs, uint16(a), mark(slave, a))
	}
	return s
}

// runningBus is a poller with its values and commands, wired as in the gateway.
type runningBus struct {
	*poller.Poller
	*command.Dispatcher
	values  *values.Table
	devices []*drivers.Device
	closing sync.Once
}

func runBus(port bus.Port, onPoll func(point.Poll), options poller.Options) *runningBus {
	r := &runningBus{values: values.NewTable(onPoll)}
	r.Dispatcher = command.NewDispatcher(command.Options{Log: zap.NewNop(), Publish: func(point.Result) {}, Values: r.values, Tool: true})
	options.Values = r.values
	options.Writer = r.Dispatcher
	r.Poller = poller.New(port, options)
	return r
}

func (r *runningBus) Stop() {
	r.Poller.Stop()
	r.closing.Do(func() { r.Close(context.Background()) })
}

func (r *runningBus) Configure(b *site.Bus, wholePolls bool) {
	next := (&site.Site{Config: &config.Config{}, Buses: []*site.Bus{b}}).After(&site.Site{})
	r.devices = b.Devices
	r.values.Switch(next, false)
	r.Switch(next, []*poller.Poller{r.Poller})
	r.Poller.Configure(b, wholePolls)
}

func (r *runningBus) Read(ctx context.Context, name string) (point.Poll, error) {
	return r.Poller.Read(ctx, r.devices[slices.IndexFunc(r.devices, func(d *drivers.Device) bool { return d.Info.Name == name })])
}

// bench is the real poller, drivers and framing on a line in virtual time.
type bench struct {
	*testing.T
	*runningBus
	config *site.Bus
	wire   *bustest.Wire
	logs   *observer.ObservedLogs

	mu       sync.Mutex
	polls    []point.Poll
	health   []string
	requests sim.Log
	spoiler  func(*bustest.Transmission)
}

func onBench(t *testing.T, keys string, devices []sim.Device, test func(b *bench)) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.InfoLevel)
		b := &bench{T: t, config: parseBus(t, keys), logs: logs}
		segment := sim.NewSegment(sim.RTU, devices...)
		b.wire = &bustest.Wire{Respond: func(request []byte, end time.Time) []bustest.Transmission {
			answer := segment.Hear(request)
			reply := bustest.Transmission{After: b.config.Line.Silence() + answer.Delay, Bytes: answer.Reply}
			b.note(func() {
				b.requests = append(b.requests, sim.Exchange{Answer: answer, At: end, Frame: request})
				if b.spoiler != nil {
					b.spoiler(&reply)
				}
			})
			return []bustest.Transmission{reply}
		}}
		onPoll := func(poll point.Poll) { b.note(func() { b.polls = append(b.polls, poll) }) }
		b.runningBus = runBus(b.config.Port, onPoll, poller.Options{
			Dial: b.wire.Dial, Log: zap.New(core),
			OnHealth: func(device string, online bool) {
				b.note(func() { b.health = append(b.health, fmt.Sprint(device, " ", online)) })
			},
		})
		defer b.Stop()
		// How many idle turns the poller takes first must not differ from run to run.
		synctest.Wait()
		b.Configure(b.config, false)
		test(b)
	})
}

func (b *bench) note(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
}

// spoil has the line change each reply from now on.
func (b *bench) spoil(spoiler func(*bustest.Transmission)) { b.note(func() { b.spoiler = spoiler }) }

// watch lets time pass, and returns the requests that were made meanwhile.
func (b *bench) watch(duration time.Duration) (requests sim.Log) {
	start := time.Now()
	time.Sleep(duration)
	b.note(func() { requests = b.requests.Since(start) })
	return requests
}

func (b *bench) writes() (writes sim.Log) {
	b.note(func() { writes = b.requests.Writes() })
	return writes
}

// samples returns what was reported of device/point.
func (b *bench) samples(name string) (samples []point.Sample) {
	b.note(func() {
		for _, poll := range b.polls {
			for _, s := range poll.Samples {
				if s.Report && poll.Device.Name+"/"+s.Point.Name == name {
					samples = append(samples, s)
				}
			}
		}
	})
	return samples
}

// expectStory checks a point's values and reasons in order, without repeats.
func (b *bench) expectStory(name string, want ...string) {
	b.Helper()
	var story []string
	for _, s := range b.samples(name) {
		if s.Reason.Bad() {
			story = append(story, s.Reason.String())
		} else if len(story) == 0 || story[len(story)-1] != s.Value.String() {
			story = append(story, s.Value.String())
		}
	}
	if !slices.Equal(story, want) {
		b.Errorf("%s went %v, want %v", name, story, want)
	}
}

func (b *bench) expectHealth(want ...string) {
	b.Helper()
	b.note(func() {
		if !slices.Equal(b.health, want) {
			b.Errorf("health went %q, want %q", b.health, want)
		}
	})
}

func (b *bench) expectLog(want ...string) {
	b.Helper()
	var lines []string
	for _, entry := range b.logs.TakeAll() {
		lines = append(lines, entry.Message)
	}
	if !slices.Equal(lines, want) {
		b.Errorf("the log has %q, want %q", lines, want)
	}
}

// expectReads checks the distinct requests of a log, each as function:address×count.
func (b *bench) expectReads(log sim.Log, want ...string) {
	b.Helper()
	var reads []string
	for _, x := range log {
		reads = append(reads, fmt.Sprintf("%d:%d×%d", x.Request.Function, x.Request.Address, x.Request.Count))
	}
	slices.Sort(reads)
	slices.Sort(want)
	reads = slices.Compact(reads)
	if !slices.Equal(reads, want) {
		b.Errorf("the requests were %v, want %v", reads, want)
	}
}

// submit gives a command of name=value pairs.
func (b *bench) submit(device string, pairs ...string) <-chan point.Result {
	c := point.Command{Device: device}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		c.Values = append(c.Values, point.Assignment{Point: name, Value: value})
	}
	result := make(chan point.Result, 1)
	b.Submit(c, func(r point.Result) { result <- r })
	return result
}

func (b *bench) set(want point.Status, device string, pairs ...string) point.Result {
	b.Helper()
	result := <-b.submit(device, pairs...)
	if result.Status != want {
		b.Errorf("%v gave %+v, want %s", pairs, result, want)
	}
	return result
}

// interfere has a device answer some requests otherwise.
func interfere(device interface{ SetHook(sim.Hook) }, when func(sim.Request) bool, reply sim.Reply) {
	device.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if when(r) {
			return reply
		}
		return serve(r)
	})
}

func always(sim.Request) bool { return true }
