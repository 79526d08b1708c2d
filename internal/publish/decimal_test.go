package publish

import (
	"strings"
	"testing"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

func TestAFloatHasADecimalPointInEveryJSONFormat(t *testing.T) {
	t.Parallel()
	device := numbers("m", 2)
	device.Points[0].Form = point.FormFloat
	poll := pollOf(device, 23)
	poll.Samples[0].Value = point.Float(23)
	for _, c := range []struct{ keys, live, stored string }{
		{keys: "format: json", live: `{"value":23.0,`, stored: `{"value":23.0,`},
		{keys: "format: device", live: `{"p0":23.0,"p1":23}`, stored: `{"p0":23.0,"p1":23}`},
		{keys: "payload: [<value>]", live: "[23.0] [23] ", stored: "[23.0] [23] "},
		{keys: "format: device, payload: <values>", live: `{"p0":23.0,"p1":23}`, stored: `{"p0":23.0,"p1":23}`},
		{keys: "format: plain", live: "23 23 ", stored: `{"value":23.0,`},
	} {
		f := newFormat(newEnv(Options{MQTT: readMQTT(t, c.keys), Devices: []*point.Device{device}}, nil))
		announced := format.NewDevice(device)
		var live, stored format.Out
		f.Live(&live, announced, poll.Samples)
		f.Replay(&stored, format.NewSite(announced), poll)
		for out, want := range map[*format.Out]string{&live: c.live, &stored: c.stored} {
			var got strings.Builder
			for _, m := range out.Messages {
				got.WriteString(string(m.Payload) + " ")
			}
			if !strings.Contains(got.String(), want) {
				t.Errorf("%s gave %s, want %s", c.keys, &got, want)
			}
		}
	}
}
