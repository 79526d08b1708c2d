package sim

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// Framing is a way to put requests on a wire. The zero Framing is whatever the wire speaks.
type Framing uint8

// The framings, from the easiest to recognise to the hardest.
const (
	RTU Framing = iota + 1
	ASCII
	AOB
	// MBAP is Modbus TCP.
	MBAP
	// SwappedCRC is RTU with the checksum's high byte first, both ways.
	SwappedCRC
	// NoCRC is RTU without its checksum, as a CDAQ156x can be set to speak.
	NoCRC
)

// query is a request with what its frame said about it.
type query struct {
	Request
	framing Framing
	slave   uint8
	// transaction is repeated in the reply, under MBAP and AOB.
	transaction uint16
	// command is the two letters of an AOB request.
	command string
	// eitherOrder means that the two bytes of its CRC are equal.
	eitherOrder bool
	// malformed is the exception that the request earns from any slave.
	malformed Exception
}

func newQuery(framing Framing, body []byte) query {
	q := query{framing: framing, slave: body[0]}
	q.Request, q.malformed = parsePDU(body[1:])
	return q
}

// cut reads the request that data begins with. Its length is 0 if there is none, or none yet.
func (f Framing) cut(data []byte) (q query, length int) {
	const shortest = 4
	if len(data) < shortest {
		return query{}, 0
	}
	switch f {
	case ASCII:
		return cutASCII(data)
	case AOB:
		return cutAOB(data)
	case MBAP:
		return cutMBAP(data)
	case NoCRC:
		// With no checksum, only the silence after it marks a frame.
		if len(data) != 1+pduLength(data[1:]) {
			return query{}, 0
		}
		return newQuery(NoCRC, data), len(data)
	default:
		return cutRTU(f, data)
	}
}

// frame returns nil where the framing has no way to say the reply.
func (q query) frame(reply Reply) []byte {
	if q.framing == AOB {
		return frameAOB(q, reply)
	}
	body := appendReplyPDU([]byte{q.slave}, q.Request, reply)
	switch q.framing {
	case ASCII:
		return fmt.Appendf(nil, ":%X%02X\r\n", body, lrc(body))
	case MBAP:
		return append(appendWords(nil, q.transaction, 0, uint16(len(body))), body...)
	case NoCRC:
		return body
	case SwappedCRC:
		return swapCRC(WithCRC(body...))
	default:
		return WithCRC(body...)
	}
}

func cutRTU(f Framing, data []byte) (query, int) {
	length := len(data)
	if known := pduLength(data[1:]); known > 0 {
		length = 1 + known + 2
	}
	if length > len(data) {
		return query{}, 0
	}
	frame := data[:length]
	if f == SwappedCRC {
		frame = swapCRC(frame)
	}
	// The CRC of a frame together with its own CRC is 0.
	if crc(frame) != 0 {
		return query{}, 0
	}
	q := newQuery(f, frame[:length-2])
	q.eitherOrder = frame[length-2] == frame[length-1]
	return q, length
}

func cutASCII(data []byte) (query, int) {
	text, _, ended := bytes.Cut(data, []byte("\r\n"))
	if !ended || data[0] != ':' {
		return query{}, 0
	}
	body, ok := upperHex(text[1:])
	if !ok || len(body) < 3 || lrc(body) != 0 {
		return query{}, 0
	}
	return newQuery(ASCII, body[:len(body)-1]), len(text) + 2
}

func cutMBAP(data []byte) (query, int) {
	const header = 6
	if len(data) < header+2 || binary.BigEndian.Uint16(data[2:]) != 0 {
		return query{}, 0
	}
	length := header + int(binary.BigEndian.Uint16(data[4:]))
	if length < header+2 || length > len(data) {
		return query{}, 0
	}
	q := newQuery(MBAP, data[header:length])
	q.transaction = binary.BigEndian.Uint16(data)
	return q, length
}

// upperHex decodes text that holds only 0 to 9 and A to F, as both text framings demand.
func upperHex(text []byte) ([]byte, bool) {
	data, err := hex.AppendDecode(nil, text)
	return data, err == nil && !bytes.ContainsAny(text, "abcdef")
}

// WithCRC makes an RTU frame of a slave's address and a PDU.
func WithCRC(body ...byte) []byte {
	return binary.LittleEndian.AppendUint16(bytes.Clone(body), crc(body))
}

func crc(data []byte) uint16 {
	const polynomial = 0xA001
	sum := uint16(0xFFFF)
	for _, b := range data {
		sum ^= uint16(b)
		for range 8 {
			sum = sum>>1 ^ sum&1*polynomial
		}
	}
	return sum
}

func lrc(data []byte) (sum byte) {
	for _, b := range data {
		sum -= b
	}
	return sum
}
