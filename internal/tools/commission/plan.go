package commission

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/status"
)

// Search says where to look. Whatever is left at its zero value is searched for, or takes its default.
type Search struct {
	Port bus.Port
	// Slaves are asked in the order given.
	Slaves   []uint8
	Bauds    []int
	Protocol bus.Protocol
	Parity   bus.Parity
	DataBits int
	StopBits int
	NoCRC    bool
	// Timeout is how long an address is given to start its reply.
	Timeout time.Duration
	// Thorough tries the rarer settings on every address, not only on the first ones.
	Thorough bool
	// Known are the slaves that a running gateway polls on the port. Their line settings need no search.
	Known []status.Device
}

// The default timeouts. A converter adds its own wire's time to a socket's.
const (
	serialTimeout = 45 * time.Millisecond
	socketTimeout = 100 * time.Millisecond
)

// baudBudget is the time that one baud rate gets at the default timeout. What
// the likeliest setting leaves of it goes to the rarer ones.
const baudBudget = 25 * time.Second

// reservedSlave is an address that no Modbus slave may have: what comes back from it is not an address's doing.
const reservedSlave = 251

// aicBaud is the AIC-DIO32R's baud rate from the factory.
const aicBaud = 115200

// A rarity ranks guesses: 1 is the likeliest, and those of independent guesses multiply.
type rarity int

var usualBauds = []struct {
	baud   int
	rarity rarity
}{{9600, 1}, {aicBaud, 1}, {19200, 2}, {38400, 3}, {57600, 4}, {4800, 4}, {2400, 4}, {1200, 8}}

func rarityOfPlace(place int) rarity {
	switch {
	case place < 2:
		return 1
	case place < 8:
		return 4
	case place < 32:
		return 8
	}
	return 12
}

// A way is one read at one line setting, to be sent to address after address.
type way struct {
	line   bus.Line
	read   read
	rarity rarity
	// plain is the line with the commonest character format that the search allows.
	plain bus.Line
	// next and reach are places in the list of addresses.
	next, reach int
	// noisy is true once garbage has come from an address that nobody has.
	noisy bool
	// garbledRun counts the addresses in a row that have given garbage.
	garbledRun int
}

// A guess is a way, apart from its baud rate. Zero fields are as on an 8N1 line.
type guess struct {
	rarity             rarity
	protocol           bus.Protocol
	read               read
	parity             bus.Parity
	dataBits, stopBits int
	noCRC              bool
}

// guesses lists what to try at a baud rate, likeliest first. An exception
// counts as an answer, so one read finds most slaves; the further reads are for
// those that refuse by silence.
func guesses(baud int, socket bool) []guess {
	first := seriesSettings
	second := aicWords
	aob := rarity(6)
	if baud == aicBaud {
		first, second = second, first
		aob = 2
	}
	meter := read{function: bus.ReadInput, address: 0, count: 2}
	stopController := read{function: bus.ReadInput, address: 8, count: 4}
	var list []guess
	if socket {
		for i, r := range []read{first, second, meter, stopController} {
			list = append(list, guess{rarity: rarity(1 + i), protocol: bus.TCP, read: r})
		}
	}
	return append(list,
		guess{rarity: 1, protocol: bus.RTU, read: first},
		guess{rarity: 2, protocol: bus.RTU, read: second},
		guess{rarity: 3, protocol: bus.RTU, read: first, parity: bus.EvenParity},
		guess{rarity: aob, protocol: bus.AOB, read: aicWords},
		guess{rarity: 6, protocol: bus.RTU, read: meter},
		guess{rarity: 6, protocol: bus.RTU, read: seriesSettings, noCRC: true},
		guess{rarity: 8, protocol: bus.RTU, read: stopController},
		guess{rarity: 8, protocol: bus.RTU, read: firstOutput, stopBits: 2},
		guess{rarity: 8, protocol: bus.ASCII, read: first},
		guess{rarity: 10, protocol: bus.RTU, read: first, parity: bus.OddParity},
		guess{rarity: 10, protocol: bus.ASCII, read: first, parity: bus.EvenParity, dataBits: 7},
	)
}

// wayFor fits a guess to what the search has fixed; it returns nil if the two exclude each other.
func (s Search) wayFor(g guess, baud int) *way {
	otherProtocol := s.Protocol != "" && s.Protocol != g.protocol
	needsRTU := s.NoCRC && g.protocol != bus.RTU
	barsRTU := s.DataBits == 7 && g.protocol == bus.RTU
	if otherProtocol || needsRTU || barsRTU {
		return nil
	}
	if g.noCRC && baud != 0 && !slices.Contains(drivers.CdaqBauds, baud) {
		return nil
	}
	plain := bus.DefaultLine(s.Port)
	plain.Protocol = g.protocol
	plain.Baud = baud
	plain.NoCRC = g.noCRC || s.NoCRC
	plain.Parity = cmp.Or(s.Parity, plain.Parity)
	plain.StopBits = cmp.Or(s.StopBits, plain.StopBits)
	plain.DataBits = cmp.Or(s.DataBits, plain.DataBits)
	plain.Timeout = s.timeout()
	plain.LateLimit = max(plain.LateLimit, bus.LateFactor*s.timeout())
	line := plain
	if !s.Port.Socket() {
		line.Parity = cmp.Or(s.Parity, g.parity, line.Parity)
		line.StopBits = cmp.Or(s.StopBits, g.stopBits, line.StopBits)
		if line.Parity != bus.NoParity {
			line.DataBits = cmp.Or(s.DataBits, g.dataBits, line.DataBits)
		}
	}
	read := g.read
	if line.NoCRC && read != firstOutput {
		read = seriesSettings
	}
	return &way{line: line, plain: plain, read: read, rarity: g.rarity}
}

func (s Search) defaultTimeout() time.Duration {
	if s.Port.Socket() {
		return socketTimeout
	}
	return serialTimeout
}

func (s Search) timeout() time.Duration { return cmp.Or(s.Timeout, s.defaultTimeout()) }

// addresses returns the slaves to ask. By default those are 1 to 247, and the
// addresses beyond that which an AIC-DIO32R or a TCP device often has.
func (s Search) addresses() []uint8 {
	if len(s.Slaves) > 0 {
		return s.Slaves
	}
	list := []uint8{1, 0}
	if s.Port.Socket() {
		list = []uint8{1, 255, 0}
	}
	for address := uint8(2); address <= lastSlave; address++ {
		list = append(list, address)
	}
	return list
}

// ways plans the whole search.
func (s Search) ways() []*way {
	var all []*way
	switch {
	case s.Port.Socket():
		return s.waysAt(cmp.Or(s.Bauds...), 1)
	case len(s.Bauds) == 0:
		for _, usual := range usualBauds {
			all = append(all, s.waysAt(usual.baud, usual.rarity)...)
		}
	}
	for i, baud := range s.Bauds {
		if slices.Index(s.Bauds, baud) == i {
			all = append(all, s.waysAt(baud, 1)...)
		}
	}
	return all
}

func (s Search) waysAt(baud int, baudRarity rarity) []*way {
	var ways []*way
	for _, g := range guesses(baud, s.Port.Socket()) {
		w := s.wayFor(g, baud)
		if w != nil && !slices.ContainsFunc(ways, func(other *way) bool { return other.line == w.line && other.read == w.read }) {
			w.rarity *= baudRarity
			ways = append(ways, w)
		}
	}
	if len(ways) == 0 {
		return nil
	}
	count := len(s.addresses())
	spare := baudBudget - time.Duration(count)*ways[0].cost(s.Port, s.defaultTimeout())
	each := time.Duration(1)
	for _, w := range ways[1:] {
		each += w.cost(s.Port, s.defaultTimeout())
	}
	// The first two addresses are where a factory leaves a device; a socket has no promised time.
	least := 2
	if s.Port.Socket() {
		least = 10
	}
	reach := min(count, max(least, int(min(spare/each, 256))))
	for i, w := range ways {
		w.reach = reach
		if i == 0 || s.Thorough {
			w.reach = count
		}
	}
	return ways
}

// cost is the time that asking a silent address takes.
func (w *way) cost(port bus.Port, timeout time.Duration) time.Duration {
	line := w.line
	line.Timeout = timeout
	return line.UnansweredTime(w.read.to(1), port)
}

// suits keeps a search off the broadcast address, but for the one module that may live there.
func (w *way) suits(address uint8) bool {
	broadcast := address == 0 && w.line.Protocol != bus.TCP && w.line.Protocol != bus.AOB
	return !broadcast || w.line.Protocol == bus.RTU && w.read == aicWords
}

// ParseSlaves reads a list of addresses and ranges, such as "1-8,17".
func ParseSlaves(text string) ([]uint8, error) {
	var slaves []uint8
	for part := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 8)
		last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 8)
		if firstErr != nil || lastErr != nil || first > last {
			return nil, fmt.Errorf("%q is no address or rising range within 0 to 255; write it like 1-8,17", part)
		}
		for address := first; address <= last; address++ {
			if !slices.Contains(slaves, uint8(address)) {
				slaves = append(slaves, uint8(address))
			}
		}
	}
	return slaves, nil
}
