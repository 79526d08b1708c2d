package broker

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// sessions is the hook that gives a returning client all of its messages, in their order.
// The library alone orders them by the second, and drops those that come while it hands the session over.
type sessions struct {
	mqtt.HookBase
	clients *mqtt.Clients
	// handover is shared by publishers, and held alone by a client that resumes its session.
	handover sync.RWMutex
	// queued counts the messages that were put into a session.
	queued atomic.Int64
}

func (*sessions) ID() string { return "sessions" }

func (*sessions) Provides(event byte) bool {
	return slices.Contains([]byte{
		mqtt.OnConnect, mqtt.OnSessionEstablish, mqtt.OnSessionEstablished, mqtt.OnPublish, mqtt.OnQosPublish, mqtt.OnPacketProcessed,
	}, event)
}

func (*sessions) OnConnect(client *mqtt.Client, _ packets.Packet) error {
	// The library would keep a message under an alias, which means nothing on the next connection.
	client.Properties.Props.TopicAliasMaximum = 0
	// For each message that it holds back, it would lose one place of the Receive Maximum, until it sent nothing at all.
	client.Properties.Props.ReceiveMaximum = 0
	client.State.Inflight.ResetSendQuota(0)
	return nil
}

func (s *sessions) OnSessionEstablish(client *mqtt.Client, connect packets.Packet) {
	earlier, known := s.clients.Get(client.ID)
	if !known || connect.Connect.Clean {
		return
	}
	connectionOf(client).hold(&s.handover)
	// The library sends them again in the order of the low 16 bits of Created.
	for place, message := range unconfirmed(earlier) {
		message.Created = int64(place)
		earlier.State.Inflight.Set(message)
	}
}

func (*sessions) OnSessionEstablished(client *mqtt.Client, _ packets.Packet) {
	connectionOf(client).release()
}

func (s *sessions) OnPublish(client *mqtt.Client, message packets.Packet) (packets.Packet, error) {
	connectionOf(client).hold(s.handover.RLocker())
	return message, nil
}

func (*sessions) OnPacketProcessed(client *mqtt.Client, _ packets.Packet, _ error) {
	connectionOf(client).release()
}

// OnQosPublish numbers a message, above every place. Created is free for that, as the server has no greatest age for messages.
func (s *sessions) OnQosPublish(client *mqtt.Client, message packets.Packet, _ int64, _ int) {
	if message.FixedHeader.Type == packets.Publish {
		message.Created = math.MaxUint16 + s.queued.Add(1)
		client.State.Inflight.Set(message)
	}
}

// unconfirmed returns the packets of a session that await an answer, oldest first.
func unconfirmed(client *mqtt.Client) []packets.Packet {
	messages := client.State.Inflight.GetAll(false)
	slices.SortFunc(messages, func(a, b packets.Packet) int { return cmp.Compare(a.Created, b.Created) })
	return messages
}
