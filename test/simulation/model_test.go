package simulation

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

// TestTheModelCanTell falsifies a good history in one way at a time.
func TestTheModelCanTell(t *testing.T) {
	good := simulate(t, 1)
	inCalm := func(x *exchange) bool { return good.calm.has(x.sent) }
	for complaint, falsify := range map[string]func(*history){
		"wrong value": func(h *history) {
			h.arrivals = slices.DeleteFunc(slices.Clone(h.arrivals), func(a arrival) bool { return inCalm(a.exchange) && a.measures() })
		},
		"lost sample": func(h *history) {
			h.messages = slices.DeleteFunc(slices.Clone(h.messages), func(m *message) bool { return strings.Contains(m.topic, "/history/") })
		},
		"unasked write": func(h *history) {
			h.commands = slices.DeleteFunc(slices.Clone(h.commands), func(c *command) bool { return h.calm.has(c.received) })
		},
		"wrong result": func(h *history) {
			h.arrivals = slices.DeleteFunc(slices.Clone(h.arrivals), func(a arrival) bool { return inCalm(a.exchange) && !a.measures() })
		},
		"has no result": func(h *history) {
			h.messages = slices.DeleteFunc(slices.Clone(h.messages), func(m *message) bool { return bytes.Contains(m.payload, []byte(`"status":"ok"`)) })
		},
		"the command log lacks": func(h *history) { h.log = nil },
	} {
		h := *good
		falsify(&h)
		if !slices.ContainsFunc(check(h, tally{}).violations, func(v note) bool { return strings.Contains(v.text, complaint) }) {
			t.Errorf("the model does not say %q", complaint)
		}
	}
}
