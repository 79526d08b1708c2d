package mqtt

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/eclipse/paho.golang/packets"
)

// client5 speaks MQTT 5.
type client5 struct{ *client }

// connect5 offers a plainer will if the broker cannot keep or confirm the first.
func connect5(ctx context.Context, o Options) (Conn, error) {
	will := sync.OnceValue(o.Will)
	var known Limits
	for {
		conn, err := dial(ctx, o.Broker, o.Settings.TLS)
		if err != nil {
			return nil, err
		}
		c := client5{newClient(conn, o.Settings)}
		c.limits = known
		code, err := c.open(ctx, o, will())
		switch {
		case err == nil:
			go c.read(func(kind byte, body []byte) error { return c.readPacket(kind, body, o.Receive) })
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

// open returns the broker's reason code with its refusal.
func (c client5) open(ctx context.Context, o Options, will Message) (code byte, err error) {
	defer context.AfterFunc(ctx, func() { _ = c.Fail(ctx.Err()) })()
	m := o.Settings
	if c.limits.NoQoS1 {
		will.QoS = 0
	}
	c.send(&packets.Connect{
		ProtocolName:    "MQTT",
		ProtocolVersion: 5,
		CleanStart:      true,
		ClientID:        m.ClientID,
		KeepAlive:       uint16(m.Keepalive / time.Second),
		UsernameFlag:    m.Username != "",
		Username:        m.Username,
		PasswordFlag:    m.Password != "",
		Password:        []byte(m.Password),
		WillFlag:        true,
		WillTopic:       will.Topic,
		WillMessage:     will.Payload,
		WillQOS:         will.QoS,
		WillRetain:      will.Retain && !c.limits.NoRetain,
		Properties:      &packets.Properties{},
		WillProperties:  &packets.Properties{},
	})
	kind, body, err := c.peekPacket()
	if err != nil {
		return 0, c.Fail(err)
	}
	// An older broker refuses in its own version, which has no properties.
	if kind == packets.CONNACK && len(body) == 2 && body[1] < firstFailure {
		_ = c.Fail(errNoVersion5)
		return 0, errNoVersion5
	}
	packet, err := packets.ReadPacket(c.stream)
	if err != nil {
		return 0, c.Fail(err)
	}
	answer, ok := packet.Content.(*packets.Connack)
	switch {
	case !ok:
		return 0, c.Fail(fmt.Errorf("the broker answered CONNECT with %s", packet.PacketType()))
	case answer.ReasonCode != packets.ConnackSuccess:
		err := connectError(answer)
		_ = c.Fail(err)
		return answer.ReasonCode, err
	}
	c.limits.take(answer.Properties)
	return 0, nil
}

func (l *Limits) take(p *packets.Properties) {
	if p.ReceiveMaximum != nil {
		l.InFlight = int(*p.ReceiveMaximum)
	}
	if p.MaximumPacketSize != nil {
		l.PacketSize = int(min(*p.MaximumPacketSize, math.MaxInt32))
	}
	if p.ServerKeepAlive != nil {
		l.Keepalive = time.Duration(*p.ServerKeepAlive) * time.Second
	}
	l.NoQoS1 = l.NoQoS1 || p.MaximumQOS != nil && *p.MaximumQOS == 0
	l.NoRetain = l.NoRetain || p.RetainAvailable != nil && *p.RetainAvailable == 0
}

func (c client5) send(packet io.WriterTo) {
	c.sendWith(func(to io.Writer) error {
		_, err := packet.WriteTo(to)
		return err
	})
}

func (c client5) Subscribe(filter string, qos byte, keepRetain bool) Ack {
	answer := new(ack)
	c.send(&packets.Subscribe{
		PacketID: c.await(answer), Properties: &packets.Properties{},
		Subscriptions: []packets.SubOptions{{Topic: filter, QoS: qos, RetainAsPublished: keepRetain}},
	})
	return answer
}

func (c client5) Unsubscribe(filter string) Ack {
	answer := new(ack)
	c.send(&packets.Unsubscribe{PacketID: c.await(answer), Topics: []string{filter}, Properties: &packets.Properties{}})
	return answer
}

func (c client5) readPacket(kind byte, body []byte, receive func(Message)) error {
	switch {
	case kind == packets.DISCONNECT && len(body) == 0:
		return io.EOF
	case kind == packets.PUBLISH:
		return c.readPublish(receive)
	}
	packet, err := packets.ReadPacket(c.stream)
	if err != nil {
		return err
	}
	switch p := packet.Content.(type) {
	case *packets.Puback:
		c.answer(p.PacketID, refusal(p.ReasonCode, p.Properties))
	case *packets.Suback:
		c.answer(p.PacketID, refusal(slices.Max(append(p.Reasons, 0)), p.Properties))
	case *packets.Unsuback:
		// Whatever it says, it shows that the broker has read all before it.
		c.answer(p.PacketID, nil)
	case *packets.Disconnect:
		return disconnectError(reason(p.ReasonCode, p.Properties))
	}
	return nil
}

// readPublish drops a message that cannot be read, as when even its properties are cut: a retained one must not end every connection.
// It is still acknowledged, or it would hold a place in the broker's window for good.
func (c client5) readPublish(receive func(Message)) error {
	flags := c.header[0]
	headerSize := len(c.header)
	packet := make([]byte, headerSize+c.left)
	if _, err := io.ReadFull(c.stream, packet); err != nil {
		return err
	}
	p := packets.Publish{QoS: flags >> 1 & 3, Retain: flags&1 != 0, Properties: &packets.Properties{}}
	if p.Unpack(bytes.NewBuffer(packet[headerSize:])) == nil {
		receive(Message{
			Topic: p.Topic, Payload: p.Payload, QoS: p.QoS, Retain: p.Retain, Cut: c.surplus,
			ResponseTopic: p.Properties.ResponseTopic, Correlation: string(p.Properties.CorrelationData),
		})
	}
	return c.acknowledge(p.QoS, p.PacketID)
}
