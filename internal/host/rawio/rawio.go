// Package rawio reads and writes non-blocking descriptors without telling Go's scheduler.
// Such a call cannot block. One that is announced wakes the runtime's monitor thread, which costs more than the call.
package rawio

import (
	"net"
	"syscall"
)

// Conn is a socket.
type Conn interface {
	net.Conn
	syscall.Conn
}

// LowWater is a socket on which a read that has to wait is woken only once so many bytes have come, or the connection has ended.
type LowWater interface{ SetLowWater(bytes int) }
