package publish

import (
	"sync"
	"time"

	"gatewayd/internal/host/wake"
)

const (
	// gatherFor is the least time between two wake-ups for polls. None waits longer than twice that.
	gatherFor = 15 * time.Millisecond
	// gatherSamples are enough to fill a write.
	gatherSamples = 2048
)

// gatherer lets polls that follow each other closely share one write to the socket, which costs more than a poll.
// In a steady stream a later poll wakes the session, as a timer would be one more wake-up.
type gatherer struct {
	session wake.Signal

	mu      sync.Mutex
	wokenAt time.Time
	// timer runs while a poll is held.
	timer *time.Timer
	held  bool
}

// wake has the session look at the intake: now if that is urgent or it has rested, and else soon.
func (g *gatherer) wake(urgent bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	rested := now.Sub(g.wokenAt)
	switch {
	case urgent || rested >= gatherFor:
		if g.held {
			g.timer.Stop()
		}
		g.wokenAt = now
		g.held = false
		g.session.Raise()
	case g.held:
	case g.timer == nil:
		g.timer = time.AfterFunc(2*gatherFor-rested, g.session.Raise)
		g.held = true
	default:
		g.timer.Reset(2*gatherFor - rested)
		g.held = true
	}
}
