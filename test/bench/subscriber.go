package main

import (
	"bufio"
	"net"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/test/harness"
)

// subscribe hands on each payload of a filter. The harness's client would take a third of the core that the load comes from.
func subscribe(r *run, address, filter string, handle func(payload []byte)) {
	conn, err := net.Dial("tcp", address)
	harness.Must(r, err)
	r.Cleanup(func() { _ = conn.Close() })
	reader := bufio.NewReaderSize(conn, 256<<10)
	for _, request := range []packets.ControlPacket{
		&packets.ConnectPacket{
			FixedHeader:     packets.FixedHeader{MessageType: packets.Connect},
			ProtocolName:    "MQTT",
			ProtocolVersion: 4,
			CleanSession:    true,
		},
		&packets.SubscribePacket{
			FixedHeader: packets.FixedHeader{MessageType: packets.Subscribe, Qos: 1},
			MessageID:   1,
			Topics:      []string{filter},
			Qoss:        []byte{0},
		},
	} {
		harness.Must(r, request.Write(conn))
		_, err := packets.ReadPacket(reader)
		harness.Must(r, err)
	}
	go func() {
		for {
			if reader.Buffered() == 0 {
				// To be woken for each message would cost the broker too.
				time.Sleep(time.Millisecond)
			}
			packet, err := packets.ReadPacket(reader)
			if err != nil {
				return
			}
			if message, ok := packet.(*packets.PublishPacket); ok {
				handle(message.Payload)
			}
		}
	}()
}
