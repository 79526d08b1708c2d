package command

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

// WriteFor carries out another master's write to one of a bus's devices, as a command with all its guards.
// Its error holds the exception that the master is to get.
func (d *Dispatcher) WriteFor(ctx context.Context, master string, inForce *site.Site, on *site.Bus, write bus.Request) error {
	c := point.Command{Source: "share", By: master}
	err := bus.ErrNoSuchSlave
	var settings []drivers.Setting
	// Several devices may split the points of one slave. A value that one of them refuses, none may take.
	for _, candidate := range on.Polled().Devices {
		if candidate.Slave != write.Slave || errors.Is(err, bus.IllegalValue) {
			continue
		}
		found, refusal := candidate.SettingsOf(write)
		if err != nil || errors.Is(refusal, bus.IllegalValue) {
			c.Device = candidate.Info.Name
			settings = found
			err = refusal
		}
	}
	if c.Device == "" {
		return err
	}
	for _, s := range settings {
		c.Values = append(c.Values, point.Assignment{Point: s.Point.Info.Name, Value: s.Value.String()})
	}
	if len(c.Values) == 1 {
		c.Point = c.Values[0].Point
	}
	if err != nil {
		d.Reject(c, fmt.Errorf("%v: %w", write, err))
		return err
	}
	// It must not be sent after the master has been told that it failed.
	if deadline, ok := ctx.Deadline(); ok {
		c.Expires = d.options.Clock.At(deadline.Add(-time.Until(deadline) / 4))
	}
	result := d.await(ctx, &request{Command: c, settings: settings, whole: true}, inForce)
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
