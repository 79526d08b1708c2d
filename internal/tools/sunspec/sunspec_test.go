package sunspec

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gatewayd/internal/bus"
)

// The lengths that SunSpec's specification gives each model, and each repeated group.
func TestBuiltInModelsHaveTheirLengths(t *testing.T) {
	want := map[uint16][2]int{
		1: {66}, 101: {50}, 102: {50}, 103: {50}, 111: {60}, 112: {60}, 113: {60}, 120: {26}, 121: {30}, 122: {44}, 123: {24}, 124: {24}, 160: {8, 20},
		201: {105}, 202: {105}, 203: {105}, 204: {105}, 211: {124}, 212: {124}, 213: {124}, 214: {124}, 701: {153}, 713: {7}, 714: {18, 25}, 802: {62},
	}
	got := map[uint16][2]int{}
	for id, model := range BuiltIn() {
		var lengths [2]int
		for i, g := range append([]*group{model}, model.Groups...) {
			for _, f := range g.Points {
				lengths[i] += f.Size
				isFactor := func(other field) bool { return other.Name == string(f.ScaleFactor) && other.Type == "sunssf" }
				if f.ScaleFactor != "" && !slices.ContainsFunc(model.Points, isFactor) {
					t.Errorf("model %d: %s has no scale factor %s", id, f.Name, f.ScaleFactor)
				}
			}
		}
		got[id] = lengths
		if err := model.check(0); err != nil {
			t.Errorf("model %d: %v", id, err)
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

type device struct {
	registers map[int]uint16
	longest   int
	// reads is how many it answers before it goes silent.
	reads int
}

func newDevice(base int, models ...[]uint16) *device {
	d := &device{registers: map[int]uint16{}, longest: bus.MaxReadRegisters, reads: 10_000}
	for i, word := range slices.Concat(append([][]uint16{{'S'<<8 | 'u', 'n'<<8 | 'S'}}, models...)...) {
		d.registers[base+i] = word
	}
	return d
}

func (d *device) read(address, count uint16) (words []uint16, _ error) {
	d.reads--
	for i := range int(count) {
		word, exists := d.registers[int(address)+i]
		if !exists || int(count) > d.longest || d.reads < 0 {
			return nil, nil
		}
		words = append(words, word)
	}
	return words, nil
}

var end = []uint16{0xFFFF, 0}

// storage is model 713: WHRtg, WHAvail, SoC, SoH, Sta, WH_SF, Pct_SF.
var storage = []uint16{713, 7, 100, 0xFFFF, 555, 990, 1, 2, 0x8000}

func (d *device) expect(t *testing.T, models Models, wanted ...string) {
	t.Helper()
	base, found, _ := Find(d.read)
	result, err := Import(d.read, base, models)
	if !found || err != nil {
		t.Fatal(found, err, result.Notes)
	}
	got := string(result.Profile) + strings.Join(result.Notes, "\n")
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestEachBaseIsFound(t *testing.T) {
	for base, want := range map[int]string{0: "4, type: uint16, exponent: 9,", 40000: "40004, type: uint16, exponent: 40009,", 50000: "50004, type: uint16, exponent: 50009,"} {
		newDevice(base, storage, end).expect(t, BuiltIn(), "m713_WHRtg, table: holding, address: "+want+" invalid: [0xFFFF], unit: Wh}",
			"(not implemented): m713_WHAvail", "(its scale factor is not implemented): m713_SoC, m713_SoH", "states: {0: OK, 1: WARNING, 2: ERROR}")
	}
	if _, found, _ := Find(newDevice(30000, storage).read); found {
		t.Error("a mark was found where SunSpec has none")
	}
}

func TestOddChains(t *testing.T) {
	newDevice(0, storage, []uint16{64001, 1, 7}, storage).expect(t, BuiltIn(),
		"left out model 64001 at holding 11", "m713x2_WHRtg, table: holding, address: 16,", "no end mark")
	newDevice(50000, storage, []uint16{1, 60000}).expect(t, BuiltIn(), "its length runs past the last address")
	newDevice(0, []uint16{713, 5, 1, 1, 1, 1, 1}, storage, end).expect(t, BuiltIn(), "it is shorter than its definition", "(its scale factor is not implemented): m713_WHRtg")
	newDevice(0, slices.Concat([]uint16{160, 8 + 21}, make([]uint16, 8+21)), end).expect(t, BuiltIn(), "not that of a whole number of groups")
}

func TestAHoleCostsOnlyItsPoint(t *testing.T) {
	d := newDevice(0, storage, end)
	delete(d.registers, 5)
	d.expect(t, BuiltIn(), "(the device does not answer for it): m713_WHAvail", "name: m713_Sta,")
}

func TestADeviceThatGoesSilentGivesNoProfile(t *testing.T) {
	d := newDevice(0, storage, storage, end)
	d.reads = 3
	if result, err := Import(d.read, 0, BuiltIn()); !errors.Is(err, bus.ErrNoReply) || result.Profile != nil {
		t.Errorf("got %v and\n%s", err, result.Profile)
	}
}

func TestModelsFromAFolder(t *testing.T) {
	folder := t.TempDir()
	write := func(name, text string) {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("schema.json", `{"id": "not a model"}`)
	if err := BuiltIn().AddFolder(folder); err == nil {
		t.Error("a folder without models was accepted")
	}
	write("model_900.json", `{"id": 900, "group": {
		"points": [{"name": "ID", "type": "uint16", "size": 1}, {"name": "L", "type": "uint16", "size": 1},
			{"name": "NCrv", "type": "count", "size": 1}, {"name": "NPt", "type": "count", "size": 1}, {"name": "V_SF", "type": "sunssf", "size": 1}],
		"groups": [{"name": "Crv", "count": "NCrv", "points": [{"name": "T", "type": "int16", "sf": -1, "units": "C"}],
			"groups": [{"name": "Pt", "count": "NPt", "points": [{"name": "V", "type": "uint16", "size": 1, "sf": "V_SF"}]}]}]}}`)
	models := BuiltIn()
	if err := models.AddFolder(folder); err != nil {
		t.Fatal(err)
	}
	newDevice(0, []uint16{900, 9, 2, 2, 0, 1, 1, 1, 1, 1, 1}, end).expect(t, models,
		"m900_2_T, table: holding, address: 10, type: int16, invalid: [0x8000], scale: 0.1, unit: °C", "m900_2_2_V, table: holding, address: 12, type: uint16, exponent: 6,")

	write("model_901.json", `{"id": 901, "group": {"points": [{"name": "ID", "type": "uint32", "size": 1}]}}`)
	if err := models.AddFolder(folder); err == nil || !strings.Contains(err.Error(), "model_901.json") {
		t.Errorf("a point of the wrong size gave %v", err)
	}
}
