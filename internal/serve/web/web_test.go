package web

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/status"
	"gatewayd/test/harness"
)

func TestMetrics(t *testing.T) {
	p := newPlant(t, makeDevice("tank"), makeDevice("펌프"))
	p.change(func(g *status.Gateway) {
		g.Commands = map[string]uint64{"ok": 4}
		g.Broker.Dropped = map[string]uint64{"spool_full": 9}
		g.Spool.Samples = 12
		g.ConfigHash = "0123456789ab"
		g.ChangedFiles = []string{"site.yaml"}
		tank := &g.Buses[0].Devices[0]
		tank.Errors = map[string]uint64{"no_reply": 3}
		tank.Skipped = 7
		tank.State = status.Offline
		tank.Replies.Observe(15 * time.Millisecond)
		tank.Replies.Observe(6 * time.Second)
	})
	_, _, text := p.ask(t, "GET", "/metrics")
	for _, want := range []string{
		`gatewayd_bus_load_ratio{bus="line1"} 0.25`,
		`gatewayd_device_up{bus="line1",device="tank"} 0`,
		`gatewayd_device_up{bus="line1",device="펌프"} 1`,
		`gatewayd_device_errors_total{bus="line1",cause="no_reply",device="tank"} 3`,
		`gatewayd_device_errors_total{bus="line1",cause="bad_frame",device="tank"} 0`,
		`gatewayd_device_skipped_polls_total{bus="line1",device="tank"} 7`,
		`gatewayd_device_reply_seconds_bucket{bus="line1",device="tank",le="0.01"} 0`,
		`gatewayd_device_reply_seconds_bucket{bus="line1",device="tank",le="5"} 1`,
		`gatewayd_device_reply_seconds_count{bus="line1",device="tank"} 2`,
		`gatewayd_commands_total{status="ok"} 4`,
		`gatewayd_commands_total{status="failed"} 0`,
		`gatewayd_dropped_total{cause="spool_full"} 9`,
		`gatewayd_spool_samples 12`,
		`gatewayd_config_info{hash="0123456789ab"} 1`,
		`gatewayd_config_differs 1`,
		`# TYPE go_goroutines gauge`,
	} {
		if !strings.Contains(text, want+"\n") {
			t.Errorf("no %s", want)
		}
	}
	manual, err := os.ReadFile("../../../docs/monitoring.md")
	for _, name := range regexp.MustCompile(`# TYPE gatewayd_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(string(manual), "| `"+name[1]+"` |") {
			t.Errorf("docs/monitoring.md lacks %s (%v)", name[1], err)
		}
	}
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v, %v", problems, err)
	}

	p.change(func(g *status.Gateway) { g.Buses[0].Devices = g.Buses[0].Devices[1:] })
	if _, _, text := p.ask(t, "GET", "/metrics"); strings.Contains(text, "tank") {
		t.Error("a removed device still has metrics")
	}
}

func TestHealthFollowsTheBusLoopsAlone(t *testing.T) {
	p := newPlant(t, makeDevice("tank"))
	p.change(func(g *status.Gateway) {
		g.Broker.Connected = false
		g.Buses[0].Up = false
	})
	if code, _, text := p.ask(t, "GET", "/healthz"); code != http.StatusOK {
		t.Errorf("with no broker and no port: %d %s", code, text)
	}
	p.change(func(*status.Gateway) { p.sick = errors.New("bus line1 is stuck") })
	if code, _, text := p.ask(t, "GET", "/healthz"); code != http.StatusServiceUnavailable || !strings.Contains(text, "line1") {
		t.Errorf("with a stuck bus: %d %s", code, text)
	}
	if _, _, text := p.ask(t, "GET", "/view"); !strings.Contains(text, "line1 is stuck") {
		t.Errorf("the page is not told: %s", text)
	}
}

func TestRoutesThatReadTakeNoPostAndHaveThePolicy(t *testing.T) {
	p := newPlant(t)
	for _, path := range []string{"/", "/page.js", "/page.css", "/icon.svg", "/view", "/metrics", "/healthz"} {
		if code, header, _ := p.ask(t, "GET", path); code != http.StatusOK || header.Get("Content-Security-Policy") != policy {
			t.Errorf("GET %s: %d, %v", path, code, header)
		}
		if code, _, _ := p.ask(t, "POST", path); code != http.StatusMethodNotAllowed {
			t.Errorf("POST %s: %d", path, code)
		}
	}
}

func TestAViewIsBoundedAndFindsAnything(t *testing.T) {
	devices := manyDevices(101, 99)
	devices[70].Label = "Boiler House"
	devices[3].Points[0].Label = "Flow 12 of zone 1"
	devices[20].Points[0].Label = "Zone 1 flow rate"
	devices[80].Points[5].Label = "Zone 1 flow"
	devices[60].Points[7].Label = "탱크 수위"
	devices[99].Bus = "roof"
	devices[95].Points[0].Alarm = true
	devices[95].Points[1].Alarm = true
	devices[50].Points[3].Tags = map[string]string{"area": "Intake"}
	p := newPlant(t, devices...)
	p.observe(point.Poll{Device: devices[10], Samples: []point.Sample{{Point: devices[10].Points[0], Reason: point.Paused, Time: time.Now()}}})
	p.observe(poll(devices[95], time.Now(), point.Int(1), point.Int(0)))
	p.observe(poll(devices[90], time.Now(), point.Int(1), point.Value{}))
	p.change(func(g *status.Gateway) { g.Buses[0].Devices[90].State = status.Offline })
	for query, want := range map[string]struct {
		matches, rows, page int
		first, listed       string
	}{
		"":                         {9999, 100, 0, "d0/p0", "d90"},
		"page=1":                   {9999, 100, 1, "d1/p1", "d90"},
		"page=9223372036854775807": {9999, 99, 99, "d100/p0", "d90"},
		"page=-1&device=d80":       {99, 99, 0, "d80/p0", "d80"},
		"q=boiler+P98":             {1, 1, 0, "d70/p98", "d90"},
		"q=HOUSE":                  {99, 99, 0, "d70/p0", "d70"},
		"q=d5/p77":                 {1, 1, 0, "d5/p77", "d0"},
		"q=zone++1+FLOW":           {3, 3, 0, "d80/p5", "d0"},
		"q=zone+1+fl":              {3, 3, 0, "d20/p0", "d0"},
		"q=p1&page=1":              {1111, 100, 1, "d100/p1", "d0"},
		"q=p7&device=d9":           {11, 11, 0, "d9/p7", "d9"},
		"q=intake":                 {1, 1, 0, "d50/p3", "d0"},
		"q=roof":                   {99, 99, 0, "d99/p0", "d0"},
		"q=" + url.QueryEscape(norm.NFD.String("수위")): {1, 1, 0, "d60/p7", "d0"},
		"problems": {2, 2, 0, "d90/p1", "d90"},
	} {
		_, _, text := p.ask(t, "GET", "/view?"+query)
		var v view
		if err := json.Unmarshal([]byte(text), &v); err != nil || len(v.Values.Rows) == 0 {
			t.Fatalf("%s: %v in %.200s", query, err, text)
		}
		first := v.Values.Rows[0].Device + "/" + v.Values.Rows[0].Point
		if v.Values.Matches != want.matches || len(v.Values.Rows) != want.rows || v.Values.Page != want.page || first != want.first {
			t.Errorf("%s: %d matches, %d rows on page %d, from %s; want %+v", query, v.Values.Matches, len(v.Values.Rows), v.Values.Page, first, want)
		}
		shown := v.Gateway.Buses[0].Devices
		if len(shown) != maxDevices || v.Totals.HiddenDevices != 101-maxDevices || !slices.ContainsFunc(shown, func(d status.Device) bool { return d.Name == want.listed }) {
			t.Errorf("%s: %d devices are shown, and %s should be one", query, len(shown), want.listed)
		}
	}
}

func TestEveryBusOfALargeSiteIsShown(t *testing.T) {
	p := newPlant(t, manyDevices(100, 1)...)
	p.change(func(g *status.Gateway) {
		g.Buses = append(g.Buses, status.Bus{Name: "last", Devices: []status.Device{{Name: "meter"}}})
	})
	if buses := makeView(p, p.values, query{}).Gateway.Buses; len(buses) != 2 {
		t.Errorf("%d buses are shown", len(buses))
	}
}

func TestFramesAreBoundedAndEndAtAReload(t *testing.T) {
	p := newPlant(t)
	const sent = 3 * maxBatch
	for range sent {
		p.exchanges <- status.Exchange{Bus: "line1", Device: "other"}
		p.exchanges <- status.Exchange{Bus: "line1", Device: "tank", Record: bus.Record{Sent: []byte{1, 0xAB}, Error: "no reply"}}
	}
	response, err := http.Get(p.url() + "/frames?device=tank")
	harness.Must(t, err)
	defer response.Body.Close()
	lines := json.NewDecoder(response.Body)
	accounted := 0
	for accounted < sent {
		var b batch
		harness.Must(t, lines.Decode(&b))
		accounted += len(b.Exchanges) + int(b.Missed)
		if len(b.Exchanges) > maxBatch || accounted > sent || slices.ContainsFunc(b.Exchanges, func(e exchange) bool { return e.Sent != "01 AB" || !e.Failed }) {
			t.Fatalf("got %+v", b)
		}
	}
	p.configure(func(*config.Config) {})
	defer time.AfterFunc(harness.LongestWait, func() { response.Body.Close() }).Stop()
	_, err = io.ReadAll(response.Body)
	harness.Must(t, err)
}

func BenchmarkSearch10000Points(b *testing.B) {
	p := newPlant(b, manyDevices(100, 100)...)
	for b.Loop() {
		makeView(p, p.values, query{phrase: "p1", words: []string{"p1"}})
	}
}
