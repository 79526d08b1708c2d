package sparkplug

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// set makes a payload of one metric; payloads can be joined.
func set(name string, t datatype, fields ...[]byte) []byte {
	m := appendBytes(nil, 1, []byte(name))
	if t != typeUnstated {
		m = appendVarint(m, 4, uint64(t))
	}
	return appendBytes(nil, 2, append(m, slices.Concat(fields...)...))
}

func asInt(n uint64) []byte     { return appendVarint(nil, 10, n) }
func asLong(n uint64) []byte    { return appendVarint(nil, 11, n) }
func asBoolean(n uint64) []byte { return appendVarint(nil, 14, n) }
func asString(s string) []byte  { return appendBytes(nil, 15, []byte(s)) }
func asDouble(f float64) []byte {
	return protowire.AppendFixed64(protowire.AppendTag(nil, 13, protowire.Fixed64Type), math.Float64bits(f))
}

// outcome sends a DCMD, and returns what would be written or why nothing would.
func outcome(t *testing.T, device string, payload []byte) string {
	h := newHost(t, config.MQTT{}, tank, drive, panel)
	reaction := h.receive("spBv1.0/plant/DCMD/edge/"+device, payload)
	if len(reaction.Commands)+len(reaction.Refusals) != 1 {
		t.Fatalf("one DCMD gave %+v", reaction)
	}
	if len(reaction.Refusals) > 0 {
		refusal := reaction.Refusals[0]
		if refusal.Command.Device != device || refusal.Command.Values != nil {
			t.Fatalf("the refusal is of %+v", refusal.Command)
		}
		return refusal.Err.Error()
	}
	var writes []string
	for _, a := range reaction.Commands[0].Values {
		value, err := pointsByName(h.site.Device(device).Device)[a.Point].Parse(a.Value)
		if err != nil {
			return err.Error()
		}
		writes = append(writes, a.Point+"="+value.String())
	}
	return "writes " + strings.Join(writes, " ")
}

var commandCases = []struct {
	device  string
	payload []byte
	want    string
}{
	{"tank", set("relay", typeBoolean, asBoolean(1)), "writes relay=1"},
	{"tank", slices.Concat(set("bdSeq", typeInt64, asLong(7)), set("relay", typeBoolean, asBoolean(1))), "writes relay=1"},
	{"tank", slices.Concat(set("relay", typeBoolean, asBoolean(1)), set("bdSeq", typeUint64)), "writes relay=1"},
	{"tank", set("bdSeq", typeInt64, asLong(7)), "no metric"},
	{"tank", set("relay", typeUnstated, asBoolean(0)), "writes relay=0"},
	{"panel", set("stop", typeBoolean, asBoolean(1)), "writes stop=1"},
	{"drive", slices.Concat(set("opening", typeUnstated, asDouble(-4.2)), set("이름", typeString, asString(" {a} "))), "writes opening=-4.2 이름= {a} "},
	{"drive", set("offset", typeUnstated, asLong(math.MaxUint64)), "writes offset=-1"},
	{"drive", set("total", typeUnstated, asLong(math.MaxUint64)), "writes total=18446744073709551615"},
	{"drive", set("offset", typeUnstated, asInt(7)), "writes offset=7"},
	{"drive", set("offset", typeInt8, asInt(0xFE)), "writes offset=-2"},
	{"drive", set("offset", typeInt16, asInt(0xFFFFFFFE)), "writes offset=-2"},
	{"drive", set("offset", typeInt32, asInt(math.MaxUint64-1)), "writes offset=-2"},
	{"drive", set("offset", typeUint32, asInt(0xFFFFFFFE)), "writes offset=4294967294"},
	{"drive", set("gear", typeInt64, asLong(1)), "writes gear=1"},
	{"drive", set("gear", typeString, asString("1")), "writes gear=0"},

	{"tank", set("level", typeDouble, asDouble(1)), "not writable"},
	{"tank", set("relay", typeInt32, asInt(2)), "is not ON"},
	{"panel", set("stop", typeBoolean, asBoolean(0)), "takes only ON"},
	{"drive", set("opening", typeDouble, asDouble(10.5)), "out of range"},
	{"drive", set("opening", typeDouble, asDouble(math.NaN())), "not a number"},
	{"drive", set("opening", typeDouble, asDouble(math.Inf(-1))), "not a number"},
	{"drive", set("total", typeInt64, asLong(math.MaxUint64)), "out of range"},
	{"drive", set("gear", typeInt64, asLong(3)), "not a listed state"},
	{"drive", set("opening", typeBoolean, asBoolean(1)), "takes a number"},
	{"drive", set("이름", typeInt64, asLong(1)), "takes a String"},
	{"drive", set("offset", typeInt8, asInt(300)), "does not fit"},
	{"drive", set("offset", typeUnstated, asInt(0xFFFFFFFE)), "negative or not"},
	{"drive", set("opening", typeDouble, asLong(1)), "its datatype calls for"},
	{"drive", set("offset", 13, asLong(1)), "its datatype calls for"},
	{"drive", set("opening", typeUnstated, asDouble(1), appendBytes(nil, 16, nil)), "its datatype calls for"},
	{"drive", set("opening", typeDouble), "has no value"},
	{"drive", set("opening", typeDouble, asDouble(0), appendVarint(nil, 7, 1)), "has no value"},
	{"drive", set("opening", typeDouble, asDouble(1), appendVarint(nil, 5, 1)), "historical"},
	{"drive", slices.Concat(set("opening", typeDouble, asDouble(1)), set("Opening", typeDouble, asDouble(1))), `no point "Opening"`},
	{"drive", bytes.Repeat(set("opening", typeDouble, asDouble(1)), 2), "given twice"},
	{"drive", set("", typeDouble, appendVarint(nil, 2, 1), asDouble(1)), "no aliases"},
	{"pump", set("relay", typeBoolean, asBoolean(1)), `no device "pump"`},
	{"tank", appendVarint(nil, 1, 5), "no metric"},
	{"tank", []byte("ON"), "not a Sparkplug B payload"},
	{"tank", set("relay", typeBoolean, asBoolean(1))[:11], "not a Sparkplug B payload"},
	{"tank", set("relay", typeBoolean, appendBytes(nil, 14, nil)), "not a Sparkplug B payload"},
	{"drive", set("이름", typeString, asString("\xff")), "not a Sparkplug B payload"},
	{"drive", set("이름", typeString, asString(strings.Repeat("a", point.MaxCommandSize))), "the limit is 64 KB"},
}

func TestCommandsPassTheGuardsOfSet(t *testing.T) {
	for _, c := range commandCases {
		got := outcome(t, c.device, c.payload)
		if strings.HasPrefix(c.want, "writes") && got != c.want || !strings.Contains(got, c.want) {
			t.Errorf("%.60q: got %s, want %s", c.payload, got, c.want)
		}
	}
}

func TestRetainedCommandsAreRefusedAndTheirClearingIgnored(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank)
	in := format.Message{Topic: "spBv1.0/plant/DCMD/edge/tank", Payload: set("relay", typeBoolean, asBoolean(1)), Retain: true}
	want := format.Reaction{Refusals: []format.Refusal{{Command: point.Command{Device: "tank", Point: "relay", Source: "mqtt"}, Err: errRetained}}}
	if got := h.node.Receive(h.site, in); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	if got := h.receive(in.Topic, nil); !reflect.DeepEqual(got, format.Reaction{}) {
		t.Errorf("an empty payload gave %+v", got)
	}
}

func FuzzDecodeCommand(f *testing.F) {
	for _, c := range commandCases {
		if len(c.payload) < 1000 {
			f.Add(c.payload)
		}
	}
	points := pointsByName(drive)
	f.Fuzz(func(t *testing.T, payload []byte) {
		command, err := decodeCommand(drive, payload)
		if (err == nil) == (len(command.Values) == 0) {
			t.Fatalf("got %+v and %v", command, err)
		}
		for _, a := range command.Values {
			if points[a.Point] == nil || !bytes.Contains(payload, []byte(a.Point)) {
				t.Fatalf("%q was not asked for", a.Point)
			}
		}
		if _, cut := decodeCommand(drive, payload[:max(0, len(payload)-1)]); err == nil && cut == nil {
			t.Fatal("a payload that was cut short was taken")
		}
	})
}
