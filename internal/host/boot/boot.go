// Package boot tells what the system knows of its present boot and of its clock.
package boot

import "time"

// State is a look at the system.
type State struct {
	// ID differs from one boot to the next.
	ID string
	// Uptime is not changed when the wall clock is set.
	Uptime time.Duration
	// Synchronised is true if a time service vouches for the wall clock.
	Synchronised bool
	// NotBefore is a time that is known to have passed.
	NotBefore time.Time
}

// written is earlier than any build of this program.
var written = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)
