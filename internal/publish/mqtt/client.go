package mqtt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"sync"

	"github.com/eclipse/paho.golang/packets"

	"gatewayd/internal/config"
)

// client is what MQTT 3.1.1 and 5 have in common. Both take only the packets from paho. Its clients
// pass each message through several goroutines, and keep a session that the gateway does not want.
type client struct {
	*stream
	version5 bool
	limits   Limits
	// batch belongs to the caller of Publish.
	batch []byte

	mu sync.Mutex
	// awaited has the answers to come, by packet id.
	awaited map[uint16]*ack
	lastID  uint16
}

func newClient(conn net.Conn, m config.MQTT) *client {
	return &client{stream: newStream(conn, 2*m.Keepalive), version5: m.Version5, awaited: map[uint16]*ack{}}
}

func (c *client) Limits() Limits { return c.limits }

// sendWith queues one packet whole. A failure shows in Failed.
func (c *client) sendWith(encode func(io.Writer) error) {
	var encoded bytes.Buffer
	if err := encode(&encoded); err != nil {
		_ = c.Fail(err)
		return
	}
	_, _ = c.Write(encoded.Bytes())
}

// await returns a free packet id. The window of unconfirmed messages leaves some.
func (c *client) await(answer *ack) uint16 {
	c.mu.Lock()
	defer c.mu.Unlock()
	for range math.MaxUint16 {
		c.lastID = c.lastID%math.MaxUint16 + 1
		if c.awaited[c.lastID] == nil {
			c.awaited[c.lastID] = answer
			c.answersDue.Add(1)
			return c.lastID
		}
	}
	_ = c.Fail(errors.New("the broker has left too many packets unanswered"))
	return 1
}

func (c *client) answer(id uint16, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if answer := c.awaited[id]; answer != nil {
		delete(c.awaited, id)
		c.answersDue.Add(-1)
		answer.finish(err)
	}
}

func (c *client) Publish(messages []Message, sent func(Message, Ack)) error {
	if len(messages) == 0 {
		return nil
	}
	acks := make([]ack, len(messages))
	for i, m := range messages {
		var id uint16
		if m.QoS > 0 {
			id = c.await(&acks[i])
		} else {
			acks[i].finish(nil)
		}
		c.batch = c.appendPublish(c.batch, m, id)
		sent(m, &acks[i])
	}
	_, err := c.Write(c.batch)
	c.batch = c.batch[:0]
	if cap(c.batch) > 8*writeChunk {
		c.batch = nil
	}
	return err
}

// appendPublish is our own, as the libraries' take a dozen allocations for each message.
func (c *client) appendPublish(to []byte, m Message, id uint16) []byte {
	first := publishPacket<<4 | m.QoS<<1
	if m.Retain {
		first |= 1
	}
	size := m.bodySize()
	if !c.version5 {
		size -= varintSize(m.propertiesSize()) + m.propertiesSize()
	}
	to = binary.AppendUvarint(append(to, first), uint64(size))
	to = append(binary.BigEndian.AppendUint16(to, uint16(len(m.Topic))), m.Topic...)
	if m.QoS > 0 {
		to = binary.BigEndian.AppendUint16(to, id)
	}
	if !c.version5 {
		return append(to, m.Payload...)
	}
	to = binary.AppendUvarint(to, uint64(m.propertiesSize()))
	if m.Correlation != "" {
		to = append(binary.BigEndian.AppendUint16(append(to, packets.PropCorrelationData), uint16(len(m.Correlation))), m.Correlation...)
	}
	return append(to, m.Payload...)
}

func (c *client) Disconnect() {
	_, _ = c.Write([]byte{packets.DISCONNECT << 4, 0}) // a failure shows in Failed
	_ = c.Close()
	c.awaitClose()
}

// read takes packets until the connection fails. Other is given the kind of each, and the first bytes of its body.
func (c *client) read(other func(kind byte, body []byte) error) {
	for {
		kind, body, err := c.peekPacket()
		plainSuccess := len(body) == 2 || len(body) == 3 && body[2] < firstFailure
		switch {
		case err != nil:
		case kind == packets.PUBACK && plainSuccess:
			// Nearly every packet is one of these, so it takes no allocation.
			c.answer(binary.BigEndian.Uint16(body), nil)
			c.skipPacket()
		case kind == packets.PUBREL && len(body) >= 2:
			err = c.sendID(packets.PUBCOMP, binary.BigEndian.Uint16(body))
			c.skipPacket()
		default:
			err = other(kind, body)
		}
		if err != nil {
			_ = c.Fail(err)
			return
		}
	}
}

// acknowledge answers a received message. QoS 2 is never asked for, and comes only from a broker that does not lower it.
func (c *client) acknowledge(qos byte, id uint16) error {
	switch qos {
	case 0:
		return nil
	case 1:
		return c.sendID(packets.PUBACK, id)
	default:
		return c.sendID(packets.PUBREC, id)
	}
}

func (c *client) sendID(kind byte, id uint16) error {
	_, err := c.Write(binary.BigEndian.AppendUint16([]byte{kind << 4, 2}, id))
	return err
}
