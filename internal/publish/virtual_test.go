package publish

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/publish/mqtt"
	"gatewayd/test/harness"
)

// uplink is a broker in virtual time, which can be down or silent. It notes the samples that reach it.
type uplink struct {
	roundTrip time.Duration

	mu           sync.Mutex
	down, silent bool
	conn         *distantBroker
	// stamps has the ts of each message, by its value.
	stamps  map[int][]time.Time
	history int
}

type uplinkConn struct {
	*distantBroker
	uplink *uplink
}

var errCut = errors.New("the link is cut")

func (u *uplink) connect(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.down {
		return nil, errCut
	}
	o.Will()
	u.conn = &distantBroker{roundTrip: u.roundTrip, failed: make(chan struct{})}
	return uplinkConn{distantBroker: u.conn, uplink: u}, nil
}

func (uplinkConn) Fail(error) error { return errCut }

func (c uplinkConn) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	u := c.uplink
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, m := range messages {
		var sample struct {
			Value int
			TS    time.Time
		}
		if strings.HasSuffix(m.Topic, "/m/p0") && json.Unmarshal(m.Payload, &sample) == nil && !u.silent {
			u.stamps[sample.Value] = append(u.stamps[sample.Value], sample.TS)
			u.history += strings.Count(m.Topic, "/history/")
		}
		if u.silent {
			sent(m, make(timedAck))
		}
	}
	if u.silent {
		return nil
	}
	return c.distantBroker.Publish(messages, sent)
}

func (u *uplink) set(down, silent bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.down = down
	u.silent = silent
	if down && u.conn != nil {
		close(u.conn.failed)
		u.conn = nil
	}
}

func (u *uplink) cut()     { u.set(true, false) }
func (u *uplink) mute()    { u.set(false, true) }
func (u *uplink) restore() { u.set(false, false) }

func (u *uplink) stampsOf(value int) []time.Time {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.stamps[value]
}

func (u *uplink) replayed() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.history
}

func newUplink() *uplink {
	return &uplink{roundTrip: 20 * time.Millisecond, stamps: map[int][]time.Time{}}
}

func (u *uplink) start(t *testing.T, tunes ...func(*Options)) *gateway {
	// The answers on their way outlast the gateway.
	t.Cleanup(func() { time.Sleep(time.Minute) })
	return start(t, "tcp://broker.invalid:1883", append(tunes, func(o *Options) { o.Connect = u.connect })...)
}

const pollInterval = 50 * time.Millisecond

// pollFor stamps the samples by the gateway's clock.
func (g *gateway) pollFor(duration time.Duration) {
	for range duration / pollInterval {
		poll := pollOf(g.options.Devices[0], g.count)
		poll.Samples[0].Time = g.options.Clock.At(time.Now())
		g.Poll(poll)
		g.count++
		time.Sleep(pollInterval)
	}
}

// kill leaves the next start the state folder as it is now.
func (g *gateway) kill(u *uplink) {
	synctest.Wait()
	copied := g.t.TempDir()
	harness.Must(g.t, os.CopyFS(copied, os.DirFS(g.options.StateDir)))
	u.cut()
	g.stop()
	g.options.StateDir = copied
}
