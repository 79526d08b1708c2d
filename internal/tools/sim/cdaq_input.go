package sim

import (
	"math"
	"slices"
	"time"
)

// inputModel is what tells a Cdaq1812 from a Cdaq1418.
type inputModel struct {
	channels  uint16
	fullVolts float64
	fullCount float64
	// modeBlock starts a maker's word for each channel; the mode follows them.
	modeBlock    uint16
	firstChannel uint16
	// bcdWords is the length of a BCD reading, and the distance between channels.
	bcdWords uint16
	// allChannels and digital are 0 where the model has no such read.
	allChannels, digital uint16
}

var (
	model1812 = inputModel{
		channels:     8,
		fullVolts:    5,
		fullCount:    4095,
		modeBlock:    0x0160,
		firstChannel: 0x0170,
		bcdWords:     3,
		allChannels:  0x0188,
	}
	model1418 = inputModel{
		channels:     4,
		fullVolts:    10,
		fullCount:    65535,
		modeBlock:    0x0220,
		firstChannel: 0x0230,
		bcdWords:     4,
	}
)

// AnalogInput is a Cdaq1812, Cdaq1418 or Cdaq1418D. Its channels count from 1, as on its terminals.
type AnalogInput struct {
	cdaq
	model       inputModel
	volts       []float64
	makersWords []uint16
	contacts    uint16
	bcd         bool
	oldFirmware bool
}

// NewCdaq1812 makes a module of eight 0 to 5 V inputs, with firmware 2.0 and in HEX mode.
func NewCdaq1812(address uint8) *AnalogInput { return newAnalogInput(address, model1812) }

// NewCdaq1418 makes a module of four 0 to 10 V inputs, in HEX mode.
func NewCdaq1418(address uint8) *AnalogInput { return newAnalogInput(address, model1418) }

// NewCdaq1418D makes a Cdaq1418 that also has four digital inputs.
func NewCdaq1418D(address uint8) *AnalogInput {
	model := model1418
	model.digital = 0x022F
	return newAnalogInput(address, model)
}

func newAnalogInput(address uint8, model inputModel) *AnalogInput {
	m := &AnalogInput{
		model:       model,
		volts:       make([]float64, model.channels),
		makersWords: slices.Repeat([]uint16{1}, int(model.channels)),
	}
	m.init(address, 10*time.Second, m.answerRequest)
	return m
}

// SetVolts applies a voltage to a channel. The converter saturates at the ends of its range.
func (m *AnalogInput) SetVolts(channel int, volts float64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.volts[channel-1] = min(max(volts, 0), m.model.fullVolts)
}

// SetCount applies the voltage at which the channel at an address reads count in HEX mode.
func (m *AnalogInput) SetCount(address, count uint16) {
	m.SetVolts(1+int((address-m.model.firstChannel)/m.model.bcdWords), float64(count)/m.model.fullCount*m.model.fullVolts)
}

// SetContact closes or opens a digital input.
func (m *AnalogInput) SetContact(channel int, closed bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.contacts = withBit(m.contacts, channel-1, closed)
}

// SetBCD chooses between BCD and HEX readings.
func (m *AnalogInput) SetBCD(bcd bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.bcd = bcd
}

// BCD reports whether the module is in BCD mode.
func (m *AnalogInput) BCD() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.bcd
}

// SetOldFirmware takes away the read of all channels. The Station's Refusal says what happens to it then.
func (m *AnalogInput) SetOldFirmware(old bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.oldFirmware = old
}

// Spoilt reports whether one of the maker's words has been changed, which the manuals forbid.
func (m *AnalogInput) Spoilt() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.ContainsFunc(m.makersWords, func(word uint16) bool { return word != 1 })
}

// Setting returns SettingSlave, SettingBaud or SettingWriteEnable as a read would.
func (m *AnalogInput) Setting(address uint16) uint16 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.commonSetting(address)
}

// PowerCycle puts changed settings into force.
func (m *AnalogInput) PowerCycle() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.powerUp()
}

func (m *AnalogInput) answerRequest(r Request) Reply {
	switch r.Function {
	case ReadHolding:
		if r.is(ReadHolding, SettingSlave, 3) {
			return words(m.commonSetting(SettingSlave), m.commonSetting(SettingBaud), m.commonSetting(SettingWriteEnable))
		}
		return Reply{Exception: IllegalAddress}
	case ReadInput:
		return m.read(r)
	case WriteRegister:
		return m.write(r.Address, r.Values[0])
	default:
		return Reply{Exception: IllegalFunction}
	}
}

func (m *AnalogInput) write(address, value uint16) Reply {
	mode := m.model.modeBlock + m.model.channels
	switch {
	case address <= SettingWriteEnable:
		reply, _ := m.writeSetting(address, value, validCommonSetting(address, value))
		return reply
	case address < m.model.modeBlock || address > mode:
		return Reply{Exception: IllegalAddress}
	case address < mode:
		m.makersWords[address-m.model.modeBlock] = value
	case value > 1:
		return Reply{Exception: IllegalValue}
	default:
		m.bcd = value == 1
	}
	return Reply{}
}

func (m *AnalogInput) read(r Request) Reply {
	model := m.model
	hasBatch := model.allChannels != 0 && !m.bcd && !m.oldFirmware
	switch {
	case r.is(ReadInput, model.modeBlock, model.channels+1):
		return words(append(slices.Clone(m.makersWords), withBit(0, 0, m.bcd))...)
	case model.digital != 0 && r.is(ReadInput, model.digital, 1):
		// The manual leaves these bits undefined, so a master must not count on zeros.
		const undefined = 0x00A0
		return words(m.contacts | undefined)
	case hasBatch && r.Address == model.allChannels && r.Count <= model.channels:
		counts := make([]uint16, r.Count)
		for i := range counts {
			counts[i] = m.count(m.volts[i])
		}
		return Reply{Values: counts}
	}
	for i, volts := range m.volts {
		if r.Address == model.firstChannel+uint16(i)*model.bcdWords {
			return m.readChannel(volts, r.Count)
		}
	}
	return Reply{Exception: IllegalAddress}
}

func (m *AnalogInput) readChannel(volts float64, count uint16) Reply {
	switch {
	case !m.bcd && count == 1:
		return words(m.count(volts))
	// The manuals do not say what one register holds in BCD mode. The reading's
	// first word is the worst case: on a Cdaq1418 it passes for 1.680 V.
	case m.bcd && (count == 1 || count == m.model.bcdWords):
		return words(m.digits(volts)[:count]...)
	}
	return Reply{Exception: IllegalValue}
}

func (m *AnalogInput) count(volts float64) uint16 {
	return uint16(math.Round(volts / m.model.fullVolts * m.model.fullCount))
}

// digits is a plus sign, then a digit to each byte from the tens down.
func (m *AnalogInput) digits(volts float64) []uint16 {
	text := make([]byte, 2*m.model.bcdWords)
	text[0] = '+'
	places := len(text) - 3
	rest := int(math.Round(volts * math.Pow10(places)))
	for i := len(text) - 1; i > 0; i-- {
		text[i] = byte(rest % 10)
		rest /= 10
	}
	return unpack(Inputs, text, len(text)/2)
}
