package gateway

import (
	"context"

	"gatewayd/internal/bus"
)

// WriteAsMaster makes another master's write on a bus, as `share` does once it has admitted that master.
// It is for a test in virtual time, which cannot have sockets.
func (g *Gateway) WriteAsMaster(ctx context.Context, busName, master string, request bus.Request) error {
	inForce := g.Site()
	for _, b := range inForce.Buses {
		if b.Name == busName {
			return g.commands.WriteFor(ctx, master, inForce, b, request)
		}
	}
	return bus.ErrNoSuchSlave
}
