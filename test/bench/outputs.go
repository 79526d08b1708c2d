package main

import (
	"math"
	"slices"
	"time"

	"gatewayd/internal/tools/sim"
)

func pulseLength(r *run) {
	const length = 500 * time.Millisecond
	b := startFullBus(r, 9600, 1, lean, "pulse: "+length.String())
	for start := time.Now(); time.Since(start) < 2*r.window; {
		b.mqtt.Publish(b.mqtt.Topic("set/s1/relay"), "ON")
		// Out of step with the polls, and with the search for the dead slave.
		r.sleep(length + 433*time.Millisecond)
	}
	writes := b.line.Log().Writes()
	worst := 0.0
	for i := 1; i < len(writes); i += 2 {
		worst = max(worst, math.Abs(inMilliseconds(writes[i].At.Sub(writes[i-1].At)-length)))
	}
	r.atLeast("pulses", count, 2*r.window.Seconds(), float64(len(writes)/2))
	r.atMost("error of a 500 ms pulse, worst", milliseconds, 50, worst)
}

func refreshBeat(r *run) {
	b := startFullBus(r, 9600, 1, lean, "refresh: 1s")
	r.sleep(5 * time.Second) // until the dead slave counts as offline
	b.mqtt.Publish(b.mqtt.Topic("set/s1/relay"), "ON")
	r.sleep(2*r.window + time.Second)
	log := b.line.Log()
	var exchanges []float64
	for _, x := range log.Where(func(x sim.Exchange) bool { return x.Reply != nil }) {
		exchanges = append(exchanges, inMilliseconds(x.Wire+x.Late))
	}
	// The first write is the command. The beat is where the earliest repeat puts it.
	var offsets []float64
	repeats := log.Writes()[1:]
	for i, x := range repeats {
		offsets = append(offsets, inMilliseconds(x.At.Sub(repeats[0].At)-time.Duration(i)*time.Second))
	}
	r.atLeast("repeats", count, 2*r.window.Seconds(), float64(len(repeats)))
	r.atMost("lateness of a repeat, worst (target: an exchange)", milliseconds, percentile(exchanges, 1), slices.Max(offsets)-slices.Min(offsets))
}
