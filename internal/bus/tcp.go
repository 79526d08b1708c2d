package bus

import "encoding/binary"

const (
	// mbapSize is the header of a Modbus TCP frame, with its unit id.
	mbapSize = 7
	// longestTCPFrame is from the Modbus application protocol.
	longestTCPFrame = 260
	// converterUnit is the unit id under which a converter may send an exception of its own.
	converterUnit = 0xFF
)

// tcpFraming is Modbus TCP. It has no checksum and no start mark, so frames are
// never searched for: after a malformed one, only a new connection helps.
type tcpFraming struct{ quirks Quirks }

func (tcpFraming) encode(to []byte, r Request, transaction uint16) ([]byte, error) {
	to = append(binary.BigEndian.AppendUint16(to, transaction), 0, 0)
	return appendBody(binary.BigEndian.AppendUint16(to, uint16(1+requestSize(r))), r), nil
}

func (t tcpFraming) parse(heard []byte) frame {
	if len(heard) < mbapSize {
		return frame{finding: begun}
	}
	stated := mbapSize - 1 + int(binary.BigEndian.Uint16(heard[4:]))
	size := stated
	if t.quirks.Has(TCPLength) {
		_, bodySize, _ := header(heard[mbapSize-1:])
		size = mbapSize - 1 + bodySize
	}
	switch {
	case size <= mbapSize || size > longestTCPFrame:
		return frame{finding: damaged}
	case len(heard) < size:
		return frame{finding: partial}
	}
	// A frame of another protocol, or with a body of the wrong size, has no shape and answers nothing.
	f := frame{finding: valid, size: size}
	body := heard[mbapSize-1 : size]
	if s, bodySize, _ := header(body); bodySize == len(body) && binary.BigEndian.Uint16(heard[2:]) == 0 {
		f = bodyFrame(valid, size, s, body)
	}
	f.transaction = binary.BigEndian.Uint16(heard)
	if size != stated {
		f.needs = TCPLength
	}
	return f
}

func (t tcpFraming) answers(f frame, r Request) bool {
	if t.quirks.Has(AnySlave) || f.shape.exception && f.shape.slave == converterUnit {
		r.Slave = f.shape.slave
	}
	return f.shape.answers(shapeOf(r))
}
