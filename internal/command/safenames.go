package command

import (
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// Several names may give the same bits the same safe value, each with rules of its own. One write serves them all if it can.

// safeAim is shared by the names whose writes have the same effects. A press is shared by all, as it goes once.
func safeAim(s drivers.Setting) aim {
	a := aimOf(byFailsafe, s)
	if !s.Presses() {
		a.way = fmt.Sprint(s.Point.Info.Kind, s.Point.Rule().Refresh > 0, stepsOf(s.Point))
	}
	return a
}

// stepsOf describes a point's `before` and `after` by their bits. It is empty without them.
func stepsOf(p *drivers.Point) (steps string) {
	for _, s := range p.Rule().Before {
		steps += fmt.Sprint(aimOf("before", s))
	}
	for _, s := range p.Rule().After {
		steps += fmt.Sprint(aimOf("after", s))
	}
	return steps
}

// yields reports whether another name is due whose write does all that this one's would, and more.
func (v safeValue) yields(now time.Time) bool {
	return slices.ContainsFunc(v.station.safeValues.rules, func(other safeValue) bool {
		if other.place != v.place || other.aim.value != v.aim.value || !other.serves(v) || v.serves(other) {
			return false
		}
		// It may be a step that fails, without which the value could be reached.
		fails := other.aim != v.aim && other.lastTry(now).failures > 0
		return !fails && other.due(now) && other.barred() == nil
	})
}

// serves reports whether this name's write leaves nothing for another's to do.
func (v safeValue) serves(other safeValue) bool {
	if v.setting.Presses() || other.setting.Presses() {
		return false
	}
	own := v.point.Rule()
	wanted := other.point.Rule()
	readsBack := v.setting.Verified() || !other.setting.Verified()
	// A bool takes any word but 0 for ON.
	isAsExact := v.point.Info.Kind != point.Bit || other.point.Info.Kind == point.Bit
	repeats := wanted.Refresh == 0 || own.Refresh > 0 && own.Refresh <= wanted.Refresh
	alwaysWrites := !own.WriteIfChanged || wanted.WriteIfChanged
	steps := stepsOf(other.point)
	hasSteps := steps == "" || steps == stepsOf(v.point) && alwaysWrites
	return readsBack && isAsExact && repeats && hasSteps
}
