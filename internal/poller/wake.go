package poller

import (
	"context"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
)

// wakeUp is a device that dozes, and a time at which a write to it must not have to wake it first.
type wakeUp struct {
	device *device
	at     time.Time
}

// ReserveFor is Reserve for a write to a device. One that dozes is woken just before.
func (t Turn) ReserveFor(config *drivers.Device, at time.Time) {
	t.Reserve(at)
	if s := &t.Poller.schedule; config.Line.WakeAfter > 0 && at.Equal(s.reserved) {
		s.wakeUp = wakeUp{device: t.Poller.find(config), at: at}
	}
}

// stepWake sends the frame that a device may miss, as late as lets its timeout end before the reservation.
func (p *Poller) stepWake(ctx context.Context, now time.Time) bool {
	s := &p.schedule
	d := s.wakeUp.device
	at := s.wakeUp.at
	isNext := at.Equal(s.reserved) && !at.Equal(s.wokenFor)
	if d == nil || !isNext || p.port.wire.DozesAt(d.Line, d.Slave).After(at) {
		return false
	}
	once := d.Line
	once.WakeAfter = 0
	once.Quirks = 0
	const margin = 20 * time.Millisecond
	if due := at.Add(-once.UnansweredTime(bus.Request{Function: bus.ReadInput, Count: 1}, p.port.config().Port) - margin); due.After(now) {
		s.wakeBy(due)
		return false
	}
	s.wokenFor = at
	p.port.expectExchange(d.Line)
	p.port.wire.Wake(ctx, d.Line, d.Slave)
	return true
}
