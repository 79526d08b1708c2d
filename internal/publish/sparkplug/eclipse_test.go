package sparkplug

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"reflect"
	"testing"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// eclipse puts each input through Eclipse's own library, which NODE_PATH must lead to.
func eclipse[Out, In any](t *testing.T, verb string, inputs []In) (outputs []Out) {
	t.Helper()
	if exec.Command("node", "-e", `require.resolve("sparkplug-payload")`).Run() != nil && os.Getenv("CI") != "true" {
		t.Skip("Node.js with npm's sparkplug-payload is not installed")
	}
	input, err := json.Marshal(inputs)
	if err != nil {
		t.Fatal(err)
	}
	node := exec.Command("node", "testdata/eclipse.js", verb)
	node.Stdin = bytes.NewReader(input)
	node.Stderr = os.Stderr
	output, err := node.Output()
	if err == nil {
		err = json.Unmarshal(output, &outputs)
	}
	if err != nil || len(outputs) != len(inputs) {
		t.Fatalf("%v: %s", err, output)
	}
	return outputs
}

func TestEclipseDecodesWhatWeSend(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank, drive, panel)
	h.announce(point.Command{Device: "panel"}.Answer(point.OK, nil))
	expect(t, h.live("drive", good(opening, point.Float(-237.73)), good(offset, point.Int(-9007199254740993)),
		good(total, point.Uint(math.MaxUint64)), good(gear, point.Int(0)), good(tag, point.String("펌프-2\xff"))),
		"DDATA drive opening=-237.73(192) offset=-9007199254740993(192) total=18446744073709551615(192) gear=0(192) 이름='펌프-2\uFFFD'(192)")
	h.live("tank", bad(level), good(relay, point.Int(1)))
	h.announce()
	h.setHealth("tank", format.Offline)
	h.replay("tank", good(level, point.Float(0)), good(relay, point.Int(0)), bad(relay))
	h.do(h.node.Leave)
	for i, got := range eclipse[heard](t, "decode", h.payloads) {
		if want := decode(t, h.payloads[i]); !reflect.DeepEqual(got, want) {
			t.Errorf("Eclipse reads %+v\nwhere we mean %+v", got, want)
		}
	}
}

func TestWeObeyWhatEclipseEncodes(t *testing.T) {
	cases := []struct{ device, metrics, want string }{
		{"tank", `{"name":"relay","type":"Boolean","value":true}`, "writes relay=1"},
		{"tank", `{"name":"relay","type":"Boolean","value":false}`, "writes relay=0"},
		{"drive", `{"name":"opening","type":"Float","value":4.2},{"name":"이름","type":"Text","value":""}`, "writes opening=4.2 이름="},
		{"drive", `{"name":"opening","type":"Double","value":0,"timestamp":5}`, "writes opening=0"},
		{"drive", `{"name":"offset","type":"Int8","value":-128}`, "writes offset=-128"},
		{"drive", `{"name":"offset","type":"Int16","value":-2}`, "writes offset=-2"},
		{"drive", `{"name":"offset","type":"Int32","value":-2147483648}`, "writes offset=-2147483648"},
		{"drive", `{"name":"offset","type":"UInt16","value":65535}`, "writes offset=65535"},
		{"drive", `{"name":"offset","type":"UInt32","value":4294967295}`, "writes offset=4294967295"},
		{"drive", `{"name":"offset","type":"Int64","value":"-9007199254740993"}`, "writes offset=-9007199254740993"},
		{"drive", `{"name":"total","type":"UInt64","value":"18446744073709551615"}`, "writes total=18446744073709551615"},
		{"drive", `{"name":"gear","type":"String","value":"\"top\""}`, "writes gear=2"},
		{"drive", `{"name":"opening","type":"Double","value":null}`, `metric "opening" has no value`},
		{"", `{"name":"Node Control/Rebirth","type":"Boolean","value":true}`, ""},
	}
	var inputs []json.RawMessage
	for _, c := range cases {
		inputs = append(inputs, json.RawMessage("["+c.metrics+"]"))
	}
	for i, payload := range eclipse[[]byte](t, "encode", inputs) {
		if cases[i].device != "" {
			expect(t, outcome(t, cases[i].device, payload), cases[i].want)
		} else if !newHost(t, config.MQTT{}).receive("spBv1.0/plant/NCMD/edge", payload).Announce {
			t.Error("a request for rebirth was not heard")
		}
	}
}
