package mqtt

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/internal/config"
)

const (
	// protocolLevel311 is how CONNECT names the version.
	protocolLevel311 = 4
	// handOverTime ends a call that has met the client as it stopped. No call waits for the network.
	handOverTime = 2 * time.Second
)

// client311 speaks MQTT 3.1.1.
type client311 struct {
	*stream
	paho paho.Client
	// guessed is Limits.VersionGuessed.
	guessed bool
}

func connect311(ctx context.Context, o Options) (*client311, error) {
	conn, err := dial(ctx, o.Broker, o.Settings.TLS)
	if err != nil {
		return nil, err
	}
	c := &client311{stream: newStream(conn, 2*o.Settings.Keepalive)}
	defer context.AfterFunc(ctx, func() { _ = c.Fail(ctx.Err()) })()
	c.paho = paho.NewClient(c.options(o))
	token := c.paho.Connect().(*paho.ConnectToken)
	token.Wait()
	err = token.Error()
	if code := token.ReturnCode(); err == nil && code != packets.Accepted {
		err = fmt.Errorf("the broker refused the connection with code %d", code)
	}
	if err != nil {
		err = c.Fail(err)
		return nil, cmp.Or(ctx.Err(), err)
	}
	return c, nil
}

func (c *client311) options(o Options) *paho.ClientOptions {
	m := o.Settings
	will := o.Will()
	options := paho.NewClientOptions()
	options.Servers = []*url.URL{{Scheme: o.Broker.Scheme, Host: o.Broker.Host}}
	options.SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) {
		return &keptAlive{stream: c.stream, keepalive: m.Keepalive}, nil
	})
	options.SetProtocolVersion(protocolLevel311)
	options.SetClientID(m.ClientID)
	options.SetUsername(m.Username)
	options.SetPassword(string(m.Password))
	options.SetBinaryWill(will.Topic, will.Payload, will.QoS, will.Retain)
	options.SetKeepAlive(0)
	options.SetAutoReconnect(false)
	options.SetWriteTimeout(handOverTime)
	// By default paho formats several lines for each message, and then throws them away.
	options.SetLogger(slog.New(slog.DiscardHandler))
	options.SetStore(noStore{})
	options.SetConnectionLostHandler(func(_ paho.Client, err error) { _ = c.Fail(err) })
	options.SetDefaultPublishHandler(func(_ paho.Client, in paho.Message) {
		o.Receive(Message{Topic: in.Topic(), Payload: in.Payload(), QoS: in.Qos(), Retain: in.Retained(), Cut: c.incoming.takeCut()})
	})
	return options
}

// keptAlive puts the keepalive into CONNECT. If the client knew of it, it would add its own pings to those of Ping.
type keptAlive struct {
	*stream
	keepalive time.Duration
	connected bool
}

func (k *keptAlive) Write(encoded []byte) (int, error) {
	if k.connected {
		return k.stream.Write(encoded)
	}
	k.connected = true
	packet, err := packets.ReadPacket(bytes.NewReader(encoded))
	connect, ok := packet.(*packets.ConnectPacket)
	if !ok {
		return 0, cmp.Or(err, errors.New("the first packet is not CONNECT"))
	}
	connect.Keepalive = uint16(k.keepalive / time.Second)
	return len(encoded), connect.Write(k.stream)
}

// noStore keeps nothing: each session is clean, and the outbox has what is unconfirmed.
type noStore struct{}

func (noStore) Open()                             {}
func (noStore) Put(string, packets.ControlPacket) {}
func (noStore) Get(string) packets.ControlPacket  { return nil }
func (noStore) All() []string                     { return nil }
func (noStore) Del(string)                        {}
func (noStore) Close()                            {}
func (noStore) Reset()                            {}

func (c *client311) Limits() Limits {
	return Limits{Version: config.MQTT311, VersionGuessed: c.guessed}
}

func (c *client311) Publish(messages []Message, sent func(Message, Ack)) error {
	c.gather(len(messages))
	for _, m := range messages {
		c.socket.due.Add(int32(m.QoS))
		token := c.paho.Publish(m.Topic, m.QoS, m.Retain, m.Payload)
		sent(m, token)
		if err := token.Error(); err != nil {
			return c.Fail(err)
		}
	}
	return c.failure()
}

func (c *client311) Subscribe(filter string, qos byte, _ bool) Ack {
	return subscription311{c.paho.Subscribe(filter, qos, nil).(*paho.SubscribeToken)}
}

// subscription311 makes an error of a refusal, which paho does not.
type subscription311 struct{ *paho.SubscribeToken }

func (s subscription311) Error() error {
	select {
	case <-s.Done():
	default:
		return nil
	}
	for _, code := range s.Result() {
		if code >= firstFailure {
			return ErrRefused
		}
	}
	return s.SubscribeToken.Error()
}

func (c *client311) Unsubscribe(filter string) Ack { return c.paho.Unsubscribe(filter) }

func (c *client311) Disconnect() {
	c.leave(func() { c.paho.Disconnect(uint(closeTimeout.Milliseconds())) })
}
