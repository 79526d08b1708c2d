package publish

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/test/harness"
)

// readMQTT reads the keys of an mqtt section.
func readMQTT(t testing.TB, keys string) config.MQTT {
	var problems config.Problems
	c := config.Read("site.yaml", []byte("mqtt: {"+keys+"}\nbuses: [{name: b, port: /dev/null}]"), &problems)
	harness.Must(t, problems.Err())
	return c.MQTT
}

// withTopics takes kinds and their patterns in turn.
func withTopics(t *testing.T, pairs ...string) func(*Options) {
	var keys []string
	for pair := range slices.Chunk(pairs, 2) {
		keys = append(keys, pair[0]+": "+pair[1])
	}
	return func(o *Options) { o.MQTT.Topics = readMQTT(t, "topics: {"+strings.Join(keys, ", ")+"}").Topics }
}

func TestASitesOwnTopics(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	client := broker.Client()
	relay := harness.NewRelay(t, broker.Address)
	device := numbers("m", 2)
	device.Tags = map[string]string{"area": "east"}
	device.Points[1].Topic = "old/p1"
	device.Points[1].SetTopic = "old/p1/set"
	g := start(t, "tcp://"+relay.Address, func(o *Options) { o.Devices = []*point.Device{device} }, withTopics(t,
		"data", "a/<tags.area>/<device>/<point>", "history", "h/<bus>/<device>/<point>", "set", "a/<tags.area>/<device>/<point>/set",
		"result", "r/<device>/<point>", "meta", "a/<device>", "status", "up/<id>", "device_status", "up/<id>/<device>"))
	g.waitHearing()
	g.poll()
	g.DeviceStatus("m", true)
	client.WaitPayload("up/test/m", "online")
	if meta := client.Wait("a/m", nil).Payload; !strings.Contains(meta, `"tags":{"area":"east"}`) {
		t.Errorf("meta is %s", meta)
	}

	for _, topic := range []string{client.Topic("set/m/p0"), "a/east/m/p1/set", "a/east/another/p0/set", "a/east/m/p0/set", "old/p1/set"} {
		client.Publish(topic, "1")
	}
	client.Wait("r/m/p1", nil)
	if got := g.obeyed(); len(got) != 2 || got[0].Point != "p0" || got[1].Point != "p1" {
		t.Errorf("it obeyed %+v", got)
	}

	relay.Cut()
	g.pollUntilSpooled()
	relay.Restore()
	client.Wait("h/line/m/p1", nil)

	g.reload(withTopics(t, "data", "b/<device>/<point>"))
	want := []string{"b/m/p0", "meta/m", "old/p1", "status", "status/m"}
	harness.Eventually(t, "only the new topics to be retained", func() bool { return slices.Equal(slices.Sorted(maps.Keys(retained(t, broker.URL))), want) })

	// The usual topics are obeyed again, but do not lead past a set_topic.
	g.waitHearing()
	client.SetExpect("m/p0", "1", "ok")
	client.SetExpect("m/p1", "1", "rejected")
	client.SetExpect("m", `{"values":{"p0":1,"p1":1}}`, "rejected")
}

func TestAReloadThatNeedsAnotherSubscription(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	client := broker.Client()
	g := start(t, broker.URL, withTopics(t, "set", "a/<device>/<point>"))
	g.waitHearing()
	g.reload(func(o *Options) { o.Devices = []*point.Device{numbers("m", 3), numbers("n", 1)} })
	client.Publish("a/n/p0", "1")
	client.Wait(client.Topic("result/n/p0"), nil)
	if got := g.broker(); got.Connects != 1 {
		t.Errorf("new points ended the session: %+v", got)
	}
	moved := numbers("m", 1)
	moved.Points[0].SetTopic = "elsewhere"
	g.reload(func(o *Options) { o.Devices = []*point.Device{moved} })
	g.waitHearing()
	client.Publish("elsewhere", "1")
	client.Wait(client.Topic("result/m/p0"), nil)
}

func TestAnUncertainTotalNeverGoesWithoutItsQuality(t *testing.T) {
	t.Parallel()
	device := numbers("m", 2)
	device.Points[0].Unit = "kWh"
	poll := pollOf(device, 7)
	poll.Samples[0].Reason = point.OutOfRange
	poll.Samples[1].Reason = point.OutOfRange
	for keys, want := range map[string]string{
		"format: plain":                 " 7",
		"payload: [<value>]":            "[null] [7]",
		"payload: [<value>, <quality>]": `[7,"uncertain"] [7,"uncertain"]`,
		"home_assistant: true, payload: [<value>, is <quality>]": `[null,"is uncertain"] [7,"is uncertain"]`,
		"format: device, payload: <values>":                      `{"p0":null,"p1":7}`,
		"format: device, payload: [<values>, <faults>]":          `[{"p0":7,"p1":7},{"p0":"out_of_range","p1":"out_of_range"}]`,
	} {
		var out format.Out
		newFormat(newEnv(Options{MQTT: readMQTT(t, keys), Devices: []*point.Device{device}}, nil)).Live(&out, format.NewDevice(device), poll.Samples)
		var got []string
		for _, m := range out.Messages {
			got = append(got, string(m.Payload))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s gave %q", keys, got)
		}
	}
}

func TestAPreviewNamesWhatCannotFit(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]string{
		"format: device": "gatewayd/x/meta/big",
		"format: sparkplug, sparkplug: {group: g}": "spBv1.0/g/DBIRTH/x/big",
	} {
		preview := NewPreview(Options{ID: "x", MQTT: readMQTT(t, keys+", max_packet_size: 1KB"), Devices: []*point.Device{numbers("m", 1), numbers("big", 300)}})
		if len(preview.TooLarge) != 1 || preview.TooLarge[0].Topic != want {
			t.Errorf("%s: %+v", keys, preview.TooLarge)
		}
	}
}

// BenchmarkEncode makes the messages of a poll of 100 points, in each format and in a payload of the same content.
func BenchmarkEncode(b *testing.B) {
	for name, keys := range map[string]string{
		"json": "", "json/payload": "payload: {value: <value>, unit: <unit>, quality: <quality>, ts: <ts>}",
		"device": "format: device", "device/payload": "format: device, payload: {ts: <ts>, values: <values>}",
	} {
		b.Run(name, func(b *testing.B) {
			device := format.NewDevice(numbers("m", 100))
			f := newFormat(newEnv(Options{ID: "x", MQTT: readMQTT(b, keys)}, nil))
			poll := pollOf(device.Device, 12345)
			var out format.Out
			b.ReportAllocs()
			for b.Loop() {
				out.Messages = out.Messages[:0]
				f.Live(&out, device, poll.Samples)
			}
		})
	}
}
