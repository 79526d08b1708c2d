// Package sim simulates field devices and the wires that lead to them, for the
// demo, for simulations, for tests and for the benchmark.
//
// It is written from the devices' manuals and shares no code with the gateway's
// framings and drivers, so that it can disagree with them.
//
// A Device answers requests. A Segment joins devices, and turns a frame into a
// reply without goroutines or timers, so it also works in virtual time. A Line
// puts a segment on a pty with the timing of an RS-485 pair, and a Port puts
// one on a TCP socket. All of them may be used from any goroutine.
package sim

import (
	"encoding/binary"
	"time"
)

// Function is a Modbus function code.
type Function uint8

// The functions that simulated devices may know.
const (
	ReadCoils      Function = 1
	ReadDiscrete   Function = 2
	ReadHolding    Function = 3
	ReadInput      Function = 4
	WriteCoil      Function = 5
	WriteRegister  Function = 6
	WriteCoils     Function = 15
	WriteRegisters Function = 16
)

func (f Function) reads() bool { return f >= ReadCoils && f <= ReadInput }

// Writes reports whether f is one of the four write functions.
func (f Function) Writes() bool {
	switch f {
	case WriteCoil, WriteRegister, WriteCoils, WriteRegisters:
		return true
	default:
		return false
	}
}

// Table is one of a slave's address spaces, numbered as the function that reads it.
type Table uint8

// The tables.
const (
	Coils Table = iota + 1
	Discretes
	Holdings
	Inputs
)

func (t Table) bits() bool { return t == Coils || t == Discretes }

func (f Function) table() Table {
	switch f {
	case WriteCoil, WriteCoils:
		return Coils
	case WriteRegister, WriteRegisters:
		return Holdings
	default:
		return Table(f)
	}
}

// Exception is a Modbus exception code; 0 is none.
type Exception uint8

// The exceptions that simulated devices send.
const (
	IllegalFunction Exception = 0x01
	IllegalAddress  Exception = 0x02
	IllegalValue    Exception = 0x03
	Busy            Exception = 0x06
	TargetSilent    Exception = 0x0B
)

// Request is a question as a device understands it.
type Request struct {
	Function Function
	Address  uint16
	// Count is how many registers or bits are read or written.
	Count uint16
	// Values is what a write carries: registers, or bits as 0 and 1.
	Values []uint16
}

func (r Request) is(function Function, address, count uint16) bool {
	return r.Function == function && r.Address == address && r.Count == count
}

// Reply is what a device makes of a request. The zero Reply acknowledges a write.
type Reply struct {
	// Values answers a read: registers, or bits as 0 and 1.
	Values    []uint16
	Exception Exception
	// Silent sends nothing at all.
	Silent bool
	// Delay comes on top of the device's latency.
	Delay time.Duration
}

func words(values ...uint16) Reply { return Reply{Values: values} }

const (
	coilOn       = 0xFF00
	exceptionBit = 0x80
)

// mostAtOnce is the Modbus application protocol's limit on a request's count.
var mostAtOnce = map[Function]uint16{
	ReadCoils: 2000, ReadDiscrete: 2000, ReadHolding: 125, ReadInput: 125,
	WriteCoil: 1, WriteRegister: 1, WriteCoils: 1968, WriteRegisters: 123,
}

// pduLength returns the length of the request that data begins with, or 0 if its head does not tell.
func pduLength(data []byte) int {
	if len(data) == 0 {
		return 0
	}
	switch function := Function(data[0]); {
	case function.reads(), function == WriteCoil, function == WriteRegister:
		return 5
	case function.Writes() && len(data) > 5:
		return 6 + int(data[5])
	}
	return 0
}

// parsePDU also returns the exception that any slave must give to a malformed request.
func parsePDU(pdu []byte) (Request, Exception) {
	r := Request{Function: Function(pdu[0])}
	most, known := mostAtOnce[r.Function]
	if !known {
		return r, IllegalFunction
	}
	if len(pdu) != pduLength(pdu) {
		return r, IllegalValue
	}
	r.Address = binary.BigEndian.Uint16(pdu[1:])
	r.Count = binary.BigEndian.Uint16(pdu[3:])
	switch r.Function {
	case WriteRegister:
		r.Values = []uint16{r.Count}
		r.Count = 1
	case WriteCoil:
		if r.Count != coilOn && r.Count != 0 {
			return r, IllegalValue
		}
		r.Values = []uint16{r.Count / coilOn}
		r.Count = 1
	case WriteCoils, WriteRegisters:
		r.Values = unpack(r.Function.table(), pdu[6:], int(r.Count))
		if r.Values == nil {
			return r, IllegalValue
		}
	default: // a read has only its address and count
	}
	if r.Count == 0 || r.Count > most {
		return r, IllegalValue
	}
	if int(r.Address)+int(r.Count) > 1<<16 {
		return r, IllegalAddress
	}
	return r, 0
}

// unpack returns nil unless data has the right length for count values.
func unpack(table Table, data []byte, count int) []uint16 {
	size := 2 * count
	if table.bits() {
		size = (count + 7) / 8
	}
	if len(data) != size {
		return nil
	}
	values := make([]uint16, count)
	for i := range values {
		if table.bits() {
			values[i] = uint16(data[i/8] >> (i % 8) & 1)
		} else {
			values[i] = binary.BigEndian.Uint16(data[2*i:])
		}
	}
	return values
}

func pack(table Table, values []uint16) []byte {
	if !table.bits() {
		return appendWords(make([]byte, 0, 2*len(values)), values...)
	}
	data := make([]byte, (len(values)+7)/8)
	for i, value := range values {
		data[i/8] |= byte(value&1) << (i % 8)
	}
	return data
}

func appendWords(to []byte, values ...uint16) []byte {
	for _, value := range values {
		to = binary.BigEndian.AppendUint16(to, value)
	}
	return to
}

func appendReplyPDU(to []byte, r Request, reply Reply) []byte {
	if reply.Exception != 0 {
		return append(to, byte(r.Function)|exceptionBit, byte(reply.Exception))
	}
	to = append(to, byte(r.Function))
	switch r.Function {
	case WriteCoil:
		return appendWords(to, r.Address, r.Values[0]*coilOn)
	case WriteRegister:
		return appendWords(to, r.Address, r.Values[0])
	case WriteCoils, WriteRegisters:
		return appendWords(to, r.Address, r.Count)
	default:
		data := pack(r.Function.table(), reply.Values)
		return append(append(to, byte(len(data))), data...)
	}
}
