package broker

import (
	"fmt"
	"testing"

	"github.com/mochi-mqtt/server/v2/packets"

	"gatewayd/test/harness"
)

func TestAnExpiredSessionLeavesNoSubscription(t *testing.T) {
	b := newBox(t)
	b.joinFor("reader", 1).subscribe("old").Close()
	harness.Eventually(t, "the session to expire", func() bool {
		_, known := b.server.Clients.Get("reader")
		return !known
	})
	reader := b.join("reader").subscribe("new")
	writer := b.join("writer")
	writer.publish("old", "1")
	writer.publish("new", "2")
	reader.expect("new 2")
}

// A client that takes a new id at each start leaves such sessions behind.
func TestTheMessagesOfAbsentClientsAreBounded(t *testing.T) {
	b := newBox(t)
	const fitting = maxAbsentQueued / maxQueued
	present := b.join("present").subscribe("data")
	for n := range fitting + 2 {
		id := fmt.Sprint("absent", n)
		b.join(id).subscribe("data").Close()
		client, _ := b.server.Clients.Get(id)
		harness.Eventually(t, "the client to be away", func() bool { return client.StopTime() != 0 })
		for packet := range uint16(maxQueued) {
			client.State.Inflight.Set(packets.Packet{PacketID: packet + 1})
		}
	}
	b.absent.OnSysInfoTick(nil)

	if got := len(b.server.Topics.Subscribers("data").Subscriptions); got != fitting+1 || b.server.Clients.Len() != got {
		t.Errorf("%d subscriptions and %d sessions are left, want %d", got, b.server.Clients.Len(), fitting+1)
	}
	b.expectLog("new client id")
	b.join("writer").publish("data", "1")
	present.expect("data 1")
}
