package sim

import (
	"sync"
	"time"
)

// Device is any of this package's simulated devices.
type Device interface {
	// Station returns the settings in force.
	Station() Station
	// Tune changes the settings at once.
	Tune(change func(*Station))
	// Serve answers a request that has reached the device, through its Hook.
	Serve(Request) Reply
}

// Station is how a device sits on its wire, and how well it behaves.
type Station struct {
	Address uint8
	// Framing is zero for the wire's own.
	Framing Framing
	// Baud is the only speed that the device understands; 0 is any.
	Baud int
	// StopBits is the fewest that the device needs.
	StopBits int
	// DataBits (0 is 8) and Parity only shape the timing: a pty hides the master's.
	DataBits int
	Parity   bool
	// Latency is the time from the silence that ends a request to the reply.
	Latency time.Duration
	// DozesAfter, unless 0, is the silence after which the next request only wakes the device.
	DozesAfter time.Duration
	Quirks     Quirks
	// Dead hears and says nothing.
	Dead    bool
	Refusal Refusal
	Hook    Hook
}

// Hook stands between the wire and a device, which serve asks. No lock is held meanwhile.
type Hook func(r Request, serve func(Request) Reply) Reply

// Refusal is what a device does with a request that it does not have.
type Refusal uint8

// The ways to refuse. WithZeros answers a read with zeros, and a write with an exception.
const (
	ByException Refusal = iota
	BySilence
	WithZeros
)

// node is what all devices have in common. Its lock guards the whole device.
type node struct {
	mu      sync.Mutex
	station Station
	askedAt time.Time
	// answer is the device's own behaviour. It runs with the lock held.
	answer func(Request) Reply
}

func (n *node) Station() Station {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.station
}

func (n *node) Tune(change func(*Station)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change(&n.station)
}

// SetDead takes the device off its wire, or puts it back as it was.
func (n *node) SetDead(dead bool) { n.Tune(func(s *Station) { s.Dead = dead }) }

// SetHook puts a hook in front of the device; nil takes it away.
func (n *node) SetHook(hook Hook) { n.Tune(func(s *Station) { s.Hook = hook }) }

func (n *node) Serve(r Request) Reply {
	station := n.Station()
	switch {
	case station.Dead, station.DozesAfter > 0 && n.wake() > station.DozesAfter:
		return Reply{Silent: true}
	case station.Hook != nil:
		return station.Hook(r, n.serve)
	}
	return n.serve(r)
}

// wake notes a request, and returns the silence before it.
func (n *node) wake() time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	silence := time.Since(n.askedAt)
	n.askedAt = time.Now()
	return silence
}

func (n *node) serve(r Request) Reply {
	n.mu.Lock()
	defer n.mu.Unlock()
	reply := n.answer(r)
	switch {
	case reply.Exception == 0:
	case n.station.Refusal == BySilence:
		return Reply{Silent: true}
	case n.station.Refusal == WithZeros && r.Function.reads():
		return Reply{Values: make([]uint16, r.Count)}
	}
	return reply
}

func withBit(word uint16, bit int, on bool) uint16 {
	if on {
		return word | 1<<bit
	}
	return word &^ (1 << bit)
}
