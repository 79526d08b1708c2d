package e2e

import (
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

type homeMessage struct {
	Topic   string `json:"topic"`
	Payload string `json:"payload"`
}

type homeEntity struct {
	Platform, State string
	Sent            *homeMessage
}

// homeEntities returns what Home Assistant makes of all that a client has heard.
func homeEntities(t *testing.T, mqtt *harness.Client, uses map[string]string) map[string]homeEntity {
	input := struct {
		Messages []homeMessage     `json:"messages"`
		Uses     map[string]string `json:"uses"`
	}{[]homeMessage{}, uses}
	for _, m := range mqtt.Messages("#") {
		input.Messages = append(input.Messages, homeMessage{m.Topic, m.Payload})
	}
	return throughScript[map[string]homeEntity](t, input, harness.NeedPython(t, "jinja2"), "homeassistant/testdata/home.py")
}

func homeShows(t *testing.T, mqtt *harness.Client, want string) {
	t.Helper()
	got := ""
	seen := -1
	if !harness.Within(harness.LongestWait, func() bool {
		if count := len(mqtt.Messages("#")); count > seen {
			seen = count
			entities := homeEntities(t, mqtt, nil)
			var shown []string
			for _, name := range slices.Sorted(maps.Keys(entities)) {
				shown = append(shown, entities[name].Platform+"."+name+"="+entities[name].State)
			}
			got = strings.Join(shown, " ")
		}
		return got == want
	}) {
		t.Fatalf("Home Assistant shows\n%s, not\n%s", got, want)
	}
}

func TestHomeAssistant(t *testing.T) {
	t.Parallel()
	const site = `
	mqtt: {url: %q, home_assistant: true, %s}
	buses:
	  - name: b
	    port: %q
	    timeout: 5s
	    devices:
	      - name: 펌프
	        driver: modbus
	        slave: 1
	        interval: 100ms
	        report: change
	        points:
	          - {name: flow, register: 40001, scale: 0.1, unit: m³/h, invalid: [0xFFFF]}
	          - {name: mode, register: 40002, states: {0: auto, 1: "it's {{ manual }}"}, writable: true}
	          - {name: run, register: 00001, writable: true}
	          %s`
	for _, settings := range []string{
		"format: json", "format: device, retain: never",
		"format: plain, retain: never, topics: {data: own/<device>/<point>, set: own/<device>/<point>/set, status: own/up, device_status: own/up/<device>}",
		`retain: never, payload: {"it's <point>": [0, {v: <value>}]}`,
	} {
		t.Run(settings, func(t *testing.T) {
			t.Parallel()
			harness.NeedPython(t, "jinja2")
			pump := sim.NewSlave(1).Set(sim.Holdings, 0, 234, 0, 0x4B37).Set(sim.Coils, 0, 0)
			port := harness.Port(t, sim.PortOptions{}, pump)
			broker := harness.NewBroker(t)
			mqtt := broker.Client()
			g := harness.Configure(t, site, broker.URL, settings, port.Address(), "- {name: tag, register: 40003, type: string, length: 1, interval: 1h}").Start()
			mqtt.Wait("homeassistant/switch/#", nil)
			// A Home Assistant that has just started knows nothing, and is told everything.
			mqtt = mqtt.FromNow()
			mqtt.Publish("homeassistant/status", "online")
			if strings.Contains(settings, "json") { // the stand-in hears the status only if it follows discovery
				mqtt.Wait("homeassistant/sensor/#", nil)
				mqtt.Publish("homeassistant/status", "online")
			}
			homeShows(t, mqtt, "sensor.flow=23.4 select.mode=auto switch.run=off sensor.tag=K7")

			for _, entity := range homeEntities(t, mqtt, map[string]string{"run": "on", "mode": "it's {{ manual }}"}) {
				if entity.Sent != nil {
					mqtt.Publish(entity.Sent.Topic, entity.Sent.Payload)
				}
			}
			pump.Set(sim.Holdings, 0, 0xFFFF)
			homeShows(t, mqtt, "sensor.flow=unavailable select.mode=it's {{ manual }} switch.run=on sensor.tag=K7")

			g.Rewrite(site, broker.URL, settings, port.Address(), "")
			g.Reload()
			homeShows(t, mqtt, "sensor.flow=unavailable select.mode=it's {{ manual }} switch.run=on")
			g.Kill()
			homeShows(t, mqtt, "sensor.flow=unavailable select.mode=unavailable switch.run=unavailable")
		})
	}
}

func TestAnotherMasterSharesTheLine(t *testing.T) {
	t.Parallel()
	mbpoll := harness.Need(t, "mbpoll")
	meter := sim.NewSlave(1).Set(sim.Holdings, 0, 11, 22)
	dead := sim.NewSlave(2)
	dead.SetDead(true)
	line := harness.Line(t, sim.LineOptions{}, meter, dead)
	broker := harness.NewBroker(t)
	address := harness.FreeAddress(t)
	mqtt := broker.Client()
	harness.Configure(t, `
	mqtt: {url: %q}
	buses:
	  - name: b
	    port: %q
	    share: {listen: %q}
	    devices:
	      - {name: meter, driver: modbus, slave: 1, timeout: 2s, points: [{name: a, register: 40001, writable: true}]}
	      - {name: dead, driver: modbus, slave: 2, timeout: 50ms, points: [{name: a, register: 40001}]}`, broker.URL, line.Address(), address).Start()
	mqtt.WaitValue("meter/a", 11, 0)
	host, port, _ := net.SplitHostPort(address)
	for arguments, want := range map[string]string{
		"-a 1 -r 1 -c 2 %s": `\[1\]:\s+11\s+\[2\]:\s+22\b`,
		"-a 1 -r 99 %s":     "Illegal data address",
		"-a 1 -r 1 %s 5":    "Illegal function",
		"-a 2 -r 1 %s":      "Target device failed to respond",
		"-a 9 -r 1 %s":      "Gateway path unavailable",
	} {
		output, _ := exec.Command(mbpoll, strings.Fields("-1 -o 10 -p "+port+" "+fmt.Sprintf(arguments, host))...).CombinedOutput()
		if !regexp.MustCompile(want).Match(output) {
			t.Errorf("mbpoll %s:\n%s", arguments, output)
		}
	}
	if writes := line.Log().Writes(); len(writes) > 0 {
		t.Errorf("the line carried %v", writes)
	}
}

func TestTheDocumentedACLGuardsTheWritesOfAFleet(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(harness.Root(t), "docs/consumers.md"))
	harness.Must(t, err)
	dir := harness.Dir(t)
	acl := filepath.Join(dir, "acl")
	harness.Must(t, os.WriteFile(acl, regexp.MustCompile("(?s)```acl\n(.*?)```").FindSubmatch(page)[1], 0o600))
	broker := harness.Mosquitto(t, "acl_file "+acl)
	as := func(user, gateway string) *harness.Client {
		return harness.Connect(t, broker.URL, harness.ClientOptions{Username: user, Base: "gatewayd/" + gateway})
	}
	ports := map[string]*sim.Port{}
	for _, id := range []string{"edge-01", "edge-02"} {
		ports[id] = harness.Port(t, sim.PortOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 0))
		g := harness.Configure(t, `
		id: ${GATEWAY_ID}
		mqtt: {url: %q, username: "${GATEWAY_ID}"}
		buses: [{name: b, port: %q, timeout: 5s, devices: [{name: valve, driver: modbus, slave: 1, points: [{name: opening, register: 40001, writable: true}]}]}]`,
			broker.URL, ports[id].Address())
		g.Env = []string{"GATEWAY_ID=" + id}
		g.Start()
		historian := as("historian", id)
		historian.WaitOnline()
		historian.WaitStatus("valve", "online")
		historian.Wait(historian.Topic("meta/valve"), nil)
		historian.WaitValue("valve/opening", 0, 0)
	}
	for _, user := range []string{"historian", "operator", "edge-01", "edge-02"} {
		as(user, "edge-02").Publish("gatewayd/edge-02/set/valve/opening", "99")
	}
	as("scada", "edge-02").SetExpect("valve/opening", "2", "ok")
	as("operator", "edge-01").SetExpect("valve/opening", "1", "ok")
	for id, port := range ports {
		if writes := port.Log().Writes(); len(writes) != 1 {
			t.Errorf("%s wrote %v", id, writes)
		}
	}
}
