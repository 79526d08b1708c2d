package mqtt

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	packets311 "github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/internal/config"
)

// maxUnhandled is how many received messages may wait for Receive.
const maxUnhandled = 64

// noWait has ended. A call of paho's with it returns once its packet is written, and the session takes the answer.
var noWait = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// client5 speaks MQTT 5.
type client5 struct {
	*stream
	paho    *paho.Client
	session *session5
	limits  Limits
	// farewell is the reason code of DISCONNECT.
	farewell byte
}

// connect5 offers a plainer will if the broker cannot keep or confirm the first.
func connect5(ctx context.Context, o Options) (Conn, error) {
	known := Limits{Version: config.MQTT5}
	for {
		conn, err := dial(ctx, o.Broker, o.Settings.TLS)
		if err != nil {
			return nil, err
		}
		c := newClient5(newStream(conn, 2*o.Settings.Keepalive), o)
		c.limits = known
		code, err := c.open(ctx, o)
		switch {
		case err == nil:
			return c, nil
		case code == packets.ConnackRetainNotSupported && !known.NoRetain:
			known.NoRetain = true
		case code == packets.ConnackQoSNotSupported && !known.NoQoS1:
			known.NoQoS1 = true
		default:
			return nil, cmp.Or(ctx.Err(), err)
		}
	}
}

func newClient5(s *stream, o Options) *client5 {
	conn := &joined{stream: s}
	c := &client5{stream: s, session: newSession5(conn)}
	if o.LeaveWithWill {
		c.farewell = packets.DisconnectDisconnectWithWillMessage
	}
	s.incoming.mend = c.mend
	receive := func(in paho.PublishReceived) (bool, error) {
		o.Receive(c.message(in.Packet))
		return true, nil
	}
	c.paho = paho.NewClient(paho.ClientConfig{
		Conn:              conn,
		Session:           c.session,
		PingHandler:       noPinger{},
		PacketTimeout:     MaxConnectTime,
		OnPublishReceived: []func(paho.PublishReceived) (bool, error){receive},
		OnClientError:     func(err error) { _ = s.Fail(err) },
	})
	return c
}

func (c *client5) message(in *paho.Publish) Message {
	m := Message{
		Topic:         in.Topic,
		Payload:       in.Payload,
		QoS:           in.QoS,
		Retain:        in.Retain,
		Cut:           c.incoming.takeCut(),
		ResponseTopic: in.Properties.ResponseTopic,
		Correlation:   string(in.Properties.CorrelationData),
	}
	if seconds := in.Properties.MessageExpiry; seconds != nil {
		// The broker counts down in whole seconds, so 0 is a part of one.
		m.Expiry = time.Duration(max(*seconds, 1)) * time.Second
	}
	return m
}

// open returns the broker's reason code with its refusal.
func (c *client5) open(ctx context.Context, o Options) (code byte, err error) {
	m := o.Settings
	will := o.Will()
	if c.limits.NoQoS1 {
		will.QoS = 0
	}
	answer, err := c.paho.Connect(ctx, &paho.Connect{
		CleanStart:   true,
		ClientID:     m.ClientID,
		KeepAlive:    uint16(m.Keepalive / time.Second),
		UsernameFlag: m.Username != "",
		Username:     m.Username,
		PasswordFlag: m.Password != "",
		Password:     []byte(m.Password),
		WillMessage:  &paho.WillMessage{Topic: will.Topic, Payload: will.Payload, QoS: will.QoS, Retain: will.Retain && !c.limits.NoRetain},
		Properties:   &paho.ConnectProperties{ReceiveMaximum: new(uint16(maxUnhandled)), RequestProblemInfo: true},
	})
	switch {
	case answer != nil && answer.ReasonCode != packets.ConnackSuccess:
		details := cmp.Or(answer.Properties, &paho.ConnackProperties{})
		return answer.ReasonCode, c.Fail(connectError(answer.ReasonCode, details.ReasonString, details.ServerReference))
	case err != nil:
		return 0, c.Fail(err)
	}
	c.limits.take(answer.Properties)
	return 0, nil
}

func (l *Limits) take(p *paho.ConnackProperties) {
	if p.ReceiveMaximum != nil {
		l.InFlight = int(*p.ReceiveMaximum)
	}
	if p.MaximumPacketSize != nil {
		l.PacketSize = int(min(*p.MaximumPacketSize, math.MaxInt32))
	}
	if p.ServerKeepAlive != nil {
		l.Keepalive = time.Duration(*p.ServerKeepAlive) * time.Second
	}
	l.NoQoS1 = l.NoQoS1 || p.MaximumQoS != nil && *p.MaximumQoS == 0
	l.NoRetain = l.NoRetain || !p.RetainAvailable
}

// mend deals with the packets that the client could not read.
func (c *client5) mend(kind byte, packet, body []byte) []byte {
	switch kind {
	case packets.CONNACK:
		// An older broker refuses in its own version.
		old, err := packets311.ReadPacket(bytes.NewReader(packet))
		if answer, ok := old.(*packets311.ConnackPacket); ok && err == nil {
			_ = c.Fail(connectError(answer.ReturnCode, "", ""))
		}
	case packets.PUBLISH:
		// If even its properties are cut, it is emptied: a retained one must not end every connection.
		if _, err := packets.ReadPacket(bytes.NewReader(packet)); err != nil {
			return emptied(packet[0]>>1&3, body)
		}
	}
	return packet
}

// emptied keeps of a message what is needed to acknowledge it, or it would hold a place in the broker's window for good.
func emptied(qos byte, body []byte) []byte {
	broken := packets.Publish{QoS: qos, Properties: &packets.Properties{}}
	_ = broken.Unpack(bytes.NewBuffer(body))
	empty := packets.Publish{Topic: broken.Topic, QoS: qos, PacketID: broken.PacketID, Properties: &packets.Properties{}}
	var packet bytes.Buffer
	_, _ = empty.WriteTo(&packet)
	return packet.Bytes()
}

func (c *client5) Limits() Limits { return c.limits }

func (c *client5) Publish(messages []Message, sent func(Message, Ack)) error {
	c.gather(len(messages))
	acks := make([]ack, len(messages))
	var publish paho.Publish
	for i, m := range messages {
		publish = paho.Publish{Topic: m.Topic, Payload: m.Payload, QoS: m.QoS, Retain: m.Retain}
		if m.Correlation != "" {
			publish.Properties = &paho.PublishProperties{CorrelationData: []byte(m.Correlation)}
		}
		if m.QoS == 0 {
			acks[i].finish(nil)
		}
		c.socket.due.Add(int32(m.QoS))
		c.session.next = &acks[i]
		sent(m, &acks[i])
		if _, err := c.paho.PublishWithOptions(noWait, &publish, paho.PublishOptions{Method: paho.PublishMethod_AsyncSend}); err != nil {
			return c.Fail(err)
		}
	}
	return c.failure()
}

func (c *client5) Subscribe(filter string, qos byte, keepRetain bool) Ack {
	answer := new(ack)
	c.session.next = answer
	_, err := c.paho.Subscribe(noWait, &paho.Subscribe{
		Subscriptions: []paho.SubscribeOptions{{Topic: filter, QoS: qos, RetainAsPublished: keepRetain}},
	})
	if errors.Is(err, paho.ErrInvalidArguments) {
		// The broker has said in CONNACK that it takes no such filter.
		answer.finish(RefusedError(err.Error()))
	} else {
		c.failUnlessSent(err)
	}
	return answer
}

func (c *client5) Unsubscribe(filter string) Ack {
	answer := new(ack)
	c.session.next = answer
	_, err := c.paho.Unsubscribe(noWait, &paho.Unsubscribe{Topics: []string{filter}})
	c.failUnlessSent(err)
	return answer
}

func (c *client5) failUnlessSent(err error) {
	if !errors.Is(err, noWait.Err()) {
		_ = c.Fail(err)
	}
}

func (c *client5) Disconnect() {
	c.leave(func() { _ = c.paho.Disconnect(&paho.Disconnect{ReasonCode: c.farewell}) })
}

// joined makes one write of the pieces of a packet, which paho writes between Lock and Unlock.
type joined struct {
	*stream
	writing sync.Mutex
	packet  []byte
}

func (j *joined) Lock() { j.writing.Lock() }

func (j *joined) Write(piece []byte) (int, error) {
	j.packet = append(j.packet, piece...)
	return len(piece), nil
}

func (j *joined) Unlock() {
	defer j.writing.Unlock()
	_, _ = j.stream.Write(j.packet)
	j.packet = j.packet[:0]
	if cap(j.packet) > writeChunk {
		j.packet = nil
	}
}
