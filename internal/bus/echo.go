package bus

import (
	"context"
	"time"
)

// echoDelay is the longest that an adapter takes to hand its echo over.
const echoDelay = 100 * time.Millisecond

// Echo says whether the adapter hears itself. It is EchoAuto while that is undecided.
func (b *Bus) Echo() Echo { return b.echo }

// LearnEcho settles whether the adapter hears itself, if no read has shown it
// yet, by a read that needs no answer. A single write's acknowledgement equals
// its request, so it proves nothing until this is known.
func (b *Bus) LearnEcho(ctx context.Context, line Line) {
	// An AOB reply never looks like its request.
	if b.echo != EchoAuto || line.Protocol == TCP || line.Protocol == AOB {
		return
	}
	if !b.port.Socket() || line.Timeout < echoDelay {
		line.Timeout = echoDelay
	}
	line.Quirks = line.Quirks &^ AnySlave
	line.WakeAfter = 0
	// The specification reserves this address, so a slave is least likely to have it.
	const nobody = 253
	// The lesson is in what the line carried, whatever the outcome.
	_, _ = b.Do(ctx, line, Request{Slave: nobody, Function: ReadInput, Count: 1})
}

// learnEcho draws the lesson of a finished exchange.
func (b *Bus) learnEcho(x *exchange) {
	if b.port.Echo != EchoAuto || x.line.Protocol == TCP {
		return
	}
	// An echo may be damaged, but it does not shrink to a stray byte or two, nor come after the reply.
	noEcho := x.strayBytes+len(b.unread) < len(b.sent)/2 && (x.answered || x.line.Timeout >= echoDelay)
	learning := b.echo == EchoAuto && !PortDown(x.err)
	switch {
	// Two copies of a single write may be an acknowledgement that came twice.
	case x.echoed && !x.mimicsReply:
		b.echo = EchoOn
	case learning && noEcho && !x.echoed:
		b.echo = EchoOff
	}
}
