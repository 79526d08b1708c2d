package mqtt

import (
	"io"
	"net"
	"net/url"
	"slices"
	"testing"
	"time"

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
		Broker: &url.URL{Scheme: "tcp", Host: listener.Addr().String()}, Settings: config.MQTT{ClientID: "c", Keepalive: time.Hour},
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
	for _, version5 := range []bool{false, true} {
		near, far := net.Pipe()
		defer far.Close()
		c := newClient(near, config.MQTT{Keepalive: time.Hour})
		publish := "\x34\x06\x00\x01t\x00\x091"
		read := func(byte, []byte) error { return client311{c}.readPacket(func(Message) {}) }
		if version5 {
			publish = "\x34\x07\x00\x01t\x00\x09\x001"
			read = func(kind byte, body []byte) error { return client5{c}.readPacket(kind, body, func(Message) {}) }
		}
		go c.read(read)
		_ = far.SetDeadline(time.Now().Add(20 * time.Second))
		// PUBLISH gets PUBREC, and PUBREL gets PUBCOMP.
		for _, step := range [][2]string{{publish, "\x50\x02\x00\x09"}, {"\x62\x02\x00\x09", "\x70\x02\x00\x09"}} {
			answer := make([]byte, 4)
			_, _ = far.Write([]byte(step[0]))
			if _, err := io.ReadFull(far, answer); err != nil || string(answer) != step[1] {
				t.Fatalf("% x was answered with % x: %v", step[0], answer, err)
			}
		}
	}
}
