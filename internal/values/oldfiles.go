package values

import (
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

var (
	oldTotalsFile = state.OldFile[oldTotals]{Name: "totals.json"}
	// oldAlarmsFile has the `expr` of each alarm that is held at 1.
	oldAlarmsFile = state.OldFile[map[string]string]{Name: "alarms.json"}
	// adoptedFact is when the totals that were last taken over had been saved.
	adoptedFact = state.Kind[millis]{Name: "adopted"}
)

type oldTotals struct {
	Saved    time.Time `json:"saved"`
	Counters map[string]struct {
		Source string `json:"source"`
		oldLine
		Old    *oldLine    `json:"old"`
		Rising time.Time   `json:"rising"`
		Floor  point.Value `json:"floor"`
	} `json:"counters"`
	// Bases are what the rises start from.
	Bases map[string]struct {
		Source string      `json:"source"`
		Value  point.Value `json:"value"`
	} `json:"bases"`
}

type oldLine struct {
	Reading point.Value `json:"reading"`
	Changed time.Time   `json:"changed"`
	Total   point.Value `json:"total"`
}

func (l oldLine) stored() storedLine {
	return storedLine{Reading: l.Reading, Changed: millisOf(l.Changed), Total: l.Total}
}

// migrate takes over the files of earlier releases. The alarms come first: if they find no room, a start could bring back one that has cleared.
func (t *Table) migrate() {
	if err := oldAlarmsFile.Migrate(t.Facts, t.adoptAlarms); err != nil {
		t.Log.Warn("the alarms that were on are not known, and start from 0", zap.Error(err))
		oldAlarmsFile.Discard(t.Facts)
	}
	if err := oldTotalsFile.Migrate(t.Facts, t.adoptTotals); err != nil && !t.OnDemand {
		kept, renameErr := oldTotalsFile.SetAside(t.Facts)
		t.Log.Error("totals are lost, and start again from the meters' readings", zap.Error(err), zap.String("kept_as", kept),
			zap.NamedError("rename_error", renameErr))
	}
}

// adoptTotals keeps the facts that are newer. The file outlasts a run whose disk had room for only some of them.
func (t *Table) adoptTotals(old oldTotals) {
	saved := millisOf(old.Saved)
	adopted, again := adoptedFact.Get(t.Facts, "")
	// What has followed from this very file is newer, whatever the clock has said.
	isNewer := func(stored millis) bool { return again && adopted == saved || stored > saved }
	_ = adoptedFact.Put(t.Facts, "", saved)
	for key, c := range old.Counters {
		if known, found := totalFacts.Get(t.Facts, key); found && isNewer(known.lastSeen()) {
			continue
		}
		total := storedTotal{Source: c.Source, storedLine: c.stored(), Rising: millisOf(c.Rising), Floor: c.Floor}
		total.Idle = max(int64(saved-total.Changed), 0)
		if c.Old != nil {
			total.Old = new(c.Old.stored())
		}
		_ = totalFacts.Put(t.Facts, key, total)
	}
	for key, base := range old.Bases {
		if known, found := windowFacts.Get(t.Facts, key); found && isNewer(known.Counted) {
			continue
		}
		_ = windowFacts.Put(t.Facts, key, storedWindow{
			Source:    base.Source,
			Aggregate: string(config.Rise),
			Counted:   saved,
			Base:      storedReading{Value: base.Value, At: saved},
			Form:      base.Value.Form(),
		})
	}
}

func (t *Table) adoptAlarms(old map[string]string) {
	for key, text := range old {
		_ = heldFacts.Put(t.Facts, key, digest(text))
	}
}
