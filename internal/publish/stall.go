package publish

import (
	"sync"
	"time"
)

const (
	// stalledAfter is how long an answer may take before a command that comes with it may be as old.
	stalledAfter = 5 * time.Second
	// stallLingers is the time in which what a stall has held up arrives.
	stallLingers = time.Second
)

// lag shows other goroutines how far behind the broker's answers are.
type lag struct {
	mu sync.Mutex
	// oldest is when the oldest unanswered packet went, or zero.
	oldest time.Time
	// stalledAt is when a stall was last seen.
	stalledAt time.Time
}

func (l *lag) set(oldest, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.overdue(now) {
		l.stalledAt = now
	}
	l.oldest = oldest
}

func (l *lag) overdue(now time.Time) bool {
	return !l.oldest.IsZero() && now.Sub(l.oldest) > stalledAfter
}

// stalled reports whether a command that comes now may have been held up.
func (l *lag) stalled(now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.overdue(now) || now.Sub(l.stalledAt) <= stallLingers
}

func (l *lag) unansweredSince() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.oldest
}
