package command

import (
	"errors"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// mostTries keeps `on_connect` to the first seconds. A write long after the device came would be a surprise.
const mostTries = 5

// startValue is the rule of `on_connect`: its value is written once each time that the device comes online, unless a command comes first.
type startValue struct {
	commander
	output
	setting drivers.Setting
	aim     aim
}

func newStartValue(o output) startValue {
	s := drivers.Setting{Point: o.point, Value: o.point.Rule().OnConnect}
	return startValue{output: o, setting: s, aim: aimOf(byOnConnect, s)}
}

func (startValue) manner() manner                       { return manner{counts: true} }
func (startValue) comparesFirst(s drivers.Setting) bool { return s.Point.Info.Readable }

// since is when the value last fell due.
func (v startValue) since() time.Time {
	rec := &v.station.record
	return latest(rec.inForce[v.aim], rec.returnedAt(v.aim))
}

// overruled reports whether it would undo a command that has been given since then, or a safe value for the lack of one.
func (v startValue) overruled() bool {
	rec := &v.station.record
	since := v.since()
	recent := func(e *entry) bool { return e.after(since) }
	// Several points may share a key, so a command's own `before` says nothing against this one's.
	decided := func(s drivers.Setting) bool { return rec.decided.has(s.Place(), recent) }
	return rec.commanded.has(v.place, recent) || slices.ContainsFunc(v.setting.Sequence(), decided)
}

// closeOverruled notes each value that is overruled as tried. A reload may take away the `before` or `after` that a command has met.
func (st *station) closeOverruled(now time.Time) {
	for _, v := range st.startValues.rules {
		if v.overruled() {
			set(&st.record.attempts, v.aim, attempt{endedAt: now, status: point.Rejected, forbidden: true})
		}
	}
}

// heldBySafeValue reports whether it must wait for the end of an outage, or for a command.
func (v startValue) heldBySafeValue(now time.Time) bool {
	st := v.station
	ownTimedOut := v.point.Failsafe.Set && newSafeValue(v.output).timedOut(now)
	defies := func(s drivers.Setting) bool { return st.defiesSafeValue(s, now) }
	return st.dispatcher.link.fired() || ownTimedOut || slices.ContainsFunc(v.setting.Sequence(), defies)
}

// mayFollow reports whether another try may: only if the line kept the last from being sent, or lost it.
func (v startValue) mayFollow(last attempt) bool {
	unsent := last.status == point.Rejected && !last.forbidden
	// Only then can a read show that all of the last try has had no effect.
	repeatable := v.setting.Verified() && len(v.setting.Sequence()) == 1
	lost := last.status != point.OK && last.lost && repeatable
	return (unsent || lost) && last.failures < mostTries
}

func (v startValue) next(now time.Time) (*request, time.Time) {
	st := v.station
	tried := st.record.attemptSince(v.aim, v.since())
	if tried.status != "" && !v.mayFollow(tried) {
		return nil, time.Time{}
	}
	if !v.online || v.barred() != nil || st.underWay(v.aim) {
		return nil, time.Time{}
	}
	commandWaits := slices.ContainsFunc(st.waiting, func(r *request) bool { return r.sets(v.place) })
	if commandWaits || v.withdrawn(now) != nil {
		return nil, time.Time{}
	}
	if waits, at := tried.waits(false, now); waits {
		return nil, at
	}
	return v.try(v, v.aim, v.setting, tried), time.Time{}
}

func (v startValue) withdrawn(now time.Time) error {
	switch {
	case !v.station.dispatcher.rulesRun():
		return errors.New("the gateway is stopping")
	case v.overruled():
		return errNewerCommand
	case v.heldBySafeValue(now):
		return errors.New("the fail-safe has become due")
	default:
		return nil
	}
}
