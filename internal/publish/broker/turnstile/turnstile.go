// Package turnstile fixes a race in the broker library, which hands retained messages to
// a new subscriber without the lock under which they are stored.
package turnstile

import (
	"slices"
	"sync"
	"sync/atomic"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// New returns a hook that lets only one client at a time retain a message or subscribe.
func New() mqtt.Hook { return &turnstile{} }

type turnstile struct {
	mqtt.HookBase
	mu sync.Mutex
	// holder is the client that is inside.
	holder atomic.Pointer[mqtt.Client]
}

func (*turnstile) ID() string { return "turnstile" }

func (*turnstile) Provides(event byte) bool {
	return slices.Contains([]byte{mqtt.OnPublish, mqtt.OnWill, mqtt.OnRetainMessage, mqtt.OnSubscribed, mqtt.OnPacketProcessed}, event)
}

func (t *turnstile) enter(client *mqtt.Client) {
	t.mu.Lock()
	t.holder.Store(client)
}

func (t *turnstile) leave(client *mqtt.Client) {
	if t.holder.CompareAndSwap(client, nil) {
		t.mu.Unlock()
	}
}

func (t *turnstile) OnPublish(client *mqtt.Client, message packets.Packet) (packets.Packet, error) {
	if message.FixedHeader.Retain {
		t.enter(client)
	}
	return message, nil
}

func (t *turnstile) OnWill(client *mqtt.Client, will mqtt.Will) (mqtt.Will, error) {
	// A delayed will is retained later, where no hook runs before it.
	if will.Retain && will.WillDelayInterval == 0 {
		t.enter(client)
	}
	return will, nil
}

func (t *turnstile) OnRetainMessage(client *mqtt.Client, _ packets.Packet, _ int64) { t.leave(client) }

func (t *turnstile) OnSubscribed(client *mqtt.Client, _ packets.Packet, _ []byte) { t.enter(client) }

func (t *turnstile) OnPacketProcessed(client *mqtt.Client, _ packets.Packet, _ error) {
	t.leave(client)
}
