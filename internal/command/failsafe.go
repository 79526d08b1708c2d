package command

import (
	"errors"
	"slices"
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
	// timer stands for its `command_timeout`, which starts when that comes into force. Unlike it, pressTimer runs on under read_only.
	aim, timer, pressTimer aim
	// forTimeout is set in the copy that is the author of a write.
	forTimeout bool
}

func newSafeValue(o output) safeValue {
	return safeValue{
		output:     o,
		setting:    o.point.Safe(),
		aim:        safeAim(o.point.Safe()),
		timer:      aim{rule: "command_timeout", place: o.place, value: o.point.CommandTimeout.String()},
		pressTimer: aim{rule: "command_timeout of a press", place: o.place, value: o.point.CommandTimeout.String()},
	}
}

func (v safeValue) manner() manner { return manner{lapsed: v.forTimeout} }

// compared goes on without the read. To reach the safe value matters more than to spare the memory.
func (safeValue) compared(found drivers.Finding, err error) (needless bool, refusal error) {
	return err == nil && found.Equal, nil
}

// deadline is when `command_timeout` runs out, or zero without one.
func (v safeValue) deadline() time.Time { return v.deadlineOf(v.timer) }

func (v safeValue) deadlineOf(timer aim) time.Time {
	if v.point.CommandTimeout == 0 {
		return time.Time{}
	}
	rec := &v.station.record
	start := rec.inForce[timer]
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
	rec := &v.station.record
	stands := func(e *entry) bool { return l.isLocalSinceFired(e) && !rec.overwritten(e.Bits, v.place) }
	return l.fired() && !rec.commanded.has(v.place, stands)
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
		if timedOut || !l.isLocalSinceFired(e) {
			at = latest(at, e.sentAt, e.endedAt)
		}
	}
	return at
}

func (v safeValue) lastTry(now time.Time) attempt {
	rec := &v.station.record
	return rec.attemptSince(v.aim, latest(v.armedAt(now), rec.inForce[v.aim], rec.returnedAt(v.aim)))
}

// isDone reports whether the record shows the safe value. A trigger or a pulse goes once, whatever came of it.
func (v safeValue) isDone(tried attempt, now time.Time) bool {
	rec := &v.station.record
	if v.setting.Presses() {
		// That another name of its bits needed no write is no press.
		counts := tried.sent || v.comparesFirst(v.setting)
		return rec.pressedSince(v.aim, v.armedAt(now)) || tried.status == point.OK && counts
	}
	if tried.unverified && v.setting.Verified() {
		return false
	}
	return tried.status == point.OK && !rec.overwritten(tried.bits, v.place)
}

// omits reports whether a trigger of its `after` is left out. That goes once: after the last of the safe values that fall due together.
func (v safeValue) omits(press drivers.Setting, now time.Time) bool {
	st := v.station
	since := v.armedAt(now)
	if v.linkDown() {
		since = latest(since, st.dispatcher.link.firstFiredAt)
	} else {
		since = latest(since, v.deadlineOf(v.pressTimer))
	}
	pressesLater := func(other safeValue) bool {
		if other.aim == v.aim || !slices.Contains(other.point.Rule().After, press) {
			return false
		}
		untried := other.lastTry(now).status == "" && !st.underWay(other.aim)
		// Another name of these bits may find that it need not write.
		mayNotWrite := other.yields(now) || other.place == v.place && other.comparesFirst(other.setting)
		return untried && !mayNotWrite && other.due(now) && !other.isDone(attempt{}, now)
	}
	return st.record.pressedSince(aimOf(byFailsafe, press), since) || slices.ContainsFunc(st.safeValues.rules, pressesLater)
}

func (v safeValue) next(now time.Time) (*request, time.Time) {
	st := v.station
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
	tried := v.lastTry(now)
	if v.isDone(tried, now) || v.yields(now) {
		return nil, again
	}
	if waits, at := tried.waits(v.offline(), now); waits {
		return nil, at
	}
	if !v.linkDown() && tried.status == "" {
		st.dispatcher.options.Log.Warn("no command in time: going to the fail-safe value", zap.String("device", v.device.Info.Name), zap.String("point", v.point.Info.Name))
	}
	v.forTimeout = v.timedOut(now)
	r := v.try(v, v.aim, v.setting, tried)
	r.Values[0].Value = v.point.Failsafe.Value
	for _, s := range v.point.Rule().After {
		if s.Presses() && v.omits(s, now) {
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
	for r := range s.Place().Registers() {
		for _, v := range st.safeValuesAt[r] {
			if v.due(now) && s.Disagrees(v.setting) {
				return true
			}
		}
	}
	return false
}
