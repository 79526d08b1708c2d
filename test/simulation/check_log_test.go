package simulation

import (
	"slices"
	"strconv"

	commandlog "gatewayd/internal/command/log"
)

// Every write is in the command log, but for the repeats of a refresh.

func (m *model) checkLog() {
	ids := map[string][]commandlog.Entry{}
	for _, e := range m.log {
		ids[e.ID] = append(ids[e.ID], e)
		if e.Source == "share" {
			ids[e.By] = append(ids[e.By], e)
		}
	}
	for _, o := range m.orders {
		unfit := o.master != nil && o.master.unfit
		if o.sharesID || len(o.id) > longID || unfit || m.mayEscapeLog(o.run, o.window.to) {
			continue
		}
		m.tally["commands that had to be in the log"]++
		if !slices.ContainsFunc(ids[o.id], o.isLoggedAs) {
			m.violatef(o.window.to, "the command log lacks command %s, and has %v", o.id, ids[o.id])
		}
	}
	for _, w := range m.writes {
		turn := span{from: w.sent, to: w.sent + queueLimit}
		byRule := w.surely(func(c *cause) bool { return c.step != nil || c.order == nil && c.source != byRefresh })
		if !byRule || m.mayEscapeLog(w.run, turn.to) {
			continue
		}
		m.tally["writes by a rule that had to be in the log"]++
		if !slices.ContainsFunc(m.log, func(e commandlog.Entry) bool {
			return w.maybe(func(c *cause) bool { return c.isLoggedAs(e) }) && m.clock.instants(e.Time.Time).overlaps(turn)
		}) {
			m.violatef(w.sent, "the command log lacks the write %v by %v", w, w.causes)
		}
	}
}

func (o *order) isLoggedAs(e commandlog.Entry) bool {
	if o.master != nil {
		return o.result == nil || o.is("unknown") || o.is(string(e.Status))
	}
	hasValues := len(o.sureWrites()) == 0 || !slices.ContainsFunc(o.values, func(a assignment) bool { return !lists(e, a.point, a.value) })
	return e.Source == "mqtt" && e.Device == o.device && hasValues && (o.result == nil || o.is(string(e.Status)))
}

func (c *cause) isLoggedAs(e commandlog.Entry) bool {
	p := c.points[0]
	if c.step != nil {
		p = c.step.target
	}
	switch {
	case e.Status == "rejected":
		return false
	case c.isMain(byPulse):
		// Its point may have another name by now, or none.
		return e.Source == "pulse"
	default:
		return e.Device == p.device.name && lists(e, p.name, p.value([]uint16{c.asked[0].bits}))
	}
}

func lists(e commandlog.Entry, point string, value float64) bool {
	text := e.Values[point]
	number, err := strconv.ParseFloat(text, 64)
	return err == nil && number == value || text == "OFF" && value == 0 || text == "ON" && value == 1
}

// mayEscapeLog says that a process ended before the disk had to have an entry.
func (m *model) mayEscapeLog(r *run, made instant) bool {
	const retry = 2 * second
	return m.endedBeforeSync(r, made+logLimit, retry, m.diskTrouble)
}
