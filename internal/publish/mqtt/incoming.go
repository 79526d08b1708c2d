package mqtt

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

// maxIncoming is where a received message is cut off. It is over the longest topic plus the largest command.
const maxIncoming = 256 << 10

// incoming passes packets on to paho, with oversized ones cut short. Paho would hold a packet of any size
// in memory, or else hang up, and for ever if it is retained. Only a packet's kind and length are looked at.
// A count of bytes could not find the next packet. MQTT 5's Maximum Packet Size has the broker drop a command with no result.
type incoming struct {
	reader *bufio.Reader
	note   func(kind byte)
	// mend, unless nil, may replace a packet.
	mend func(kind byte, packet []byte, body []byte) []byte
	// unread is the rest of the packet in hand, which is in space if it is small.
	unread []byte
	space  [64]byte

	mu sync.Mutex
	// cuts has the bytes that are missing of each message that paho has yet to hand over.
	cuts []int
}

func newIncoming(from io.Reader, note func(kind byte)) *incoming {
	return &incoming{reader: bufio.NewReader(from), note: note}
}

func (in *incoming) Read(p []byte) (int, error) {
	if len(in.unread) == 0 {
		if err := in.next(); err != nil {
			return 0, err
		}
	}
	n := copy(p, in.unread)
	in.unread = in.unread[n:]
	return n, nil
}

func (in *incoming) next() error {
	in.unread = nil
	first, err := in.reader.ReadByte()
	if err != nil {
		return err
	}
	// MQTT writes a packet's length as a varint of at most four bytes.
	size, err := binary.ReadUvarint(in.reader)
	if err != nil {
		return err
	}
	if size >= 1<<28 {
		return errors.New("the broker sent a packet of impossible length")
	}
	kept := min(int(size), maxIncoming)
	packet := binary.AppendUvarint(append(in.space[:0], first), uint64(kept))
	packet = append(packet, make([]byte, kept)...)
	body := packet[len(packet)-kept:]
	if _, err := io.ReadFull(in.reader, body); err != nil {
		return err
	}
	cut, err := in.reader.Discard(int(size) - kept)
	if err != nil {
		return err
	}
	kind := first >> 4
	if kind == packets.Publish {
		in.mu.Lock()
		in.cuts = append(in.cuts, cut)
		in.mu.Unlock()
	}
	in.note(kind)
	if in.mend != nil {
		packet = in.mend(kind, packet, body)
	}
	in.unread = packet
	return nil
}

// takeCut is called once for each message, in order.
func (in *incoming) takeCut() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	cut := in.cuts[0]
	in.cuts = in.cuts[1:]
	return cut
}
