package mqtt

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"gatewayd/internal/host/rawio"
)

const (
	manyAnswers = 8
	// wholeBurst is the most answers that are all awaited. Of more, half are, so that the broker always has work.
	wholeBurst = 32
	gatherFor  = time.Millisecond
	// answerSize is the least that an answer has. A TLS record adds at least recordSize.
	answerSize = 4
	recordSize = 21
)

// socket is a TCP connection that reads answers in bursts. A near broker answers one by one. To wake for each
// costs more than all the rest, and frees the window in crumbs, each of which is a write.
// So while many are due, a read waits for them together, but so briefly that a command is not held up.
type socket struct {
	net.Conn
	// lowWater is nil where a read cannot wait for an amount.
	lowWater   rawio.LowWater
	answerSize int
	// due is about how many messages the broker has yet to answer.
	due atomic.Int32
	// deadline belongs to the reader.
	deadline time.Time

	// mu keeps the low water and the connection's own deadline together.
	mu sync.Mutex
}

func newSocket(tcp *net.TCPConn) *socket {
	conn := rawio.Socket(tcp)
	lowWater, _ := conn.(rawio.LowWater)
	return &socket{Conn: conn, lowWater: lowWater, answerSize: answerSize}
}

// socketBeneath returns one that only counts, if the connection is a WebSocket.
func socketBeneath(conn net.Conn) *socket {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if s, ok := conn.(*socket); ok {
		return s
	}
	return new(socket)
}

// SetReadDeadline counts from the next read.
func (s *socket) SetReadDeadline(deadline time.Time) error {
	s.deadline = deadline
	return nil
}

func (s *socket) Read(p []byte) (int, error) {
	if !s.awaitBurst() {
		s.wakeAt(1, s.deadline)
	}
	for {
		n, err := s.Conn.Read(p)
		// The kernel's own timeout, which has ended the connection, is another error.
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if !s.deadline.IsZero() && !time.Now().Before(s.deadline) {
			return n, err
		}
		s.wakeAt(1, s.deadline)
	}
}

// awaitBurst reports whether many answers are due. The writer calls it too, as a read is by then under way.
func (s *socket) awaitBurst() bool {
	due := int(s.due.Load())
	if s.lowWater == nil || due < manyAnswers {
		return false
	}
	answers := max(min(due, wholeBurst), due/2)
	s.wakeAt(answers*s.answerSize, time.Now().Add(gatherFor))
	return true
}

func (s *socket) wakeAt(bytes int, deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lowWater != nil {
		s.lowWater.SetLowWater(bytes)
	}
	_ = s.Conn.SetReadDeadline(deadline)
}
