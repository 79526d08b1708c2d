package site

import (
	"cmp"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// output is a writable point with its device.
type output struct {
	device *deviceDraft
	*drivers.Point
}

func (o output) name() string { return o.device.Info.Name + "/" + o.Info.Name }

// at returns where a key of the point is given, or else where its device is.
func (o output) at(key string) config.Position {
	if i := slices.IndexFunc(o.device.given.Points, func(p *config.Point) bool { return p.Name == o.Info.Name }); i >= 0 {
		return o.device.given.Points[i].At.Key(key)
	}
	return o.device.given.At.Position
}

func (o output) failf(key, format string, arguments ...any) {
	o.device.problems.Errorf(o.at(key), o.Info.Name+": "+format, arguments...)
}

// ruledOutputs has, under each register of a station, the outputs on it that other writes there must allow for.
type ruledOutputs map[drivers.Register][]output

func (ruled ruledOutputs) on(place drivers.Place) (outputs []output) {
	for r := range place.Registers() {
		for _, o := range ruled[r] {
			if o.Place().Overlaps(place) && !slices.Contains(outputs, o) {
				outputs = append(outputs, o)
			}
		}
	}
	return outputs
}

// checkOutputs refuses the rules of a bus that cannot all be kept where points share bits.
func checkOutputs(port bus.Port, drafts []*deviceDraft) {
	stations := map[bus.Station]ruledOutputs{}
	var outputs []output
	for _, d := range drafts {
		ruled := stations[d.Station(port)]
		if ruled == nil {
			ruled = ruledOutputs{}
			stations[d.Station(port)] = ruled
		}
		for _, p := range d.Points {
			if !p.Info.Writable {
				continue
			}
			o := output{device: d, Point: p}
			outputs = append(outputs, o)
			if p.Failsafe.Set || p.Rules != nil || p.Info.Kind == point.Trigger {
				for r := range p.Place().Registers() {
					ruled[r] = append(ruled[r], o)
				}
			}
		}
	}
	for _, o := range outputs {
		if ruled := stations[o.device.Station(port)]; len(ruled) > 0 {
			o.checkCarriedTriggers(ruled)
			o.checkSafeValue(ruled)
			o.checkRuleValues(ruled)
		}
		o.checkAfter()
		o.warnOfLateRefresh(port, drafts)
	}
}

// checkCarriedTriggers refuses a frame that would send a trigger's register back as it was read. No word is known to be harmless there.
func (o output) checkCarriedTriggers(ruled ruledOutputs) {
	for _, r := range o.device.Carried(o.Point) {
		for _, other := range ruled[r] {
			if other.Info.Kind == point.Trigger {
				o.failf("writable", "a write to it also sends the register of the trigger %s, which could press that again; "+
					"keep the trigger out of the write block or register, or make it a writable number or bit", other.name())
				return
			}
		}
	}
}

// checkAfter refuses an `after` whose frame would carry the point's own bits, and so give a start twice.
func (o output) checkAfter() {
	for _, s := range o.Rule().After {
		if slices.ContainsFunc(o.device.Carried(s.Point), func(r drivers.Register) bool { return o.Place().Mask(r) != 0 }) {
			o.failf("after", "after writes %s in the same register or block, which would send this point's value a second time; "+
				"remove after, and set both points in one command", s.Point.Info.Name)
			return
		}
	}
}

func (o output) checkSafeValue(ruled ruledOutputs) {
	if !o.Failsafe.Set {
		return
	}
	for _, other := range ruled.on(o.Place()) {
		if other == o {
			// Each pair is named once, at its later point.
			break
		}
		if other.Failsafe.Set && other.Safe().Disagrees(o.Safe()) {
			o.failf("failsafe", "its failsafe and that of %s give the same bit different values; keep one, or make them agree", other.name())
			return
		}
	}
	seen := []output{o}
	for i := 0; i < len(seen); i++ {
		for _, undone := range seen[i].undoneSafeValues(ruled) {
			if undone == o {
				o.failf("failsafe", "its safe value and that of %s undo each other by their before or after; remove one of those", seen[i].name())
				return
			}
			if !slices.Contains(seen, undone) {
				seen = append(seen, undone)
			}
		}
	}
}

// undoneSafeValues returns the outputs that the fail-safe must write again after this one's `before` and `after`.
func (o output) undoneSafeValues(ruled ruledOutputs) (undone []output) {
	for _, s := range slices.Concat(o.Rule().Before, o.Rule().After) {
		for _, other := range ruled.on(s.Place()) {
			if other.Failsafe.Set && s.Disagrees(other.Safe()) {
				undone = append(undone, other)
			}
		}
	}
	return undone
}

// checkRuleValues refuses what a rule would write past another point's pulse or interlock.
func (o output) checkRuleValues(ruled ruledOutputs) {
	rules := o.Rule()
	check := func(key string, settings ...drivers.Setting) {
		for _, s := range settings {
			for _, other := range ruled.on(s.Place()) {
				isStep := s.Point != o.Point
				switch {
				case other.Point == s.Point:
				case other.Rule().Pulse > 0 && s.Disagrees(other.Off()) && !s.StartsPulse():
					o.failf(key, "%s would switch on the bit of %s, whose pulse it does not have; remove it, or leave that bit off", key, other.name())
					return
				case other.Rule().Allow != nil && isStep:
					o.failf(key, "%s would write the bits of %s without its allow; remove allow there, or name another point", key, other.name())
					return
				}
			}
		}
	}
	check("before", rules.Before...)
	check("after", rules.After...)
	if o.Failsafe.Set {
		check("failsafe", o.Safe())
	}
	if !rules.OnConnect.IsNull() {
		check("on_connect", drivers.Setting{Point: o.Point, Value: rules.OnConnect})
	}
	if rules.Pulse > 0 {
		check("pulse", o.Off())
	}
}

// warnOfLateRefresh is for a refresh with no read to go by, which ends when a repeat is a period late.
func (o output) warnOfLateRefresh(port bus.Port, drafts []*deviceDraft) {
	period := o.Rule().Refresh
	if period == 0 || o.Off().Verified() || port.ReadOnly {
		return
	}
	lost := func(d *deviceDraft) time.Duration {
		return d.Line.UnansweredTime(bus.Request{Function: bus.ReadInput, Count: 1}, port)
	}
	slowest := slices.MaxFunc(drafts, func(a, b *deviceDraft) int { return cmp.Compare(lost(a), lost(b)) })
	if lost(slowest) >= period {
		o.device.problems.Warnf(o.at("refresh"), "%s: one timeout of %s (%v) could make a repeat a whole period late, which ends the refresh; lengthen refresh, or shorten that timeout",
			o.Info.Name, slowest.Info.Name, slowest.Line.Timeout)
	}
}
