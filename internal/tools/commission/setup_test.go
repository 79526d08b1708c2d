package commission

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/sim"
)

var enabling = [2]uint16{enableWord, 1}

func setUp(ctx context.Context, t *testing.T, w *wire, driver string, assignments ...string) (*Module, error) {
	t.Helper()
	changes, err := ParseChanges(driver, assignments)
	if err != nil {
		t.Fatal(err)
	}
	return Setup(ctx, w, bus.DefaultLine(serial), 1, changes)
}

// summary gives each setting as key=value, its status, and a star if it needs a power cycle.
func summary(module *Module) string {
	var rows []string
	for _, s := range module.Settings {
		row := s.Key + "=" + s.Value
		if s.Status != "" {
			row += fmt.Sprintf("(%s)", s.Status)
		}
		if s.PowerCycle {
			row += "*"
		}
		rows = append(rows, row)
	}
	return strings.Join(rows, " ")
}

func expectSetup(t *testing.T, w *wire, module *Module, want string, changes ...[2]uint16) {
	t.Helper()
	if got := summary(module); got != want {
		t.Errorf("the report is\n  %s\nwant\n  %s", got, want)
	}
	var writes [][2]uint16
	for _, change := range changes {
		writes = append(writes, enabling, change)
	}
	if !slices.Equal(w.writes(), writes) {
		t.Errorf("the writes are %04X, want %04X", w.writes(), writes)
	}
}

func TestSetupChangesAnInputModule(t *testing.T) {
	for driver, c := range map[string]struct {
		module *sim.AnalogInput
		mode   uint16
	}{"Cdaq1812B": {sim.NewCdaq1812(1), 0x0168}, "cdaq1418": {sim.NewCdaq1418D(1), 0x0224}, "cdaq1418bd": {sim.NewCdaq1418D(1), 0x0224}} {
		virtually(t, driver, func(t *testing.T) {
			w := &wire{devices: []sim.Device{tuned(c.module, refusing(sim.BySilence))}}
			module, err := setUp(t.Context(), t, w, driver, "slave=009", " Baud = 38400", "mode=BCD")
			if err != nil {
				t.Fatal(err)
			}
			expectSetup(t, w, module, "slave=9(changed)* baud=38400(changed)* mode=bcd(changed)", [2]uint16{c.mode, 1}, [2]uint16{1, 8}, [2]uint16{0, 9})
			if notes := strings.Join(module.Notes, " "); !strings.Contains(notes, "to apply: slave, baud.") || !strings.Contains(notes, "--slave 9 --baud 38400") {
				t.Errorf("the notes are %q", notes)
			}

			w.requests = nil
			module, _ = setUp(t.Context(), t, w, driver)
			expectSetup(t, w, module, "slave=9* baud=38400* mode=bcd")
			c.module.PowerCycle()
			if station := c.module.Station(); station.Address != 9 || station.Baud != 38400 || !c.module.BCD() || c.module.Spoilt() {
				t.Errorf("the module is now %+v", station)
			}
		})
	}
}

func TestSetupChangesAnOutputModuleInASafeOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outputs := tuned(sim.NewCdaq1562(1))
		w := &wire{devices: []sim.Device{outputs}}
		module, err := setUp(t.Context(), t, w, cdaq1562, "crc=false", "watchdog=2500ms", "power_on=true", "stop_bits=2", "power_on_ao2=-5", "power_on_ao1=+4 V", "slave=1")
		if err != nil {
			t.Fatal(err)
		}
		expectSetup(t, w, module, "slave=1(already set) baud=9600 stop_bits=2(changed)* crc=false(changed)* watchdog=2.5s(changed)* power_on=true(changed)* power_on_ao1=4(changed)* power_on_ao2=-5(changed)*",
			[2]uint16{6, 0x313B}, [2]uint16{7, 0xBD8A}, [2]uint16{5, 5}, [2]uint16{4, 0xF0}, [2]uint16{0, 1})
		if notes := strings.Join(module.Notes, " "); !strings.Contains(notes, "For watchdog, power_on_ao1, power_on_ao2 this is an assumption") || strings.Contains(notes, "as before") {
			t.Errorf("the notes promise more than the manual: %q", notes)
		}
		if outputs.Word(1) != 0 || outputs.Word(2) != 0 {
			t.Error("an output has moved")
		}
	})
}

func TestSetupKeepsTheOtherBitsOfTheRunMode(t *testing.T) {
	for assignment, want := range map[string]uint16{"watchdog=off": 0xD0, "power_on=false": 0xE0, "stop_bits=1": 0xB0, "crc=true": 0x70} {
		virtually(t, assignment, func(t *testing.T) {
			outputs := tuned(sim.NewCdaq1561(1))
			outputs.Preset(map[uint16]uint16{sim.SettingRunMode: 0xF0})
			outputs.Tune(func(s *sim.Station) {
				s.Framing = sim.RTU
				s.StopBits = 1
			})
			w := &wire{devices: []sim.Device{outputs}}
			if _, err := setUp(t.Context(), t, w, cdaq1561, assignment); err != nil || !slices.Equal(w.writes(), [][2]uint16{enabling, {4, want}}) {
				t.Errorf("wrote %04X, with error %v", w.writes(), err)
			}
		})
	}
}

func TestSetupWritesNothingToAnotherKindOfDevice(t *testing.T) {
	for name, c := range map[string]struct {
		device       sim.Device
		driver, says string
	}{
		"relays":         {sim.NewAIC(1), cdaq1812, "as model aic-dio32r"},
		"other inputs":   {sim.NewCdaq1418(1), cdaq1812, "as model cdaq1418"},
		"outputs":        {sim.NewCdaq1562(1), cdaq1418, "as model cdaq1562"},
		"one output":     {sim.NewCdaq1561(1), cdaq1562, "as model cdaq1561"},
		"two outputs":    {sim.NewCdaq1562(1), cdaq1561, "as model cdaq1562"},
		"zeros":          {answering(1, func(sim.Function, uint16) uint16 { return 0 }), cdaq1562, "not as a cdaq1562"},
		"settings alike": {sim.NewSlave(1).Set(sim.Holdings, 0, 1, 6, 0, 1, 0, 20, 0, 0), cdaq1562, "not as a cdaq1562"},
		"outputs alike":  {sim.NewSlave(1).Set(sim.Inputs, 0x0530, 0).Set(sim.Holdings, 0, 1, 6, 0), cdaq1561, "does not let its settings be read"},
		"nobody":         {sim.NewCdaq1812(2), cdaq1812, "no reply"},
	} {
		virtually(t, name, func(t *testing.T) {
			w := &wire{devices: []sim.Device{tuned(c.device)}}
			module, err := setUp(t.Context(), t, w, c.driver, "baud=19200")
			if module != nil || err == nil || !strings.Contains(err.Error(), c.says) || w.writes() != nil {
				t.Errorf("wrote %v, with error %v", w.writes(), err)
			}
		})
	}
}

func TestSetupWritesNothingToAnAddressThatTwoShare(t *testing.T) {
	for name, other := range map[string]sim.Device{
		"alike":       tuned(sim.NewCdaq1812(1)),
		"slower":      tuned(sim.NewCdaq1812(1), taking(40*time.Millisecond)),
		"mute relays": tuned(sim.NewAIC(1), refusing(sim.BySilence)),
	} {
		for _, refusal := range []sim.Refusal{sim.ByException, sim.BySilence} {
			virtually(t, fmt.Sprint(name, refusal), func(t *testing.T) {
				w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1), refusing(refusal)), other}}
				if _, err := setUp(t.Context(), t, w, cdaq1812, "baud=19200"); err == nil || w.writes() != nil {
					t.Errorf("wrote %v, with error %v", w.writes(), err)
				}
			})
		}
	}
}

func TestSetupSaysHowFarItCame(t *testing.T) {
	// Each fault meets the write of the run mode, the third of four.
	const before, after = "baud=9600(not changed) stop_bits=1 crc=true watchdog=", " power_on=false power_on_ao1=1(changed)*"
	for name, c := range map[string]struct {
		reply    sim.Reply
		thenDead bool
		watchdog string
	}{
		"refused":           {reply: sim.Reply{Exception: sim.IllegalValue}, watchdog: "off(not changed)"},
		"ignored":           {reply: sim.Reply{Silent: true}, watchdog: "off(not changed)"},
		"acknowledged only": {watchdog: "off(unknown)"},
		"gone":              {reply: sim.Reply{Silent: true}, thenDead: true, watchdog: "off(unknown)"},
	} {
		virtually(t, name, func(t *testing.T) {
			outputs := tuned(sim.NewCdaq1561(1))
			outputs.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
				if r.Function != sim.WriteRegister || r.Address != runModeWord {
					return serve(r)
				}
				outputs.SetDead(c.thenDead)
				return c.reply
			})
			w := &wire{devices: []sim.Device{outputs}}
			module, err := setUp(t.Context(), t, w, cdaq1561, "baud=19200", "watchdog=5s", "power_on_ao1=1")
			if err == nil || !strings.HasPrefix(err.Error(), "watchdog: ") || !strings.Contains(module.Notes[0], "new time is stored") {
				t.Errorf("error %v, notes %q", err, module.Notes)
			}
			expectSetup(t, w, module, "slave=1 "+before+c.watchdog+after, [2]uint16{6, 0x0C4F}, [2]uint16{5, 10}, [2]uint16{4, 0x20})
		})
	}
}

func TestTheReadBackMakesUpForLostAcknowledgements(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1))}, fault: func(r bus.Request) error {
			if r.Function.Writes() {
				return bus.ErrNoReply
			}
			return nil
		}}
		module, err := setUp(t.Context(), t, w, cdaq1812, "baud=4800")
		if err != nil {
			t.Fatal(err)
		}
		expectSetup(t, w, module, "slave=1 baud=4800(changed)* mode=hex", [2]uint16{1, 5})
	})
}

func TestAnInterruptedSetupFinishesTheChangeInHand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1))}, fault: func(r bus.Request) error {
			if r.Function.Writes() {
				cancel()
			}
			return nil
		}}
		module, err := setUp(ctx, t, w, cdaq1812, "baud=4800", "slave=2")
		if err == nil {
			t.Error("no error")
		}
		expectSetup(t, w, module, "slave=1(not changed) baud=4800(changed)* mode=hex", [2]uint16{1, 5})
	})
}

func TestSetupPassesOnTheRefusalOfAReadOnlyGateway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1))}, fault: func(r bus.Request) error {
			if r.Function.Writes() {
				return &bus.NotSentError{Cause: bus.ErrReadOnly}
			}
			return nil
		}}
		module, err := setUp(t.Context(), t, w, cdaq1812, "mode=bcd")
		if !errors.Is(err, bus.ErrReadOnly) || summary(module) != "slave=1 baud=9600 mode=hex(not changed)" {
			t.Errorf("%s, with error %v", summary(module), err)
		}
	})
}

func TestSetupWarnsOfAnAddressThatIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1)), tuned(sim.NewSlave(9), at(19200))}}
		module, err := setUp(t.Context(), t, w, cdaq1812, "slave=9", "baud=19200")
		if err != nil || !strings.Contains(strings.Join(module.Notes, " "), "already answers as slave 9") {
			t.Errorf("notes %q, error %v", module.Notes, err)
		}
	})
}

func TestParseChangesReportsEveryFault(t *testing.T) {
	bad := []string{
		"slave=0", "slave=248", "slave=", "baud=12345", "baud=2400", "mode=bcd", "stop_bits=3", "crc=maybe", "power_on_ao2=1", "0x160=1", "slave",
		"watchdog=5", "watchdog=0s", "watchdog=700ms", "watchdog=128s", "watchdog=-1s", "power_on_ao1=10.1", "power_on_ao1=NaN", "power_on_ao1=-inf",
	}
	for _, assignment := range bad {
		if _, err := ParseChanges(cdaq1561, []string{assignment}); err == nil || !strings.Contains(err.Error(), assignment) {
			t.Errorf("%s gave %v", assignment, err)
		}
	}
	_, err := ParseChanges(cdaq1812, []string{"slave=2", "slave=3", "baud=1", "watchdog=5s"})
	if err == nil || strings.Count(err.Error(), "\n") != 2 {
		t.Errorf("three faults gave %v", err)
	}
	if _, err := ParseChanges(aicDIO32R, nil); err == nil {
		t.Error("a driver without settings was taken")
	}
}
