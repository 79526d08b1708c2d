package main

import (
	"bufio"
	"net"
	"strings"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/test/harness"
)

// bareReceiver stands in for a broker on another machine: it confirms each message, and hands on the payloads under a topic.
// It returns its URL. On two cores, Mosquitto and a subscriber would take time from the gateway's core.
func bareReceiver(r *run, prefix string, handle func(payload []byte)) string {
	return serve(r, func(conn net.Conn) {
		defer conn.Close()
		reader := bufio.NewReaderSize(conn, 256<<10)
		writer := bufio.NewWriter(conn)
		for {
			packet, err := packets.ReadPacket(reader)
			if err != nil {
				return
			}
			if message, ok := packet.(*packets.PublishPacket); ok && strings.HasPrefix(message.TopicName, prefix) {
				handle(message.Payload)
			}
			if answer := answerTo(packet); answer != nil {
				_ = answer.Write(writer) // a broken connection ends the next read
			}
			if reader.Buffered() == 0 {
				_ = writer.Flush()
			}
		}
	})
}

func answerTo(packet packets.ControlPacket) packets.ControlPacket {
	switch p := packet.(type) {
	case *packets.ConnectPacket:
		return packets.NewControlPacket(packets.Connack)
	case *packets.PingreqPacket:
		return packets.NewControlPacket(packets.Pingresp)
	case *packets.SubscribePacket:
		return &packets.SubackPacket{
			FixedHeader: packets.FixedHeader{MessageType: packets.Suback},
			MessageID:   p.MessageID,
			ReturnCodes: p.Qoss,
		}
	case *packets.PublishPacket:
		if p.Qos > 0 {
			return &packets.PubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Puback}, MessageID: p.MessageID}
		}
	}
	return nil
}

// serve returns the URL of a listener that handles each connection in a goroutine.
func serve(r *run, handle func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(r, err)
	r.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go handle(conn)
		}
	}()
	return "tcp://" + listener.Addr().String()
}
