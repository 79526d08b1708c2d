package values

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"gatewayd/internal/host/state"
)

var remembering = meter(`{name: a, register: 30001, counter: {max_rate: 500/s}}, {name: used, expr: a, window: 20s, aggregate: rise}, ` +
	`{name: low, expr: a, window: 20s, aggregate: min}, {name: high, expr: a == 65737, clear: a > 70000, alarm: true}`)

// useFixture kills the table, and gives it a copy of a stored folder.
func (p *plant) useFixture(t *testing.T, name string) {
	p.kill()
	p.dir = t.TempDir()
	if err := os.CopyFS(p.dir, os.DirFS(filepath.Join("testdata", name))); err != nil {
		t.Fatal(err)
	}
}

// The fixture was left by a kill, after the readings 65530 200 201 202 203 a second apart. It must never be written again.
func TestOpensFactsOfVersion1(t *testing.T) {
	inVirtualTime(t, remembering, func(p *plant) {
		p.useFixture(t, "facts-v1")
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

// The fixture has the same readings, and then 9000 9001 during a trial of another slave. It must never be written again.
func TestOpensWhatATrialOfVersion1HasSetAside(t *testing.T) {
	inVirtualTime(t, remembering, func(p *plant) {
		p.useFixture(t, "facts-v1-trial")
		stored := state.ReadFacts(state.Folder{Path: p.dir}, p.Log)
		if hash, _ := trialFact.Get(stored, ""); hash != "7b2f89c6ebc3" {
			t.Errorf("the file on trial was %q", hash)
		}
		if held, _ := heldAside.Get(stored, "m/high"); held != digest("a == 65737") {
			t.Errorf("the alarm was set aside as %q", held)
		}
		time.Sleep(7 * time.Second)
		p.start(remembering)
		p.series(repeat("210", 14))
		p.expect("m/a", "65746")
		p.expect("m/used", "216")
		p.expect("m/low", "65530")
		p.expect("m/high", "1")
	})
}

var adopting = meter("{name: a, register: 30001, scale: 0.1, counter: {max_rate: 1/s}}")

// The fixture has taken over totals-v1.json, and has counted on up to 6555.1 with its clock a day back. It must never be written again.
func TestOpensFactsOfVersion1ThatHaveAdoptedAFile(t *testing.T) {
	inVirtualTime(t, adopting, func(p *plant) {
		p.useFixture(t, "facts-v1-adopted")
		old, err := os.ReadFile("testdata/totals-v1.json")
		if err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(p.dir, "totals.json"), old, 0o600); err != nil {
			t.Fatal(err)
		}
		time.Sleep(2 * time.Minute)
		p.start(adopting)
		p.series("1.5")
		p.expect("m/a", "6555.1")
		if logged := p.logs.FilterMessageSnippet("back at its readings").Len(); logged > 0 {
			t.Error("the old file has set the total back")
		}
	})
}
