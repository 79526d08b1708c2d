package commission

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/status/advice"
)

// Finding is one slave that has answered.
type Finding struct {
	Slave uint8
	// Driver is empty if the model is unknown.
	Driver string
	// SunSpec is what a SunSpec device calls itself; it is empty for any other.
	SunSpec string
	// Line is how to talk to it; the Timeout is the default unless the slave is too slow for that.
	Line  bus.Line
	Notes []string

	everywhere, anyBaud bool
}

func newFinding(line bus.Line, address uint8, found identity, replyTime time.Duration) Finding {
	f := Finding{Slave: address, Driver: found.driver, Line: line, Notes: []string{}}
	note := func(format string, arguments ...any) { f.Notes = append(f.Notes, fmt.Sprintf(format, arguments...)) }
	const step = 500 * time.Millisecond
	usual := bus.DefaultLine(bus.Port{}).Timeout
	f.Line.Timeout = max(usual, (2*replyTime + step - 1).Truncate(step))
	if f.Line.Timeout > usual {
		note("slow: it takes %v to reply", replyTime.Round(10*time.Millisecond))
	}
	if line.Quirks != 0 {
		note("its replies break the rules; it needs quirks: [%v]", line.Quirks)
	}
	if found.orDriver != "" {
		note("it answers any read, so it may be a %s; see its label", found.orDriver)
	}
	words := found.settings
	if words[mode1812Word] == 1 || words[mode1418Word] == 1 {
		note("in BCD mode")
	}
	if words[runModeWord]&watchdogBit != 0 {
		note("its watchdog is set to %s", watchdogSetting.show(words))
	}
	if stored, ok := words[slaveWord]; ok && stored != uint16(address) {
		note("it is set to become slave %d at its next power-up", stored)
	}
	if stored, ok := baudOfCode(words[baudWord]); ok && line.Baud != 0 && stored != line.Baud {
		note("it is set to run at %d baud from its next power-up", stored)
	}
	return f
}

func (f Finding) String() string {
	return fmt.Sprintf("slave %d (%s): %s", f.Slave, advice.LineInBrief(f.Line), cmp.Or(f.Driver, f.SunSpec, "unknown model"))
}

// MarshalJSON names the line's settings as a configuration does.
func (f Finding) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		Slave    uint8        `json:"slave"`
		Driver   string       `json:"driver,omitempty"`
		SunSpec  string       `json:"sunspec,omitempty"`
		Protocol bus.Protocol `json:"protocol"`
		Baud     int          `json:"baud,omitempty"`
		DataBits int          `json:"data_bits"`
		Parity   bus.Parity   `json:"parity"`
		StopBits int          `json:"stop_bits"`
		CRC      bool         `json:"crc"`
		Quirks   bus.Quirks   `json:"quirks,omitempty"`
		Notes    []string     `json:"notes"`
	}{
		Slave:    f.Slave,
		Driver:   f.Driver,
		SunSpec:  f.SunSpec,
		Protocol: f.Line.Protocol,
		Baud:     f.Line.Baud,
		DataBits: f.Line.DataBits,
		Parity:   f.Line.Parity,
		StopBits: f.Line.StopBits,
		CRC:      !f.Line.NoCRC,
		Quirks:   f.Line.Quirks,
		Notes:    f.Notes,
	})
}

// Survey is what a scan has found.
type Survey struct {
	Port bus.Port
	// Slaves is in the order of their addresses.
	Slaves []Finding
	// Complete is false if the scan was cut short.
	Complete bool
	// RareReach is the number of addresses on which every setting was to be tried; 0 if on all.
	RareReach int

	// garbled holds the addresses whose replies always come damaged.
	garbled []Finding
	// noisyBauds are those at which bytes came that no address accounts for.
	noisyBauds []int
}

func (f Finding) sameWire(line bus.Line) bool {
	return (f.Line.Baud == line.Baud || f.anyBaud) && f.Line.Protocol == line.Protocol
}

// covers reports whether nothing is left to learn by asking an address at a line setting.
func (s *Survey) covers(line bus.Line, address uint8) bool {
	return slices.ContainsFunc(s.Slaves, func(f Finding) bool { return f.Slave == address && f.sameWire(line) }) ||
		slices.ContainsFunc(s.garbled, func(f Finding) bool {
			sameChecks := f.Line.Parity == line.Parity && f.Line.NoCRC == line.NoCRC
			return f.Slave == address && f.sameWire(line) && sameChecks
		})
}

// add records a slave. That it was garbled at another parity is thereby explained.
func (s *Survey) add(found Finding) {
	s.Slaves = append(s.Slaves, found)
	s.garbled = slices.DeleteFunc(s.garbled, func(f Finding) bool { return f.Slave == found.Slave && f.sameWire(found.Line) })
}

func (s *Survey) heardGarbled(line bus.Line, address uint8) {
	s.garbled = append(s.garbled, Finding{Slave: address, Line: line})
}

func (s *Survey) heardNoise(baud int) {
	if !slices.Contains(s.noisyBauds, baud) {
		s.noisyBauds = append(s.noisyBauds, baud)
	}
}

// Trouble is a kind of fault on a line.
type Trouble string

// The troubles.
const (
	// Silence is a port on which nothing at all was heard.
	Silence Trouble = "silence"
	// Garbage is bytes that make no frames, from every slave or whichever address is asked.
	Garbage Trouble = "garbage"
	// Collision is one address whose replies are always damaged, as when two slaves share it.
	Collision Trouble = "collision"
)

// Problem is a fault that a scan has met.
type Problem struct {
	Kind Trouble `json:"kind"`
	// Slave is set when the fault shows at one address.
	Slave *uint8 `json:"slave,omitempty"`
	Baud  int    `json:"baud,omitempty"`
	// Text gives the likely causes and what to try.
	Text string `json:"text"`
}

// Problems lists the faults.
func (s *Survey) Problems() []Problem {
	problems := []Problem{}
	validAt := func(baud int) bool {
		return slices.ContainsFunc(s.Slaves, func(f Finding) bool { return f.Line.Baud == baud })
	}
	for i, f := range s.garbled {
		if slices.ContainsFunc(s.garbled[:i], func(other Finding) bool { return other.Slave == f.Slave && other.Line.Baud == f.Line.Baud }) {
			continue
		}
		const collide = "connect them one at a time, and give each its own address"
		kind := Collision
		text := "two slaves seem to share this address, as its replies collide while those of others are valid; " + collide
		if !validAt(f.Line.Baud) {
			text = "only garbled replies come from this address, so either two slaves share it (" + collide + "), or the baud rate, parity or termination is wrong"
			if slices.ContainsFunc(s.garbled, func(other Finding) bool { return other.Slave != f.Slave && other.Line.Baud == f.Line.Baud }) {
				kind = Garbage
				text = "its replies are garbage, like those of every slave here; check the baud rate and parity, and the line's termination and bias"
			}
		}
		problems = append(problems, Problem{
			Kind:  kind,
			Slave: &f.Slave,
			Baud:  f.Line.Baud,
			Text:  fmt.Sprintf("slave %d (%s): %s", f.Slave, advice.LineInBrief(f.Line), text),
		})
	}
	for _, baud := range s.noisyBauds {
		if validAt(baud) || slices.ContainsFunc(s.garbled, func(f Finding) bool { return f.Line.Baud == baud }) {
			continue
		}
		text := fmt.Sprintf("garbage at %d baud, whichever address is asked: check the baud rate and parity, the line's termination and bias, and that no other master is on it; for a very slow slave, try --timeout 2s", baud)
		if s.Port.Socket() {
			text = "garbage, whichever address is asked: check that this is the device's Modbus port, and a converter's baud rate and parity"
		}
		problems = append(problems, Problem{Kind: Garbage, Baud: baud, Text: text})
	}
	if len(problems) == 0 && len(s.Slaves) == 0 {
		text := "silence, not a byte came back: check the devices' power and whether A and B are swapped; then try other addresses and baud rates, or a longer --timeout"
		if s.Port.Socket() {
			text = "silence from every address: check that this is the device's Modbus port and, behind a converter, its baud rate and whether A and B are swapped; then try a longer --timeout"
		}
		problems = append(problems, Problem{Kind: Silence, Text: text})
	}
	return problems
}
