package publish

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/test/harness"
)

func pumpPoll() (*point.Device, point.Poll) {
	device := &point.Device{Name: "pump", Label: `P "1"`, Bus: "line", Driver: "modbus", Points: []*point.Point{
		{Name: "speed", Type: "uint16", Unit: "rpm", Max: point.Int(3000), Lowest: point.Int(0), Highest: point.Int(3000), Readable: true, Writable: true},
		{Name: "mode", Index: 1, Type: "uint16", States: []point.State{{Value: 1, Name: "running"}}, Readable: true},
		{Name: "flow", Index: 2, Type: "float32", Readable: true},
		{Name: "tag", Index: 3, Type: "string", Kind: point.Text, Readable: true},
	}}
	at := time.Date(2026, 3, 1, 9, 15, 30, 125e6, time.FixedZone("", 3600))
	return device, point.Poll{Device: device, Samples: []point.Sample{
		{Point: device.Points[0], Value: point.Float(2.5), Time: at, Report: true},
		{Point: device.Points[1], Value: point.Int(1), Time: at},
		{Point: device.Points[2], Reason: point.Invalid, Time: at, Report: true},
		{Point: device.Points[3], Value: point.String(`K7 "A"`), Time: at, Report: true},
	}}
}

func TestPayloads(t *testing.T) {
	t.Parallel()
	const ts = `"ts":"2026-03-01T08:15:30.125Z"`
	for kind, want := range map[config.Format]map[string]string{
		config.FormatJSON: {
			"data/pump/speed": `{"value":2.5,"unit":"rpm","quality":"good",` + ts + `}`,
			"data/pump/flow":  `{"value":null,"quality":"bad","reason":"invalid",` + ts + `}`,
			"data/pump/tag":   `{"text":"K7 \"A\"","quality":"good",` + ts + `}`,
		},
		config.FormatDevice: {"data/pump": `{` + ts + `,"values":{"speed":2.5,"mode":1,"flow":null,"tag":"K7 \"A\""},"faults":{"flow":"invalid"}}`},
		config.FormatPlain:  {"data/pump/speed": `2.5`, "data/pump/tag": `K7 "A"`},
	} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			broker := harness.NewBroker(t)
			client := broker.Client()
			client.Retain(client.Topic("data/pump/flow"), map[config.Format]string{config.FormatPlain: "7"}[kind])
			device, poll := pumpPoll()
			g := start(t, broker.URL, func(o *Options) {
				o.Devices = []*point.Device{device}
				o.MQTT.Format = kind
			})
			g.Poll(poll)
			g.DeviceStatus("pump", true)
			client.WaitStatus("pump", "online")

			want["status"] = "online"
			want["status/pump"] = "online"
			want["meta/pump"] = `{"driver":"modbus","label":"P \"1\"","bus":"line","points":{` +
				`"speed":{"type":"uint16","kind":"number","unit":"rpm","min":0,"max":3000,"readable":true,"writable":true},` +
				`"mode":{"type":"uint16","kind":"number","states":{"1":"running"},"readable":true,"writable":false},` +
				`"flow":{"type":"float32","kind":"number","readable":true,"writable":false},` +
				`"tag":{"type":"string","kind":"text","readable":true,"writable":false}}}`
			if got := retained(t, broker.URL); !maps.Equal(got, want) {
				t.Errorf("retained:\n%v\nwant:\n%v", got, want)
			}
		})
	}
}

func TestRetainSettings(t *testing.T) {
	t.Parallel()
	for setting, want := range map[config.Retain][]string{config.RetainNoData: {"meta/m", "status"}, config.RetainNever: nil} {
		broker := harness.NewBroker(t)
		client := broker.Client()
		uplink := harness.NewRelay(t, broker.Address)
		g := start(t, uplink.URL, func(o *Options) { o.MQTT.Retain = setting })
		g.poll()
		client.WaitValue("m/p0", 0, 0)
		uplink.Cut()
		client.WaitPayload(client.Topic("status"), "offline")
		if got := slices.Sorted(maps.Keys(retained(t, broker.URL))); !slices.Equal(got, want) {
			t.Errorf("retain %d kept %v", setting, got)
		}
	}
}

func TestCommands(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	client := broker.Client()
	uplink := harness.NewRelay(t, broker.Address)
	client.Retain(client.Topic("set/m/p0"), "ON")
	g := start(t, uplink.URL)
	client.WaitCount(client.Topic("result/m/p0"), 1)
	uplink.Cut()
	uplink.Restore()
	client.WaitCount(client.Topic("status"), 3)
	client.Retain(client.Topic("set/m/p0"), "")

	// The result's topic would be longer than MQTT allows.
	client.Publish(client.Topic("set/m/"+strings.Repeat("x", 65535-len(client.Topic("set/m/")))), "{")
	client.SetExpect("m/p0/deeper", "{", "rejected")
	if result := client.SetExpect("m/huge", strings.Repeat("9", 3<<20), "rejected"); !strings.Contains(result.Error, "64 KB") {
		t.Errorf("a huge command gave %+v", result)
	}
	client.SetExpect("m", `{"values":{"p0":4.2},"id":"a"}`, "ok")

	for _, result := range client.Results("m/p0") {
		if result.Status != "rejected" || !strings.Contains(result.Error, "retained") {
			t.Errorf("a retained command gave %+v", result)
		}
	}
	obeyed := g.obeyed()
	if len(obeyed) != 1 || obeyed[0].ID != "a" || obeyed[0].Source != "mqtt" || obeyed[0].Values[0] != (point.Assignment{Point: "p0", Value: "4.2"}) {
		t.Errorf("obeyed %+v", obeyed)
	}
	if got := g.broker(); got.Connects != 2 || got.Dropped[lostUnsendable] != 1 {
		t.Errorf("%+v", got)
	}
}
