package values

import (
	"gatewayd/internal/host/state"
	"gatewayd/internal/site"
)

// The daemon may end during a trial. So the facts that a trial displaces are set aside, and the next start is its way back.
var (
	// trialFact is the hash of the configuration on trial.
	trialFact = state.Kind[string]{Name: "trial"}
	// heldAside also has the alarms that were 0, since the trial may raise them.
	heldAside    = state.Kind[string]{Name: "held-aside", Many: true}
	windowsAside = state.Kind[storedWindow]{Name: "window-aside", Many: true}
	totalsAside  = state.Kind[storedTotal]{Name: "total-aside", Many: true}
)

// setAside stores what the points of the site before remembered, unless they go on in the next.
func (b *binder) setAside(next *site.Site) {
	facts := b.table.Facts
	now := b.table.moment()
	for name, was := range b.earlier {
		f := b.formulas[name]
		alarmGoesOn := f != nil && !f.redefined && f.Info.Alarm
		if isHeldAlarm(was.Point) && !alarmGoesOn {
			b.noteTrial(next)
			_ = heldAside.Put(facts, keyOf(name), was.heldAs())
		}
		windowGoesOn := f != nil && gathersAlike(was.Formula.Window, f.Formula.Window)
		if was.window != nil && !windowGoesOn {
			b.noteTrial(next)
			_ = windowsAside.Put(facts, keyOf(name), newStoredWindow(was.window, was.Formula.Window, now))
		}
	}
	for _, d := range b.devices {
		for index, total := range d.counters {
			if total.Source != "" && b.redefines(d, d.config.Points[index]) {
				b.noteTrial(next)
				_ = totalsAside.Put(facts, keyOf(total.name), newStoredTotal(total, now))
			}
		}
	}
}

func (c *computer) noteTrial(next *site.Site) { _ = trialFact.Put(c.table.Facts, "", next.Hash()) }

// endTrial is for a start. If that has the very file that was on trial, there is no way back.
func (t *Table) endTrial(first *site.Site) {
	if hash, _ := trialFact.Get(t.Facts, ""); hash == first.Hash() {
		t.forgetAside()
	}
}

func (t *Table) forgetAside() {
	none := func(string) bool { return false }
	heldAside.Keep(t.Facts, none)
	windowsAside.Keep(t.Facts, none)
	totalsAside.Keep(t.Facts, none)
	trialFact.Delete(t.Facts, "")
}

// Commit says that the site in force stays. What it has displaced is forgotten.
func (t *Table) Commit() {
	c := &t.computer
	c.mu.Lock()
	defer c.mu.Unlock()
	c.before = checkpoint{}
	t.forgetAside()
	t.keepAges()
}
