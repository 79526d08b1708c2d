package regmap

import (
	"bytes"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"gatewayd/internal/tools/regmap/definition"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func TestADefinitionReadsTheSameHoweverItIsSaved(t *testing.T) {
	for _, clean := range []string{
		"modbus:\n  - name: hub\n    sensors:\n      - name: Außen\n        address: 6\n        unit_of_measurement: °C\n",
		"[[inputs.modbus]]\n  coils = [\n    { name = \"Außen\", address = [6] },\n  ]\n",
	} {
		want := transcript(t, []byte(clean), "")
		if !strings.HasPrefix(want, "name: außen") {
			t.Fatal(want)
		}
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
		western, _ := charmap.Windows1252.NewEncoder().String(clean)
		expect(t, transcript(t, []byte(western), "--encoding windows-1252"), want)
		if got := transcript(t, []byte(western), ""); !strings.Contains(got, "--encoding windows-1252") {
			t.Errorf("Windows-1252 without the flag: %s", got)
		}
		for name, saved := range map[string]string{
			"CRLF": strings.ReplaceAll(clean, "\n", "\r\n"), "BOM": "\ufeff" + clean, "UTF-16": wide,
			"in a code fence": "```yaml\n" + clean + "```\n", "from a web page": strings.ReplaceAll(clean, "  ", "\u00A0 "), "indented": "  " + strings.ReplaceAll(clean, "\n", "\n  "),
		} {
			if got := transcript(t, []byte(saved), ""); got != want {
				t.Errorf("%s: got %s, want %s", name, got, want)
			}
		}
	}
}

func TestADefinitionPastALimitIsRefusedInLittleMemory(t *testing.T) {
	laughs := "modbus:\n  - &a0 [x, x]\n"
	for i := range 40 {
		laughs += fmt.Sprintf("  - &a%d [*a%d, *a%[2]d]\n", i+1, i)
	}
	const telegraf = "[[inputs.modbus]]\n"
	for name, c := range map[string]struct{ text, want string }{
		"size":            {"modbus:\n" + strings.Repeat("# a comment\n", 200_000), "over 2 MB"},
		"YAML values":     {"modbus: [" + strings.Repeat("1,", 500_000) + "]", "over 200000"},
		"TOML values":     {telegraf + "a = [" + strings.Repeat("1,", 500_000) + "]", "over 200000"},
		"aliases":         {laughs, "over 200000 values"},
		"a circle":        {"modbus: &a [*a]", "an alias leads back to itself"},
		"YAML depth":      {"modbus: " + strings.Repeat("[", 100) + strings.Repeat("]", 100), "more than 64 deep"},
		"TOML depth":      {telegraf + "a = " + strings.Repeat("[", 100) + strings.Repeat("]", 100), "more than 64 deep"},
		"a TOML key":      {telegraf + strings.Repeat("a.", 100) + "a = 1", "more than 64 deep"},
		"repeated points": {"binary_sensors:\n" + strings.Repeat("- {name: a, address: 0, virtual_count: 2000}\n", 1000), "over 20000 points"},
	} {
		data := []byte(c.text)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Import("map", bytes.NewReader(data), Options{})
		runtime.ReadMemStats(&after)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
		if taken := (after.TotalAlloc - before.TotalAlloc) >> 20; taken > 100 {
			t.Errorf("%s: %d MB were allocated", name, taken)
		}
	}
}

func FuzzEveryDefinitionLoads(f *testing.F) {
	cases(f, func(_ string, data []byte, _, _ string) {
		if definition.Recognise(string(data)) != nil {
			f.Add(data)
		}
	})
	f.Fuzz(func(t *testing.T, data []byte) { transcript(t, data, "") })
}
