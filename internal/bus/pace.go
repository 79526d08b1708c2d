package bus

import "time"

// jitter is what the scheduler may add to any delay.
const jitter = 2 * time.Millisecond

// pace is how long a slave takes to begin a reply.
type pace struct {
	// Each follows an extreme at once, and leaves it slowly.
	slowest, quickest time.Duration
}

// punctuality says when a reply came. One that is out of step keeps the time of another request.
type punctuality uint8

const (
	onTime punctuality = iota
	early
	tardy
)

func (p *pace) learn(delay time.Duration, inStep bool) {
	if p.slowest == 0 {
		p.quickest = delay
	}
	if inStep && p.judge(delay) != early {
		p.slowest = max(delay, (3*p.slowest+delay)/4)
	}
	p.quickest = min(delay, (15*p.quickest+delay)/16)
}

// rest is long enough to hear a reply that is outstanding.
func (p *pace) rest() time.Duration { return p.slowest + p.slowest/4 + jitter }

func (p *pace) judge(delay time.Duration) punctuality {
	switch {
	case delay < p.quickest/2-jitter:
		return early
	case delay > 2*p.slowest+jitter:
		return tardy
	default:
		return onTime
	}
}
