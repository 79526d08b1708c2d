package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	commandlog "gatewayd/internal/command/log"
)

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
	// diskBroken is the part of diskTrouble in which the disk failed or hung, and was not just full.
	diskBroken spans
	// tooLarge is when the broker hung up on a message for its size.
	tooLarge spans
	// torn counts the writes to the disk that a kill has cut short.
	torn  int
	meter meter
	// cuts is the part of lineTrouble in which a port or a device was away.
	cuts [lineCount]spans
	// deviceTrouble is when the slaves of a line answered well, but did not hold or show just what was written.
	deviceTrouble [lineCount]spans
	// opened is when the gateway may still be making sure that no reply from before the opening of a port is to come.
	opened [lineCount]spans
	// calm is the end of the seed, in which everything works.
	calm   span
	faults []string
	notes  []note
	// drawn counts the files that were generated, and redrawn those that the gateway refused.
	drawn, redrawn int
	// refusals is what the gateway, or a simulated part, would not take.
	refusals []note
}

// run is the life of one process.
type run struct {
	span
	// ready is when its start was over, and stopped when it was told to stop.
	ready, stopped instant
	killed         bool
	periods        []*period
	// hearing is when, for all that the process could know, it was subscribed to its commands.
	hearing spans
	// connected is when it had a connection to the broker.
	connected spans
}

// period is when a configuration may have been in force: from the start of its reload to the end of the next.
type period struct {
	span
	*config
	// certain is when no other one can have been.
	certain span
	// trial is a draft that will fail, and wayBack what follows it.
	trial, wayBack bool
}

// exchange is a request that the gateway sent.
type exchange struct {
	run  *run
	sent instant
	// index is its place among all exchanges.
	index int
	// register is the first of count.
	register
	count int
	write bool
	// values is what was written or answered.
	values []uint16
	// served means that the slave did as it was asked, and heard is when its reply first came, or 0.
	served    bool
	heard     instant
	exception byte
	// flawed means that the reply was lost, damaged, late or an exception.
	flawed bool
	// overdue means that the reply was to come after late_limit.
	overdue bool
}

func (x *exchange) acknowledged() bool { return x.heard > 0 && x.exception == 0 }

// wasRefused says that a reply has proven that nothing was done. Exception 04 is no such proof.
func (x *exchange) wasRefused() bool {
	return x.heard > 0 && x.exception != 0 && x.exception != deviceFailure
}

// isAcknowledgedAs says that the acknowledgements of two writes have the same bytes. That of several registers has no values.
func (x *exchange) isAcknowledgedAs(other *exchange) bool {
	same := x.write && x.register == other.register && x.count == other.count
	return same && (x.count > 1 || slices.Equal(x.values, other.values))
}

func (x *exchange) covers(r register) bool {
	inRange := x.address <= r.address && r.address < x.address+x.count
	return inRange && x.station == r.station && x.table == r.table
}

func (h *history) exchangesIn(during span) []*exchange {
	byTime := func(x *exchange, t instant) int { return cmp.Compare(x.sent, t) }
	first, _ := slices.BinarySearchFunc(h.exchanges, during.from, byTime)
	end, _ := slices.BinarySearchFunc(h.exchanges, during.to+1, byTime)
	return h.exchanges[first:max(first, end)]
}

// arrival is a whole, undamaged reply that a process has read.
type arrival struct {
	*exchange
	at instant
	by *run
	// asked is the last request on that connection, or nil.
	asked *exchange
	// awaited means that it answers the last request, and repeat that it has been sent before.
	awaited, repeat bool
}

type message struct {
	run      *run
	index    int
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
			lines = append(lines, note{at: m.sent, text: fmt.Sprintf("  publish %s %.200s accepted=%v", m.topic, m.payload, m.accepted)})
		}
	}
	for _, x := range h.exchanges {
		if x.write && events.has(x.sent) {
			lines = append(lines, note{at: x.sent, text: fmt.Sprintf("  WRITE %v = %#x served=%v flawed=%v exception=%d", x.register, x.values, x.served, x.flawed, x.exception)})
		} else if frames.has(x.sent) {
			lines = append(lines, note{at: x.sent, text: fmt.Sprintf("  read %v ×%d", x.register, x.count)})
		}
	}
	for _, a := range h.arrivals {
		if frames.has(a.at) {
			lines = append(lines, note{at: a.at, text: fmt.Sprintf("  reply %v %#x to the request at %v exception=%d repeat=%v", a.register, a.values, a.sent, a.exception, a.repeat)})
		}
	}
	slices.SortStableFunc(lines, func(a, b note) int { return cmp.Compare(a.at, b.at) })
	var text strings.Builder
	for _, line := range lines {
		fmt.Fprintf(&text, "\n%9.4f %s", line.at.Seconds(), line.text)
	}
	return text.String()
}
