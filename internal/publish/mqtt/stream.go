package mqtt

import (
	"bufio"
	"encoding/binary"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"gatewayd/internal/host/rawio"
	"gatewayd/internal/host/wake"
)

const (
	// writeChunk is the most written at once, well under the WebSocket frame limits of cloud brokers.
	writeChunk = 32 << 10
	// maxIncoming is where a received message is cut off. It is over the longest topic plus the largest command.
	maxIncoming = 256 << 10
	// closeTimeout is how long a DISCONNECT may take to be written.
	closeTimeout = 200 * time.Millisecond
	// The high half of a packet's first byte says its kind.
	publishPacket, pingRequest, pingResponse = 3, 12, 13
)

// stream is the packets on a socket. Those that are written while the socket is busy go out together.
// Writing never blocks, for the window of unconfirmed messages bounds the buffer.
// The stream ends when nothing is heard for too long.
type stream struct {
	conn    net.Conn
	silence time.Duration
	reader  *bufio.Reader
	// header is yet to be read of the packet in hand, then left more bytes; and then surplus bytes are skipped.
	header        []byte
	headerSpace   [1 + binary.MaxVarintLen32]byte
	left, surplus int

	// answersDue counts the packets that the broker has yet to answer.
	answersDue atomic.Int32

	flush wake.Signal
	// failed is closed once err is set, and stopped when the socket is closed.
	failed, stopped chan struct{}

	mu      sync.Mutex
	buffer  []byte
	closing bool
	err     error
	// pings await their answer.
	pings []*ack
}

func newStream(conn net.Conn, silence time.Duration) *stream {
	s := &stream{conn: conn, silence: silence, flush: wake.New(), failed: make(chan struct{}), stopped: make(chan struct{})}
	s.reader = bufio.NewReader(watched{s})
	go s.drain()
	return s
}

func (s *stream) Failed() <-chan struct{} { return s.failed }

func (s *stream) Fail(cause error) error {
	s.mu.Lock()
	first := s.err == nil
	if first {
		if os.IsTimeout(cause) {
			cause = SilentError(s.silence)
		}
		s.err = cause
		close(s.failed)
	}
	cause = s.err
	s.mu.Unlock()
	if first {
		// Closing TLS can take seconds, as it tries to say goodbye.
		go s.conn.Close()
	}
	return cause
}

// Write takes whole packets.
func (s *stream) Write(packet []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return 0, s.err
	}
	if len(packet) > cap(s.buffer)-len(s.buffer) {
		// Double it: append grows a large buffer by only a quarter, and each step leaves garbage.
		s.buffer = slices.Grow(s.buffer, max(len(packet), len(s.buffer)))
	}
	s.buffer = append(s.buffer, packet...)
	s.flush.Raise()
	return len(packet), nil
}

// Close ends the stream once what it holds is written.
func (s *stream) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing = true
	s.flush.Raise()
	return nil
}

func (s *stream) awaitClose() {
	select {
	case <-s.stopped:
	case <-time.After(closeTimeout):
	}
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
		batch, s.buffer = s.buffer, batch[:0]
		closing := s.closing
		s.mu.Unlock()
		for rest := batch; len(rest) > 0; {
			size := min(len(rest), writeChunk)
			_ = s.conn.SetWriteDeadline(time.Now().Add(s.silence))
			if _, err := s.conn.Write(rest[:size]); err != nil {
				s.failWriting(err)
				return
			}
			rest = rest[size:]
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

// watched reads the socket, for no longer than the silence that is allowed.
type watched struct{ *stream }

// A near broker answers a burst of messages one by one, and to wake for each answer costs more than all the rest.
// So while many are due, a read waits for half of them, but so briefly that a command is not held up.
const (
	manyAnswers = 16
	answerSize  = 4
	gatherFor   = time.Millisecond
)

func (s watched) Read(p []byte) (int, error) {
	if socket, ok := s.conn.(rawio.LowWater); ok {
		if due := int(s.answersDue.Load()); due >= manyAnswers {
			socket.SetLowWater(min(due/2*answerSize, len(p)))
			_ = s.conn.SetReadDeadline(time.Now().Add(gatherFor))
			if n, err := s.conn.Read(p); !os.IsTimeout(err) {
				return n, err
			}
		}
		socket.SetLowWater(1)
	}
	_ = s.conn.SetReadDeadline(time.Now().Add(s.silence))
	return s.conn.Read(p)
}

// Read passes on packets, with oversized ones cut short. Paho would hold a
// packet of any size in memory, or else hang up, and for ever if it is retained.
func (s *stream) Read(p []byte) (n int, err error) {
	if len(s.header) == 0 && s.left == 0 {
		err = s.nextPacket()
	}
	switch {
	case err != nil:
	case len(s.header) > 0:
		n = copy(p, s.header)
		s.header = s.header[n:]
	default:
		n, err = s.reader.Read(p[:min(len(p), s.left)])
		s.left -= n
	}
	if err != nil {
		err = s.Fail(err)
	}
	return n, err
}

// peekPacket begins a packet, and returns its kind and the first bytes of its body. It is then to be read or skipped.
func (s *stream) peekPacket() (kind byte, body []byte, err error) {
	const enough = 4
	if err := s.nextPacket(); err != nil {
		return 0, nil, err
	}
	body, err = s.reader.Peek(min(s.left, enough))
	return s.header[0] >> 4, body, err
}

func (s *stream) skipPacket() {
	s.header = nil
	s.surplus += s.left
	s.left = 0
}

func (s *stream) nextPacket() error {
	if _, err := s.reader.Discard(s.surplus); err != nil {
		return err
	}
	kind, err := s.reader.ReadByte()
	if err != nil {
		return err
	}
	// MQTT writes a packet's length as a varint of at most four bytes.
	size, err := binary.ReadUvarint(s.reader)
	if err != nil {
		return err
	}
	if size >= 1<<28 {
		return errors.New("the broker sent a packet of impossible length")
	}
	s.left = min(int(size), maxIncoming)
	s.surplus = int(size) - s.left
	s.header = binary.AppendUvarint(append(s.headerSpace[:0], kind), uint64(s.left))
	if kind>>4 == pingResponse {
		s.answerPings()
	}
	return nil
}

func (s *stream) answerPings() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, ping := range s.pings {
		ping.finish(nil)
	}
	s.pings = nil
}

func (s *stream) Ping() Ack {
	answer := new(ack)
	s.mu.Lock()
	s.pings = append(s.pings, answer)
	s.mu.Unlock()
	_, _ = s.Write([]byte{pingRequest << 4, 0}) // a failure shows in Failed
	return answer
}
