package regmap

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"gatewayd/internal/site"
	"gatewayd/internal/tools/regmap/profile"

	"github.com/rogpeppe/go-internal/txtar"
)

// options reads flags as the command does.
func options(t testing.TB, flags string) (o Options) {
	single := map[string]*string{
		"addresses": &o.Addresses, "table": &o.Table, "factor": &o.Factor, "order": &o.Order, "radix": &o.Radix,
		"decimal-mark": &o.DecimalMark, "strings": &o.Strings, "encoding": &o.Encoding, "base": &o.Base, "slave": &o.Slave,
		"device": &o.Device, "halves": &o.Halves,
	}
	repeated := map[string]*[]string{"sheet": &o.Sheets, "type": &o.Types, "column": &o.Columns}
	for _, flag := range strings.Split(flags, "--")[1:] {
		name, value, _ := strings.Cut(strings.TrimSpace(flag), " ")
		switch {
		case single[name] != nil:
			*single[name] = value
		case repeated[name] != nil:
			*repeated[name] = append(*repeated[name], value)
		default:
			t.Fatalf("no flag --%s", name)
		}
	}
	return o
}

// mustLoad fails unless a gateway accepts the profile, with as many points, none of them writable.
func mustLoad(t testing.TB, result profile.Result) {
	t.Helper()
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "profile.yaml"), result.Profile, 0o600); err != nil {
		t.Fatal(err)
	}
	loaded, err := site.Parse(filepath.Join(folder, "site.yaml"),
		[]byte(`buses: [{name: b, port: "tcp://127.0.0.1:502", devices: [{name: d, slave: 1, driver: ./profile.yaml}]}]`))
	if err != nil {
		t.Fatalf("the profile does not load: %v\n%s", err, result.Profile)
	}
	points := loaded.Buses[0].Devices[0].Points
	if parts := bytes.Count(result.Profile, []byte(", report: never}\n")); len(points)-parts != result.Points {
		t.Errorf("%d points were loaded, not %d", len(points), result.Points)
	}
	for _, p := range points {
		if p.Info.Writable {
			t.Errorf("%s is writable", p.Info.Name)
		}
	}
}

var pointLine = regexp.MustCompile(`(?m)^  - \{(.*)\}`)

// transcript is an import's points, then its notes or its error, one to a line.
func transcript(t testing.TB, data []byte, flags string) string {
	t.Helper()
	result, err := Import("map", bytes.NewReader(data), options(t, flags))
	var out strings.Builder
	for _, m := range pointLine.FindAllSubmatch(result.Profile, -1) {
		fmt.Fprintf(&out, "%s\n", m[1])
	}
	for _, note := range result.Notes {
		fmt.Fprintf(&out, "note %s\n", strings.TrimPrefix(note, "map: "))
	}
	if err == nil {
		mustLoad(t, result)
		return out.String()
	}
	for line := range strings.Lines(err.Error()) {
		fmt.Fprintf(&out, "stop %s\n", strings.TrimSpace(strings.TrimPrefix(line, "map: ")))
	}
	return out.String()
}

// expect compares points exactly, and notes and errors by how they start.
func expect(t *testing.T, got, want string) {
	t.Helper()
	gotLines := strings.Split(strings.TrimSpace(got), "\n")
	wantLines := strings.Split(strings.TrimSpace(want), "\n")
	same := len(gotLines) == len(wantLines)
	for i := 0; same && i < len(gotLines); i++ {
		same = gotLines[i] == wantLines[i] || !strings.HasPrefix(wantLines[i], "name:") && wantLines[i] != "" && strings.HasPrefix(gotLines[i], wantLines[i])
	}
	if !same {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

// cases calls run for each "import FLAGS" section of testdata/*.txtar, with the "map TITLE" section above it.
func cases(t testing.TB, run func(title string, data []byte, flags, want string)) {
	paths, err := filepath.Glob("testdata/*.txtar")
	if err != nil || len(paths) == 0 {
		t.Fatal("no cases", err)
	}
	for _, path := range paths {
		archive, err := txtar.ParseFile(path)
		if err != nil {
			t.Fatal(err)
		}
		var current txtar.File
		for _, section := range archive.Files {
			if flags, ok := strings.CutPrefix(section.Name, "import"); ok {
				run(strings.TrimPrefix(current.Name, "map ")+flags, current.Data, flags, string(section.Data))
			} else {
				current = section
			}
		}
	}
}

func TestMaps(t *testing.T) {
	cases(t, func(title string, data []byte, flags, want string) {
		t.Run(title, func(t *testing.T) { expect(t, transcript(t, data, flags), want) })
	})
}

func FuzzEveryProfileLoads(f *testing.F) {
	cases(f, func(_ string, data []byte, _, _ string) { f.Add(data) })
	f.Fuzz(func(t *testing.T, data []byte) {
		transcript(t, data, "--addresses wire --table holding --factor divides")
	})
}
