package commission

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"gatewayd/internal/bus"
)

// Progress is how far a scan has come.
type Progress struct {
	// Share runs from 0 to 1. It may fall back when a find widens the search.
	Share float64
	Left  time.Duration
	// Line and Slave are what is being asked.
	Line  bus.Line
	Slave uint8
}

// Watcher is told of a scan's course, on the scan's goroutine.
type Watcher interface {
	Asking(Progress)
	Found(Finding)
}

const (
	// longestWait is the longest that a slave is waited for once something has been heard, unless the search's timeout is longer.
	longestWait = 600 * time.Millisecond
	// leastFollowUp is the shortest timeout of the reads that name a model.
	leastFollowUp = 150 * time.Millisecond
	// vainLookBacks bounds the time that a noisy line can cost.
	vainLookBacks = 2
	// hopelessRun is how many addresses in a row may give garbage before a noisy way is given up.
	hopelessRun = 8
	// converterPatience outlasts the second for which converters commonly wait for a slave.
	converterPatience = 1200 * time.Millisecond
	// neighbours is how many addresses past a find are asked with the same read.
	neighbours = 16
	// unusedBaud is a speed that no search tries by itself.
	unusedBaud = 230400
)

// A probe is one way's read, sent to one address.
type probe struct {
	way   *way
	place int
	sent  time.Time
}

type scanner struct {
	port      bus.Exchanger
	search    Search
	watcher   Watcher
	addresses []uint8
	ways      []*way
	survey    *Survey
	// unanswered holds the probes whose replies may yet come, oldest first.
	unanswered []probe
	inVain     int
	// anybody is what a Modbus TCP server makes of an address that nobody has.
	anybody outcome
	// missing are the quirks that the last reply has looked like.
	missing bus.Quirks
	// err ends the scan.
	err error
}

// Scan looks for slaves by reads alone, likeliest settings first. When ctx ends
// or the port fails, it returns what it has found so far, and in the second
// case the error too.
func Scan(ctx context.Context, port bus.Exchanger, search Search, watcher Watcher) (*Survey, error) {
	s := &scanner{
		port:      port,
		search:    search,
		watcher:   watcher,
		addresses: search.addresses(),
		ways:      search.ways(),
		survey:    &Survey{Port: search.Port},
	}
	s.meetServer(ctx)
	s.meetKnown(ctx)
	start := time.Now()
	done := time.Duration(0)
	for w := s.likeliest(); w != nil && s.err == nil; w = s.likeliest() {
		p := probe{way: w, place: w.next}
		w.next++
		if !w.suits(s.addresses[p.place]) || s.survey.covers(w.line, s.addresses[p.place]) {
			continue
		}
		// The plan's times are stretched by how long things have really taken, as beside a daemon's polls.
		const steady = 5 * time.Second
		left := s.planned()
		pace := float64(time.Since(start)+steady) / float64(done+steady)
		done += w.cost(s.search.Port, w.line.Timeout)
		watcher.Asking(Progress{
			Share: float64(done) / float64(done+left),
			Left:  time.Duration(pace * float64(left)),
			Line:  w.line,
			Slave: s.addresses[p.place],
		})
		s.visit(ctx, p)
	}
	s.listenOut(ctx)
	s.conclude()
	if ctx.Err() != nil {
		return s.survey, nil //nolint:nilerr // an interrupted scan is a short one, not a failed one
	}
	return s.survey, s.err
}

// meetServer asks a Modbus TCP server for a slave that cannot exist. Many
// devices ignore the unit id and reply. A converter says that nobody is there,
// once its own timeout has passed; asking faster than that would only fill its queue.
func (s *scanner) meetServer(ctx context.Context) {
	if len(s.ways) == 0 || s.ways[0].line.Protocol != bus.TCP {
		return
	}
	line := s.ways[0].line
	line.Timeout = max(line.Timeout, converterPatience)
	_, err := s.port.Exchange(ctx, line, s.ways[0].read.to(reservedSlave))
	line.Quirks = bus.MissingQuirks(err)
	if line.Quirks != 0 {
		_, err = s.port.Exchange(ctx, line, s.ways[0].read.to(reservedSlave))
	}
	s.anybody = outcomeOf(err)
	if exception, ok := errors.AsType[bus.Exception](err); ok && exception.FromConverter() {
		s.keepFramingOf(line)
		for _, w := range s.ways {
			w.line.Timeout = line.Timeout
			w.plain.Timeout = line.Timeout
		}
	}
}

// meetKnown asks a gateway's own slaves first, each with its own timeout. A
// hastier probe would leave a slow one's reply to collide with the polls.
func (s *scanner) meetKnown(ctx context.Context) {
	for _, known := range s.search.Known {
		place := slices.Index(s.addresses, known.Slave)
		first := slices.IndexFunc(s.ways, func(w *way) bool {
			sameFraming := w.line.Protocol == known.Line.Protocol && w.line.NoCRC == known.Line.NoCRC
			sameSpeed := s.search.Port.Socket() || w.line.Baud == known.Line.Baud && w.line.Parity == known.Line.Parity
			return sameFraming && sameSpeed && w.suits(known.Slave)
		})
		if place >= 0 && first >= 0 && !s.survey.covers(s.ways[first].line, known.Slave) {
			s.askAgain(ctx, probe{way: s.ways[first], place: place}, max(known.Line.Timeout, s.search.timeout()))
		}
	}
}

// keepFramingOf narrows the search: a socket carries either Modbus TCP or a serial line's frames, never both.
func (s *scanner) keepFramingOf(line bus.Line) {
	s.ways = slices.DeleteFunc(s.ways, func(w *way) bool { return (w.line.Protocol == bus.TCP) != (line.Protocol == bus.TCP) })
}

// likeliest returns the way whose next address is the best guess, or nil when none is left.
func (s *scanner) likeliest() *way {
	var best *way
	for _, w := range s.ways {
		if w.next < w.reach && (best == nil || w.rarity*rarityOfPlace(w.next) < best.rarity*rarityOfPlace(best.next)) {
			best = w
		}
	}
	return best
}

func (s *scanner) planned() (left time.Duration) {
	for _, w := range s.ways {
		left += time.Duration(max(0, w.reach-w.next)) * w.cost(s.search.Port, w.line.Timeout)
	}
	return left
}

func (s *scanner) longestWait() time.Duration { return max(longestWait, s.search.timeout()) }

// send makes one exchange. After a failure of the port it sends nothing, and all is silence.
func (s *scanner) send(ctx context.Context, line bus.Line, r read, address uint8, timeout time.Duration) outcome {
	if s.err != nil {
		return silent
	}
	line.Timeout = timeout
	_, err := s.port.Exchange(ctx, line, r.to(address))
	result := outcomeOf(err)
	s.missing = bus.MissingQuirks(err)
	// A server may hang up on a frame of a protocol that it does not speak.
	if hungUp := s.search.Port.Socket() && bus.PortDown(err) && !bus.NotSent(err); result == failed && !hungUp {
		s.err = err
	}
	if result == failed {
		return silent
	}
	return result
}

// visit asks one address, and follows up whatever it hears.
func (s *scanner) visit(ctx context.Context, p probe) {
	w := p.way
	address := s.addresses[p.place]
	p.sent = time.Now()
	s.unanswered = slices.DeleteFunc(s.unanswered, func(old probe) bool { return p.sent.Sub(old.sent) > s.longestWait() })
	result := s.send(ctx, w.line, w.read, address, w.line.Timeout)
	w.garbledRun++
	if result != garbled {
		w.garbledRun = 0
	}
	switch {
	case result == silent:
		s.unanswered = append(s.unanswered, p)
	case s.missing != 0 && s.tryQuirks(ctx, p, w.line.Timeout):
	case result == garbled && w.noisy:
		if w.garbledRun >= hopelessRun {
			w.next = len(s.addresses)
		}
	case result == overheard:
		s.lookBack(ctx, p)
	// What came may be the late reply to an earlier probe. Only what comes again is this one's.
	case !s.askAgain(ctx, p, w.line.Timeout):
		s.lookBack(ctx, p)
	}
}

// askAgain asks again, and reports whether anything is at the probe's address.
func (s *scanner) askAgain(ctx context.Context, p probe, timeout time.Duration) bool {
	w := p.way
	address := s.addresses[p.place]
	for try := range damagedTries - 1 {
		start := time.Now()
		switch result := s.send(ctx, w.line, w.read, address, timeout); {
		case result.replied():
			s.settle(ctx, p, w.line, result, time.Since(start))
			return true
		case s.missing != 0 && s.tryQuirks(ctx, p, timeout):
			return true
		case result == overheard && try == 0:
			// The slave may have been busy with an earlier probe.
		case result != garbled:
			return false
		}
	}
	if s.send(ctx, w.line, w.read, reservedSlave, timeout) == garbled && address != reservedSlave {
		w.noisy = true
		s.survey.heardNoise(w.line.Baud)
		return true
	}
	// A module that runs without CRC refuses a frame with one, and its refusal looks damaged.
	bare := w.line
	bare.NoCRC = true
	if start := time.Now(); w.line.Protocol == bus.RTU && !w.line.NoCRC && s.send(ctx, bare, seriesSettings, address, timeout).replied() {
		if s.settle(ctx, p, bare, answered, time.Since(start)) {
			return true
		}
	}
	s.survey.heardGarbled(w.line, address)
	return true
}

// tryQuirks follows up a reply that has looked like a quirk, and reports whether the slave answers with it.
func (s *scanner) tryQuirks(ctx context.Context, p probe, timeout time.Duration) bool {
	w := p.way
	address := s.addresses[p.place]
	line := w.line
	line.Quirks = s.missing
	// A slower slave's late reply looks like any_slave, but does not come again.
	if s.send(ctx, w.line, w.read, address, s.longestWait()).replied() || s.missing != line.Quirks {
		return false
	}
	start := time.Now()
	result := s.send(ctx, line, w.read, address, max(timeout, s.longestWait()))
	if result.replied() {
		s.settle(ctx, p, line, result, time.Since(start))
	}
	return result.replied()
}

// lookBack follows up bytes that no probe accounts for. They may be from a slave
// that is slower than the timeout, so the recent probes are sent again with the longest wait.
func (s *scanner) lookBack(ctx context.Context, last probe) {
	recent := append(slices.Clone(s.unanswered), last)
	s.unanswered = nil
	if s.inVain >= vainLookBacks {
		// The noise may still have drowned this one probe.
		s.askAgain(ctx, last, last.way.line.Timeout)
		return
	}
	explained := false
	for _, p := range recent {
		if !s.survey.covers(p.way.line, s.addresses[p.place]) && s.askAgain(ctx, p, s.longestWait()) {
			explained = true
		}
	}
	if !explained && s.err == nil {
		s.inVain++
		s.survey.heardNoise(last.way.line.Baud)
	}
}

// listenOut gives the last probes the time to be answered late, which the earlier ones had from those after them.
func (s *scanner) listenOut(ctx context.Context) {
	if n := len(s.unanswered); n > 0 && s.search.timeout() < longestWait {
		last := s.unanswered[n-1]
		s.unanswered = s.unanswered[:n-1]
		if s.send(ctx, last.way.line, last.way.read, s.addresses[last.place], longestWait) != silent {
			s.lookBack(ctx, last)
		}
	}
}

// settle names a slave that has replied, and records it. It reports whether it did so.
func (s *scanner) settle(ctx context.Context, p probe, line bus.Line, reply outcome, took time.Duration) bool {
	w := p.way
	address := s.addresses[p.place]
	followUp := min(max(4*took, leastFollowUp, w.line.Timeout), max(s.longestWait(), 2*took))
	// A pty, and many a slave, takes any parity: the commonest format that works is the one to configure.
	plain := w.plain
	plain.NoCRC = line.NoCRC
	plain.Quirks = line.Quirks
	if plain != line && s.send(ctx, plain, w.read, address, followUp).replied() {
		line = plain
	}
	everywhere := line.Protocol == bus.TCP && reply == s.anybody
	if everywhere && slices.ContainsFunc(s.survey.Slaves, func(f Finding) bool { return f.everywhere }) {
		return false
	}
	asked := slave{port: s.port, line: line, address: address, replied: true, fastest: took, err: s.err}
	asked.line.Timeout = followUp
	if asked.repliesTwice(ctx, w.read, line.Timeout) {
		s.survey.heardGarbled(line, address)
		return false
	}
	found := asked.identify(ctx)
	line.Quirks = asked.line.Quirks
	// A module that is set to two stop bits may have let one pass, but need not always.
	if found.settings[runModeWord]&twoStopsBit != 0 && !s.search.Port.Socket() {
		line.StopBits = 2
	}
	finding := newFinding(line, address, found, asked.fastest)
	if found.driver == "" && !line.NoCRC {
		finding.SunSpec = asked.sunSpecName(ctx)
	}
	switch {
	case errors.Is(asked.err, bus.ErrBadFrame):
		s.survey.heardGarbled(line, address)
		return false
	case asked.err != nil:
		s.err = asked.err
		finding = newFinding(line, address, identity{}, asked.fastest)
		finding.Notes = append(finding.Notes, "the scan ended before its model was known")
	case line.NoCRC && !s.search.NoCRC && found.driver == "":
		// Without a checksum, any bytes that begin with the address pass for a reply.
		return false
	case s.ignoresBaud(ctx, p, finding):
		return false
	}
	finding.everywhere = everywhere
	if everywhere {
		finding.Notes = append(finding.Notes, "every other address is answered in the same way, so it is listed once")
	}
	s.survey.add(finding)
	s.watcher.Found(finding)
	line.Quirks = 0
	if line == w.line {
		s.widen(p)
	}
	if everywhere {
		// The further reads are for slaves that refuse by silence, which this server does not.
		s.ways = slices.DeleteFunc(s.ways, func(other *way) bool { return other != w })
	}
	return true
}

// ignoresBaud tells one slave on a virtual port from two of one model and address at two speeds.
func (s *scanner) ignoresBaud(ctx context.Context, p probe, f Finding) bool {
	twin := slices.IndexFunc(s.survey.Slaves, func(other Finding) bool {
		return other.Slave == f.Slave && other.Driver == f.Driver && other.Line.Protocol == f.Line.Protocol
	})
	line := f.Line
	line.Baud = unusedBaud
	if twin < 0 || f.Line.Baud == unusedBaud || s.survey.Slaves[twin].Line.Baud == unusedBaud {
		return false
	}
	// An adapter that cannot do this speed is a real one, and no reason to end the scan.
	_, err := s.port.Exchange(ctx, line, p.way.read.to(f.Slave))
	s.survey.Slaves[twin].anyBaud = outcomeOf(err).replied()
	return s.survey.Slaves[twin].anyBaud
}

// widen follows a find: the slaves of a line mostly share their settings.
func (s *scanner) widen(p probe) {
	w := p.way
	if first := slices.IndexFunc(s.ways, func(other *way) bool { return other.line == w.line }); first >= 0 {
		s.ways[first].rarity = 1
		s.ways[first].reach = len(s.addresses)
	}
	w.reach = max(w.reach, min(p.place+1+neighbours, len(s.addresses)))
	s.keepFramingOf(w.line)
}

func (s *scanner) conclude() {
	s.survey.Complete = s.err == nil
	s.survey.RareReach = len(s.addresses)
	for _, w := range s.ways {
		s.survey.RareReach = min(s.survey.RareReach, w.reach)
	}
	if s.survey.RareReach == len(s.addresses) {
		s.survey.RareReach = 0
	}
	bySlave := func(a, b Finding) int { return cmp.Compare(a.Slave, b.Slave) }
	slices.SortStableFunc(s.survey.Slaves, bySlave)
	slices.SortStableFunc(s.survey.garbled, bySlave)
}
