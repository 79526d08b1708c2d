package publish

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.golang/paho"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/status"
	"gatewayd/test/harness"
)

// A session is no proof of service.

func TestABrokerThatRefusesEverythingIsNotHeard(t *testing.T) {
	t.Parallel()
	path := filepath.Join(harness.Dir(t), "acl")
	write := func(rule string) {
		harness.Must(t, os.WriteFile(path, []byte("topic readwrite #\nuser edge\ntopic read #\ntopic write "+rule+"\n"), 0o600))
	}
	write("#")
	broker := harness.Mosquitto(t, "acl_file "+path)
	allow := func(rule string) {
		write(rule)
		broker.Process.Signal(syscall.SIGHUP)
	}
	client := broker.Client()
	g := start(t, broker.URL, func(o *Options) { o.MQTT.Username = "edge" })
	g.waitHearing()

	allow(harness.Base + "/status/#")
	g.pollUntil("a refused sample", func() bool { return g.broker().RefusedCount > 0 })
	if harness.Within(3*lockoutDoubt, func() bool { return !g.hearing.Load() }) {
		t.Fatal("its status is taken, and yet it counts as locked out")
	}
	allow("#")
	g.pollUntil("a clean status", func() bool { return g.broker().RefusedCount == 0 })

	allow(harness.Base + "/meta/#")
	g.pollUntil("the lockout", func() bool { return g.broker().LockedOut && !g.hearing.Load() })
	client.Publish(client.Topic("set/m/p0"), "1")
	harness.Eventually(t, "the command to count", func() bool { return g.heard.Load() == 1 })
	allow("#")
	g.pollUntil("its end", g.hearing.Load)
}

func TestAMessageExpiryGoesWithTheCommand(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	sender, _ := connect5(t, broker, "nothing")
	g := start(t, broker.URL)
	g.waitHearing()
	sent := time.Now()
	_, err := sender.Publish(t.Context(), &paho.Publish{
		Topic: harness.Base + "/set/m/p0", Payload: []byte("1"), Properties: &paho.PublishProperties{MessageExpiry: new(uint32(100))},
	})
	harness.Must(t, err)
	harness.Eventually(t, "the command", func() bool { return len(g.obeyed()) == 1 })
	if c := g.obeyed()[0]; c.Lapses.Before(sent.Add(60*time.Second)) || time.Until(c.Lapses) > 100*time.Second || !c.Expires.IsZero() {
		t.Errorf("%+v", c)
	}
}

func TestAStallMarksCommandsAndIsPinged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keepalive, stall = 4 * time.Second, 7 * time.Second
		b := pingedBroker{&distantBroker{roundTrip: 50 * time.Millisecond}, make(chan time.Time, 100)}
		b.jitter = func(samples int) time.Duration { return time.Duration(min(samples, 1)) * stall }
		var receive func(mqtt.Message)
		g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
			o.MQTT.Keepalive = keepalive
			o.SpoolMaxSize = 0
			o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
				o.Will()
				receive = o.Receive
				return b, nil
			}
		})
		g.hooks.Command = func(c point.Command) { g.commands = append(g.commands, c) }
		synctest.Wait()
		time.Sleep(time.Second)
		g.poll()
		began := time.Now()
		for i, c := range []struct {
			at     time.Duration
			heldUp bool
		}{{at: 4 * time.Second}, {at: 6 * time.Second, heldUp: true}, {at: stall + 900*time.Millisecond, heldUp: true}, {at: stall + 2*time.Second}} {
			time.Sleep(time.Until(began.Add(c.at)))
			receive(mqtt.Message{Topic: harness.Base + "/set/m/p0", Payload: []byte("1")})
			if got := g.obeyed()[i].HeldUp; got != c.heldUp {
				t.Errorf("after %v, held up is %v", c.at, got)
			}
		}
		if pinged := <-b.pings; pinged.Sub(began) > keepalive {
			t.Errorf("nothing was sent for %v", pinged.Sub(began))
		}
		g.stop()
		time.Sleep(2 * stall)
	})
}

// narrowBroker states a Receive Maximum.
type narrowBroker struct{ *distantBroker }

func (narrowBroker) Limits() mqtt.Limits { return mqtt.Limits{InFlight: 20} }

func TestAWindowIsNamedOnlyWhileItHoldsDataUp(t *testing.T) {
	for points, want := range map[int]status.Window{30: {}, 100: {Size: 20, ByBroker: true}} {
		synctest.Test(t, func(t *testing.T) {
			g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
				o.Devices = []*point.Device{numbers("m", points)}
				o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
					o.Will()
					return narrowBroker{&distantBroker{roundTrip: 100 * time.Millisecond}}, nil
				}
			})
			for range 25 {
				g.poll()
				time.Sleep(200 * time.Millisecond)
			}
			if got := g.broker().HeldUpBy; got != want {
				t.Errorf("%d points: %+v", points, got)
			}
			time.Sleep(2 * time.Minute)
			if got := g.broker().HeldUpBy; got.Size > 0 {
				t.Errorf("%d points, after a rest: %+v", points, got)
			}
			g.stop()
			time.Sleep(time.Second)
		})
	}
}

// deafBroker hangs up on a subscription.
type deafBroker struct {
	strictBroker
	relented *atomic.Bool
}

func (b deafBroker) Subscribe(string, byte, bool) mqtt.Ack {
	if b.relented.Load() {
		return b.Ping()
	}
	close(b.failed)
	return make(timedAck)
}

func (b deafBroker) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	return b.distantBroker.Publish(messages, sent)
}

func TestDataFlowsWhereTheSubscriptionEndsEverySession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var relented atomic.Bool
		g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
			o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
				o.Will()
				far := &distantBroker{roundTrip: 20 * time.Millisecond, failed: make(chan struct{})}
				return deafBroker{strictBroker: strictBroker{distantBroker: far}, relented: &relented}, nil
			}
		})
		g.poll()
		time.Sleep(time.Minute)
		got := g.broker()
		if got.Connects != 1 || g.hearing.Load() || got.Unconfirmed > 0 || g.spool().Stored > 0 {
			t.Errorf("%+v", got)
		}
		if len(got.RefusedFilters) != 1 || !strings.Contains(got.RefusedFilters[0].Reason, mqtt.Explain(io.EOF).Error()) {
			t.Errorf("%+v", got.RefusedFilters)
		}
		relented.Store(true)
		time.Sleep(withholdFor)
		if got := g.broker(); !g.hearing.Load() || len(got.RefusedFilters) > 0 {
			t.Errorf("after ten minutes: %+v", got)
		}
		g.stop()
		time.Sleep(time.Second)
	})
}

func TestAForbiddenResponseTopicIsNoFault(t *testing.T) {
	t.Parallel()
	path := filepath.Join(harness.Dir(t), "acl")
	harness.Must(t, os.WriteFile(path, []byte("topic read #\ntopic write "+harness.Base+"/#\n"), 0o600))
	broker := harness.Mosquitto(t, "acl_file "+path)
	client := broker.Client()
	sender, _ := connect5(t, broker, "nothing")
	g := start(t, broker.URL)
	g.waitHearing()
	_, err := sender.Publish(t.Context(), &paho.Publish{
		Topic: harness.Base + "/set/m/p0", Payload: []byte("1"), Properties: &paho.PublishProperties{ResponseTopic: "reply/scada"},
	})
	harness.Must(t, err)
	client.Wait(client.Topic("result/m/p0"), nil)
	g.waitLog("reply/scada")
	failsTrial, _ := g.Answers()
	if got := g.broker(); got.RefusedCount > 0 || len(failsTrial) > 0 {
		t.Errorf("%+v", got)
	}
}

// chokingBroker answers no message from the first that is over 1,024 bytes.
type chokingBroker struct {
	*distantBroker
	choked bool
	got    *sync.Map
}

func (b *chokingBroker) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	for _, m := range messages {
		b.choked = b.choked || m.Size() > 1024
		if !b.choked && strings.HasSuffix(m.Topic, "/m/p0") {
			b.got.Store(string(m.Payload), true)
		}
		sent(m, b.Unsubscribe(""))
	}
	return nil
}

func (b *chokingBroker) Unsubscribe(string) mqtt.Ack {
	if b.choked {
		return make(timedAck)
	}
	return b.Ping()
}

func (*chokingBroker) Fail(cause error) error { return cause }

func TestDataFlowsWhereALargeMessageSilencesTheBroker(t *testing.T) {
	for qos := range byte(2) {
		synctest.Test(t, func(t *testing.T) {
			var got sync.Map
			g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
				o.Devices = []*point.Device{numbers("m", 1), numbers("huge", 40)}
				o.MQTT.QoS = qos
				o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
					o.Will()
					return &chokingBroker{distantBroker: &distantBroker{roundTrip: 20 * time.Millisecond}, got: &got}, nil
				}
			})
			// That takes in the next try, after ten minutes.
			for range 90 {
				g.poll()
				time.Sleep(10 * time.Second)
			}
			samples := 0
			for range got.Range {
				samples++
			}
			state := g.broker()
			named := len(state.Refused) == 1 && state.Refused[0].Topic == harness.Base+"/meta/huge"
			if samples != g.count || !named || state.Connects > strikesToBlame+2 {
				t.Errorf("QoS %d: %d samples of %d, %+v", qos, samples, g.count, state)
			}
			g.stop()
			time.Sleep(time.Second)
		})
	}
}

func TestNoSizeIsBlamedWhereNothingIsAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
			// That makes the first message large.
			o.ID = strings.Repeat("x", smallPacket)
			o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
				o.Will()
				return &chokingBroker{distantBroker: &distantBroker{roundTrip: 20 * time.Millisecond}, choked: true}, nil
			}
		})
		time.Sleep(5 * time.Minute)
		if got := g.broker(); got.Connects <= strikesToBlame || got.RefusedCount > 0 {
			t.Errorf("%+v", got)
		}
		g.stop()
		time.Sleep(time.Second)
	})
}
