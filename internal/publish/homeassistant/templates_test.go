package homeassistant

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
)

const (
	base    = "gatewayd/edge-01"
	hostile = `'"}}{% for x in y %}{{ 7*7 }}{# \n \` + "\n😀%s"
)

var (
	states = []point.State{{Value: -1, Name: hostile}, {Value: 0, Name: "none"}, {Value: 1, Name: " 운전 "},
		{Value: 2, Name: "fault"}, {Value: 3, Name: "fault"}, {Value: 4, Name: "2"}}
	plant = &point.Device{Name: "d", Points: []*point.Point{
		{Name: "values", Unit: "V", Form: point.FormFloat, Readable: true},
		{Name: "합계", Readable: true},
		{Name: "mode", States: states, Readable: true},
		{Name: "serial", Kind: point.Text, Readable: true},
		{Name: "door", Kind: point.Bit, Readable: true},
		{Name: "relay", Kind: point.Bit, States: []point.State{{Value: 0, Name: "ON"}, {Value: 1, Name: "0"}}, Readable: true, Writable: true},
		{Name: "opening", Form: point.FormFloat, Lowest: point.Int(-10), Highest: point.Float(math.MaxFloat32), Readable: true, Writable: true},
		{Name: "gear", States: states, Readable: true, Writable: true},
		{Name: "tag", Kind: point.Text, Readable: true, Writable: true},
		{Name: "fixed", Lowest: point.Int(5), Highest: point.Int(5), Writable: true},
		{Name: "stop", Kind: point.Trigger, Writable: true},
	}}
)

type message struct {
	Topic   string `json:"topic"`
	Payload string `json:"payload"`
}

type shownEntity struct {
	Platform, State string
	Sent            *message
}

// home returns what Home Assistant shows after a device's announcement and some messages.
func home(t *testing.T, f config.Format, device *point.Device, uses map[string]string, then ...message) (entities map[string]shownEntity) {
	t.Helper()
	if exec.Command("/usr/bin/python3", "-c", "import jinja2").Run() != nil && os.Getenv("CI") != "true" {
		t.Skip("Python's Jinja2 is not installed")
	}
	var messages []message
	for _, m := range announce(wrapped(f, zap.NewNop()), device) {
		messages = append(messages, message{m.Topic, string(m.Payload)})
	}
	input, err := json.Marshal(struct {
		Messages []message         `json:"messages"`
		Uses     map[string]string `json:"uses"`
	}{append(messages, then...), uses})
	if err != nil {
		t.Fatal(err)
	}
	python := exec.Command("/usr/bin/python3", "testdata/home.py")
	python.Stdin = bytes.NewReader(input)
	python.Stderr = os.Stderr
	output, err := python.Output()
	if err == nil {
		err = json.Unmarshal(output, &entities)
	}
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return entities
}

// poll publishes values of the plant's first points, as far as they are given.
func poll(f config.Format, values ...point.Value) (messages []message) {
	var members []string
	for i, v := range values {
		sample := point.Sample{Point: plant.Points[i], Value: v}
		if v.IsNull() {
			sample.Reason = point.NoReply
		}
		messages = append(messages, message{base + "/data/d/" + sample.Point.Name, string(sample.AppendJSON(nil))})
		members = append(members, fmt.Sprintf(`"%s":%s`, sample.Point.Name, v.AppendJSON(nil)))
	}
	if f == config.FormatDevice {
		return []message{{base + "/data/d", `{"values":{` + strings.Join(members, ",") + `}}`}}
	}
	return messages
}

func TestTemplatesShowWhatTheDeviceHolds(t *testing.T) {
	n := point.Int
	text := point.String
	first := []point.Value{point.Float(2.501), point.Uint(9007199254740993), n(1), text("PUMP-2"), n(1), n(0), point.Float(-4.2), n(-1), text("{{ 1 }}")}
	const gone = "unavailable|"
	for _, f := range []config.Format{config.FormatJSON, config.FormatDevice} {
		for name, c := range map[string]struct {
			then []message
			want string
		}{
			"good":        {nil, "2.501|9007199254740993|운전|PUMP-2|on|off|-4.2|" + hostile + "|{{ 1 }}|unknown|unknown|"},
			"some points": {poll(f, n(0)), "0|9007199254740993|운전|PUMP-2|on|off|-4.2|" + hostile + "|{{ 1 }}|unknown|unknown|"},
			"unlisted, empty and out of range": {poll(f, point.Float(1e-7), n(0), n(6), text(""), n(0), n(1), n(-11), n(6), text("")),
				"1e-07|0|6||off|on|unknown|unknown||unknown|unknown|"},
			"awkward states": {poll(f, n(1), n(1), n(0), text("a"), n(0), n(0), n(0), n(3)), "1|1|none (0)|a|off|off|0|fault (3)|{{ 1 }}|unknown|unknown|"},
			"bad":            {poll(f, make([]point.Value, 9)...), strings.Repeat(gone, 9) + "unknown|unknown|"},
			"device offline": {[]message{{base + "/status/d", "offline"}}, strings.Repeat(gone, 11)},
			"gateway gone":   {[]message{{base + "/status", "offline"}}, strings.Repeat(gone, 11)},
		} {
			t.Run(string(f)+"/"+name, func(t *testing.T) {
				t.Parallel()
				messages := append([]message{{base + "/status", "online"}, {base + "/status/d", "online"}}, poll(f, first...)...)
				entities := home(t, f, plant, nil, append(messages, c.then...)...)
				got := ""
				for _, p := range plant.Points {
					got += entities[p.Name].State + "|"
				}
				if got != c.want {
					t.Errorf("got  %q\nwant %q", got, c.want)
				}
			})
		}
	}
}

func TestControlsSendWhatWasChosen(t *testing.T) {
	for _, c := range []struct {
		uses map[string]string
		want string
	}{
		{map[string]string{"relay": "on", "opening": "4.2", "gear": hostile, "tag": `{"value": 1}`, "fixed": "5", "stop": "press"},
			`switch=1 number=4.2 select=-1 text={"value": 1} number=5 button=1 `},
		{map[string]string{"relay": "off", "gear": "fault (2)", "tag": ""}, "switch=0 select=2 text= "},
	} {
		entities := home(t, config.FormatJSON, plant, c.uses)
		got := ""
		for _, p := range plant.Points {
			e := entities[p.Name]
			if e.Sent == nil {
				continue
			}
			command, err := point.ParseCommand("d", p.Name, []byte(e.Sent.Payload))
			if err != nil || e.Sent.Topic != base+"/set/d/"+p.Name {
				t.Fatalf("%+v: %v", e.Sent, err)
			}
			value, err := p.Parse(command.Values[0].Value)
			if err != nil {
				t.Errorf("%+v: %v", e.Sent, err)
			}
			got += e.Platform + "=" + value.String() + " "
		}
		if got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

func TestAButtonOfADeviceThatIsNeverPolledStaysUsable(t *testing.T) {
	device := &point.Device{Name: "d", Points: []*point.Point{{Name: "stop", Kind: point.Trigger, Writable: true}}}
	entities := home(t, config.FormatJSON, device, nil, message{base + "/status", "online"}, message{base + "/status/d", "offline"})
	if got := entities["stop"].State; got != "unknown" {
		t.Errorf("the button is %s", got)
	}
}

var online = []message{{base + "/status", "online"}, {base + "/status/d", "online"}}

func TestPlainValues(t *testing.T) {
	for want, payloads := range map[string][]string{
		"2.501|9007199254740993|운전|007|on|off|-4.2|fault (3)|{{ 1 }}|": {"2.501", "9007199254740993", "1", "007", "1", "0", "-4.2", "3", "{{ 1 }}"},
		"0.0|0|6|0|off|on|unknown|unknown|0|":                          {"0", "0", "6", "0", "0", "1", "-11", "6", "0"},
		strings.Repeat("unavailable|", 9):                              make([]string, 9),
	} {
		messages := slices.Clone(online)
		for i, payload := range payloads {
			topic := base + "/data/d/" + plant.Points[i].Name
			messages = append(messages, message{topic, "1"}, message{topic, payload})
		}
		entities := home(t, config.FormatPlain, plant, nil, messages...)
		got := ""
		for _, p := range plant.Points[:9] {
			got += entities[p.Name].State + "|"
		}
		if got != want {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
}

func TestAnUncertainTotalIsUnavailable(t *testing.T) {
	device := &point.Device{Name: "d", Points: []*point.Point{
		{Name: "guessed", Unit: "kWh", Readable: true}, {Name: "given", StateClass: "total", Readable: true},
		{Name: "power", Unit: "W", Readable: true}, {Name: "good", Unit: "kWh", Readable: true},
	}}
	const uncertain = `{"value":7,"quality":"uncertain","reason":"out_of_range"}`
	for f, messages := range map[config.Format][]message{
		config.FormatJSON: {
			{base + "/data/d/guessed", uncertain}, {base + "/data/d/given", uncertain}, {base + "/data/d/power", uncertain},
			{base + "/data/d/good", `{"value":7,"quality":"good"}`},
		},
		config.FormatDevice: {
			{base + "/data/d", `{"values":{"guessed":1,"given":1}}`},
			{base + "/data/d", `{"values":{"guessed":7,"given":7,"power":7,"good":7},"faults":{"guessed":"out_of_range","given":"partial","power":"out_of_range"}}`},
		},
	} {
		entities := home(t, f, device, nil, slices.Concat(online, messages)...)
		got := ""
		for _, p := range device.Points {
			got += entities[p.Name].State + "|"
		}
		if got != "unavailable|unavailable|7|7|" {
			t.Errorf("%s shows %s", f, got)
		}
	}
}

func TestARegisterWithTwoStatesCanBeASwitch(t *testing.T) {
	device := &point.Device{Name: "d"}
	uses := map[string]string{}
	messages := slices.Clone(online)
	wants := map[string][]point.State{
		"switch on 255":      {{Value: 0, Name: "stopped"}, {Value: 255, Name: "running"}},
		"switch unknown -1":  {{Value: -1, Name: "running"}, {Value: 0, Name: "stopped"}},
		"switch off 0":       {{Value: 0, Name: "ON"}, {Value: 255, Name: "stopped"}},
		"switch on 255e0":    {{Value: 1, Name: "off"}, {Value: 255, Name: "1"}},
		"select running 255": {{Value: 1, Name: "stopped"}, {Value: 255, Name: "running"}},
	}
	for name, states := range wants {
		device.Points = append(device.Points, &point.Point{Name: name, States: states, DeviceClass: "switch", Readable: true, Writable: true})
		messages = append(messages, message{base + "/data/d/" + name, `{"value":0}`}, message{base + "/data/d/" + name, `{"value":255}`})
		uses[name] = "on"
	}
	uses["select running 255"] = "running"
	for want, e := range home(t, config.FormatJSON, device, uses, messages...) {
		if got := e.Platform + " " + e.State + " " + e.Sent.Payload; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
