package bus

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"gatewayd/internal/host/rawio"
)

const dialTimeout = 5 * time.Second

var errHungUp = errors.New("the far end closed the connection")

// socket is a connected socket as a Link.
type socket struct{ conn rawio.Conn }

func dialTCP(ctx context.Context, port Port, line Line) (Link, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", strings.TrimPrefix(port.Address, tcpScheme))
	if err != nil {
		return nil, err
	}
	tcp := conn.(*net.TCPConn)
	// Left alone, the kernel would deliver a write minutes late, when a pulled cable is put back.
	if err := limitRetransmission(tcp, max(line.LateLimit, 2*time.Second)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &socket{rawio.Socket(tcp)}, nil
}

func (*socket) Configure(Line) error { return nil }

func (s *socket) Write(frame []byte) error {
	if err := s.conn.SetWriteDeadline(time.Now().Add(dialTimeout)); err != nil {
		return err
	}
	_, err := s.conn.Write(frame)
	return err
}

func (s *socket) Read(into []byte, deadline time.Time) (int, error) {
	if err := s.conn.SetReadDeadline(deadline); err != nil {
		return 0, err
	}
	n, err := s.conn.Read(into)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return 0, nil
	case errors.Is(err, io.EOF):
		return 0, errHungUp
	default:
		return n, err
	}
}

func (s *socket) Listen(into []byte, until time.Time) (int, error) {
	time.Sleep(time.Until(until))
	return s.readWaiting(into)
}

func (s *socket) Close() error { return s.conn.Close() }
