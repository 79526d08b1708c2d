package command

import (
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// lastRead has what the registers around a station's pulses hold. The OFF of a pulse goes by it when a fresh read would have to wait.
type lastRead map[drivers.Register]reading

type reading struct {
	// word is what the register was last seen or made to hold, at a time.
	word uint16
	at   time.Time
	sure bool
	// heard is the last word that a read was sure of, if there has been one.
	heard    uint16
	wasHeard bool
}

// followsWords stays true once a register is followed: a pulse outlives the reload that removes its point.
func (st *station) followsWords() bool { return len(st.pulsed) > 0 || len(st.lastRead) > 0 }

// noteRead takes a reply. Only one that proves itself may bring a register that is not followed yet.
func (l *lastRead) noteRead(read bus.Request, words []uint16, proof poller.Proof) {
	for i, word := range words {
		r := registerOf(read, i)
		last, followed := (*l)[r]
		if !followed && proof != poller.Fetched {
			continue
		}
		confirms := word == last.word && (last.sure || proof == poller.Distinct)
		last.word = word
		last.at = time.Now()
		last.sure = proof >= poller.Numbered || confirms
		if last.sure {
			last.heard = word
			last.wasHeard = true
		}
		set(l, r, last)
	}
}

// noteWrite follows what a frame has left in its registers.
func (l *lastRead) noteWrite(frame bus.Request, acknowledged bool) {
	table := bus.Holding
	if frame.Function == bus.WriteCoil || frame.Function == bus.WriteCoils {
		table = bus.Coil
	}
	for i, word := range frame.Values {
		r := drivers.Register{Table: table, Address: int(frame.Address) + i}
		last := (*l)[r]
		last.word = word
		last.at = time.Now()
		last.sure = acknowledged
		set(l, r, last)
	}
}

// noteConfirmed takes the bits of a write that is ok. They are then as good as heard.
func (l lastRead) noteConfirmed(bits drivers.Bits) {
	for r, mask := range bits.Registers() {
		if last, followed := l[r]; followed {
			last.heard = last.heard&^mask | bits.Word(r)
			l[r] = last
		}
	}
}

func (l lastRead) hasHeard(read bus.Request) bool {
	for i := range int(read.Count) {
		if !l[registerOf(read, i)].wasHeard {
			return false
		}
	}
	return true
}

func registerOf(read bus.Request, i int) drivers.Register {
	return drivers.Register{Table: bus.Table(read.Function), Address: int(read.Address) + i}
}

// shows reports whether the bits are sure to be so.
func (l lastRead) shows(bits drivers.Bits) bool {
	for r, mask := range bits.Registers() {
		if last := l[r]; !last.sure || last.word&mask != bits.Word(r) {
			return false
		}
	}
	return true
}

// lastReply returns what a read would give, if all of it is sure. Starts that are not confirmed are as they were last heard.
// The pulse's own bit is off, since the device may have reset it, and a `before` would switch it on again.
func (st *station) lastReply(read bus.Request, starts drivers.Image, off drivers.Bits) (words []uint16, sure bool) {
	for i := range int(read.Count) {
		r := registerOf(read, i)
		last := st.lastRead[r]
		if !last.sure || starts[r] != 0 && !last.wasHeard {
			return nil, false
		}
		word := last.word&^starts[r] | last.heard&starts[r]
		word = st.withUnshownStops(r, word, last.at)
		words = append(words, word&^off.Mask(r)|off.Word(r))
	}
	return words, true
}

// withUnshownStops adds the stops that the device may not have shown when it gave a word. The word alone would start the machine again.
func (st *station) withUnshownStops(r drivers.Register, word uint16, readAt time.Time) uint16 {
	for _, m := range st.record.written[r] {
		if e := m.entry; e.status != point.Failed && e.mayNotShow(readAt) {
			stopped := m.mask & st.stoppedBy(e, r)
			word = word&^stopped | e.Word(r)&stopped
		}
	}
	return word
}
