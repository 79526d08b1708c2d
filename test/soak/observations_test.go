package soak

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

const (
	markTopic = "soak/mark"
	// killWindow is the promised half second, and time for a loaded machine.
	killWindow = 750 * time.Millisecond
	// stampTolerance is how far a sample's time may be from that of its reading.
	stampTolerance = 2 * time.Second
)

// reading is one number that the slave gave.
type reading struct {
	at       time.Time
	arrivals int
	history  bool
	// cutOff says that the adapter was pulled with the reply perhaps still on the wire.
	cutOff bool
	// beforeKill is how long the process had left, if it was killed.
	beforeKill time.Duration
}

// command is one setpoint that was published.
type command struct {
	writes int
	status string
	// orphaned says that the process ended before it had got the result through.
	orphaned bool
}

// observations is what the slave and a subscriber have seen.
type observations struct {
	mu       sync.Mutex
	readings []reading
	// born is the first reading of the present process.
	born      int
	live      int
	commands  []command
	lastWrite int
	// breaks counts the times that the adapter was pulled or the process ended. Each can garble one write.
	breaks int
	mark   string
	wrongs []string
}

func newObservations() *observations { return &observations{live: -1, commands: make([]command, 1)} }

func (b *observations) wrong(format string, arguments ...any) {
	b.wrongs = append(b.wrongs, fmt.Sprintf(format, arguments...))
}

// serve is the slave's hook.
func (b *observations) serve(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case r.Function == sim.ReadInput:
		n := len(b.readings)
		b.readings = append(b.readings, reading{at: time.Now()})
		return sim.Reply{Values: []uint16{uint16(n >> 16), uint16(n)}}
	case !r.Function.Writes():
	case r.Address != 0 || len(r.Values) != 1 || int(r.Values[0]) >= len(b.commands) || int(r.Values[0]) <= b.lastWrite:
		b.wrong("the write %+v was not asked for, or is repeated or out of order", r)
	default:
		b.lastWrite = int(r.Values[0])
		b.commands[b.lastWrite].writes++
	}
	return serve(r)
}

// hear is the subscriber.
func (b *observations) hear(m harness.Message) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch topic := strings.TrimPrefix(m.Topic, harness.Base+"/"); {
	case m.Retained:
	case topic == markTopic:
		b.mark = m.Payload
	case topic == "data/m/count" || topic == "history/m/count":
		b.enterSample(m, topic == "history/m/count")
	case topic == "result/m/setpoint":
		var result harness.Result
		_ = json.Unmarshal([]byte(m.Payload), &result) // the id is checked
		n, err := strconv.Atoi(result.ID)
		if err != nil || n >= len(b.commands) || b.commands[n].status != "" && b.commands[n].status != result.Status {
			b.wrong("the result %s answers no command, or contradicts another", m.Payload)
			return
		}
		b.commands[n].status = result.Status
	}
}

func (b *observations) enterSample(m harness.Message, history bool) {
	var sample harness.Sample
	if err := json.Unmarshal([]byte(m.Payload), &sample); err == nil && sample.Quality == "bad" {
		return
	}
	value := sample.Number()
	if math.IsNaN(value) || value >= float64(len(b.readings)) || sample.Time.Sub(b.readings[int(value)].at).Abs() > stampTolerance {
		b.wrong("the slave never gave %s", m.Payload)
		return
	}
	n := int(value)
	b.readings[n].arrivals++
	b.readings[n].history = b.readings[n].history || history
	if !history {
		if n < b.live {
			b.wrong("%d followed %d on data", n, b.live)
		}
		b.live = n
	}
}

func (b *observations) served() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.readings)
}

func (b *observations) newestLive() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.live
}

func (b *observations) lastMark() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.mark
}

// nextCommand returns a value never sent before. A register holds those of 100 minutes.
func (b *observations) nextCommand() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.commands = append(b.commands, command{})
	return len(b.commands) - 1
}

func (b *observations) unplugged() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.readings[len(b.readings)-1].cutOff = true
	b.breaks++
}

func (b *observations) ended(killed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for n := b.born; killed && n < len(b.readings); n++ {
		b.readings[n].beforeKill = time.Since(b.readings[n].at)
	}
	b.born = len(b.readings)
	b.breaks++
	// Results keep their order, so only those after the last that came can have been waiting.
	for n := len(b.commands) - 1; n > 0 && (b.commands[n].status == "" || b.commands[n].writes == 0); n-- {
		b.commands[n].orphaned = true
	}
}

func (b *observations) auditSamples(t *testing.T) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var history, duplicated, cutOff, killed int
	var longest time.Duration
	var lost []int
	for n, r := range b.readings {
		switch {
		case r.arrivals > 0:
			duplicated += min(r.arrivals-1, 1)
			if r.history {
				history++
			}
		case r.cutOff:
			cutOff++
		case r.beforeKill > 0 && r.beforeKill < killWindow:
			killed++
			longest = max(longest, r.beforeKill)
		default:
			lost = append(lost, n)
		}
	}
	t.Logf("%d numbers: %d came as history, %d more than once", len(b.readings), history, duplicated)
	t.Logf("missing: %d read at most %v before a kill, %d on the wire as the adapter was pulled, %d others",
		killed, longest.Round(100*time.Millisecond), cutOff, len(lost))
	if len(lost) > 0 {
		t.Errorf("lost: %v", lost[:min(len(lost), 50)])
	}
}

func (b *observations) auditWrites(t *testing.T) {
	b.mu.Lock()
	defer b.mu.Unlock()
	outcomes := map[string]int{}
	writes := 0
	for n, c := range b.commands[1:] {
		outcome := c.status
		switch {
		// A write that is lost on the wire reads back as the old value, and so has failed.
		case c.status == "ok" && c.writes != 1, c.status == "rejected" && c.writes != 0, c.status == "failed" && c.writes != 0:
			b.wrong("command %d is %s after %d writes", n+1, c.status, c.writes)
		case c.status != "":
		case c.writes == 0:
			outcome = "not heard"
		case c.orphaned:
			outcome = "written, result lost with the process"
		default:
			b.wrong("command %d was written and never answered", n+1)
		}
		outcomes[outcome]++
		writes += c.writes
	}
	t.Logf("%d commands, %d writes: %v; %d wrong values, writes or results", len(b.commands)-1, writes, outcomes, len(b.wrongs))
	if outcomes["ok"] == 0 {
		t.Error("no command worked")
	}
	if outcomes["failed"] > b.breaks {
		t.Errorf("%d commands failed, and the line was broken only %d times", outcomes["failed"], b.breaks)
	}
	for _, wrong := range b.wrongs[:min(len(b.wrongs), 20)] {
		t.Error(wrong)
	}
}
