package commission

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gatewayd/internal/bus"
)

// Status is what became of a setting that was to change.
type Status string

// The statuses.
const (
	// Changed means written, and read back equal.
	Changed Status = "changed"
	// Unchanged means that it had the value already.
	Unchanged Status = "already set"
	// NotChanged means that it was not sent, or that the module still holds the old value.
	NotChanged Status = "not changed"
	// Unconfirmed means sent, with no proof either way.
	Unconfirmed Status = "unknown"
)

// Setting is one setting of a module, in the words that `--set` takes.
type Setting struct {
	Key string `json:"key"`
	// Value is what the module gave when it was last read.
	Value string `json:"value"`
	// Was, Wanted and Status are empty unless the setting was to change.
	Was    string `json:"was,omitempty"`
	Wanted string `json:"wanted,omitempty"`
	Status Status `json:"status,omitempty"`
	// PowerCycle is true if Value is stored but is only sure to apply from the next power-up.
	PowerCycle bool `json:"needs_power_cycle"`
}

// Module is a module's settings after Setup.
type Module struct {
	Driver   string    `json:"driver"`
	Slave    uint8     `json:"slave"`
	Settings []Setting `json:"settings"`
	// Notes say, in whole sentences, what the user has to do next or should know.
	Notes []string `json:"notes"`
}

// Setup reads a module's settings and makes the changes. It writes nothing
// until reads have shown that the slave is the model named: on another device
// the same addresses may be outputs. It stops at the first change that fails,
// and then returns both the error and the Module, which tells how far it came.
func Setup(ctx context.Context, port bus.Exchanger, line bus.Line, address uint8, changes Changes) (*Module, error) {
	module := &slave{port: port, line: line, address: address}
	found := module.identify(ctx)
	if err := changes.suit(module, found); err != nil {
		return nil, err
	}
	if len(changes.byKey) > 0 && module.sharesAddress(ctx, found) {
		return nil, fmt.Errorf("a second device seems to answer as slave %d, and would take the changes too, so nothing was written; connect the module alone", address)
	}
	before := maps.Clone(found.settings)
	wanted := changes.applyTo(found.settings)
	statuses := map[uint16]Status{}
	var failure error
	for _, word := range writeOrder {
		value, isWanted := wanted[word]
		switch {
		case !isWanted:
		case failure != nil:
			statuses[word] = NotChanged
		case ctx.Err() != nil:
			statuses[word] = NotChanged
			failure = errors.New("interrupted")
		default:
			// A change that has begun is seen through, so that its outcome is known.
			statuses[word], failure = module.change(context.WithoutCancel(ctx), &found, word, value)
			if failure != nil {
				failure = fmt.Errorf("%s: %w", strings.Join(changes.keysIn(word), ", "), failure)
			}
		}
	}
	report := changes.report(module, before, found.settings, statuses)
	if failure == nil && found.settings[slaveWord] != before[slaveWord] {
		report.Notes = append(report.Notes, module.warnOfNeighbour(ctx, found.settings)...)
	}
	return report, failure
}

// suit checks that the slave is a module to which the changes apply.
func (c Changes) suit(module *slave, found identity) error {
	// A Cdaq1418 has the same settings with and without digital inputs.
	same := func(driver string) bool {
		return driver == c.driver || strings.HasPrefix(driver, cdaq1418) && strings.HasPrefix(c.driver, cdaq1418)
	}
	switch {
	case module.err != nil:
		return module.err
	case !module.replied:
		return bus.ErrNoReply
	case found.driver == "":
		return fmt.Errorf("slave %d answers, but not as a %s does, so nothing was written; `gatewayd scan` lists what is on the line", module.address, c.driver)
	case !same(found.driver) && !same(found.orDriver):
		return fmt.Errorf("slave %d answers as model %s, not %s, so nothing was written; check --slave and --driver", module.address, found.driver, c.driver)
	}
	needed := []uint16{slaveWord}
	switch c.driver {
	case cdaq1561:
		needed = append(needed, runModeWord)
	case cdaq1562:
		needed = append(needed, runModeWord, powerOn2Word)
	}
	for _, word := range needed {
		if _, ok := found.settings[word]; !ok {
			return fmt.Errorf("slave %d does not let its settings be read, so no change could be checked and nothing was written", module.address)
		}
	}
	return nil
}

// sharesAddress looks for a second device behind a module's valid replies: one
// that is slower, or one with coils that refuses the module's reads by silence.
func (s *slave) sharesAddress(ctx context.Context, found identity) bool {
	if s.repliesTwice(ctx, seriesSettings, leastFollowUp) {
		return true
	}
	alsoARelayBoard := !found.answersAnything && s.ask(ctx, aicRelays) != nil
	return alsoARelayBoard || errors.Is(s.err, bus.ErrBadFrame)
}

func (c Changes) keysIn(word uint16) []string {
	var keys []string
	for _, key := range slices.Sorted(maps.Keys(c.byKey)) {
		if slices.ContainsFunc(c.byKey[key], func(p patch) bool { return p.address == word }) {
			keys = append(keys, key)
		}
	}
	return keys
}

func (s *slave) write(ctx context.Context, word, value uint16) error {
	_, err := s.port.Exchange(ctx, s.line, bus.Request{
		Slave:    s.address,
		Function: bus.WriteRegister,
		Address:  word,
		Values:   []uint16{value},
	})
	return err
}

// enable opens the module for one change.
func (s *slave) enable(ctx context.Context) error {
	err := s.write(ctx, enableWord, 1)
	if err == nil || bus.NotSent(err) {
		return err
	}
	// Only the acknowledgement may have been lost.
	if words := s.insist(ctx, seriesSettings); words != nil && words[enableWord] == 1 {
		return nil
	}
	return err
}

// change writes one word, once, and reads it back into known. It writes even
// a word that reads as wanted: a module may show the value in use while it
// holds another for the next power-up.
func (s *slave) change(ctx context.Context, known *identity, word, value uint16) (Status, error) {
	if err := s.enable(ctx); err != nil {
		return NotChanged, fmt.Errorf("the Write Enable before it failed: %w", err)
	}
	err := s.write(ctx, word, value)
	if bus.NotSent(err) {
		return NotChanged, err
	}
	block := blockOf(word)
	words := s.insist(ctx, block)
	known.keep(block, words)
	switch {
	case words != nil && known.settings[word] == value:
		return Changed, nil
	case outcomeOf(err) == refused && !errors.Is(err, bus.ErrMaybeLate), words != nil && err != nil:
		return NotChanged, err
	case words != nil:
		return Unconfirmed, errors.New("the module acknowledged the change, but reads back another value; run setup again after a power cycle to see which it kept")
	case err != nil:
		return Unconfirmed, fmt.Errorf("the change was sent, but neither acknowledged nor read back: %w", err)
	}
	return Unconfirmed, errors.New("the module acknowledged the change, but it could not be read back")
}

// blockOf returns the read that holds a word of the settings.
func blockOf(word uint16) read {
	blocks := []read{seriesSettings, outputSettings, secondPowerOn, modeBlock1812, modeBlock1418}
	return blocks[slices.IndexFunc(blocks, func(r read) bool { return word < r.address+r.count })]
}

// warnOfNeighbour looks for a slave at the address that the module is about to take.
func (s *slave) warnOfNeighbour(ctx context.Context, words map[uint16]uint16) []string {
	neighbour := slave{port: s.port, line: s.line, address: uint8(words[slaveWord])}
	if neighbour.address == s.address {
		return nil
	}
	if baud, ok := baudOfCode(words[baudWord]); ok && s.line.Baud != 0 {
		neighbour.line.Baud = baud
	}
	neighbour.ask(ctx, seriesSettings)
	if !neighbour.replied {
		return nil
	}
	return []string{fmt.Sprintf("Another device already answers as slave %d. Give one of the two a free address before the power cycle.", neighbour.address)}
}

func (c Changes) report(module *slave, before, after map[uint16]uint16, statuses map[uint16]Status) *Module {
	report := &Module{Driver: c.driver, Slave: module.address, Notes: []string{}}
	wanted := maps.Clone(before)
	maps.Copy(wanted, c.applyTo(before))
	inUse := module.inUse()
	var waiting, assumed, flags []string
	for _, s := range settingsOf(c.driver) {
		row := Setting{Key: s.key, Value: s.show(after)}
		if patches, asked := c.byKey[s.key]; asked {
			row.Was = s.show(before)
			row.Wanted = s.show(wanted)
			row.Status = Changed
			for _, p := range slices.Backward(patches) {
				if statuses[p.address] != Changed {
					row.Status = statuses[p.address]
				}
			}
			if row.Status == Changed && row.Was == row.Wanted {
				row.Status = Unchanged
			}
			row.PowerCycle = !s.immediate && row.Value != row.Was
			if row.Status != Changed && after[watchdogWord] != before[watchdogWord] && s.key == watchdogSetting.key {
				report.Notes = append(report.Notes, "The watchdog's new time is stored, but the watchdog was not switched on or off.")
			}
		}
		if value, known := inUse[s.key]; known {
			row.PowerCycle = row.Value != value
			if row.PowerCycle {
				flags = append(flags, flagFor(row))
			}
		}
		if row.PowerCycle {
			waiting = append(waiting, s.key)
		}
		if row.PowerCycle && s.assumed {
			assumed = append(assumed, s.key)
		}
		report.Settings = append(report.Settings, row)
	}
	switch {
	case len(assumed) > 0:
		report.Notes = append(report.Notes, fmt.Sprintf("Power cycle the module (off, then on) to apply: %s.", strings.Join(waiting, ", ")),
			fmt.Sprintf("For %s this is an assumption: the manual does not say when a new time or voltage applies, so it may apply already.", strings.Join(assumed, ", ")))
	case len(waiting) > 0:
		report.Notes = append(report.Notes, fmt.Sprintf("Power cycle the module (off, then on) to apply: %s. Until then it works as before.", strings.Join(waiting, ", ")))
	case slices.ContainsFunc(report.Settings, func(row Setting) bool { return row.Status == Changed }):
		report.Notes = append(report.Notes, "No power cycle should be needed. This is an assumption: the manual does not say.")
	}
	if len(flags) > 0 {
		report.Notes = append(report.Notes, fmt.Sprintf("After that, reach it with %s, and change the configuration to match.", strings.Join(flags, " ")))
	}
	return report
}

// inUse gives the settings that the module proves to be in force by answering at all.
func (s *slave) inUse() map[string]string {
	values := map[string]string{"slave": fmt.Sprint(s.address)}
	if s.line.Protocol == bus.RTU {
		values["crc"] = fmt.Sprint(!s.line.NoCRC)
	}
	if s.line.Baud != 0 {
		values["baud"] = fmt.Sprint(s.line.Baud)
	}
	return values
}

func flagFor(row Setting) string {
	if row.Key == "crc" {
		return fmt.Sprintf("--no-crc=%t", row.Value == "false")
	}
	return fmt.Sprintf("--%s %s", row.Key, row.Value)
}
