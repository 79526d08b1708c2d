package homeassistant

import (
	"encoding/json"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"pgregory.net/rapid"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// inner marks the calls that must reach the wrapped format.
type inner struct{ format.Format }

func (inner) Open(uint64) format.Opening {
	return format.Opening{Subscriptions: []format.Subscription{{Filter: "inner"}}}
}

func (inner) Receive(*format.Site, format.Message) format.Reaction {
	return format.Reaction{Ready: true}
}

func (inner) AnnounceDevice(out *format.Out, _ *format.Device) {
	out.Add(format.Message{Topic: "inner"})
}

func (inner) Retained([]*point.Device) iter.Seq[string] { return slices.Values([]string{"inner"}) }

func wrapped(f config.Format, log *zap.Logger) format.Format {
	return Wrap(inner{}, format.Env{ID: "edge-01", Version: "1.2.3", Log: log, MQTT: config.MQTT{Prefix: "gatewayd", Format: f, QoS: 1}})
}

func announce(f format.Format, device *point.Device) []format.Message {
	var out format.Out
	f.AnnounceDevice(&out, format.NewDevice(device))
	return out.Messages
}

func entityOf(t *testing.T, p *point.Point) (e entity) {
	t.Helper()
	messages := announce(wrapped(config.FormatJSON, zap.NewNop()), &point.Device{Name: "d", Points: []*point.Point{p}})
	if err := json.Unmarshal(messages[0].Payload, &e); err != nil {
		t.Fatal(err)
	}
	return e
}

// Ids are what users' dashboards and statistics hang on: they must never change.
func TestAnnouncement(t *testing.T) {
	device := &point.Device{Name: "계량", Label: "Main meter", Driver: "sdm120", Points: []*point.Point{
		{Name: "import", Unit: "kWh", Step: 0.01, Readable: true},
	}}
	f := wrapped(config.FormatJSON, zap.NewNop())
	messages := announce(f, device)
	topics := []string{"homeassistant/sensor/gatewayd--edge-2d01/-ea-b3-84-eb-9f-89--import/config", "inner"}
	if len(messages) != 2 || messages[0].Topic != topics[0] || !messages[0].Retain || messages[0].QoS != 1 {
		t.Fatalf("got %+v", messages)
	}
	const total = `{% set v = none if value_json['quality'] != 'good' else value_json.get('value') %}`
	const want = `{"name":"import","unique_id":"gatewayd--edge-2d01---ea-b3-84-eb-9f-89--import",` +
		`"state_topic":"gatewayd/edge-01/data/계량/import","value_template":"` + total + `{{ v }}",` +
		`"unit_of_measurement":"kWh","device_class":"energy","state_class":"total_increasing","suggested_display_precision":2,` +
		`"availability":[{"topic":"gatewayd/edge-01/status"},{"topic":"gatewayd/edge-01/status/계량"},{"topic":"gatewayd/edge-01/data/계량/import",` +
		`"value_template":"` + total + `{{ 'offline' if v is none else 'online' }}"}],"availability_mode":"all",` +
		`"device":{"identifiers":["gatewayd--edge-2d01---ea-b3-84-eb-9f-89"],"name":"Main meter","model":"sdm120"},` +
		`"origin":{"name":"gatewayd","sw_version":"1.2.3"}}`
	if got := string(messages[0].Payload); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if got := slices.Sorted(f.Retained([]*point.Device{device})); !slices.Equal(got, topics) {
		t.Errorf("the retained topics are %v", got)
	}
}

func TestOnlyAFreshBirthAsksForAnAnnouncement(t *testing.T) {
	f := wrapped(config.FormatJSON, zap.NewNop())
	if got := fmt.Sprint(f.Open(0).Subscriptions); got != "[{inner 0 false} {homeassistant/status 1 false}]" {
		t.Errorf("it subscribes to %s", got)
	}
	for _, c := range []struct {
		in                  format.Message
		announces, passesOn bool
	}{
		{format.Message{Topic: statusTopic, Payload: []byte("online")}, true, false},
		{format.Message{Topic: statusTopic, Payload: []byte("online"), Retain: true}, false, false},
		{format.Message{Topic: statusTopic, Payload: []byte("offline")}, false, false},
		{format.Message{Topic: "gatewayd/edge-01/set/a/b", Payload: []byte("online")}, false, true},
	} {
		if got := f.Receive(nil, c.in); got.Announce != c.announces || got.Ready != c.passesOn {
			t.Errorf("%+v gave %+v", c.in, got)
		}
	}
}

func TestIdentifiersAreValidAndDistinct(t *testing.T) {
	valid := regexp.MustCompile(`^[a-zA-Z0-9_-]+$`)
	escape := regexp.MustCompile(`-(-|[0-9a-f]{2})`)
	rapid.Check(t, func(t *rapid.T) {
		path := rapid.StringOfN(rapid.SampledFrom([]rune("a2d_-/é수𐐀")), 1, 8, -1).Draw(t, "path")
		id := identifier(path)
		back := escape.ReplaceAllStringFunc(id, func(s string) string {
			c := byte('/')
			_, _ = fmt.Sscanf(s, "-%x", &c)
			return string([]byte{c})
		})
		if !valid.MatchString(id) || back != path {
			t.Fatalf("%q became %q, which reads as %q", path, id, back)
		}
	})
}

func TestClasses(t *testing.T) {
	for _, c := range []struct {
		point point.Point
		// want is the unit, the device class and the state class, then what is logged.
		want string
	}{
		{point.Point{Unit: "W"}, "W power measurement"},
		{point.Point{Unit: "mW"}, "mW power measurement"},
		{point.Point{Unit: "KWh"}, "kWh energy total_increasing"},
		{point.Point{Unit: "Wh", StateClass: "Total"}, "Wh energy total"},
		{point.Point{Unit: "kWh", StateClass: "measurement"}, "kWh  measurement"},
		{point.Point{Unit: "kWh", DeviceClass: "energy_storage"}, "kWh energy_storage measurement"},
		{point.Point{Unit: "kVArh"}, "kvarh  total_increasing"},
		{point.Point{Unit: "m3", DeviceClass: "Water"}, "m³ water total_increasing"},
		{point.Point{Unit: "℃"}, "°C temperature measurement"},
		{point.Point{Unit: "%RH"}, "% humidity measurement"},
		{point.Point{Unit: "%"}, "%  measurement"},
		{point.Point{Unit: "rpm"}, "rpm  measurement"},
		{point.Point{DeviceClass: "power_factor"}, " power_factor measurement"},
		{point.Point{Unit: "V", Writable: true, StateClass: "measurement"}, "V voltage "},
		{point.Point{Kind: point.Bit, DeviceClass: "door"}, " door "},
		{point.Point{Unit: "V", States: []point.State{{Name: "off"}}}, "  "},
		{point.Point{Unit: "V", DeviceClass: "energy"}, `V  measurement device_class "energy" was left out`},
		{point.Point{Unit: "°C", DeviceClass: "of_tomorrow"}, `°C of_tomorrow measurement device_class "of_tomorrow" is not known here, and was passed on`},
		{point.Point{Unit: "°C", DeviceClass: "temperature_delta"}, "°C temperature_delta measurement"},
		{point.Point{Unit: "°C", DeviceClass: "none"}, "°C  measurement"},
		{point.Point{Unit: "kWh", DeviceClass: "none"}, "kWh  total_increasing"},
		{point.Point{Unit: "°", DeviceClass: "wind_direction"}, "° wind_direction measurement_angle"},
		{point.Point{Unit: "°", StateClass: "measurement_angle"}, "°  measurement_angle"},
		{point.Point{Kind: point.Bit, Alarm: true}, " problem "},
		{point.Point{Kind: point.Bit, Alarm: true, DeviceClass: "smoke"}, " smoke "},
		{point.Point{Kind: point.Bit, Alarm: true, DeviceClass: "none"}, "  "},
		{point.Point{Unit: "kWh", DeviceClass: "energy", StateClass: "measurement"}, `kWh energy total_increasing state_class "measurement" was left out`},
		{point.Point{Kind: point.Bit, Writable: true, DeviceClass: "door"}, `   device_class "door" was left out`},
	} {
		core, logs := observer.New(zap.WarnLevel)
		f := wrapped(config.FormatJSON, zap.New(core))
		device := &point.Device{Points: []*point.Point{&c.point}}
		announce(f, device)
		announce(f, device)
		e := entityOf(t, &c.point)
		got := e.Unit + " " + e.DeviceClass + " " + e.StateClass
		for _, line := range logs.All() {
			got += " " + regexp.MustCompile(`^[^:;]*`).FindString(fmt.Sprint(line.ContextMap()["error"]))
		}
		if got != c.want {
			t.Errorf("%+v: got %q, want %q", c.point, got, c.want)
		}
	}
}

func TestNumbersStepByRoundAmounts(t *testing.T) {
	for count, want := range map[float64]float64{0: 0.001, 20.8 / 65536: 0.001, 0.00317: 0.001, 0.0317: 0.01, 0.1: 0.1, 0.25: 0.25, 1: 1, 50: 50} {
		e := entityOf(t, &point.Point{Writable: true, Step: count, Lowest: point.Int(0), Highest: point.Int(100)})
		if e.Step != want || *e.Min != 0 || *e.Max != 100 {
			t.Errorf("a count of %v gave %v to %v by %v", count, *e.Min, *e.Max, e.Step)
		}
	}
}

func TestDisplayPrecision(t *testing.T) {
	for want, p := range map[string]point.Point{
		"1": {Unit: "V", Step: 0.1}, "4": {Unit: "V", Rounded: true, Decimals: 4}, "0": {Step: 0.01, Rounded: true}, "2": {Unit: "V"}, "null": {},
	} {
		got, err := json.Marshal(entityOf(t, &p).Precision)
		if err != nil || string(got) != want {
			t.Errorf("%+v shows %s decimals", p, got)
		}
	}
}

func TestAComputedWholeNumberShowsNoDecimals(t *testing.T) {
	if got := entityOf(t, &point.Point{Unit: "kWh", Form: point.FormInt}).Precision; got == nil || *got != 0 {
		t.Errorf("the precision is %v", got)
	}
}

func TestAPointKeepsItsOwnUniqueID(t *testing.T) {
	if got := entityOf(t, &point.Point{Name: "p", UniqueID: `old "meter"/1`}).UniqueID; got != `old "meter"/1` {
		t.Errorf("the id is %s", got)
	}
}

func TestATextBoxHasItsRegistersLength(t *testing.T) {
	for length, want := range map[int]float64{16: 16, 500: 255} {
		if got := *entityOf(t, &point.Point{Kind: point.Text, Writable: true, Length: length}).Max; got != want {
			t.Errorf("%d bytes gave %v", length, got)
		}
	}
}
