package publish

import (
	"cmp"
	"errors"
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
			s.noteAnswer(&format.Message{Topic: m.topic, Vital: m.topic == s.lockout.statusTopic}, m.number, nil)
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

// idleLimit is how long a quiet link goes before a ping.
func (s *sender) idleLimit() time.Duration {
	return min(s.session.mqtt.Keepalive, cmp.Or(s.limits.Keepalive, s.session.mqtt.Keepalive)) * 3 / 4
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

func (s *sender) maySend(unconfirmed int) bool {
	if s.testing && unconfirmed != 0 {
		return false
	}
	return s.last.urgent || len(s.made) > 0 || unconfirmed < s.replay.size
}
