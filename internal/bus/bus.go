package bus

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// reopenPause is the least time between two failed attempts to open a port.
	reopenPause = 500 * time.Millisecond
	// wedgedAfter is how long a socket may carry only unanswered requests before it is opened afresh.
	wedgedAfter = 30 * time.Second
	// handOver is how soon after a connect a converter passes on what it has kept.
	handOver = 150 * time.Millisecond
	// ListenEvery is how often to call Refresh while a request is held, so that a late reply frees it soon.
	ListenEvery = 4 * time.Millisecond
)

// Counts is what a bus has heard and set aside.
type Counts struct {
	StrayBytes, ForeignFrames, LateReplies uint64
}

// Reply is what came of an exchange. Start and End are set whenever the request was sent.
type Reply struct {
	Values     []uint16
	Start, End time.Time
	// Stale means that the values may answer an earlier sending of the same read.
	Stale bool
	// BeforeWrite means that this sending may have gone before a write.
	BeforeWrite bool
}

// Bus is one port. It belongs to one goroutine; only Abort may be called from another.
type Bus struct {
	port Port
	dial Dialer
	// Trace, when set, is told of every exchange.
	Trace func(Record)
	// FirstDoubt is what each slave starts with. Set it before the first exchange.
	FirstDoubt Doubt

	link Link
	// renewer is the link, if it is one.
	renewer    Renewer
	abortable  atomic.Pointer[Link]
	portError  error
	reopenAt   time.Time
	heardAt    time.Time
	quietSince time.Time
	// silentSince is when a run of requests that drew no byte began.
	silentSince time.Time
	// unaskedAt is when a reply last came that this process cannot have asked for.
	unaskedAt time.Time
	// line is what the link is set to.
	line        Line
	echo        Echo
	pending     pendingRequests
	steps       map[Station]*step
	hangUps     hangUps
	dozers      dozers
	firstOpened time.Time
	transaction uint16
	counts      Counts

	// sent and heard are the last exchange's bytes; unread is what no frame has claimed yet.
	sent, heard, unread []byte
	scratch             [1024]byte
}

// New makes a bus that opens its port when first used, and again whenever it breaks.
func New(port Port, dial Dialer) *Bus {
	if dial == nil {
		dial = Dial
	}
	b := &Bus{port: port, dial: dial, echo: port.Echo, FirstDoubt: SameReads, steps: map[Station]*step{}, dozers: dozers{}}
	if port.Socket() {
		// A converter may have kept the replies to an earlier process, which must not have used the same ids.
		b.transaction = uint16(rand.Uint32())
	}
	return b
}

// Open makes a bus and opens its port.
func Open(port Port, first Line) (*Bus, error) {
	b := New(port, Dial)
	if err := b.Connect(context.Background(), first); err != nil {
		return nil, err
	}
	return b, nil
}

// Close closes the port.
func (b *Bus) Close() error {
	link := b.link
	b.link = nil
	if b.abortable.Swap(nil) == nil {
		return nil
	}
	return link.Close()
}

// Abort ends the exchange in progress by closing the port.
func (b *Bus) Abort() {
	if link := b.abortable.Swap(nil); link != nil {
		_ = (*link).Close()
	}
}

// SetPort changes the port's settings. Pending requests are remembered.
func (b *Bus) SetPort(port Port) {
	b.port.ReadOnly = port.ReadOnly
	b.port.ConnectDelay = port.ConnectDelay
	if port != b.port {
		b.port = port
		b.reopenAt = time.Time{}
		b.hangUps = hangUps{}
		b.disconnect()
	}
}

// NumberFrom replaces the random start of the transaction ids. Call it before the first exchange.
func (b *Bus) NumberFrom(transaction uint16) { b.transaction = transaction }

// PortError returns why the port could not be opened, or nil.
func (b *Bus) PortError() error { return b.portError }

// Counts returns what the bus has set aside so far.
func (b *Bus) Counts() Counts { return b.counts }

// Standing tells whether a request may go now. It is as fresh as the last Refresh, Connect or Do.
func (b *Bus) Standing(line Line, r Request) Standing {
	if len(b.steps) == 0 {
		return Clear
	}
	of := b.stationOf(line, r.Slave)
	standing := b.pending.standing(of, r)
	if s := b.steps[of]; s != nil && !line.Numbered() {
		standing = max(standing, s.ledger.standing(line, r))
	}
	return standing
}

// disconnect closes a port that is to be opened again. Closing a broken port may fail, to no harm.
func (b *Bus) disconnect() { _ = b.Close() }

// lost closes a port that has failed, or that the far end has closed.
func (b *Bus) lost() {
	b.hangUps.closed()
	b.disconnect()
}

func (b *Bus) broke(cause error) error {
	b.lost()
	return &PortError{cause}
}

// Connect makes sure that the port is open, and takes in whatever has come since the last exchange.
func (b *Bus) Connect(ctx context.Context, line Line) error {
	if b.link != nil && b.usable(line) && b.catchUp() == nil {
		return nil
	}
	b.disconnect()
	return b.open(ctx, line)
}

// Refresh takes in late replies, and drops the pending requests that are past their limit.
func (b *Bus) Refresh() {
	if len(b.pending.requests) > 0 && (b.link == nil || b.catchUp() != nil) {
		b.disconnect()
		b.pending.expire(time.Now())
	}
}

func (b *Bus) usable(line Line) bool {
	wedged := b.port.Socket() && b.silentSince.After(b.heardAt) && time.Since(b.silentSince) > wedgedAfter
	return !wedged && (line.Protocol == TCP) == (b.line.Protocol == TCP)
}

func (b *Bus) open(ctx context.Context, line Line) error {
	b.pending.expire(time.Now())
	if err := ctx.Err(); err != nil {
		return &NotSentError{err}
	}
	if time.Now().Before(b.reopenAt) {
		return &NotSentError{b.portError}
	}
	dialled := time.Now()
	link, err := b.dial(ctx, b.port, line)
	if err != nil {
		b.portError = &PortError{err}
		b.reopenAt = time.Now().Add(reopenPause)
		return &NotSentError{b.portError}
	}
	b.link = link
	b.line = line
	b.portError = nil
	b.unread = b.unread[:0]
	b.renewer, _ = link.(Renewer)
	// A far end that hangs up after each reply would never let a write know of the echo.
	if !b.hangUps.afterOneReply() {
		b.echo = b.port.Echo
	}
	b.hangUps = hangUps{habit: b.hangUps.habit, fresh: b.port.Socket() && !b.port.UDP()}
	if line.Protocol == TCP {
		b.echo = EchoOff
	}
	b.abortable.Store(&link)
	now := time.Now()
	b.quietSince = now
	b.heardAt = now
	doubted := b.firstOpened.IsZero()
	delay := b.port.ConnectDelay
	if doubted {
		b.firstOpened = now
		// A slave that was asked about before now has a doubt with no beginning.
		clear(b.steps)
	} else if b.port.Socket() {
		doubted = b.reconnected(line, now)
	}
	if doubted && b.port.Socket() && !line.Numbered() {
		// A reply that a converter has kept must come while no request awaits it.
		delay = max(delay, handOver, 3*now.Sub(dialled))
	}
	if err := sleep(ctx, delay); err != nil {
		b.disconnect()
		return &NotSentError{err}
	}
	return nil
}

func (b *Bus) catchUp() error {
	_, err := b.listen(time.Time{})
	if err != nil {
		b.lost()
	} else if b.line.Protocol == TCP {
		b.scan(nil)
		if len(b.unread) > 0 {
			return errMalformedTCP
		}
	}
	return err
}

// Do makes one exchange. It returns ErrHeld for a read whose Standing is Held.
func (b *Bus) Do(ctx context.Context, line Line, r Request) (Reply, error) {
	return b.DoIf(ctx, line, r, func() error { return nil })
}

// DoIf is Do, but sends nothing if proceed gives an error. That is asked just before sending, and during a long silence.
func (b *Bus) DoIf(ctx context.Context, line Line, r Request, proceed func() error) (Reply, error) {
	if b.port.ReadOnly && r.Function.Writes() {
		return Reply{}, &NotSentError{ErrReadOnly}
	}
	if err := r.validate(); err != nil {
		return Reply{}, &NotSentError{err}
	}
	send := b.send
	if line.WakeAfter > 0 {
		send = b.wakeAndSend
	}
	reply, err := send(ctx, line, r, proceed)
	// What may have been a copy is settled by a rest and a second reply.
	for again := 2; again > 0 && errors.Is(err, ErrDoubtful) && b.mayAskAgain(line, r); again-- {
		reply, err = send(ctx, line, r, proceed)
	}
	return reply, err
}

// mayAskAgain reports whether a second reply could be less doubtful than the first.
func (b *Bus) mayAskAgain(line Line, r Request) bool {
	return b.Standing(line, r) != Held && b.Doubt(line, r.Slave) == NoDoubt
}

// send opens the port if need be, and makes an exchange.
func (b *Bus) send(ctx context.Context, line Line, r Request, proceed func() error) (Reply, error) {
	udp := b.port.UDP()
	if b.port.Socket() && !udp {
		return b.overTCP(ctx, line, r, proceed)
	}
	// A serial port needs no look beforehand: its silence is listened to anyway.
	if b.link == nil || udp {
		if err := b.Connect(ctx, line); err != nil {
			return Reply{}, err
		}
	}
	return b.tracedExchange(ctx, line, r, proceed)
}

func (b *Bus) tracedExchange(ctx context.Context, line Line, r Request, proceed func() error) (Reply, error) {
	reply, err := b.exchange(ctx, line, r, proceed)
	if NotSent(err) {
		return reply, err
	}
	if reply.Start.After(b.heardAt) && !b.silentSince.After(b.heardAt) {
		b.silentSince = reply.Start
	}
	if b.Trace != nil {
		b.Trace(b.record(r, reply, err))
	}
	return reply, err
}

func (b *Bus) record(r Request, reply Reply, err error) Record {
	record := Record{
		Time: reply.Start, Request: r, Sent: slices.Clone(b.sent), Heard: slices.Clone(b.heard),
		Values: reply.Values, Took: reply.End.Sub(reply.Start),
	}
	if err != nil {
		record.Error = err.Error()
	}
	return record
}

// Exchange makes one exchange for a tool that has the port to itself. It waits
// until no earlier reply can pass for this one's.
func (b *Bus) Exchange(ctx context.Context, line Line, r Request) ([]uint16, error) {
	if err := r.validate(); err != nil {
		return nil, &NotSentError{err}
	}
	values, err := b.exchangeWhenFree(ctx, line, r)
	for again := patience; again > 0 && errors.Is(err, ErrDoubtful); again-- {
		// A tool has no other read to prove the slave with.
		b.stepOf(line, r.Slave).ledger.failedProofs = provenPatience
		values, err = b.exchangeWhenFree(ctx, line, r)
	}
	return values, err
}

func (b *Bus) exchangeWhenFree(ctx context.Context, line Line, r Request) ([]uint16, error) {
	for {
		if err := ctx.Err(); err != nil {
			return nil, &NotSentError{err}
		}
		if err := b.Connect(ctx, line); err != nil {
			return nil, err
		}
		if b.Standing(line, r) != Held {
			break
		}
		time.Sleep(ListenEvery)
	}
	if r.Function.Writes() && !b.port.ReadOnly {
		b.LearnEcho(ctx, line)
	}
	reply, err := b.Do(ctx, line, r)
	return reply.Values, err
}

func sleep(ctx context.Context, duration time.Duration) error {
	if duration <= 0 {
		return nil
	}
	select {
	case <-time.After(duration):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
