package simulation

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// TestTheModelCanTell falsifies a good history in one way at a time.
func TestTheModelCanTell(t *testing.T) {
	good := simulate(t, 1)
	for seed := uint64(2); !good.runs[0].periods[0].metered; seed++ {
		good = simulate(t, seed)
	}
	// rewrite puts another value into the samples of one of the meter's points.
	rewrite := func(point, value string) func(*history) {
		inDevice := regexp.MustCompile(`"` + point + `":[0-9.]+`)
		alone := regexp.MustCompile(`"value":[0-9.]+`)
		return func(h *history) {
			h.messages = slices.Clone(h.messages)
			for i, m := range h.messages {
				if !h.calm.has(m.sent) {
					continue
				}
				changed := *m
				changed.payload = inDevice.ReplaceAll(m.payload, []byte(`"`+point+`":`+value))
				if strings.HasSuffix(m.topic, meterName+"/"+point) {
					changed.payload = alone.ReplaceAll(m.payload, []byte(`"value":`+value))
				}
				h.messages[i] = &changed
			}
		}
	}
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
		"wrong total: it fell":  rewrite("energy", "1"),
		"wrong total: it leapt": rewrite("energy", "99999"),
		"wrong window: used":    rewrite("used", "1"),
		"wrong window: peak":    rewrite("peak", "1"),
		"wrong window: demand":  rewrite("demand", "1"),
		"wrong alarm":           rewrite("high", "2"),
		"lost window": func(h *history) {
			h.messages = slices.DeleteFunc(slices.Clone(h.messages), func(m *message) bool {
				return strings.HasSuffix(m.topic, "/peak") || bytes.Contains(m.payload, []byte(`"peak":`))
			})
		},
	} {
		h := *good
		falsify(&h)
		if !slices.ContainsFunc(check(h, tally{}).violations, func(v note) bool { return strings.Contains(v.text, complaint) }) {
			t.Errorf("the model does not say %q", complaint)
		}
	}
}
