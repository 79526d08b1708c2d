package web

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/point"
	"gatewayd/internal/status"
	"gatewayd/test/browser"
	"gatewayd/test/harness"
)

func TestPage(t *testing.T) {
	tab := browser.Start(t)
	for name, test := range map[string]func(browser.Tab){
		"values":        showsLiveValuesExactly,
		"chart":         chartsPeaksAndGapsToScale,
		"text":          keepsTextAsTextEvenOnAPhone,
		"widths":        breaksNoWordAtAnyWidth,
		"trouble":       showsTrouble,
		"alarms":        putsAlarmsAndPausedDevicesFirst,
		"commands":      pagesThroughTheCommandLog,
		"lost":          showsALostGateway,
		"10,000 points": findsOnePointInTenThousand,
	} {
		t.Run(name, func(t *testing.T) {
			b := browser.Tab{T: t, Ctx: tab.Ctx}
			b.Do(chromedp.EmulateViewport(1280, 800))
			test(b)
		})
	}
}

func showsLiveValuesExactly(b browser.Tab) {
	device := makeDevice("tank",
		point.Point{Name: "level", Unit: "m³", Decimals: 2, Rounded: true}, point.Point{Name: "total"}, point.Point{Name: "alarm", Kind: point.Bit},
		point.Point{Name: "mode", States: []point.State{{Value: 1, Name: "running"}}}, point.Point{Name: "unread"}, point.Point{Name: "stop", Kind: point.Trigger})
	p := newPlant(b.T, device)
	p.observe(poll(device, time.Now().Add(-5*time.Minute), point.Float(2.5), point.Uint(math.MaxUint64), point.Int(1), point.Int(1)))
	b.Do(chromedp.Navigate(p.url()))
	b.Sees("#rows", "2.50 m³", "18446744073709551615", "running (1)", "5 min", "waiting")
	b.Sees("#rows tr:nth-child(3)", "on")
	b.Sees("#verdict", "All is well")
	b.Sees("#buses", "line1", "25% load", "tank")
	b.Expect(`document.querySelectorAll("#rows tr").length === 5`, "true")
	b.Lacks(".settable")

	p.observe(poll(device, time.Now().Add(-time.Minute), point.Float(3)))
	p.observe(poll(device, time.Now(), point.Float(3.25)))
	p.observe(poll(device, time.Now(), point.Value{}))
	b.Sees("#rows tr", "— m³", "no reply")
	b.Sees("#trend-heading", "2 MIN")
	b.Sees("#rows .extent", "3.25", "3.00")

	const brightness = `parseInt(getComputedStyle(document.body).backgroundColor.slice(4))`
	for scheme, test := range map[string]string{"light": " > 200", "dark": " < 50"} {
		_, err := chromedp.Call(b.Ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
		})
		harness.Must(b.T, err)
		b.Expect(brightness+test, "true")
	}
}

func chartsPeaksAndGapsToScale(b browser.Tab) {
	device := makeDevice("line", point.Point{Name: "pressure", Unit: "bar", Decimals: 1, Rounded: true})
	p := newPlant(b.T, device)
	start := time.Now().Add(-8 * time.Minute)
	for tick := range 8 * 60 * 5 {
		value := point.Float(2)
		second := tick / 5
		switch {
		case tick == 501, tick == 502:
			value = point.Float(9.5)
		case second >= 200 && second < 240, second >= 300 && second < 302:
			value = point.Value{}
		}
		p.observe(poll(device, start.Add(time.Duration(tick)*time.Second/5), value))
	}
	b.Do(chromedp.Navigate(p.url()))
	b.Click("#rows button")
	b.Sees("#caption", "Lowest 2.0 bar, highest 9.5 bar", "2 gaps", "42 s in all")
	b.Sees("#chart .labels", "bar", "10", ":")
	b.Sees("#spans [aria-pressed=true]", "1 h")
	b.Lacks("#output")

	b.Click(`[data-minutes="10"]`)
	const gapWidths = `[...document.querySelector("#chart .gaps").getAttribute("d").matchAll(/h([\d.]+)/g)].map(m => m[1])`
	b.Expect(`"ratio " + Math.round(`+gapWidths+`.reduce((long, short) => long / short))`, "ratio 20")
	b.Expect(gapWidths+`[0] > 40`, "true")
	b.Expect(`document.querySelector("#chart .band").getAttribute("d").split("M").length - 1 + " pieces"`, "3 pieces")

	pointAt := func(xExpression string) {
		var x, y float64
		place, err := b.Script(`(box => [box.left + ` + xExpression + `, box.top + 100])(document.querySelector("#chart").getBoundingClientRect())`)
		harness.Must(b.T, err)
		_, err = fmt.Sscanf(place, "%f,%f", &x, &y)
		harness.Must(b.T, err)
		b.Do(chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, x, y))
	}
	pointAt(`document.querySelector("#chart .gaps").getBBox().x + 20`)
	b.Sees("#readout", "no value for 40 s")
	// The peak is the 51st of 219 slots with a reading.
	b.Do(chromedp.Focus("#chart"), chromedp.KeyEvent(strings.Repeat(kb.ArrowLeft, 219-50)))
	b.Sees("#readout", "2.0 to 9.5 bar")

	b.Do(chromedp.Reload())
	b.Sees("#point-name", "line/pressure")
	b.Do(chromedp.KeyEvent(kb.Escape))
	b.Lacks("#point")
	b.Expect(`location.search.includes("point")`, "false")
}

const nothingOverflows = `[document.documentElement, ...document.querySelectorAll(".card, dialog")].filter(e => e.scrollWidth > e.clientWidth).map(e => e.id || e.className || e.tagName).join() || "fits"`

func keepsTextAsTextEvenOnAPhone(b browser.Tab) {
	text := `<img src=x onerror="document.title='ran'"><b id=made>&amp;` + strings.Repeat("W", 80)
	device := makeDevice(strings.Repeat("탱크", 30), point.Point{Name: "tag", Label: text, Unit: text, Kind: point.Text})
	device.Label = text
	p := newPlant(b.T, device)
	p.observe(poll(device, time.Now(), point.String(text)))
	p.change(func(g *status.Gateway) {
		g.ID = text
		g.ReloadError = text
		g.Broker.URL = text
		g.Buses[0].Port = text
		p.log = []commandlog.Entry{{Device: text, Values: map[string]string{text: text}, By: text, Error: text, Status: point.Rejected}}
	})
	b.Do(chromedp.EmulateViewport(320, 700))
	for query, selectors := range map[string][]string{
		"":                              {"#id", "#findings", "#tiles", "#rows .label", "#rows .value", "#rows .unit"},
		"view=devices":                  {".port", ".device"},
		"view=commands":                 {"#commands"},
		"point=" + device.Name + "/tag": {"#point-label", "#point-now"},
	} {
		b.Do(chromedp.Navigate(p.url() + "?" + query))
		for _, selector := range selectors {
			b.Sees(selector, text)
		}
		b.Expect(`document.querySelectorAll("#made, img[src=x]").length === 0`, "true")
		b.Expect(nothingOverflows, "fits")
	}
}

func breaksNoWordAtAnyWidth(b browser.Tab) {
	device := makeDevice("compressor_house_2",
		point.Point{Name: "discharge_temperature", Label: "Discharge temperature of the second stage", Unit: "°C"},
		point.Point{Name: "active_energy_import", Unit: "kWh"})
	p := newPlant(b.T, device)
	p.observe(poll(device, time.Now(), point.Float(-1234.5678), point.Uint(math.MaxUint64)))
	p.change(func(g *status.Gateway) {
		g.ID = "waterworks_busan"
		g.Broker.URL = "tcp://192.168.100.200:18883"
		g.Failsafe = true
		p.log = []commandlog.Entry{{Device: device.Name, Values: map[string]string{"discharge_temperature": "1"}, Status: point.Rejected}}
	})
	const brokenWords = `(() => {
		const broken = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
		while (texts.nextNode()) for (const word of texts.currentNode.data.matchAll(/[\w.]+/g)) {
			const range = new Range();
			range.setStart(texts.currentNode, word.index);
			range.setEnd(texts.currentNode, word.index + word[0].length);
			if (range.getClientRects().length > 1) broken.push(word[0]);
		}
		return broken.join() || "none is broken";
	})()`
	for _, view := range []string{"", "devices", "commands"} {
		b.Do(chromedp.Navigate(p.url() + "?view=" + view))
		b.Sees(".columns", device.Name)
		for _, width := range []int64{320, 667, 890, 1024, 1260, 1440} {
			b.Do(chromedp.EmulateViewport(width, 800))
			b.Expect(brokenWords, "none is broken")
			b.Expect(nothingOverflows, "fits")
		}
	}
}

func showsTrouble(b browser.Tab) {
	p := newPlant(b.T, makeDevice("tank"))
	p.change(func(g *status.Gateway) { g.OutOfRange = status.OutOfRange{Count: 1, First: []string{"tank/level"}} })
	b.Do(chromedp.Navigate(p.url()))
	b.Sees("#verdict", "1 warning")
	b.Sees("#findings", "tank/level out of range")
	b.Lacks("#read-only")

	p.change(func(g *status.Gateway) {
		g.Failsafe = true
		g.ReadOnly = true
		g.ReloadError = "site.yaml:7: unknown key"
		g.ConfigHash = "0123456789ab"
		g.ChangedFiles = []string{"/etc/site.yaml"}
		g.Broker.Connected = false
		g.Broker.Error = "connection refused"
		g.Broker.Refused = []status.RefusedTopic{{Topic: "plant/level", Reason: "not authorized"}}
		g.Broker.RefusedCount = 1
		g.Spool = status.Spool{Enabled: true, Samples: 1234, Bytes: 2048, MaxBytes: 256 << 20}
		g.Buses[0].Devices[0] = status.Device{Name: "tank", State: status.Offline, LastError: "no reply", LastCause: "no_reply"}
	})
	b.Sees("#verdict", "Fail-safe")
	b.Sees("#read-only", "Read-only")
	b.Sees("#findings", "outputs with a failsafe", "connection refused", "plant/level: not authorized", "offline: no reply", "A and B swapped")
	b.Sees("#findings code", "mqtt.url")
	b.Sees("#tiles", "0 of 1 online", "Not connected", "1,234 waiting", "2 KB of 256 MB")
	b.Sees("#further summary", "3 further problems")
	b.Lacks("#further li")
	b.Click("#further summary")
	b.Sees("#further ul", "site.yaml:7", "differs from /etc/site.yaml")
	b.Sees("#about", "0123456789ab")

	p.change(func(g *status.Gateway) { g.Spool.Error = "no space left on device" })
	b.Sees("#tiles", "Failing", "no space left")
	b.Sees("#findings", "no space left", "state_dir")
}

func putsAlarmsAndPausedDevicesFirst(b browser.Tab) {
	p := newPlant(b.T, makeDevice("tank"))
	p.change(func(g *status.Gateway) {
		g.Buses[0].Devices[0] = status.Device{Name: "tank", State: status.Paused, Since: time.Now()}
	})
	b.Do(chromedp.Navigate(p.url()))
	b.Sees("#verdict", "1 paused")
	b.Sees("#tiles", "1 paused")
	p.change(func(g *status.Gateway) {
		g.Broker.Connected = false
		g.Alarms = []status.Alarm{{Device: "pit", Point: "high", Label: "Pit is full", Active: true, Since: time.Now()}}
	})
	b.Sees("#verdict", "1 alarm")
	b.Sees("#findings :nth-child(1)", "pit/high", "Pit is full")
	b.Sees("#findings > :nth-child(2)", "paused", "gatewayd resume tank")
	b.Sees("#findings > :nth-child(3)", "broker")
}

func pagesThroughTheCommandLog(b browser.Tab) {
	p := newPlant(b.T, makeDevice("tank"))
	b.Do(chromedp.Navigate(p.url() + "?view=commands"))
	b.Sees("#nothing", "The log has no command.")
	p.change(func(g *status.Gateway) {
		for i := range 150 {
			p.log = append(p.log, commandlog.Entry{Device: "tank", Values: map[string]string{"v": fmt.Sprint(i)}, Status: point.OK, Source: "cli", By: "root"})
		}
		p.log[7].Status = point.Failed
		p.log[7].Error = "device busy"
		g.Commands = map[string]uint64{"ok": 149, "failed": 1}
	})
	b.Sees("#commands li", "tank/v ← 149", "cli · by root")
	b.Click("#next")
	b.Sees("#commands li", "← 49")
	b.Click("#problems")
	b.Sees("#commands li", "← 7", "device busy", "failed")
}

func showsALostGateway(b browser.Tab) {
	device := makeDevice("tank", point.Point{Name: "level"})
	p := newPlant(b.T, device)
	p.observe(poll(device, time.Now(), point.Int(3)))
	b.Do(chromedp.Navigate(p.url()))
	b.Sees("#rows .quality", "good")
	p.server.Close()
	b.Sees("#lost", "not answering", "not live")
	b.Sees("#rows .quality", "not live")
	b.Sees("#rows .age", " s")
	p.listen(b.T, p.server.address)
	b.Sees("#verdict", "All is well")
	b.Lacks("#lost")

	// A headless tab is never hidden, so the page is told that it is.
	p.change(func(g *status.Gateway) { g.Failsafe = true })
	b.Expect(`(Object.defineProperty(document, "hidden", {value: true}), document.dispatchEvent(new Event("visibilitychange")))`, "true")
	b.Expect("document.title", "edge: Fail-safe")
	p.server.Close()
	b.Expect("document.title", "edge: No connection")
}

func findsOnePointInTenThousand(b browser.Tab) {
	p := newPlant(b.T, manyDevices(100, 100)...)
	b.Do(chromedp.Navigate(p.url() + "?page=98"))
	b.Sees("#range", "9,801–9,900 of 10,000")
	b.Sees("#hidden-devices", "60 more devices")
	b.Expect(`document.querySelectorAll("*").length < 3000`, "true")
	b.Do(chromedp.KeyEvent(kb.Tab))
	b.Expect(`document.activeElement.id`, "search")
	b.Do(chromedp.Focus("#next"), chromedp.KeyEvent(kb.Enter))
	b.Sees("#range", "9,901–10,000")
	b.Do(chromedp.KeyEvent(kb.Enter))
	b.Expect(`document.activeElement.id + location.search`, "next?page=99")

	b.Click(".device[data-name=d7]")
	b.Sees("#rows tr", "d7/p0")
	b.Do(chromedp.SendKeys("#search", "p42"))
	b.Sees("#rows tr", "d7/p42")
	b.Do(chromedp.EmulateViewport(320, 568), chromedp.Reload())
	b.Sees("#rows tr", "d7/p42")
	b.Expect(`document.querySelector("#search").value`, "p42")
	b.Expect(`document.querySelector("#rows tr").getBoundingClientRect().bottom < innerHeight`, "true")
	b.Click("#problems")
	b.Sees("#nothing", "No point of d7 with a problem matches “p42”")
	b.Do(chromedp.Evaluate[chromedp.Void]("history.back()"))
	b.Sees("#rows tr", "d7/p42")
}
