package commission

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

var serial = bus.Port{Address: "/dev/ttyUSB0"}

// recorder is a Watcher that notes when things happened.
type recorder struct {
	start    time.Time
	foundAt  []time.Duration
	progress []Progress
}

func (r *recorder) Asking(p Progress) { r.progress = append(r.progress, p) }
func (r *recorder) Found(Finding)     { r.foundAt = append(r.foundAt, time.Since(r.start)) }

func scanned(t *testing.T, w *wire, search Search) (*Survey, *recorder) {
	t.Helper()
	if search.Port.Address == "" {
		search.Port = serial
	}
	watcher := &recorder{start: time.Now()}
	survey, err := Scan(t.Context(), w, search, watcher)
	if err != nil || !survey.Complete {
		t.Fatalf("the scan did not finish: %v", err)
	}
	if writes := w.writes(); writes != nil {
		t.Errorf("the scan wrote %v", writes)
	}
	if len(survey.Slaves) > 0 {
		if _, err := site.Parse("scan.yaml", []byte(survey.Configuration())); err != nil {
			t.Errorf("%v, in\n%s", err, survey.Configuration())
		}
	}
	return survey, watcher
}

func expectSlaves(t *testing.T, survey *Survey, want ...string) {
	t.Helper()
	var got []string
	for _, f := range survey.Slaves {
		got = append(got, f.String())
	}
	if !slices.Equal(got, want) {
		t.Errorf("found\n  %s\nwant\n  %s", strings.Join(got, "\n  "), strings.Join(want, "\n  "))
	}
}

func expectProblems(t *testing.T, survey *Survey, want ...Trouble) {
	t.Helper()
	var got []Trouble
	for _, p := range survey.Problems() {
		got = append(got, p.Kind)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the problems are %+v, want %v", survey.Problems(), want)
	}
}

func firstEight(bauds ...int) Search {
	return Search{Bauds: bauds, Slaves: []uint8{1, 2, 3, 4, 5, 6, 7, 8}}
}

// models makes one of each, at one address.
func models(address uint8) map[string]sim.Device {
	return map[string]sim.Device{
		cdaq1812: sim.NewCdaq1812(address), cdaq1418: sim.NewCdaq1418(address), cdaq1418D: sim.NewCdaq1418D(address),
		cdaq1561: sim.NewCdaq1561(address), cdaq1562: sim.NewCdaq1562(address), aicDIO32R: sim.NewAIC(address),
	}
}

func TestScanNamesEachModelHoweverItRefuses(t *testing.T) {
	for _, refusal := range []sim.Refusal{sim.ByException, sim.BySilence, sim.WithZeros} {
		for driver, device := range models(5) {
			virtually(t, fmt.Sprint(driver, " refusal ", refusal), func(t *testing.T) {
				survey, _ := scanned(t, &wire{devices: []sim.Device{tuned(device, refusing(refusal))}}, firstEight(9600))
				want := driver
				// Zeros for everything leave nothing to tell these by.
				if other, ok := map[string]string{cdaq1562: cdaq1561, aicDIO32R: "unknown model"}[driver]; ok && refusal == sim.WithZeros {
					want = other
				}
				expectSlaves(t, survey, "slave 5 (rtu 9600 8N1): "+want)
				expectProblems(t, survey)
				if want == cdaq1561 && driver == cdaq1562 && !strings.Contains(survey.Configuration(), "may be a cdaq1562") {
					t.Errorf("no word of the doubt in\n%s", survey.Configuration())
				}
			})
		}
	}
}

func TestScanNamesModulesInOtherStates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old := tuned(sim.NewCdaq1812(1), refusing(sim.WithZeros))
		bcd := tuned(sim.NewCdaq1418D(2))
		old.SetOldFirmware(true)
		bcd.SetBCD(true)
		lenient := tuned(sim.NewCdaq1562(3), refusing(sim.WithZeros))
		lenient.SetVolts(2, 4)
		closed := tuned(sim.NewCdaq1562(4), refusing(sim.BySilence))
		closed.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function == sim.ReadHolding {
				return sim.Reply{Silent: true}
			}
			return serve(r)
		})
		switching := tuned(sim.NewAIC(5))
		switching.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
			if r.Function == sim.ReadCoils {
				switching.SetRelays(0x8001)
			}
			return serve(r)
		})
		survey, _ := scanned(t, &wire{devices: []sim.Device{old, bcd, lenient, closed, switching}}, firstEight(9600))
		expectSlaves(t, survey, "slave 1 (rtu 9600 8N1): cdaq1812", "slave 2 (rtu 9600 8N1): cdaq1418d", "slave 3 (rtu 9600 8N1): cdaq1562",
			"slave 4 (rtu 9600 8N1): cdaq1562", "slave 5 (rtu 9600 8N1): aic-dio32r")
	})
}

func TestScanNeverNamesAStranger(t *testing.T) {
	// Each begins like a Cdaq module's settings, or has the tables of an AIC-DIO32R.
	withSettings := func(rest uint16) func(sim.Function, uint16) uint16 {
		return func(function sim.Function, address uint16) uint16 {
			if function == sim.ReadHolding && address < 3 {
				return []uint16{5, 6, 0}[address]
			}
			return rest
		}
	}
	sixteen := make([]uint16, 16)
	for name, device := range map[string]sim.Device{
		"zeros":               answering(5, func(sim.Function, uint16) uint16 { return 0 }),
		"ones":                answering(5, func(sim.Function, uint16) uint16 { return 1 }),
		"addresses":           answering(5, func(_ sim.Function, address uint16) uint16 { return address }),
		"settings and zeros":  answering(5, withSettings(0)),
		"settings and ones":   answering(5, withSettings(1)),
		"settings alone":      tuned(sim.NewSlave(5).Set(sim.Holdings, 0, 5, 6, 0)),
		"empty":               tuned(sim.NewSlave(5)),
		"stop controller":     tuned(sim.NewStopController(5)),
		"mute stop":           tuned(sim.NewStopController(5), refusing(sim.BySilence)),
		"mute meter":          tuned(sim.NewSlave(5).Set(sim.Inputs, 0, 1, 2), refusing(sim.BySilence)),
		"inputs round 0x0530": tuned(sim.NewSlave(5).Set(sim.Inputs, 0x0528, make([]uint16, 32)...)),
		"unrelated coils":     tuned(sim.NewSlave(5).Set(sim.Holdings, 0, 7, 9).Set(sim.Coils, 0, sixteen...).Set(sim.Discretes, 0, sixteen...)),
		"larger I/O module":   tuned(sim.NewSlave(5).Set(sim.Holdings, 0, sixteen...).Set(sim.Coils, 0, sixteen...).Set(sim.Discretes, 0, sixteen...)),
	} {
		virtually(t, name, func(t *testing.T) {
			survey, _ := scanned(t, &wire{devices: []sim.Device{device}}, firstEight(9600))
			expectSlaves(t, survey, "slave 5 (rtu 9600 8N1): unknown model")
		})
	}
}

func TestFactoryModulesAreFoundWithinTwoSeconds(t *testing.T) {
	for _, refusal := range []sim.Refusal{sim.ByException, sim.BySilence} {
		devices := models(1)
		devices["station 0"] = sim.NewAIC(0)
		devices["aob"] = sim.NewAIC(1)
		devices["aob"].Tune(speaking(sim.AOB))
		for name, device := range devices {
			virtually(t, fmt.Sprint(name, " refusal ", refusal), func(t *testing.T) {
				tuned(device, refusing(refusal))
				if !strings.HasPrefix(name, "cdaq") {
					device.Tune(at(115200))
				}
				survey, watcher := scanned(t, &wire{devices: []sim.Device{device}}, Search{})
				if len(survey.Slaves) != 1 || survey.Slaves[0].Driver == "" || watcher.foundAt[0] > 1500*time.Millisecond {
					t.Errorf("found %v after %v", survey.Slaves, watcher.foundAt)
				}
			})
		}
	}
}

func TestOneBaudRateTakesUnderThirtySeconds(t *testing.T) {
	for _, baud := range []int{4800, 9600, 19200, 115200} {
		virtually(t, fmt.Sprint(baud), func(t *testing.T) {
			w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1), at(baud)), tuned(sim.NewCdaq1562(247), at(baud))}}
			survey, watcher := scanned(t, w, Search{Bauds: []int{baud}})
			took := time.Since(watcher.start)
			foretold := watcher.progress[0].Left
			if len(survey.Slaves) != 2 || took > 28*time.Second || (took-foretold).Abs() > took/10 {
				t.Errorf("found %v in %v; %v was foretold", survey.Slaves, took, foretold)
			}
			if last := watcher.progress[len(watcher.progress)-1]; last.Share < 0.99 || last.Left > time.Second {
				t.Errorf("the last progress is %+v", last)
			}
		})
	}
}

func TestScanSearchesBaudsParitiesAndProtocols(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		even := tuned(sim.NewSlave(2), at(19200))
		farEven := tuned(sim.NewSlave(200), at(19200))
		odd := tuned(sim.NewSlave(3))
		ascii := tuned(sim.NewSlave(4), speaking(sim.ASCII))
		bare := tuned(sim.NewCdaq1562(5), at(38400))
		twoStops := tuned(sim.NewCdaq1561(6))
		bare.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunNoCRC})
		twoStops.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunTwoStopBits | sim.RunWatchdog})
		survey, _ := scanned(t, &wire{
			devices: []sim.Device{
				tuned(sim.NewCdaq1812(1)), tuned(sim.NewAIC(1), at(115200)), even, farEven, odd, ascii, bare, twoStops,
				tuned(sim.NewAIC(7), at(115200), speaking(sim.AOB)), tuned(sim.NewSlave(99), at(2400)),
			},
			parities: map[sim.Device]bus.Parity{even: bus.EvenParity, farEven: bus.EvenParity, odd: bus.OddParity, ascii: bus.EvenParity},
		}, Search{})
		expectSlaves(t, survey,
			"slave 1 (rtu 9600 8N1): cdaq1812", "slave 1 (rtu 115200 8N1): aic-dio32r", "slave 2 (rtu 19200 8E1): unknown model",
			"slave 3 (rtu 9600 8O1): unknown model", "slave 4 (ascii 9600 7E1): unknown model", "slave 5 (rtu 38400 8N1 without CRC): cdaq1562",
			"slave 6 (rtu 9600 8N2): cdaq1561", "slave 7 (aob 115200 8N1): aic-dio32r", "slave 99 (rtu 2400 8N1): unknown model",
			"slave 200 (rtu 19200 8E1): unknown model")
	})
}

func TestRareSettingsOnFarAddressesNeedAFlag(t *testing.T) {
	for name, c := range map[string]struct {
		search Search
		finds  int
	}{"default": {Search{}, 0}, "thorough": {Search{Thorough: true}, 1}, "protocol": {Search{Protocol: bus.ASCII}, 1}} {
		virtually(t, name, func(t *testing.T) {
			c.search.Bauds = []int{9600}
			survey, _ := scanned(t, &wire{devices: []sim.Device{tuned(sim.NewSlave(200), speaking(sim.ASCII))}}, c.search)
			if len(survey.Slaves) != c.finds || (survey.RareReach == 0) != c.search.Thorough {
				t.Errorf("found %v, with rare settings on %d addresses", survey.Slaves, survey.RareReach)
			}
		})
	}
}

func TestASlaveThatIgnoresBaudAndParityIsListedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{devices: []sim.Device{sim.NewCdaq1812(1), tuned(sim.NewCdaq1418(2)), tuned(sim.NewCdaq1418(2), at(38400))}}
		survey, _ := scanned(t, w, firstEight())
		expectSlaves(t, survey, "slave 1 (rtu 9600 8N1): cdaq1812", "slave 2 (rtu 9600 8N1): cdaq1418", "slave 2 (rtu 38400 8N1): cdaq1418")
	})
}

// Whatever its delay, a slave's reply meets some later probe: of another address, parity, read or baud rate.
func TestALateReplyIsCreditedToItsOwnProbe(t *testing.T) {
	for latency := 40 * time.Millisecond; latency < 550*time.Millisecond; latency += 25 * time.Millisecond {
		for name, search := range map[string]Search{"one": {Slaves: []uint8{8}}, "eight": firstEight(9600), "last": {Slaves: []uint8{8}, Bauds: []int{9600}, Protocol: bus.RTU, Parity: bus.NoParity, StopBits: 1}} {
			virtually(t, fmt.Sprint(name, latency), func(t *testing.T) {
				survey, _ := scanned(t, &wire{devices: []sim.Device{tuned(sim.NewCdaq1418D(8), taking(latency))}}, search)
				expectSlaves(t, survey, "slave 8 (rtu 9600 8N1): cdaq1418d")
				if len(survey.Slaves) == 1 && survey.Slaves[0].Line.Timeout < 2*latency {
					t.Errorf("it is given a timeout of %v", survey.Slaves[0].Line.Timeout)
				}
			})
		}
	}
}

func TestScanTellsTheFaultsOfALineApart(t *testing.T) {
	virtually(t, "silence", func(t *testing.T) {
		survey, _ := scanned(t, &wire{}, firstEight(9600))
		expectProblems(t, survey, Silence)
	})
	virtually(t, "garbage", func(t *testing.T) {
		survey, watcher := scanned(t, &wire{fault: func(bus.Request) error { return bus.ErrBadFrame }}, Search{Bauds: []int{9600}})
		expectProblems(t, survey, Garbage)
		if took := time.Since(watcher.start); took > 30*time.Second {
			t.Errorf("it took %v", took)
		}
	})
	virtually(t, "two on one address", func(t *testing.T) {
		w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1)), tuned(sim.NewCdaq1418(1)), tuned(sim.NewCdaq1562(2))}}
		survey, _ := scanned(t, w, firstEight(9600))
		expectSlaves(t, survey, "slave 2 (rtu 9600 8N1): cdaq1562")
		expectProblems(t, survey, Collision)
	})
	virtually(t, "two on one address, one slower", func(t *testing.T) {
		w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1)), tuned(sim.NewCdaq1812(1), taking(25*time.Millisecond))}}
		survey, _ := scanned(t, w, firstEight(9600))
		expectSlaves(t, survey)
		expectProblems(t, survey, Collision)
	})
	virtually(t, "every slave garbled", func(t *testing.T) {
		survey, _ := scanned(t, &wire{fault: func(r bus.Request) error { return map[uint8]error{2: bus.ErrBadFrame, 6: bus.ErrBadFrame}[r.Slave] }}, firstEight(9600))
		expectProblems(t, survey, Garbage, Garbage)
	})
	virtually(t, "a converter's exceptions", func(t *testing.T) {
		survey, _ := scanned(t, &wire{fault: func(bus.Request) error { return bus.TargetSilent }}, Search{Port: bus.Port{Address: "tcp://127.0.0.1:502"}})
		expectProblems(t, survey, Silence)
	})
}

func TestNoiseNeverChangesAName(t *testing.T) {
	for seed := range uint64(20) {
		virtually(t, fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			w := &wire{fault: func(bus.Request) error {
				if random.IntN(20) == 0 {
					return bus.ErrBadFrame
				}
				return nil
			}}
			w.devices = []sim.Device{tuned(sim.NewCdaq1418D(2)), tuned(sim.NewCdaq1562(3)), tuned(sim.NewAIC(7))}
			survey, _ := scanned(t, w, firstEight(9600))
			expectSlaves(t, survey, "slave 2 (rtu 9600 8N1): cdaq1418d", "slave 3 (rtu 9600 8N1): cdaq1562", "slave 7 (rtu 9600 8N1): aic-dio32r")
			expectProblems(t, survey)
		})
	}
}

func TestADeviceThatIgnoresTheUnitIDIsListedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{}
		for unit := range 256 {
			w.devices = append(w.devices, tuned(sim.NewAIC(uint8(unit)), at(0), speaking(sim.MBAP)))
		}
		survey, _ := scanned(t, w, Search{Port: bus.Port{Address: "tcp://127.0.0.1:502"}})
		expectSlaves(t, survey, "slave 1 (tcp): aic-dio32r")
	})
}

func TestAScanThatEndsEarlyKeepsItsFinds(t *testing.T) {
	virtually(t, "interrupted", func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		survey, err := Scan(ctx, &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1))}}, Search{Port: serial}, &recorder{})
		if err != nil || survey.Complete {
			t.Errorf("error %v, complete %v", err, survey.Complete)
		}
		expectSlaves(t, survey, "slave 1 (rtu 9600 8N1): cdaq1812")
	})
	virtually(t, "unplugged", func(t *testing.T) {
		w := &wire{devices: []sim.Device{tuned(sim.NewCdaq1812(1))}, fault: func(r bus.Request) error {
			if r.Slave == 5 {
				return &bus.PortError{Cause: fs.ErrNotExist}
			}
			return nil
		}}
		survey, err := Scan(t.Context(), w, Search{Port: serial}, &recorder{})
		if !errors.Is(err, fs.ErrNotExist) || survey.Complete || w.requests[len(w.requests)-1].Slave != 5 {
			t.Errorf("error %v, complete %v", err, survey.Complete)
		}
		expectSlaves(t, survey, "slave 1 (rtu 9600 8N1): cdaq1812")
	})
}

func TestAnyPortPathReadsBackFromTheConfiguration(t *testing.T) {
	for _, path := range []string{"/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0", "/tmp/a #b: \"c\" ${d}", "/tmp/설비/tty", "tcp://[::1]:502"} {
		port := bus.Port{Address: path}
		survey := Survey{Port: port, Slaves: []Finding{{Slave: 1, Driver: cdaq1812, Line: bus.DefaultLine(port)}}}
		loaded, err := site.Parse("scan.yaml", []byte(survey.Configuration()))
		if err != nil || loaded.Buses[0].Port.Address != path {
			t.Errorf("%v, in\n%s", err, survey.Configuration())
		}
	}
}

func TestParseSlaves(t *testing.T) {
	if got, err := ParseSlaves("17, 1-3,2,010,254-255"); err != nil || !slices.Equal(got, []uint8{17, 1, 2, 3, 10, 254, 255}) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, text := range []string{"", "8-1", "1-256", "-1", "1-", "one", "1,,2"} {
		if got, err := ParseSlaves(text); err == nil {
			t.Errorf("%q gave %v", text, got)
		}
	}
}
