package bustest

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"gatewayd/internal/bus"
)

// Network is the far end of a tcp:// or udp:// port.
type Network struct {
	// Respond is given each request that arrives. Over UDP, each Transmission is a datagram, and may overtake another.
	Respond func(request []byte, end time.Time) []Transmission
	// HangsUpAfter, unless 0, has a TCP connection ignore what follows its first reply, and close that long after it.
	HangsUpAfter time.Duration
	// Kept is sent unasked on each new connection.
	Kept []Transmission
	// Connections counts the dials.
	Connections atomic.Int32
}

// Dial is a bus.Dialer.
func (n *Network) Dial(_ context.Context, port bus.Port, _ bus.Line) (bus.Link, error) {
	n.Connections.Add(1)
	c := &connection{network: n, ordered: !port.UDP(), closed: make(chan struct{})}
	for _, t := range n.Kept {
		c.coming = append(c.coming, packet{at: time.Now().Add(t.After), bytes: t.Bytes})
	}
	if port.UDP() {
		return datagrams{c}, nil
	}
	return c, nil
}

type packet struct {
	at    time.Time
	bytes []byte
}

type connection struct {
	network *Network
	ordered bool
	coming  []packet
	// endsAt is when the far end hangs up, once that is decided.
	endsAt time.Time
	closed chan struct{}
}

var errHungUp = errors.New("hung up")

func (*connection) Configure(bus.Line) error { return nil }

func (c *connection) Write(frame []byte) error {
	if !c.endsAt.IsZero() {
		return nil
	}
	now := time.Now()
	for _, t := range c.network.Respond(slices.Clone(frame), now) {
		if len(t.Bytes) == 0 {
			continue
		}
		p := packet{at: now.Add(t.After), bytes: t.Bytes}
		c.coming = append(c.coming, p)
		if c.network.HangsUpAfter > 0 {
			c.endsAt = p.at.Add(c.network.HangsUpAfter)
		}
	}
	if !c.ordered {
		slices.SortStableFunc(c.coming, func(a, b packet) int { return a.at.Compare(b.at) })
	}
	return nil
}

func (c *connection) Read(into []byte, deadline time.Time) (int, error) {
	next := c.endsAt
	if len(c.coming) > 0 {
		next = c.coming[0].at
	}
	if !next.IsZero() && next.Before(deadline) {
		deadline = next
	}
	return c.Listen(into, deadline)
}

func (c *connection) Listen(into []byte, until time.Time) (n int, err error) {
	if wait := time.Until(until); wait > 0 {
		select {
		case <-time.After(wait):
		case <-c.closed:
			return 0, errHungUp
		}
	}
	switch now := time.Now(); {
	case len(c.coming) > 0 && !c.coming[0].at.After(now):
		n = copy(into, c.coming[0].bytes)
		c.coming = c.coming[1:]
	case !c.endsAt.IsZero() && !c.endsAt.After(now):
		err = errHungUp
	}
	return n, err
}

func (c *connection) Close() error {
	close(c.closed)
	return nil
}

type datagrams struct{ *connection }

// Renew takes a new source port, which nothing that is on its way will reach.
func (d datagrams) Renew() error {
	d.coming = nil
	return nil
}
