package mqtt

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/eclipse/paho.golang/packets"
	packets311 "github.com/eclipse/paho.mqtt.golang/packets"
)

// firstFailure is the lowest reason code of MQTT 5 that is no success.
const firstFailure = 0x80

// reasons names the codes that a broker can give a client like this one.
var reasons = map[byte]string{
	0x00: "normal disconnection", 0x81: "malformed packet", 0x82: "protocol error", 0x83: "the broker does not want this packet",
	0x84: "unsupported protocol version", 0x85: "client id not valid", 0x86: "bad username or password",
	0x8C: "bad authentication method", 0x91: "packet id in use", 0x9E: "shared subscriptions not supported",
	0x87: "not authorized", 0x88: "server unavailable", 0x89: "server busy", 0x8A: "banned", 0x8B: "server shutting down",
	0x8D: "keepalive timeout", 0x8E: "another client has connected with the same client id", 0x8F: "topic filter invalid",
	0x90: "topic name invalid", 0x93: "too many messages in flight", 0x95: "packet too large", 0x96: "message rate too high",
	0x97: "quota exceeded", 0x98: "administrative action", 0x99: "payload format invalid", 0x9A: "retain not supported",
	0x9B: "QoS not supported", 0x9C: "use another server", 0x9D: "server moved", 0x9F: "connection rate exceeded",
	0xA0: "maximum connect time", 0xA2: "wildcard subscriptions not supported",
}

// cures has what to do about the reasons for which a broker ends a connection.
var cures = map[byte]string{
	packets.DisconnectSessionTakenOver:       "give each gateway its own mqtt.client_id",
	packets.DisconnectReceiveMaximumExceeded: "lower mqtt.max_inflight",
	packets.DisconnectPacketTooLarge:         "raise the broker's packet limit, or give it as mqtt.max_packet_size",
	packets.DisconnectMessageRateTooHigh:     "set mqtt.max_rate below the broker's limit",
	packets.DisconnectQuotaExceeded:          "raise the broker's quota, or set mqtt.max_rate below it",
	packets.DisconnectRetainNotSupported:     "set mqtt.retain to never",
	packets.DisconnectQoSNotSupported:        "set mqtt.qos to 0",
}

// aboutAPacket are the reasons that one message or one subscription can have caused.
var aboutAPacket = []byte{
	packets.DisconnectNormalDisconnection, packets.DisconnectUnspecifiedError, packets.DisconnectMalformedPacket,
	packets.DisconnectProtocolError, packets.DisconnectImplementationSpecificError, packets.DisconnectNotAuthorized,
	packets.DisconnectTopicFilterInvalid, packets.DisconnectTopicNameInvalid, packets.DisconnectPacketTooLarge,
	packets.DisconnectPayloadFormatInvalid, packets.DisconnectSharedSubscriptionNotSupported,
	packets.DisconnectWildcardSubscriptionsNotSupported,
}

// reason is a code in words, with the broker's own and the server that it refers to, if it gave any.
func reason(code byte, words, server string) string {
	text, known := reasons[code]
	if !known {
		text = "no reason given"
	}
	text = fmt.Sprintf("%s (code %d)", text, code)
	if words != "" {
		text += fmt.Sprintf(": %q", words)
	}
	if server != "" {
		text += fmt.Sprintf("; it refers to %q", server)
	}
	return text
}

func refusal(code byte, p *packets.Properties) error {
	switch {
	case code < firstFailure:
		return nil
	case code != packets.PubackNotAuthorized:
		return RefusedError(reason(code, p.ReasonString, ""))
	case p.ReasonString == "":
		return ErrNotAuthorized
	default:
		return fmt.Errorf("%w: %q", ErrNotAuthorized, p.ReasonString)
	}
}

// DisconnectError is the reason that a broker gave for hanging up.
type DisconnectError struct {
	code   byte
	reason string
}

func (e DisconnectError) Error() string { return "the broker closed the connection: " + e.reason }

func (DisconnectError) Unwrap() error { return io.EOF }

// HungUpOnPacket reports whether the broker has hung up, and has given no reason that clears what it was sent last.
func HungUpOnPacket(err error) bool {
	if given, ok := errors.AsType[DisconnectError](err); ok {
		return slices.Contains(aboutAPacket, given.code)
	}
	return HungUp(err)
}

var errNoVersion5 = SetupError("the broker does not speak MQTT 5; remove mqtt.version")

// connectError explains the answer to a CONNECT of MQTT 5. A code that is no failure in that version is one of 3.1.1.
func connectError(code byte, words, server string) error {
	var known error
	switch code {
	case packets.ConnackInvalidClientID:
		known = packets311.ErrorRefusedIDRejected
	case packets.ConnackBadUsernameOrPassword, packets311.ErrRefusedBadUsernameOrPassword:
		known = packets311.ErrorRefusedBadUsernameOrPassword
	case packets.ConnackNotAuthorized, packets311.ErrRefusedNotAuthorised:
		known = packets311.ErrorRefusedNotAuthorised
	}
	switch {
	case known != nil && words == "":
		return known
	case known != nil:
		return SetupError(fmt.Sprintf("%v. The broker's words: %q", Explain(known), words))
	case code < firstFailure, code == packets.ConnackUnsupportedProtocolVersion:
		return errNoVersion5
	default:
		return SetupError("the broker refused the connection: " + reason(code, words, server))
	}
}
