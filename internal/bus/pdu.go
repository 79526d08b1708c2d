package bus

import (
	"encoding/binary"
	"fmt"
)

const exceptionFlag = 0x80

func (f Function) bits() bool {
	switch f {
	case ReadCoils, ReadDiscrete, WriteCoil, WriteCoils:
		return true
	default:
		return false
	}
}

// quantity is the number of registers or bits that a request covers.
func (r Request) quantity() int {
	if r.Function.Writes() {
		return len(r.Values)
	}
	return int(r.Count)
}

func (r Request) dataSize() int {
	if r.Function.bits() {
		return (r.quantity() + 7) / 8
	}
	return 2 * r.quantity()
}

// SameRead reports whether two requests are one and the same read.
func (r Request) SameRead(other Request) bool {
	sameQuestion := r.Slave == other.Slave && r.Function == other.Function
	sameAddresses := r.Address == other.Address && r.Count == other.Count
	return sameQuestion && sameAddresses && !r.Function.Writes()
}

func (r Request) validate() error {
	most := 0
	switch r.Function {
	case ReadCoils, ReadDiscrete:
		most = MaxReadBits
	case ReadHolding, ReadInput:
		most = MaxReadRegisters
	case WriteCoil, WriteRegister:
		most = 1
	case WriteCoils:
		most = MaxWriteBits
	case WriteRegisters:
		most = MaxWriteRegisters
	}
	if n := r.quantity(); n < 1 || n > most || int(r.Address)+n > 1<<16 {
		return fmt.Errorf("%w: function %d for %d at address %d", ErrUnsupported, r.Function, n, r.Address)
	}
	return nil
}

// requestSize is the size of a request's protocol data unit.
func requestSize(r Request) int {
	if r.Function == WriteCoils || r.Function == WriteRegisters {
		return 6 + r.dataSize()
	}
	return 5
}

// replySize is the size of the protocol data unit that answers a request.
func replySize(r Request) int {
	if r.Function.Writes() {
		return 5
	}
	return 2 + r.dataSize()
}

// operand is the word after the address: a single write's value, or else the quantity.
func (r Request) operand() uint16 {
	switch r.Function {
	case WriteCoil:
		return 0xFF00 * min(r.Values[0], 1)
	case WriteRegister:
		return r.Values[0]
	default:
		return uint16(r.quantity())
	}
}

// appendBody appends the slave address and the protocol data unit.
func appendBody(to []byte, r Request) []byte {
	to = append(to, r.Slave, byte(r.Function))
	to = binary.BigEndian.AppendUint16(to, r.Address)
	to = binary.BigEndian.AppendUint16(to, r.operand())
	switch r.Function {
	case WriteRegisters:
		to = append(to, byte(r.dataSize()))
		for _, value := range r.Values {
			to = binary.BigEndian.AppendUint16(to, value)
		}
	case WriteCoils:
		to = append(to, byte(r.dataSize()))
		for i, value := range r.Values {
			if i%8 == 0 {
				to = append(to, 0)
			}
			to[len(to)-1] |= byte(min(value, 1)) << (i % 8)
		}
	default:
	}
	return to
}

// shape is all that a serial reply tells of the request that it answers.
type shape struct {
	slave    uint8
	function Function
	// exception replies tell only the slave and the function.
	exception bool
	// size is a read's byte count, or a write's operand.
	size uint16
	// address is known for writes alone.
	address uint16
}

func shapeOf(r Request) shape {
	if r.Function.Writes() {
		return shape{slave: r.Slave, function: r.Function, address: r.Address, size: r.operand()}
	}
	return shape{slave: r.Slave, function: r.Function, size: uint16(r.dataSize())}
}

// from returns the shape as if another slave had sent it.
func (s shape) from(slave uint8) shape {
	s.slave = slave
	return s
}

// answers reports whether a reply of this shape could answer a request of the other.
func (s shape) answers(request shape) bool {
	refusesIt := s.exception && s.slave == request.slave && s.function == request.function
	return s == request || refusesIt
}

// header reads the start of a reply's body: its shape, and the size of the
// whole body. The size is 0 if this is no reply. The shape is only known when
// the body has headerSize bytes.
func header(body []byte) (s shape, size, headerSize int) {
	if len(body) < 3 {
		return s, 3, 3
	}
	s = shape{slave: body[0], function: Function(body[1] &^ exceptionFlag), exception: body[1] >= exceptionFlag}
	switch s.function {
	case ReadCoils, ReadDiscrete, ReadHolding, ReadInput, WriteCoil, WriteRegister, WriteCoils, WriteRegisters:
	default:
		return s, 0, 0
	}
	switch {
	case s.exception:
		return s, 3, 3
	case !s.function.Writes():
		s.size = uint16(body[2])
		return s, 3 + int(body[2]), 3
	case len(body) >= 6:
		s.address = binary.BigEndian.Uint16(body[2:])
		s.size = binary.BigEndian.Uint16(body[4:])
	}
	return s, 6, 6
}

// decodeValues unpacks the data bytes of a read's reply, whose size has been checked.
func decodeValues(r Request, data []byte) []uint16 {
	values := make([]uint16, r.Count)
	for i := range values {
		if r.Function.bits() {
			values[i] = uint16(data[i/8] >> (i % 8) & 1)
		} else {
			values[i] = binary.BigEndian.Uint16(data[2*i:])
		}
	}
	return values
}

// Overlaps reports whether two reads share an address.
func (r Request) Overlaps(other Request) bool {
	start := max(int(r.Address), int(other.Address))
	return r.Function == other.Function && start < min(int(r.Address)+int(r.Count), int(other.Address)+int(other.Count))
}
