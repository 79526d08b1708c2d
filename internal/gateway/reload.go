package gateway

import (
	"errors"
	"os"
	"slices"
	"sync"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/poller"
	"gatewayd/internal/site"
)

// running is the site in force, with the pollers that run it in the order of its buses. It never changes; a reload makes another.
type running struct {
	site    *site.Site
	pollers []*poller.Poller
}

// pollerOn finds the poller of a port, by any of the port's paths.
func (r *running) pollerOn(address string) *poller.Poller {
	i := slices.IndexFunc(r.site.Buses, func(b *site.Bus) bool { return b.Port.Address == address })
	if wanted, err := os.Stat(address); i < 0 && err == nil {
		i = slices.IndexFunc(r.site.Buses, func(b *site.Bus) bool {
			held, err := os.Stat(b.Port.Address)
			return err == nil && os.SameFile(wanted, held)
		})
	}
	if i < 0 {
		return nil
	}
	return r.pollers[i]
}

func (r *running) pollerOf(device *drivers.Device) *poller.Poller {
	return r.pollers[slices.IndexFunc(r.site.Buses, func(b *site.Bus) bool { return b.Name == device.Info.Bus })]
}

func (r *running) wholePolls() bool { return r.site.Config.MQTT.Format == config.FormatDevice }

// withoutMoved returns a poller's earlier bus without the devices that another poller has now, or nil if there are none.
func (r *running) withoutMoved(earlier *site.Bus, p *poller.Poller) *site.Bus {
	rest := *earlier
	rest.Devices = slices.DeleteFunc(slices.Clone(earlier.Devices), func(d *drivers.Device) bool {
		now, _ := r.site.Find(d.Info.Name)
		return now == d && r.pollerOf(d) != p
	})
	if len(rest.Devices) == len(earlier.Devices) {
		return nil
	}
	return &rest
}

// Reload loads a configuration and puts it in force, or on an error changes nothing.
// Ports, devices and the MQTT session whose settings are the same do not notice.
func (g *Gateway) Reload(load func() (*site.Site, error)) error {
	err := g.Try(load)
	if err == nil {
		g.Commit()
	}
	return err
}

// Try is Reload for a trial. That ends with Commit, or with a Reload of the site before.
func (g *Gateway) Try(load func() (*site.Site, error)) error {
	next, err := load()
	if err == nil {
		_, err = g.reload(next, false)
	}
	g.reloader.Note(err)
	return err
}

// Commit says that the site in force stays.
func (g *Gateway) Commit() { g.values.Commit() }

// reload prepares all that can fail, and then switches.
func (g *Gateway) reload(next *site.Site, newSession bool) (endedRefreshes []string, err error) {
	old := g.running.Load()
	next = next.After(old.site)
	err = g.listeners.open(next)
	if err == nil {
		g.noteReads(next)
		options := g.publishOptions(next)
		options.NewSession = newSession
		err = g.publisher.Load().Reload(options, func() { endedRefreshes = g.switchTo(next) })
	}
	if err != nil {
		g.listeners.keepOnly(old.site)
		return nil, errors.Join(err, g.listeners.open(old.site))
	}
	g.listeners.keepOnly(next)
	g.configurePollers(old)
	return endedRefreshes, nil
}

// switchTo puts a site in force at once. It waits for the wire only to end a pulse that could not be ended afterwards. Commands are judged by it from here on.
func (g *Gateway) switchTo(next *site.Site) (endedRefreshes []string) {
	old := g.running.Load()
	now := &running{site: next}
	for _, b := range next.Buses {
		p := old.pollerOn(b.Port.Address)
		if p == nil || slices.Contains(now.pollers, p) {
			p = poller.New(b.Port, g.pollerOptions)
		}
		now.pollers = append(now.pollers, p)
	}
	release := g.commands.BeforeSwitch(next, now.pollers)
	defer release()
	g.values.Switch(next, next.Config.HTTPListen != "")
	g.running.Store(now)
	return g.commands.Switch(next, now.pollers)
}

// configurePollers has the buses follow a switch. Each first finishes its exchange, so they all do at once.
func (g *Gateway) configurePollers(old *running) {
	var pollers sync.WaitGroup
	now := g.running.Load()
	// No poll may come from a device's old port after Follow.
	for i, p := range old.pollers {
		if !slices.Contains(now.pollers, p) {
			pollers.Go(p.Stop)
		} else if rest := now.withoutMoved(old.site.Buses[i].Polled(), p); rest != nil {
			pollers.Go(func() { p.Configure(rest, old.wholePolls()) })
		}
	}
	pollers.Wait()
	for _, b := range now.site.Buses {
		for _, d := range g.values.Unpolled(b) {
			g.pollerOptions.OnHealth(d.Name, true)
		}
	}
	g.values.Follow()
	g.commands.Follow()
	for i, p := range now.pollers {
		pollers.Go(func() { p.Configure(now.site.Buses[i].Polled(), now.wholePolls()) })
	}
	pollers.Wait()
}
