// Package drivers knows what a device's registers mean: which requests to
// send, how to decode the replies, and how to carry out a write.
package drivers

import (
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
)

// WriteFunction says which functions write to a device.
type WriteFunction uint8

// The settings of `write_function`.
const (
	WriteBySize WriteFunction = iota
	WriteSingle
	WriteMultiple
)

// Block is a run of addresses in one table.
type Block struct {
	Table   bus.Table
	Address uint16
	Count   uint16
	// Write says that a write to a point inside reads the block afresh, and writes it whole.
	Write bool
}

// End is the address after its last.
func (b Block) End() int { return int(b.Address) + int(b.Count) }

// Continuous is the interval of what is read as often as the bus has time left.
const Continuous time.Duration = 0

// Device is one checked device. It is plain data that never changes and holds
// no file positions, so reflect.DeepEqual tells whether a reload changed it.
type Device struct {
	Info         *point.Device
	Model        *Model
	Slave        uint8
	Line         bus.Line
	Retries      int
	OfflineAfter time.Duration
	// MaxRead is the most registers in one read.
	MaxRead int
	// MaxSkip is how many unlisted registers in a row a read may cross; unset, wire cost decides.
	MaxSkip       config.Opt[int]
	Blocks        []Block
	WriteFunction WriteFunction
	// WholePolls and Together keep the inputs of computed points from coming apart.
	WholePolls bool
	Together   []Together
	// Points is in the order of Info.Points, and then Info.Unreported.
	Points []*Point
}

// Station returns which slave of a port the device is. Several devices may split the points of one.
func (d *Device) Station(on bus.Port) bus.Station { return on.Station(d.Line, d.Slave) }

// Point is one checked point: where it lives, and how it is read and written.
type Point struct {
	Info    *point.Point
	Table   bus.Table
	Address uint16
	// Exponent is the address, in Table, of the point's power of ten.
	Exponent config.Opt[uint16]
	Codec    *point.Codec
	Interval time.Duration
	// OnChange reports only changes beyond Deadband, and repeats each Heartbeat.
	OnChange  bool
	Deadband  float64
	Heartbeat time.Duration
	Output
	// Formula is nil unless the point is computed, and then it has no Table.
	Formula *Formula
	// Counter is nil unless the point is a running total.
	Counter *Counter
}
