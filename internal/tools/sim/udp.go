package sim

import (
	"net"
	"sync"
	"time"
)

// UDPPort serves devices on a UDP socket: one request in each datagram, and each reply to its sender.
type UDPPort struct {
	*Segment
	conn    net.PacketConn
	running sync.WaitGroup
}

// ListenUDP starts a port on host:port, where port 0 picks a free one. Devices with no framing of their own speak the one given.
func ListenUDP(address string, framing Framing, devices ...Device) (*UDPPort, error) {
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, err
	}
	p := &UDPPort{Segment: NewSegment(framing, devices...), conn: conn}
	p.running.Go(p.serve)
	return p, nil
}

func (p *UDPPort) serve() {
	for request := make([]byte, longestFrame); ; {
		n, master, err := p.conn.ReadFrom(request)
		if err != nil {
			return
		}
		if answer := p.Hear(request[:n]); answer.Reply != nil {
			time.Sleep(answer.Delay)
			_, _ = p.conn.WriteTo(answer.Reply, master) // a datagram may be lost
		}
	}
}

// Address is udp://host:port.
func (p *UDPPort) Address() string { return "udp://" + p.conn.LocalAddr().String() }

// Close ends the port.
func (p *UDPPort) Close() {
	_ = p.conn.Close()
	p.running.Wait()
}
