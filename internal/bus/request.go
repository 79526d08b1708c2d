// Package bus carries one exchange at a time on one port. It pairs a link
// (serial or socket) with a framing (RTU, ASCII, TCP or AOB), and makes sure
// that a reply is only ever taken for the request that it answers.
package bus

import (
	"context"
	"fmt"
	"time"
)

// Function is a Modbus function code.
type Function uint8

// The functions that a bus can carry.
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

// Writes reports whether the function can change a device.
func (f Function) Writes() bool { return f < ReadCoils || f > ReadInput }

// The most that one request may carry, from the Modbus application protocol.
const (
	MaxReadRegisters  = 125
	MaxReadBits       = 2000
	MaxWriteRegisters = 123
	MaxWriteBits      = 1968
)

// Table is one of a slave's four address spaces. The zero Table is none.
type Table uint8

// The tables, numbered as the functions that read them.
const (
	Coil Table = iota + 1
	Discrete
	Holding
	Input
)

func (t Table) String() string { return [...]string{"", "coil", "discrete", "holding", "input"}[t] }

// Read returns the function that reads the table.
func (t Table) Read() Function { return Function(t) }

// Bits reports whether the table holds bits rather than registers.
func (t Table) Bits() bool { return t == Coil || t == Discrete }

// Writable reports whether Modbus can write to the table.
func (t Table) Writable() bool { return t == Coil || t == Holding }

// Request is one question to one slave.
type Request struct {
	Slave    uint8    `json:"slave"`
	Function Function `json:"function"`
	Address  uint16   `json:"address"`
	// Count is the number of registers or bits to read; a write ignores it.
	Count uint16 `json:"count,omitempty"`
	// Values is what a write carries: registers, or bits as 0 and 1.
	Values []uint16 `json:"values,omitempty"`
	// Harmless marks a write that may arrive twice, and must not be late: the OFF of a pulse, and its `before`.
	Harmless bool `json:"-"`
	// SendBy, if set, ends the wait for a hang-up, which may not come.
	SendBy time.Time `json:"-"`
	// Marker marks a read of a shape that no poll has, which is made to show that the slave is in step.
	Marker bool `json:"-"`
}

func (r Request) String() string {
	table := Holding
	switch {
	case !r.Function.Writes():
		return fmt.Sprintf("FC%02d read %s %d ×%d", r.Function, Table(r.Function), r.Address, r.Count)
	case r.Function == WriteCoil || r.Function == WriteCoils:
		table = Coil
	}
	return fmt.Sprintf("FC%02d write %s %d = %04X", r.Function, table, r.Address, r.Values)
}

// Exchanger makes one exchange, on a port of its own or through whoever holds
// the port. A read returns Count values, bits as 0 and 1; a write returns none.
// Errors are those of this package.
type Exchanger interface {
	Exchange(ctx context.Context, line Line, request Request) ([]uint16, error)
}

// Record is one finished exchange, for tracing.
type Record struct {
	Time    time.Time `json:"ts"`
	Request Request   `json:"request"`
	// Sent and Heard are the bytes on the wire.
	Sent  []byte `json:"sent"`
	Heard []byte `json:"heard"`
	// Values is what a read returned.
	Values []uint16 `json:"values,omitempty"`
	// Error is empty when the exchange succeeded.
	Error string        `json:"error,omitempty"`
	Took  time.Duration `json:"took"`
}
