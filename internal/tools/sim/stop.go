package sim

// StopController has input registers, and command coils that take only ON. Coil 0 is Stop.
// Its manual gives neither the extent of its registers nor their meaning, so all exist.
type StopController struct {
	node
	inputs  map[uint16]uint16
	presses map[uint16]int
}

// NewStopController makes one whose registers all hold 0.
func NewStopController(address uint8) *StopController {
	c := &StopController{inputs: map[uint16]uint16{}, presses: map[uint16]int{}}
	c.answer = c.answerRequest
	c.station.Address = address
	return c
}

// SetInputs stores input registers from a wire address on.
func (c *StopController) SetInputs(address uint16, values ...uint16) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, value := range values {
		c.inputs[address+uint16(i)] = value
	}
}

// Presses counts the commands that a coil has had.
func (c *StopController) Presses(coil uint16) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.presses[coil]
}

func (c *StopController) answerRequest(r Request) Reply {
	switch r.Function {
	case ReadInput:
		values := make([]uint16, r.Count)
		for i := range r.Count {
			values[i] = c.inputs[r.Address+i]
		}
		return Reply{Values: values}
	case WriteCoil:
		if r.Values[0] == 0 {
			return Reply{Exception: IllegalValue}
		}
		c.presses[r.Address]++
		return Reply{}
	default:
		return Reply{Exception: IllegalFunction}
	}
}
