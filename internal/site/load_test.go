package site

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	textunicode "golang.org/x/text/encoding/unicode"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
)

// parseSite resolves a configuration that has the profile beside it as profile.yaml.
func parseSite(t *testing.T, text, profile string) (*Site, error) {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "profile.yaml"), []byte(profile), 0o600); err != nil {
		t.Fatal(err)
	}
	return Parse(filepath.Join(dir, "site.yaml"), []byte(text))
}

func firstBus(t *testing.T, text, profile string) *Bus {
	t.Helper()
	site, err := parseSite(t, text, profile)
	if err != nil {
		t.Fatal(err)
	}
	return site.Buses[0]
}

func withDevice(keys string) string {
	return "buses: [{name: b, port: /dev/ttyS0, devices: [{name: d, slave: 1, " + keys + "}]}]\n"
}

func expectSame[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\ngot  %+v\nwant %+v", what, got, want)
	}
}

// Each line of a fixture says in a comment what is to be reported of it, and nothing else may be.
func TestFaultsAreAllNamedInOneRun(t *testing.T) {
	paths, _ := filepath.Glob("testdata/faults/*.yaml")
	for _, path := range paths {
		text, _ := os.ReadFile(path)
		var reported []string
		mark := "# error: "
		if site, err := Load(path); err != nil {
			reported = strings.Split(err.Error(), "\n")
		} else {
			reported = site.Warnings
			mark = "# warning: "
		}
		var wanted []string
		for i, line := range strings.Split(string(text), "\n") {
			if _, pattern, marked := strings.Cut(line, mark); marked {
				wanted = append(wanted, fmt.Sprintf("^%s:%d: .*%s", regexp.QuoteMeta(path), i+1, pattern))
			}
		}
		if len(wanted) == 0 || len(reported) != len(wanted) {
			t.Errorf("%s has %d faults, and gave:\n%s", path, len(wanted), strings.Join(reported, "\n"))
			continue
		}
		for i, pattern := range wanted {
			if !regexp.MustCompile(pattern).MatchString(reported[i]) {
				t.Errorf("got %s\nwant %s", reported[i], pattern)
			}
		}
	}
}

func TestTheExampleHasAllFiveDevices(t *testing.T) {
	site, err := Load("../../config.example.yaml")
	if err != nil || len(site.Warnings) > 0 {
		t.Fatal(site, err)
	}
	var models []string
	for _, device := range site.Buses[0].Devices {
		models = append(models, device.Model.Name)
	}
	expectSame(t, "models", models, []string{"aic-dio32r", "cdaq1812", "cdaq1418d", "cdaq1562", "modbus"})
}

const cleanSite = `buses:
  - name: line
    port: /dev/ttyS0
    parity: even
    devices:
      - {name: 보일러, driver: modbus, slave: 10, label: 🔥, points: [{name: v, table: holding, address: 170, type: int32, scale: 0.1}]}
      - {name: second, driver: modbus, slave: 11, label: 🔥, points: [{name: v, table: holding, address: 170, type: int32, scale: 0.1}]}
`

func TestAFileAsPeopleSaveItReadsTheSame(t *testing.T) {
	t.Setenv("SLAVE", "10")
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanSite) }
	utf16, _ := textunicode.UTF16(textunicode.LittleEndian, textunicode.UseBOM).NewEncoder().String(cleanSite)
	const pointJSON = `"driver":"modbus","label":"\ud83d\udd25","points":[{"name":"v","table":"holding","address":170,"type":"int32","scale":1e-1}]`
	want := firstBus(t, cleanSite, "")
	for name, text := range map[string]string{
		"BOM and CRLF":         "\uFEFF" + swap("\n", "\r\n"),
		"UTF-16":               utf16,
		"Latin-1 in a comment": "# \xb0C\n" + cleanSite,
		"document marks":       "---\n" + cleanSite + "---\n# the end\n",
		"letter case":          swap("even", "Even", "modbus", "MODBUS", "holding", "Holding", "int32", "INT32", "slave", "Slave"),
		"leading zeros":        swap("10", "010", "170", "0170"),
		"quoted numbers":       swap("10", `"10"`, "170", "' 170'", "0.1", `"0.10"`),
		"hex":                  swap("170", "0x00aA"),
		"register":             swap("table: holding, address: 170", "register: 40171"),
		"two-point line":       swap("scale: 0.1", "from: [0, 100], to: [0, 10]"),
		"environment":          swap("10", `"${SLAVE}"`),
		"empty sections":       "mqtt:\nlog:\n" + cleanSite,
		"anchors": `buses:
  - name: line
    port: /dev/ttyS0
    <<: [{parity: even}, {parity: odd, name: other}]
    devices:
      - &template {enabled: false, driver: modbus, slave: "${UNSET}", label: 🔥, points: [{name: v, register: 40171, type: int32, scale: 0.1}]}
      - &first {name: 보일러, <<: *template, slave: 10, enabled: true}
      - {<<: *first, name: second, slave: 11}`,
		"JSON": "{\n\t" + `"buses":[{"name":"line","port":"\/dev\/ttyS0","parity":"even","devices":[` + "\n\t\t" +
			`{"name":"\ubcf4\uc77c\ub7ec","slave":10,` + pointJSON + `},{"name":"second","slave":11.0,` + pointJSON + "}]}]}",
	} {
		t.Run(name, func(t *testing.T) { expectSame(t, "the bus", firstBus(t, text, ""), want) })
	}
}

func TestDeviceOverProfileOverBus(t *testing.T) {
	b := firstBus(t, `
read_only: true
buses:
  - {name: b, port: /dev/ttyS0, baud: 4800, parity: odd, timeout: 100ms, gap: 5ms, retries: 3, devices: [
      {name: d, driver: profile.yaml, baud: 38400, max_read: 20, label: Boiler}]}`, `
model: Acme 1
slave: 7
baud: 19200
parity: even
timeout: 1s
max_read: 10
max_skip: 0
write_function: multiple
blocks: [{table: holding, address: 8, count: 2}, {table: coil, address: 0, count: 200}]
points: [{name: v, register: 40001}]`)
	got := b.Devices[0]
	expectSame(t, "port", b.Port, bus.Port{Address: "/dev/ttyS0", ReadOnly: true})
	expectSame(t, "bus", b.Line, bus.Line{
		Protocol: bus.RTU, Baud: 4800, DataBits: 8, Parity: bus.OddParity, StopBits: 1,
		Timeout: 100 * time.Millisecond, LateLimit: 400 * time.Millisecond, Gap: 5 * time.Millisecond,
	})
	expectSame(t, "info", []string{got.Info.Name, got.Info.Label, got.Info.Bus, got.Info.Driver, got.Info.Model}, []string{"d", "Boiler", "b", "profile.yaml", "Acme 1"})
	expectSame(t, "device", *got, drivers.Device{Model: drivers.Generic,
		Info: got.Info, Points: got.Points, Slave: 7, Retries: 3, OfflineAfter: 2 * time.Second, MaxRead: 20, MaxSkip: config.Some(0),
		WriteFunction: drivers.WriteMultiple, Blocks: []drivers.Block{{Table: bus.Coil, Address: 0, Count: 200}, {Table: bus.Holding, Address: 8, Count: 2}},
		Line: bus.Line{
			Protocol: bus.RTU, Baud: 38400, DataBits: 8, Parity: bus.EvenParity, StopBits: 1,
			Timeout: time.Second, LateLimit: 4 * time.Second, Gap: 5 * time.Millisecond,
		},
	})
}

func TestLinesThatAPortAllows(t *testing.T) {
	const profile = "baud: 2400\npoints: [{name: v, register: 40001}]"
	for keys, want := range map[string]string{
		`port: "tcp://c", devices: [{name: d, driver: profile.yaml, slave: 0}]`:                             "tcp tcp 0 false",
		`port: "tcp://c", baud: 19200, devices: [{name: d, driver: profile.yaml, slave: 255}]`:              "tcp tcp 19200 false",
		`port: "tcp://c", devices: [{name: d, driver: cdaq1561, slave: 1, protocol: rtu, crc: no}]`:         "rtu rtu 0 true",
		`port: "tcp://c", protocol: rtu, devices: [{name: d, driver: aic-dio32r, slave: 0, protocol: aob}]`: "rtu aob 0 false",
		`port: /dev/ttyS0, devices: [{name: d, driver: aic-dio32r-c, slave: 0}]`:                            "rtu rtu 9600 false",
		`port: /dev/ttyS0, protocol: aob, devices: [{name: d, driver: profile.yaml, slave: 0}]`:             "aob aob 2400 false",
	} {
		b := firstBus(t, "buses: [{name: b, "+keys+"}]", profile)
		line := b.Devices[0].Line
		expectSame(t, keys, fmt.Sprintf("%s %s %d %v", b.Line.Protocol, line.Protocol, line.Baud, line.NoCRC), want)
	}
}

func TestAProfilesFaultsNameItsOwnLinesOnce(t *testing.T) {
	_, err := parseSite(t, "buses: [{name: b, port: /dev/ttyS0, devices: [{name: d, driver: profile.yaml, slave: 1}, {name: e, driver: ./profile.yaml, slave: 2}]}]",
		"name: x\npoints:\n- {name: a}\n- {name: b, register: 30001, writable: true}\n")
	want := regexp.MustCompile(`^.*profile.yaml:1: unknown key "name".*\n.*profile.yaml:3: .*where it is.*\n.*profile.yaml:4: b: .*input table.*$`)
	if err == nil || !want.MatchString(err.Error()) {
		t.Errorf("got %v", err)
	}
}

func TestAFaultOfARangeOfSlavesIsNamedOnce(t *testing.T) {
	const entry = "\n  - {name: %s-<slave>, driver: modbus, slave: 1-30, points: [{name: v, register: 40001}, %s]}"
	const head, sound = "buses:\n- name: b\n  port: /dev/ttyS0\n  devices:", "{name: w, register: 40002}"
	for devices, want := range map[string][]string{
		fmt.Sprintf(entry, "m", "{name: w, expr: volts}"):                        {"m-1 has no point"},
		fmt.Sprintf(entry, "m", "{name: w, expr: volts}, {name: x, expr: amps}"): {`"volts"`, `"amps"`},
		fmt.Sprintf(entry+entry, "m", sound, "m", sound):                         {`also named "m-1"`},
		fmt.Sprintf(entry+entry, "m", sound, "n", sound):                         {"m-1 and n-1 are both slave 1"},
		"\n  - {name: m<slave>, driver: cdaq1812, slave: 1-3, stop_bits: 2}":     {"give it stop_bits: 1"},
	} {
		var got []string
		loaded, err := parseSite(t, head+devices, "")
		if err != nil {
			got = strings.Split(err.Error(), "\n")
		} else {
			got = slices.DeleteFunc(loaded.Warnings, func(w string) bool { return strings.Contains(w, "of the wire") })
		}
		if !slices.EqualFunc(got, want, strings.Contains) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func manyPoints(devices, each int) []byte {
	text := []byte("buses:\n- name: b\n  port: tcp://c\n  devices:\n")
	for d := range devices {
		text = fmt.Appendf(text, "  - name: d%d\n    driver: modbus\n    slave: %d\n    points:\n", d, d%256)
		for p := range each {
			text = fmt.Appendf(text, "    - {name: r%d, table: input, address: %d, scale: 0.1, unit: V}\n", p, p)
		}
	}
	return text
}

func TestThePointLimitCountsAliasesAndChannels(t *testing.T) {
	for _, first := range []string{"driver: modbus, points: [" + strings.Repeat("{name: x, register: 40001, enabled: false}, ", 2000) + "]", "driver: aic-dio32r"} {
		text := "buses: [{name: b, port: 'tcp://c', devices: [&d {name: d, slave: 1, " + first + "}"
		for n := range 3200 {
			text += fmt.Sprintf(", {<<: *d, name: d%d}", n)
		}
		if _, err := Parse("site.yaml", []byte(text+"]}]")); err == nil || strings.Contains(err.Error(), "\n") || !strings.Contains(err.Error(), "100000") {
			t.Errorf("%.30s gave %.300v", first, err)
		}
	}
}

func BenchmarkParse(b *testing.B) {
	for _, devices := range []int{100, 1000} {
		text := manyPoints(devices, 100)
		b.Run(fmt.Sprint(devices*100, " points"), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := Parse("site.yaml", text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// FuzzParse holds that every error is a short line with its place, and that every accepted point can be decoded.
func FuzzParse(f *testing.F) {
	paths, _ := filepath.Glob("testdata/faults/*.yaml")
	for _, path := range append(paths, "../../config.example.yaml") {
		text, _ := os.ReadFile(path)
		f.Add(text)
	}
	f.Add([]byte(cleanSite))
	for _, c := range readingCases {
		f.Add([]byte(withDevice(c.device)))
	}
	placed := regexp.MustCompile(`^[^:]+:[1-9]\d*: \S`)
	f.Fuzz(func(t *testing.T, text []byte) {
		if strings.Contains(strings.ToLower(string(text)), "password_file") || namesOtherFolder.Match(text) {
			t.Skip("it could name any file on this machine")
		}
		site, err := Parse(filepath.Join(os.DevNull, "site.yaml"), text)
		if err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				if !placed.MatchString(line) || len(line) > 2000 || strings.ContainsFunc(line, unicode.IsControl) {
					t.Fatalf("%q", line)
				}
			}
			return
		}
		for _, b := range site.Buses {
			for _, device := range b.Devices {
				for _, p := range device.Points {
					value, reason := p.Codec.Decode(make([]uint16, p.Codec.Words()), 0)
					if value.IsNull() != reason.Bad() || !value.IsNull() && value.Form() != p.Info.Form {
						t.Fatalf("%s gave %s %q", p.Info.Name, value, reason)
					}
				}
			}
		}
	})
}

var namesOtherFolder = regexp.MustCompile(`(?i)(driver|ca|cert|key)\W*:[^,}\n]*[/\\*$]`)
