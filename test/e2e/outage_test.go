package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"gatewayd/internal/status"
	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// outagePlant is a gateway behind an uplink, whose slave gives the next number at each read.
type outagePlant struct {
	*harness.Gateway
	t      *testing.T
	broker *harness.Broker
	uplink *harness.Relay
	client *harness.Client
	port   *sim.Port
	served atomic.Int32
}

func newOutagePlant(t *testing.T) *outagePlant {
	p := &outagePlant{t: t, broker: harness.NewBroker(t)}
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0)
	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if r.Function == sim.ReadInput {
			return sim.Reply{Values: []uint16{uint16(p.served.Add(1) - 1)}}
		}
		return serve(r)
	})
	p.port = harness.Port(t, sim.PortOptions{}, slave)
	p.uplink = harness.NewRelay(t, p.broker.Address)
	p.client = p.broker.Client()
	p.Gateway = harness.Configure(t, "")
	p.configure("{name: out, register: 40001, writable: true}")
	return p
}

func (p *outagePlant) configure(secondPoint string) {
	p.Rewrite(`
		mqtt: {url: %q}
		buses: [{name: b, port: %q, timeout: 10s, devices: [{name: m, driver: modbus, slave: 1, interval: 20ms, points: [{name: n, register: 30001}, %s]}]}]`,
		p.uplink.URL, p.port.Address(), secondPoint)
}

// waitSpooled waits until every number so far is on disk, and returns how many that is.
func (p *outagePlant) waitSpooled() int {
	p.WaitUntil("polls", func() bool { return p.served.Load() > 20 })
	served := int(p.served.Load())
	// The count grows with each sync, and the second has all that came before the first.
	for range 3 {
		before := p.spool().Stored
		p.WaitUntil("the spool to grow", func() bool { return p.spool().Stored > before })
	}
	return served
}

func (p *outagePlant) spool() status.Spool {
	return harness.Decode[status.Gateway](p.t, p.Run("status", "--json").Stdout).Spool
}

func (p *outagePlant) expectNumbers(from, to int) {
	p.t.Helper()
	p.WaitUntil("every number", func() bool {
		seen := map[int]bool{}
		for _, sample := range slices.Concat(p.client.Samples("m/n"), p.client.History("m/n")) {
			if n := int(sample.Number()); n >= from && n < to {
				seen[n] = true
			}
		}
		return len(seen) == to-from
	})
}

func TestOutageOutlastsAStopAndAKill(t *testing.T) {
	t.Parallel()
	p := newOutagePlant(t)
	p.uplink.Cut()
	p.Start().WaitUntil("polls", func() bool { return p.served.Load() > 20 })
	p.Stop()
	p.Start()
	safe := p.waitSpooled()
	p.Kill()
	p.uplink.Restore()
	p.Start()
	p.expectNumbers(0, safe)
}

func TestOutageWithADamagedSpool(t *testing.T) {
	t.Parallel()
	p := newOutagePlant(t)
	p.uplink.Cut()
	p.Start().WaitUntil("polls", func() bool { return p.served.Load() > 20 })
	p.Stop()
	for _, pattern := range []string{"spool/*.db", "retained.gz"} {
		paths, _ := filepath.Glob(filepath.Join(p.StateDir, pattern))
		if len(paths) == 0 {
			t.Fatalf("there is no %s", pattern)
		}
		harness.Must(t, os.WriteFile(paths[0], make([]byte, 20_000), 0o600))
	}
	first := int(p.served.Load())
	p.Start().WaitLog("spool file is damaged")
	p.WaitUntil("the spool to work", func() bool { return p.spool().Samples > 0 })
	p.uplink.Restore()
	p.expectNumbers(first, int(p.served.Load()))
	if faults := p.spool().Faults; faults != 1 {
		t.Errorf("%d faults are counted", faults)
	}
}

func TestOutageWithAnUnwritableSpool(t *testing.T) {
	t.Parallel()
	p := newOutagePlant(t)
	harness.Must(t, os.MkdirAll(p.StateDir, 0o700))
	harness.Must(t, os.WriteFile(filepath.Join(p.StateDir, "spool"), nil, 0o600))
	p.uplink.Cut()
	p.Start().WaitLog("spool cannot write")
	p.WaitUntil("samples to wait in memory", func() bool { return p.spool().Samples > 0 })
	p.uplink.Restore()
	p.expectNumbers(0, int(p.served.Load())+10)
}

func TestOutageNeverRevivesARetainedCommand(t *testing.T) {
	t.Parallel()
	p := newOutagePlant(t)
	p.client.Retain(p.client.Topic("set/m/out"), "1")
	p.Start()
	p.client.WaitCount(p.client.Topic("result/m/out"), 1)
	p.client.WaitOnline()
	after := p.client.FromNow()
	p.uplink.Cut()
	p.uplink.Restore()
	after.WaitOnline()
	p.client.WaitCount(p.client.Topic("result/m/out"), 2)
	p.client.Retain(p.client.Topic("set/m/out"), "")
	p.client.Publish(p.client.Topic("set/m/out"), "7")
	p.client.WaitValue("m/out", 7, 0)
	if writes := p.port.Log().Writes(); len(writes) != 1 {
		t.Errorf("the slave got %+v", writes)
	}
}

func TestOutageOfTheGatewayHidesNoRemovedPoint(t *testing.T) {
	t.Parallel()
	p := newOutagePlant(t)
	p.Start()
	p.client.WaitValue("m/out", 0, 0)
	p.Stop()
	p.configure("{name: renamed, register: 40001}")
	p.Start()
	p.client.WaitPayload(p.client.Topic("data/m/out"), "")
}
