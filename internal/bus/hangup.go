package bus

import (
	"cmp"
	"context"
	"errors"
	"time"
)

// Some devices close the connection a moment after each reply. A read that is sent in that moment is lost, and can be
// repeated. A write cannot. So a request waits for the hang-up, where one may be coming, and goes on a new connection.

const (
	// suspectFor is how long after a connection's first reply a write waits, while the far end's habit is not known.
	suspectFor = 250 * time.Millisecond
	// expectFor is how long any request waits for a hang-up that is the far end's habit.
	expectFor = time.Second
)

// habit is what the far end does with a connection after one reply.
type habit uint8

const (
	unknownHabit habit = iota
	staysOpen
	hangsUp
)

// hangUps is what is known of whether a TCP connection is about to be closed.
type hangUps struct {
	habit habit
	// fresh means that the connection has carried nothing from the far end.
	fresh bool
	// repliedAt is when it last did, for as long as that is one reply. Otherwise it is zero.
	repliedAt time.Time
}

func (h *hangUps) afterOneReply() bool { return !h.repliedAt.IsZero() }

// heard takes any bytes for a reply, as a late or damaged one is followed by a hang-up too.
func (h *hangUps) heard(at time.Time) {
	if h.fresh || h.afterOneReply() {
		h.fresh = false
		h.repliedAt = at
	}
}

// closed notes that the far end has closed the connection. Long after a reply, that may be for idleness.
func (h *hangUps) closed() {
	switch {
	case !h.afterOneReply(), h.habit == hangsUp:
	case time.Since(h.repliedAt) < suspectFor:
		h.habit = hangsUp
	default:
		h.habit = unknownHabit
	}
}

// doubtfulUntil returns the time before which a request must not go on this connection.
func (h *hangUps) doubtfulUntil(r Request) (until time.Time) {
	switch {
	case !h.afterOneReply():
	case h.habit == hangsUp:
		until = h.repliedAt.Add(expectFor)
	case h.habit == unknownHabit && !r.repeatable():
		until = h.repliedAt.Add(suspectFor)
	}
	if !r.SendBy.IsZero() && r.SendBy.Before(until) {
		return r.SendBy
	}
	return until
}

// awaitHangUp opens a new connection once this one has been closed, or returns when it is not going to be.
func (b *Bus) awaitHangUp(ctx context.Context, line Line, r Request, proceed func() error) error {
	until := b.hangUps.doubtfulUntil(r)
	for !until.IsZero() && time.Now().Before(until) {
		if err := cmp.Or(ctx.Err(), proceed()); err != nil {
			return &NotSentError{err}
		}
		n, err := b.link.Read(b.scratch[:], time.Now().Add(min(time.Until(until), waitSlice)))
		if err != nil {
			b.lost()
			return b.open(ctx, line)
		}
		if n > 0 {
			b.take(n)
			b.scan(nil)
		}
	}
	return nil
}

// overTCP makes an exchange on a TCP connection, and again on a new one if a hang-up has left that safe and needful.
func (b *Bus) overTCP(ctx context.Context, line Line, r Request, proceed func() error) (Reply, error) {
	first, resend, firstErr := b.onceOverTCP(ctx, line, r, proceed)
	if !resend {
		return first, firstErr
	}
	reply, _, err := b.onceOverTCP(ctx, line, r, proceed)
	if NotSent(err) && !NotSent(firstErr) && r.Function.Writes() {
		// The first may have arrived.
		return first, firstErr
	}
	return reply, err
}

func (b *Bus) onceOverTCP(ctx context.Context, line Line, r Request, proceed func() error) (reply Reply, resend bool, err error) {
	if err := b.Connect(ctx, line); err != nil {
		return Reply{}, false, err
	}
	if err := b.awaitHangUp(ctx, line, r, proceed); err != nil {
		return Reply{}, false, err
	}
	second := b.hangUps.afterOneReply()
	reply, err = b.tracedExchange(ctx, line, r, proceed)
	if second && (err == nil || answers(err)) {
		b.hangUps = hangUps{habit: staysOpen}
		return reply, false, err
	}
	// The hang-up may come later than the timeout.
	mayBeClosing := second && b.hangUps.habit != staysOpen
	if mayBeClosing && r.Harmless && errors.Is(err, ErrNoReply) {
		b.disconnect()
		return reply, true, err
	}
	return reply, PortDown(err) && mayResend(r, err, second), err
}

func (r Request) repeatable() bool { return !r.Function.Writes() || r.Harmless }

// mayResend is never true for a command that may have left.
func mayResend(r Request, err error, second bool) bool {
	return NotSent(err) || second && r.repeatable()
}
