package command

import (
	"context"
	"fmt"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// WriteFor carries out another master's write to one of a bus's devices, as a command with all its guards.
// Its error holds the exception that the master is to get.
func (d *Dispatcher) WriteFor(ctx context.Context, master string, devices []*drivers.Device, request bus.Request) error {
	c := point.Command{Source: "share", By: master}
	err := bus.ErrNoSuchSlave
	var device *drivers.Device
	// Several devices may split the points of one slave.
	for _, candidate := range devices {
		if candidate.Slave == request.Slave && err != nil {
			device = candidate
			c.Device = candidate.Info.Name
			c.Values, err = candidate.Assignments(request)
		}
	}
	if device == nil {
		return err
	}
	if len(c.Values) == 1 {
		c.Point = c.Values[0].Point
	}
	if err != nil {
		d.Reject(c, fmt.Errorf("%v: %w", request, err))
		return err
	}
	// It must not be sent after the master has been told that it failed.
	if deadline, ok := ctx.Deadline(); ok {
		c.Expires = d.options.Clock.At(deadline.Add(-time.Until(deadline) / 4))
	}
	result := d.await(ctx, c, device)
	switch result.Status {
	case point.OK:
		return nil
	case point.Rejected:
		return fmt.Errorf("%w: %s", bus.IllegalValue, result.Error)
	case point.Failed:
		return fmt.Errorf("%w: %s", bus.DeviceFailure, result.Error)
	default:
		return fmt.Errorf("%w: %s", bus.TargetSilent, result.Error)
	}
}
