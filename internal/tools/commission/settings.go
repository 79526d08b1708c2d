package commission

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"gatewayd/internal/drivers"
)

// The addresses of a Cdaq module's settings. The words before a mode belong to
// the maker; no setting names them, so they cannot be written.
const (
	slaveWord    = 0
	baudWord     = 1
	enableWord   = 2
	protocolWord = 3
	runModeWord  = 4
	watchdogWord = 5
	powerOn1Word = 6
	powerOn2Word = 7
	mode1812Word = 0x0168
	mode1418Word = 0x0224
)

// The bits of runModeWord. The lower four must be written as zeros.
const (
	powerOnBit  = 0x10
	watchdogBit = 0x20
	twoStopsBit = 0x40
	noCRCBit    = 0x80
	runModeBits = powerOnBit | watchdogBit | twoStopsBit | noCRCBit
)

// writeOrder puts the safe outputs and the watchdog's time before the word
// that arms them, and what changes the way to reach the module last.
var writeOrder = []uint16{powerOn1Word, powerOn2Word, watchdogWord, runModeWord, mode1812Word, mode1418Word, baudWord, slaveWord}

const (
	lastSlave     = 247
	firstBaudCode = 5
	watchdogTick  = 500 * time.Millisecond
	ratedVolts    = 10
	voltsPerCount = 20.8 / 65536
	signBit       = 0x8000
	wholeWord     = 0xFFFF
)

func baudOfCode(code uint16) (int, bool) {
	if code < firstBaudCode || int(code) >= firstBaudCode+len(drivers.CdaqBauds) {
		return 0, false
	}
	return drivers.CdaqBauds[code-firstBaudCode], true
}

// A patch gives some bits of one word a value.
type patch struct{ address, mask, bits uint16 }

// A setting is one key of `setup`.
type setting struct {
	key string
	// takes describes the values that parse accepts.
	takes string
	// parse returns nil for a text that is no value of the setting.
	parse func(text string) []patch
	show  func(words map[uint16]uint16) string
	// immediate is true if a change is assumed to need no power cycle.
	immediate bool
	// assumed is true if the manual does not say that a change waits for the power cycle.
	assumed bool
}

// A choice is the text that stands for a value of some bits.
type choice struct {
	text string
	bits uint16
}

// listed makes a setting whose values are a list.
func listed(key string, address, mask uint16, choices ...choice) setting {
	texts := make([]string, len(choices))
	for i, c := range choices {
		texts[i] = c.text
	}
	return setting{
		key:   key,
		takes: either(texts),
		parse: func(text string) []patch {
			if i := slices.Index(texts, text); i >= 0 {
				return []patch{{address, mask, choices[i].bits}}
			}
			return nil
		},
		show: func(words map[uint16]uint16) string {
			if i := slices.IndexFunc(choices, func(c choice) bool { return c.bits == words[address]&mask }); i >= 0 {
				return texts[i]
			}
			return fmt.Sprintf("0x%04X", words[address])
		},
	}
}

func either(texts []string) string {
	last := len(texts) - 1
	return strings.Join(texts[:last], ", ") + " or " + texts[last]
}

var slaveSetting = setting{
	key:   "slave",
	takes: "an address from 1 to 247",
	parse: func(text string) []patch {
		address, err := strconv.Atoi(text)
		if err != nil || address < 1 || address > lastSlave {
			return nil
		}
		return []patch{{slaveWord, wholeWord, uint16(address)}}
	},
	show: func(words map[uint16]uint16) string { return strconv.Itoa(int(words[slaveWord])) },
}

func baudSetting() setting {
	var choices []choice
	for i, baud := range drivers.CdaqBauds {
		choices = append(choices, choice{text: strconv.Itoa(baud), bits: uint16(firstBaudCode + i)})
	}
	return listed("baud", baudWord, wholeWord, choices...)
}

func modeSetting(address uint16) setting {
	mode := listed("mode", address, wholeWord, choice{text: "hex", bits: 0}, choice{text: "bcd", bits: 1})
	mode.immediate = true
	return mode
}

var watchdogSetting = setting{
	key:     "watchdog",
	assumed: true, // for its time; the manual speaks only of the bit that switches it on
	takes:   "off, or a time from 0.5s to 127.5s in steps of 0.5s",
	parse: func(text string) []patch {
		if text == "off" {
			return []patch{{runModeWord, watchdogBit, 0}}
		}
		limit, err := time.ParseDuration(text)
		inRange := limit >= watchdogTick && limit <= 255*watchdogTick
		if err != nil || limit%watchdogTick != 0 || !inRange {
			return nil
		}
		return []patch{{watchdogWord, wholeWord, uint16(limit / watchdogTick)}, {runModeWord, watchdogBit, watchdogBit}}
	},
	show: func(words map[uint16]uint16) string {
		if words[runModeWord]&watchdogBit == 0 {
			return "off"
		}
		return fmt.Sprintf("%gs", float64(words[watchdogWord])*watchdogTick.Seconds())
	},
}

// voltsSetting makes a setting of an output's voltage, which is kept as sign and magnitude.
func voltsSetting(key string, address uint16) setting {
	return setting{
		key:     key,
		takes:   "volts from -10 to 10",
		assumed: true,
		parse: func(text string) []patch {
			volts, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "v")), 64)
			if err != nil || math.IsNaN(volts) || math.Abs(volts) > ratedVolts {
				return nil
			}
			word := uint16(math.Round(math.Abs(volts) / voltsPerCount))
			if volts < 0 && word != 0 {
				word |= signBit
			}
			return []patch{{address, wholeWord, word}}
		},
		show: func(words map[uint16]uint16) string {
			volts := math.Round(float64(words[address]&^signBit)*voltsPerCount*1000) / 1000
			if words[address]&signBit != 0 && volts != 0 {
				volts = -volts
			}
			return strconv.FormatFloat(volts, 'f', -1, 64)
		},
	}
}

// settingsOf lists a driver's settings; none if it is no Cdaq module.
func settingsOf(driver string) []setting {
	series := []setting{slaveSetting, baudSetting()}
	switch driver {
	case cdaq1812:
		return append(series, modeSetting(mode1812Word))
	case cdaq1418, cdaq1418D:
		return append(series, modeSetting(mode1418Word))
	case cdaq1561:
		return append(series,
			listed("stop_bits", runModeWord, twoStopsBit, choice{text: "1", bits: 0}, choice{text: "2", bits: twoStopsBit}),
			listed("crc", runModeWord, noCRCBit, choice{text: "true", bits: 0}, choice{text: "false", bits: noCRCBit}),
			watchdogSetting,
			listed("power_on", runModeWord, powerOnBit, choice{text: "true", bits: powerOnBit}, choice{text: "false", bits: 0}),
			voltsSetting("power_on_ao1", powerOn1Word))
	case cdaq1562:
		return append(settingsOf(cdaq1561), voltsSetting("power_on_ao2", powerOn2Word))
	}
	return nil
}

// gradeAliases are the models of a finer grade, which have the same registers.
var gradeAliases = map[string]string{"cdaq1812b": cdaq1812, "cdaq1418b": cdaq1418, "cdaq1418bd": cdaq1418D}

// Changes is a checked list of new values for one model's settings. It may be empty.
type Changes struct {
	driver string
	byKey  map[string][]patch
}

// ParseChanges checks assignments of the form KEY=VALUE, and reports all that are wrong.
func ParseChanges(driver string, assignments []string) (Changes, error) {
	changes := Changes{driver: strings.ToLower(driver), byKey: map[string][]patch{}}
	changes.driver = cmp.Or(gradeAliases[changes.driver], changes.driver)
	settings := settingsOf(changes.driver)
	if settings == nil {
		return Changes{}, fmt.Errorf("--driver %q: setup knows only the Cdaq modules; use %s",
			driver, either([]string{cdaq1812, cdaq1418, cdaq1418D, cdaq1561, cdaq1562}))
	}
	var keys []string
	for _, s := range settings {
		keys = append(keys, s.key)
	}
	var faults []error
	for _, assignment := range assignments {
		fault := func(format string, arguments ...any) {
			faults = append(faults, fmt.Errorf("--set %q: %s", assignment, fmt.Sprintf(format, arguments...)))
		}
		key, text, isAssignment := strings.Cut(strings.ToLower(assignment), "=")
		key = strings.ReplaceAll(strings.TrimSpace(key), "-", "_")
		known := slices.Index(keys, key)
		switch _, repeated := changes.byKey[key]; {
		case !isAssignment:
			fault("write it as KEY=VALUE, such as slave=9")
		case known < 0:
			fault("a %s has no such setting; use %s", changes.driver, either(keys))
		case repeated:
			fault("%s is set twice; give it once", key)
		default:
			changes.byKey[key] = settings[known].parse(strings.TrimSpace(text))
			if changes.byKey[key] == nil {
				fault("%s takes %s", key, settings[known].takes)
			}
		}
	}
	return changes, errors.Join(faults...)
}

// applyTo returns the words that the changes touch, as they are to be.
func (c Changes) applyTo(words map[uint16]uint16) map[uint16]uint16 {
	wanted := map[uint16]uint16{}
	for _, patches := range c.byKey {
		for _, p := range patches {
			word, started := wanted[p.address]
			if !started {
				word = words[p.address] & runModeBits
			}
			wanted[p.address] = word&^p.mask | p.bits
		}
	}
	return wanted
}
