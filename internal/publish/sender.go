package publish

import (
	"cmp"
	"slices"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/status"
)

const (
	// window is how many messages may be unconfirmed without max_inflight; cloud brokers allow no more.
	// At QoS 0 a broker keeps no count, and one round trip confirms many.
	window     = 100
	wideWindow = 1024
	// windowBytes closes the window too, or large messages would fill the memory while the link is slow.
	windowBytes = 2 << 20
	// proofInterval is how long messages go before a proof is asked for or looked at.
	// With a round trip it must stay below copyAfter, or a healthy link would write to the disk.
	proofInterval = 200 * time.Millisecond
	// stopGrace is how long a connection that is being left may wait for confirmations.
	stopGrace = 1500 * time.Millisecond
)

// sender moves messages from the outbox to one link, as fast as the broker confirms them.
type sender struct {
	session       *session
	link          *link
	state         *readiness
	subscriptions *subscriptions

	limits      mqtt.Limits
	hangUps     *hangUps
	lockout     lockout
	windowWatch windowWatch
	// testing is true while a message has the link to itself, or waits to.
	testing bool
	// news is what the broker has answered, and the outbox has yet to hear.
	news offer
	// retryAt is when refused topics are next looked at.
	retryAt time.Time
	// outdated is the number of the last message that was made before a reload, or before the clock was set.
	outdated uint64

	window int
	replay replayWindow
	out    format.Out
	// made is what the format has made and the link has yet to take.
	made []format.Message
	// last is what the last step saw, and flowed whether the connection was ever open.
	last   outlook
	flowed bool
	// draining bars history, and leaving all that is not yet made.
	draining, leaving bool

	timer *time.Timer
	alarm time.Time
}

func newSender(c *connection, l *link, state *readiness, statusTopic string) *sender {
	s := c.session
	m := s.mqtt
	limits := l.conn.Limits()
	size := window
	unacknowledged := m.QoS == 0 || m.Format == config.FormatSparkplug || limits.NoQoS1
	if unacknowledged && m.MaxRate == 0 {
		size = wideWindow
	}
	size = cmp.Or(m.MaxInflight, size)
	if !unacknowledged {
		size = smaller(size, limits.InFlight)
	}
	s.refusals.reset()
	// The rest of the window is always free for live data.
	replayLimit := max(1, size*3/4)
	return &sender{
		session:       s,
		link:          l,
		state:         state,
		subscriptions: c.subscriptions,
		limits:        limits,
		hangUps:       &c.broker.hangUps,
		lockout:       lockout{statusTopic: statusTopic},
		windowWatch:   windowWatch{limit: status.Window{Size: size, ByBroker: !unacknowledged && size == limits.InFlight}},
		window:        size,
		replay:        replayWindow{size: min(minReplayWindow, replayLimit), limit: replayLimit},
		timer:         time.NewTimer(0),
	}
}

// step takes in confirmations, and sends all that there is room for.
func (s *sender) step(now time.Time) error {
	l := s.link
	before := s.link.confirmed
	slowest, err := s.collect(now)
	if err != nil {
		return err
	}
	if l.confirmed > before {
		s.replay.adapt(l, int(l.confirmed-before), slowest)
	}
	s.news.announce = s.lockout.beginTest(now) || s.news.announce
	space := min(s.room(), s.session.bucket.available(now))
	s.consultOutbox(now, space)

	batch := s.nextBatch(space)
	s.made = s.made[len(batch):]
	for i := range batch {
		batch[i] = s.allowed(batch[i])
	}
	if err := s.send(batch, now); err != nil {
		return err
	}
	s.watchWindow(now, l.confirmed > before, slowest)

	// Brokers throttle probes, so one goes early only if something waits for its answer.
	uncovered := int(l.sent - l.covered)
	replayWaits := s.last.replayed && (l.unconfirmed() >= s.replay.size || !s.last.history)
	fillsUp := uncovered >= s.window/4 || l.uncoveredBytes >= windowBytes/4
	awaited := replayWaits || s.draining || s.testing
	wantsProof := fillsUp || awaited || now.Sub(l.uncoveredSince) >= proofInterval
	switch {
	case uncovered > 0 && wantsProof, l.probeIgnored(now):
		l.probe(now)
	case now.Sub(l.written) >= s.idleLimit():
		l.ping(now)
	}
	return nil
}

// collect takes in the broker's answers, and returns how long the slowest took.
func (s *sender) collect(now time.Time) (slowest time.Duration, err error) {
	l := s.link
	slowest, err = l.collect(now, s.noteAnswer)
	for l.flights.len() > 0 && l.flights.first().number <= l.confirmed {
		m := l.flights.pop()
		s.hangUps.confirmed(m)
		// At QoS 0 nothing else says that a withheld topic is accepted.
		if s.hangUps.proven && s.session.mqtt.QoS == 0 {
			s.noteAnswer(&format.Message{Topic: m.topic, Vital: m.vital}, m.number, nil)
		}
	}
	return slowest, err
}

// room is how many more messages the window takes.
func (s *sender) room() int {
	if s.link.unconfirmedBytes >= windowBytes {
		return 0
	}
	return s.window - s.link.unconfirmed()
}

// send treats a withheld message as refused, without sending it.
func (s *sender) send(batch []format.Message, now time.Time) error {
	for len(batch) > 0 {
		count := slices.IndexFunc(batch, func(m format.Message) bool { return s.hangUps.refusal(flightOf(m)) != nil })
		if count == 0 {
			s.noteAnswer(&batch[0], s.link.next(now), s.hangUps.refusal(flightOf(batch[0])))
			batch = batch[1:]
			continue
		} else if count < 0 {
			count = len(batch)
		}
		// Making the batch may have waited for the disk.
		s.session.bucket.spend(count, time.Now())
		s.session.state.messages.Add(uint64(count))
		if err := s.link.send(batch[:count], now); err != nil {
			return err
		}
		batch = batch[count:]
	}
	return nil
}

// nextBatch returns the messages that may go now. One that the broker may hang up on has the link to itself.
func (s *sender) nextBatch(space int) []format.Message {
	batch := s.made[:min(space, len(s.made))]
	l := s.link
	switch {
	case !s.hangUps.active():
		s.testing = false
		return batch
	case s.awaitsVerdict():
		return nil
	}
	first := slices.IndexFunc(batch, func(m format.Message) bool { return s.hangUps.goesAlone(flightOf(s.allowed(m))) })
	s.testing = first >= 0
	switch {
	case first < 0:
		return batch
	case first == 0 && l.unconfirmed() == 0:
		return batch[:1]
	default:
		return batch[:first]
	}
}

// awaitsVerdict reports whether all else must wait for the broker's answer.
func (s *sender) awaitsVerdict() bool { return s.testing && s.link.unconfirmed() > 0 }

// allowed takes from a message what the configuration or the broker forbids.
func (s *sender) allowed(m format.Message) format.Message {
	m.Retain = m.Retain && s.session.mqtt.Retain != config.RetainNever && !s.limits.NoRetain
	if s.limits.NoQoS1 {
		m.QoS = 0
	}
	return m
}
