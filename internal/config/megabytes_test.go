//go:build !race

// These files take minutes under the race detector, and reading one starts no goroutine. CI runs them without it.

package config

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
)

func TestAFileOfTooManyNodesIsRefusedBeforeItsTreeIsBuilt(t *testing.T) {
	for _, c := range []struct {
		first, each string
		megabytes   int
		want        string
	}{
		{"[", "1,", 2, "more than 400000 items"},
		{"[", "1,", 15, "more than 400000 items"},
		{"[", "[1],", 15, "more than 400000 items"},
		{"", "- 1\n", 2, "more than 400000 items"},
		{"", "a:\n", 5, "more than 1600000 keys"},
		{"", "? \n", 5, "more than 1600000 keys"},
		{"[", "a: ,", 7, "more than 1600000 keys"},
		{"#\r", "a:\r", 5, "more than 1600000 keys"},
		{"", "#\n\n", 15, "more than 1600000 keys"},
		{"", "- [" + strings.Repeat("1,", 1000) + "]\n", 15, "more than 400000 items"},
		{"{\n\u00a0#", ",a", 8, "more than 400000 items"},
		{"[", "a: , #\n", 7, "more than 1600000 keys"},
		{strings.Repeat("- ", 5000) + "a\n", "#\n #\n", 2, "indented by more than"},
		{"{", "a,", 2, "more than 400000 items"},
		{"a: !!seq [", "1,", 2, "more than 400000 items"},
		{"", "- ", 2, "more than 400000 items"},
		{"", "-\u2028", 2, "more than 400000 items"},
		{"", "[", 2, "more than 400000 items"},
		{"%YAML 1.1\n---\n", "a:\n", 11, "more than 1600000 keys"},
		{"!!seq [\"\n# \",", "1,", 2, "more than 400000 items"},
		{"!!seq [\n# \u2028", "1,", 2, "more than 400000 items"},
		{"%TAG ! tag:" + strings.Repeat("long", 1000) + "\n---\n", "a: !a\n", 2, "%TAG written out"},
		{"", "%TAG !a! b\n", 2, "%TAG written out"},
	} {
		text := []byte(c.first + strings.Repeat(c.each, c.megabytes<<20/len(c.each)))
		var before, after runtime.MemStats
		var problems Problems
		runtime.ReadMemStats(&before)
		Read("site.yaml", text, &problems)
		runtime.ReadMemStats(&after)
		if err := problems.Err(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.20s%.10s…: got %v, want %s", c.first, c.each, err, c.want)
		}
		if allocated := (after.TotalAlloc - before.TotalAlloc) >> 20; allocated > 100 {
			t.Errorf("%.20s%.10s… took %d MB", c.first, c.each, allocated)
		}
	}
}

func TestALargeFileKeepsItsLinesAndErrors(t *testing.T) {
	const points = 40_000
	var list strings.Builder
	for n := range points {
		fmt.Fprintf(&list, "    - {name: p%d, table: holding, address: %[1]d, scale: 0.1, unit: V}\n", n)
	}
	text := "buses:\n- name: b\n  port: /dev/ttyS0\n  devices:\n  - name: d\n    driver: modbus\n    label: >\n      Hall\n    points:\n" + list.String()
	var problems Problems
	d := Read("site.yaml", []byte(text), &problems).Buses[0].Devices[0]
	expectEqual(t, fmt.Sprint(problems.Err(), len(d.Points), d.Points[points-1].At.Line, d.Label), "<nil> 40000 40009Hall\n")
	for last, want := range map[string]string{
		"    - {name: x, adress: 1}\n":   `unknown key "adress"`,
		"    - {name: x, unit: %}\n":     "begins with %",
		"    - {name: x, unit: *none}\n": "no anchor above",
		"\tslave: 1\n":                   "not tabs",
		"   - {name: x}\n":               "check the indentation",
	} {
		for _, after := range []string{"", strings.Repeat("# a remark\n", 20), strings.Repeat("    - {name: y, enabled: false}\n", 20)} {
			if got := refusalOf(text + last + after); !strings.HasPrefix(got, "site.yaml:40010: ") || !strings.Contains(got, want) {
				t.Errorf("%q: got %q, want %q", last, got, want)
			}
		}
	}
}

func TestEveryFormOfYAMLLoadsInAFileOfSeveralMB(t *testing.T) {
	const points = 40_000
	var list strings.Builder
	for n := range points {
		fmt.Fprintf(&list, "    - {name: p%d, table: holding, address: %[1]d, scale: 0.1, unit: V}\n", n)
	}
	for name, c := range map[string]struct{ head, label string }{
		"an alias in an uncommon entry": {"id: &id hall\nbuses:", "<<: !!map {label: *id}"},
		"an explicit key":               {"buses:", "? label\n    : hall"},
		"U+2028":                        {"# pasted\u2028\nbuses:", "label: hall"},
		"%TAG":                          {"%TAG !y! tag:yaml.org,2002:\n---\nbuses:", "label: !y!str hall"},
		"a tag on the whole list":       {"buses: !!seq", "label: hall"},
		"a value that is not indented":  {"buses:", "label: !!str \"ha\\\nll\""},
		"a table in comments":           {"%YAML 1.1\n---\n" + strings.Repeat("# 1,2,3,4,5,6,7,8,9\n", 2*points) + "buses:", "label: hall"},
	} {
		text := c.head + "\n- name: b\n  port: /dev/ttyS0\n  devices:\n  - name: d\n    driver: modbus\n    " + c.label + "\n    points:\n" + list.String()
		var problems Problems
		config := Read("site.yaml", []byte(text), &problems)
		if err := problems.Err(); err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		d := config.Buses[0].Devices[0]
		expectEqual(t, fmt.Sprint(name, len(d.Points), d.Label), fmt.Sprint(name, points, "hall"))
	}
}

func TestAListMayHaveMoreEntriesThanSingleValues(t *testing.T) {
	text := "buses:\n- name: b\n  port: /dev/ttyS0\n  devices:\n" + strings.Repeat("  - enabled: false\n", maxItems+1)
	var problems Problems
	config := Read("site.yaml", []byte(text), &problems)
	if err := problems.Err(); err != nil {
		t.Fatal(err)
	}
	expectEqual(t, config.Buses[0].Disabled, maxItems+1)
}
