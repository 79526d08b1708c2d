package point

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func writable(codec Codec, unit string, states ...State) *Point {
	p := &Point{Kind: codec.Kind(), Form: codec.Form(), Step: codec.Step(), Unit: unit, States: states, Writable: true}
	if p.Kind == Number {
		p.Lowest, p.Highest = codec.Range()
	}
	return p
}

func TestParse(t *testing.T) {
	for name, c := range map[string]struct {
		point   *Point
		takes   map[string]string
		refuses map[string]string
	}{
		"plain register": {
			writable(Codec{}, ""),
			map[string]string{"\t42\n": "42", "010": "10", "+7": "7", "4.6": "4.6", "1e3": "1000", ".5": "0.5", "0x047F": "1151", "ON": "1", "false": "0", "-0": "0"},
			map[string]string{
				"-1": "0 to 65535", "-0.4": "out of range", "70000": "out of range", "NaN": "not a number", "Inf": "not a number", "1_0": "not a number",
				"0x1p4": "not a number", "1e999": "too large", "1e-999": "too small", "4,2": "decimal point", "4 V": "not a number", "": "not a number",
				"１": "not a number", "0o17": "not a number", "1 2": "not a number",
			},
		},
		"volts": {
			writable(outputVolts, "V"),
			map[string]string{"-5": "-5", "10.4": "10.4"},
			map[string]string{"ON": "not a number", "off": "not a number", "0x05": "decimal", "10.5": "-10.4 to 10.4 V"},
		},
		"speed": {writable(Codec{}, "rpm"), map[string]string{"1": "1"}, map[string]string{"true": "not a number"}},
		"64 bits": {
			writable(Codec{Type: TypeUint64}, ""),
			map[string]string{"9007199254740993": "9007199254740993", "9007199254740993.0": "9007199254740993", "18446744073709551615": "18446744073709551615"},
			map[string]string{"18446744073709551616": "out of range"},
		},
		"relay": {
			writable(Codec{Type: TypeBool}, ""),
			map[string]string{"ON": "1", "off": "0", "True": "1", "1": "1", "0.0": "0"},
			map[string]string{"2": "ON, OFF", "0.6": "ON, OFF", "-1": "ON, OFF", "toggle": "ON, OFF"},
		},
		"valve": {
			writable(Codec{Type: TypeBool}, "", State{0, "open"}, State{1, "closed"}),
			map[string]string{"Closed": "1", "open": "0", "ON": "1"},
			map[string]string{"ajar": `0 is "open"`},
		},
		"mode": {
			writable(Codec{}, "", State{0, "running"}, State{2, "on line"}, State{3, "mW"}, State{4, "MW"}, State{5, "spare"}, State{6, "spare"}),
			map[string]string{"running": "0", "ON LINE": "2", "2": "2", "mW": "3", "MW": "4", "6": "6"},
			map[string]string{"1": "not a listed state", "1.6": "not a listed state", "OFF": "not a listed state", "mw": "more than one", "spare": "more than one"},
		},
		"trigger": {
			writable(Codec{Type: TypeTrigger}, ""),
			map[string]string{"ON": "1", "true": "1", "1": "1"},
			map[string]string{"OFF": "only ON", "0": "only ON", "2": "only ON", "": "only ON"},
		},
		"text":  {writable(Codec{Type: TypeString, Length: 4}, ""), map[string]string{"ON\t": "ON\t", "": ""}, nil},
		"input": {&Point{}, nil, map[string]string{"1": "not writable"}},
	} {
		for text, want := range c.takes {
			if got, err := c.point.Parse(text); err != nil || got.String() != want {
				t.Errorf("%s: %q gave %s, %v; want %s", name, text, got, err, want)
			}
		}
		for text, refusal := range c.refuses {
			if got, err := c.point.Parse(text); !refusedWith(err, refusal) {
				t.Errorf("%s: %q gave %s, %v; want %q", name, text, got, err, refusal)
			}
		}
	}
}

var commandCases = []struct {
	point, payload string
	values         []Assignment
	id, refusal    string
}{
	{point: "p", payload: " -2\n", values: []Assignment{{"p", "-2"}}},
	{point: "p", payload: "\uFEFFon line", values: []Assignment{{"p", "on line"}}},
	{point: "p", payload: `"ON"`, values: []Assignment{{"p", "ON"}}},
	{point: "p", payload: `{"value": 9007199254740993, "id": "say \"hi\""}`, values: []Assignment{{"p", "9007199254740993"}}, id: `say "hi"`},
	{point: "p", payload: `{"value": true, "id": 17, "expires": null}`, values: []Assignment{{"p", "true"}}, id: "17"},
	{point: "p", payload: `{"value": " a "}`, values: []Assignment{{"p", " a "}}},
	{payload: `{"values": {"b": -5, "a": "ON"}}`, values: []Assignment{{"b", "-5"}, {"a", "ON"}}},
	{point: "p", payload: "null", refusal: "must be a number"},
	{point: "p", payload: " ", refusal: "empty"},
	{point: "p", payload: "\xff\xfe", refusal: "UTF-8"},
	{point: "p", payload: "{", refusal: "not valid JSON"},
	{point: "p", payload: `{"id": "x", "value": 4,2}`, id: "x", refusal: "not valid JSON"},
	{point: "p", payload: `{"value": 1} {"value": 2}`, refusal: "not valid JSON"},
	{point: "p", payload: `{"id": "x"}`, id: "x", refusal: "no value"},
	{point: "p", payload: `{"value": null, "id": "x"}`, id: "x", refusal: "must be a number"},
	{point: "p", payload: `{"value": [1]}`, refusal: "must be a number"},
	{point: "p", payload: `{"value": 1, "value": 2}`, refusal: "twice"},
	{point: "p", payload: `{"value": 1, "expiers": "2020-01-01T00:00:00Z", "id": "x"}`, id: "x", refusal: `unknown key "expiers"`},
	{point: "p", payload: `{"value": 1, "expires": "2030-01-01T00:00:00"}`, refusal: "with a zone"},
	{point: "p", payload: `{"value": 1, "expires": 1700000000}`, refusal: "RFC 3339"},
	{point: "p", payload: `{"value": 1, "id": {}}`, refusal: "id must be"},
	{point: "p", payload: `{"value": 1, "id": "` + strings.Repeat("x", 60_000) + `"}`, id: strings.Repeat("x", 60_000), values: []Assignment{{"p", "1"}}},
	{point: "p", payload: `{"value": 1, "id": "` + strings.Repeat("x", MaxCommandSize) + `"}`, refusal: "limit"},
	{point: "p", payload: `{"values": {"p": 1}}`, refusal: `unknown key "values"`},
	{payload: "1", refusal: `"values"`},
	{payload: `{"value": 1}`, refusal: `unknown key "value"`},
	{payload: `{"values": {}}`, refusal: "no values"},
	{payload: `{"values": [1]}`, refusal: `"values"`},
	{payload: `{"values": {"a": 1, "A": 0}}`, refusal: "twice"},
	{payload: `{"values": {"a": 1, "b": null}}`, refusal: `"b"`},
}

func TestParseCommand(t *testing.T) {
	for _, c := range commandCases {
		got, err := ParseCommand("d", c.point, []byte(c.payload))
		if want := (Command{Device: "d", Point: c.point, Values: c.values, ID: c.id}); !reflect.DeepEqual(got, want) || !refusedWith(err, c.refusal) {
			t.Errorf("%s gave %+v, %v", Quote(c.payload), got, err)
		}
	}
	if _, err := ParseCommand("d", "p", make([]byte, MaxCommandSize+1)); !refusedWith(err, "64 KB") {
		t.Errorf("a large command gave %v", err)
	}
}

func TestExpires(t *testing.T) {
	for text, want := range map[string]time.Time{
		"2026-03-01T17:15:30.5+09:00": time.Date(2026, 3, 1, 8, 15, 30, 5e8, time.UTC),
		"2026-03-01t08:15:30z":        time.Date(2026, 3, 1, 8, 15, 30, 0, time.UTC),
		"0001-01-01T00:00:00Z":        time.Time{}.Add(1),
	} {
		if got, err := ParseCommand("d", "p", []byte(`{"value":1,"expires":"`+text+`"}`)); err != nil || !got.Expires.Equal(want) {
			t.Errorf("%s gave %v, %v", text, got.Expires, err)
		}
	}
}

// FuzzCommand follows a payload all the way to the words: what is accepted is written within half a count.
func FuzzCommand(f *testing.F) {
	for _, c := range commandCases {
		f.Add(c.point != "", []byte(c.payload))
	}
	codecs := []Codec{{}, outputVolts, {Type: TypeInt64}, {Type: TypeFloat32}, {Type: TypeBool}, {Type: TypeBCD16, Scale: plus(-0.1, 40)}}
	f.Fuzz(func(t *testing.T, toPoint bool, payload []byte) {
		expectAnswerable := func(command Command, err error) {
			result := command.Answer(Rejected, err)
			if encoded := result.AppendJSON(nil); len(result.Error) >= 500 || !json.Valid(encoded) || !utf8.Valid(encoded) {
				t.Fatalf("the result is %s", encoded)
			}
		}
		command, err := ParseCommand("d", map[bool]string{true: "p"}[toPoint], payload)
		expectAnswerable(command, err)
		if (err == nil) != (len(command.Values) > 0) {
			t.Fatalf("got %+v, %v", command, err)
		}
		for _, assignment := range command.Values {
			for _, codec := range codecs {
				value, err := writable(codec, "").Parse(assignment.Value)
				expectAnswerable(command, err)
				if err != nil {
					continue
				}
				words, _, err := codec.Encode(value, 0)
				if err != nil {
					t.Fatalf("%s passed as a %s, and then: %v", value, codec.Type, err)
				}
				held, _ := codec.Decode(words, 0)
				if off := max(excess(held, value), excess(value, held)); off > 1.5*codec.Step()+1e-44+2e-7*max(value.Float(), -value.Float()) {
					t.Fatalf("%s as a %s became %s", value, codec.Type, held)
				}
			}
		}
	})
}

func TestPayloads(t *testing.T) {
	at := time.Date(2026, 3, 1, 17, 15, 30, 125_999_999, time.FixedZone("", 9*3600))
	volts := &Point{Unit: "V"}
	mode := &Point{States: []State{{0, "stopped"}, {1, "running"}}}
	for want, payload := range map[string]interface{ AppendJSON([]byte) []byte }{
		`{"value":2.501,"unit":"V","quality":"good"`:                           Sample{Point: volts, Value: Float(2.501), Time: at},
		`{"value":1,"state":"running","quality":"good"`:                        Sample{Point: mode, Value: Int(1), Time: at},
		`{"value":6,"quality":"good"`:                                          Sample{Point: mode, Value: Int(6), Time: at},
		`{"value":null,"quality":"bad","reason":"invalid"`:                     Sample{Point: mode, Reason: Invalid, Time: at},
		`{"value":-1,"unit":"V","quality":"uncertain","reason":"out_of_range"`: Sample{Point: volts, Value: Int(-1), Reason: OutOfRange, Time: at},
		`{"text":"\"\\\u001b°` + "\uFFFD" + `","quality":"good"`:               Sample{Point: &Point{}, Value: String("\"\\\x1b°\xff"), Time: at},
		`{"id":"a","status":"ok","value":4.2`:                                  Result{Point: "p", ID: "a", Status: OK, Values: []Holding{{"p", Float(4.2)}}, Time: at},
		`{"status":"failed","values":{"a":1,"b":"x"},"error":"no"`:             Result{Status: Failed, Error: "no", Values: []Holding{{"a", Int(1)}, {"b", String("x")}}, Time: at},
	} {
		if got := string(payload.AppendJSON(nil)); got != want+`,"ts":"2026-03-01T08:15:30.125Z"}` {
			t.Errorf("got %s, want %s…", got, want)
		}
	}
}

func TestValuesSurviveJSON(t *testing.T) {
	values := []Value{{}, Int(-9007199254740993), Uint(1<<64 - 1), Float(0.1), Float(1e300), Float(-1e-20), String("12"), String("")}
	var got []Value
	encoded, err := json.Marshal(values)
	if err := errors.Join(err, json.Unmarshal(encoded, &got)); err != nil || !reflect.DeepEqual(got, values) {
		t.Errorf("%s came back as %v, %v", encoded, got, err)
	}
}
