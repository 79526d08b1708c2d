package poller

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/site"
)

// stallMargin is how long the loop may overrun what it is doing before it counts as stuck.
const stallMargin = 15 * time.Second

// port makes a bus's exchanges, and keeps track of the port's state and of the time that they take.
type port struct {
	wire     *bus.Bus
	settings atomic.Pointer[site.Bus]
	log      *zap.Logger
	tracers  *Tracers
	// changed is called when the port's state becomes known, and when it goes down or comes back.
	changed func()
	// aliveUntil is when the loop will have come round again, counted from started.
	aliveUntil atomic.Int64
	started    time.Time
	figures    portFigures
	overload   overload
}

func (p *port) config() *site.Bus { return p.settings.Load() }

// expect says that the loop is about to spend at most so long on one thing.
func (p *port) expect(duration time.Duration) {
	p.aliveUntil.Store(int64(time.Since(p.started) + duration + stallMargin))
}

func (p *port) expectExchange(line bus.Line) {
	const longestFrames = 4 * 512
	p.expect(p.config().Port.ConnectDelay + 4*(line.Timeout+line.Silence()) + longestFrames*line.Character())
	if !p.tracers.any() {
		p.wire.Trace = nil
	} else if p.wire.Trace == nil {
		p.wire.Trace = func(record bus.Record) { p.tracers.send(p.config(), record) }
	}
}

func (p *port) exchange(ctx context.Context, line bus.Line, request bus.Request, proceed func() error) (bus.Reply, error) {
	p.expectExchange(line)
	reply, err := p.wire.DoIf(ctx, line, request, proceed)
	if !reply.Start.IsZero() {
		p.figures.addBusy(max(reply.Start.Sub(p.started)-line.Silence(), 0), reply.End.Sub(p.started))
	}
	p.note(err)
	return reply, err
}

// prepare makes sure that the port is open and its echo known, as a write needs.
func (p *port) prepare(ctx context.Context, line bus.Line) error {
	p.expectExchange(line)
	err := p.wire.Connect(ctx, line)
	if err == nil && !p.config().Port.ReadOnly {
		p.wire.LearnEcho(ctx, line)
	}
	p.note(err)
	return err
}

// note follows the port's state, after it was used with the given outcome.
func (p *port) note(outcome error) {
	if withdrawn(outcome) {
		return
	}
	f := &p.figures
	failure := p.wire.PortError()
	wasKnown := f.known
	wasDown := f.err != nil
	f.mu.Lock()
	f.known = true
	f.err = failure
	f.echo = p.wire.Echo()
	f.counts = p.wire.Counts()
	f.mu.Unlock()
	if down, ok := errors.AsType[*bus.PortError](failure); ok && !wasDown {
		p.log.Warn("port is down", zap.String("port", p.config().Port.Address), zap.Error(down.Cause))
	} else if failure == nil && wasDown {
		p.log.Info("port is back", zap.String("port", p.config().Port.Address))
	}
	if !wasKnown || wasDown != (failure != nil) {
		if fault := p.wire.Fault(); fault != nil {
			p.log.Warn("port may not work", zap.String("port", p.config().Port.Address), zap.Error(fault))
		}
		p.changed()
	}
}
