package spool

import (
	"os"
	"testing"

	"gatewayd/internal/point"
)

// The fixture is the content of a block with the reasons that take a byte of their own. It must never be written again.
func TestKeepsEveryReason(t *testing.T) {
	poll := point.Poll{Device: meter}
	for reason := point.None; reason <= point.Paused; reason++ {
		s := point.Sample{Point: counter, Reason: reason, Time: epoch}
		if !reason.Bad() {
			s.Value = point.Int(7)
		}
		poll.Samples = append(poll.Samples, s)
	}
	e := newEncoder()
	e.add(poll)
	fixture, err := os.ReadFile("testdata/v1-reasons.bin")
	if err != nil {
		t.Fatal(err)
	}
	for format, content := range map[byte][]byte{version: e.content, 1: fixture} {
		polls, err := decode(content, format)
		if err != nil || len(polls[0].Samples) != len(poll.Samples) {
			t.Fatal(polls, err)
		}
		for i, s := range polls[0].Samples {
			if got, want := describe(meter, s), describe(meter, poll.Samples[i]); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	}
}
