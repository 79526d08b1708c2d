package publish

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/mqtt"
)

// resubscribeInterval is how often refused subscriptions are asked for again.
const resubscribeInterval = 10 * time.Second

// subscriptions keeps asking for those that the broker has refused.
type subscriptions struct {
	conn    mqtt.Conn
	refused []format.Subscription
	// They are asked for again at retryAt, and their answers are then awaited.
	retryAt time.Time
	answers []mqtt.Ack
}

// ask does not wait between them: with `set_topic` there may be hundreds.
func (s *subscriptions) ask(wanted []format.Subscription) (answers []mqtt.Ack) {
	for _, subscription := range wanted {
		answers = append(answers, s.conn.Subscribe(subscription.Filter, subscription.QoS, subscription.Commands))
	}
	return answers
}

func (s *subscriptions) subscribe(ctx context.Context, wanted []format.Subscription) error {
	for i, ack := range s.ask(wanted) {
		select {
		case <-ack.Done():
		case <-s.conn.Failed():
			return s.conn.Fail(nil)
		case <-ctx.Done():
			return ctx.Err()
		}
		if err := ack.Error(); errors.Is(err, mqtt.ErrRefused) {
			s.refused = append(s.refused, wanted[i])
		} else if err != nil {
			return s.conn.Fail(err)
		}
	}
	s.retryAt = time.Now().Add(resubscribeInterval)
	return nil
}

func (s *subscriptions) retry(now time.Time, log *zap.Logger) {
	switch {
	case len(s.refused) == 0:
	case s.answers == nil && now.After(s.retryAt):
		s.answers = s.ask(s.refused)
	case s.answers != nil && !slices.ContainsFunc(s.answers, func(ack mqtt.Ack) bool { return !finished(ack) }):
		var still []format.Subscription
		for i, ack := range s.answers {
			if ack.Error() != nil {
				still = append(still, s.refused[i])
			} else {
				log.Info("the broker now allows a subscription", zap.String("filter", s.refused[i].Filter))
			}
		}
		s.refused = still
		s.answers = nil
		s.retryAt = now.Add(resubscribeInterval)
	}
}

func (s *subscriptions) commandsRefused() bool {
	return slices.ContainsFunc(s.refused, func(s format.Subscription) bool { return s.Commands })
}
