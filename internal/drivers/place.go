package drivers

import (
	"iter"
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

// Register is one register or coil of a station.
type Register struct {
	Table   bus.Table
	Address int
}

// allBits is a whole register, or a coil.
const allBits = 0xFFFF

// Place is a run of bits in one table of a station. Points of different names may have the same one, or share a part.
type Place struct {
	first Register
	count int
	// masks has its bits in each register. It is zero for whole registers.
	masks [4]uint16
}

func placeAt(table bus.Table, address uint16, c *point.Codec) Place {
	at := Place{first: Register{Table: table, Address: int(address)}, count: c.Words()}
	if c.Mask != 0 {
		copy(at.masks[:], c.Masks())
	}
	return at
}

// Bits returns the place of some bits of the register, of which there must be one at least.
func (r Register) Bits(mask uint16) Place { return Place{first: r, count: 1, masks: [4]uint16{mask}} }

// Place returns where the point is written.
func (p *Point) Place() Place {
	table, address := p.Target()
	return placeAt(table, address, p.Codec)
}

// ReadPlace returns where the point is read.
func (p *Point) ReadPlace() Place { return placeAt(p.Table, p.Address, p.Codec) }

// Mask returns the place's bits in a register.
func (at Place) Mask(r Register) uint16 {
	i := r.Address - at.first.Address
	switch {
	case r.Table != at.first.Table || i < 0 || i >= at.count:
		return 0
	case at.masks == [4]uint16{}:
		return allBits
	default:
		return at.masks[i]
	}
}

// Registers yields each register in order, with the place's bits in it.
func (at Place) Registers() iter.Seq2[Register, uint16] {
	return func(yield func(Register, uint16) bool) {
		for i := range at.count {
			r := Register{Table: at.first.Table, Address: at.first.Address + i}
			if !yield(r, at.Mask(r)) {
				return
			}
		}
	}
}

// Overlaps reports whether two places have a bit in common.
func (at Place) Overlaps(other Place) bool {
	for r, mask := range at.Registers() {
		if mask&other.Mask(r) != 0 {
			return true
		}
	}
	return false
}

// Covers reports whether the place has every bit of another.
func (at Place) Covers(other Place) bool {
	for r, mask := range other.Registers() {
		if mask&^at.Mask(r) != 0 {
			return false
		}
	}
	return true
}

// Bits is a place with what it holds.
type Bits struct {
	Place
	// Words has one for each register, with no bit outside the place.
	Words []uint16
}

// Holding returns the place with its bits of some words.
func (at Place) Holding(words []uint16) Bits {
	b := Bits{Place: at, Words: slices.Clone(words)}
	for r, mask := range at.Registers() {
		b.Words[r.Address-at.first.Address] &= mask
	}
	return b
}

// Word returns what the place holds in a register.
func (b Bits) Word(r Register) uint16 {
	if b.Mask(r) == 0 {
		return 0
	}
	return b.Words[r.Address-b.first.Address]
}

// Disagrees reports whether the two give a bit different values.
func (b Bits) Disagrees(other Bits) bool {
	for r, mask := range b.Registers() {
		if (b.Word(r)^other.Word(r))&mask&other.Mask(r) != 0 {
			return true
		}
	}
	return false
}

// Over returns what a place holds once these bits have been written over it.
func (b Bits) Over(below Bits) Bits {
	result := below.Holding(below.Words)
	for r, mask := range below.Registers() {
		word := &result.Words[r.Address-below.first.Address]
		*word = *word&^b.Mask(r) | b.Word(r)&mask
	}
	return result
}

// Within returns what these bits give to a place that they cover.
func (b Bits) Within(at Place) Bits { return b.Over(at.Holding(make([]uint16, at.count))) }

// Image is the words of some registers.
type Image map[Register]uint16

// Put writes bits into the image.
func (m Image) Put(b Bits) {
	for r, mask := range b.Registers() {
		m[r] = m[r]&^mask | b.Word(r)
	}
}

// At returns what a place holds, if the image has all its registers.
func (m Image) At(at Place) (Bits, bool) {
	var words []uint16
	for r := range at.Registers() {
		word, known := m[r]
		if !known {
			return Bits{}, false
		}
		words = append(words, word)
	}
	return at.Holding(words), true
}

// HasAll reports whether every bit of a place is set in the image.
func (m Image) HasAll(at Place) bool {
	for r, mask := range at.Registers() {
		if mask&^m[r] != 0 {
			return false
		}
	}
	return true
}
