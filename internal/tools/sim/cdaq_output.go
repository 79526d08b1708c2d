package sim

import (
	"maps"
	"math"
	"slices"
	"time"
)

// The bits of SettingRunMode.
const (
	RunPowerOnOutputs uint16 = 0x10
	RunWatchdog       uint16 = 0x20
	RunTwoStopBits    uint16 = 0x40
	RunNoCRC          uint16 = 0x80
)

const (
	firstOutput  = 0x0530
	bothOutputs  = 0x0538
	signBit      = 0x8000
	voltsPerBit  = 20.8 / 65536
	watchdogTick = 500 * time.Millisecond
)

// AnalogOutput is a CDAQ1561 or CDAQ1562. Its channels count from 1, as on its terminals.
type AnalogOutput struct {
	cdaq
	outputs []uint16
	// inForce holds the settings from SettingProtocol on, as they were at power-up.
	inForce [SettingPowerOn2 + 1]uint16
	fed     time.Time
	starved bool
	trips   int
}

// NewCdaq1561 makes a module of one ±10 V output, with the factory's run mode.
func NewCdaq1561(address uint8) *AnalogOutput { return newAnalogOutput(address, 1) }

// NewCdaq1562 makes a module of two ±10 V outputs, with the factory's run mode.
func NewCdaq1562(address uint8) *AnalogOutput { return newAnalogOutput(address, 2) }

func newAnalogOutput(address uint8, channels int) *AnalogOutput {
	m := &AnalogOutput{outputs: make([]uint16, channels)}
	m.init(address, 30*time.Second, m.answerRequest)
	m.inForce[SettingProtocol] = 1
	m.inForce[SettingWatchdog] = 20
	return m
}

// OutputWord is a voltage in the module's sign and magnitude.
func OutputWord(volts float64) uint16 {
	magnitude := uint16(min(math.Round(math.Abs(volts)/voltsPerBit), signBit-1))
	return withBit(magnitude, 15, volts < 0)
}

// Word returns what a channel holds.
func (m *AnalogOutput) Word(channel int) uint16 {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.checkWatchdog()
	return m.outputs[channel-1]
}

// Volts returns the voltage on a channel's terminals.
func (m *AnalogOutput) Volts(channel int) float64 {
	word := m.Word(channel)
	if word >= signBit {
		return -float64(word-signBit) * voltsPerBit
	}
	return float64(word) * voltsPerBit
}

// SetVolts moves an output, as another master might.
func (m *AnalogOutput) SetVolts(channel int, volts float64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.checkWatchdog()
	m.outputs[channel-1] = OutputWord(volts)
}

// Trips counts how often the host watchdog has run out.
func (m *AnalogOutput) Trips() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.checkWatchdog()
	return m.trips
}

// Setting returns a setting as a read would, a pending change included.
func (m *AnalogOutput) Setting(address uint16) uint16 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.setting(address)
}

// Preset changes settings without Write Enable, and cycles the power.
func (m *AnalogOutput) Preset(settings map[uint16]uint16) {
	m.mu.Lock()
	maps.Copy(m.changed, settings)
	m.mu.Unlock()
	m.PowerCycle()
}

// PowerCycle puts changed settings into force, and the outputs to their power-on values.
func (m *AnalogOutput) PowerCycle() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for address := SettingRunMode; address <= SettingPowerOn2; address++ {
		m.inForce[address] = m.setting(address)
	}
	mode := m.inForce[SettingRunMode]
	if _, pending := m.changed[SettingRunMode]; pending {
		m.station.Framing = 0
		m.station.StopBits = 1
		if mode&RunNoCRC != 0 {
			m.station.Framing = NoCRC
		}
		if mode&RunTwoStopBits != 0 {
			m.station.StopBits = 2
		}
	}
	m.powerUp()
	clear(m.outputs)
	if mode&RunPowerOnOutputs != 0 {
		copy(m.outputs, m.inForce[SettingPowerOn1:])
	}
	m.fed = time.Now()
	m.starved = false
}

func (m *AnalogOutput) setting(address uint16) uint16 {
	if _, pending := m.changed[address]; pending || address <= SettingWriteEnable {
		return m.commonSetting(address)
	}
	return m.inForce[address]
}

// checkWatchdog runs whenever the outputs are looked at, which spares the module a timer.
func (m *AnalogOutput) checkWatchdog() {
	limit := time.Duration(m.inForce[SettingWatchdog]) * watchdogTick
	if m.inForce[SettingRunMode]&RunWatchdog == 0 || m.starved || time.Since(m.fed) < limit {
		return
	}
	copy(m.outputs, m.inForce[SettingPowerOn1:])
	m.starved = true
	m.trips++
}

func (m *AnalogOutput) answerRequest(r Request) Reply {
	m.checkWatchdog()
	m.fed = time.Now()
	m.starved = false
	switch r.Function {
	case ReadHolding, WriteRegister:
		return m.answerSettings(r)
	case ReadInput, WriteRegisters:
		outputs := m.outputsOf(r)
		if outputs == nil {
			return Reply{Exception: IllegalAddress}
		}
		if r.Function == ReadInput {
			return Reply{Values: slices.Clone(outputs)}
		}
		copy(outputs, r.Values)
		return Reply{}
	default:
		return Reply{Exception: IllegalFunction}
	}
}

func (m *AnalogOutput) outputsOf(r Request) []uint16 {
	if r.Address == bothOutputs && r.Count == 2 && len(m.outputs) == 2 {
		return m.outputs
	}
	if i := int(r.Address) - firstOutput; i >= 0 && i < len(m.outputs) && r.Count == 1 {
		return m.outputs[i : i+1]
	}
	return nil
}

func (m *AnalogOutput) answerSettings(r Request) Reply {
	if int(r.Address)+int(r.Count) > int(SettingPowerOn1)+len(m.outputs) {
		return Reply{Exception: IllegalAddress}
	}
	if r.Function == WriteRegister {
		reply, changed := m.writeSetting(r.Address, r.Values[0], validOutputSetting(r.Address, r.Values[0]))
		if changed {
			m.enabledUntil = time.Time{}
		}
		return reply
	}
	values := make([]uint16, r.Count)
	for i := range r.Count {
		values[i] = m.setting(r.Address + i)
	}
	return Reply{Values: values}
}

func validOutputSetting(address, value uint16) bool {
	switch address {
	case SettingProtocol:
		return false
	case SettingRunMode:
		return value&^(RunPowerOnOutputs|RunWatchdog|RunTwoStopBits|RunNoCRC) == 0
	case SettingWatchdog:
		return value >= 1 && value <= 255
	case SettingPowerOn1, SettingPowerOn2:
		return true
	}
	return validCommonSetting(address, value)
}
