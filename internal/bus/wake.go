package bus

import (
	"context"
	"errors"
	"time"
)

// dozer is what is known of a slave that misses the first frame after a silence.
type dozer struct {
	askedAt time.Time
	// read wakes it before a write. It is the last one that it has answered, if any.
	read Request
}

// dozers has the slaves with a WakeAfter.
type dozers map[Station]*dozer

// DozesAt returns from when a slave may be dozing. That is a little early, as its clock is not ours.
func (b *Bus) DozesAt(line Line, slave uint8) time.Time {
	return b.dozerOf(line, slave).askedAt.Add(line.WakeAfter - line.WakeAfter/10 - line.Silence())
}

func (b *Bus) dozerOf(line Line, slave uint8) *dozer {
	of := b.stationOf(line, slave)
	if b.dozers[of] == nil {
		b.dozers[of] = &dozer{}
	}
	return b.dozers[of]
}

// sendToDozer is send, and notes what it shows.
func (b *Bus) sendToDozer(ctx context.Context, line Line, r Request, proceed func() error) (Reply, error) {
	reply, err := b.send(ctx, line, r, proceed)
	d := b.dozerOf(line, r.Slave)
	if !NotSent(err) {
		d.askedAt = reply.Start
	}
	if err == nil && !r.Function.Writes() {
		d.read = r
	}
	return reply, err
}

// Wake sends a slave one harmless read, whose answer does not matter.
func (b *Bus) Wake(ctx context.Context, line Line, slave uint8) {
	_, _ = b.sendToDozer(ctx, line, b.wakingRead(line, slave), func() error { return nil })
}

// wakeAndSend is send for a slave that dozes. A read is its own wake-up, and goes again if it was missed.
func (b *Bus) wakeAndSend(ctx context.Context, line Line, r Request, proceed func() error) (Reply, error) {
	if time.Now().Before(b.DozesAt(line, r.Slave)) {
		return b.sendToDozer(ctx, line, r, proceed)
	}
	read := r
	if r.Function.Writes() {
		read = b.wakingRead(line, r.Slave)
	}
	reply, err := b.sendToDozer(ctx, line, read, proceed)
	if errors.Is(err, ErrNoReply) || errors.Is(err, ErrBadFrame) {
		reply, err = b.sendToDozer(ctx, line, read, proceed)
	}
	if !r.Function.Writes() || NotSent(err) && !errors.Is(err, ErrHeld) {
		return reply, err
	}
	// Even with no answer, the slave has had two frames to wake up on.
	return b.sendToDozer(ctx, line, r, proceed)
}

// wakingRead picks a read that no late reply holds. Its answer is not used, so a refusal will do.
func (b *Bus) wakingRead(line Line, slave uint8) Request {
	for _, read := range []Request{b.dozerOf(line, slave).read, {Slave: slave, Function: ReadHolding, Count: 1}} {
		if read.Count > 0 && b.Standing(line, read) != Held {
			return read
		}
	}
	return Request{Slave: slave, Function: ReadInput, Count: 1}
}
