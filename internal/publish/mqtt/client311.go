package mqtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

// subscriptionRefused is the failure code of SUBACK.
const subscriptionRefused = 0x80

// client311 speaks MQTT 3.1.1.
type client311 struct{ *client }

func connect311(ctx context.Context, o Options) (Conn, error) {
	conn, err := dial(ctx, o.Broker, o.Settings.TLS)
	if err != nil {
		return nil, err
	}
	c := client311{newClient(conn, o.Settings)}
	defer context.AfterFunc(ctx, func() { _ = c.Fail(ctx.Err()) })()
	if err := c.open(o); err != nil {
		_ = c.Fail(err)
		return nil, cmp.Or(ctx.Err(), err)
	}
	go c.read(func(byte, []byte) error { return c.readPacket(o.Receive) })
	return c, nil
}

func (c client311) open(o Options) error {
	m := o.Settings
	will := o.Will()
	c.sendWith((&packets.ConnectPacket{
		FixedHeader:      packets.FixedHeader{MessageType: packets.Connect},
		ProtocolName:     "MQTT",
		ProtocolVersion:  4,
		CleanSession:     true,
		ClientIdentifier: m.ClientID,
		Keepalive:        uint16(m.Keepalive / time.Second),
		// This version has no password without a username.
		UsernameFlag: m.Username != "",
		Username:     m.Username,
		PasswordFlag: m.Username != "" && m.Password != "",
		Password:     []byte(m.Password),
		WillFlag:     true,
		WillTopic:    will.Topic,
		WillMessage:  will.Payload,
		WillQos:      will.QoS,
		WillRetain:   will.Retain,
	}).Write)
	packet, err := packets.ReadPacket(c.stream)
	if err != nil {
		return err
	}
	answer, ok := packet.(*packets.ConnackPacket)
	switch {
	case !ok:
		return errors.New("the broker answered CONNECT with another packet than CONNACK")
	case answer.ReturnCode != packets.Accepted:
		return cmp.Or(packets.ConnErrors[answer.ReturnCode], fmt.Errorf("the broker refused the connection with code %d", answer.ReturnCode))
	default:
		return nil
	}
}

func (c client311) Subscribe(filter string, qos byte, _ bool) Ack {
	answer := new(ack)
	c.sendWith((&packets.SubscribePacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Subscribe, Qos: 1},
		MessageID:   c.await(answer), Topics: []string{filter}, Qoss: []byte{qos},
	}).Write)
	return answer
}

func (c client311) Unsubscribe(filter string) Ack {
	answer := new(ack)
	c.sendWith((&packets.UnsubscribePacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Unsubscribe, Qos: 1},
		MessageID:   c.await(answer), Topics: []string{filter},
	}).Write)
	return answer
}

func (c client311) readPacket(receive func(Message)) error {
	packet, err := packets.ReadPacket(c.stream)
	if err != nil {
		return err
	}
	switch p := packet.(type) {
	case *packets.PublishPacket:
		receive(Message{Topic: p.TopicName, Payload: p.Payload, QoS: p.Qos, Retain: p.Retain, Cut: c.surplus})
		return c.acknowledge(p.Qos, p.MessageID)
	case *packets.SubackPacket:
		if slices.Contains(p.ReturnCodes, subscriptionRefused) {
			err = ErrRefused
		}
		c.answer(p.MessageID, err)
	case *packets.UnsubackPacket:
		c.answer(p.MessageID, nil)
	}
	return nil
}
