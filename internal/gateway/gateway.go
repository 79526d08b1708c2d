// Package gateway wires the parts together, and starts, reloads and stops them. It has no rules of its own.
package gateway

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/command"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/boot"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/publish"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/serve/reload"
	"gatewayd/internal/site"
	"gatewayd/internal/values"
)

// Of the five seconds in which a stop is over, the broker and the spool get stopGrace, and then the command log and the facts theirs.
const (
	stopGrace       = 3 * time.Second
	commandLogGrace = time.Second
)

// Options is what a gateway needs besides its configuration.
type Options struct {
	Version string
	Log     *zap.Logger
	// The rest stand in for the real ports, broker, wall clock, boot, disk and dice, unless they are nil.
	Dial      bus.Dialer
	Connect   mqtt.Connector
	Clock     point.Clock
	Boot      func() boot.State
	DiskFault func() error
	Random    func() uint64
	// NoControlSocket is for a test in virtual time, which cannot have sockets.
	NoControlSocket bool
}

func (o Options) boot() func() boot.State {
	// The real boot says nothing of a clock that stands in.
	if o.Boot == nil && o.Clock == nil {
		return boot.Now
	}
	return o.Boot
}

// Gateway is a running gateway. Reload and Stop are for one goroutine; the rest for any.
type Gateway struct {
	poller.Tracers
	options Options
	started time.Time
	// folder is the state folder of the start. A reload does not move it.
	folder state.Folder
	// facts are only read in a Local gateway.
	facts *state.Facts
	// pollerOptions is the same for every bus.
	pollerOptions poller.Options

	running  atomic.Pointer[running]
	values   *values.Table
	commands *command.Dispatcher
	// publisher is nil during start-up, and in a Local gateway.
	publisher atomic.Pointer[publish.Publisher]
	listeners listeners
	reloader  *reload.Reloader
}

// newGateway makes the parts that have no port and no connection. A tool's gateway polls only when asked.
func newGateway(c *config.Config, options Options, tool bool) *Gateway {
	g := &Gateway{options: options, started: time.Now(), folder: state.Folder{Path: c.StateDir, Fault: options.DiskFault}}
	g.facts = state.ReadFacts(g.folder, options.Log)
	g.values = values.NewTable(func(poll point.Poll) { g.publisher.Load().Poll(poll) })
	g.values.Clock = options.Clock
	g.values.Log = options.Log
	g.values.Boot = options.boot()
	g.values.Facts = g.facts
	g.values.OnDemand = tool
	g.commands = command.NewDispatcher(command.Options{
		Log: options.Log, Folder: g.folder, Facts: g.facts, Clock: options.Clock, Values: g.values, Read: g.poll, Tool: tool,
		Publish: func(result point.Result) { g.publisher.Load().Result(result) },
	})
	g.listeners = listeners{gateway: g, closers: map[endpoint]func(){}}
	g.pollerOptions = poller.Options{
		Dial: options.Dial, Random: options.Random, Log: options.Log, Values: g.values, Writer: g.commands, Tracers: &g.Tracers, OnDemand: tool,
		OnHealth: func(device string, online bool) { g.publisher.Load().DeviceStatus(device, online) },
		Paused:   func(device string) bool { return g.commands.PauseOf(device) != nil },
	}
	g.running.Store(&running{site: &site.Site{Config: c}})
	g.reloader = reload.New(options.Log)
	return g
}

// Start runs a site. It waits for no broker, port or slave.
func Start(first *site.Site, options Options) (*Gateway, error) {
	g := newGateway(first.Config, options, false)
	// Commands wait until the gateway has all its parts.
	ready := make(chan struct{})
	defer close(ready)

	// The listeners come first, so that a second daemon stops before it touches a port or the spool.
	var publisher *publish.Publisher
	err := g.listeners.open(first)
	if err == nil {
		g.facts.Start()
		// This waits for the disk, so it comes before the broker is told that the gateway is online.
		g.pollerOptions.ReadsChanged = g.noteReads(first)
		publisher, err = publish.Start(g.publishOptions(first), publish.Hooks{
			Command: func(c point.Command) {
				<-ready
				g.commands.Submit(c, func(point.Result) {})
			},
			Malformed: func(c point.Command, err error) {
				<-ready
				g.commands.Reject(c, err)
			},
			Hearing: g.commands.SetHearing,
			Heard:   g.commands.RestartClock,
		}, options.Log)
	}
	if err != nil {
		g.Stop()
		return nil, err
	}
	g.publisher.Store(publisher)
	g.switchTo(first)
	g.Commit()
	g.configurePollers(&running{})
	// A port that a reload brings may have been in use a moment before.
	g.pollerOptions.ReadsChanged = true
	return g, nil
}

// Local serves one device to a tool, on a port of its own. It polls only when
// asked to read, and has no broker, no listener and no fail-safe.
func Local(whole *site.Site, name string) (*Gateway, error) {
	device, err := whole.Find(name)
	if err != nil {
		return nil, err
	}
	g := newGateway(whole.Config, Options{Log: zap.NewNop()}, true)
	g.switchTo(whole.Part(whole.ForCommands(device)...))
	g.configurePollers(&running{})
	// A port's fault is then the tool's error, and not a bad sample.
	if device.Model == drivers.Computed || g.commands.PauseOf(name) != nil {
		return g, nil
	}
	if err := g.running.Load().pollerOf(device).Open(context.Background(), device.Line); err != nil {
		g.Stop()
		return nil, err
	}
	return g, nil
}

func (g *Gateway) publishOptions(s *site.Site) publish.Options {
	c := s.Config
	return publish.Options{
		ID:           c.ID,
		Version:      g.options.Version,
		StateDir:     c.StateDir,
		SpoolMaxSize: c.SpoolMaxSize,
		MQTT:         c.MQTT,
		Devices:      s.Devices,
		Connect:      g.options.Connect,
		Clock:        g.options.Clock,
		Boot:         g.options.boot(),
		Facts:        g.facts,
		DiskFault:    g.options.DiskFault,
		Random:       g.options.Random,
	}
}

// Stop finishes the exchanges and writes in progress, answers every command, and sends or spools every sample. It begins no write but the end of a pulse.
func (g *Gateway) Stop() {
	g.commands.Stop()
	var stopping sync.WaitGroup
	for _, p := range g.running.Load().pollers {
		stopping.Go(p.Stop)
	}
	stopping.Wait()
	g.listeners.keepOnly(nil)
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	g.values.Stop()
	if publisher := g.publisher.Load(); publisher != nil {
		publisher.Stop(ctx)
	}
	// Commands come for as long as the session lasts, and their rejections belong in the log.
	closing, cancelClosing := context.WithTimeout(context.Background(), commandLogGrace)
	defer cancelClosing()
	g.commands.Close(closing)
	g.facts.Close(closing)
}
