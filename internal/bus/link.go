package bus

import (
	"context"
	"time"
)

// Link is an open byte stream to slaves: a serial port, a socket, or a simulation of one.
type Link interface {
	// Configure sets the speed and the character format.
	Configure(line Line) error
	Write(frame []byte) error
	// Read returns as soon as there are bytes, or with none at the deadline.
	Read(into []byte, deadline time.Time) (int, error)
	// Listen waits until the given time, and returns the bytes that have come, if any.
	// It may return a moment early. The next Write then waits for the rest, as exactly as it can.
	Listen(into []byte, until time.Time) (int, error)
	// Close may be called from any goroutine, and ends a wait.
	Close() error
}

// Dialer opens the link of a port.
type Dialer func(ctx context.Context, port Port, first Line) (Link, error)

// Dial opens the serial device or the socket that a port names.
func Dial(ctx context.Context, port Port, first Line) (Link, error) {
	switch {
	case port.UDP():
		return dialUDP(ctx, port)
	case port.Socket():
		return dialTCP(ctx, port, first)
	default:
		return openSerial(port, first)
	}
}
