package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// expectProfileReads runs a profile against a slave. Each of wanted is a point's name and its value, and there are no others.
func expectProfileReads(t *testing.T, profile string, slave *sim.Slave, wanted ...string) {
	t.Helper()
	path := filepath.Join(harness.Dir(t), "profile.yaml")
	harness.Must(t, os.WriteFile(path, []byte(profile), 0o600))
	port := harness.Port(t, sim.PortOptions{}, slave)
	g := harness.Configure(t, "buses: [{name: b, port: %q, devices: [{name: d, slave: 1, driver: %q}]}]", port.Address(), path)
	var got []string
	for _, m := range regexp.MustCompile(`(?m)^(\S+) +(\S+).* (good|bad)`).FindAllStringSubmatch(g.Run("read", "d").Stdout, -1) {
		if m[3] == "bad" {
			m[2] = "bad"
		}
		if !strings.HasPrefix(m[1], "raw_") {
			got = append(got, m[1]+" "+m[2])
		}
	}
	if !slices.Equal(got, wanted) {
		t.Errorf("read %q, want %q, with\n%s", got, wanted, profile)
	}
}

func TestImportedValuesInPartsReadAsInTheirProgram(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0xFB2E, 7, 0xFFFF, 0x8064, 2345, 20, 5, 0, 1, 0x3C00, 0x0A50)
	for name, c := range map[string]struct {
		text   string
		wanted []string
	}{
		"ha-solarman": {`
parameters:
  - group: All
    items:
      - {name: apart, rule: 4, registers: [0, 2], scale: 0.1}
      - {name: magnitude, rule: 2, registers: [3], magnitude: true}
      - {name: three, rule: 3, registers: [6, 7, 8]}
      - {name: product, rule: 1, scale: 0.1, sensors: [{registers: [4], multiply: {registers: [5]}}, {operator: subtract, registers: [1], scale: 1}]}
      - {name: never_negative, rule: 1, uint: enforce, sensors: [{registers: [1]}, {signed: , registers: [0]}]}
      - {name: floored, rule: 1, registers: [4], divide: 100}
      - {name: scattered, rule: 1, registers: [10], mask: 0x0F10}
      - {name: field, rule: 1, registers: [10], mask: 0x0F00, lookup: [{key: 0x0A00, value: ten}]}
`, []string{"apart -123.4", "magnitude -100", "three 4294967301", "product 462", "never_negative 0", "floored 23", "scattered 2576", "field 2560"}},
		"Home Assistant": {`
sensors:
  - {name: clamped, address: 0, scale: 0.1, min_value: -50, max_value: 50}
  - {name: within, address: 4, scale: 0.1, min_value: 0}
  - {name: small, address: 1, zero_suppress: 10}
  - {name: missing, address: 2, data_type: uint16, nan_value: 0xFFFF, min_value: 0}
  - {name: half, address: 9, data_type: float16}
`, []string{"clamped -50", "within 234.5", "small 0", "missing bad", "half 1"}},
		"ESPHome": {`
binary_sensor:
  - {platform: modbus_controller, id: some, register_type: holding, address: 10, bitmask: 0x0030}
  - {platform: modbus_controller, id: none, register_type: holding, address: 10, bitmask: 0x0030, filters: [invert]}
sensor:
  - {platform: modbus_controller, id: scattered, register_type: holding, address: 10, bitmask: 0x0F10}
  - {platform: modbus_controller, id: clamped, register_type: holding, address: 4, filters: [{clamp: {max_value: 100}}, {multiply: 2}]}
`, []string{"some 1", "none 0", "scattered 161", "clamped 200"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := filepath.Join(harness.Dir(t), "device")
			harness.Must(t, os.WriteFile(path, []byte(c.text), 0o600))
			expectProfileReads(t, harness.Run(t, "import", path).Expect(t, 0, "left out: 0").Stdout, slave, c.wanted...)
		})
	}
}

func TestScanNamesASunSpecDeviceAndImportWalksIt(t *testing.T) {
	t.Parallel()
	common := make([]uint16, 66)
	common[0] = 'A'<<8 | 'c'
	common[16] = 'X'<<8 | '1'
	common[64] = 0xFFFF
	// Model 160 with eight inputs: the last one is too far from its scale factor for one read.
	inputs := []uint16{0x8000, 0x8000, 0xFFFF, 0x8000, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF}
	for _, watts := range []uint16{6105, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF, 6553} {
		inputs = append(inputs, 0xFFFF, 0, 0, 0, 0, 0, 0, 0, 0, 0xFFFF, 0xFFFF, watts, 0, 0, 0xFFFF, 0xFFFF, 0x8000, 0xFFFF, 0xFFFF, 0xFFFF)
	}
	slave := sim.NewSlave(1).Set(sim.Holdings, 50000, slices.Concat([]uint16{0x5375, 0x6E53, 1, 66}, common, []uint16{160, 168}, inputs, []uint16{0xFFFF, 0})...)
	line := harness.Line(t, sim.LineOptions{}, commissionAt(slave, 115200, 0))
	g := harness.Configure(t, "")

	scan := commissionScan(g, line.Address(), "--baud", "115200", "--slaves", "1").Expect(t, 0, "SunSpec device Ac X1")
	command := regexp.MustCompile("`gatewayd (import .*) > ").FindStringSubmatch(scan.Stdout)
	if command == nil {
		t.Fatalf("scan names no command:\n%s", scan.Stdout)
	}
	profile := g.Run("import", strings.Fields(command[1])[1:]...).Expect(t, 0, "model: Ac X1").Stdout
	if writes := line.Log().Writes(); len(writes) > 0 {
		t.Errorf("it wrote %v", writes)
	}
	expectProfileReads(t, profile, slave, `m1_Mn Ac`, `m1_Md X1`, "m160_1_DCW 610.5", "m160_8_DCW 655.3")
	slave.Set(sim.Holdings, 50074, 0x8000)
	expectProfileReads(t, profile, slave, `m1_Mn Ac`, `m1_Md X1`, "m160_1_DCW bad", "m160_8_DCW bad")

	g.Run("import", "--sunspec", "--port", line.Address(), "--baud", "115200", "--slave", "2", "--timeout", "50ms").Expect(t, 1, "slave 2")
	plain := harness.Port(t, sim.PortOptions{}, sim.NewSlave(1))
	g.Run("import", "--sunspec", "--port", plain.Address(), "--slave", "1").Expect(t, 1, "no SunSpec mark")
}
