package simulation

import (
	"slices"
	"strconv"

	commandlog "gatewayd/internal/command/log"
)

// Every write is in the command log.

func (m *model) checkLog() {
	ids := map[string][]commandlog.Entry{}
	for _, e := range m.log {
		ids[e.ID] = append(ids[e.ID], e)
	}
	for _, o := range m.orders {
		if o.sharesID || len(o.id) > longID || m.mayEscapeLog(o.run, o.window.to) {
			continue
		}
		m.tally["commanded values that had to be in the log"]++
		if !slices.ContainsFunc(ids[o.id], func(e commandlog.Entry) bool {
			return e.Source == "mqtt" && e.Device == o.device && (o.result == nil || string(e.Status) == o.result.Status) && (o.wrote == nil || lists(e, o.point, o.value))
		}) {
			m.violatef(o.window.to, "the command log lacks command %s, and has %v", o.id, ids[o.id])
		}
	}
	for _, w := range m.writes {
		turn := span{w.sent, w.sent + queueLimit}
		if !slices.Contains([]string{"failsafe", "on_connect", "pulse"}, w.reason) || m.mayEscapeLog(w.run, turn.to) {
			continue
		}
		m.tally["writes by a rule that had to be in the log"]++
		if !slices.ContainsFunc(m.log, func(e commandlog.Entry) bool {
			return e.Status != "rejected" && m.clock.instants(e.Time.Time).overlaps(turn) && m.tells(e, w)
		}) && !m.repeatsSafeValue(w) {
			m.violatef(w.sent, "the command log lacks the write %v = %d by %s", w.to, w.word, w.reason)
		}
	}
}

// tells says that an entry is about a write, by any name that its register has had.
func (m *model) tells(e commandlog.Entry, w *write) bool {
	if w.reason == "pulse" && e.Source == "pulse" {
		return true
	}
	return slices.ContainsFunc(w.points(), func(p wired) bool { return e.Device == p.device && lists(e, p.name, p.value([]uint16{w.word})) })
}

// repeatsSafeValue says that a write may as well be a refresh, whose repeats are not logged.
func (m *model) repeatsSafeValue(w *write) bool {
	return w.point.refreshed && slices.ContainsFunc(m.writes, func(earlier *write) bool {
		return earlier.run == w.run && earlier.to == w.to && earlier.word == w.word && earlier.sent < w.sent
	})
}

func lists(e commandlog.Entry, point string, value float64) bool {
	text := e.Values[point]
	number, err := strconv.ParseFloat(text, 64)
	return err == nil && number == value || text == "OFF" && value == 0
}

// mayEscapeLog says that a process ended before the disk had to have an entry.
func (m *model) mayEscapeLog(r *run, made instant) bool {
	const retry = 2 * second
	return m.endedBeforeSync(r, made+killLimit, retry)
}
