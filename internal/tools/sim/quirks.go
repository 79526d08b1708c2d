package sim

import (
	"bytes"
	"encoding/binary"
)

// Quirks are the ways in which a device spoils each of its replies. Each applies only in its own framing.
type Quirks struct {
	// LengthSix and TransactionZero fix those fields of an MBAP header.
	LengthSix, TransactionZero bool
	// OtherAddress signs each reply as SignsAs.
	OtherAddress bool
	SignsAs      uint8
	// SwapsCRC sends the high byte first. A device that also wants it so has the framing SwappedCRC.
	SwapsCRC bool
	// ASCIIStart, unless 0, takes the colon's place.
	ASCIIStart byte
}

func (k Quirks) frame(q query, reply Reply) []byte {
	if k.OtherAddress {
		q.slave = k.SignsAs
	}
	frame := q.frame(reply)
	if q.framing == MBAP && k.LengthSix {
		binary.BigEndian.PutUint16(frame[4:], 6)
	}
	switch {
	case q.framing == MBAP && k.TransactionZero:
		clear(frame[:2])
	case q.framing == RTU && k.SwapsCRC:
		return swapCRC(frame)
	case q.framing == ASCII && k.ASCIIStart != 0:
		frame[0] = k.ASCIIStart
	}
	return frame
}

func swapCRC(frame []byte) []byte {
	end := len(frame)
	return append(bytes.Clone(frame[:end-2]), frame[end-1], frame[end-2])
}
