package publish

import (
	"cmp"
	"time"

	"gatewayd/internal/publish/mqtt"
)

// How a sender waits between its steps, and how it ends.

// wanting reports whether more waits to be sent.
func (s *sender) wanting() bool {
	replays := s.last.history && !s.draining
	return s.last.urgent || len(s.made) > 0 || replays
}

// wait sleeps until there may be something to do, or returns false once stop is
// closed. It wakes for a confirmation only when that holds something up.
func (s *sender) wait(stop <-chan struct{}) bool {
	now := time.Now()
	l := s.link
	rate := &s.session.bucket
	pause := min(s.idleLimit()-now.Sub(l.written), resubscribeInterval)
	if s.session.refusals.any.Load() {
		pause = min(pause, retryInterval)
	}
	awaitsAnswer := l.sent > l.confirmed || l.proofs.len() > 0 || s.subscriptions.answers != nil
	if awaitsAnswer || s.lockout.awaitsTest() {
		pause = min(pause, proofInterval)
	}
	if l.sent > l.covered {
		pause = min(pause, proofInterval-now.Sub(l.uncoveredSince))
	}
	if s.wanting() && rate.available(now) == 0 {
		pause = min(pause, rate.refill(now))
	} else if s.wanting() && s.room() > 0 && s.maySend(l.unconfirmed()) {
		pause = 0
	}
	// Setting a timer can wake another thread, so one that will do is left alone.
	if at := now.Add(pause); s.alarm.IsZero() || at.Before(s.alarm) {
		s.alarm = at
		s.timer.Reset(pause)
	}
	var proved <-chan struct{}
	// The outbox must hear of a slow answer at once, or it would copy samples that are confirmed.
	slow := l.proofs.len() > 0 && (l.proofs.first().isProbe() || now.Sub(l.proofs.first().asked) >= proofInterval)
	if slow || l.proofs.len() > 0 && (s.wanting() || s.draining) {
		proved = l.proofs.first().ack.Done()
	}
	select {
	case <-stop:
		return false
	case <-s.session.wake:
	case <-proved:
	case <-l.conn.Failed():
	case <-s.timer.C:
		s.alarm = time.Time{}
	}
	return true
}

func (s *sender) maySend(unconfirmed int) bool {
	if s.testing && unconfirmed != 0 {
		return false
	}
	return s.last.urgent || len(s.made) > 0 || unconfirmed < s.replay.size
}

// idleLimit is how long a quiet link goes before a ping.
func (s *sender) idleLimit() time.Duration {
	return min(s.session.mqtt.Keepalive, cmp.Or(s.limits.Keepalive, s.session.mqtt.Keepalive)) * 3 / 4
}

// drainUntil sends and waits until all but history is confirmed, and reports whether it was in time.
func (s *sender) drainUntil(deadline time.Time) bool {
	s.draining = true
	late := make(chan struct{})
	defer time.AfterFunc(time.Until(deadline), func() { close(late) }).Stop()
	for s.step(time.Now()) == nil {
		if !s.wanting() && s.link.unconfirmed() == 0 {
			return true
		}
		if !s.wait(late) {
			break
		}
	}
	return false
}

// leave ends the connection cleanly if the broker confirms in time. If not, the broker publishes the will.
func (s *sender) leave(deadline time.Time) {
	s.leaving = true
	s.made = append(s.made, s.session.outbox.leave()...)
	if s.drainUntil(deadline) {
		s.link.conn.Disconnect()
	}
}

func (s *sender) close() {
	// What came in before the end is confirmed all the same.
	_, _ = s.collect(time.Now())
	_ = s.link.conn.Fail(mqtt.ErrClosed)
	s.session.outbox.close(s.state, s.link.confirmed, s.news.refused)
	s.session.hooks.setHearing(false)
	s.session.state.lockedOut.Store(false)
}
