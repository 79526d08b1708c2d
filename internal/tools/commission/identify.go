package commission

import (
	"context"
	"slices"

	"gatewayd/internal/bus"
)

// The drivers that reads can tell apart.
const (
	cdaq1812  = "cdaq1812"
	cdaq1418  = "cdaq1418"
	cdaq1418D = "cdaq1418d"
	cdaq1561  = "cdaq1561"
	cdaq1562  = "cdaq1562"
	aicDIO32R = "aic-dio32r"
)

// The reads that tell them apart. Two that one slave may leave unanswered in a
// row differ in function or length, so that no reply can pass for the other's
// and the bus never has to wait a late one out.
var (
	seriesSettings = read{function: bus.ReadHolding, address: slaveWord, count: 3}
	outputSettings = read{function: bus.ReadHolding, address: protocolWord, count: 4}
	secondPowerOn  = read{function: bus.ReadHolding, address: powerOn2Word, count: 1}
	modeBlock1812  = read{function: bus.ReadInput, address: 0x0160, count: 9}
	modeBlock1418  = read{function: bus.ReadInput, address: 0x0220, count: 5}
	digitalInputs  = read{function: bus.ReadInput, address: 0x022F, count: 1}
	firstOutput    = read{function: bus.ReadInput, address: 0x0530, count: 1}
	noSuchOutput   = read{function: bus.ReadInput, address: 0x0532, count: 1}
	bothOutputs    = read{function: bus.ReadInput, address: 0x0538, count: 2}
	aicWords       = read{function: bus.ReadHolding, address: 0, count: 2}
	aicRelays      = read{function: bus.ReadCoils, address: 0, count: 16}
	aicInputs      = read{function: bus.ReadDiscrete, address: 0, count: 16}
)

// An identity is what reads reveal of a slave.
type identity struct {
	// driver is empty for a slave that is none of the known models.
	driver string
	// orDriver is a larger model that the slave may also be.
	orDriver string
	// answersAnything is true for a Cdaq module that has answered another model's read.
	answersAnything bool
	// settings holds the words of a Cdaq module's settings that could be read, by address.
	settings map[uint16]uint16
}

// identify names the slave's model. None has an identity register, so a model
// is named by what its replies hold and by which reads it refuses; that a read
// is answered proves nothing, as some slaves answer any. The result counts only
// while s.err is nil.
func (s *slave) identify(ctx context.Context) identity {
	if s.line.Protocol == bus.ASCII {
		s.insist(ctx, seriesSettings)
		return identity{} // none of the models speaks it
	}
	if s.line.Protocol == bus.AOB {
		if s.insist(ctx, aicWords) == nil {
			return identity{}
		}
		return identity{driver: aicDIO32R}
	}
	series := s.insist(ctx, seriesSettings)
	switch {
	case series == nil:
		return s.identifyWithoutSettings(ctx)
	case !plausibleSeries(series):
		return identity{}
	}
	found := s.identifyCdaq(ctx, s.ask)
	if found.driver == "" {
		found = s.identifyCdaq(ctx, s.insist)
	}
	if found.driver != "" {
		found.keep(seriesSettings, series)
	}
	return found
}

func plausibleSeries(words []uint16) bool {
	_, knownBaud := baudOfCode(words[baudWord])
	validSlave := words[slaveWord] >= 1 && words[slaveWord] <= lastSlave
	return validSlave && knownBaud && words[enableWord] <= 1
}

// plausibleModeBlock looks for the maker's words, which are never zero, and then the mode.
func plausibleModeBlock(words []uint16) bool {
	last := len(words) - 1
	return last > 0 && !slices.Contains(words[:last], 0) && words[last] <= 1
}

// plausibleOutputSettings looks for the fixed protocol word, and for bytes where the manual has bytes.
func plausibleOutputSettings(words []uint16) bool {
	if words == nil {
		return false
	}
	protocol := words[0]
	runMode := words[1]
	watchdog := words[2]
	allBytes := max(protocol, runMode, watchdog) <= 0xFF
	return allBytes && protocol&1 == 1 && watchdog >= 1
}

func (i *identity) keep(r read, words []uint16) {
	if i.settings == nil {
		i.settings = map[uint16]uint16{}
	}
	for n, word := range words {
		i.settings[r.address+uint16(n)] = word
	}
}

func (s *slave) identifyCdaq(ctx context.Context, ask func(context.Context, read) []uint16) identity {
	block1812 := ask(ctx, modeBlock1812)
	block1418 := ask(ctx, modeBlock1418)
	is1812 := plausibleModeBlock(block1812)
	is1418 := plausibleModeBlock(block1418)
	var found identity
	switch {
	case is1812 && is1418:
	case is1812:
		found.driver = cdaq1812
		found.keep(modeBlock1812, block1812)
	case is1418:
		found = s.smallOrLarge(ctx, cdaq1418, cdaq1418D, digitalInputs, block1812 != nil)
		found.keep(modeBlock1418, block1418)
	case ask(ctx, firstOutput) != nil:
		found = s.identifyOutputs(ctx, block1812 != nil || block1418 != nil)
	}
	stray1812 := !is1812 && block1812 != nil
	stray1418 := !is1418 && block1418 != nil
	found.answersAnything = stray1812 || stray1418
	return found
}

// identifyOutputs goes on from a slave that has answered the read of the first analog output.
func (s *slave) identifyOutputs(ctx context.Context, answersAnything bool) identity {
	settings := s.insist(ctx, outputSettings)
	// The manual does not say how the settings are read, so a module that refuses all else may refuse them too.
	answersOtherwise := func() bool { return settings != nil || answersAnything || s.ask(ctx, noSuchOutput) != nil }
	if !plausibleOutputSettings(settings) && answersOtherwise() {
		return identity{}
	}
	found := s.smallOrLarge(ctx, cdaq1561, cdaq1562, bothOutputs, answersAnything)
	found.keep(outputSettings, settings)
	if settings == nil || found.driver == cdaq1561 && found.orDriver == "" {
		return found
	}
	second := s.insist(ctx, secondPowerOn)
	found.keep(secondPowerOn, second)
	if found.orDriver != "" && (second == nil || second[0] != 0) {
		found.orDriver = ""
		if second != nil {
			found.driver = cdaq1562
		}
	}
	return found
}

// smallOrLarge tells two models apart by a read that only the larger one has.
// A zero from a slave that answers anything settles nothing; it is then given
// the smaller model, whose channels are certain to exist.
func (s *slave) smallOrLarge(ctx context.Context, small, large string, extra read, answersAnything bool) identity {
	words := s.insist(ctx, extra)
	switch {
	case words == nil:
		return identity{driver: small}
	case answersAnything && words[len(words)-1] == 0:
		return identity{driver: small, orDriver: large}
	}
	return identity{driver: large}
}

func (s *slave) identifyWithoutSettings(ctx context.Context) identity {
	isAIC := s.answersLikeAIC(ctx)
	hasOutput := s.ask(ctx, firstOutput) != nil
	if isAIC == hasOutput || s.ask(ctx, modeBlock1812) != nil || s.ask(ctx, modeBlock1418) != nil {
		return identity{}
	}
	if isAIC {
		return identity{driver: aicDIO32R}
	}
	return s.identifyOutputs(ctx, false)
}

// answersLikeAIC checks that the three reads are answered, and that the coils mirror the relays' word.
func (s *slave) answersLikeAIC(ctx context.Context) bool {
	before := s.insist(ctx, aicWords)
	if before == nil || s.insist(ctx, aicInputs) == nil {
		return false
	}
	coils := s.insist(ctx, aicRelays)
	if coils == nil {
		return false
	}
	var relays uint16
	for n, bit := range coils {
		relays |= bit << n
	}
	if relays == before[1] {
		return true
	}
	// A relay may have been switched between the two reads.
	after := s.insist(ctx, aicWords)
	return after != nil && relays == after[1]
}
