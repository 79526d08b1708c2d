// Package mqtt is one connection to a broker, on the clients of Eclipse Paho, behind a small interface.
// No other package imports an MQTT client.
package mqtt

import (
	"context"
	"errors"
	"math/bits"
	"net/url"
	"time"

	"gatewayd/internal/config"
)

// Message is one MQTT message.
type Message struct {
	Topic   string
	Payload []byte
	QoS     byte
	// Retain, on a received message, says that it came from the broker's store.
	// Under MQTT 5 a subscription can also keep the sender's flag.
	Retain bool
	// Once marks a message that is not to be sent again after a refusal: it would be taken for news.
	Once bool
	// Reply marks a message on a response topic. A command's sender chose that, so a refusal is no fault of the gateway's.
	Reply bool
	// Vital marks a sample or a status: what shows consumers that the gateway is there.
	Vital bool
	// Expiry is how long a received message may still be acted on, or 0 for no limit.
	Expiry time.Duration
	// Cut counts the bytes that are missing at the end of a received payload, as it was too long to hold.
	Cut int
	// ResponseTopic and Correlation are properties of MQTT 5. Only the second is ever sent.
	ResponseTopic, Correlation string
}

// Size is that of the message's packet under MQTT 5, which is one byte more than under 3.1.1.
func (m Message) Size() int {
	size := m.bodySize()
	return 1 + varintSize(size) + size
}

func (m Message) bodySize() int {
	properties := m.propertiesSize()
	return 2 + len(m.Topic) + 2*int(m.QoS) + varintSize(properties) + properties + len(m.Payload)
}

func (m Message) propertiesSize() int {
	if m.Correlation == "" {
		return 0
	}
	return 3 + len(m.Correlation)
}

func varintSize(n int) int { return (bits.Len(uint(n|1)) + 6) / 7 }

// Limits is the version in use, and what an MQTT 5 broker has announced. The zero value is no limit.
type Limits struct {
	Version config.MQTTVersion
	// VersionGuessed says that 3.1.1 was chosen after a hang-up, which a broken link may have caused, and has yet to be confirmed by another.
	VersionGuessed bool
	// InFlight is the most messages of QoS 1 that may be unconfirmed.
	InFlight, PacketSize int
	NoQoS1, NoRetain     bool
	Keepalive            time.Duration
}

// Options is what one connection needs.
type Options struct {
	Broker   *url.URL
	Settings config.MQTT
	// Past is needed if the version is automatic.
	Past *Past
	// Will is called once the broker has been reached.
	Will func() Message
	// LeaveWithWill has Disconnect ask an MQTT 5 broker to publish the will.
	LeaveWithWill bool
	// Receive is given each message in order, on a goroutine of the connection's.
	Receive func(Message)
}

// Connector makes a connection with a clean session.
type Connector func(context.Context, Options) (Conn, error)

// Conn is one connection. It never reconnects, and only Disconnect waits for the broker.
// One goroutine sends on it.
type Conn interface {
	// Publish sends messages in order, and calls sent with the Ack of each. At QoS 0 that proves nothing.
	Publish(messages []Message, sent func(Message, Ack)) error
	// Subscribe, under MQTT 5 and with keepRetain, has live messages show the sender's retain flag.
	Subscribe(filter string, qos byte, keepRetain bool) Ack
	Unsubscribe(filter string) Ack
	// Ping makes a round trip, which proves nothing of earlier messages.
	Ping() Ack
	// Limits never changes. It is for the caller to keep them.
	Limits() Limits
	// Failed is closed when the connection has ended.
	Failed() <-chan struct{}
	// Fail ends the connection at once, upon which the broker publishes the will. It returns the first cause that it was given.
	Fail(cause error) error
	// Disconnect tells the broker to forget the will, but see LeaveWithWill.
	Disconnect()
}

// Ack is an answer that the broker is to give. Error is nil until it is done, and is an ErrRefused
// if the broker says no. When the connection fails, it may never be done.
type Ack interface {
	Done() <-chan struct{}
	Error() error
}

// Errors of a connection.
var (
	ErrRefused = errors.New("the broker refused")
	// ErrNotAuthorized is an ErrRefused for that reason.
	ErrNotAuthorized = RefusedError("not authorized (code 135)")
	ErrClosed        = errors.New("the gateway closed the connection")
)

// RefusedError is an ErrRefused with the broker's reason.
type RefusedError string

func (e RefusedError) Error() string { return string(e) }

// Is makes it an ErrRefused.
func (RefusedError) Is(target error) bool { return target == ErrRefused }

// MaxConnectTime bounds an attempt, from dialling to the last subscription.
const MaxConnectTime = 10 * time.Second
