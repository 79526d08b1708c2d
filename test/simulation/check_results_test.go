package simulation

import (
	"cmp"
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
		for _, stamp := range m.clock.instants(r.TS) {
			if stamp.from <= msg.sent {
				r.made = max(r.made, min(stamp.to, msg.sent))
			}
		}
		r.made = cmp.Or(r.made, msg.sent)
		m.results = append(m.results, r)
		if !seen[string(msg.payload)] {
			seen[string(msg.payload)] = true
			m.tally["results "+r.Status]++
		}
	}
}

func (m *model) resultsOf(c *command) (found []*result) {
	for _, r := range m.results {
		if c.master == nil && r.ID == c.id && r.run == c.run && r.sent >= c.received && r.topic == base+"result/"+c.path() {
			found = append(found, r)
		}
	}
	return found
}

func (m *model) resultOf(c *command) *result {
	if mw := c.master; mw != nil && mw.answered != forever {
		return &result{message: &message{}, Status: mw.status, Error: mw.text, made: mw.answered}
	}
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
		expected := lasted && c.master == nil && len(c.id) <= longID
		if expected && !slices.ContainsFunc(m.resultsOf(c), func(r *result) bool { return r.accepted }) {
			m.violatef(c.received, "command %s has no result", c.id)
		}
	}
	for _, o := range m.orders {
		switch {
		case o.sharesID:
			m.checkPress(o)
		case o.result == nil:
		case o.is("ok"):
			m.checkOK(o)
		case o.is("failed"):
			m.checkFailed(o)
		}
		m.checkObeyed(o)
	}
}

// checkOK wants, for each value, the write and then a read-back, or else an acknowledgement and "verified":false.
func (m *model) checkOK(o *order) {
	isTrue := func(in *intent) bool {
		for i := range in.settings {
			if !m.isShown(in, i) {
				return false
			}
		}
		return true
	}
	if !slices.ContainsFunc(o.meanings, isTrue) {
		m.violatef(o.result.made, "wrong result: nothing on the wire shows that %.12s was carried out: %.200s", o.id, o.result.payload)
	}
}

func (m *model) isShown(in *intent, i int) bool {
	o := in.order
	r := o.result
	s := in.settings[i]
	shows := s.isIn
	var spared bool
	trustsAcknowledgement := true
	if in.source == byCommand {
		p := in.points[i]
		if p.kind != trigger && !r.states(p.name, p.value([]uint16{s.bits})) {
			return false
		}
		shows = func(word uint16) bool { return p.countIn(word) == p.countIn(s.bits) }
		spared = p.ifChanged
		trustsAcknowledgement = r.Verified != nil && !*r.Verified
	} else {
		spared = slices.ContainsFunc(in.points, func(p *wired) bool { return p.ifChanged })
		// A register of type bool is read back as on or off.
		if slices.ContainsFunc(in.points, func(p *wired) bool { return p.kind == boolWord && p.place == s.place }) {
			shows = func(word uint16) bool { return (word == 0) == (s.bits == 0) }
		}
	}
	if spared && m.wasRead(s.register, o.window, shows) {
		m.tally["writes spared by write_if_changed"]++
		return true
	}
	return slices.ContainsFunc(m.writesOn(s.register, o.window), func(w *write) bool {
		since := span{from: w.sent, to: r.made}
		seemsRead := slices.ContainsFunc(m.readingsOf(s.register, since), func(r *reading) bool { return r.isInherited() && shows(r.words[0]) })
		copied := slices.ContainsFunc(in.points, func(p *wired) bool {
			return p.place == s.place && slices.ContainsFunc(m.trueCopies(p, since), func(r reading) bool { return shows(r.words[0]) })
		})
		proven := m.wasRead(s.register, since, shows) || copied || (trustsAcknowledgement || seemsRead) && m.seemsAcknowledged(w, r.made)
		return w.has(s) && proven
	})
}

func (r *result) states(point string, value float64) bool {
	if r.Value != nil {
		return *r.Value == value
	}
	stated, ok := r.Values[point]
	return ok && stated == value
}

// wasRead says that a read of a register was both sent and answered in a span, and gave a word that is wanted.
func (m *model) wasRead(r register, during span, wanted func(uint16) bool) bool {
	return slices.ContainsFunc(m.readingsOf(r, during), func(r *reading) bool {
		return r.exchange.sent >= during.from && wanted(r.words[0])
	})
}

// isInherited says that a reply came after late_limit, and was to an earlier process or to a port that a reload has since closed.
// Nothing has told the gateway to expect it.
func (a arrival) isInherited() bool {
	periods := a.by.during(span{from: a.sent, to: a.at})
	reopened := slices.ContainsFunc(periods, func(p *period) bool {
		port := p.ports[a.line]
		return port.removed || port.alias != periods[0].ports[a.line].alias
	})
	return a.overdue && (a.by != a.run || reopened)
}

// checkFailed objects if the device took the only value of a command, kept it and showed it.
func (m *model) checkFailed(o *order) {
	sure := o.sureWrites()
	if len(sure) != 1 || len(o.moves) != 1 {
		return
	}
	w := sure[0]
	since := span{from: w.sent, to: o.result.made}
	kept := len(m.held(o.moves[0].register, since)) == 2 && !m.deviceTrouble[w.line].overlaps(since)
	seemsRefused := slices.ContainsFunc(m.arrivals, func(a arrival) bool {
		return since.has(a.at) && a.isInherited() && a.station == w.station && a.write && a.exception != 0
	})
	if w.served && kept && !seemsRefused {
		m.violatef(o.result.made, "wrong result: the device holds the value of %.12s: %.200s", o.id, o.result.payload)
	}
}

// checkPress wants a write behind each ok that names a trigger, by this command or by an earlier one that is the same.
func (m *model) checkPress(o *order) {
	sameID := func(other *order) bool { return other.id == o.id && other.device == o.device }
	next := slices.IndexFunc(m.orders, func(other *order) bool { return sameID(other) && other.received > o.received })
	pressed := slices.ContainsFunc(m.orders, func(other *order) bool {
		spared := slices.ContainsFunc(other.meanings, func(in *intent) bool { return in.points[0].ifChanged })
		return sameID(other) && other.values[0] == o.values[0] && (len(other.writes) > 0 || spared)
	})
	for _, r := range m.resultsOf(o.command) {
		// A later result may be that of the next command with this id, and an early one that of the last.
		ofNext := next >= 0 && r.sent >= m.orders[next].received || r.sent > o.window.to
		isOwn := !ofNext && o.run.hearing.contain(span{from: o.received - queueLimit, to: r.sent})
		if r.Status == "ok" && isOwn && !pressed {
			m.violatef(r.sent, "wrong result: %s was never pressed: %s", o.values[0].point, r.payload)
		}
	}
}
