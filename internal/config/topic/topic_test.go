package topic

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"gatewayd/internal/point"
)

// awkward draws texts that mean something in a topic, a pattern or JSON.
var awkward = rapid.Map(rapid.SliceOfN(rapid.OneOf(
	rapid.SampledFrom([]string{`"`, `\`, "/", "+", "#", "$", "<value>", "<device>", "null", "\n", "\x00", "\u2028", "\uFFFF", "}", ",", "유량", " "}), rapid.StringN(1, 3, -1),
), 1, 4), func(parts []string) string { return strings.Join(parts, "") })

func text(t rapid.TB, pattern string) Text {
	parsed, err := ParseText(pattern, Faults)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func pattern(t rapid.TB, text string) Pattern {
	parsed, err := ParsePattern(text)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func TestAnyTextStaysTextInAPayload(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		draw := func(name string) string { return awkward.Draw(r, name) }
		device := draw("device")
		name := draw("point")
		tag := draw("tag")
		unit := draw("unit")
		reading := draw("reading")
		fixed := draw("fixed")
		p := &point.Point{Name: name, Unit: unit}
		subject := Subject{"x", &point.Device{Name: device, Tags: map[string]string{"a": tag}}, p}
		member := func(key, value string) Node { return Node{Shape: String, Key: text(r, key), Text: text(r, value)} }
		payload := Compile(Node{Shape: Object, Items: []Node{
			member("1<device>", "<value>"), member("2<tags.a>", "<point>:<value> <unit><state>"), member("3", "<tags.a>"), member("4", "<values>"),
			member("5", "<tags.none>"), member("6", "<unix_ms>"), member("7", "at <unix>"), member("8", "<faults>"),
			{Shape: Array, Key: text(r, "9"), Items: []Node{{Shape: String, Text: Text{{text: fixed}}}, {JSON: "1.50"}, {Shape: Object}}},
		}})
		encoded := payload.Append(nil, subject, []point.Sample{{Point: p, Value: point.String(reading), Time: time.UnixMilli(1500)}})
		var got map[string]any
		err := json.Unmarshal(encoded, &got)
		want := map[string]any{
			"1" + device: reading, "2" + tag: name + ":" + reading + " " + unit, "3": tag, "4": map[string]any{name: reading},
			"5": nil, "6": 1500.0, "7": "at 1", "8": nil, "9": []any{fixed, 1.5, map[string]any{}},
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			r.Fatalf("%s: %v", encoded, err)
		}
		if steps, _ := payload.Path(Value, subject); !slices.Equal(steps, []Step{{"1" + device, -1}}) {
			r.Fatalf("the way to the value is %v", steps)
		}
	})
}

func TestAnyTagStaysOneLevelOrIsRefused(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		tag := awkward.Draw(r, "tag")
		got, err := pattern(r, "<tags.a>/x-<TAGS.A>/<device>").Expand(Subject{Device: &point.Device{Name: "m", Tags: map[string]string{"a": tag}}})
		if err == nil && (!slices.Equal(strings.Split(got, "/"), []string{tag, "x-" + tag, "m"}) || strings.ContainsAny(got, "+#\x00\n\uFFFF") || got[0] == '$') {
			r.Fatalf("%q", got)
		}
		if err != nil && strings.Trim(tag, `"\<>valuedic}, 유량n`) == "" {
			r.Fatal(err)
		}
	})
}

func TestEachCommandTopicMatchesExactlyOneFilter(t *testing.T) {
	levels := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "m0", "p1", "<device>", "<point>", "<tags.a>", "x<point>"}), 1, 3),
		func(levels []string) string { return strings.Join(levels, "/") })
	rapid.Check(t, func(r *rapid.T) {
		var devices []*point.Device
		for i := range 3 {
			d := &point.Device{Name: fmt.Sprint("m", i), Tags: map[string]string{"a": rapid.SampledFrom([]string{"a", "b"}).Draw(r, "tag")}}
			for j := range 3 {
				d.Points = append(d.Points, &point.Point{Name: fmt.Sprint("p", j), Writable: true, SetTopic: rapid.OneOf(rapid.Just(""), levels).Draw(r, "set_topic")})
			}
			devices = append(devices, d)
		}
		routes := NewRoutes(Topics{Base: "g/x", Patterns: Patterns{Set: pattern(r, levels.Draw(r, "set"))}}, devices)
		filters := routes.Filters()
		for use := range routes.Patterned() {
			topic := routes.Set(use.Device, use.Point)
			matches := 0
			for _, f := range filters {
				if filter(strings.Split(f, "/")).overlaps(strings.Split(topic, "/")) {
					matches++
				}
			}
			if matches != 1 {
				r.Fatalf("%s matches %d of %v", topic, matches, filters)
			}
		}
	})
}

func TestAMadeUpNameCannotSteerAResult(t *testing.T) {
	device := &point.Device{Name: "m", Points: []*point.Point{{Name: "p", Readable: true, Writable: true}}}
	routes := NewRoutes(Topics{Base: "g/x", Patterns: Patterns{Data: pattern(t, "a/<device>/<point>/now"), Result: pattern(t, "a/<device>/<point>")}}, []*point.Device{device})
	for name, want := range map[string]string{"p": "a/m/p", "": "a/m", "typo": "a/m/typo", "p/now": "g/x/result/m/p/now"} {
		if got := routes.Result("m", name); got != want {
			t.Errorf("%q is answered on %s", name, got)
		}
	}
}
