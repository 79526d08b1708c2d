package publish

import "time"

// lockoutDoubt is how long a refusal may stand alone before everything is put to the test.
const lockoutDoubt = 500 * time.Millisecond

// lockout finds that the broker refuses every sample and every status as not authorized.
// The session then stands, but nobody sees the gateway, and so nobody will stop its machines.
//
// A status is rarely sent, and so is the sample of a steady point. So a new refusal, with nothing
// accepted after it, has them all sent again.
type lockout struct {
	// statusTopic is the gateway's own.
	statusTopic string
	// doubtedAt is when a topic was newly refused, if nothing was accepted since.
	doubtedAt time.Time
	// tested is true once all has been asked for again, and locked once the status was then refused too.
	tested, locked bool
}

func (l *lockout) accepted() { *l = lockout{statusTopic: l.statusTopic} }

func (l *lockout) denied(topic string, newly bool, now time.Time) {
	if newly && l.doubtedAt.IsZero() {
		l.doubtedAt = now
	}
	l.locked = l.locked || l.tested && topic == l.statusTopic
}

func (l *lockout) awaitsTest() bool { return !l.doubtedAt.IsZero() && !l.tested }

// beginTest reports whether it is now time for an announcement.
func (l *lockout) beginTest(now time.Time) bool {
	due := l.awaitsTest() && now.Sub(l.doubtedAt) >= lockoutDoubt
	l.tested = l.tested || due
	return due
}
