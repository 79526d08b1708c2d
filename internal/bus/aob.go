package bus

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// An Autobase Open Bus frame is STX, length, transaction id, station, command,
// block, sum and ETX. All between STX and ETX is text, and all but the command is hexadecimal.
const (
	stx, etx    = 0x02, 0x03
	aobOverhead = 18
	// aobBlockHead is a block's table, address and count.
	aobBlockHead = 10
	// aobCoilWord is the word whose bits are the coils.
	aobCoilWord = 1
)

type aobFraming struct{}

func aobSizes(r Request) (request, reply int) {
	const head = aobOverhead + aobBlockHead
	switch {
	case !r.Function.Writes():
		return head, head + 4*int(r.Count)
	case r.Function == WriteCoil:
		return head, aobOverhead
	default:
		return head + 4*len(r.Values), aobOverhead
	}
}

func (aobFraming) encode(to []byte, r Request, transaction uint16) ([]byte, error) {
	size, _ := aobSizes(r)
	to = append(to, stx)
	start := len(to)
	to = fmt.Appendf(to, "%04X%04X%02X", size, transaction, r.Slave)
	switch {
	case r.Function == ReadHolding:
		to = fmt.Appendf(to, "RW00%04X%04X", r.Address, r.Count)
	case r.Function == WriteCoil && r.Address < 16:
		to = fmt.Appendf(to, "WB00%04X%02X%02X", aobCoilWord, r.Address, min(r.Values[0], 1))
	case r.Function == WriteRegister || r.Function == WriteRegisters:
		to = fmt.Appendf(to, "WW00%04X%04X", r.Address, len(r.Values))
		for _, value := range r.Values {
			to = fmt.Appendf(to, "%04X", value)
		}
	default:
		return nil, fmt.Errorf("%w: AOB cannot carry %s", ErrUnsupported, r)
	}
	return append(fmt.Appendf(to, "%04X", aobSum(to[start:])), etx), nil
}

func (aobFraming) parse(heard []byte) frame {
	if heard[0] != stx {
		return frame{finding: noFrame}
	}
	end := bytes.IndexByte(heard, etx)
	if end < 0 {
		return frame{finding: begun}
	}
	if end+1 < aobOverhead {
		return frame{finding: noFrame}
	}
	text := heard[1:end]
	command := string(text[10:12])
	fields, err := hex.DecodeString(string(text[:10]) + string(text[12:]))
	if err != nil {
		return frame{finding: noFrame}
	}
	word := func(at int) uint16 { return binary.BigEndian.Uint16(fields[at:]) }
	if int(word(0)) != end+1 || word(len(fields)-2) != aobSum(text[:len(text)-4]) {
		return frame{finding: noFrame}
	}
	f := frame{finding: valid, size: end + 1, transaction: word(2), shape: shape{slave: fields[4]}}
	switch block := fields[5 : len(fields)-2]; {
	case command == "rw" && len(block) >= 5 && block[0] == 0 && len(block)-5 == 2*int(word(8)):
		f.address = word(6)
		f.shape.function = ReadHolding
		f.data = block[5:]
	case command == "wb" && len(block) == 0:
		f.shape.function = WriteCoil
	case command == "ww" && len(block) == 0:
		f.shape.function = WriteRegister
	default:
		return frame{finding: noFrame}
	}
	return f
}

func (aobFraming) answers(f frame, r Request) bool {
	switch {
	case f.shape.slave != r.Slave:
		return false
	case r.Function == ReadHolding:
		return f.shape.function == ReadHolding && f.address == r.Address && len(f.data) == r.dataSize()
	case r.Function == WriteCoil:
		return f.shape.function == WriteCoil
	default:
		return f.shape.function == WriteRegister
	}
}

func aobSum(text []byte) (sum uint16) {
	for _, b := range text {
		sum += uint16(b)
	}
	return sum
}
