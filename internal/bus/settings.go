package bus

import (
	"strings"
	"time"
)

// Protocol is a way to frame requests.
type Protocol string

// The protocols.
const (
	RTU   Protocol = "rtu"
	ASCII Protocol = "ascii"
	TCP   Protocol = "tcp"
	AOB   Protocol = "aob"
)

// Parity is a serial character's parity bit.
type Parity string

// The parities.
const (
	NoParity   Parity = "none"
	EvenParity Parity = "even"
	OddParity  Parity = "odd"
)

// Echo says whether an adapter hears its own transmission.
type Echo uint8

// The echo settings. EchoAuto learns from reads, again after every open.
const (
	EchoAuto Echo = iota
	EchoOn
	EchoOff
)

// RS485 configures the kernel's direction control.
type RS485 struct {
	Enabled                 bool
	RTSOnSend               bool
	DelayBefore, DelayAfter time.Duration
	// Terminate switches the board's bus termination, if SetsTermination. Otherwise that stays as it is.
	SetsTermination, Terminate bool
}

// Port is what all the slaves of a bus have in common.
type Port struct {
	// Address is a serial device's path, tcp://host:port or udp://host:port.
	Address      string
	Echo         Echo
	RS485        RS485
	ConnectDelay time.Duration
	// ReadOnly refuses every write.
	ReadOnly bool
}

const tcpScheme, udpScheme = "tcp://", "udp://"

// Socket reports whether the port is on the network, by TCP or UDP.
func (p Port) Socket() bool { return strings.HasPrefix(p.Address, tcpScheme) || p.UDP() }

// UDP reports whether the port carries datagrams.
func (p Port) UDP() bool { return strings.HasPrefix(p.Address, udpScheme) }

// Line is how to talk to one slave.
type Line struct {
	Protocol Protocol `json:"protocol"`
	// Baud is 0 on a socket whose far side has no stated speed.
	Baud     int    `json:"baud"`
	DataBits int    `json:"data_bits"`
	Parity   Parity `json:"parity"`
	StopBits int    `json:"stop_bits"`
	// NoCRC leaves the checksum off RTU frames, both ways.
	NoCRC bool `json:"no_crc"`
	// Timeout is how long the slave may take to start its reply.
	Timeout time.Duration `json:"timeout"`
	// LateLimit is how long after its request a reply is still known as late.
	LateLimit time.Duration `json:"late_limit"`
	// Gap is the silence before each request. A serial line keeps t3.5 at least.
	Gap time.Duration `json:"gap"`
	// Quirks holds only PossibleQuirks.
	Quirks Quirks `json:"quirks,omitzero"`
	// WakeAfter, unless 0, is the silence after which the slave misses a frame.
	WakeAfter time.Duration `json:"wake_after,omitzero"`
}

// Numbered reports whether replies repeat a transaction id, so that none can pass for another's.
func (l Line) Numbered() bool {
	return l.Protocol == AOB || l.Protocol == TCP && !l.Quirks.Has(TCPTransaction)
}

// DefaultLine returns the settings that hold on a port where nothing else is said.
func DefaultLine(port Port) Line {
	const timeout = 500 * time.Millisecond
	line := Line{
		Protocol:  RTU,
		Baud:      9600,
		DataBits:  8,
		Parity:    NoParity,
		StopBits:  1,
		Timeout:   timeout,
		LateLimit: LateFactor * timeout,
	}
	if port.Socket() {
		line.Protocol = TCP
		line.Baud = 0
	}
	return line
}

// LateFactor is the default LateLimit, in timeouts.
const LateFactor = 4
