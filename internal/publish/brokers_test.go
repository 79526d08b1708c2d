package publish

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/test/harness"
)

// TestRabbitMQ tries a second make of broker.
func TestRabbitMQ(t *testing.T) {
	t.Parallel()
	broker := harness.RabbitMQ(t)
	client := broker.Client()
	relay := harness.NewRelay(t, broker.Address)
	g := start(t, "tcp://"+relay.Address, func(o *Options) { o.Devices = []*point.Device{numbers("m", 1), numbers("big", 400)} })
	client.WaitOnline()
	g.waitRefused("meta/big", "")
	client.SetExpect("m/p0", "1", "ok")
	for _, qos := range []byte{1, 0} {
		g.reload(func(o *Options) { o.MQTT.QoS = qos })
		g.waitHearing()
		g.pollUntil("live data", func() bool { return slices.Contains(values(client.Samples("m/p0")), g.count-2) })
		afterCut := client.FromNow()
		relay.Cut()
		g.pollUntilSpooled()
		afterCut.WaitPayload(client.Topic("status"), "offline")
		relay.Restore()
		harness.Eventually(t, "every sample", func() bool {
			seen := map[int]bool{}
			for _, value := range values(append(client.Samples("m/p0"), client.History("m/p0")...)) {
				seen[value] = true
			}
			return len(seen) == g.count
		})
	}
}

// distantBroker answers after a round trip, in virtual time.
type distantBroker struct {
	roundTrip time.Duration
	// jitter, unless nil, delays the answer to a message, so that later ones overtake it.
	jitter func(number int) time.Duration
	// ignoresProbe says which UNSUBSCRIBEs get no answer.
	ignoresProbe func(number int) bool
	failed       chan struct{}

	mu                                   sync.Mutex
	data, probes, inFlight, mostInFlight int
}

type timedAck chan struct{}

func (a timedAck) Done() <-chan struct{} { return a }
func (timedAck) Error() error            { return nil }

func (b *distantBroker) answer(delay time.Duration, then func()) mqtt.Ack {
	ack := make(timedAck)
	time.AfterFunc(b.roundTrip+delay, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		then()
		close(ack)
	})
	return ack
}

func (b *distantBroker) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, m := range messages {
		var delay time.Duration
		if strings.Contains(m.Topic, "/data/") {
			b.data++
		}
		if b.jitter != nil {
			delay = b.jitter(b.data)
		}
		b.inFlight++
		b.mostInFlight = max(b.mostInFlight, b.inFlight)
		sent(m, b.answer(delay, func() { b.inFlight-- }))
	}
	return nil
}

func (b *distantBroker) Unsubscribe(string) mqtt.Ack {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.probes++
	if b.ignoresProbe != nil && b.ignoresProbe(b.probes) {
		return make(timedAck)
	}
	return b.Ping()
}

func (b *distantBroker) Subscribe(string, byte, bool) mqtt.Ack { return b.Ping() }
func (b *distantBroker) Ping() mqtt.Ack                        { return b.answer(0, func() {}) }
func (b *distantBroker) Failed() <-chan struct{}               { return b.failed }
func (*distantBroker) Limits() mqtt.Limits                     { return mqtt.Limits{} }
func (*distantBroker) Fail(cause error) error                  { return cause }
func (*distantBroker) Disconnect()                             {}

// run publishes 20 polls a second for three seconds, rests for a minute, and expects that all went as live data.
func (b *distantBroker) run(t *testing.T, points int, tune func(*config.MQTT)) {
	g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
		o.Devices = []*point.Device{numbers("m", points)}
		o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) { o.Will(); return b, nil }
		tune(&o.MQTT)
	})
	time.Sleep(time.Second)
	for range 60 {
		g.poll()
		time.Sleep(50 * time.Millisecond)
	}
	time.Sleep(time.Minute)
	g.stop()
	time.Sleep(time.Second)
	if got := g.broker(); b.data != 60*points || got.Connects != 1 || g.spool().Stored > 0 {
		t.Errorf("%d of %d samples went live; %+v", b.data, 60*points, got)
	}
}

func TestMaxInflight(t *testing.T) {
	for _, c := range []struct{ given, points, most int }{{0, 100, 100}, {1, 1, 1}, {1500, 1000, 1500}} {
		synctest.Test(t, func(t *testing.T) {
			b := &distantBroker{roundTrip: 50 * time.Millisecond}
			b.run(t, c.points, func(m *config.MQTT) { m.MaxInflight = c.given })
			if b.mostInFlight > c.most {
				t.Errorf("max_inflight %d: %d were in flight", c.given, b.mostInFlight)
			}
		})
	}
}

// pingedBroker notes when it is pinged.
type pingedBroker struct {
	*distantBroker
	pings chan time.Time
}

func (b pingedBroker) Ping() mqtt.Ack {
	b.pings <- time.Now()
	return b.distantBroker.Ping()
}

func TestAnIdleLinkIsPingedWithinTheKeepalive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := pingedBroker{&distantBroker{roundTrip: 50 * time.Millisecond}, make(chan time.Time, 10)}
		last := time.Now()
		g := start(t, "tcp://broker.invalid:1883", quickKeepalive, func(o *Options) {
			o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) { o.Will(); return b, nil }
		})
		for range 3 {
			at := <-b.pings
			if at.Sub(last) >= time.Second {
				t.Errorf("%v without a packet", at.Sub(last))
			}
			last = at
		}
		g.stop()
		time.Sleep(time.Second)
	})
}

// AWS IoT Core answers in any order, and throttles UNSUBSCRIBE.
func TestACloudBroker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &distantBroker{roundTrip: 50 * time.Millisecond, jitter: func(n int) time.Duration { return time.Duration(n%7) * 30 * time.Millisecond }}
		b.run(t, 4, func(m *config.MQTT) { m.MaxRate = 90 })
		if b.probes > 0 {
			t.Errorf("%d UNSUBSCRIBEs at QoS 1", b.probes)
		}
	})
	synctest.Test(t, func(t *testing.T) {
		b := &distantBroker{roundTrip: 50 * time.Millisecond, ignoresProbe: func(n int) bool { return n%2 == 0 }}
		b.run(t, 4, func(m *config.MQTT) {
			m.MaxRate = 90
			m.QoS = 0
		})
		if b.probes > 20 {
			t.Errorf("%d UNSUBSCRIBEs for 3 s of data", b.probes)
		}
	})
}

// strictBroker hangs up on a message under a forbidden level.
type strictBroker struct {
	*distantBroker
	forbids func(topic string) bool
	got     *sync.Map
}

func (b strictBroker) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	for _, m := range messages {
		select {
		case <-b.failed:
			return io.EOF
		default:
		}
		if b.forbids(m.Topic) {
			sent(m, make(timedAck))
			close(b.failed)
			return io.EOF
		}
		b.got.Store(m.Topic[strings.LastIndex(m.Topic, "/"):]+string(m.Payload), m.Topic)
		sent(m, b.Ping())
	}
	return nil
}

func (strictBroker) Fail(cause error) error { return cmp.Or(cause, io.EOF) }

func TestATopicThatEndsEverySessionIsFound(t *testing.T) {
	const points = 50
	for _, c := range []struct {
		forbidden string
		qos       byte
	}{{"/history/", 1}, {"/history/", 0}, {"/data/m/p7", 1}, {"/status/m", 1}} {
		synctest.Test(t, func(t *testing.T) {
			var got sync.Map
			var relented atomic.Bool
			forbids := func(topic string) bool { return !relented.Load() && strings.Contains(topic, c.forbidden) }
			began := time.Now()
			g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
				o.Devices = []*point.Device{numbers("m", points)}
				o.MQTT.QoS = c.qos
				o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
					if time.Since(began) < 5*time.Second {
						return nil, io.ErrClosedPipe
					}
					o.Will()
					return strictBroker{&distantBroker{roundTrip: 20 * time.Millisecond, failed: make(chan struct{})}, forbids, &got}, nil
				}
			})
			g.DeviceStatus("m", true)
			for range 60 {
				g.poll()
				time.Sleep(time.Second)
			}
			state := g.broker()
			if time.Since(state.Since) < 30*time.Second || !state.Connected || state.Connects > 10 || !strings.Contains(fmt.Sprint(state.Refused), c.forbidden) {
				t.Errorf("%v: %+v", c, state)
			}

			relented.Store(true)
			time.Sleep(withholdFor + time.Minute)
			samples := 0
			for key := range got.Range {
				samples += strings.Count(key.(string), `"value"`)
			}
			if state := g.broker(); samples != g.count*points || g.spool().Samples > 0 || state.RefusedCount > 0 {
				t.Errorf("%v: %d of %d samples came; %+v", c, samples, g.count*points, state)
			}
			g.stop()
			time.Sleep(time.Second)
		})
	}
}
