package site

import (
	"cmp"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// knownReading is a line of testdata/library.txt.
type knownReading struct {
	table string
	words map[int]uint16
	// wants are each a channel's name, and its value and unit or its reason.
	wants []string
}

func knownReadings(t *testing.T) map[string][]knownReading {
	t.Helper()
	text, err := os.ReadFile("testdata/library.txt")
	if err != nil {
		t.Fatal(err)
	}
	readings := map[string][]knownReading{}
	driver := ""
	for line := range strings.Lines(string(text)) {
		registers, wants, _ := strings.Cut(strings.TrimSpace(line), " = ")
		fields := strings.Fields(registers)
		switch {
		case len(fields) == 0 || fields[0] == "#":
		case fields[0] == "driver":
			driver = fields[1]
		default:
			reading := knownReading{fields[0], map[int]uint16{}, strings.Split(wants, ", ")}
			address := 0
			for _, field := range fields[1:] {
				if digits, isAddress := strings.CutSuffix(field, ":"); isAddress {
					address, _ = strconv.Atoi(digits)
					continue
				}
				word, _ := strconv.ParseUint(field, 16, 16)
				reading.words[address] = uint16(word)
				address++
			}
			readings[driver] = append(readings[driver], reading)
		}
	}
	return readings
}

func builtInProfiles(t *testing.T) (profiles []*Driver) {
	t.Helper()
	for _, name := range drivers.Names() {
		driver, err := Describe(name)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := drivers.Profile(name); err == nil {
			profiles = append(profiles, driver)
		}
	}
	return profiles
}

func TestLibraryReadsWhatItsSourcesRead(t *testing.T) {
	readings := knownReadings(t)
	for _, driver := range builtInProfiles(t) {
		untested := slices.DeleteFunc(slices.Clone(driver.Channels), func(p *drivers.Point) bool { return p.Info.Unreported })
		for _, reading := range readings[driver.Name] {
			for _, want := range reading.wants {
				name, want, _ := strings.Cut(want, " ")
				named := func(p *drivers.Point) bool { return p.Info.Name == name }
				i := slices.IndexFunc(driver.Channels, named)
				if i < 0 {
					t.Fatalf("%s has no channel %s", driver.Name, name)
				}
				value, reason := reading.of(driver, driver.Channels[i])
				got := cmp.Or(reason.String(), strings.TrimSpace(value.String()+" "+driver.Channels[i].Info.Unit))
				if !sameReading(got, want) {
					t.Errorf("%s/%s is %s, not %s", driver.Name, name, got, want)
				}
				untested = slices.DeleteFunc(untested, named)
			}
		}
		for _, p := range untested {
			t.Errorf("testdata/library.txt has no reading of %s/%s", driver.Name, p.Info.Name)
		}
	}
}

// of refuses a point in other registers, as a device would.
func (r knownReading) of(driver *Driver, p *drivers.Point) (point.Value, point.Reason) {
	if p.Formula != nil {
		return p.Formula.Expr.Eval(func(i int) (point.Value, point.Reason) {
			named := func(input *drivers.Point) bool { return input.Info.Name == p.Formula.Expr.Inputs[i].Point }
			return r.of(driver, driver.Channels[slices.IndexFunc(driver.Channels, named)])
		})
	}
	if _, has := r.words[int(p.Address)]; p.Table.String() != r.table || !has {
		return point.Value{}, point.Refused
	}
	words := make([]uint16, p.Codec.Words())
	for i := range words {
		words[i] = r.words[int(p.Address)+i]
	}
	return p.Codec.Decode(words, 0)
}

// sameReading allows for the digits that a float32 does not have.
func sameReading(got, want string) bool {
	gotValue, gotUnit, _ := strings.Cut(got, " ")
	wantValue, wantUnit, _ := strings.Cut(want, " ")
	a, _ := strconv.ParseFloat(gotValue, 64)
	b, _ := strconv.ParseFloat(wantValue, 64)
	return got == want || gotUnit == wantUnit && math.Abs(a-b) < math.Abs(b)*2e-7
}

func TestLibraryNamesItsSourcesAndWritesOnlyToBoards(t *testing.T) {
	page, err := os.ReadFile("../../docs/devices.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, driver := range builtInProfiles(t) {
		if driver.Kind == "" || len(driver.Sources) < 2 {
			t.Errorf("%s has the kind %q and the sources %q", driver.Name, driver.Kind, driver.Sources)
		}
		if !strings.Contains(string(page), "`"+driver.Name+"`") {
			t.Errorf("docs/devices.md does not list %s", driver.Name)
		}
		for _, p := range driver.Channels {
			if p.Info.Writable && driver.Kind != "I/O board" {
				t.Errorf("%s/%s is writable", driver.Name, p.Info.Name)
			}
		}
	}
}

func TestSearchByMakerModelAndKind(t *testing.T) {
	for words, want := range map[string]string{
		"EASTRON": "sdm120 sdm230 sdm630 sdm72v2", "PZEM-003": "pzem017", "siemens meters": "pac2200", "atv320": "altivar",
		"vfd": "altivar delta-ms300 sinamics-v20 yl620", "i/o cdaq156": "cdaq1561 cdaq1562", "toaster": "", "./": "",
	} {
		found, err := Search([]string{words})
		if err != nil {
			t.Fatal(err)
		}
		var names []string
		for _, driver := range found {
			names = append(names, driver.Name)
		}
		expectSame(t, words, strings.Join(names, " "), want)
	}
}
