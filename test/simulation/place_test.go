package simulation

import (
	"fmt"
	"slices"
)

// station is one slave. On a serial port, two may have one address and different speeds.
type station struct{ line, slave, baud int }

// register is a register or a coil. That of an output is where it is written.
type register struct {
	station
	table   table
	address int
}

func (r register) String() string {
	return fmt.Sprintf("line %d slave %d@%d %s %d", r.line, r.slave, r.baud, r.table, r.address)
}

const wholeWord = 0xFFFF

func (r register) whole() place {
	if r.table == coil {
		return place{register: r, mask: 1}
	}
	return place{register: r, mask: wholeWord}
}

// place is some bits of a register.
type place struct {
	register
	mask uint16
}

func (p place) overlaps(o place) bool { return p.mask&o.mask != 0 && p.register == o.register }
func (p place) contains(o place) bool { return o.mask&^p.mask == 0 && p.register == o.register }

// in returns what a word has in the place.
func (p place) in(word uint16) setting { return setting{place: p, bits: word & p.mask} }

// setting is a place with its content.
type setting struct {
	place
	bits uint16
}

func (s setting) isIn(word uint16) bool { return word&s.mask == s.bits }

type settings []setting

func (all settings) touch(p place) bool {
	return slices.ContainsFunc(all, func(s setting) bool { return s.overlaps(p) })
}

// maskIn returns the bits of a register that are set.
func (all settings) maskIn(r register) (mask uint16) {
	for _, s := range all {
		if s.register == r {
			mask |= s.mask
		}
	}
	return mask
}
