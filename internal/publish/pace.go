package publish

import (
	"math"
	"math/rand/v2"
	"time"
)

// bucket enforces max_rate: no second holds more messages, and they are spread over it.
// With a rate of 0 it allows everything.
type bucket struct {
	rate, tokens float64
	filled       time.Time
	// recent is the bursts of the last second, and inSecond their sum.
	recent   queue[burst]
	inSecond int
}

type burst struct {
	at       time.Time
	messages int
}

// available returns how many messages may be sent now. Bursts are small, since
// the network may delay one into the next second.
func (b *bucket) available(now time.Time) int {
	if b.rate == 0 {
		return math.MaxInt32
	}
	for b.recent.len() > 0 && now.Sub(b.recent.first().at) >= time.Second {
		b.inSecond -= b.recent.pop().messages
	}
	b.tokens = min(b.tokens+now.Sub(b.filled).Seconds()*b.rate, max(2, b.rate/40))
	b.filled = now
	return min(int(b.tokens), int(b.rate)-b.inSecond)
}

func (b *bucket) spend(messages int, now time.Time) {
	if b.rate > 0 && messages > 0 {
		b.tokens -= float64(messages)
		b.inSecond += messages
		b.recent.push(burst{at: now, messages: messages})
	}
}

// refill is the time until another message may be sent.
func (b *bucket) refill(now time.Time) time.Duration {
	wait := time.Duration(max(0, 1-b.tokens) / b.rate * float64(time.Second))
	if b.inSecond >= int(b.rate) {
		wait = max(wait, time.Second-now.Sub(b.recent.first().at))
	}
	return wait + time.Millisecond
}

const (
	// minReplayWindow is how many messages of history may be unconfirmed at first, and on the slowest link.
	minReplayWindow = 4
	// congested is the time to a confirmation from which history holds back.
	congested = confirmWithin / 2
)

// replayWindow finds how much history can be in flight without making live
// samples, which queue behind it on a slow link, so late that they are spooled too.
type replayWindow struct {
	size, limit int
	// holdUntil is the message whose confirmation ends the pause after a shrinking.
	holdUntil uint64
}

// adapt is told that so many messages were confirmed, the slowest after this long.
func (w *replayWindow) adapt(l *link, confirmed int, slowest time.Duration) {
	switch {
	case l.confirmed < w.holdUntil:
	case slowest >= congested:
		w.size = min(max(w.size/2, minReplayWindow), w.limit)
		w.holdUntil = l.sent
	default:
		w.size = min(w.size+(confirmed+3)/4, w.limit)
	}
}

const (
	firstBackoff = 500 * time.Millisecond
	maxBackoff   = 10 * time.Second
)

// backoff is the pause after so many failures in a row, from 0. It is partly
// random, so that a fleet does not return to its broker all at once.
func backoff(failures int, random func() uint64) time.Duration {
	pause := min(firstBackoff<<min(failures, 8), maxBackoff)
	if random == nil {
		random = rand.Uint64
	}
	return pause/2 + time.Duration(random()%uint64(pause/2))
}
