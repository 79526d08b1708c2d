package poller

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
)

// mostExternal bounds the external requests that wait for the bus.
const mostExternal = 64

// externalRequest comes from another master or a tool. Together they get at most half of a full bus.
type externalRequest struct {
	heldRequest
	ctx context.Context
	// waiting means that a late reply held it at the last look.
	waiting bool
	values  []uint16
	done    chan error
}

type externalQueue struct {
	mu       sync.Mutex
	requests []*externalRequest
}

func (q *externalQueue) add(r *externalRequest) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.requests) >= mostExternal {
		return bus.Busy
	}
	q.requests = append(q.requests, r)
	return nil
}

// take removes the first request that may go, and those whose senders have stopped waiting.
func (q *externalQueue) take(mayGo func(*externalRequest) bool) (r *externalRequest) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.requests = slices.DeleteFunc(q.requests, func(r *externalRequest) bool { return r.ctx.Err() != nil })
	if i := slices.IndexFunc(q.requests, mayGo); i >= 0 {
		r = q.requests[i]
		q.requests = slices.Concat(q.requests[:i], q.requests[i+1:])
	}
	return r
}

// Share makes a read for another master, with the settings of the device that has that address.
func (p *Poller) Share(ctx context.Context, request bus.Request) ([]uint16, error) {
	switch d := p.deviceAt(request.Slave); {
	case d == nil:
		return nil, &bus.NotSentError{Cause: bus.ErrNoSuchSlave}
	case request.Function.Writes() || !d.driver.Offers(request):
		return nil, &bus.NotSentError{Cause: bus.ErrUnsupported}
	case d.figures.is(status.Offline):
		return nil, bus.ErrNoReply
	default:
		return p.Exchange(ctx, d.Line, request)
	}
}

// Exchange makes a tool's request in turn with the polls. The only writes that it allows are those of `setup`.
func (p *Poller) Exchange(ctx context.Context, line bus.Line, request bus.Request) ([]uint16, error) {
	r := &externalRequest{heldRequest: heldRequest{line: line, request: request}, ctx: ctx, done: make(chan error, 1)}
	err := r.fitTo(p.port.config())
	if err == nil {
		err = p.external.add(r)
	}
	if err != nil {
		return nil, &bus.NotSentError{Cause: err}
	}
	p.wake.Raise()
	select {
	case err := <-r.done:
		return r.values, err
	case <-p.done:
		if len(r.done) > 0 {
			return r.values, <-r.done
		}
		return nil, &bus.NotSentError{Cause: ErrStopped}
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// fitTo gives the request the limits of its slave, or says why the bus cannot take it.
func (r *externalRequest) fitTo(b *site.Bus) error {
	writes := r.request.Function.Writes()
	for _, d := range b.Devices {
		if d.Slave != r.request.Slave {
			continue
		}
		// A reply that outlived a shorter limit could pass for the answer to a poll.
		r.line.LateLimit = max(r.line.LateLimit, d.Line.LateLimit)
		r.line.Gap = max(r.line.Gap, d.Line.Gap)
		if r.line.Protocol == d.Line.Protocol && r.line.NoCRC == d.Line.NoCRC {
			r.line.Quirks |= d.Line.Quirks
			r.line.WakeAfter = max(r.line.WakeAfter, d.Line.WakeAfter)
		}
		if writes && !d.Model.Cdaq {
			return fmt.Errorf("slave %d is configured as %s, whose registers only commands may write", d.Slave, d.Info.Name)
		}
	}
	switch {
	case writes && (r.request.Slave == 0 || !drivers.WritesCdaqSetting(r.request)):
		return errors.New("only a Cdaq module's settings may be written without a command")
	case !b.Port.Socket() && (r.line.Protocol == bus.TCP || r.line.Baud <= 0),
		b.Port.Socket() && (r.line.Protocol == bus.TCP) != (b.Line.Protocol == bus.TCP):
		return fmt.Errorf("%w: the gateway uses this port for %s", bus.ErrUnsupported, b.Line.Protocol)
	}
	return nil
}

// stepExternal serves the first external request that need not wait for a late reply.
func (p *Poller) stepExternal(ctx context.Context, now time.Time) bool {
	r := p.external.take(func(r *externalRequest) bool {
		if !p.schedule.allows(now, r.line.UnansweredTime(r.request, p.port.config().Port), false) {
			return false
		}
		waited := r.waiting
		r.waiting = p.held.mustWait(p.deviceAt(r.request.Slave), r.heldRequest, now) || p.held.mustYield(r.heldRequest, now)
		if waited && !r.waiting {
			// A poll that the same pending request held goes first, or this one could leave the next.
			p.schedule.wakeBy(now)
		}
		return !waited && !r.waiting
	})
	if r == nil {
		return false
	}
	if d := p.deviceAt(r.request.Slave); d != nil && d.paused() {
		r.done <- &bus.NotSentError{Cause: ErrPaused}
		return true
	}
	if r.request.Function.Writes() {
		// A port that is down fails the exchange too.
		_ = p.port.prepare(ctx, r.line)
		if d := p.deviceAt(r.request.Slave); d != nil {
			d.plan.ask(d.driver.Recheck())
		}
	}
	reply, err := p.port.exchange(ctx, r.line, r.request, func() error {
		// The port may only just have been opened.
		if p.port.wire.Doubt(r.line, r.request.Slave) > r.safeIn {
			return bus.ErrHeld
		}
		return nil
	})
	if (errors.Is(err, bus.ErrHeld) || errors.Is(err, bus.ErrDoubtful)) && p.external.add(r) == nil {
		return true
	}
	r.values = reply.Values
	r.done <- err
	p.externalAt = time.Now().Add(time.Since(now))
	return true
}
