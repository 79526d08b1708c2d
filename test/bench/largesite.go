package main

import (
	"regexp"
	"strings"
	"time"

	"gatewayd/test/harness"
)

var listedPoints = regexp.MustCompile(`(?m)^ +points:\n( +- \{.*\n)+`)

// largeSite takes the most points that a gateway allows, written in each way and published in each.
func largeSite(r *run) {
	const points, interval = 100_000, 5 * time.Second
	site := newTCPSite(r, points)
	alike := site.buses(interval)
	site.unlike = true
	unlike := site.buses(interval)
	profile := listedPoints.FindString(alike)
	fromProfile := strings.ReplaceAll(listedPoints.ReplaceAllString(alike, ""), "driver: modbus", "driver: meter.yaml")

	for _, form := range []struct{ name, buses, mqtt string }{
		{"written out, no two alike", unlike, "format: device"},
		{"written out alike", alike, "format: device"},
		{"from a profile", fromProfile, "format: device"},
		{"from a profile, json", fromProfile, "format: json"},
		{"from a profile, Home Assistant", fromProfile, "format: device, home_assistant: true"},
		{"from a profile, Sparkplug", fromProfile, "format: sparkplug, sparkplug: {group: g}"},
	} {
		broker := harness.Mosquitto(r)
		g := harness.Configure(r, "mqtt: {url: %q, %s}\nbuses:\n%s", broker.URL, form.mqtt, form.buses)
		g.WriteFile("meter.yaml", profile)
		if form.mqtt == "format: device" {
			check := g.Spawn("check")
			r.note(form.name+": check's peak memory", megabytes, inMegabytes(check.WaitPeakMemory()))
			r.note(form.name+": check's CPU", "%.2f s", check.Wait().Expect(r, 0).CPU.Seconds())
		}
		twoPolls := func() {
			before := site.reads.Load()
			g.WaitUntil("two polls of every device", func() bool { return site.reads.Load()-before >= 2*points/pointsInDevice })
			r.sleep(interval / 2)
		}
		g.Start()
		twoPolls()
		if form.buses == fromProfile {
			g.WriteFile("meter.yaml", strings.ReplaceAll(profile, "unit: V", "unit: kV"))
			g.Reload()
			twoPolls()
			r.atMost(form.name+": peak, with a reload", megabytes, 128, inMegabytes(g.Usage().PeakMemory))
		} else {
			r.note(form.name+": peak of a run", megabytes, inMegabytes(g.Usage().PeakMemory))
		}
		g.Stop()
		broker.Stop()
	}
}
