package simulation

import (
	"context"
	"io"
	"syscall"
	"time"

	"gatewayd/internal/publish/mqtt"
)

// broker has one client, the gateway. It hangs up on a message that is over its limit.
type broker struct {
	world       *world
	dice        dice
	latency     time.Duration
	packetLimit int
	conn        *conn
	// retained is a command that someone has left in its store.
	retained *command
	// It refuses the subscription before refusesUntil, and some samples before deniesUntil, as MQTT 5 can say.
	downUntil, refusesUntil, deniesUntil instant
	// Nothing passes to the broker before inSilentUntil, or from it before outSilentUntil.
	inSilentUntil, outSilentUntil instant
	lastReplay                    instant
}

func newBroker(w *world) *broker {
	b := &broker{world: w, dice: w.dice.fork(), latency: pick(w.dice, ms, 20*ms), packetLimit: pick(w.dice, 600, 2000, 2000)}
	w.notef("broker: latency %v, packet limit %d", b.latency, b.packetLimit)
	return b
}

func (b *broker) drop(cause error) {
	if b.conn != nil {
		b.conn.fail(cause)
	}
}

func (b *broker) cut(until instant) {
	b.downUntil = max(b.downUntil, until)
	b.drop(io.EOF)
}

// silence holds back what the broker sends, and perhaps what it is sent. The client gives up after twice its keepalive.
func (b *broker) silence(until instant, bothWays bool) {
	b.outSilentUntil = max(b.outSilentUntil, until)
	if bothWays {
		b.inSilentUntil = b.outSilentUntil
	}
	if c := b.conn; c != nil && until > b.world.now()+c.patience {
		b.world.after(c.patience, func() { c.fail(mqtt.SilentError(c.patience)) })
	}
}

// settled means that the gateway is subscribed, and has had nothing to replay for a while.
func (b *broker) settled() bool {
	return b.conn != nil && b.conn.subscribed && b.world.now()-max(b.conn.opened, b.lastReplay) > 6*second
}

// deliver sends a command to the gateway, if that is subscribed.
func (b *broker) deliver(cmd command) {
	c := b.conn
	w := b.world
	if c == nil || !c.subscribed {
		return
	}
	c.out.send(func() {
		cmd.run = c.run
		cmd.received = w.now()
		w.commands = append(w.commands, &cmd)
		topic, payload := cmd.message()
		w.notef("command %s %.200s retained=%v", topic, payload, cmd.retained)
		w.unlocked(func() { c.receive(mqtt.Message{Topic: topic, Payload: payload, QoS: 1, Retain: cmd.retained}) })
	})
}

func (p *process) connect(ctx context.Context, o mqtt.Options) (mqtt.Conn, error) {
	w := p.world
	b := p.world.broker
	w.mu.Lock()
	defer w.mu.Unlock()
	for wait := 2 * b.latency; wait > 0 && ctx.Err() == nil; wait = b.outSilentUntil - w.now() {
		w.unlocked(func() {
			select {
			case <-time.After(wait):
			case <-ctx.Done():
			}
		})
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	w.unlocked(func() { o.Will() })
	if p.killed || w.now() < b.downUntil || o.Broker.Port() == wrongBrokerPort {
		return nil, syscall.ECONNREFUSED
	}
	b.drop(io.EOF)
	c := &conn{broker: b, run: p.run, opened: w.now(), receive: o.Receive, patience: 2 * o.Settings.Keepalive, failed: make(chan struct{})}
	c.in, c.out = c.newPipe(&b.inSilentUntil), c.newPipe(&b.outSilentUntil)
	b.conn = c
	p.connected = append(p.connected, span{from: w.now(), to: forever})
	return c, nil
}

// conn is an mqtt.Conn.
type conn struct {
	broker   *broker
	run      *run
	opened   instant
	receive  func(mqtt.Message)
	patience time.Duration
	in, out  *pipe
	// subscribed is what the broker knows, and hearing what the gateway does.
	subscribed, hearing bool
	failed              chan struct{}
	err                 error
}

func (c *conn) fail(cause error) {
	if c.err != nil {
		return
	}
	c.err = cause
	c.broker.conn = nil
	c.run.connected[len(c.run.connected)-1].to = c.broker.world.now()
	close(c.failed)
	c.broker.world.notef("  the connection to the broker ends: %v", cause)
	if c.hearing {
		c.run.hearing[len(c.run.hearing)-1].to = c.broker.world.now()
	}
}

type ack struct {
	done chan struct{}
	err  error
}

func (a *ack) Done() <-chan struct{} { return a.done }

func (a *ack) Error() error {
	select {
	case <-a.done:
		return a.err
	default:
		return nil
	}
}

func newAck() *ack { return &ack{done: make(chan struct{})} }

func (c *conn) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	b := c.broker
	w := c.broker.world
	w.mu.Lock()
	if c.err != nil {
		defer w.mu.Unlock()
		return c.err
	}
	acks := make([]*ack, len(messages))
	for i, m := range messages {
		a := newAck()
		record := &message{run: c.run, index: len(w.messages), sent: w.now(), topic: m.Topic, payload: m.Payload}
		acks[i] = a
		w.messages = append(w.messages, record)
		if m.QoS == 0 {
			close(a.done)
		}
		c.in.send(func() {
			if m.Size() > b.packetLimit {
				b.world.tooLarge = append(b.world.tooLarge, moment(b.world.now()))
				c.out.send(func() { c.fail(io.EOF) })
				c.in.shut = true
				return
			}
			kind, _ := record.split()
			record.accepted = m.QoS == 0 || w.now() >= b.deniesUntil || kind != "data" && kind != "history" || b.dice.oneIn(2)
			if !record.accepted {
				a.err = mqtt.RefusedError("quota exceeded")
			}
			if kind == "history" {
				b.lastReplay = w.now()
			}
			if m.QoS > 0 {
				c.out.send(func() { close(a.done) })
			}
		})
	}
	w.mu.Unlock()
	for i, m := range messages {
		sent(m, acks[i])
	}
	return nil
}

func (c *conn) Subscribe(string, byte, bool) mqtt.Ack {
	b := c.broker
	w := c.broker.world
	a := newAck()
	w.mu.Lock()
	defer w.mu.Unlock()
	c.in.send(func() {
		if w.now() < b.refusesUntil {
			a.err = mqtt.ErrRefused
			c.out.send(func() { close(a.done) })
			return
		}
		c.subscribed = true
		c.out.send(func() {
			w.notef("  subscribed")
			c.run.hearing = append(c.run.hearing, span{from: w.now(), to: forever})
			c.hearing = true
			close(a.done)
		})
		if b.retained != nil {
			b.deliver(*b.retained)
		}
	})
	return a
}

func (*conn) Limits() mqtt.Limits { return mqtt.Limits{} }

func (c *conn) Unsubscribe(string) mqtt.Ack { return c.Ping() }

func (c *conn) Ping() mqtt.Ack {
	a := newAck()
	c.broker.world.locked(func() { c.in.send(func() { c.out.send(func() { close(a.done) }) }) })
	return a
}

func (c *conn) Failed() <-chan struct{} { return c.failed }

func (c *conn) Fail(cause error) error {
	c.broker.world.mu.Lock()
	defer c.broker.world.mu.Unlock()
	c.fail(cause)
	return c.err
}

func (c *conn) Disconnect() {
	time.Sleep(c.broker.latency)
	_ = c.Fail(mqtt.ErrClosed)
}

// pipe is one direction of a connection. What is sent happens at its other end, in order, with the mutex held.
type pipe struct {
	conn        *conn
	silentUntil *instant
	queue       []packet
	wake        chan struct{}
	shut        bool
}

type packet struct {
	due    instant
	arrive func()
}

func (c *conn) newPipe(silentUntil *instant) *pipe {
	p := &pipe{conn: c, silentUntil: silentUntil, wake: make(chan struct{}, 1)}
	c.broker.world.after(0, p.run)
	return p
}

func (p *pipe) send(arrive func()) {
	p.queue = append(p.queue, packet{due: p.conn.broker.world.now() + p.conn.broker.latency, arrive: arrive})
	if len(p.queue) == 1 && len(p.wake) == 0 {
		p.wake <- struct{}{}
	}
}

func (p *pipe) run() {
	w := p.conn.broker.world
	for p.conn.err == nil && !p.shut {
		if len(p.queue) == 0 {
			w.unlocked(func() {
				select {
				case <-p.wake:
				case <-p.conn.failed:
				}
			})
			continue
		}
		next := p.queue[0]
		if wait := max(next.due, *p.silentUntil) - w.now(); wait > 0 {
			w.sleep(wait)
			continue
		}
		p.queue = p.queue[1:]
		next.arrive()
	}
}
