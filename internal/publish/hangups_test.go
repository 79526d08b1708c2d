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
