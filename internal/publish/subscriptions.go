package publish

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/status"
)

// resubscribeInterval is how often refused subscriptions are asked for again.
const resubscribeInterval = 10 * time.Second

// subscriptions keeps asking for those that the broker has refused.
type subscriptions struct {
	conn    mqtt.Conn
	hangUps *filterHangUps
	refused []refusedSubscription
	// They are asked for again at retryAt, and their answers are then awaited.
	retryAt time.Time
	answers []mqtt.Ack
}

type refusedSubscription struct {
	format.Subscription
	cause error
}

// filterHangUps is the rule of hangUps for subscriptions.
type filterHangUps struct {
	// strikes counts the connections in a row that ended on a subscription.
	strikes int
	// withheld has the broker's reason for each filter that is not asked for, until a time.
	withheld map[string]error
	until    time.Time
}

// ended learns from a hang-up on the first of the subscriptions that were left.
func (h *filterHangUps) ended(left []format.Subscription, cause error, now time.Time) {
	h.strikes++
	if h.strikes < strikesToBlame {
		return
	}
	if h.strikes == strikesToBlame {
		// After a second culprit, the rest are not tried: each would cost a connection.
		left = left[:1]
	}
	if h.withheld == nil {
		h.withheld = map[string]error{}
	}
	for _, subscription := range left {
		h.withheld[subscription.Filter] = fmt.Errorf("%w; it is tried again after ten minutes", mqtt.Explain(cause))
	}
	h.until = now.Add(withholdFor)
}

func (h *filterHangUps) refusal(filter string, now time.Time) error {
	if now.After(h.until) {
		h.withheld = nil
	}
	return h.withheld[filter]
}

// withheldAck is the answer to what was not asked.
type withheldAck struct{ refusal error }

func (a withheldAck) Error() error { return guessedRefusal{text: a.refusal.Error()} }

func (withheldAck) Done() <-chan struct{} {
	done := make(chan struct{})
	close(done)
	return done
}

func (s *subscriptions) ask(wanted format.Subscription) mqtt.Ack {
	if refusal := s.hangUps.refusal(wanted.Filter, time.Now()); refusal != nil {
		return withheldAck{refusal: refusal}
	}
	return s.conn.Subscribe(wanted.Filter, wanted.QoS, wanted.Commands)
}

// subscribe asks for all at once, since with `set_topic` there may be hundreds. After a hang-up it asks for one at a time.
func (s *subscriptions) subscribe(ctx context.Context, wanted []format.Subscription) error {
	var answers []mqtt.Ack
	for i, subscription := range wanted {
		for len(answers) <= i || s.hangUps.strikes == 0 && len(answers) < len(wanted) {
			answers = append(answers, s.ask(wanted[len(answers)]))
		}
		err := s.await(ctx, answers[i])
		if errors.Is(err, mqtt.ErrRefused) {
			s.refused = append(s.refused, refusedSubscription{Subscription: subscription, cause: err})
			continue
		}
		if err == nil {
			continue
		}
		if !mqtt.HungUpOnPacket(err) {
			return err
		}
		s.hangUps.ended(wanted[i:], err, time.Now())
		return subscriptionHangUp{fmt.Errorf("on the subscription to %s, %w", subscription.Filter, mqtt.Explain(err))}
	}
	s.hangUps.strikes = 0
	s.retryAt = time.Now().Add(resubscribeInterval)
	return nil
}

// subscriptionHangUp is not taken for a broker that is down.
type subscriptionHangUp struct{ error }

func (s *subscriptions) await(ctx context.Context, answer mqtt.Ack) error {
	select {
	case <-answer.Done():
	case <-s.conn.Failed():
	case <-ctx.Done():
		return ctx.Err()
	}
	if !finished(answer) {
		return s.conn.Fail(nil)
	}
	err := answer.Error()
	if err != nil && !errors.Is(err, mqtt.ErrRefused) {
		return s.conn.Fail(err)
	}
	return err
}

// retry reports whether it has had new answers.
func (s *subscriptions) retry(now time.Time, log *zap.Logger) (answered bool) {
	switch {
	case len(s.refused) == 0:
	case s.answers == nil && now.After(s.retryAt):
		for _, refused := range s.refused {
			s.answers = append(s.answers, s.ask(refused.Subscription))
		}
	case s.answers != nil && !slices.ContainsFunc(s.answers, func(ack mqtt.Ack) bool { return !finished(ack) }):
		var still []refusedSubscription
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
		return true
	}
	return false
}

func (s *subscriptions) commandsRefused() bool {
	return slices.ContainsFunc(s.refused, func(s refusedSubscription) bool { return s.Commands })
}

// shown returns the first few that are refused.
func (s *subscriptions) shown() (shown []status.RefusedTopic) {
	for _, refused := range s.refused[:min(len(s.refused), maxShownTopics)] {
		shown = append(shown, status.RefusedTopic{Topic: refused.Filter, Reason: refused.cause.Error()})
	}
	return shown
}
