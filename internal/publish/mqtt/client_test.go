package mqtt

import (
	"io"
	"net"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	packets5 "github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/internal/config"
)

// A read waits for many answers at once. Fewer bytes than that must still get through.
func TestLittleIsHeardWhileManyAnswersAreDue(t *testing.T) {
	const burst = 1000
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	heard := make(chan Message)
	received := 0
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		for {
			packet, err := packets.ReadPacket(conn)
			if err != nil {
				return
			}
			switch p := packet.(type) {
			case *packets.ConnectPacket:
				_ = packets.NewControlPacket(packets.Connack).Write(conn)
			case *packets.PublishPacket:
				// None of the burst is answered. Its last message, and each after it, is sent back.
				received++
				if received >= burst {
					p.Qos = 0
					_ = p.Write(conn)
				}
			}
		}
	}()
	conn, err := Connect(t.Context(), Options{
		Broker: &url.URL{Scheme: "tcp", Host: listener.Addr().String()}, Settings: config.MQTT{ClientID: "c", Keepalive: time.Hour, Version: config.MQTT311},
		Will: func() Message { return Message{Topic: "will"} }, Receive: func(m Message) { heard <- m },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Disconnect()
	for _, count := range []int{burst, 1, 1} {
		if err := conn.Publish(slices.Repeat([]Message{{Topic: "t", Payload: []byte("1"), QoS: 1}}, count), func(Message, Ack) {}); err != nil {
			t.Fatal(err)
		}
		select {
		case m := <-heard:
			if m.Topic != "t" || string(m.Payload) != "1" {
				t.Fatalf("heard %+v", m)
			}
		case <-time.After(20 * time.Second):
			t.Fatal("a short message was not heard")
		}
	}
}

func TestAMessageOfQoS2IsAcknowledgedAsSuch(t *testing.T) {
	for version, c := range map[config.MQTTVersion]struct{ connack, publish string }{
		config.MQTT311: {connack: "\x20\x02\x00\x00", publish: "\x34\x06\x00\x01t\x00\x091"},
		config.MQTT5:   {connack: "\x20\x03\x00\x00\x00", publish: "\x34\x07\x00\x01t\x00\x09\x001"},
	} {
		peers := make(chan net.Conn, 1)
		o := options(t, version, func(far net.Conn, _ byte) {
			_, _ = far.Write([]byte(c.connack))
			peers <- far
		})
		conn, err := Connect(t.Context(), o)
		if err != nil {
			t.Fatal(err)
		}
		far := <-peers
		// PUBLISH gets PUBREC, and PUBREL gets PUBCOMP.
		for _, step := range []struct {
			packet string
			want   byte
		}{{packet: c.publish, want: packets.Pubrec}, {packet: "\x62\x02\x00\x09", want: packets.Pubcomp}} {
			_, _ = far.Write([]byte(step.packet))
			if answer, err := packets5.ReadPacket(far); err != nil || answer.Type != step.want || answer.PacketID() != 9 {
				t.Fatalf("% x was answered with %v: %v", step.packet, answer, err)
			}
		}
		conn.Disconnect()
	}
}

// options leads to a broker that reads a CONNECT, and leaves the rest to answer.
func options(t *testing.T, version config.MQTTVersion, answer func(far net.Conn, level byte)) Options {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			far, err := listener.Accept()
			if err != nil {
				return
			}
			_ = far.SetDeadline(time.Now().Add(20 * time.Second))
			header := make([]byte, 2)
			_, _ = io.ReadFull(far, header)
			body := make([]byte, header[1])
			_, _ = io.ReadFull(far, body)
			if keepalive := body[9]; keepalive != 60 {
				t.Errorf("CONNECT has a keepalive of %d s", keepalive)
			}
			answer(far, body[6])
		}
	}()
	return Options{
		Broker:   &url.URL{Scheme: "tcp", Host: listener.Addr().String()},
		Settings: config.MQTT{ClientID: "c", Keepalive: time.Minute, Version: version},
		Past:     &Past{},
		Will:     func() Message { return Message{Topic: "will"} },
		Receive:  func(Message) {},
	}
}

func TestAutoFindsTheVersion(t *testing.T) {
	const accepted, hangUp = "\x20\x03\x00\x00\x00", ""
	for name, c := range map[string]struct {
		// answers are those to MQTT 5, and outcomes the versions or errors that they lead to. The broker always takes 3.1.1.
		answers, outcomes []string
	}{
		"refused the old way": {answers: []string{"\x20\x02\x00\x01", accepted}, outcomes: []string{"3.1.1", "5"}},
		"refused the new way": {answers: []string{accepted, "\x20\x03\x00\x84\x00"}, outcomes: []string{"5", "3.1.1"}},
		"hung up on":          {answers: []string{hangUp}, outcomes: []string{"3.1.1"}},
		"a refused login":     {answers: []string{"\x20\x03\x00\x86\x00", "\x20\x02\x00\x05"}, outcomes: []string{"password", "not authorized"}},
		"the broker's words":  {answers: []string{"\x20\x0a\x00\x87\x07\x1f\x00\x04gone"}, outcomes: []string{`"gone"`}},
		"a broken link":       {answers: []string{accepted, hangUp, accepted}, outcomes: []string{"5", "spoken before", "5"}},
		"another broker":      {answers: []string{accepted, hangUp, hangUp, hangUp}, outcomes: []string{"5", "spoken before", "spoken before", "3.1.1"}},
	} {
		t.Run(name, func(t *testing.T) {
			answers := c.answers
			o := options(t, config.MQTTAuto, func(far net.Conn, level byte) {
				defer far.Close()
				answer := "\x20\x02\x00\x00"
				if level == 5 {
					answer = answers[0]
					answers = answers[1:]
				}
				_, _ = far.Write([]byte(answer))
			})
			for i, want := range c.outcomes {
				conn, err := Connect(t.Context(), o)
				if err != nil {
					if len(want) <= len("3.1.1") || !strings.Contains(Explain(err).Error(), want) {
						t.Fatalf("connection %d: %v, and not %s", i, err, want)
					}
					continue
				}
				conn.Disconnect()
				if got := conn.Limits().Version; string(got) != want {
					t.Fatalf("connection %d: %s, and not %s", i, got, want)
				}
			}
		})
	}
}

func TestAHangUpOnMQTT5IsDoubtedOnce(t *testing.T) {
	o := options(t, config.MQTTAuto, func(far net.Conn, level byte) {
		defer far.Close()
		if level != 5 {
			_, _ = far.Write([]byte("\x20\x02\x00\x00"))
		}
	})
	for i, want := range []bool{true, false, false} {
		conn, err := Connect(t.Context(), o)
		if err != nil {
			t.Fatal(err)
		}
		conn.Disconnect()
		if got := conn.Limits().VersionGuessed; got != want {
			t.Errorf("connection %d: guessed is %v", i, got)
		}
	}
}
