package command

import (
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/poller"
)

// acknowledgementWait is how long a write waits for the late acknowledgement
// of an equal one. After that it goes, and its own proves nothing.
const acknowledgementWait = 3 * time.Second

// role says whose values a step writes.
type role string

const (
	ownRole    role = ""
	beforeRole role = "before"
	afterRole  role = "after"
)

// step is values that the driver may write together. A request's steps go in order, with nothing in between.
type step struct {
	role     role
	settings []drivers.Setting
	plan     *drivers.Write
	frames   []bus.Request
	entries  []*entry
}

// plan has the drivers plan the request, unless they have.
func (r *request) plan(slave poller.Slave) {
	if r.steps != nil {
		return
	}
	r.steps = r.stepsFor(slave, r.settings)
	for i := range r.guards {
		r.guards[i].planLook(r, slave.Turn)
	}
	for i := range r.ignitions {
		r.ignitions[i].planOFF(slave.Turn)
	}
}

// stepsFor puts each group of settings between their `before` and their `after`.
func (r *request) stepsFor(slave poller.Slave, settings []drivers.Setting) (steps []step) {
	add := func(as role, settings ...drivers.Setting) {
		steps = append(steps, step{role: as, settings: settings, plan: slave.Plan(settings)})
	}
	if len(settings) > 0 && r.author.manner().repeats {
		add(ownRole, settings...)
		return steps
	}
	for _, group := range r.groups(settings) {
		for _, key := range merged(group, func(rules *drivers.Rules) []drivers.Setting { return rules.Before }) {
			add(beforeRole, key)
		}
		add(ownRole, group...)
		for _, save := range merged(group, func(rules *drivers.Rules) []drivers.Setting { return rules.After }) {
			if !slices.Contains(r.omitted, save) {
				add(afterRole, save)
			}
		}
	}
	return steps
}

// groups parts a point that has `before` or `after` from the others. But another master's words stay whole, and so do settings that share a frame.
func (r *request) groups(settings []drivers.Setting) (groups [][]drivers.Setting) {
	hasSequence := func(s drivers.Setting) bool { return len(s.Sequence()) > 1 }
	if len(settings) > 1 && slices.ContainsFunc(settings, hasSequence) {
		if r.whole || r.device.ShareAFrame(settings) {
			return [][]drivers.Setting{settings}
		}
	}
	for i, s := range settings {
		if i == 0 || hasSequence(s) || hasSequence(settings[i-1]) {
			groups = append(groups, nil)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], s)
	}
	return groups
}

// merged lists the steps of a group's points. A list that several have alike goes once.
func merged(group []drivers.Setting, of func(*drivers.Rules) []drivers.Setting) []drivers.Setting {
	var lists [][]drivers.Setting
	for _, s := range group {
		list := of(s.Point.Rule())
		if !slices.ContainsFunc(lists, func(other []drivers.Setting) bool { return slices.Equal(list, other) }) {
			lists = append(lists, list)
		}
	}
	return slices.Concat(lists...)
}

func (r *request) ownSteps() []step {
	return slices.DeleteFunc(slices.Clone(r.steps), func(st step) bool { return st.role != ownRole })
}

// carries reports whether its frames send bits of a place that it is not asked to set.
func (r *request) carries(place drivers.Place) bool {
	return slices.ContainsFunc(r.steps, func(st step) bool { return st.plan.Carries(place) })
}

// reads returns what is read before the first write, each once.
func (r *request) reads() []bus.Request {
	requests := r.readsForFrames()
	for _, g := range r.ignitions {
		requests = withReads(requests, g.offReads)
	}
	for _, g := range r.guards {
		if g.look != nil {
			requests = withReads(requests, g.look.ReadBack())
		}
	}
	return requests
}

func (r *request) readsForFrames() (requests []bus.Request) {
	for _, st := range r.steps {
		requests = withReads(requests, st.plan.Fetch())
		if st.role == ownRole && slices.ContainsFunc(st.settings, r.author.comparesFirst) {
			requests = withReads(requests, st.plan.ReadBack())
		}
	}
	return requests
}

func withReads(requests []bus.Request, reads []*drivers.Read) []bus.Request {
	for _, read := range reads {
		if !slices.ContainsFunc(requests, read.Request.SameRead) {
			requests = append(requests, read.Request)
		}
	}
	return requests
}

// writes returns the frames as far as they are known before any read.
func (r *request) writes() (requests []bus.Request) {
	for _, st := range r.steps {
		requests = append(requests, st.plan.Outline()...)
	}
	return requests
}

// requests returns all that goes on the wire up to the last write. Each read may be made twice.
func (r *request) requests() []bus.Request {
	reads := r.reads()
	return slices.Concat(reads, reads, r.writes())
}

// mustWait reports whether a late reply could mislead the request, were it sent now.
func (r *request) mustWait(slave poller.Slave) bool {
	if reads := r.reads(); len(reads) > 0 {
		firstTryOfAStop := r.stop && r.earlier.failures == 0
		if slave.OwesPoll() && !firstTryOfAStop {
			return true
		}
		// A stale word would be written back, and move the outputs that share it.
		return slices.ContainsFunc(reads, func(read bus.Request) bool { return slave.MustWait(read, true) })
	}
	// The OFF of a pulse is made anew in each turn, so its wait counts from its last try.
	since := r.received
	if r.author.manner().endsPulse {
		since = r.earlier.endedAt
	}
	return slave.Now.Sub(since) < acknowledgementWait &&
		slices.ContainsFunc(r.writes(), func(frame bus.Request) bool { return slave.MustWait(frame, false) })
}
