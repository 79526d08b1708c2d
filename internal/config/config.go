// Package config reads the YAML configuration and device profiles into checked
// values. It keeps their places in the file, so that later checks can name them too.
package config

import (
	"time"

	"gatewayd/internal/bus"
)

// Config is one gateway's configuration, with defaults filled in and with
// everything that is `enabled: false` left out.
type Config struct {
	// Path is the file as the user named it.
	Path          string
	ID            string
	StateDir      string
	ReadOnly      bool
	FailsafeAfter time.Duration
	// SpoolMaxSize is in bytes; 0 turns the spool off.
	SpoolMaxSize int64
	// HTTPListen is empty when the status page is off.
	HTTPListen string
	HTTP       HTTP
	Log        Log
	MQTT       MQTT
	Tags       Tags
	Buses      []Bus
}

// Log configures logging.
type Log struct {
	// Level is "debug", "info", "warn" or "error".
	Level string
	// Format is "console", "json", or empty to choose by where the log goes.
	Format string
}

// Bus is one port and the devices on it.
type Bus struct {
	At   Place
	Name string
	Port bus.Port
	// Link holds the keys that the bus gave; a device's own, then its profile's, come first.
	Link Link
	// ShareListen is empty unless other masters may read the bus.
	ShareListen string
	Share       Share
	Tags        Tags
	Devices     []Device
	// Disabled counts the devices that were left out, which may still be on the wire.
	Disabled int
}

// Opt is a value that the file may leave out.
type Opt[T any] struct {
	Value T
	Set   bool
}

// Some makes a value that is set.
func Some[T any](value T) Opt[T] { return Opt[T]{Value: value, Set: true} }

// Or returns the value if it is set, else the fallback.
func (o Opt[T]) Or(fallback T) T {
	if o.Set {
		return o.Value
	}
	return fallback
}

// Else returns o if it is set, else the other.
func (o Opt[T]) Else(other Opt[T]) Opt[T] {
	if o.Set {
		return o
	}
	return other
}

// Link holds the keys that a bus sets and a device may override.
type Link struct {
	Protocol     Opt[bus.Protocol]
	Baud         Opt[int]
	DataBits     Opt[int]
	Parity       Opt[bus.Parity]
	StopBits     Opt[int]
	Timeout      Opt[time.Duration]
	LateLimit    Opt[time.Duration]
	Gap          Opt[time.Duration]
	Retries      Opt[int]
	OfflineAfter Opt[time.Duration]
	Quirks       Opt[bus.Quirks]
	WakeAfter    Opt[time.Duration]
}

// Over returns l with what it leaves out taken from below.
func (l Link) Over(below Link) Link {
	return Link{
		Protocol:     l.Protocol.Else(below.Protocol),
		Baud:         l.Baud.Else(below.Baud),
		DataBits:     l.DataBits.Else(below.DataBits),
		Parity:       l.Parity.Else(below.Parity),
		StopBits:     l.StopBits.Else(below.StopBits),
		Timeout:      l.Timeout.Else(below.Timeout),
		LateLimit:    l.LateLimit.Else(below.LateLimit),
		Gap:          l.Gap.Else(below.Gap),
		Retries:      l.Retries.Else(below.Retries),
		OfflineAfter: l.OfflineAfter.Else(below.OfflineAfter),
		Quirks:       l.Quirks.Else(below.Quirks),
		WakeAfter:    l.WakeAfter.Else(below.WakeAfter),
	}
}
