package values

import (
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/host/wake"
	"gatewayd/internal/point/expr"
	"gatewayd/internal/site"
)

// alarmRest keeps an alarm that chatters from wearing a flash disk.
const alarmRest = time.Minute

// alarmsFile has the `expr` of each alarm that is held at 1, by device/point in lower case.
// One that the last reload has removed or changed is there too, by keyUnder.
var alarmsFile = state.File[map[string]string]{Name: "alarms.json", Version: 1}

// heldAlarms keeps a restart from telling consumers that an alarm has cleared. The computer's lock guards it.
type heldAlarms struct {
	folder state.Folder
	// loaded is from the last run, until the points have taken it over. Held is what the file should have.
	loaded, held map[string]string
	// hash is that of the site in force.
	hash string
	saver
}

// keyUnder names an alarm that only a start with one configuration takes over. The daemon may end during a trial, and start with the file before.
func keyUnder(hash string, name expr.Ref) string { return hash + "/" + keyOf(name) }

func isHeldAlarm(p *drivers.Point) bool {
	hasMemory := p.Formula != nil && (p.Formula.Clear != nil || p.Formula.Delay > 0)
	return p.Info.Alarm && hasMemory
}

// prepareAlarms reads the file when the first point needs it.
func (c *computer) prepareAlarms(devices []*Device, next *site.Site) {
	a := &c.alarms
	begun := a.urgent != nil
	if !begun && !slices.ContainsFunc(devices, func(d *Device) bool { return slices.ContainsFunc(d.config.Points, isHeldAlarm) }) {
		return
	}
	folder := state.Folder{Path: next.Config.StateDir, Fault: c.table.DiskFault}
	if begun {
		c.mu.Lock()
		defer c.mu.Unlock()
		if a.folder.Path != folder.Path {
			a.folder = folder
			a.urgent.Raise()
		}
		return
	}
	loaded, err := alarmsFile.Load(folder)
	if err != nil {
		c.table.Log.Warn("the alarms that were on are not known, and start from 0", zap.Error(err))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	a.folder = folder
	a.hash = next.Hash()
	a.loaded = loaded
	a.held = loaded
	a.saver = saver{
		log: c.table.Log, subject: "alarms", risk: "forget which are on", rest: alarmRest, urgent: wake.New(),
		save: c.saveAlarms, unsaved: func() bool { return false },
	}
	if !c.table.OnDemand {
		a.start()
	}
}

// restore sets a point's bit if it was an alarm that the last run held.
func (a *heldAlarms) restore(name expr.Ref, f *formula) {
	if !isHeldAlarm(f.Point) {
		return
	}
	text := f.Formula.Expr.Text
	if a.loaded[keyOf(name)] == text || a.loaded[keyUnder(a.hash, name)] == text {
		f.latch.set = true
	}
}

// rebind takes the alarms of a site, and sets aside those of the one before that do not go on in it.
func (a *heldAlarms) rebind(next *site.Site, formulas, earlier map[expr.Ref]*formula) {
	if a.urgent == nil {
		return
	}
	before := a.held
	a.loaded = nil
	a.held = map[string]string{}
	for name, f := range formulas {
		if isHeldAlarm(f.Point) && f.latch.set {
			a.held[keyOf(name)] = f.Formula.Expr.Text
		}
	}
	for name, f := range earlier {
		goesOn := formulas[name] != nil && !formulas[name].redefined && formulas[name].Info.Alarm
		if isHeldAlarm(f.Point) && f.latch.set && !goesOn {
			a.held[keyUnder(a.hash, name)] = f.Formula.Expr.Text
		}
	}
	a.hash = next.Hash()
	if !maps.Equal(before, a.held) {
		a.urgent.Raise()
	}
}

// note is told of an alarm whose bit has changed.
func (a *heldAlarms) note(f *formula) {
	key := keyOf(f.device.ref(f.Point))
	if f.latch.set {
		a.held[key] = f.Formula.Expr.Text
	} else {
		delete(a.held, key)
	}
	a.urgent.Raise()
}

func (c *computer) saveAlarms() error {
	c.mu.Lock()
	folder := c.alarms.folder
	held := maps.Clone(c.alarms.held)
	c.mu.Unlock()
	return alarmsFile.Save(folder, held)
}
