package simulation

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The limits that the docs state.
const (
	// killLimit is how old a sample may be that a kill loses, and logLimit the same for an entry of the command log.
	killLimit, logLimit = 500 * ms, 500 * ms
	// diskRetry is how long the gateway may take to try a disk again.
	diskRetry = second
	// queueLimit is how long a command may wait.
	queueLimit = 5 * second
	stopLimit  = 5 * second
	// steadyHearing sets the fail-safe clock back to zero.
	steadyHearing = 10 * second
	// verifyTime is how long a write is read back.
	verifyTime = second
)

const (
	// turnTime bounds the exchanges that one write may need before it, once it has its turn.
	turnTime = 3 * lateLimit
	// settleTime is what the gateway gets to find a device again and write to it.
	settleTime = 4 * second
	// frameTime bounds an exchange that goes well, and frameSlack the silence before it.
	frameTime, frameSlack = 100 * ms, 50 * ms
)

// model judges a history.
type model struct {
	*history
	tally      tally
	violations []note
	// byKind has the messages by the level of their topic after the base.
	byKind map[string][]*message
	metas  []meta
	// returns is when a station may have come online again.
	returns  map[station]spans
	outages  map[*run]outages
	readings map[register][]*reading
	results  []*result
	orders   []*order
	pulses   []*pulse
	writes   []*write
	writesTo map[register][]*write
	writeOf  map[*exchange]*write
	spent    map[ticket]bool

	dials, loads  meterPolls
	windowSamples []sample
}

func check(h history, total tally) *model {
	h.notes = slices.Clone(h.notes)
	h.noteLooks()
	m := &model{
		history: &h, tally: total, violations: slices.Clone(h.refusals), byKind: map[string][]*message{},
		returns: map[station]spans{}, outages: map[*run]outages{},
		writesTo: map[register][]*write{}, writeOf: map[*exchange]*write{}, spent: map[ticket]bool{},
	}
	for _, r := range h.runs {
		m.outages[r] = outages{maybe: r.due(clockSlack), surely: r.due(-clockSlack)}
	}
	for _, message := range h.messages {
		kind, _ := message.split()
		m.byKind[kind] = append(m.byKind[kind], message)
	}
	for _, a := range h.arrivals {
		if a.repeat {
			total["repeated replies"]++
		}
		if a.at > a.sent+lateLimit {
			total["replies after late_limit"]++
		}
	}
	for _, name := range h.faults {
		total["fault: "+name]++
	}
	total["faults"] += len(h.faults)
	total["files drawn"] += h.drawn
	total["files that check refused"] += h.redrawn
	total["exchanges"] += len(h.exchanges)
	total["torn writes to the disk"] += h.torn
	total["commands"] += len(h.commands)
	total["virtual seconds"] += int(h.calm.to / second)

	m.readMetas()
	m.readReplies()
	m.dials = m.pollsOf(dialRegister)
	m.loads = m.pollsOf(loadPoint.register())
	m.readResults()
	m.readCommands()
	m.readReturns()
	m.readIntendedPulses()
	m.checkSamples()
	m.checkDelivery()
	m.checkOldTimes()
	m.checkTotals()
	m.checkWindows()
	m.checkAlarms()
	m.checkWrites()
	m.checkOnce()
	m.checkOrder()
	m.checkStopsGoFirst()
	m.checkPresses()
	m.checkResults()
	m.checkSafeValues()
	m.checkRefreshes()
	m.checkOnConnect()
	m.checkPulses()
	m.checkPauses()
	m.checkLog()
	m.checkRate()
	m.checkStops()
	return m
}

func (m *model) violatef(at instant, format string, args ...any) {
	m.violations = append(m.violations, note{at: at, text: fmt.Sprintf(format, args...)})
}

// report has the first few violations, and what led to the first.
func (m *model) report() string {
	slices.SortStableFunc(m.violations, func(a, b note) int { return cmp.Compare(a.at, b.at) })
	text := fmt.Sprintf("%d violations", len(m.violations))
	for _, v := range m.violations[:min(len(m.violations), 5)] {
		text += fmt.Sprintf("\nat %.4f: %s", v.at.Seconds(), v.text)
	}
	at := m.violations[0].at
	return text + "\nbefore the first:" + m.fileAt(at) + m.excerpt(span{from: at - 8*second, to: at + 100*ms}, span{from: at - 300*ms, to: at + 30*ms})
}

// fileAt returns the last configuration that was put in force before an instant.
func (m *model) fileAt(t instant) (text string) {
	for _, r := range m.runs {
		for _, p := range r.periods {
			if p.from <= t {
				text = "\n" + p.yaml("")
			}
		}
	}
	return text
}

func (msg *message) split() (kind, path string) {
	kind, path, _ = strings.Cut(strings.TrimPrefix(msg.topic, base), "/")
	return kind, path
}

// decode returns false for an empty message, which clears a topic.
func decode[T any](m *model, msg *message) (payload T, ok bool) {
	if len(msg.payload) == 0 {
		return payload, false
	}
	err := json.Unmarshal(msg.payload, &payload)
	if err != nil {
		m.violatef(msg.sent, "%s has %s: %v", msg.topic, msg.payload, err)
	}
	return payload, err == nil
}

// meta tells the world that a revision of a device is in force.
type meta struct {
	*message
	device   string
	revision int
}

func (m *model) readMetas() {
	for _, msg := range m.byKind["meta"] {
		if payload, ok := decode[struct{ Label string }](m, msg); ok {
			_, device := msg.split()
			revision, _ := strconv.Atoi(payload.Label)
			m.metas = append(m.metas, meta{message: msg, device: device, revision: revision})
		}
	}
}

// isOutdated says that a process had, before an instant, sent the meta of a newer form of a device than a period has.
// Of the messages of that very instant, those before an index count.
func (m *model) isOutdated(old *period, r *run, device string, t instant, index int) bool {
	end, _ := slices.BinarySearchFunc(m.metas, t, func(meta meta, t instant) int {
		return cmp.Or(cmp.Compare(meta.sent, t), cmp.Compare(meta.index, index))
	})
	for i := end - 1; i >= 0 && m.metas[i].run == r; i-- {
		last := m.metas[i]
		if last.device != device {
			continue
		}
		describes := func(p *period) bool { return p.device(device) != nil && p.device(device).revision == last.revision }
		newer := r.periods[slices.Index(r.periods, old)+1:]
		// After a trial's way back, the broker may not take the old meta again.
		cameBack := slices.ContainsFunc(r.at(t), func(p *period) bool {
			back := p.device(device)
			before := old.device(device)
			unedited := back != nil && before != nil && back.revision == before.revision
			return p.wayBack && p.config == old.config || unedited
		})
		if cameBack && m.tooLarge.overlaps(span{from: r.from, to: t}) {
			return false
		}
		return !describes(old) && slices.ContainsFunc(newer, func(p *period) bool { return p.from <= last.sent && describes(p) })
	}
	return false
}

// during returns the configurations that may have been in force in a span.
func (r *run) during(s span) (found []*period) {
	for _, p := range r.periods {
		if p.overlaps(s) {
			found = append(found, p)
		}
	}
	return found
}

func (r *run) at(t instant) []*period { return r.during(span{from: t, to: t}) }

// keeps says that a place was written by the same rules all through a span.
func (r *run) keeps(p *wired, during span) bool {
	return !slices.ContainsFunc(r.during(during), func(now *period) bool {
		return now.readOnly || !now.hasPoint(p, func(q *wired) bool { return q.safe == p.safe && q.commandTimeout == p.commandTimeout })
	})
}

func (m *model) troubled(line int, during span) bool {
	return m.lineTrouble[line].overlaps(during) || m.deviceTrouble[line].overlaps(during)
}

// isQuiet says that a process had a working line, and one configuration that lets it write, all through a span.
func (m *model) isQuiet(r *run, line int, during span) bool {
	steady := slices.ContainsFunc(r.periods, func(p *period) bool { return !p.readOnly && p.certain.contains(during) })
	return steady && !m.troubled(line, during)
}

// turnBefore is when a write can have got its turn. On a line without trouble, the exchanges before it are short.
func (m *model) turnBefore(line int, t instant) span {
	if m.lineTrouble[line].overlaps(upTo(t, turnTime+lateLimit)) {
		return upTo(t, turnTime)
	}
	return upTo(t, lateLimit+200*ms)
}

// freshFor is when the read that a write goes by may have been answered. On a new connection, the gateway first waits for a hang-up.
func (m *model) freshFor(w *write) span {
	const hangUpWait = second
	longest := upTo(w.sent, lateLimit+hangUpWait)
	if m.opened[w.line].overlaps(longest) {
		return longest
	}
	return upTo(w.sent, lateLimit)
}

// checkRate counts the messages of every second.
func (m *model) checkRate() {
	for i, msg := range m.messages {
		rate := msg.run.periods[0].maxRate
		if rate > 0 && i >= rate && m.messages[i-rate].run == msg.run && msg.sent-m.messages[i-rate].sent < time.Second {
			m.violatef(msg.sent, "more than max_rate: %d messages in %v", rate+1, msg.sent-m.messages[i-rate].sent)
			return
		}
	}
}

func (m *model) checkStops() {
	for _, r := range m.runs {
		if r.to-r.stopped > stopLimit && !m.diskTrouble.overlaps(span{from: r.stopped, to: r.to}) {
			m.violatef(r.to, "a stop took %v", r.to-r.stopped)
		}
	}
}
