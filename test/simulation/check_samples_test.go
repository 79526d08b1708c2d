package simulation

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// No wrong value, and no lost sample.

// reading is one register in a reply that reached the gateway.
type reading struct {
	*arrival
	// words begins with the register.
	words []uint16
	// sent and accepted say how far a sample of it got.
	sent, accepted bool
	// published is when that was first sent.
	published instant
	samples   []sample
}

func (m *model) readReplies() {
	m.readings = map[register][]*reading{}
	for i := range m.arrivals {
		a := &m.arrivals[i]
		if a.write {
			continue
		}
		for offset := range a.values {
			r := a.plus(offset)
			m.readings[r] = append(m.readings[r], &reading{arrival: a, words: a.values[offset:]})
		}
	}
}

func (m *model) readingsOf(r register, during span) []*reading {
	all := m.readings[r]
	byTime := func(r *reading, t instant) int { return cmp.Compare(r.at, t) }
	first, _ := slices.BinarySearchFunc(all, during.from, byTime)
	end, _ := slices.BinarySearchFunc(all, during.to+1, byTime)
	return all[first:max(first, end)]
}

func (m *model) arrivalsIn(during span) []arrival {
	byTime := func(a arrival, t instant) int { return cmp.Compare(a.at, t) }
	first, _ := slices.BinarySearchFunc(m.arrivals, during.from, byTime)
	end, _ := slices.BinarySearchFunc(m.arrivals, during.to+1, byTime)
	return m.arrivals[first:max(first, end)]
}

func (r *reading) shows(p *wired, value float64) bool {
	return (p.kind != wideMeasurement || len(r.words) > 1) && p.value(r.words) == value
}

// gave notes a sample of a reading. A computed one does not make up for the loss of the point's own.
func (r *reading) gave(s sample) {
	if s.point != computedName {
		r.accepted = r.accepted || s.accepted
		r.published = min(cmp.Or(r.published, forever), s.sent)
		r.sent = true
		r.samples = append(r.samples, s)
	}
}

type sample struct {
	*message
	device, point string
	value         float64
	stamp         time.Time
	// live is true on data, and partial for a window that is uncertain.
	live, partial bool
}

// samplesOf returns the samples with a value in a message of either format.
func (m *model) samplesOf(msg *message) (samples []sample) {
	payload, ok := decode[struct {
		Value   *float64
		Quality string
		Reason  string
		Values  map[string]*float64
		Faults  map[string]string
		TS      time.Time
	}](m, msg)
	if !ok {
		return nil
	}
	kind, path := msg.split()
	device, name, single := strings.Cut(path, "/")
	add := func(name string, value *float64, reason string) {
		partial := reason == "partial" && isWindow(name)
		switch valued := reason == "" || partial; {
		case valued != (value != nil):
			m.violatef(msg.sent, "quality and value disagree in %s %s", msg.topic, msg.payload)
		case valued:
			samples = append(samples, sample{
				message: msg, device: device, point: name, value: *value, stamp: payload.TS, live: kind == "data", partial: partial,
			})
		}
	}
	if single && (payload.Quality == "good") != (payload.Reason == "") {
		m.violatef(msg.sent, "quality and reason disagree in %s %s", msg.topic, msg.payload)
	}
	if single {
		add(name, payload.Value, payload.Reason)
	}
	for name, value := range payload.Values {
		add(name, value, payload.Faults[name])
	}
	return samples
}

func (m *model) checkSamples() {
	var all []sample
	for _, kind := range []string{"data", "history"} {
		for _, msg := range m.byKind[kind] {
			samples := m.samplesOf(msg)
			m.tally["samples on "+kind] += len(samples)
			all = append(all, samples...)
		}
	}
	m.checkComputedTimes(all)
	newest := map[[2]string]instant{}
	for _, s := range all {
		if s.device == meterName {
			m.noteMeterSample(s)
			if s.point != loadPoint.name {
				continue
			}
		}
		read, found := m.trace(s)
		if !found || !s.live {
			continue
		}
		key := [2]string{s.topic, s.point}
		if read.to < newest[key] {
			m.violatef(s.sent, "an older sample follows a newer one: %s %s", s.topic, s.payload)
		}
		newest[key] = read.from
	}
}

// pollTime bounds a poll of several reads, which under format: device have one time stamp.
const pollTime = 5 * second

// trace finds the reply that a sample came from, and returns when it was read.
func (m *model) trace(s sample) (read span, found bool) {
	read = span{from: forever, to: 0}
	at := s.sent
	outdated := false
	for _, stamp := range m.clock.instants(s.stamp) {
		for _, r := range m.runs {
			if !r.overlaps(stamp) || stamp.from > s.sent {
				continue
			}
			at = stamp.from
			for _, period := range r.during(stamp) {
				p, factor := period.source(s.device, s.point)
				if p == nil {
					continue
				}
				// On data, a sample has to agree with the meta that a subscriber has.
				if s.live && r == s.run && m.isOutdated(period, r, s.device, s.sent, s.index) {
					outdated = true
					continue
				}
				window := stamp
				if slices.ContainsFunc(r.during(span{from: stamp.from - pollTime, to: stamp.to}), gathers) {
					window.from -= pollTime
					// After a step back, the latest time stamp of a poll is not that of its last reply.
					if m.clock.stepsIn(span{from: stamp.from, to: stamp.to + pollTime}) {
						window.to += pollTime
					}
				}
				for _, reading := range m.readingsOf(p.register(), window) {
					// A reply that a converter has kept is of the right register, but tells of the past.
					current := reading.at-reading.exchange.sent <= lateLimit || reading.run == r && reading.awaited || reading.overdue
					if reading.by == r && current && reading.shows(p, s.value/factor) {
						reading.gave(s)
						read = span{from: min(read.from, reading.at), to: max(read.to, reading.at)}
						found = true
					}
				}
				for _, a := range m.trueCopies(p, window) {
					if a.by == r && a.shows(p, s.value/factor) {
						read = span{from: min(read.from, a.at), to: max(read.to, a.at)}
						found = true
					}
				}
			}
		}
	}
	switch {
	case found:
	case outdated:
		m.violatef(s.sent, "wrong value: a sample of the old configuration follows the new meta: %s %s", s.topic, s.payload)
	default:
		m.violatef(at, "wrong value: no reply gave %s = %v in %s %s, sent at %v", s.point, s.value, s.topic, s.payload, s.sent)
	}
	return read, found
}

// trueCopies returns the copies of other replies that came in place of a read's own, and gave a point the very value that it had.
// Nothing tells such a copy from the reply, and its sample is right.
func (m *model) trueCopies(p *wired, during span) (found []reading) {
	r := p.register()
	if r.measures() {
		return nil
	}
	for _, a := range m.arrivalsIn(during) {
		// The reply behind a copy has the same bytes, and is one too many in its turn.
		isCopy := func(other arrival) bool {
			return other.repeat && other.station == a.station && slices.Equal(other.values, a.values)
		}
		if a.asked == nil || !slices.ContainsFunc(m.arrivalsIn(upTo(a.at, frameTime)), isCopy) {
			continue
		}
		for offset, word := range a.wordsFor(a.asked) {
			had := func(c change) bool { return p.countIn(c.value) == p.countIn(word) }
			if a.asked.plus(offset) == r && slices.ContainsFunc(m.shownIn(r, span{from: a.asked.sent, to: a.at}), had) {
				found = append(found, reading{arrival: new(a), words: []uint16{word}})
			}
		}
	}
	return found
}

// shownIn returns what a read of an output's register could give in a span.
func (m *model) shownIn(r register, during span) []change {
	shown := []change{{value: restingValue(r)}}
	for _, c := range m.changes[r] {
		if from := max(c.at, c.shown); from < during.from {
			shown[0] = c
		} else if from <= during.to {
			shown = append(shown, c)
		}
	}
	return shown
}

// wordsFor returns what the reply to a read would mean to another, or nil if it does not fit. Coils come by the byte.
func (x *exchange) wordsFor(other *exchange) []uint16 {
	switch {
	case x.write || other.write || x.exception != 0:
		return nil
	case x.station != other.station || x.table != other.table:
		return nil
	case x.table == coil:
		return slices.Concat(x.values, make([]uint16, other.count))[:other.count]
	case x.count == other.count:
		return x.values
	default:
		return nil
	}
}

func gathers(p *period) bool { return p.session.format == "device" }

// checkDelivery looks for the sample of each reading of a measurement.
func (m *model) checkDelivery() {
	for r, readings := range m.readings {
		if !r.measures() {
			continue
		}
		for _, reading := range readings {
			if reading.repeat || !reading.sent && !m.isPoll(r, reading) {
				continue
			}
			m.tally["readings that had to arrive"]++
			switch {
			case reading.accepted:
			case !reading.sent && (m.followsStray(reading) || m.followsSeemingCopy(reading)):
				m.tally["readings set aside after a stray reply or a seeming copy"]++
			case m.lostWithProcess(reading):
				m.tally["readings lost within the limits of a kill or a failing disk"]++
			default:
				m.violatef(reading.at, "lost sample: %v = %d; published: %v; its process ended at %v", r, reading.words[0], reading.sent, reading.by.to)
			}
		}
	}
	m.checkRecovery()
}

// doubtTime is how long after trouble on a line the gateway may set replies aside.
const doubtTime = 5*second + lateLimit

// isPoll says that the gateway had no reason to set a reply aside. It may doubt those on a line that has just been opened or at fault.
func (m *model) isPoll(r register, reading *reading) bool {
	if !reading.awaited || m.opened[r.line].has(reading.exchange.sent) ||
		m.lineTrouble[r.line].overlaps(span{from: reading.at - doubtTime, to: reading.at}) {
		return false
	}
	if slices.ContainsFunc(reading.by.at(reading.at), gathers) && m.isHeldUpLook(reading) {
		return false
	}
	if m.isFirstLook(reading) || m.looksRepeated(reading) {
		return false
	}
	for _, period := range reading.by.during(span{from: reading.exchange.sent, to: reading.at}) {
		if !slices.ContainsFunc(period.points, func(p *wired) bool {
			return p.register() == r && reading.address == p.address && reading.count == 1+int(p.kind)
		}) {
			return false
		}
	}
	return true
}

// isHeldUpLook says that a read may have been asked for while its line was new, to show a station in step, and has waited for writes or markers since.
// Such a read goes before the station's polls. Under format: device it is no poll.
func (m *model) isHeldUpLook(r *reading) bool {
	since := span{to: r.exchange.sent - 1}
	for _, opened := range m.opened[r.line] {
		if since.has(opened.to) {
			since.from = opened.to
		}
	}
	// A read that gave no sample was a look too, while the line was new.
	isNew := since.to-since.from < 2*lateLimit
	polls := func(x *exchange) bool {
		gave := func(other *reading) bool { return other.exchange == x && other.sent }
		return x.station == r.station && x.measures() && (!isNew || slices.ContainsFunc(m.readingsOf(x.register, since), gave))
	}
	writes := func(x *exchange) bool { return x.line == r.line && x.write }
	heldUp := isNew || slices.ContainsFunc(m.exchangesIn(upTo(since.to, lateLimit)), writes)
	return heldUp && !slices.ContainsFunc(m.exchangesIn(since), polls)
}

// isFirstLook says that a read is one of a station's first two of a measurement, since its line was opened, a cut ended, or a reload brought it.
// Those may only show the station to be in step, however long writes have held them up.
func (m *model) isFirstLook(r *reading) bool {
	const proofs = 2
	since := span{from: r.by.from, to: r.exchange.sent - 1}
	for _, opened := range m.opened[r.line] {
		if since.has(opened.from) {
			since.from = opened.from
		}
	}
	for _, cut := range m.cuts[r.line] {
		if since.has(cut.to) {
			since.from = cut.to
		}
	}
	for _, p := range r.by.during(since) {
		if !slices.ContainsFunc(p.points, func(q *wired) bool { return q.place.station == r.station }) {
			since.from = max(since.from, p.certain.to)
		}
	}
	var looks int
	for _, x := range m.exchangesIn(since) {
		if x.station == r.station && x.measures() {
			looks++
		}
		if looks == proofs {
			return false
		}
	}
	return true
}

// looksRepeated says that a reply has, by chance, the very words of the one before it. Or else its register has given the same words twice,
// so the gateway has expected them again, and has not rested before the read.
func (m *model) looksRepeated(r *reading) bool {
	var own []*exchange
	var before *exchange
	for _, x := range slices.Backward(m.exchanges[:r.index]) {
		if x.station == r.station && before == nil {
			before = x
		}
		if x.register == r.register && !x.write {
			own = append(own, x)
		}
		if len(own) == 2 {
			break
		}
	}
	wasSteady := len(own) == 2 && slices.Equal(own[0].values, own[1].values) && !slices.Equal(own[0].values, r.values)
	return wasSteady && m.followsEqualReplies(r) || before != nil && slices.Equal(before.values, r.values)
}

// followsEqualReplies says that a station without transaction ids has just given the same words twice in a row.
func (m *model) followsEqualReplies(r *reading) bool {
	if !slices.ContainsFunc(r.by.at(r.at), func(now *period) bool { return now.ports[r.line].protocol != "tcp" }) {
		return false
	}
	var before *exchange
	for _, x := range m.exchangesIn(upTo(r.exchange.sent-1, lateLimit)) {
		if x.station != r.station {
			continue
		}
		if before != nil && slices.Equal(before.values, x.values) {
			return true
		}
		before = x
	}
	return false
}

// followsStray says that a station has lately sent a reply that nobody awaited, such as one to the process before.
func (m *model) followsStray(r *reading) bool {
	return slices.ContainsFunc(m.arrivalsIn(upTo(r.at, doubtTime)), func(a arrival) bool {
		return a.by == r.by && a.station == r.station && !a.awaited
	})
}

// followsSeemingCopy says that a station has lately done by chance just what it would with a copy:
// it has given a read the words of the reply before, and other words when it was asked again.
// The reply before was to another read, or came soon after two equal ones, so that it may have been.
func (m *model) followsSeemingCopy(r *reading) bool {
	var before, seeming *exchange
	var beforeIsDoubtful bool
	var doubtfulUntil instant
	for _, x := range m.exchangesIn(upTo(r.at, doubtTime)) {
		if x.station != r.station {
			continue
		}
		if seeming != nil && x.register == seeming.register && !x.write && !slices.Equal(x.values, seeming.values) {
			return true
		}
		seeming = nil
		equal := before != nil && slices.Equal(before.wordsFor(x), x.values)
		if equal && (before.register != x.register || beforeIsDoubtful) {
			seeming = x
		}
		beforeIsDoubtful = x.sent < doubtfulUntil && before.register != x.register
		if equal {
			doubtfulUntil = x.sent + lateLimit
		}
		before = x
	}
	return false
}

// lostWithProcess says that the process ended before the sample had to be on the disk.
func (m *model) lostWithProcess(r *reading) bool {
	made := r.at
	if slices.ContainsFunc(r.by.at(r.at), gathers) {
		made = min(r.at+pollTime, cmp.Or(r.published, forever))
	}
	return m.losesSample(r.by, made)
}

// losesSample says that a process may have taken a sample with it. For those that a stop finds, a full disk has room.
func (m *model) losesSample(r *run, made instant) bool {
	return m.endedBeforeSync(r, made+killLimit, diskRetry, m.diskBroken)
}

// endedBeforeSync says that a process may have taken with it what a working disk would have had by some instant.
// A stop does so only if it meets some trouble.
func (m *model) endedBeforeSync(r *run, due instant, retry time.Duration, trouble spans) bool {
	if !r.killed && !trouble.overlaps(span{from: r.stopped, to: r.to}) {
		return false
	}
	// One try of a disk that works again will do.
	for due < r.to && m.diskTrouble.overlaps(span{from: due - retry, to: due}) {
		due += 10 * ms
	}
	return due >= r.to || !r.killed && due >= r.stopped
}

// checkRecovery wants samples of every measurement once the faults are over. A read that kept failing may be tried again only after 18 s.
func (m *model) checkRecovery() {
	last := m.runs[len(m.runs)-1]
	end := span{from: m.calm.from, to: last.stopped}
	for _, p := range last.periods[len(last.periods)-1].points {
		if !p.writable() && !slices.ContainsFunc(m.readingsOf(p.register(), end), func(r *reading) bool { return r.accepted }) {
			m.violatef(m.calm.to, "no recovery: %v gives no sample", p)
		}
	}
}
