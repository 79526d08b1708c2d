package publish

import (
	"io"
	"testing"
	"time"
)

func TestALinkThatBreaksDuringOneTestDoesNotLowerThePacketLimit(t *testing.T) {
	h := hangUps{numbered: true}
	for _, c := range []struct{ failed, limit int }{{1300, 0}, {1300, 0}, {300, 1299}, {900, 899}, {900, 899}} {
		_, _ = h.ended([]flight{{number: 1, topic: "birth", size: c.failed}}, io.EOF, time.Now())
		if h.limit != c.limit {
			t.Errorf("after a failure at %d bytes the limit is %d, want %d", c.failed, h.limit, c.limit)
		}
	}
}

func TestThreeBreaksOfALinkWithholdATopicOnlyBriefly(t *testing.T) {
	for _, forbidden := range []bool{false, true} {
		var h hangUps
		now := time.Now()
		m := flight{number: 1, topic: "data/m/flow", size: 80}
		for range strikesToBlame {
			_, _ = h.ended([]flight{m}, io.EOF, now)
		}
		now = now.Add(retryInterval)
		if h.refusal(m.topic, m.size) == nil || !h.tick(now, false) || h.refusal(m.topic, m.size) != nil {
			t.Fatalf("it is not withheld and then tried again: %+v", h)
		}
		if !forbidden {
			h.confirmed(m)
		}
		_, _ = h.ended([]flight{m}, io.EOF, now)
		h.tick(now.Add(withholdFor-time.Second), false)
		if withheld := h.refusal(m.topic, m.size) != nil; withheld != forbidden {
			t.Errorf("forbidden: %v, withheld after one more hang-up: %v", forbidden, withheld)
		}
	}
}
