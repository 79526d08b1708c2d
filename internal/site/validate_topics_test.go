package site

import (
	"fmt"
	"strings"
	"testing"
)

func TestOwnTopicsAndPayloads(t *testing.T) {
	const file = `tags: {site: busan, path: a/b}
mqtt: {%s}
buses:
  - name: line
    port: tcp://127.0.0.1
    devices:
      - {name: a, driver: modbus, slave: 1, tags: {area: east}, points: [{name: x, address: 0, table: holding, writable: true},
          {name: y, address: 1, table: holding, %s}]}
      - {name: b, driver: modbus, slave: 2, points: [{name: x, address: 0, table: holding}]}
`
	for _, c := range []struct{ mqtt, point, want string }{
		{mqtt: "topics: {data: <tags.site>/<device>/<point>, set: <tags.area>/<point>/set, status: <tags.site>/<id>, result: results}"},
		{mqtt: "format: device, topics: {data: all, history: all}, payload: {<device>: [{ts: <unix_ms>, values: <values>}]}"},
		{mqtt: "topics: {data: p/<device>}, payload: {<point>: <value>, area: <tags.area>}"},
		{mqtt: "home_assistant: true, payload: {a: [<value>]}", point: "writable: true, topic: old/y, set_topic: old/y/set"},

		{"topics: {data: p/+/<point>}", "", ":2: data is \"p/+/<point>\"; a topic cannot hold the wildcards"},
		{"topics: {data: p/<devcie>/<point>}", "", "no placeholder <devcie> here; did you mean"},
		{"topics: {data: p/<value>}", "", "no placeholder <value> here"},
		{"topics: {data: p/<device/<point>}", "", "not part of a placeholder"},
		{"topics: {data: <tags.area>/<device>/<point>}", "", ":2: data: b/x has no <tags.area>"},
		{"topics: {data: <tags.path>/<device>/<point>}", "", "a tag cannot hold /"},
		{"topics: {status: <tags.area>}", "", "only the gateway's own tags"},
		{"topics: {status: p/<device>}", "", "a device's is device_status"},
		{"topics: {meta: p/<device>/<point>}", "", "remove <point>"},
		{"topics: {meta: p/meta}", "", "meta of a and meta of b would share"},
		{"topics: {meta: p/<device>, device_status: p/<device>}", "", "its own pattern"},
		{"topics: {data: p/<point>}", "", "put <device> in the pattern, or in mqtt.payload"},
		{"topics: {history: p/<device>}", "", "put <point> in the pattern, or in mqtt.payload"},
		{"format: plain, topics: {data: <device>/<point>, history: <device>/<point>}", "", "history is JSON"},
		{"format: device, topics: {data: <device>/<point>}", "", "remove <point>"},
		{"topics: {set: p/<device>/set}", "writable: true", "a/x and a/y would both take commands"},
		{"topics: {data: p/<device>/<point>, set: p/<device>/<point>}", "", "obey it as a command"},
		{"topics: {result: p/<device>/<point>, set: p/<device>/<point>}", "", "obey it as a command"},
		{"topics: {set: gatewayd/<id>/data/<device>/<point>}", "", ":2: the gateway would publish data"},
		{"topics: {data: gatewayd/<id>/set/<device>/<point>}", "", "obey it as a command"},
		{"format: sparkplug, sparkplug: {group: g}, topics: {data: x}", "", "Sparkplug fixes"},

		{"", "topic: a/#", ":8: topic is \"a/#\""},
		{"", "set_topic: a/b", ":8: a/y takes no commands"},
		{"", "writable: true, topic: same, set_topic: same", ":8: the gateway would publish"},
		{"", "writable: true, set_topic: gatewayd/<id>/set/a/x", ":8: set_topic is among the usual topics"},
		{"", "writable: true, set_topic: <bus>/<device>/set/<point>", "a second time"},
		{"format: device", "topic: a", ":8: under format: device"},

		{"payload: {v: <valeu>}", "", "no placeholder <valeu> here; did you mean"},
		{"payload: {v: <values>}", "", "set format: device"},
		{"format: device, payload: {v: <value>}", "", "holds a whole poll"},
		{"format: device, payload: {v: all <values>}", "", "must stand alone"},
		{"format: plain, payload: {v: <value>}", "", "needs format: json or device"},
		{"payload: {t: <ts>}", "", "holds no reading"},
		{`payload: '{"v": <value>}'`, "", "write it as a tree"},
		{"payload: {v: <value>, v: 1}", "", "keep one"},
		{"payload: {v: <value>, n: 010}", "", "JSON has no such number"},
		{"payload: {v: <value>, s: <tags.stie>}", "", "<tags.stie>"},
		{"payload: &loop {v: <value>, again: *loop}", "", "make it smaller"},
		{"home_assistant: true, payload: {v: <value> V}", "", "Home Assistant cannot find"},
		{"home_assistant: true, topics: {data: <device>}, payload: {<point>: <value>}", "", "Home Assistant needs a topic for each"},
		{"home_assistant: true, topics: {status: homeassistant/status}", "", ":2: status of the gateway would go to"},
		{"home_assistant: true", "topic: homeassistant/sensor/y/config", ":8: data of a/y would go to"},
		{"home_assistant: true", "topic: homeassistant/sensor/y/state", ""},
		{"version: 4", "", "use auto, 5 or 3.1.1"},
		{"max_packet_size: 12", "", "from 128 bytes"},
	} {
		_, err := Parse("site.yaml", fmt.Appendf(nil, file, c.mqtt, c.point))
		if got := fmt.Sprint(err); (err == nil) != (c.want == "") || !strings.Contains(got, c.want) || strings.Contains(got, "\n") {
			t.Errorf("%s %s: %v", c.mqtt, c.point, err)
		}
	}
}
