package harness

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
)

// Message is one that a Client has received.
type Message struct {
	Topic, Payload string
	// Retained is true only for what the broker replays to a new subscription.
	Retained bool
	QoS      byte
	At       time.Time
}

// ClientOptions are for Connect. All may be left out.
type ClientOptions struct {
	// Filter is what to subscribe to; by default, everything.
	Filter string
	// Base is the gateway's <prefix>/<id>; by default, the package's Base.
	Base               string
	Username, Password string
	TLS                *tls.Config
	// AtMostOnce subscribes at QoS 0, which costs less. Durable asks the broker to keep the session.
	AtMostOnce, Durable bool
	// Handle takes each message in turn, and then none is recorded.
	Handle func(Message)
}

// Client is an MQTT client that records what it receives. It reconnects by itself.
type Client struct {
	*session
	// from is the first message that this view of the session has.
	from int
}

type session struct {
	t          T
	base       string
	mqtt       paho.Client
	subscribed atomic.Bool

	mu       sync.Mutex
	messages []Message
}

// Connect waits until a broker answers at the URL, and subscribes.
func Connect(t T, url string, options ClientOptions) *Client {
	t.Helper()
	s := &session{t: t, base: cmp.Or(options.Base, Base)}
	handle := options.Handle
	if handle == nil {
		handle = s.record
	}
	receive := func(_ paho.Client, m paho.Message) {
		handle(Message{Topic: m.Topic(), Payload: string(m.Payload()), Retained: m.Retained(), QoS: m.Qos(), At: time.Now()})
	}
	settings := paho.NewClientOptions().AddBroker(url).SetClientID("test-" + rand.Text()[:12]).SetProtocolVersion(4).
		SetUsername(options.Username).SetPassword(options.Password).SetTLSConfig(options.TLS).SetAutoReconnect(false).
		SetCleanSession(!options.Durable).SetDefaultPublishHandler(receive).SetLogger(slog.New(slog.DiscardHandler))
	qos := byte(1)
	if options.AtMostOnce {
		qos = 0
	}
	// Paho's own reconnection first sleeps a second, and would miss what a gateway sends on its return.
	connect := func() {
		client := paho.NewClient(settings)
		if !succeeds(client.Connect()) {
			return
		}
		s.mu.Lock()
		s.mqtt = client
		s.mu.Unlock()
		s.subscribed.Store(succeeds(client.Subscribe(cmp.Or(options.Filter, "#"), qos, nil)))
	}
	quit := make(chan struct{})
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			if !s.connected() {
				s.subscribed.Store(false)
				connect()
			}
			select {
			case <-quit:
				return
			case <-time.After(20 * time.Millisecond):
			}
		}
	}()
	t.Cleanup(func() {
		close(quit)
		<-done
		if client := s.current(); client != nil {
			client.Disconnect(0)
		}
	})
	c := &Client{session: s}
	c.WaitConnected()
	return c
}

func succeeds(token paho.Token) bool { return token.WaitTimeout(LongestWait) && token.Error() == nil }

func (s *session) current() paho.Client {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.mqtt
}

func (s *session) connected() bool {
	client := s.current()
	return client != nil && client.IsConnectionOpen() && s.subscribed.Load()
}

func (s *session) record(m Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.messages = append(s.messages, m)
}

func (s *session) recorded() []Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.messages
}

// WaitConnected waits until the client is subscribed, as after a broker's restart.
func (c *Client) WaitConnected() {
	c.t.Helper()
	Eventually(c.t, "the test's own MQTT connection", func() bool {
		// A round trip shows up a connection that has died unnoticed.
		return c.connected() && succeeds(c.current().Unsubscribe("harness/nothing"))
	})
}

// FromNow returns a view of the client that has only the messages yet to come.
func (c *Client) FromNow() *Client { return &Client{session: c.session, from: len(c.recorded())} }

// Publish sends a message at QoS 1, and waits for the broker to take it.
func (c *Client) Publish(topic, payload string) {
	c.t.Helper()
	c.publish(topic, payload, false)
}

// Retain is Publish for a retained message.
func (c *Client) Retain(topic, payload string) {
	c.t.Helper()
	c.publish(topic, payload, true)
}

func (c *Client) publish(topic, payload string, retain bool) {
	c.t.Helper()
	Eventually(c.t, "the test's own MQTT connection", c.connected)
	if token := c.current().Publish(topic, 1, retain, payload); !succeeds(token) {
		c.t.Fatalf("cannot publish on %s: %v", topic, token.Error())
	}
}

// Messages returns those received so far that match an MQTT filter, oldest first.
func (c *Client) Messages(filter string) []Message {
	var found []Message
	for _, m := range c.recorded()[c.from:] {
		if matches(filter, m.Topic) {
			found = append(found, m)
		}
	}
	return found
}

// Wait returns the first message, past or to come, that matches the filter and that accept takes; nil takes any.
func (c *Client) Wait(filter string, accept func(Message) bool) Message {
	c.t.Helper()
	var found Message
	next := c.from
	last := "nothing came there"
	arrived := Within(LongestWait, func() bool {
		for messages := c.recorded(); next < len(messages); next++ {
			found = messages[next]
			if matches(filter, found.Topic) {
				if accept == nil || accept(found) {
					return true
				}
				last = fmt.Sprintf("the last was %.500q", found.Payload)
			}
		}
		return false
	})
	if !arrived {
		c.t.Fatalf("gave up waiting for a message on %s; %s", filter, last)
	}
	return found
}

// WaitPayload waits for a message with exactly this payload.
func (c *Client) WaitPayload(filter, payload string) Message {
	c.t.Helper()
	return c.Wait(filter, func(m Message) bool { return m.Payload == payload })
}

// WaitCount waits until at least count messages match, and returns them all.
func (c *Client) WaitCount(filter string, count int) []Message {
	c.t.Helper()
	c.Wait(filter, func(Message) bool {
		count--
		return count <= 0
	})
	return c.Messages(filter)
}

func matches(filter, topic string) bool {
	for {
		want, filterRest, filterGoesOn := strings.Cut(filter, "/")
		level, topicRest, topicGoesOn := strings.Cut(topic, "/")
		switch {
		case want == "#":
			return true
		case want != "+" && want != level:
			return false
		case !filterGoesOn || !topicGoesOn:
			return filterGoesOn == topicGoesOn || filterRest == "#"
		}
		filter = filterRest
		topic = topicRest
	}
}
