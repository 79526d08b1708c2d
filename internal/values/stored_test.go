package values

import (
	"os"
	"testing"
	"time"
)

var remembering = meter(`{name: a, register: 30001, counter: {max_rate: 500/s}}, {name: used, expr: a, window: 20s, aggregate: rise}, ` +
	`{name: low, expr: a, window: 20s, aggregate: min}, {name: high, expr: a == 65737, clear: a > 70000, alarm: true}`)

// The fixture was left by a kill, after the readings 65530 200 201 202 203 a second apart. It must never be written again.
func TestOpensFactsOfVersion1(t *testing.T) {
	inVirtualTime(t, remembering, func(p *plant) {
		p.kill()
		p.dir = t.TempDir()
		if err := os.CopyFS(p.dir, os.DirFS("testdata/facts-v1")); err != nil {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Second)
		p.start(remembering)
		p.series(repeat("210", 15))
		p.expect("m/a", "65746")
		p.expect("m/used", "216")
		p.expect("m/low", "65530")
		p.expect("m/high", "1")
		if since := p.Alarms(p.site.Devices)[0].Since; time.Since(since) != 18*time.Second {
			t.Errorf("the alarm has been on since %v", since)
		}
	})
}
