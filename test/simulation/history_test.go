package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	commandlog "gatewayd/internal/command/log"
)

// instant is the virtual time since the start of a seed.
type instant = time.Duration

const (
	ms      = time.Millisecond
	second  = time.Second
	forever = 1000 * time.Hour
)

// span includes both its ends.
type span struct{ from, to instant }

func (s span) has(t instant) bool   { return s.from <= t && t <= s.to }
func (s span) overlaps(o span) bool { return s.from <= o.to && o.from <= s.to }

type spans []span

func (s spans) has(t instant) bool   { return s.overlaps(span{t, t}) }
func (s spans) overlaps(o span) bool { return slices.ContainsFunc(s, o.overlaps) }

// history is all that could be seen from outside the gateway in one seed.
type history struct {
	clock     wallClock
	runs      []*run
	exchanges []*exchange
	arrivals  []arrival
	changes   map[register][]change
	// messages is what the gateway sent, whether or not the broker got it.
	messages []*message
	commands []*command
	pauses   []pause
	// log is the command log, as the last process left it.
	log []commandlog.Entry
	// lineTrouble is when a line or one of its slaves was at fault, and diskTrouble the same for the disk.
	lineTrouble [lineCount]spans
	diskTrouble spans
	// opened is when the gateway may still be making sure that no reply from before the opening of a port is to come.
	opened [lineCount]spans
	// calm is the end of the seed, in which everything works.
	calm   span
	faults []string
	notes  []note
	// refusals is what the gateway, or a simulated part, would not take.
	refusals []note
}

// run is the life of one process.
type run struct {
	span
	// stopped is when it was told to stop.
	stopped instant
	killed  bool
	periods []*period
	// hearing is when, for all that the process could know, it was subscribed to its commands.
	hearing spans
}

// period is when a configuration may have been in force: from the start of its reload to the end of the next.
type period struct {
	span
	*config
	// certain is when no other one can have been.
	certain span
}

// exchange is a request that the gateway sent.
type exchange struct {
	run  *run
	sent instant
	// register is the first of count.
	register
	count int
	write bool
	// values is what was written or answered.
	values []uint16
	// served means that the slave did as it was asked, and heard is when its reply first came, or 0.
	served, refused bool
	heard           instant
}

func (x *exchange) covers(r register) bool {
	return x.slaveID == r.slaveID && x.table == r.table && x.address <= r.address && r.address < x.address+x.count
}

// arrival is a whole, undamaged reply that a process has read.
type arrival struct {
	*exchange
	at instant
	by *run
	// awaited means that it answers the last request, and repeat that it has been sent before.
	awaited, repeat bool
}

// change is a new content of an output's register.
type change struct {
	at    instant
	value uint16
	// byDevice means that no write did this, and unseen that the device was not away long enough to count as offline.
	byDevice, unseen bool
}

// held returns every content that an output's register had in a span.
func (h *history) held(r register, during span) []change {
	found := []change{{value: restingValue(r)}}
	for _, c := range h.changes[r] {
		if c.at < during.from {
			found[0] = c
		} else if c.at <= during.to {
			found = append(found, c)
		}
	}
	return found
}

type message struct {
	run      *run
	sent     instant
	topic    string
	payload  []byte
	accepted bool
}

type note struct {
	at   instant
	text string
}

// excerpt lists the events of one span and the frames of another.
func (h *history) excerpt(events, frames span) string {
	lines := slices.DeleteFunc(slices.Clone(h.notes), func(n note) bool { return !events.has(n.at) })
	for _, m := range h.messages {
		if frames.has(m.sent) || events.has(m.sent) && strings.Contains(m.topic, "/result/") {
			lines = append(lines, note{m.sent, fmt.Sprintf("  publish %s %.200s accepted=%v", m.topic, m.payload, m.accepted)})
		}
	}
	for _, x := range h.exchanges {
		if x.write && events.has(x.sent) {
			lines = append(lines, note{x.sent, fmt.Sprintf("  WRITE %v = %v served=%v", x.register, x.values, x.served)})
		} else if frames.has(x.sent) {
			lines = append(lines, note{x.sent, fmt.Sprintf("  read %v ×%d", x.register, x.count)})
		}
	}
	for _, a := range h.arrivals {
		if frames.has(a.at) {
			lines = append(lines, note{a.at, fmt.Sprintf("  reply %v %v to the request at %v refused=%v repeat=%v", a.register, a.values, a.sent, a.refused, a.repeat)})
		}
	}
	slices.SortStableFunc(lines, func(a, b note) int { return cmp.Compare(a.at, b.at) })
	var text strings.Builder
	for _, line := range lines {
		fmt.Fprintf(&text, "\n%9.4f %s", line.at.Seconds(), line.text)
	}
	return text.String()
}

// wallClock is the gateway's clock, which steps.
type wallClock struct {
	zero  time.Time
	steps []clockStep
}

type clockStep struct {
	span
	offset time.Duration
}

func (c *wallClock) step(now instant, offset time.Duration) {
	c.steps[len(c.steps)-1].to = now
	c.steps = append(c.steps, clockStep{span{now, forever}, offset})
}

func (c *wallClock) at(t instant) time.Time {
	i := len(c.steps) - 1
	for i > 0 && t < c.steps[i].from {
		i--
	}
	return c.zero.Add(t + c.steps[i].offset)
}

func (c *wallClock) stepsIn(during span) bool {
	return slices.ContainsFunc(c.steps[1:], func(s clockStep) bool { return during.has(s.from) })
}

// instants returns each millisecond in which the clock showed a time stamp.
func (c *wallClock) instants(stamp time.Time) (found spans) {
	for _, step := range c.steps {
		t := stamp.Sub(c.zero) - step.offset
		if step.overlaps(span{t, t + ms}) {
			found = append(found, span{t, t + ms})
		}
	}
	return found
}
