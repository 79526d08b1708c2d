//go:build !linux

package boot

import (
	"crypto/rand"
	"time"
)

var (
	id      = rand.Text()
	started = time.Now()
)

// Now returns the system's state. Here each process counts as a boot.
func Now() State { return State{ID: id, Uptime: time.Since(started), NotBefore: written} }
