package harness

import (
	"net"
	"sync"
)

// Relay is an uplink that can fail: a TCP relay on a free loopback port.
type Relay struct {
	// Address is host:port, and URL is tcp://host:port.
	Address, URL string

	t      T
	target string

	mu       sync.Mutex
	listener net.Listener
	silent   bool
	conns    map[net.Conn]struct{}
}

// NewRelay relays to host:port.
func NewRelay(t T, target string) *Relay {
	t.Helper()
	r := startRelay(t, FreeAddress(t), target)
	t.Cleanup(r.Cut)
	return r
}

func startRelay(t T, address, target string) *Relay {
	t.Helper()
	r := &Relay{t: t, Address: address, URL: "tcp://" + address, target: target, conns: map[net.Conn]struct{}{}}
	r.Restore()
	return r
}

// Cut closes every connection, and refuses new ones.
func (r *Relay) Cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.listener != nil {
		_ = r.listener.Close()
		r.listener = nil
	}
	r.closeAll()
}

// Silence swallows everything in both directions, hang-ups too, on old connections and new.
func (r *Relay) Silence() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.silent = true
}

// Restore ends a cut or a silence. Connections that were silenced have lost bytes, so they are closed.
func (r *Relay) Restore() {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.silent {
		r.silent = false
		r.closeAll()
	}
	if r.listener != nil {
		return
	}
	// A child that was forked just before the cut holds the port until its exec.
	var listener net.Listener
	var err error
	Within(LongestWait, func() bool {
		listener, err = net.Listen("tcp", r.Address)
		return err == nil
	})
	Must(r.t, err)
	r.listener = listener
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			r.join(near)
		}
	}()
}

func (r *Relay) closeAll() {
	for conn := range r.conns {
		_ = conn.Close()
	}
	clear(r.conns)
}

func (r *Relay) join(near net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.listener != nil {
		if far, err := net.Dial("tcp", r.target); err == nil {
			r.conns[near] = struct{}{}
			r.conns[far] = struct{}{}
			go r.pass(near, far)
			go r.pass(far, near)
			return
		}
	}
	_ = near.Close()
}

func (r *Relay) pass(from, to net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		r.mu.Lock()
		silent := r.silent
		if err != nil && !silent {
			// The other direction still delivers what it has, and then closes its own side.
			_ = to.Close()
			delete(r.conns, to)
		}
		r.mu.Unlock()
		if err != nil {
			return
		}
		if !silent {
			_, _ = to.Write(buffer[:n]) // a broken connection ends the other direction
		}
	}
}
