package publish

import (
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/status"
)

const (
	// heldUpAfter is how long live data must wait for a full window, on a link that answers, for the window to be blamed.
	heldUpAfter = confirmWithin * 3 / 4
	// heldUpShownFor keeps the finding from coming and going.
	heldUpShownFor = 30 * time.Second
)

// windowWatch finds that the limit of messages in flight holds live data up.
type windowWatch struct {
	limit status.Window
	// fullSince is zero unless live data waits for room. heldAt is zero unless that is shown.
	fullSince, heldAt time.Time
}

// watchWindow is called after each step. If that took in answers, the slowest took roundTrip.
func (s *sender) watchWindow(now time.Time, answered bool, roundTrip time.Duration) {
	w := &s.windowWatch
	waits := s.last.urgent || len(s.made) > 0
	switch {
	case !waits || s.link.unconfirmed() < s.window || roundTrip >= confirmWithin:
		w.fullSince = time.Time{}
	case w.fullSince.IsZero():
		w.fullSince = now
	case answered && now.Sub(w.fullSince) >= heldUpAfter:
		if w.heldAt.IsZero() {
			s.session.log.Warn("the limit of messages in flight holds data up; `gatewayd status` has the cure",
				zap.Int("limit", w.limit.Size), zap.Bool("set_by_broker", w.limit.ByBroker))
			s.session.state.update(func(b *status.Broker) { b.HeldUpBy = w.limit })
		}
		w.heldAt = now
	}
	if !w.heldAt.IsZero() && now.Sub(w.heldAt) >= heldUpShownFor {
		w.heldAt = time.Time{}
		s.session.state.update(func(b *status.Broker) { b.HeldUpBy = status.Window{} })
	}
}
