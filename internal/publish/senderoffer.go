package publish

import (
	"errors"
	"time"

	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/mqtt"
)

// What a sender tells the outbox, and what it asks of it.

// consultOutbox reports confirmations, and has up to so many messages made.
func (s *sender) consultOutbox(now time.Time, space int) {
	o := s.news
	s.news = offer{}
	o.confirmed = s.link.confirmed
	o.commandsRefused = s.subscriptions.commandsRefused()
	o.leaving = s.leaving
	o.site = s.last.site
	before := len(s.out.Messages)
	if len(s.made) == 0 {
		clear(s.out.Messages)
		s.out.Messages = s.out.Messages[:0]
		before = 0
		o.room = s.roomToMake(space)
		if !s.draining {
			o.replay = min(o.any, s.replay.size-s.link.unconfirmed())
		}
		if o.any > 0 && s.session.refusals.any.Load() && now.After(s.retryAt) {
			o.again = s.session.refusals.due(now, space, s.link.topicsInFlight())
			s.retryAt = now.Add(retryInterval)
		}
	}
	stated := smaller(s.session.mqtt.MaxPacketSize, s.limits.PacketSize)
	s.out.MaxSize = smaller(stated, s.hangUps.limit)
	s.out.Guessed = s.out.MaxSize != stated
	s.out.SplitAbove = smaller(s.out.MaxSize, s.hangUps.splitAbove)
	s.last = s.session.outbox.exchange(s.state, o, &s.out, now)
	if s.last.site != o.site {
		s.outdated = s.link.sent + uint64(len(s.made))
		if s.session.refusals.any.Load() {
			s.session.refusals.reset()
			s.sendAnew()
			s.last.urgent = true
		}
	}
	if len(s.out.Messages) > before {
		s.made = s.out.Messages
		s.session.outbox.times.saveSent()
	}
	for _, m := range s.out.LeftOut {
		s.session.refusals.leftOut(m, s.out.MaxSize, !s.out.Guessed)
	}
	s.out.LeftOut = nil
	s.flowed = s.flowed || s.last.open
	if s.last.spoolHasWork {
		s.session.spoolWriter.wake.Raise()
	}
	s.session.hooks.setHearing(s.last.open && !o.commandsRefused && !s.lockout.locked)
	s.session.state.lockedOut.Store(s.lockout.locked)
}

// roomToMake is for the messages to be made. A message has its time for good. So while the
// clock may yet be set, and messages may have to go one by one, each is made only at its turn.
func (s *sender) roomToMake(space int) room {
	r := room{any: space, qos: s.session.mqtt.QoS}
	if s.last.clockSet || !s.hangUps.active() {
		return r
	}
	r.any = min(space, 1)
	if s.awaitsVerdict() {
		r.any = 0
	}
	// A numbered format cannot make a message on trial.
	if !s.hangUps.numbered {
		r.foresee = s.foresee
	}
	return r
}

// foresee begins the wait for a message that must have the link to itself.
func (s *sender) foresee(messages []format.Message) fate {
	for _, m := range messages {
		next := flightOf(s.allowed(m))
		switch {
		case s.hangUps.refusal(next) != nil:
		case s.hangUps.goesAlone(next) && s.link.unconfirmed() > 0:
			s.testing = true
			return waits
		default:
			return goes
		}
	}
	return withheld
}

// noteAnswer is told of the broker's answer to each message, in order.
func (s *sender) noteAnswer(m *mqtt.Message, number uint64, refusal error) {
	if refusal != nil {
		s.news.refused = append(s.news.refused, number)
		if number <= s.outdated {
			s.sendAnew()
			return
		}
		now := time.Now()
		newly := s.session.refusals.refused(*m, refusal, now)
		if m.Vital && errors.Is(refusal, mqtt.ErrNotAuthorized) {
			s.lockout.denied(m.Topic, newly, now)
		}
		return
	}
	if m.Vital {
		s.lockout.accepted()
	}
	relented, others := s.session.refusals.accepted(m.Topic)
	s.news.relented = s.news.relented || relented
	s.news.announce = s.news.announce || others
}

// sendAnew takes the place of trying a refused message again, if that was made for an earlier site.
func (s *sender) sendAnew() {
	s.news.relented = true
	s.news.announce = true
}
