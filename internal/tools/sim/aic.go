package sim

// AIC is an AIC-DIO32R: 16 digital inputs in word 0 and 16 relays in word 1.
// It speaks RTU, MBAP or AOB, as its Station says.
type AIC struct {
	node
	inputs, relays uint16
}

// NewAIC makes one with everything off.
func NewAIC(station uint8) *AIC {
	a := &AIC{}
	a.answer = a.answerRequest
	a.station.Address = station
	return a
}

// SetInputs sets all the inputs; bit n is input n.
func (a *AIC) SetInputs(inputs uint16) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.inputs = inputs
}

// SetRelays moves the relays, as another master might.
func (a *AIC) SetRelays(relays uint16) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.relays = relays
}

// Relays returns all the relays; bit n is relay n.
func (a *AIC) Relays() uint16 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.relays
}

func (a *AIC) answerRequest(r Request) Reply {
	end := int(r.Address) + int(r.Count)
	switch r.Function {
	case ReadCoils:
		return bitsOf(a.relays, r)
	case ReadDiscrete:
		return bitsOf(a.inputs, r)
	case ReadHolding, ReadInput:
		if end <= 2 {
			return words([]uint16{a.inputs, a.relays}[r.Address:end]...)
		}
	case WriteCoil:
		if end <= 16 {
			a.relays = withBit(a.relays, int(r.Address), r.Values[0] == 1)
			return Reply{}
		}
	case WriteRegister, WriteRegisters:
		if r.Address == 1 && r.Count == 1 {
			a.relays = r.Values[0]
			return Reply{}
		}
	default:
		return Reply{Exception: IllegalFunction}
	}
	return Reply{Exception: IllegalAddress}
}

func bitsOf(word uint16, r Request) Reply {
	if int(r.Address)+int(r.Count) > 16 {
		return Reply{Exception: IllegalAddress}
	}
	bits := make([]uint16, r.Count)
	for i := range r.Count {
		bits[i] = word >> (r.Address + i) & 1
	}
	return Reply{Values: bits}
}
