package command

import (
	"time"

	"gatewayd/internal/host/state"
)

// diskWait is how long a pulse or a pause waits to be recorded.
const diskWait = 2 * time.Second

// afterSync calls then, under the lock, once the facts would outlast a power cut or the limit has passed. No bus waits for that.
func (d *Dispatcher) afterSync(facts *state.Facts, limit time.Duration, then func(error)) {
	go func() {
		err := facts.Sync(limit)
		d.mu.Lock()
		defer d.mu.Unlock()
		then(err)
	}()
}
