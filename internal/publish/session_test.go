package publish

import (
	"context"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/listeners"
	"github.com/mochi-mqtt/server/v2/packets"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/test/harness"
)

func TestURLsFailOver(t *testing.T) {
	t.Parallel()
	first := harness.NewBroker(t)
	second := harness.NewBroker(t)
	// If the first were slow to answer, the gateway would be right to stay with the second.
	second.Stop()
	g := start(t, "", func(o *Options) {
		o.MQTT.URLs = []string{"tcp://" + harness.FreeAddress(t), first.URL, second.URL}
	})
	g.poll()
	first.Client().WaitValue("m/p0", 0, 0)
	second.Start()
	first.Stop()
	client := second.Client()
	client.WaitValue("m/p0", 0, 0)
	client.SetExpect("m/p0", "1", "ok")
	if got := g.broker(); got.URL != second.URL || !got.Connected || got.Error != "" {
		t.Errorf("%+v", got)
	}
}

func TestURLsAreTriedInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tried []string
		first := &distantBroker{failed: make(chan struct{})}
		g := start(t, "", func(o *Options) {
			o.MQTT.URLs = []string{"tcp://dead.invalid:1883", "tcp://first.invalid:1883", "tcp://second.invalid:1883"}
			o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
				name := strings.TrimSuffix(o.Broker.Hostname(), ".invalid")
				again := slices.Contains(tried, name)
				tried = append(tried, name)
				if name == "dead" || again {
					return nil, io.ErrClosedPipe
				}
				o.Will()
				if name == "first" {
					return strictBroker{distantBroker: first, forbids: func(string) bool { return false }, got: new(sync.Map)}, nil
				}
				return &distantBroker{}, nil
			}
		})
		time.Sleep(time.Minute)
		close(first.failed)
		time.Sleep(time.Minute)
		g.stop()
		time.Sleep(time.Second)
		if want := []string{"dead", "first", "dead", "first", "second"}; !slices.Equal(tried, want) {
			t.Errorf("it tried %v", tried)
		}
	})
}

func TestOneClientIDTwice(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	began := time.Now()
	a := start(t, broker.URL)
	b := start(t, broker.URL, func(o *Options) { o.ID = "twin" })
	a.waitLog("same client id")
	b.waitLog("same client id")
	harness.Eventually(t, "another round", func() bool { return a.broker().Connects > evictionsToSuspect })
	if time.Since(began) < firstBackoff*2 || strings.Count(a.logText(), "same client id") != 1 {
		t.Errorf("%d connections in %v", a.broker().Connects, time.Since(began))
	}
}

func TestAnIdleLinkStaysUp(t *testing.T) {
	t.Parallel()
	g := start(t, harness.Mosquitto(t).URL, func(o *Options) { o.MQTT.Keepalive = 2 * time.Second })
	// Without pings, or deaf to their answers, no connection would last so long. One that a busy machine has cost is no fault.
	harness.Eventually(t, "a connection that lasts", func() bool {
		got := g.broker()
		return got.Connected && time.Since(got.Since) >= 5*time.Second
	})
}

// doorman forbids topics with an ending, until it relents. It hangs up on whoever publishes to one.
type doorman struct {
	mochi.HookBase
	ending string
	relent atomic.Bool
}

func (*doorman) Provides(event byte) bool {
	return event == mochi.OnConnectAuthenticate || event == mochi.OnACLCheck
}

func (*doorman) OnConnectAuthenticate(*mochi.Client, packets.Packet) bool { return true }

func (d *doorman) OnACLCheck(_ *mochi.Client, topic string, _ bool) bool {
	return d.relent.Load() || !strings.HasSuffix(topic, d.ending)
}

func guardedBroker(t *testing.T, acl *doorman) (url string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	server := harness.Mochi()
	harness.Must(t, server.AddHook(acl, nil))
	harness.Must(t, server.AddListener(listeners.NewNet("tcp", listener)))
	harness.Must(t, server.Serve())
	return "tcp://" + listener.Addr().String()
}

func TestABrokerThatKeepsHangingUpIsLeft(t *testing.T) {
	t.Parallel()
	second := harness.NewBroker(t)
	start(t, "", func(o *Options) { o.MQTT.URLs = []string{guardedBroker(t, &doorman{ending: "/status"}), second.URL} })
	second.Client().WaitOnline()
}

func TestAForbiddenOldTopicIsLeftUncleared(t *testing.T) {
	t.Parallel()
	// Under MQTT 5 this broker refuses a message, and does not hang up.
	g := start(t, "tcp://"+harness.FreeAddress(t), version311, func(o *Options) { o.Devices = []*point.Device{numbers("m", 2)} })
	url := guardedBroker(t, &doorman{ending: "/m/p1"})
	g.reload(func(o *Options) {
		o.Devices = []*point.Device{numbers("m", 1)}
		o.MQTT.URLs = []string{url}
	})
	g.waitLog("gave up clearing")
	client := harness.Connect(t, url, harness.ClientOptions{})
	g.poll()
	client.WaitValue("m/p0", 0, 0)
}

func TestARefusedSubscription(t *testing.T) {
	t.Parallel()
	acl := &doorman{ending: "/set/#"}
	url := guardedBroker(t, acl)
	client := harness.Connect(t, url, harness.ClientOptions{})

	g := start(t, url)
	g.poll()
	client.WaitValue("m/p0", 0, 0)
	g.waitLog("refused a subscription")
	if status := client.Wait(client.Topic("status"), nil).Payload; g.hearing.Load() || status != "offline" {
		t.Errorf("it claims to hear commands, or says %s", status)
	}
	acl.relent.Store(true)
	client.WaitOnline()
	g.waitHearing()
	client.SetExpect("m/p0", "1", "ok")
}

func TestBackoff(t *testing.T) {
	for range 100 {
		if first, late := backoff(0, nil), backoff(1000, nil); first >= time.Second || late < 5*time.Second || late > 10*time.Second {
			t.Fatalf("from %v to %v", first, late)
		}
	}
}
