package publish

import (
	"sync"
	"sync/atomic"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/status"
)

// brokerState is what the session shows of itself.
type brokerState struct {
	connects, messages atomic.Uint64
	lockedOut          atomic.Bool
	lag                atomic.Pointer[lag]
	mu                 sync.Mutex
	shown              status.Broker
}

func (b *brokerState) reset(address string, builtIn bool, kind config.Format) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.shown = status.Broker{URL: address, BuiltIn: builtIn, Format: string(kind), Since: time.Now(), Error: "connecting"}
}

func (b *brokerState) update(change func(*status.Broker)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change(&b.shown)
}

func (b *brokerState) up(address string, version config.MQTTVersion, refusedFilters []status.RefusedTopic) {
	b.connects.Add(1)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.shown.URL = address
	b.shown.Connected = true
	b.shown.Version = string(version)
	b.shown.RefusedFilters = refusedFilters
	b.shown.Since = time.Now()
	b.shown.Error = ""
}

func (b *brokerState) down(address string, cause error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.shown.Connected {
		b.shown.Since = time.Now()
	}
	b.shown.URL = address
	b.shown.Connected = false
	b.shown.Version = ""
	b.shown.RefusedFilters = nil
	b.shown.HeldUpBy = status.Window{}
	b.shown.Error = cause.Error()
}

func (b *brokerState) snapshot() status.Broker {
	b.mu.Lock()
	defer b.mu.Unlock()
	shown := b.shown
	shown.LockedOut = b.lockedOut.Load()
	shown.Connects = b.connects.Load()
	shown.Messages = b.messages.Load()
	return shown
}
