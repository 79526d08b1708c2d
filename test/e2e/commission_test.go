package e2e

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// commissionAt sets a device's speed and framing; 0 leaves the framing to the wire.
func commissionAt[D sim.Device](device D, baud int, framing sim.Framing) D {
	device.Tune(func(s *sim.Station) {
		s.Baud = baud
		s.Framing = framing
	})
	return device
}

// commissionScan runs scan with a timeout that a busy machine can keep.
func commissionScan(g *harness.Gateway, port string, arguments ...string) harness.Outcome {
	return g.Run("scan", append([]string{"--port", port, "--timeout", "300ms"}, arguments...)...)
}

// commissionDraft takes what scan printed as a configuration, and reads each device in it.
func commissionDraft(t *testing.T, draft string, devices ...string) {
	t.Helper()
	g := harness.Configure(t, "%s", draft)
	g.Run("check").Expect(t, 0)
	var listed []string
	for _, match := range regexp.MustCompile(`(?m)^ +- \{name: ([\w-]+)`).FindAllStringSubmatch(draft, -1) {
		listed = append(listed, match[1])
		g.Run("read", match[1]).Expect(t, 0)
	}
	if !slices.Equal(listed, devices) {
		t.Errorf("the devices are %v, want %v, in\n%s", listed, devices, draft)
	}
}

func TestScanPrintsAConfigurationThatRuns(t *testing.T) {
	t.Parallel()
	bare := commissionAt(sim.NewCdaq1562(3), 38400, 0)
	bare.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunNoCRC})
	for name, c := range map[string]struct {
		options   sim.LineOptions
		devices   []sim.Device
		arguments string
		want      []string
		comment   string
	}{
		"two speeds": {
			devices:   []sim.Device{commissionAt(sim.NewCdaq1812(1), 9600, 0), commissionAt(sim.NewAIC(1), 115200, 0), commissionAt(sim.NewSlave(2), 9600, 0)},
			arguments: "--baud 9600,115200 --slaves 1-2", want: []string{"cdaq1812-1", "aic-dio32r-1"}, comment: "# Slave 2 answers",
		},
		"protocols behind an echo": {
			options:   sim.LineOptions{Echo: true},
			devices:   []sim.Device{commissionAt(sim.NewAIC(0), 38400, sim.AOB), commissionAt(sim.NewSlave(2), 38400, sim.ASCII), bare},
			arguments: "--baud 38400 --slaves 0,2,3", want: []string{"aic-dio32r-0", "cdaq1562-3"}, comment: "protocol: ascii",
		},
		"station 0 alone":          {devices: []sim.Device{sim.NewAIC(0)}, arguments: "--baud 115200 --slaves 0-1", want: []string{"aic-dio32r-0"}},
		"station 0 beside another": {devices: []sim.Device{sim.NewAIC(0), sim.NewCdaq1561(1)}, arguments: "--baud 115200 --slaves 0-1", want: []string{"cdaq1561-1"}, comment: "broadcast"},
		"only an unknown model":    {devices: []sim.Device{sim.NewStopController(2)}, arguments: "--baud 9600 --slaves 2", comment: "# Slave 2 answers"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			line := harness.Line(t, c.options, c.devices...)
			scan := commissionScan(harness.Configure(t, ""), line.Address(), strings.Fields(c.arguments)...).Expect(t, 0, c.comment)
			if strings.ContainsAny(scan.Stderr, "\r\x1b") || strings.Contains(scan.Stderr, "Warning") || len(line.Log().Writes()) > 0 {
				t.Errorf("it made the writes %v, and logged %q", line.Log().Writes(), scan.Stderr)
			}
			commissionDraft(t, scan.Stdout, c.want...)
		})
	}
}

func TestScanSearchesASocket(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]sim.PortOptions{"tcp": {}, "converter": {Converter: true}, "rtu": {Framing: sim.RTU}, "aob": {Framing: sim.AOB}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			port := harness.Port(t, options, sim.NewAIC(2))
			scan := commissionScan(harness.Configure(t, ""), port.Address(), "--slaves", "1-2").Expect(t, 0)
			commissionDraft(t, scan.Stdout, "aic-dio32r-2")
		})
	}
}

func TestScanSaysWhyItFoundNothing(t *testing.T) {
	t.Parallel()
	noise := func(sim.Exchange) []byte { return []byte{0xF8, 0x80, 0x78, 0xFE, 0xE0, 0x98} }
	for kind, line := range map[string]*sim.Line{
		"silence":   harness.Line(t, sim.LineOptions{}),
		"garbage":   harness.Line(t, sim.LineOptions{Mangle: noise}),
		"collision": harness.Line(t, sim.LineOptions{}, sim.NewCdaq1812(1), sim.NewCdaq1418(1)),
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			scan := commissionScan(harness.Configure(t, ""), line.Address(), "--baud", "38400", "--slaves", "1", "--parity", "none", "--json").Expect(t, 1, "no slave")
			report := harness.Decode[struct{ Problems []struct{ Kind string } }](t, scan.Stdout)
			if len(report.Problems) != 1 || report.Problems[0].Kind != kind {
				t.Errorf("it printed %s", scan.Stdout)
			}
		})
	}
}

func TestAnInterruptedScanPrintsWhatItFound(t *testing.T) {
	t.Parallel()
	line := harness.Line(t, sim.LineOptions{}, commissionAt(sim.NewCdaq1418(1), 9600, 0))
	scan := harness.Configure(t, "").Spawn("scan", "--port", line.Address())
	scan.WaitLog("Found slave 1")
	scan.Signal(os.Interrupt)
	commissionDraft(t, scan.Wait().Expect(t, 0, "cut short").Stdout, "cdaq1418-1")
}

func TestScanAndSetupRefuseBadFlagsBeforeTheyOpenThePort(t *testing.T) {
	t.Parallel()
	g := harness.Configure(t, "")
	for arguments, says := range map[string]string{
		"scan --slaves 9-1":                     "--slaves",
		"scan --baud 9600,0":                    "--baud",
		"scan --parity mark":                    "--parity",
		"setup --slave 0 --driver cdaq1812":     "--slave",
		"setup --slave 1 --driver sdm120":       "only the Cdaq modules",
		"setup --slave 1":                       "driver",
		"setup --slave 1 --driver cdaq1812 now": "now",
		"setup --slave 1 --driver cdaq1812 --set slave=9 --set baud=12345 --set crc=false": `(?s)baud=12345.*crc=false`,
	} {
		words := strings.Fields(arguments)
		g.Run(words[0], append(words[1:], "--port", g.Dir+"/absent")...).Expect(t, 2, says)
	}
	g.Run("scan", "--json").Expect(t, 0, `^\[`)
}

func TestSetupChangesAModuleWithoutCRCBehindAnEcho(t *testing.T) {
	t.Parallel()
	outputs := sim.NewCdaq1562(2)
	outputs.Preset(map[uint16]uint16{sim.SettingRunMode: sim.RunNoCRC | sim.RunPowerOnOutputs})
	line := harness.Line(t, sim.LineOptions{Echo: true}, outputs)
	setup := harness.Configure(t, "").Run("setup", "--port", line.Address(), "--no-crc", "--slave", "2", "--driver", "cdaq1562",
		"--set", "crc=true", "--set", "power_on_ao2=-5", "--json").Expect(t, 0, "--no-crc=false")
	report := harness.Decode[struct {
		Settings []struct{ Key, Value, Status string }
	}](t, setup.Stdout)
	if !slices.Contains(report.Settings, struct{ Key, Value, Status string }{"power_on_ao2", "-5", "changed"}) {
		t.Errorf("it printed %s", setup.Stdout)
	}
	outputs.PowerCycle()
	if outputs.Setting(sim.SettingRunMode) != sim.RunPowerOnOutputs || outputs.Word(2) != 0xBD8A {
		t.Errorf("the run mode is %02X, and ao2 %04X", outputs.Setting(sim.SettingRunMode), outputs.Word(2))
	}
}

func TestScanAndSetupWorkBesideADaemon(t *testing.T) {
	t.Parallel()
	tank := commissionAt(sim.NewCdaq1418(2), 38400, 0)
	newcomer := commissionAt(sim.NewCdaq1812(1), 9600, 0)
	tank.SetVolts(1, 2.5)
	slow := commissionAt(sim.NewSlave(4).Set(sim.Holdings, 0, 7), 38400, 0)
	slow.Tune(func(s *sim.Station) { s.Latency = 200 * time.Millisecond })
	line := harness.Line(t, sim.LineOptions{}, tank, newcomer, slow)
	broker := harness.NewBroker(t)
	mqtt := broker.Client()
	const site = `
		read_only: %t
		mqtt: {url: %q}
		buses: [{name: b, port: %q, baud: 38400, devices: [
		  {name: tank, driver: cdaq1418, slave: 2, interval: 200ms},
		  {name: slow, driver: modbus, slave: 4, interval: 1m, points: [{name: r, register: 40001}]}]}]`
	g := harness.Configure(t, site, false, broker.URL, line.Address()).Start()
	mqtt.WaitValue("tank/ai1", 2.5, 0.001)

	during := mqtt.FromNow()
	commissionScan(g, line.Address(), "--baud", "9600,38400", "--slaves", "1,2,4").Expect(t, 0, "driver: cdaq1812", "driver: cdaq1418", "Slave 4 answers")
	if len(during.Samples("tank/ai1")) < 3 {
		t.Error("the polls stopped for the scan")
	}
	g.Run("setup", "--port", line.Address(), "--baud", "9600", "--slave", "1", "--driver", "cdaq1812", "--set", "slave=3").Expect(t, 0, "Power cycle")
	g.Run("setup", "--port", line.Address(), "--slave", "2", "--driver", "cdaq1418", "--set", "mode=bcd").Expect(t, 0, "No power cycle")
	mqtt.FromNow().WaitValue("tank/ai1", 2.5, 0.001)
	for _, sample := range during.Samples("tank/ai1") {
		if value := sample.Number(); !(value > 2.499 && value < 2.501) {
			t.Errorf("meanwhile it published %+v", sample)
		}
	}
	if newcomer.Setting(sim.SettingSlave) != 3 || !tank.BCD() {
		t.Error("the settings have not changed")
	}

	g.Rewrite(site, true, broker.URL, line.Address())
	g.Reload()
	writes := len(line.Log().Writes())
	g.Run("setup", "--port", line.Address(), "--slave", "2", "--driver", "cdaq1418", "--set", "mode=hex").Expect(t, 1, "read_only", "NOT changed")
	if len(line.Log().Writes()) != writes {
		t.Error("a write passed read_only")
	}
}
