package broker

import (
	"context"
	"net"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"go.uber.org/zap"

	"gatewayd/test/harness"
)

func start(t *testing.T, o Options) *Broker {
	t.Helper()
	b, err := Start(o, zap.NewNop())
	harness.Must(t, err)
	t.Cleanup(func() { b.Close(context.Background()) })
	return b
}

// connect returns a raw client, and whether the broker has let it in.
func connect(t *testing.T, address, username, password string) (net.Conn, bool) {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	harness.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	harness.Must(t, conn.SetDeadline(time.Now().Add(harness.LongestWait)))
	request := packets.ConnectPacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Connect}, ProtocolName: "MQTT", ProtocolVersion: 4, CleanSession: true,
		UsernameFlag: username != "", Username: username, PasswordFlag: password != "", Password: []byte(password),
	}
	harness.Must(t, request.Write(conn))
	reply, err := packets.ReadPacket(conn)
	return conn, err == nil && reply.(*packets.ConnackPacket).ReturnCode == packets.Accepted
}

func TestBeyondLoopbackNeedsAPassword(t *testing.T) {
	t.Parallel()
	running := start(t, Options{Listen: "127.0.0.1:0"})
	for _, o := range []Options{{Listen: ":0"}, {Listen: "0.0.0.0:0", Username: "user"}, {Listen: "[::]:0", Password: "secret"}} {
		_, err := Start(o, zap.NewNop())
		for _, err := range []error{err, running.Reconfigure(o)} {
			if err == nil || !strings.Contains(err.Error(), "mqtt.username") {
				t.Errorf("%+v gave %v", o, err)
			}
		}
	}
	if _, ok := connect(t, running.Addr(), "", ""); !ok {
		t.Error("the old options are gone")
	}
}

func TestPasswords(t *testing.T) {
	t.Parallel()
	o := Options{Listen: "127.0.0.1:0", Username: "user", Password: "secret"}
	b := start(t, o)
	for _, wrong := range [][2]string{{"", ""}, {"user", ""}, {"user", "secre"}, {"other", "secret"}} {
		if _, ok := connect(t, b.Addr(), wrong[0], wrong[1]); ok {
			t.Errorf("%q was let in", wrong)
		}
	}
	conn, ok := connect(t, b.Addr(), "user", "secret")
	if !ok {
		t.Fatal("the right password was refused")
	}
	o.Password = "changed"
	harness.Must(t, b.Reconfigure(o))
	if _, err := conn.Read(make([]byte, 1)); err == nil || strings.Contains(err.Error(), "timeout") {
		t.Errorf("a client with the old password stays: %v", err)
	}
}

func TestMovingKeepsRetainedMessages(t *testing.T) {
	t.Parallel()
	b := start(t, Options{Listen: harness.FreeAddress(t)})
	other := start(t, Options{Listen: "127.0.0.1:0"})
	if b.Reconfigure(Options{Listen: other.Addr()}) == nil {
		t.Fatal("it took an address that is in use")
	}
	harness.Connect(t, "tcp://"+b.Addr(), harness.ClientOptions{}).Retain("a", "kept")
	moved := harness.FreeAddress(t)
	harness.Must(t, b.Reconfigure(Options{Listen: moved}))
	harness.Connect(t, "tcp://"+moved, harness.ClientOptions{}).WaitPayload("a", "kept")
}

func TestClientsAreBounded(t *testing.T) {
	t.Parallel()
	b := start(t, Options{Listen: "127.0.0.1:0"})
	for n := range maxConnections + 1 {
		if _, ok := connect(t, b.Addr(), "", ""); ok != (n < maxConnections) {
			t.Fatalf("client %d: let in is %v", n, ok)
		}
	}
}

func TestAHugeFirstPacketIsRefused(t *testing.T) {
	t.Parallel()
	b := start(t, Options{Listen: "127.0.0.1:0"})
	if _, ok := connect(t, b.Addr(), strings.Repeat("x", 10_000), ""); !ok {
		t.Error("10 KB were refused")
	}
	if _, ok := connect(t, b.Addr(), strings.Repeat("x", 20_000), ""); ok {
		t.Error("20 KB were taken")
	}
}

func TestAStuckSubscriberHoldsUpNobodyForLong(t *testing.T) {
	t.Parallel()
	b := start(t, Options{Listen: "127.0.0.1:0"})
	stuck, _ := connect(t, b.Addr(), "", "")
	subscribe := packets.SubscribePacket{FixedHeader: packets.FixedHeader{MessageType: packets.Subscribe, Qos: 1}, MessageID: 1, Topics: []string{"big"}, Qoss: []byte{1}}
	harness.Must(t, subscribe.Write(stuck))
	_, err := packets.ReadPacket(stuck)
	harness.Must(t, err)

	client := harness.Connect(t, "tcp://"+b.Addr(), harness.ClientOptions{Filter: "small"})
	for range 30 {
		client.Publish("big", strings.Repeat("x", 1<<20))
	}
	client.Publish("small", "through")
	client.WaitPayload("small", "through")
}

// The race detector is what fails this test.
func TestSubscribingWhileMessagesAreRetained(t *testing.T) {
	t.Parallel()
	address := start(t, Options{Listen: "127.0.0.1:0"}).Addr()
	exchange := func(name string, request packets.ControlPacket, answer byte) {
		conn, _ := connect(t, address, "", "")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for range 500 {
				harness.Must(t, request.Write(conn))
				for answered := false; !answered; {
					reply, err := packets.ReadPacket(conn)
					harness.Must(t, err)
					answered = reflect.TypeOf(reply) == reflect.TypeOf(packets.NewControlPacket(answer))
				}
			}
		})
	}
	exchange("publisher", &packets.PublishPacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: 1, Retain: true}, TopicName: "a/b", MessageID: 1, Payload: []byte("1"),
	}, packets.Puback)
	exchange("subscriber", &packets.SubscribePacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Subscribe, Qos: 1}, MessageID: 1, Topics: []string{"#"}, Qoss: []byte{0},
	}, packets.Suback)
}
