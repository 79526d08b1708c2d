package mqtt

import (
	"bytes"
	"cmp"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/internal/host/wake"
)

const (
	// writeChunk is the most written at once, well under the WebSocket frame limits of cloud brokers.
	writeChunk = 32 << 10
	// closeTimeout is how long a DISCONNECT may take to be written.
	closeTimeout = 200 * time.Millisecond
)

// stream is the net.Conn that paho is given. Packets that are written while the socket is busy go out together.
// Writing never blocks, for the window of unconfirmed messages bounds the buffer.
// The stream ends when nothing is heard for too long.
type stream struct {
	net.Conn
	incoming *incoming
	silence  time.Duration
	socket   *socket

	flush wake.Signal
	// failed is closed once err is set, and stopped when the socket is closed.
	failed, stopped chan struct{}

	mu     sync.Mutex
	buffer []byte
	// gathering counts the packets that the buffer still waits for.
	gathering int
	// leaving is true from the start of a clean end, and closing once its last packet is in the buffer.
	leaving, closing bool
	// readErr is what ended the reading, and err what ended the stream.
	readErr, err error
	// pings await their answer.
	pings []*ack
}

func newStream(conn net.Conn, silence time.Duration) *stream {
	s := &stream{Conn: conn, silence: silence, flush: wake.New(), failed: make(chan struct{}), stopped: make(chan struct{})}
	s.socket = socketBeneath(conn)
	s.incoming = newIncoming(watched{s}, s.notePacket)
	go s.drain()
	return s
}

// The stream keeps its own deadlines.
func (*stream) SetDeadline(time.Time) error      { return nil }
func (*stream) SetWriteDeadline(time.Time) error { return nil }

func (s *stream) Failed() <-chan struct{} { return s.failed }

func (s *stream) Fail(cause error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return s.err
	}
	// What paho makes of a read error says less than the error.
	s.err = cmp.Or(s.readErr, cause)
	if os.IsTimeout(s.err) {
		s.err = SilentError(s.silence)
	}
	close(s.failed)
	// Closing TLS can take seconds, as it tries to say goodbye.
	go s.Conn.Close()
	return s.err
}

// failure is nil while the stream lasts.
func (s *stream) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// gather holds back the next write to the socket until so many packets have come.
func (s *stream) gather(count int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gathering += count
}

// Write takes one whole packet. A failure shows in Failed, and paho learns of it by reading.
func (s *stream) Write(packet []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return len(packet), nil
	}
	if len(packet) > cap(s.buffer)-len(s.buffer) {
		// Double it: append grows a large buffer by only a quarter, and each step leaves garbage.
		s.buffer = slices.Grow(s.buffer, max(len(packet), len(s.buffer)))
	}
	s.buffer = append(s.buffer, packet...)
	s.gathering = max(s.gathering-1, 0)
	if s.gathering == 0 {
		s.flush.Raise()
	}
	return len(packet), nil
}

// leave runs a client's disconnect, and waits a moment for that to be written.
func (s *stream) leave(disconnect func()) {
	s.mu.Lock()
	s.leaving = true
	s.mu.Unlock()
	go disconnect()
	select {
	case <-s.stopped:
	case <-time.After(closeTimeout):
	}
	_ = s.Fail(ErrClosed)
}

// Close ends a stream that is being left, once what it holds is written.
// Paho also calls it after an error, which it then reports: that is to be the cause.
func (s *stream) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing = s.leaving
	s.flush.Raise()
	return nil
}

func (s *stream) drain() {
	defer close(s.stopped)
	var batch []byte
	for {
		select {
		case <-s.failed:
			return
		case <-s.flush:
		}
		s.mu.Lock()
		spare := batch[:0]
		batch = s.buffer
		s.buffer = spare
		closing := s.closing
		s.mu.Unlock()
		s.socket.awaitBurst()
		for chunk := range slices.Chunk(batch, writeChunk) {
			_ = s.Conn.SetWriteDeadline(time.Now().Add(s.silence))
			if _, err := s.Conn.Write(chunk); err != nil {
				s.failWriting(err)
				return
			}
		}
		if closing {
			_ = s.Fail(ErrClosed)
		}
		if cap(batch) > 8*writeChunk {
			batch = nil
		}
	}
}

// failWriting gives the reader a moment first: the broker may have said why it hung up, as in a TLS alert.
func (s *stream) failWriting(err error) {
	select {
	case <-s.failed:
	case <-time.After(100 * time.Millisecond):
		_ = s.Fail(err)
	}
}

// Read leaves it to paho to report an error, which it does after the answers that came before.
func (s *stream) Read(p []byte) (int, error) {
	n, err := s.incoming.Read(p)
	if err == nil {
		return n, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readErr = cmp.Or(s.readErr, err)
	if errors.Is(err, net.ErrClosed) {
		// The client of 3.1.1 would take this for its own doing, and not stop.
		err = ErrClosed
	}
	return n, err
}

// watched reads the connection, for no longer than the silence that is allowed.
type watched struct{ *stream }

func (s watched) Read(p []byte) (int, error) {
	_ = s.SetReadDeadline(time.Now().Add(s.silence))
	return s.Conn.Read(p)
}

// notePacket is told the kind of each packet that comes.
func (s *stream) notePacket(kind byte) {
	switch kind {
	case packets.Puback:
		s.socket.due.Add(-1)
	case packets.Pingresp:
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, ping := range s.pings {
			ping.finish(nil)
		}
		s.pings = nil
	}
}

// Ping is the same in both versions. Paho's clients ping late, and do not tell how long the answer took.
func (s *stream) Ping() Ack {
	answer := new(ack)
	s.mu.Lock()
	s.pings = append(s.pings, answer)
	s.mu.Unlock()
	var ping bytes.Buffer
	_ = packets.NewControlPacket(packets.Pingreq).Write(&ping)
	_, _ = s.Write(ping.Bytes())
	return answer
}
