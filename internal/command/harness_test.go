package command_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/gateway"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

// plant is a whole gateway with no broker, on a line in virtual time. Slave 1 is the machine, and slave 2 its neighbour. 3 and 4 are modules.
type plant struct {
	*testing.T
	*gateway.Gateway
	machine, neighbour *sim.Slave
	relays             *sim.AIC
	volts              *sim.AnalogOutput
	// top has keys for the top of the configuration, line those of the bus, and devices its list.
	top, line, devices              string
	folder                          string
	diskFull, diskBroken, diskHangs atomic.Bool
	// unplugged has a network port refuse connections.
	unplugged atomic.Bool
	// hangsUpAfter, unless 0, has a network port close each connection so long after its first reply.
	hangsUpAfter time.Duration
	// killed cuts the gateway from the wire.
	killed atomic.Bool
	// clock is the gateway's wall clock.
	clock point.Clock

	mu  sync.Mutex
	log sim.Log
}

func machine(points string) string {
	return fmt.Sprintf("{name: m, driver: modbus, slave: 1, interval: 200ms, points: [%s]},", points)
}

const neighbour = "{name: tank, driver: modbus, slave: 2, interval: 1m, points: [{name: level, table: input, address: 0}]},"

func onPlant(t *testing.T, devices string, test func(p *plant)) {
	onPlantWith(t, "failsafe_after: 1h", devices, test)
}

func onPlantWith(t *testing.T, top, devices string, test func(p *plant)) {
	t.Helper()
	runPlant(t, top, serialLine, devices, test)
}

const (
	serialLine  = "port: /dev/ttyS9, baud: 9600, timeout: 200ms"
	networkLine = "port: 'tcp://127.0.0.1:1', timeout: 200ms"
)

func onLine(t *testing.T, line, devices string, test func(p *plant)) {
	t.Helper()
	runPlant(t, "failsafe_after: 1h", line, devices, test)
}

func runPlant(t *testing.T, top, line, devices string, test func(p *plant)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := &plant{T: t, top: top, line: line, devices: devices, folder: t.TempDir(), relays: sim.NewAIC(3), volts: sim.NewCdaq1562(4)}
		p.machine = sim.NewSlave(1).Set(sim.Holdings, 0, make([]uint16, 32)...).Set(sim.Coils, 0, make([]uint16, 8)...)
		p.neighbour = sim.NewSlave(2).Set(sim.Inputs, 0, 50)
		p.start()
		defer p.end()
		test(p)
	})
}

// end lets a write that a hanging disk has held up finish, before its folder is removed.
func (p *plant) end() {
	p.Stop()
	p.diskHangs.Store(false)
	time.Sleep(2 * hangStep)
}

const hangStep = time.Second

func (p *plant) load() (*site.Site, error) {
	const text = "{id: test, state_dir: %q, spool: {max_size: 0}, mqtt: {url: 'tcp://127.0.0.1:1', require_expires: true}, %s, buses: [{name: line, %s, devices: [%s]}]}"
	return site.Parse("test.yaml", fmt.Appendf(nil, text, p.folder, p.top, p.line, strings.Join(strings.Fields(p.devices), " ")))
}

// start runs a gateway until its devices are online.
func (p *plant) start() {
	p.Helper()
	loaded, err := p.load()
	if err != nil {
		p.Fatal(err)
	}
	network := loaded.Buses[0].Port.Socket()
	framing := sim.RTU
	if network {
		framing = sim.MBAP
	}
	segment := sim.NewSegment(framing, p.machine, p.neighbour, p.relays, p.volts)
	respond := func(request []byte, end time.Time) []bustest.Transmission {
		if p.killed.Load() {
			return nil
		}
		answer := segment.Hear(request)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.log = append(p.log, sim.Exchange{Answer: answer, At: end})
		return []bustest.Transmission{{After: 4*time.Millisecond + answer.Delay, Bytes: answer.Reply}}
	}
	dial := (&bustest.Wire{Respond: respond}).Dial
	if network {
		dial = func(ctx context.Context, port bus.Port, line bus.Line) (bus.Link, error) {
			if p.unplugged.Load() {
				return nil, syscall.ECONNREFUSED
			}
			link, err := (&bustest.Network{Respond: respond, HangsUpAfter: p.hangsUpAfter}).Dial(ctx, port, line)
			return cable{Link: link, unplugged: &p.unplugged}, err
		}
	}
	p.Gateway, err = gateway.Start(loaded, gateway.Options{
		Log: zap.NewNop(), Dial: dial, NoControlSocket: true, Clock: p.clock,
		Connect: func(context.Context, mqtt.Options) (mqtt.Conn, error) { return nil, errors.New("no broker") },
		DiskFault: func() error {
			for p.diskHangs.Load() {
				time.Sleep(hangStep)
			}
			if p.diskBroken.Load() {
				return syscall.EIO
			}
			if p.diskFull.Load() {
				return syscall.ENOSPC
			}
			return nil
		},
	})
	if err != nil {
		p.Fatal(err)
	}
	time.Sleep(4 * time.Second)
}

// cable is a connection that the far end closes when it is unplugged.
type cable struct {
	bus.Link
	unplugged *atomic.Bool
}

func (c cable) Listen(into []byte, until time.Time) (int, error) {
	if c.unplugged.Load() {
		return 0, io.EOF
	}
	return c.Link.Listen(into, until)
}

func (c cable) Read(into []byte, deadline time.Time) (int, error) {
	if c.unplugged.Load() {
		return 0, io.EOF
	}
	return c.Link.Read(into, deadline)
}

func (p *plant) restart() {
	p.Stop()
	p.start()
}

// kill leaves the wire and the disk as they are at this moment.
func (p *plant) kill() {
	synctest.Wait()
	left := p.TempDir()
	if err := os.CopyFS(left, os.DirFS(p.folder)); err != nil {
		p.Fatal(err)
	}
	p.killed.Store(true)
	p.Stop()
	p.killed.Store(false)
	p.folder = left
}

func (p *plant) reload(devices string) {
	p.Helper()
	p.devices = devices
	if err := p.Reload(p.load); err != nil {
		p.Fatal(err)
	}
}

// command is for the machine, from name=value pairs.
func command(pairs ...string) point.Command {
	c := point.Command{Device: "m", Source: "cli"}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		c.Values = append(c.Values, point.Assignment{Point: name, Value: value})
	}
	return c
}

func (p *plant) give(want point.Status, c point.Command) point.Result {
	p.Helper()
	result := p.Command(p.Context(), c)
	if result.Status != want {
		p.Errorf("%v gave %s (%s), want %s", c.Values, result.Status, result.Error, want)
	}
	return result
}

func (p *plant) set(want point.Status, pairs ...string) point.Result {
	p.Helper()
	return p.give(want, command(pairs...))
}

// takeRequests returns what has been on the wire since the last call.
func (p *plant) takeRequests() sim.Log {
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	log := p.log
	p.log = nil
	return log
}

// expectWrites lets time pass, and checks the writes since the last call, each as c3=1 for a coil or h3=1,2 for registers.
func (p *plant) expectWrites(after time.Duration, want ...string) sim.Log {
	p.Helper()
	time.Sleep(after)
	writes := p.takeRequests().Writes()
	var got []string
	for _, x := range writes {
		table := "h"
		if x.Request.Function == sim.WriteCoil || x.Request.Function == sim.WriteCoils {
			table = "c"
		}
		got = append(got, fmt.Sprintf("%s%d=%s", table, x.Request.Address, strings.ReplaceAll(strings.Trim(fmt.Sprint(x.Request.Values), "[]"), " ", ",")))
	}
	if !slices.Equal(got, want) {
		p.Fatalf("the writes were %v, want %v", got, want)
	}
	return writes
}

// expectResults checks the command log's entries of one source.
func (p *plant) expectResults(source string, want ...point.Status) {
	p.Helper()
	entries, err := p.CommandLog(commandlog.Filter{})
	var got []point.Status
	for _, e := range entries {
		if e.Source == source {
			got = append(got, e.Status)
		}
	}
	if err != nil || !slices.Equal(got, want) {
		p.Errorf("the results of %s were %v, %v, want %v", source, got, err, want)
	}
}

// answerWrites has the machine answer the writes to one address otherwise.
func (p *plant) answerWrites(address uint16, reply sim.Reply) {
	p.machine.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if !r.Function.Writes() || r.Address != address {
			return serve(r)
		}
		return reply
	})
}

// powerCut keeps the machine silent until it is offline, and brings it back with its memory wiped.
func (p *plant) powerCut() {
	p.machine.SetDead(true)
	time.Sleep(10 * time.Second)
	p.machine.Set(sim.Holdings, 0, make([]uint16, 32)...).Set(sim.Coils, 0, make([]uint16, 8)...).SetDead(false)
}
