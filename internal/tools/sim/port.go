package sim

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"sync"
	"time"
)

// longestFrame is an ASCII frame of 256 bytes, with room to spare. More that makes no frame is garbage.
const longestFrame = 1024

// PortOptions describes a device with an Ethernet port, or a converter in front of serial devices.
type PortOptions struct {
	// Framing is for devices that have none of their own; 0 is MBAP. It cannot be tuned later.
	Framing Framing
	// OneConnection hangs up on a second master.
	OneConnection bool
	// IdleTimeout hangs up on a master that has been silent for so long.
	IdleTimeout time.Duration
	// DeafFor ignores requests for a while after each connect.
	DeafFor time.Duration
	// Converter sends exception 0B in place of a slave that does not answer.
	Converter bool
	// Latency is added to every device's own.
	Latency time.Duration
	Mangle  Mangle
	// Unlogged keeps no Log.
	Unlogged bool
}

// Connections counts a Port's masters.
type Connections struct{ Open, Accepted, Refused int }

// Port serves devices on a TCP socket, with no wire timing.
type Port struct {
	*Segment
	journal
	tunable[PortOptions]
	address string
	running sync.WaitGroup

	portMu   sync.Mutex
	listener net.Listener
	hangUps  map[net.Conn]context.CancelFunc
	counts   Connections
}

// Listen starts a port on host:port, where port 0 picks a free one.
func Listen(address string, options PortOptions, devices ...Device) (*Port, error) {
	p := &Port{
		Segment: NewSegment(cmp.Or(options.Framing, MBAP), devices...),
		address: address, hangUps: map[net.Conn]context.CancelFunc{},
	}
	p.options = options
	if err := p.Plug(); err != nil {
		return nil, err
	}
	return p, nil
}

// Address is tcp://host:port.
func (p *Port) Address() string {
	p.portMu.Lock()
	defer p.portMu.Unlock()
	return "tcp://" + p.address
}

// Connections returns the counts so far.
func (p *Port) Connections() Connections {
	p.portMu.Lock()
	defer p.portMu.Unlock()
	counts := p.counts
	counts.Open = len(p.hangUps)
	return counts
}

// Plug listens again on the same address, unless the port is listening already.
func (p *Port) Plug() error {
	p.portMu.Lock()
	defer p.portMu.Unlock()
	if p.listener != nil {
		return nil
	}
	listener, err := net.Listen("tcp", p.address)
	if err != nil {
		return err
	}
	p.listener = listener
	p.address = listener.Addr().String()
	p.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			p.admit(conn)
		}
	})
	return nil
}

// Drop hangs up on every master.
func (p *Port) Drop() {
	p.portMu.Lock()
	defer p.portMu.Unlock()
	for conn, hangUp := range p.hangUps {
		hangUp()
		delete(p.hangUps, conn)
	}
}

// Unplug hangs up and refuses connections. The devices keep their state.
func (p *Port) Unplug() {
	p.portMu.Lock()
	if p.listener != nil {
		_ = p.listener.Close()
		p.listener = nil
	}
	p.portMu.Unlock()
	p.Drop()
}

// Close ends the port.
func (p *Port) Close() {
	p.Unplug()
	p.running.Wait()
}

func (p *Port) admit(conn net.Conn) {
	// A master that closed its socket before it opened the next is within its
	// rights, even though the goroutine that serves the old one has yet to notice.
	const grace = 200 * time.Millisecond
	for start := time.Now(); p.currentOptions().OneConnection && p.Connections().Open > 0 && time.Since(start) < grace; {
		time.Sleep(time.Millisecond)
	}
	p.portMu.Lock()
	defer p.portMu.Unlock()
	if p.listener == nil || p.currentOptions().OneConnection && len(p.hangUps) > 0 {
		p.counts.Refused++
		_ = conn.Close()
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	hangUp := func() {
		cancel()
		_ = conn.Close()
	}
	p.hangUps[conn] = hangUp
	p.counts.Accepted++
	p.running.Go(func() {
		p.serve(ctx, conn)
		hangUp()
		p.portMu.Lock()
		defer p.portMu.Unlock()
		delete(p.hangUps, conn)
	})
}

func (p *Port) serve(ctx context.Context, conn net.Conn) {
	connected := time.Now()
	buffer := make([]byte, longestFrame)
	var partial []byte
	for {
		if idle := p.currentOptions().IdleTimeout; idle > 0 {
			_ = conn.SetReadDeadline(time.Now().Add(idle))
		}
		n, err := conn.Read(buffer)
		if err != nil {
			return
		}
		// Garbage must not spoil the whole frames that follow it.
		if len(partial) > longestFrame || len(partial) > 0 && p.startsFrame(buffer[:n]) {
			partial = nil
		}
		partial = append(partial, buffer[:n]...)
		for q, length := p.cut(partial); length > 0; q, length = p.cut(partial) {
			x := p.exchange(q, partial[:length], time.Since(connected))
			partial = partial[length:]
			if len(x.Reply) > 0 && sleep(ctx, x.Delay) {
				_, _ = conn.Write(x.Reply) // the next read fails too
			}
		}
	}
}

func (p *Port) startsFrame(data []byte) bool {
	_, length := p.cut(data)
	return length > 0
}

func (p *Port) exchange(q query, frame []byte, sinceConnect time.Duration) *Exchange {
	options := p.currentOptions()
	x := &Exchange{At: time.Now(), Frame: bytes.Clone(frame), Answer: q.unanswered()}
	if sinceConnect >= options.DeafFor {
		x.Answer = p.ask(Speed{}, q)
		if x.Reply == nil && options.Converter {
			x.Reply = q.frame(Reply{Exception: TargetSilent})
		}
	}
	x.Delay += options.Latency
	if options.Mangle != nil {
		x.Reply = options.Mangle(*x)
	}
	if !options.Unlogged {
		p.record(x)
	}
	return x
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	if d <= 0 {
		return true
	}
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
