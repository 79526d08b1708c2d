package publish

import (
	"errors"
	"time"

	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/mqtt"
)

// link counts the messages that the broker has confirmed on one connection.
type link struct {
	conn mqtt.Conn
	// silence is how long the broker may leave everything unconfirmed.
	silence time.Duration
	// probeFilter is never subscribed to. Unsubscribing from it is a round trip that the
	// broker must answer, in order, and so confirms the QoS 0 messages before it.
	probeFilter string

	// Messages are numbered from 1. Those up to covered are confirmed, or will be by a proof.
	sent, covered, confirmed uint64
	proofs                   queue[proof]
	// uncoveredSince is when the oldest message beyond covered was sent.
	uncoveredSince time.Time
	// progress is when a proof last came in, or the wait for one began, and probed when a probe last went.
	progress, probed time.Time
	// written is when the last packet that needs an answer went. The broker counts the keepalive from there.
	written time.Time
	// flights are the messages beyond confirmed that went to the broker, and lag shows the age of the oldest proof.
	flights queue[flight]
	lag     *lag
	// The bytes of the messages beyond confirmed, and of those beyond covered.
	unconfirmedBytes, uncoveredBytes int
}

// flight is a message on its way.
type flight struct {
	number uint64
	topic  string
	size   int
	// result is true for a command's result on the gateway's own topic. No spool keeps it, so a wrong guess would lose it.
	result bool
	// vital is true for a sample or a status. That one arrives shows that the gateway is seen.
	vital bool
}

func flightOf(m format.Message) flight {
	return flight{topic: m.Topic, size: m.Size(), result: m.Once && !m.Reply, vital: m.Vital}
}

// proof is an awaited answer, which confirms the messages up to a number.
type proof struct {
	ack   mqtt.Ack
	upTo  uint64
	asked time.Time
	// message is the one that is answered. A probe or a ping has none.
	message mqtt.Message
	// bytes is the size of the messages that this proof is the first to cover.
	bytes int
}

func (p *proof) isProbe() bool { return p.message.Topic == "" }

func finished(ack mqtt.Ack) bool {
	select {
	case <-ack.Done():
		return true
	default:
		return false
	}
}

// send does not wait for the broker.
func (l *link) send(messages []format.Message, now time.Time) error {
	return l.conn.Publish(messages, func(m mqtt.Message, ack mqtt.Ack) {
		sent := flightOf(m)
		sent.number = l.next(now)
		l.flights.push(sent)
		l.unconfirmedBytes += sent.size
		l.uncoveredBytes += sent.size
		if m.QoS > 0 {
			l.expect(ack, m, now)
		}
	})
}

// next counts a message, and returns its number. The next proof covers it.
func (l *link) next(now time.Time) uint64 {
	if l.sent == l.covered {
		l.uncoveredSince = now
	}
	l.sent++
	return l.sent
}

// probe asks for a proof of all that has been sent.
func (l *link) probe(now time.Time) {
	l.probed = now
	l.expect(l.conn.Unsubscribe(l.probeFilter), mqtt.Message{}, now)
}

// ping keeps the connection alive. Unlike a probe, it counts against no quota.
// It proves nothing of messages, so it is awaited only if nothing else is.
func (l *link) ping(now time.Time) {
	answer := l.conn.Ping()
	l.written = now
	if l.unconfirmed() == 0 && l.proofs.len() == 0 {
		l.expect(answer, mqtt.Message{}, now)
	}
}

func (l *link) expect(ack mqtt.Ack, m mqtt.Message, now time.Time) {
	if l.proofs.len() == 0 {
		l.progress = now
		l.lag.set(now, now)
	}
	l.proofs.push(proof{
		ack:     ack,
		upTo:    l.sent,
		asked:   now,
		message: m,
		bytes:   l.uncoveredBytes,
	})
	l.covered = l.sent
	l.uncoveredBytes = 0
	l.written = now
}

// probeIgnored reports whether a probe has gone unanswered for so long that it may have been throttled.
func (l *link) probeIgnored(now time.Time) bool {
	awaitsProbe := l.proofs.len() > 0 && l.proofs.first().isProbe()
	return awaitsProbe && l.unconfirmed() > 0 && now.Sub(l.probed) >= congested
}

// answered reports whether the oldest proof has come. A later answer proves all that a probe would.
func (l *link) answered() bool {
	proofs := l.proofs.all()
	for i := range proofs {
		p := &proofs[i]
		if finished(p.ack) {
			return i == 0 || p.ack.Error() == nil
		}
		if !p.isProbe() {
			break
		}
	}
	return false
}

// collect takes in the proofs that have come, and returns how long the slowest took.
// It tells of each message that had an answer of its own, with the refusal if there was one.
func (l *link) collect(now time.Time, tell func(m *mqtt.Message, number uint64, refusal error)) (slowest time.Duration, err error) {
	for l.answered() {
		p := l.proofs.first()
		err := p.ack.Error()
		if err != nil && !errors.Is(err, mqtt.ErrRefused) {
			return slowest, l.conn.Fail(err)
		}
		if !p.isProbe() {
			tell(&p.message, p.upTo, err)
		}
		l.confirmed = p.upTo
		l.progress = now
		l.unconfirmedBytes -= p.bytes
		slowest = max(slowest, now.Sub(p.asked))
		l.proofs.pop()
	}
	var oldest time.Time
	if l.proofs.len() > 0 {
		oldest = l.proofs.first().asked
	}
	l.lag.set(oldest, now)
	// A broker may answer pings, and yet acknowledge nothing.
	if l.proofs.len() > 0 && now.Sub(l.progress) >= l.silence {
		return slowest, l.conn.Fail(mqtt.SilentError(l.silence))
	}
	select {
	case <-l.conn.Failed():
		return slowest, l.conn.Fail(nil)
	default:
		return slowest, nil
	}
}

func (l *link) unconfirmed() int { return int(l.sent - l.confirmed) }

// topicsInFlight returns the topics of the messages that await an answer.
func (l *link) topicsInFlight() map[string]bool {
	topics := map[string]bool{}
	for _, m := range l.flights.all() {
		topics[m.topic] = true
	}
	return topics
}
