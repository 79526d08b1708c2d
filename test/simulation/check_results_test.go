package simulation

import (
	"slices"
	"time"
)

// A result tells the truth, and every command gets one.

type result struct {
	*message `json:"-"`
	ID       string
	Status   string
	Error    string
	Value    *float64
	Values   map[string]float64
	Verified *bool
	TS       time.Time
	// made is the latest instant at which it can have been made.
	made instant
}

func (m *model) readResults() {
	seen := map[string]bool{}
	for _, msg := range m.byKind["result"] {
		r, ok := decode[*result](m, msg)
		if !ok {
			continue
		}
		r.message = msg
		r.made = msg.sent
		for _, stamp := range m.clock.instants(r.TS) {
			if stamp.from <= msg.sent {
				r.made = min(stamp.to, msg.sent)
			}
		}
		m.results = append(m.results, r)
		if !seen[string(msg.payload)] {
			seen[string(msg.payload)] = true
			m.tally["results "+r.Status]++
		}
	}
}

func (m *model) resultsOf(c *command) (found []*result) {
	for _, r := range m.results {
		if r.ID == c.id && r.run == c.run && r.sent >= c.received && r.topic == base+"result/"+c.path() {
			found = append(found, r)
		}
	}
	return found
}

func (m *model) resultOf(c *command) *result {
	results := m.resultsOf(c)
	if c.sharesID || len(results) == 0 {
		return nil
	}
	if last := results[len(results)-1]; !slices.Equal(last.payload, results[0].payload) {
		m.violatef(last.sent, "command %.10s has two different results", c.id)
	}
	return results[0]
}

func (m *model) checkResults() {
	for _, c := range m.commands {
		// Results are lost with their process, and one over the broker's limit is left out.
		lasted := c.run == m.runs[len(m.runs)-1] || slices.ContainsFunc(c.run.hearing, func(s span) bool { return s.to-max(s.from, c.received) > 15*second })
		if lasted && len(c.id) <= longID && !slices.ContainsFunc(m.resultsOf(c), func(r *result) bool { return r.accepted }) {
			m.violatef(c.received, "command %s has no result", c.id)
		}
	}
	for _, o := range m.orders {
		switch {
		case o.sharesID:
			m.checkPress(o)
		case o.result == nil:
		case o.result.Status == "ok":
			m.checkOK(o)
		case m.calm.has(o.received) && o.expires.IsZero() && len(o.targets) > 0 && !slices.ContainsFunc(o.siblings, mayBeBlocked) && !m.isOvertaken(o):
			m.violatef(o.received, "no recovery: command %s is %s: %s", o.id, o.result.Status, o.result.Error)
		case o.result.Status == "failed":
			m.checkFailed(o)
		}
	}
}

// isOvertaken says that a newer command for one of the same points came before the result. It may cut the read-back short.
func (m *model) isOvertaken(o *order) bool {
	return slices.ContainsFunc(m.orders, func(newer *order) bool {
		return newer.command != o.command && o.window.has(newer.received) && newer.device == o.device &&
			slices.ContainsFunc(o.values, func(a assignment) bool { return a.point == newer.point })
	})
}

// checkOK wants the write, and then a read-back, or else an acknowledgement and "verified":false.
func (m *model) checkOK(o *order) {
	r := o.result
	stated, ok := r.Values[o.point]
	if r.Value != nil {
		stated = *r.Value
		ok = true
	}
	if !ok || stated != o.value {
		m.violatef(r.made, "wrong result: command %.10s asked for %v: %s", o.id, o.value, r.payload)
	}
	for _, p := range o.targets {
		if p.ifChanged && m.wasRead(p, span{o.received, r.made}, func(value float64) bool { return value == o.value }) {
			m.tally["writes spared by write_if_changed"]++
			return
		}
	}
	for _, w := range m.writes {
		p, ok := m.asksFor(o, w)
		if !ok {
			continue
		}
		readBack := m.wasRead(p, span{w.sent, r.made}, func(value float64) bool { return value == o.value })
		acknowledged := !w.refused && w.heard > 0 && w.heard <= r.made
		if readBack || acknowledged && r.Verified != nil && !*r.Verified || m.repeats[p.slaveID].overlaps(span{w.sent, r.made}) {
			return
		}
	}
	m.violatef(r.made, "wrong result: nothing on the wire shows that %s was set: %.200s", o.point, r.payload)
}

// wasRead says that a read of a point was both sent and answered in a span, and gave a value that is wanted.
func (m *model) wasRead(p wired, during span, wanted func(float64) bool) bool {
	return slices.ContainsFunc(m.readingsOf(p.register(), during), func(r *reading) bool {
		return r.exchange.sent >= during.from && wanted(p.value(r.words))
	})
}

// checkFailed objects if the device took a setpoint and kept it.
func (m *model) checkFailed(o *order) {
	w := o.wrote
	if w == nil || len(o.values) > 1 || !o.isUnique() || w.point.keyed {
		return
	}
	after := span{w.sent + 1, o.result.made}
	if w.served && len(m.held(w.to.shownAt(), after)) == 1 && !m.repeats[w.slaveID].overlaps(after) {
		m.violatef(o.result.made, "wrong result: the device holds the value: %.200s", o.result.payload)
	}
}

// checkPress wants a press behind each ok that names a trigger, by this command or by an earlier one that is the same.
func (m *model) checkPress(o *order) {
	sameID := func(other *order) bool { return other.id == o.id && other.device == o.device }
	results := m.resultsOf(o.command)
	next := slices.IndexFunc(m.orders, func(other *order) bool { return sameID(other) && other.received > o.received })
	for _, r := range results {
		// A later result may be that of the next command with this id, and an early one that of the last.
		if r.Status != "ok" || next >= 0 && r.sent >= m.orders[next].received || r.sent > o.window.to || !o.run.heardSince(o.received-queueLimit, r.sent) {
			continue
		}
		if !slices.ContainsFunc(m.orders, func(other *order) bool { return sameID(other) && other.point == o.point && other.wrote != nil }) {
			m.violatef(r.sent, "wrong result: %s was never pressed: %s", o.point, r.payload)
		}
	}
}

func (r *run) heardSince(from, to instant) bool {
	return slices.ContainsFunc(r.hearing, func(s span) bool { return s.has(from) && s.has(to) })
}
