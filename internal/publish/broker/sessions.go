package broker

import (
	"cmp"
	"iter"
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

// unconfirmed yields the packets of a session that await an answer, oldest first, with their places.
// It asks for each packet id, because the library's own list sorts whole packets, and that is slow.
func unconfirmed(client *mqtt.Client) iter.Seq2[int, packets.Packet] {
	type entry struct {
		id      uint16
		created int64
	}
	inflight := client.State.Inflight
	count := inflight.Len()
	entries := make([]entry, 0, count)
	for id := 1; id <= math.MaxUint16 && len(entries) < count; id++ {
		if packet, ok := inflight.Get(uint16(id)); ok {
			entries = append(entries, entry{id: packet.PacketID, created: packet.Created})
		}
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.created, b.created) })
	return func(yield func(int, packets.Packet) bool) {
		for place, e := range entries {
			if packet, ok := inflight.Get(e.id); ok && !yield(place, packet) {
				return
			}
		}
	}
}
