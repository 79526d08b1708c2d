package simulation

import (
	"cmp"
	"flag"
	"fmt"
	"slices"
	"testing"
)

var repeatFlag = flag.Uint64("repeat", 0, "how many seeds to run twice, to measure how often a history repeats")

// TestASeedRepeatsItsHistory allows for some that do not: Go leaves open the order of goroutines that wake at one instant.
func TestASeedRepeatsItsHistory(t *testing.T) {
	if *repeatFlag == 0 {
		t.Skip("it needs -repeat")
	}
	var sameWires, sameAll uint64
	for seed := *seedFlag; seed < *seedFlag+*repeatFlag; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			first := simulate(t, seed)
			again := simulate(t, seed)
			if !isSame(t, first.frames(), again.frames()) {
				return
			}
			sameWires++
			if isSame(t, first.published(), again.published()) {
				sameAll++
			}
		})
	}
	t.Logf("of %d seeds, %d repeat every frame, and %d every message too", *repeatFlag, sameWires, sameAll)
	if sameWires < *repeatFlag/2 {
		t.Error("fewer than half of the seeds repeat their frames")
	}
}

// isSame logs the first difference.
func isSame(t *testing.T, first, again []note) bool {
	t.Helper()
	for i := range min(len(first), len(again)) {
		if first[i] != again[i] {
			t.Logf("the runs part at\n%v %.200s\n%v %.200s", first[i].at, first[i].text, again[i].at, again[i].text)
			return false
		}
	}
	return len(first) == len(again)
}

func (h *history) frames() (all []note) {
	for _, x := range h.exchanges {
		all = append(all, note{at: x.sent, text: fmt.Sprint(x.register, x.count, x.write, x.values, x.heard)})
	}
	// Two lines have no order in one instant.
	slices.SortFunc(all, byTimeAndText)
	return all
}

func (h *history) published() (all []note) {
	for _, m := range h.messages {
		all = append(all, note{at: m.sent, text: fmt.Sprintf("%s %s %v", m.topic, m.payload, m.accepted)})
	}
	slices.SortFunc(all, byTimeAndText)
	return all
}

func byTimeAndText(a, b note) int {
	return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.text, b.text))
}
