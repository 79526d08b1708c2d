package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/command"
	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/serve/reload"
	"gatewayd/internal/serve/share"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
	"gatewayd/internal/values"
)

// What the control socket, the page and other masters ask of a running gateway.

// Healthy returns nil while every bus's loop is alive. A dead slave or broker is no fault of the gateway's.
func (g *Gateway) Healthy() error {
	now := g.running.Load()
	for i, p := range now.pollers {
		if !p.Alive() {
			return fmt.Errorf("the loop of bus %s is stuck", now.site.Buses[i].Name)
		}
	}
	return nil
}

// Site returns the site in force.
func (g *Gateway) Site() *site.Site { return g.running.Load().site }

// Devices describes the configured devices.
func (g *Gateway) Devices() []*point.Device { return g.Site().Devices }

// Values has the latest sample of every point.
func (g *Gateway) Values() *values.Table { return g.values }

// Status returns a snapshot of everything.
func (g *Gateway) Status() status.Gateway {
	now := g.running.Load()
	c := now.site.Config
	snapshot := status.Gateway{
		ID:       c.ID,
		Version:  g.options.Version,
		Started:  g.started,
		ReadOnly: c.ReadOnly,
		Failsafe: g.commands.FailsafeActive(),
	}
	// Without a working folder there is no such path to show.
	snapshot.Config, _ = filepath.Abs(c.Path)
	snapshot.ConfigHash = now.site.Hash()
	snapshot.ChangedFiles = now.site.ChangedFiles()
	snapshot.ReloadError, snapshot.TrialUntil = g.reloader.Status()
	if publisher := g.publisher.Load(); publisher != nil {
		snapshot.Broker, snapshot.Spool = publisher.Status()
	}
	snapshot.OutOfRange = g.values.OutOfRange(now.site.Devices)
	snapshot.Commands, snapshot.Recent = g.commands.Snapshot()
	snapshot.Alarms = g.values.Alarms(now.site.Devices)
	for i, p := range now.pollers {
		b := p.Status()
		// During a reload, a new poller may not have its bus yet.
		b.Name = now.site.Buses[i].Name
		for j, d := range b.Devices {
			if d.State == status.Paused {
				pause := cmp.Or(g.commands.PauseOf(d.Name), &command.Pause{})
				b.Devices[j].PausedUntil = pause.Until
				if !pause.Since.IsZero() && pause.Since.Before(d.Since) {
					b.Devices[j].Since = pause.Since
				}
			}
		}
		unpolled := g.values.Unpolled(now.site.Buses[i])
		// A bus of computed devices alone never opens its port.
		onlyComputed := len(b.Devices) == 0 && len(unpolled) > 0
		b.Up = b.Up || onlyComputed && b.Error == ""
		b.Devices = append(b.Devices, unpolled...)
		snapshot.Buses = append(snapshot.Buses, b)
	}
	return snapshot
}

// Command carries out a command and waits for its result. Without a daemon to end it, a pulse is waited for too.
func (g *Gateway) Command(ctx context.Context, c point.Command) point.Result {
	result := g.commands.Do(ctx, c)
	if g.pollerOptions.OnDemand && !g.commands.AwaitPulses(ctx) {
		return c.Answer(point.Unknown, errors.New("the pulse was started, but its OFF is not confirmed, so it may still be on; the daemon's next start switches it off"))
	}
	return result
}

// CommandUnder is Command for one that has its meaning from a site. It is rejected if another is in force by now.
func (g *Gateway) CommandUnder(ctx context.Context, c point.Command, meant *site.Site) point.Result {
	return g.commands.DoUnder(ctx, c, meant)
}

// Reject answers a command that is not to be sent, and logs it.
func (g *Gateway) Reject(c point.Command, cause error) point.Result {
	return g.commands.Reject(c, cause)
}

// CommandLog returns the entries of the command log, oldest first.
func (g *Gateway) CommandLog(filter commandlog.Filter) ([]commandlog.Entry, error) {
	return g.commands.CommandLog(filter)
}

// Pause has nothing sent to a device: for so long, or with 0 until Resume. It returns what the user must know.
func (g *Gateway) Pause(device string, duration time.Duration) ([]string, error) {
	if d, err := g.Site().Find(device); err == nil && d.Model == drivers.Computed {
		return nil, fmt.Errorf("%s is computed, so nothing is sent to it anyway; pause the devices that it is computed from", device)
	}
	return g.commands.Pause(device, duration)
}

// Resume ends a pause.
func (g *Gateway) Resume(device string) ([]string, error) { return g.commands.Resume(device) }

// AskReload makes a tool's reload, and reports its stages. It needs Serve.
func (g *Gateway) AskReload(ctx context.Context, request reload.Request, report func(reload.Progress)) (reload.Progress, error) {
	return g.reloader.Ask(ctx, request, report)
}

// Read returns a fresh sample of each readable point of a device. The devices that its computed points need are read with it.
func (g *Gateway) Read(ctx context.Context, name string) (point.Poll, error) {
	inForce := g.Site()
	device, err := inForce.Find(name)
	if err != nil {
		return point.Poll{}, err
	}
	var own point.Poll
	var reading sync.WaitGroup
	for _, needed := range inForce.Needs(device) {
		switch {
		case needed != device && len(needed.Readable()) == 0:
		case needed != device:
			// An input that cannot be read makes its results bad.
			reading.Go(func() { _, _ = g.poll(ctx, needed.Info.Name) })
		case len(device.Readable()) > 0 || !slices.ContainsFunc(device.Points, func(p *drivers.Point) bool { return p.Formula != nil }):
			reading.Go(func() { own, err = g.poll(ctx, name) })
		}
	}
	reading.Wait()
	if err != nil {
		return point.Poll{}, err
	}
	return g.values.Complete(device, own.Samples), ctx.Err()
}

// poll reads a device's own registers.
func (g *Gateway) poll(ctx context.Context, name string) (point.Poll, error) {
	now := g.running.Load()
	device, err := now.site.Find(name)
	if err != nil {
		return point.Poll{}, err
	}
	return now.pollerOf(device).Read(ctx, device)
}

// Exchange makes a tool's request on a port that the gateway holds.
func (g *Gateway) Exchange(ctx context.Context, port string, line bus.Line, request bus.Request) ([]uint16, error) {
	if p := g.running.Load().pollerOn(port); p != nil {
		return p.Exchange(ctx, line, request)
	}
	return nil, &bus.NotSentError{Cause: bus.ErrNoSuchPort}
}

// sharedBus serves the other masters of the bus that listens on an address.
type sharedBus struct {
	gateway *Gateway
	address string
}

func (s sharedBus) find() (*running, int) {
	now := s.gateway.running.Load()
	return now, slices.IndexFunc(now.site.Buses, func(b *site.Bus) bool { return b.ShareListen == s.address })
}

func (s sharedBus) read(ctx context.Context, request bus.Request) ([]uint16, error) {
	if now, i := s.find(); i >= 0 {
		return now.pollers[i].Share(ctx, request)
	}
	return nil, bus.ErrNoSuchSlave
}

func (s sharedBus) write(ctx context.Context, master netip.AddrPort, request bus.Request) error {
	now, i := s.find()
	if i < 0 {
		return bus.ErrNoSuchSlave
	}
	if !now.site.Config.Buses[i].Share.MayWrite(master.Addr()) {
		return share.ErrMayNotWrite
	}
	return s.gateway.commands.WriteFor(ctx, master.Addr().String(), now.site, now.site.Buses[i], request)
}
