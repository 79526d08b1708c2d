package command

import (
	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/poller"
)

// lastRead has what the registers around a station's pulses hold. The OFF of a pulse goes by it when a fresh read would have to wait.
type lastRead map[drivers.Register]reading

type reading struct {
	word uint16
	sure bool
}

// noteRead takes a reply. Only one that proves itself may bring a register that is not followed yet.
func (l *lastRead) noteRead(read bus.Request, words []uint16, proof poller.Proof) {
	for i, word := range words {
		r := drivers.Register{Table: bus.Table(read.Function), Address: int(read.Address) + i}
		last, followed := (*l)[r]
		if !followed && proof != poller.Fetched {
			continue
		}
		confirms := word == last.word && (last.sure || proof == poller.Distinct)
		set(l, r, reading{word: word, sure: proof >= poller.Numbered || confirms})
	}
}

// noteWrite follows what a frame has left in its registers.
func (l *lastRead) noteWrite(frame bus.Request, acknowledged bool) {
	table := bus.Holding
	if frame.Function == bus.WriteCoil || frame.Function == bus.WriteCoils {
		table = bus.Coil
	}
	for i, word := range frame.Values {
		set(l, drivers.Register{Table: table, Address: int(frame.Address) + i}, reading{word: word, sure: acknowledged})
	}
}

// reply returns what a read would give, if all of it is sure.
func (l lastRead) reply(read bus.Request) (words []uint16, sure bool) {
	for i := range int(read.Count) {
		last := l[drivers.Register{Table: bus.Table(read.Function), Address: int(read.Address) + i}]
		if !last.sure {
			return nil, false
		}
		words = append(words, last.word)
	}
	return words, true
}
