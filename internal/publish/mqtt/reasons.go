package mqtt

import (
	"fmt"
	"io"

	"github.com/eclipse/paho.golang/packets"
	packets311 "github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/internal/point"
)

// firstFailure is the lowest reason code of MQTT 5 that is no success.
const firstFailure = 0x80

// reasons names the codes that a broker can give a client like this one.
var reasons = map[byte]string{
	0x00: "normal disconnection", 0x81: "malformed packet", 0x82: "protocol error", 0x83: "the broker does not want this packet",
	0x87: "not authorized", 0x88: "server unavailable", 0x89: "server busy", 0x8A: "banned", 0x8B: "server shutting down",
	0x8D: "keepalive timeout", 0x8E: "another client has connected with the same client id", 0x8F: "topic filter invalid",
	0x90: "topic name invalid", 0x93: "too many messages in flight", 0x95: "packet too large", 0x96: "message rate too high",
	0x97: "quota exceeded", 0x98: "administrative action", 0x99: "payload format invalid", 0x9A: "retain not supported",
	0x9B: "QoS not supported", 0x9C: "use another server", 0x9D: "server moved", 0x9F: "connection rate exceeded",
	0xA0: "maximum connect time", 0xA2: "wildcard subscriptions not supported",
}

// reason is a code in words, with the broker's own if it gave any.
func reason(code byte, p *packets.Properties) string {
	text, known := reasons[code]
	if !known {
		text = "no reason given"
	}
	text = fmt.Sprintf("%s (code %d)", text, code)
	if p.ReasonString != "" {
		text += ": " + point.Quote(p.ReasonString)
	}
	return text
}

func refusal(code byte, p *packets.Properties) error {
	if code < firstFailure {
		return nil
	}
	return RefusedError(reason(code, p))
}

// disconnectError is the reason that a broker gave for hanging up.
type disconnectError string

func (e disconnectError) Error() string { return "the broker closed the connection: " + string(e) }

func (disconnectError) Unwrap() error { return io.EOF }

var errNoVersion5 = SetupError("the broker does not speak MQTT 5; remove mqtt.version")

// connectError gives a refusal the form that it has under 3.1.1, for Explain.
func connectError(answer *packets.Connack) error {
	switch answer.ReasonCode {
	case packets.ConnackUnsupportedProtocolVersion:
		return errNoVersion5
	case packets.ConnackInvalidClientID:
		return packets311.ErrorRefusedIDRejected
	case packets.ConnackBadUsernameOrPassword:
		return packets311.ErrorRefusedBadUsernameOrPassword
	case packets.ConnackNotAuthorized:
		return packets311.ErrorRefusedNotAuthorised
	default:
		return SetupError("the broker refused the connection: " + reason(answer.ReasonCode, answer.Properties))
	}
}
