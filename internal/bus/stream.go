package bus

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

const (
	// maxHeard bounds the bytes kept of one exchange.
	maxHeard = 4096
	// waitSlice is how often a long wait looks whether a command or a stop ends it.
	waitSlice = 20 * time.Millisecond
)

// exchange is the request that is on the wire, and what has come of it so far.
type exchange struct {
	line    Line
	request Request
	before  Counts
	// step is nil in a numbered framing.
	step      *step
	startsRun bool
	// doubt is what the request was sent in.
	doubt Doubt
	// mimicsReply means that the request's own bytes would pass for its reply.
	mimicsReply bool
	echoed      bool
	strayBytes  int
	// unusable means that what looks like the reply has come, and is no use.
	unusable bool
	// arriving means that the start of an awaited frame has come.
	arriving   bool
	replyBegan time.Time

	answered bool
	reply    Reply
	err      error
}

// delay is the time to the first byte of the reply.
func (x *exchange) delay() time.Duration { return x.replyBegan.Sub(x.reply.Start) }

// exchange waits for silence, sends a request, and waits for its reply.
func (b *Bus) exchange(ctx context.Context, line Line, r Request, proceed func() error) (Reply, error) {
	f := framingOf(line)
	sent, err := f.encode(b.sent[:0], r, b.transaction+1)
	if err != nil {
		return Reply{}, &NotSentError{err}
	}
	b.sent = sent
	own := f.parse(sent)
	x := exchange{line: line, request: r, before: b.counts, mimicsReply: own.finding >= unchecked && own.shape == shapeOf(r)}

	if !line.Numbered() {
		x.step = b.stepOf(line, r.Slave)
	}
	if err := b.awaitSilence(ctx, &x, proceed); err != nil {
		return Reply{}, &NotSentError{err}
	}
	if !r.Function.Writes() && b.Standing(line, r) == Held {
		return Reply{}, &NotSentError{ErrHeld}
	}
	if err := b.configure(line); err != nil {
		return Reply{}, &NotSentError{b.broke(err)}
	}
	err = b.link.Write(sent)

	x.reply.Start = time.Now()
	b.counts.StrayBytes += uint64(len(b.unread))
	b.line = line
	b.heard = b.heard[:0]
	b.unread = b.unread[:0]
	b.quietSince = x.reply.Start.Add(time.Duration(len(sent))*line.Character() + b.turnaround())
	if x.step == nil || line.Protocol == TCP {
		b.transaction++
	}
	if x.step != nil {
		b.pending.add(b.stationOf(line, r.Slave), line, r, b.quietSince)
		x.doubt = x.step.doubtNow(line)
		x.startsRun = x.step.sent(line, r, x.reply.Start)
	}
	if err == nil {
		err = b.awaitReply(&x)
	}
	if err != nil {
		x.err = b.broke(err)
	} else if x.err == nil && !x.answered {
		x.err = b.unanswered(&x)
	}
	if !x.answered {
		x.err = b.explain(&x, x.err)
		x.reply.End = time.Now()
		x.step.unanswered(&x)
	}
	b.learnEcho(&x)
	return x.reply, x.err
}

// configure makes the link ready for a request.
func (b *Bus) configure(line Line) error {
	if b.renewer != nil && !line.Numbered() {
		return b.renewer.Renew()
	}
	return b.link.Configure(line)
}

// turnaround is the time that the kernel adds to each request for direction control.
func (b *Bus) turnaround() time.Duration { return b.port.RS485.DelayBefore + b.port.RS485.DelayAfter }

// awaitSilence listens until the line has been quiet for long enough to send.
func (b *Bus) awaitSilence(ctx context.Context, x *exchange, proceed func() error) error {
	line := x.line
	silence := max(line.Silence(), b.line.t35())
	if line.Protocol == TCP {
		// A converter keeps the silence of the line behind it.
		silence = line.Gap
		if silence == 0 && line.Numbered() && !x.request.Function.Writes() {
			// Connect has just looked, and whatever comes now has another id.
			return proceed()
		}
	}
	var giveUp time.Time
	for wait := silence; ; {
		until := b.quietSince.Add(wait)
		if rested := x.step.restUntil(line, x.request); rested.After(until) {
			until = rested
		}
		sliced := time.Until(until) > 2*waitSlice
		if sliced {
			until = time.Now().Add(waitSlice)
		}
		heard, err := b.listen(until)
		switch {
		case err != nil:
			return b.broke(err)
		case !heard && !sliced:
			return proceed()
		case !heard:
			if err := cmp.Or(ctx.Err(), proceed()); err != nil {
				return err
			}
			continue
		case giveUp.IsZero():
			const longestFrame = 2 * 256
			giveUp = b.quietSince.Add(line.Timeout + silence + longestFrame*line.Character())
		case b.quietSince.After(giveUp):
			return fmt.Errorf("%w: the line is never quiet; is there another master?", ErrBadFrame)
		}
		wait = silence
		if b.scan(nil) {
			wait = max(silence, b.line.longestPause())
		}
	}
}

// listen takes in what has come by the given time, between exchanges.
func (b *Bus) listen(until time.Time) (heard bool, err error) {
	n, err := b.link.Listen(b.scratch[:], until)
	if n > 0 {
		b.take(n)
		b.scan(nil)
	} else if len(b.pending.requests) > 0 {
		b.pending.expire(time.Now())
	}
	return n > 0, err
}

// take notes bytes that a read has left in the scratch buffer.
func (b *Bus) take(n int) {
	b.heardAt = time.Now()
	b.quietSince = b.heardAt
	b.hangUps.heard(b.heardAt)
	if len(b.heard) < maxHeard {
		b.heard = append(b.heard, b.scratch[:n]...)
	}
	kept := len(b.scratch)
	if b.line.Protocol == TCP && b.port.UDP() {
		// With no checksum, a datagram that was cut short must not be made whole by the next.
		kept = 0
	}
	if surplus := len(b.unread) - kept; surplus > 0 {
		b.counts.StrayBytes += uint64(surplus)
		b.consume(surplus)
	}
	b.unread = append(b.unread, b.scratch[:n]...)
}

func (b *Bus) consume(n int) { b.unread = append(b.unread[:0], b.unread[n:]...) }

// awaitReply reads until the request is answered or its time is up. An error is the link's.
func (b *Bus) awaitReply(x *exchange) error {
	start := x.reply.Start.Add(x.line.replyStart(x.request, b.port.Socket()) + b.turnaround())
	_, size := x.line.Sizes(x.request)
	latest := start.Add(2*time.Duration(size)*x.line.Character() + x.line.Timeout)
	for deadline := start; !x.answered; {
		n, err := b.link.Read(b.scratch[:], deadline)
		if n == 0 && err == nil {
			// If this process was held up, the reply may have come in time all the same.
			n, err = b.link.Listen(b.scratch[:], time.Time{})
		}
		if n == 0 {
			return err
		}
		b.take(n)
		if !x.arriving {
			x.replyBegan = b.heardAt
		}
		x.arriving = b.scan(x)
		pause := x.line.longestPause()
		if x.arriving {
			pause = max(pause, x.line.Timeout)
		}
		switch next := b.heardAt.Add(pause); {
		case b.heardAt.After(latest):
			return nil
		case x.unusable && !x.arriving, next.After(start):
			deadline = next
		default:
			deadline = start
		}
	}
	return nil
}

// unanswered names what went wrong with an exchange that ran out of time.
func (b *Bus) unanswered(x *exchange) error {
	// Many adapters make a byte or two of the line's release.
	const releaseNoise = 2
	heardACopy := x.echoed || x.arriving
	switch {
	case x.line.Protocol == TCP && len(b.unread) > 0:
		b.disconnect()
		return errMalformedTCP
	case x.mimicsReply && b.echo == EchoAuto && heardACopy:
		return ErrMaybeEcho
	case x.unusable || x.strayBytes+len(b.unread) > releaseNoise:
		return ErrBadFrame
	case b.counts.ForeignFrames > x.before.ForeignFrames || b.counts.LateReplies > x.before.LateReplies:
		return ErrOtherSlave
	default:
		return ErrNoReply
	}
}
