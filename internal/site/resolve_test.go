package site

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

const heaterProfile = `
order: CDAB
interval: 5s
points:
  - {name: setpoint, register: 40001, scale: 0.1, unit: °C, min: 5, max: 30, writable: true, deadband: 0.5, device_class: temperature}
  - {name: status, register: 40002, states: {0: idle}}
  - {name: hours, register: 40003, type: uint32, interval: 1m}
  - {name: fan, register: 00001, invert: true, writable: true, failsafe: ON}
  - {name: spare, register: 40009, enabled: false}
`

func pointsOf(t *testing.T, deviceKeys string) []*drivers.Point {
	t.Helper()
	return firstBus(t, withDevice(deviceKeys), heaterProfile).Devices[0].Points
}

func modbusPoint(keys string) string {
	return "driver: modbus, points: [{name: p, table: holding, address: 0, " + keys + "}]"
}

var readingCases = []struct {
	device string
	words  []uint16
	want   string
}{
	{modbusPoint("type: float32, order: cdab"), []uint16{0, 0x4368}, "232"},
	{"order: CDAB, " + modbusPoint("type: uint32"), []uint16{1, 0}, "1"},
	{"order: DCBA, " + modbusPoint("type: uint16"), []uint16{1}, "1"},
	{"order: DCBA, driver: cdaq1812", []uint16{0x0FFF}, "5 V"},
	{"order: CDAB, " + modbusPoint("type: string, length: 3"), []uint16{0x5055, 0x4D50, 0x2D32}, "PUMP-2"},
	{modbusPoint("type: string, length: 2, order: BADC"), []uint16{0x6554, 0x3473}, "Tes4"},
	{modbusPoint("scale: 0.1, offset: -40, unit: °C"), []uint16{650}, "25 °C"},
	{modbusPoint("offset: -40"), []uint16{0}, "-40"},
	{modbusPoint("scale: 0.01, decimals: 0"), []uint16{250}, "3"},
	{modbusPoint("bit: 6, invert: true"), []uint16{0x40}, "0"},
	{modbusPoint("type: int16, mask: 0b1111111100000000"), []uint16{0xFB07}, "-5"},
	{modbusPoint("type: int32, invalid: [0x80000000]"), []uint16{0x8000, 0}, "null invalid"},
	{modbusPoint("type: int16, invalid: -32768"), []uint16{0x8000}, "null invalid"},
	{modbusPoint("type: int16, mask: 0xFF00, invalid: -128"), []uint16{0x8001}, "null invalid"},
	{modbusPoint("type: uint64, invalid: 0xFFFFFFFFFFFFFFFF"), []uint16{0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF}, "null invalid"},
	{modbusPoint("type: float32, invalid: [0x7F7FFFFF]"), []uint16{0x7F7F, 0xFFFF}, "null invalid"},
	{modbusPoint("type: float32, invalid: [-9999]"), []uint16{0xC61C, 0x3C00}, "null invalid"},
	{"driver: cdaq1812b", []uint16{0x0FFF}, "5 V"},
	{"driver: cdaq1812", []uint16{0x1000}, "null V invalid"},
	{"driver: cdaq1418", []uint16{0x4000}, "2.5 V"},
	{"driver: cdaq1812, points: [{name: AI1, from: [1, 5], to: [0, 3.2], unit: m, min: 0}]", []uint16{0}, "-0.8 m out_of_range"},
	{"driver: cdaq1812, points: [{name: ai1, scale: 1000}]", []uint16{0x0800}, "2501"},
	{"driver: cdaq1812, points: [{name: ai1, offset: -0.02}]", []uint16{0x0800}, "2.481 V"},
	{"driver: cdaq1418d, points: [{name: di4}]", []uint16{0xF7}, "0"},
	{"driver: cdaq1562", []uint16{0xFFFF}, "-10.3997 V"},
	{"driver: aic-dio32r, points: [{name: p, channel: di15, invert: true}]", []uint16{0x8000}, "0"},
	{"driver: profile.yaml, points: [{name: setpoint, scale: 1.8, offset: 32, unit: °F}]", []uint16{215}, "70.7 °F"},
	{"driver: profile.yaml, points: [{name: setpoint, scale: 1.8, offset: 32, unit: °F}]", []uint16{302}, "86.36 °F out_of_range"},
	{"driver: profile.yaml, points: [{name: p, channel: status, bit: 2}]", []uint16{4}, "1"},
	{"driver: profile.yaml, points: [{name: hours}]", []uint16{1, 0}, "1"},
	{"driver: profile.yaml, order: ABCD, points: [{name: hours}]", []uint16{1, 0}, "65536"},
}

func readingOf(p *drivers.Point, words []uint16) string {
	value, reason := p.Codec.Decode(words, 0)
	return strings.Join(strings.Fields(fmt.Sprint(value, " ", p.Info.Unit, " ", reason)), " ")
}

func TestKeysBecomeReadings(t *testing.T) {
	for _, c := range readingCases {
		expectSame(t, c.device, readingOf(pointsOf(t, c.device)[0], c.words), c.want)
	}
}

func TestKeysBecomeWrites(t *testing.T) {
	const percent = `driver: cdaq1561, points: [{name: ao1, from: [0, 10], to: [0, 100]`
	for _, c := range [][3]string{
		{"driver: cdaq1561", "-10", "[FB14]"},
		{"driver: cdaq1561", "10.001", "-10 to 10 V"},
		{"driver: cdaq1561, points: [{name: ao1, max: 10.4}]", "10.4", "[7FFF]"},
		{"driver: cdaq1561, points: [{name: ao1, max: 10.4}]", "-10.2", "-10 to 10.4 V"},
		{"driver: cdaq1561, points: [{name: ao1, writable: false}]", "1", "not writable"},
		{percent + "}]", "40", "[313B]"},
		{percent + ", min: 0}]", "101", "0 to 100"},
		{"driver: cdaq1561, points: [{name: ao1, from: [0, 10], to: [100, 0]}]", "-1", "0 to 200"},
		{"driver: aic-dio32r, points: [{name: do10}]", "ON", "[0400]"},
		{"driver: aic-dio32r", "ON", "not writable"},
		{"driver: profile.yaml", "30.1", "5 to 30 °C"},
		{"driver: profile.yaml, points: [{name: setpoint, scale: 1.8, offset: 32}]", "86", "[012C]"},
		{"driver: profile.yaml, points: [{name: setpoint, scale: 1.8, offset: 32}]", "87", "41 to 86"},
		{"driver: profile.yaml, points: [{name: fan}]", "ON", "[0000]"},
		{"driver: profile.yaml, points: [{name: fan, invert: true, failsafe: OFF}]", "ON", "[0001]"},
		{"driver: profile.yaml, points: [{name: status, writable: true}]", "idle", "[0000]"},
		{modbusPoint("type: trigger, value: 0"), "ON", "[0000]"},
		{modbusPoint("type: uint16"), "1", "not writable"},
		{modbusPoint("writable: true, max: 1e6"), "70000", "0 to 65535"},
	} {
		p := pointsOf(t, c[0])[0]
		value, err := p.Info.Parse(c[1])
		got := fmt.Sprint(err)
		if err == nil {
			words, _, _ := p.Codec.Encode(value, 0)
			got = fmt.Sprintf("%04X", words)
		}
		if !strings.HasSuffix(got, c[2]) {
			t.Errorf("%s: %s gave %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestAConversionNeedsItsOwnFailsafe(t *testing.T) {
	_, err := parseSite(t, withDevice("driver: profile.yaml, points: [{name: fan, invert: true}]"), heaterProfile)
	if err == nil || !strings.Contains(err.Error(), "give failsafe here too") {
		t.Errorf("got %v", err)
	}
}

func TestWhichPointsADeviceHas(t *testing.T) {
	for keys, want := range map[string]string{
		"driver: profile.yaml": "setpoint@holding0 status@holding1 hours@holding2 fan@coil0",
		"driver: profile.yaml, points: [{name: a, channel: HOURS}, {name: b, register: 30005}]":                                                     "a@holding2 b@input4",
		"driver: profile.yaml, all_points: true, points: [{name: a, channel: hours}, {name: fan, enabled: false}, {name: status, register: 30001}]": "a@holding2 status@input0 setpoint@holding0",
		"driver: cdaq1812, points: [{name: ai1}, {name: ai8}]":                                                                                      "ai1@input368 ai8@input389",
		"driver: cdaq1418bd, points: [{name: ai4}, {name: di1}]":                                                                                    "ai4@input572 di1@input559",
		"driver: cdaq1562": "ao1@input1328 ao2@input1329",
		"driver: aic-dio32r, points: [{name: di15}, {name: do0}]": "di15@holding0 do0@holding1",
	} {
		var got []string
		for i, p := range pointsOf(t, keys) {
			got = append(got, fmt.Sprintf("%s@%s%d", p.Info.Name, p.Table, p.Address))
			expectSame(t, "index", p.Info.Index, i)
		}
		expectSame(t, keys, strings.Join(got, " "), want)
	}
}

func TestHabitsOfAPoint(t *testing.T) {
	const sparkplug = "mqtt: {format: sparkplug, sparkplug: {group: g}}\n"
	for text, want := range map[string]string{
		withDevice(modbusPoint("")):                                                        "1s change=false 0 1m0s 1s",
		withDevice(modbusPoint("bit: 0")):                                                  "1s change=true 0 1m0s 1s",
		withDevice(modbusPoint("type: string, length: 1")):                                 "1s change=true 0 1m0s 1s",
		withDevice("report: always, " + modbusPoint("bit: 0")):                             "1s change=false 0 1m0s 1s",
		withDevice("report: always, heartbeat: 5s, " + modbusPoint("deadband: 2")):         "1s change=true 2 5s 1s",
		withDevice("interval: continuous, verify: false, " + modbusPoint("")):              "0s change=false 0 1m0s 0s",
		withDevice("interval: 2s, verify: no, " + modbusPoint("interval: 3s, verify: 4s")): "3s change=false 0 1m0s 4s",
		withDevice(modbusPoint("writable: true, readable: false")):                         "1s change=false 0 1m0s 0s",
		withDevice("driver: profile.yaml, points: [{name: setpoint, scale: -2}]"):          "5s change=true 1 1m0s 1s",
		withDevice("driver: profile.yaml, interval: 2s, points: [{name: hours}]"):          "1m0s change=false 0 1m0s 1s",
		sparkplug + withDevice(modbusPoint("")):                                            "1s change=true 0 1m0s 1s",
		sparkplug + withDevice("report: always, "+modbusPoint("")):                         "1s change=false 0 1m0s 1s",
	} {
		p := firstBus(t, text, heaterProfile).Devices[0].Points[0]
		expectSame(t, text, fmt.Sprintf("%v change=%v %v %v %v", p.Interval, p.OnChange, p.Deadband, p.Heartbeat, p.Verify), want)
	}
}

// The replies are from the makers' manuals, and for the SDM630 from a real meter; they end before the CRC.
func TestBuiltInProfilesReadTheirFrames(t *testing.T) {
	for name, c := range map[string]struct {
		address      int
		reply, wants string
	}{
		"sdm120":  {0, "01 04 04 43 67 AF 55", "voltage 231.68489 V"},
		"sdm630":  {0, "01 04 04 43 67 AF 55", "voltage_l1 231.68489 V"},
		"xy-md02": {1, "01 04 04 01 31 02 22", "temperature 30.5 °C, humidity 54.6 %"},
		"pzem016": {0, "01 04 14 08 D1 00 6C 00 00 00 F4 00 00 00 26 00 00 01 F4 00 64 00 00",
			"voltage 225.7 V, current 0.108 A, power 24.4 W, energy 38 Wh, frequency 50 Hz, power_factor 1, alarm 0"},
		"waveshare-relay8": {0, "01 01 01 41", "relay1 1, relay2 0, relay3 0, relay4 0, relay5 0, relay6 0, relay7 1, relay8 0"},
	} {
		frame, _ := hex.DecodeString(strings.ReplaceAll(c.reply, " ", ""))
		table := bus.Table(frame[1])
		data := frame[3:]
		var words []uint16
		for i := 0; table.Bits() && i < 8; i++ {
			words = append(words, uint16(data[0]>>i&1))
		}
		for ; len(data) > 1; data = data[2:] {
			words = append(words, binary.BigEndian.Uint16(data))
		}
		var got []string
		for _, p := range pointsOf(t, "driver: "+name) {
			if at := int(p.Address) - c.address; p.Table == table && at < len(words) {
				got = append(got, p.Info.Name+" "+readingOf(p, words[at:]))
			}
		}
		expectSame(t, name, strings.Join(got, ", "), c.wants)
	}
}

func TestEastronAddresses(t *testing.T) {
	for name, want := range map[string]string{
		"sdm120": "0V 6A CW 12VA 18var 1E 46Hz 48kWh 4AkWh 156kWh",
		"sdm630": "0V 2V 4V 6A 8A AA CW EW 10W 12VA 14VA 16VA 18var 1Avar 1Cvar 1E 20 22 34W 38VA 3Cvar 3E 46Hz 48kWh 4AkWh 156kWh",
	} {
		var got []string
		for _, p := range pointsOf(t, "driver: "+name) {
			got = append(got, fmt.Sprintf("%X%s", p.Address, p.Info.Unit))
		}
		expectSame(t, name, strings.Join(got, " "), want)
	}
}

func TestEveryDriverDescribesItself(t *testing.T) {
	for _, name := range drivers.Names() {
		driver, err := Describe(strings.ToUpper(name))
		if err != nil || driver.Name != name || driver.Model == "" || (len(driver.Channels) == 0) != (name == "modbus") {
			t.Errorf("%s gave %+v, %v", name, driver, err)
		}
	}
}

// Whatever mix of keys is accepted gives a point that can be read, and commanded up to both its ends.
func TestAcceptedPointsWork(t *testing.T) {
	places := []string{"register: 40001", "register: 00001", "channel: setpoint", "channel: status", "channel: hours", "channel: fan"}
	keys := [][]string{
		{"type: int16", "type: uint64", "type: int64", "type: float32", "type: float64", "type: bcd32", "type: bool", "type: string, length: 2", "type: trigger, value: 3"},
		{"bit: 0", "bit: 31", "mask: 0x1F0", "mask: 1"}, {"invert: true"}, {"order: DCBA"}, {"decimals: 0", "decimals: 15"},
		{"scale: -3", "scale: 1e20", "scale: 1e-20", "offset: 0.5", "offset: -1e20", "from: [3, 0], to: [0.1, 7]"},
		{"min: -5", "min: 0.5"}, {"max: 12", "max: 1e300"}, {"exponent: 40009"}, {"writable: true"},
	}
	random := rand.New(rand.NewPCG(1, 1))
	accepted := 0
	c := newCompiler()
	heater := c.profileKind("heater", "heater", []byte(heaterProfile)).indexed()
	for range 2000 {
		text := places[random.IntN(len(places))]
		for _, choices := range keys {
			if random.IntN(3) == 0 {
				text += ", " + choices[random.IntN(len(choices))]
			}
		}
		c.problems = &config.Problems{}
		c.points = 0
		d := c.newDevice(&config.Read("site.yaml", []byte(withDevice("driver: x, points: [{name: p, "+text+"}]")), c.problems).Buses[0].Devices[0], heater)
		d.resolvePoints()
		if c.problems.Count() > 0 {
			continue
		}
		accepted++
		p := d.Points[0]
		words := []uint16{uint16(random.Uint32()), uint16(random.Uint32()), 1, 2}
		if value, reason := p.Codec.Decode(words, 0); !reason.Bad() && value.Form() != p.Info.Form {
			t.Fatalf("%s: %04X gave %s in form %d", text, words, value, value.Form())
		}
		for _, end := range []point.Value{p.Info.Lowest, p.Info.Highest} {
			// Only 15 digits of a scaled end are sure, so one beyond that may be refused.
			if _, _, err := p.Codec.Encode(end, 0); err != nil && !end.IsNull() && !p.Exponent.Set && math.Abs(end.Float()) < 1e14*p.Info.Step {
				t.Fatalf("%s: %v", text, err)
			}
		}
	}
	if accepted < 100 {
		t.Errorf("only %d were accepted", accepted)
	}
}
