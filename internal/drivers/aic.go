package drivers

import (
	"math/bits"
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
)

// The AIC-DIO32R's two holding registers: its inputs, then its relays.
const (
	aicRelays = 1
	aicWords  = 2
)

// aic serves the AIC-DIO32R, whose 32 points come in one read.
type aic struct{ *generic }

func aicPoints() []*config.Point {
	return slices.Concat(bitChannels("di", 0, 16, bus.Holding, 0, false), bitChannels("do", 0, 16, bus.Holding, aicRelays, true))
}

func newAIC(device *Device) Handler {
	whole := *device
	whole.Blocks = []Block{{Table: bus.Holding, Count: aicWords}}
	return aic{newGeneric(&whole)}
}

// Write switches one relay by its coil, which cannot disturb the others. It
// has no function for several coils, so several relays go as their whole register.
func (a aic) Write(settings []Setting) *Write {
	if len(settings) > 1 {
		return newWrite(settings, a.cover, func(values [][]cell) []bus.Request {
			return []bus.Request{a.device.write(bus.WriteRegister, aicRelays, values[0][0].word)}
		})
	}
	relay := bits.TrailingZeros16(settings[0].Place().Mask(Register{Table: bus.Holding, Address: aicRelays}))
	write := newWrite(settings, a.cover, func(values [][]cell) []bus.Request {
		return []bus.Request{a.device.write(bus.WriteCoil, relay, values[0][0].word>>relay&1)}
	})
	write.fetch = nil
	write.carried = nil
	return write
}

// aicRegister takes a coil for its bit of the relays' register.
func aicRegister(coil bool, address int) (Register, uint16) {
	switch {
	case !coil:
		return Register{Table: bus.Holding, Address: address}, allBits
	case address < 16:
		return Register{Table: bus.Holding, Address: aicRelays}, 1 << address
	default:
		return Register{Table: bus.Coil, Address: address}, allBits
	}
}

func (a aic) Offers(r bus.Request) bool {
	size := aicWords
	if bus.Table(r.Function).Bits() {
		size = 16
	}
	return int(r.Address)+int(r.Count) <= size
}
