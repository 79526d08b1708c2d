// Package poller runs one bus on one goroutine. It decides what goes on the
// wire next, and keeps each device's health.
package poller

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/wake"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
	"gatewayd/internal/values"
)

const (
	// stopGrace is how long a stop waits for the exchange in progress, or for a command that has begun to write.
	stopGrace = 1500 * time.Millisecond
	// longestIdle bounds a sleep, so that an idle loop shows that it is alive.
	longestIdle = 10 * time.Second
)

// Why work for a device was given up.
var (
	ErrStopped = errors.New("the gateway is stopping")
	ErrChanged = errors.New("the device's configuration was changed")
)

// Options connects a poller to its surroundings.
type Options struct {
	Dial bus.Dialer
	// Random stands in for the real dice, unless it is nil.
	Random func() uint64
	Log    *zap.Logger
	// OnDemand polls a device only while a Read of it is waiting.
	OnDemand bool
	// ReadsChanged says that an earlier user of the port may have made other reads than this poller will.
	ReadsChanged bool
	// Paused, unless nil, says which devices are out for maintenance.
	Paused func(device string) bool
	// Values must have a device before the poller is given it.
	Values  *values.Table
	Writer  Writer
	Tracers *Tracers
	// OnHealth runs on the bus's goroutine, and must not block.
	OnHealth func(device string, online bool)
}

// shared is what the devices of one bus have in common. It belongs to the bus's goroutine.
type shared struct {
	options  Options
	port     port
	schedule schedule
	held     heldRequests
	silent   silentDevices
}

// Poller owns one bus.
type Poller struct {
	shared
	devices      atomic.Pointer[[]*device]
	unconfigured *device
	external     externalQueue
	stop         context.CancelFunc
	done         chan struct{}
	// grace ends stopGrace after a stop.
	grace    context.Context
	endGrace context.CancelFunc
	// calls run on the loop, between frames.
	calls chan func()
	wake  wake.Signal
	// newCommand lets a poll that has not yet been sent give way.
	newCommand atomic.Bool
	// configured means that it has had its first devices.
	configured bool
	// afterCommand has one due poll go before the next command.
	afterCommand bool
	// externalAt is when polls have had as much time as the last external request took.
	externalAt, keepOpenAt time.Time
}

// New makes a poller with no devices, and starts its loop.
func New(on bus.Port, options Options) *Poller {
	ctx, stop := context.WithCancel(context.Background())
	p := &Poller{stop: stop, done: make(chan struct{}), calls: make(chan func()), wake: wake.New()}
	p.grace, p.endGrace = context.WithCancel(context.Background())
	p.options = options
	p.schedule = newSchedule()
	p.port = port{
		wire:    bus.New(on, options.Dial),
		log:     options.Log,
		tracers: options.Tracers,
		changed: p.followPort,
		started: time.Now(),
	}
	if options.Random != nil {
		p.port.wire.NumberFrom(uint16(options.Random()))
	}
	if options.ReadsChanged {
		p.port.wire.ReadsChanged()
	}
	p.held = heldRequests{wire: p.port.wire, schedule: &p.schedule}
	p.port.settings.Store(&site.Bus{Port: on})
	p.devices.Store(new([]*device))
	p.port.expect(0)
	go p.run(ctx)
	return p
}

// Configure takes a new configuration between two frames. A device whose pointer
// is unchanged keeps its state. With wholePolls, each poll of a device is passed
// on in one piece, however many frames it takes.
func (p *Poller) Configure(config *site.Bus, wholePolls bool) {
	// A stopped poller has nothing to configure.
	_ = p.call(context.Background(), func() {
		p.port.wire.SetPort(config.Port)
		p.port.log = p.options.Log.With(zap.String("bus", config.Name))
		old := map[*drivers.Device]*device{}
		silent := map[bus.Station]*device{}
		for _, d := range *p.devices.Load() {
			d.gatherer.flush()
			old[d.Device] = d
			if d.online() && !d.health.silentSince.IsZero() {
				silent[d.Station(p.port.config().Port)] = d
			}
		}
		p.keepOpenAt = time.Time{}
		devices := make([]*device, len(config.Devices))
		for i, wanted := range config.Devices {
			devices[i] = old[wanted]
			if devices[i] == nil && p.configured {
				p.port.wire.ReadsChanged()
			}
			if devices[i] == nil {
				devices[i] = newDevice(wanted, &p.shared)
				devices[i].inheritSilence(silent[wanted.Station(config.Port)])
			}
			devices[i].wholePolls = wholePolls || wanted.WholePolls
			delete(old, wanted)
		}
		p.configured = true
		p.port.settings.Store(config)
		findTwins(config.Port, devices)
		p.devices.Store(&devices)
		for _, d := range old {
			d.retire(ErrChanged)
		}
		for _, d := range devices {
			d.followPause()
		}
		p.followPort()
	})
}

// Open opens the port now, and says why if it cannot.
func (p *Poller) Open(ctx context.Context, line bus.Line) error {
	var failure error
	err := p.call(ctx, func() {
		p.port.expectExchange(line)
		failure = p.port.wire.Connect(ctx, line)
	})
	return errors.Join(err, failure)
}

// Stop finishes the exchange in progress, answers every command, and closes the port.
func (p *Poller) Stop() {
	p.stop()
	select {
	case <-p.done:
	case <-time.After(stopGrace):
		p.endGrace()
		p.port.wire.Abort()
		<-p.done
	}
}

// Alive reports whether the loop still comes round. Dead slaves and ports do not stop it.
func (p *Poller) Alive() bool {
	return time.Since(p.port.started) < time.Duration(p.port.aliveUntil.Load())
}

// Offline reports whether a device is known not to answer.
func (p *Poller) Offline(config *drivers.Device) bool {
	d := p.find(config)
	return d != nil && d.figures.is(status.Offline)
}

// NewCommand asks for a turn for the Writer, ahead of any poll that has not been sent.
func (p *Poller) NewCommand() {
	p.newCommand.Store(true)
	p.wake.Raise()
}

func (p *Poller) call(ctx context.Context, action func()) error {
	finished := make(chan struct{})
	call := func() {
		action()
		close(finished)
	}
	select {
	case p.calls <- call:
		<-finished
		return nil
	case <-p.done:
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *Poller) run(ctx context.Context) {
	defer close(p.done)
	timer := time.NewTimer(0)
	for ctx.Err() == nil {
		select {
		case action := <-p.calls:
			action()
		default:
		}
		if p.step(ctx) {
			continue
		}
		timer.Reset(time.Until(p.schedule.wakeAt))
		p.port.expect(longestIdle)
		select {
		case action := <-p.calls:
			action()
		case <-p.wake:
		case <-timer.C:
		case <-ctx.Done():
		}
		p.port.wire.Refresh()
	}
	p.options.Writer.Stopped(p)
	for _, d := range *p.devices.Load() {
		d.retire(ErrStopped)
	}
	if err := p.port.wire.Close(); err != nil {
		p.port.log.Debug("closing the port", zap.Error(err))
	}
}

// step does the next thing. It returns false if there is none before the schedule's wakeAt.
func (p *Poller) step(ctx context.Context) bool {
	now := time.Now()
	s := &p.schedule
	s.wakeAt = now.Add(longestIdle)
	p.silent.judge(now)
	s.promote(now)
	p.newCommand.Store(false)
	t := s.ready.first()
	feedsWatchdog := t != nil && t.read.KeepAlive && t.failingSince.IsZero()
	if feedsWatchdog && !t.blocked(now) {
		s.remove(t)
		t.fedInTurn = s.turn
		t.poll(ctx, nil)
		return true
	}
	defer func() {
		s.turn++
		s.resting = s.resting[:0]
	}()
	if p.afterCommand {
		p.afterCommand = false
		for _, d := range *p.devices.Load() {
			d.gatherer.hurryHeldUp(now)
		}
		if t := s.next(now, true); t != nil {
			t.poll(ctx, nil)
		}
		return true
	}
	s.reserved = time.Time{}
	s.reservedFromProbes = time.Time{}
	p.afterCommand = p.options.Writer.Step(Turn{Poller: p, Now: now, ctx: ctx})
	if !p.afterCommand && p.stepWake(ctx, now) {
		return true
	}
	if p.afterCommand || !now.Before(p.externalAt) && p.stepExternal(ctx, now) {
		return true
	}
	if t := s.next(now, false); t != nil {
		t.poll(ctx, &p.newCommand)
		return true
	}
	return p.stepExternal(ctx, now) || p.keepOpen(ctx, now)
}

// keepOpen keeps the port of a bus with nothing to poll ready for commands.
func (p *Poller) keepOpen(ctx context.Context, now time.Time) bool {
	devices := *p.devices.Load()
	if p.options.OnDemand || len(devices) == 0 || !p.schedule.empty() {
		return false
	}
	if now.Before(p.keepOpenAt) {
		p.schedule.wakeBy(p.keepOpenAt)
		return false
	}
	// Any failure is noted as the port's state.
	_ = p.port.prepare(ctx, devices[0].Line)
	p.keepOpenAt = time.Now().Add(time.Second)
	return true
}

// followPort has every device find out at once that the port is down, however seldom it is polled.
// One with nothing to be polled for takes the port's state, unless a command to it has gone unanswered.
func (p *Poller) followPort() {
	known := p.port.figures.known
	down := p.port.figures.err != nil
	for _, d := range *p.devices.Load() {
		switch {
		case !known || !d.online() || d.paused():
		case down && len(d.plan.tasks) > 0:
			d.plan.hurry()
		case down:
			d.setState(status.Offline)
		case len(d.plan.tasks) == 0 && d.health.unansweredSince.IsZero():
			d.setState(status.Online)
		}
	}
}

func (p *Poller) first(matches func(*device) bool) *device {
	devices := *p.devices.Load()
	if i := slices.IndexFunc(devices, matches); i >= 0 {
		return devices[i]
	}
	return nil
}

func (p *Poller) find(config *drivers.Device) *device {
	return p.first(func(d *device) bool { return d.Device == config })
}

func (p *Poller) deviceAt(slave uint8) *device {
	return p.first(func(d *device) bool { return d.Slave == slave })
}
