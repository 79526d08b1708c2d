package mqtt

import (
	"context"
	"io"
	"math"
	"net"
	"slices"
	"sync"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho/log"
	"github.com/eclipse/paho.golang/paho/session"
)

// session5 is paho's SessionManager for a clean session: it matches answers to requests.
// Paho's own starts a goroutine and stores a copy for each message, and hides the answer from one who does not wait.
type session5 struct {
	conn *joined
	// next is to have the answer to the next request. It belongs to the client's caller.
	next *ack

	mu      sync.Mutex
	awaited map[uint16]*ack
	lastID  uint16
}

func newSession5(conn *joined) *session5 { return &session5{conn: conn, awaited: map[uint16]*ack{}} }

// AddToSession returns no channel, since no call waits.
func (s *session5) AddToSession(_ context.Context, packet session.Packet) (<-chan packets.ControlPacket, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.awaited) == math.MaxUint16 {
		return nil, session.ErrPacketIdentifiersExhausted
	}
	for {
		s.lastID = s.lastID%math.MaxUint16 + 1
		if s.awaited[s.lastID] == nil {
			break
		}
	}
	s.awaited[s.lastID] = s.next
	packet.SetIdentifier(s.lastID)
	return nil, nil
}

func (s *session5) answer(id uint16, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if answer := s.awaited[id]; answer != nil {
		delete(s.awaited, id)
		answer.finish(err)
	}
}

func (s *session5) PacketReceived(packet *packets.ControlPacket, received chan<- *packets.Publish) (err error) {
	switch p := packet.Content.(type) {
	case *packets.Puback:
		s.answer(p.PacketID, refusal(p.ReasonCode, p.Properties))
	case *packets.Suback:
		s.answer(p.PacketID, refusal(slices.Max(append(p.Reasons, 0)), p.Properties))
	case *packets.Unsuback:
		// Whatever it says, it shows that the broker has read all before it.
		s.answer(p.PacketID, nil)
	case *packets.Publish:
		received <- p
	case *packets.Pubrel:
		_, err = (&packets.Pubcomp{PacketID: p.PacketID, Properties: &packets.Properties{}}).WriteTo(s.conn)
	}
	return err
}

// Ack answers a received message. QoS 2 is never asked for, and comes only from a broker that does not lower it.
func (s *session5) Ack(p *packets.Publish) (err error) {
	if p.QoS == 1 {
		_, err = (&packets.Puback{PacketID: p.PacketID, Properties: &packets.Properties{}}).WriteTo(s.conn)
	} else {
		_, err = (&packets.Pubrec{PacketID: p.PacketID, Properties: &packets.Properties{}}).WriteTo(s.conn)
	}
	return err
}

func (s *session5) ConnectionLost(p *packets.Disconnect) error {
	if p != nil {
		_ = s.conn.Fail(DisconnectError{code: p.ReasonCode, reason: reason(p.ReasonCode, p.Properties.ReasonString, p.Properties.ServerReference)})
	}
	return nil
}

func (*session5) ConAckReceived(io.Writer, *packets.Connect, *packets.Connack) error { return nil }
func (*session5) PacketNotSent(uint16, <-chan packets.ControlPacket)                 {}
func (*session5) Close() error                                                       { return nil }
func (*session5) SetErrorLogger(log.Logger)                                          {}
func (*session5) SetDebugLogger(log.Logger)                                          {}

// noPinger leaves the keepalive to the caller of Ping.
type noPinger struct{}

func (noPinger) Run(context.Context, net.Conn, uint16) error { return nil }
func (noPinger) PacketSent()                                 {}
func (noPinger) PacketReceived()                             {}
func (noPinger) PingResp()                                   {}
func (noPinger) SetDebug(log.Logger)                         {}
