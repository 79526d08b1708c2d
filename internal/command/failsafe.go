package command

import (
	"errors"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

var errNoLongerDue = errors.New("a command has come, or can be heard again, so the fail-safe is no longer due")

// safeValue is the rule of `failsafe`: while it is due and the record does not show the safe value, that is written.
type safeValue struct {
	commander
	output
	setting drivers.Setting
	// timer stands for its `command_timeout`, which starts when that comes into force.
	aim, timer aim
}

func newSafeValue(o output) safeValue {
	return safeValue{
		output:  o,
		setting: o.point.Safe(),
		aim:     aimOf(byFailsafe, o.point.Safe()),
		timer:   aim{rule: "command_timeout", place: o.place, value: o.point.CommandTimeout.String()},
	}
}

func (safeValue) manner() manner { return manner{} }

// compared goes on without the read. To reach the safe value matters more than to spare the memory.
func (safeValue) compared(found drivers.Finding, err error) (needless bool, refusal error) {
	return err == nil && found.Equal, nil
}

// deadline is when `command_timeout` runs out, or zero without one.
func (v safeValue) deadline() time.Time {
	if v.point.CommandTimeout == 0 {
		return time.Time{}
	}
	rec := &v.station.record
	start := rec.inForce[v.timer]
	for e := range rec.counted.at(v.place) {
		start = latest(start, e.received)
	}
	return start.Add(v.point.CommandTimeout)
}

func (v safeValue) timedOut(now time.Time) bool {
	deadline := v.deadline()
	return !deadline.IsZero() && !now.Before(deadline)
}

// linkDown reports whether the fail-safe clock has run out, and no local command has been given since.
func (v safeValue) linkDown() bool {
	l := &v.station.dispatcher.link
	local := func(e *entry) bool { return e.manner.stands && !e.received.Before(l.firedAt) }
	return l.fired() && !v.station.record.written.has(v.place, local)
}

func (v safeValue) due(now time.Time) bool { return v.linkDown() || v.timedOut(now) }

// armedAt is when the cause began for which it is due. What was written before then does not count: the output may have been moved by hand.
func (v safeValue) armedAt(now time.Time) (at time.Time) {
	l := &v.station.dispatcher.link
	if v.linkDown() {
		at = l.outageAt
	}
	timedOut := v.timedOut(now)
	for e := range v.station.record.counted.at(v.place) {
		if timedOut || e.received.Before(l.firedAt) {
			at = latest(at, e.sentAt, e.endedAt)
		}
	}
	return at
}

func (v safeValue) next(now time.Time) (*request, time.Time) {
	st := v.station
	rec := &st.record
	if !v.due(now) {
		return nil, v.deadline()
	}
	again := time.Time{}
	if !v.timedOut(now) {
		again = v.deadline()
	}
	if v.barred() != nil || st.underWay(v.aim) || st.commandComes(v.place) {
		return nil, again
	}
	armedAt := v.armedAt(now)
	tried := rec.attemptSince(v.aim, latest(armedAt, rec.inForce[v.aim], rec.presence[v.place].returnedAt))
	if v.setting.Presses() && rec.pressedSince(v.aim, armedAt) {
		return nil, again
	}
	if tried.status == point.OK && !rec.overwritten(tried.bits) {
		return nil, again
	}
	if waits, at := tried.waits(v.offline(), now); waits {
		return nil, at
	}
	if !v.linkDown() && tried.status == "" {
		st.dispatcher.options.Log.Warn("no command in time: going to the fail-safe value", zap.String("device", v.device.Info.Name), zap.String("point", v.point.Info.Name))
	}
	r := v.try(v, v.aim, v.setting, tried)
	r.Values[0].Value = v.point.Failsafe.Value
	for _, s := range v.point.Rule().After {
		if s.Presses() && rec.pressedSince(aimOf(byFailsafe, s), armedAt) {
			r.omitted = append(r.omitted, s)
		}
	}
	return r, time.Time{}
}

func (v safeValue) withdrawn(now time.Time) error {
	if !v.station.dispatcher.rulesRun() || !v.due(now) || v.station.commandComes(v.place) {
		return errNoLongerDue
	}
	return nil
}

// defiesSafeValue reports whether a setting would leave a place at another value than a safe one that is due.
func (st *station) defiesSafeValue(s drivers.Setting, now time.Time) bool {
	place := s.Place()
	for _, v := range st.safeValues.rules {
		if v.place.Overlaps(place) && v.due(now) && s.Disagrees(v.setting) {
			return true
		}
	}
	return false
}
