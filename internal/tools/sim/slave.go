package sim

import (
	"cmp"
	"slices"
)

// Slave is a plain Modbus device. Its tables hold only the addresses that have been Set.
type Slave struct {
	node
	tables [Inputs + 1]map[uint16]uint16
	limits Limits
}

// Limits narrows what a Slave accepts.
type Limits struct {
	// MaxRead is the most registers in one read; 0 is the protocol's limit.
	MaxRead int
	// Functions are those that it has; nil is all eight.
	Functions []Function
	// Blocks are answered only when they are read whole.
	Blocks []Block
	// Hole is the exception for an address that does not exist; 0 is IllegalAddress.
	Hole Exception
}

// Block is a run of addresses in one table.
type Block struct {
	Table          Table
	Address, Count uint16
}

func (b Block) splitBy(r Request) bool {
	overlaps := int(r.Address) < int(b.Address)+int(b.Count) && int(b.Address) < int(r.Address)+int(r.Count)
	whole := r.Address == b.Address && r.Count == b.Count
	return overlaps && b.Table == r.Function.table() && !whole
}

// NewSlave makes a slave with empty tables.
func NewSlave(address uint8) *Slave {
	s := &Slave{}
	s.answer = s.answerRequest
	s.station.Address = address
	for table := Coils; table <= Inputs; table++ {
		s.tables[table] = map[uint16]uint16{}
	}
	return s
}

// Set stores values from an address on, bits as 0 and 1. No read sees half of them.
func (s *Slave) Set(table Table, address uint16, values ...uint16) *Slave {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.store(table, address, values)
	return s
}

// SetBits changes only the bits of each word that its mask has.
func (s *Slave) SetBits(table Table, address uint16, values, masks []uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, mask := range masks {
		at := address + uint16(i)
		s.tables[table][at] = s.tables[table][at]&^mask | values[i]&mask
	}
}

// Get returns what an address holds, or 0 if it does not exist.
func (s *Slave) Get(table Table, address uint16) uint16 { return s.Words(table, address, 1)[0] }

// Words is Get for a run of addresses.
func (s *Slave) Words(table Table, address, count uint16) []uint16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	values, _ := s.load(table, address, count)
	return values
}

// Remove makes a hole.
func (s *Slave) Remove(table Table, address uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.tables[table], address)
}

// Limit replaces the slave's limits.
func (s *Slave) Limit(limits Limits) *Slave {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limits = limits
	return s
}

func (s *Slave) store(table Table, address uint16, values []uint16) {
	for i, value := range values {
		s.tables[table][address+uint16(i)] = value
	}
}

func (s *Slave) load(table Table, address, count uint16) (values []uint16, whole bool) {
	values = make([]uint16, count)
	whole = true
	for i := range count {
		value, exists := s.tables[table][address+i]
		values[i] = value
		whole = whole && exists
	}
	return values, whole
}

func (s *Slave) answerRequest(r Request) Reply {
	table := r.Function.table()
	reads := r.Function.reads()
	if s.limits.Functions != nil && !slices.Contains(s.limits.Functions, r.Function) {
		return Reply{Exception: IllegalFunction}
	}
	tooLong := s.limits.MaxRead > 0 && int(r.Count) > s.limits.MaxRead
	if reads && !table.bits() && tooLong {
		return Reply{Exception: IllegalValue}
	}
	values, whole := s.load(table, r.Address, r.Count)
	if !whole || reads && slices.ContainsFunc(s.limits.Blocks, func(b Block) bool { return b.splitBy(r) }) {
		return Reply{Exception: cmp.Or(s.limits.Hole, IllegalAddress)}
	}
	if reads {
		return Reply{Values: values}
	}
	s.store(table, r.Address, r.Values)
	return Reply{}
}
