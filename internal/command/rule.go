package command

import (
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// The sources of the writes that rules give. Each is also the id of its result.
const (
	byFailsafe  = "failsafe"
	byPulse     = "pulse"
	byOnConnect = "on_connect"
	byRefresh   = "refresh"
)

// rule answers from the site, the record, the link and the time.
type rule interface {
	// next returns what should be written now, or else when to ask again. A zero time means: when something has changed.
	next(now time.Time) (r *request, again time.Time)
}

// ruleList has a station's rules of one kind.
type ruleList[R rule] struct {
	rules []R
	// first is asked first, so that one which keeps failing does not hold up the rest.
	first int
}

// next returns the request of one rule that is due.
func (l *ruleList[R]) next(now time.Time) (r *request, again time.Time) {
	for n := range l.rules {
		i := (l.first + n) % len(l.rules)
		r, at := l.rules[i].next(now)
		if r != nil {
			l.first = i + 1
			return r, time.Time{}
		}
		again = earliest(again, at)
	}
	l.first = 0
	return nil, again
}

// earliest takes a zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// askRules queues a safe value and an `on_connect` that are due, unless one of their kind already waits.
func (st *station) askRules(turn poller.Turn) {
	const idle = time.Hour
	if !turn.Now.Before(st.askAt) {
		again := turn.Now.Add(idle)
		again = earliest(again, st.ask(byFailsafe, st.safeValues.next, turn.Now))
		again = earliest(again, st.ask(byOnConnect, st.startValues.next, turn.Now))
		st.askAt = again
	}
	turn.WakeBy(st.askAt)
}

func (st *station) ask(kind string, next func(time.Time) (*request, time.Time), now time.Time) (again time.Time) {
	if !st.dispatcher.rulesRun() || slices.ContainsFunc(st.waiting, func(r *request) bool { return r.aim.rule == kind }) {
		return time.Time{}
	}
	r, again := next(now)
	if r == nil {
		return again
	}
	st.add(r)
	// The next may go while this one is read back.
	return now.Add(readBackPause / 2)
}

// underWay reports whether a write for an aim has passed the gate, and has no result yet.
func (st *station) underWay(a aim) bool {
	return slices.ContainsFunc(st.begun, func(w *write) bool { return w.aim == a })
}

// commandComes reports whether a command for a place waits that no interlock can refuse.
func (st *station) commandComes(place drivers.Place) bool {
	return slices.ContainsFunc(st.waiting, func(r *request) bool { return r.author.manner().stands && len(r.guards) == 0 && r.sets(place) })
}

func ruleCommand(rule string, device *drivers.Device, s drivers.Setting) point.Command {
	name := s.Point.Info.Name
	return point.Command{
		Device: device.Info.Name,
		Point:  name,
		ID:     rule,
		Source: rule,
		Values: []point.Assignment{{Point: name, Value: s.Value.String()}},
	}
}

// try makes a rule's request. A rule that tries again in vain gives no news, but each write is logged.
func (m *member) try(by author, a aim, s drivers.Setting, earlier attempt) *request {
	r := &request{
		Command:  ruleCommand(a.rule, m.device, s),
		member:   m,
		author:   by,
		settings: []drivers.Setting{s},
		received: time.Now(),
		aim:      a,
		earlier:  earlier,
	}
	r.answer = func(result point.Result) {
		m.station.dispatcher.results.add(r, result, result.Status == point.OK || result.Status != earlier.status)
	}
	return r
}

func (r *request) attempt(own []*entry, status point.Status, now time.Time) attempt {
	a := attempt{endedAt: now, status: status, lost: r.lost, forbidden: r.inputs.refused, sent: r.sent}
	if status != point.OK {
		a.failures = r.earlier.failures + 1
	}
	if len(own) > 0 {
		a.bits = own[0].Bits
		a.unverified = !own[0].setting.Verified()
	}
	return a
}

// A write that is not confirmed is tried again after a pause that doubles between these.
const firstPause, longestPause = 500 * time.Millisecond, 8 * time.Second

// waits reports whether the next try must wait, and when to ask again.
func (a attempt) waits(offline bool, now time.Time) (waits bool, again time.Time) {
	pause := firstPause
	switch {
	case a.failures == 0:
		return false, time.Time{}
	case offline:
		// Each try costs the other slaves a timeout, and the poller is looking for this one anyway.
		pause = longestPause
	case a.status == point.Failed:
		pause = min(firstPause<<min(a.failures-1, 8), longestPause)
	}
	at := a.endedAt.Add(pause)
	// The port may come back meanwhile, which nothing tells the rules.
	return now.Before(at), earliest(at, now.Add(firstPause))
}
