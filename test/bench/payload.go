package main

// payloadCost compares each format with a payload of the same content.
func payloadCost(r *run) {
	for _, c := range []struct {
		format, payload string
		points          int
	}{
		{"json", "{value: <value>, unit: <unit>, quality: <quality>, ts: <ts>}", 10_000},
		{"device", "{ts: <ts>, values: <values>}", 100_000},
	} {
		usual := measureSite(r, eachSecond(c.format, c.points))
		own := measureSite(r, eachSecond(c.format+", payload: "+c.payload, c.points))
		r.atLeast(c.format+": live points delivered with a payload", perSecond, 0.99*float64(c.points), own.rate)
		r.atMost(c.format+": CPU for a sample with a payload, against without", "%.2f times", 1.1, own.cores/own.rate*usual.rate/usual.cores)
	}
}
