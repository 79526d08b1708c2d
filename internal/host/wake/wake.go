// Package wake tells a goroutine that there is work.
package wake

// Signal is received from by one goroutine. Several raisings may count as one.
type Signal chan struct{}

// New makes a signal that is not raised.
func New() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
