package bus

import "time"

// One reply too many puts a far end that queues requests out of step for good:
// each reply then answers the request before, and nothing looks wrong. Two things
// show that a slave is in step. One is an answer of another shape. The other is a
// rest, in which the outstanding reply is heard while nobody awaits it.

const (
	// longestRun is how long different reads of one shape may follow each other without a rest.
	longestRun = 2250 * time.Millisecond
	// proofsNeeded is the answers in a row that end a doubt. The first may itself be to an earlier process.
	proofsNeeded = 2
	// longestInheritance is how long after a port is opened an earlier process's reply is feared with no sign of one.
	longestInheritance = time.Minute
	// backlogRests is the usual rests that follow an early copy. Each copy before it may have left a reply on its way.
	backlogRests = 3
	// trialRest follows a slave's first reply. If that was to an earlier process, it has told nothing of the slave's delay.
	trialRest = 50 * time.Millisecond
)

// Doubt says which replies a slave may still send that the bus has not asked for.
type Doubt uint8

// The doubts, from the least. One lasts for the slave's late limit, or until answers show it to be in step.
const (
	NoDoubt Doubt = iota
	// SameReads is after a start: an earlier process may have made the reads that this one makes.
	SameReads
	// AnyRead is when the earlier reads are not known.
	AnyRead
)

// step is what is known of whether one slave's replies are in step with its requests.
type step struct {
	doubt      Doubt
	doubtSince time.Time
	proofs     int
	// provenBy is the shape of those answers, until a read of another shape has been answered.
	provenBy shape
	// unproven is the last doubt, even if its time has passed, until the slave has answered.
	unproven Doubt
	// renewed means that its time has begun again, on a new connection.
	renewed bool
	// behind means that the far end has shown a backlog during the doubt. The replies to an earlier process's
	// polls could then pass for the proofs, so only markers count.
	behind bool
	// missed means that a request has gone unanswered, and the slave has not been heard since the doubt began.
	missed bool
	// reprieves is how often the doubt may begin again, because replies to an earlier process have been heard.
	reprieves int
	// warned means that it has had those for the unasked replies of any slave.
	warned bool
	// onTrial means that the slave's first reply has come after the doubt's time, and is to be asked for again.
	onTrial bool
	// takenAtItsWord means that one acknowledgement has ended the doubt, and no read has been answered since.
	takenAtItsWord bool
	// unansweredSince is the first request since the slave last had none pending.
	unansweredSince time.Time

	// A run is requests of one shape with no rest between them. In a mixed one, a shift gives wrong values.
	shape    shape
	address  uint16
	runSince time.Time
	mixed    bool
	// rest, unless 0, is a rest of at least this long before the next read.
	rest      time.Duration
	heardAt   time.Time
	pace      pace
	signature signature
	ledger    ledger
}

func (b *Bus) stepOf(line Line, slave uint8) *step {
	of := b.stationOf(line, slave)
	s := b.steps[of]
	if s == nil {
		s = &step{doubt: b.FirstDoubt, unproven: b.FirstDoubt, doubtSince: b.firstOpened, rest: 1}
		if line.Protocol == TCP {
			// Until a reload, the slave may have been asked with transaction ids, of which no list is kept.
			s.doubtSince = time.Now()
		}
		b.steps[of] = s
	}
	return s
}

// ReadsChanged says that the reads to come may be others than those of an earlier process, whose replies may still be on their way.
func (b *Bus) ReadsChanged() {
	b.FirstDoubt = AnyRead
	for _, s := range b.steps {
		if s.doubt == SameReads {
			s.doubt = AnyRead
		}
		if s.unproven == SameReads {
			s.unproven = AnyRead
		}
	}
}

// Doubt returns what must be feared of a slave now. While the port is closed that is not known yet: ask again before sending.
func (b *Bus) Doubt(line Line, slave uint8) Doubt {
	if line.Numbered() || b.link == nil {
		return NoDoubt
	}
	return b.stepOf(line, slave).doubtNow(line)
}

func (s *step) doubtNow(line Line) Doubt {
	if s.doubt != NoDoubt && time.Since(s.doubtSince) >= line.LateLimit {
		s.doubt = NoDoubt
	}
	if s.proofs >= proofsNeeded {
		return NoDoubt
	}
	return s.doubt
}

// Rest has the slave's next read wait until it has been silent for its usual delay, and at least for the given time.
func (b *Bus) Rest(line Line, slave uint8, least time.Duration) {
	s := b.stepOf(line, slave)
	s.rest = max(s.rest, least, 1)
}

// UsualRest returns how long after the slave's last reply a Rest ends. With transaction ids there is none.
func (b *Bus) UsualRest(line Line, slave uint8) time.Duration {
	if line.Numbered() {
		return 0
	}
	return b.stepOf(line, slave).usualRest(line)
}

// RestLeft returns how long a request would wait for a rest.
func (b *Bus) RestLeft(line Line, r Request) time.Duration {
	if line.Numbered() {
		return 0
	}
	return max(0, time.Until(b.steps[b.stationOf(line, r.Slave)].restUntil(line, r)))
}

// reconnected doubts each slave whose reply a converter may have kept for the new connection, for longer than it stays pending.
func (b *Bus) reconnected(line Line, now time.Time) (doubted bool) {
	doubted = len(b.steps) == 0
	// A converter that hangs up after each reply would never get past a suspected copy.
	broke := b.hangUps.habit != hangsUp
	for _, s := range b.steps {
		mayOwe := s.unproven != NoDoubt && !s.renewed
		doubted = doubted || mayOwe
		overdue := line.LateLimit - line.Timeout
		s.ledger.reconnected = b.hangUps.habit == staysOpen && now.Sub(s.heardAt) > overdue
		unanswered := !s.unansweredSince.IsZero() && now.Sub(s.unansweredSince) > overdue
		behindCopy := broke && s.ledger.suspect != (question{}) && now.Sub(s.heardAt) > max(overdue, line.Timeout)
		switch {
		case unanswered, behindCopy:
			*s = step{doubt: AnyRead, unproven: AnyRead, doubtSince: now, rest: 1, pace: s.pace, signature: s.signature, ledger: s.ledger}
			doubted = true
		case mayOwe && now.Sub(s.doubtSince) > overdue:
			// Its time may have passed on a dead connection. The reply exists by now, so this connection gets it, and no later one.
			s.doubt = s.unproven
			s.renewed = true
			s.doubtSince = now
		}
	}
	if doubted {
		b.firstOpened = now
	}
	return doubted
}

// usualRest is long enough to hear a reply that is outstanding.
func (s *step) usualRest(line Line) time.Duration {
	return min(s.pace.rest(), line.Timeout)
}

// restUntil returns the time before which a request must not be sent.
func (s *step) restUntil(line Line, r Request) time.Time {
	if s == nil {
		return time.Time{}
	}
	if r.Function.Writes() {
		// A copy of a refusal would pass for this write's.
		if last := s.ledger.last.shape; last.exception && last.answers(shapeOf(r)) && !r.Harmless {
			return s.heardAt.Add(s.usualRest(line))
		}
		return time.Time{}
	}
	overdue := s.mixed && s.shape == shapeOf(r) && time.Since(s.runSince) > longestRun
	if s.rest == 0 && !overdue && !s.ledger.wantsRest(r) {
		return time.Time{}
	}
	return s.heardAt.Add(max(s.rest, s.usualRest(line)))
}

// sent notes a request, and reports whether it starts a run.
func (s *step) sent(line Line, r Request, now time.Time) (startsRun bool) {
	rested := now.Sub(s.heardAt) >= s.usualRest(line)
	s.ledger.sent(r, now, rested)
	startsRun = s.shape != shapeOf(r) || rested
	if startsRun {
		s.runSince = now
		s.mixed = false
	} else if s.address != r.Address {
		s.mixed = true
	}
	// The rest that ends a doubt comes after its last proof.
	if !r.Function.Writes() && s.doubtNow(line) == NoDoubt {
		s.rest = 0
	}
	s.shape = shapeOf(r)
	s.address = r.Address
	if s.unansweredSince.IsZero() {
		s.unansweredSince = now
	}
	return startsRun
}

// answered notes a reply that left no request pending.
func (s *step) answered(x *exchange) {
	s.unansweredSince = time.Time{}
	// Within a run, or behind a copy, a shift may shorten the delay.
	behindCopy := s.ledger.wary(time.Now()) && len(s.ledger.outwaited) > 0
	s.pace.learn(x.delay(), x.startsRun && (!behindCopy || x.delay() > s.pace.slowest))
	if s.onTrial {
		return
	}
	// Time alone may have ended the doubt, and an earlier process's reply may be later than that.
	doubted := x.doubt != NoDoubt || s.unproven != NoDoubt && time.Since(s.doubtSince) < longestInheritance
	s.unproven = NoDoubt
	if s.doubt != NoDoubt && s.proofs < proofsNeeded {
		s.provenBy = s.shape
	} else if s.provenBy != (shape{}) && s.provenBy != s.shape {
		// Equal reads look right even when they are out of step. The first other read shows it, unless it gets an exception, which fits any.
		s.provenBy = shape{}
		if x.err != nil {
			s.rest = max(s.rest, x.line.Timeout)
		}
	}
	if !s.behind {
		s.proofs = min(s.proofs+1, proofsNeeded)
	}
	if x.request.Function.Writes() && x.err == nil && !s.behind {
		// An acknowledgement repeats the address, which no other request's reply can. But a backlog may hold the same write.
		s.takenAtItsWord = s.takenAtItsWord || doubted
		s.proofs = proofsNeeded
		s.rest = 0
		if s.takenAtItsWord {
			// The rest of that backlog is then heard before the next read.
			s.rest = 1
		}
		s.provenBy = shape{}
	}
}

// unanswered notes a request that has got no reply in time.
func (s *step) unanswered(x *exchange) {
	if s == nil {
		return
	}
	if x.request.Marker && !x.unusable {
		s.ledger.proofFailed()
		s.ledger.markerLostAt = time.Now()
	}
	// The answers that ended the doubt may each have been to the read before, and the first to an earlier process.
	if s.provenBy != (shape{}) && s.provenBy != s.shape && !s.behind && !x.request.Marker {
		s.doubt = max(s.doubt, SameReads)
		s.doubtSince = time.Now()
		s.proofs = 0
	}
	if s.unproven != NoDoubt || s.doubtNow(x.line) != NoDoubt {
		s.behind = true
		s.missed = s.unproven != NoDoubt
	}
}

// heard notes any reply. If the slave was behind before it was first heard, the time of the doubt only begins now.
func (s *step) heard(at time.Time) {
	s.heardAt = at
	if s.missed {
		s.missed = false
		s.behind = true
		s.doubt = max(s.doubt, s.unproven)
		s.doubtSince = at
		s.unproven = NoDoubt
	}
	s.onTrial = false
}

// judge takes the reply that ends an exchange.
func (s *step) judge(x *exchange, reply fingerprint, at, unaskedAt time.Time) verdict {
	// Time alone has ended the doubt, and an earlier process's reply may be later than that. So the first must come twice.
	untried := s.unproven != NoDoubt && x.doubt == NoDoubt && !x.request.Function.Writes()
	// Whatever has held up another slave's reply may hold up this one's.
	s.missed = s.missed || untried && at.Sub(unaskedAt) < longestInheritance
	first := untried && !s.onTrial && !s.missed
	first = first && at.Sub(s.doubtSince) < longestInheritance
	if s.onTrial && untried && reply != s.ledger.last {
		s.missed = true
	}
	// Just after late replies, that nothing seems owed may only mean that each has paid for the next request.
	owesNothing := !s.ledger.owesEarlier() && !s.ledger.wary(at)
	if owesNothing && s.doubtNow(x.line) == NoDoubt {
		s.reprieves = 0
	}
	// If the line has brought an earlier process's replies, those of this slave may have looked like late ones of its own.
	// So may any late replies that are among its first.
	beganLate := s.ledger.wary(at) && at.Sub(s.ledger.firstHeardAt) < waryFor
	if s.behind && !s.warned && (at.Sub(unaskedAt) < longestInheritance || beganLate) {
		s.warned = true
		s.reprieves = patience
	}
	s.reprieve(x.line, at)
	came := s.pace.judge(x.delay())
	if reply == s.ledger.last && came == early {
		s.rest = max(s.rest, min(backlogRests*s.pace.rest(), x.line.Timeout))
	}
	words := s.ledger.answered(x.request, reply, came, at)
	s.heard(at)
	if s.takenAtItsWord && !x.request.Function.Writes() {
		s.takenAtItsWord = false
		// An earlier process may have made the same write. The rest of its backlog then keeps another time.
		if came != onTime {
			s.rest = max(s.rest, trialRest)
			words = doubtfulWords
		}
	}
	if first {
		s.onTrial = true
		s.rest = max(s.rest, trialRest)
		return doubtfulWords
	}
	// A read that was sent in a doubt was chosen to be safe in it.
	if s.doubtNow(x.line) > x.doubt {
		words = doubtfulWords
	}
	if s.behind && x.request.Marker {
		// The reply to an earlier marker is as good.
		s.proofs = min(s.proofs+1, proofsNeeded)
	}
	return words
}

// reprieve begins a doubt again that time has ended, while the far end may still be working through an earlier process's requests.
func (s *step) reprieve(line Line, at time.Time) {
	if s.reprieves > 0 && s.proofs < proofsNeeded && s.doubtNow(line) == NoDoubt {
		s.reprieves--
		s.doubt = AnyRead
		s.doubtSince = at
	}
}

// overheard takes any other reply.
func (s *step) overheard(reply fingerprint, wasPending bool, at time.Time) {
	unasked := s.ledger.isUnasked(reply)
	s.missed = s.missed || s.unproven != NoDoubt && (unasked || s.onTrial)
	s.heard(at)
	s.ledger.overheard(reply, at)
	if !wasPending {
		s.surplus()
	}
	if unasked && s.doubt != NoDoubt {
		s.behind = true
		s.doubtSince = at
	}
	if unasked && s.behind && s.ledger.remembersStart() {
		s.ledger.startOver()
		s.reprieves = patience
	}
}

// Behind reports whether only the answers to markers can end a slave's doubt before its time.
func (b *Bus) Behind(line Line, slave uint8) bool {
	return b.Doubt(line, slave) != NoDoubt && b.stepOf(line, slave).behind
}

// IgnoresMarkers reports whether a slave has lately shown that a marker would only cost a timeout.
func (b *Bus) IgnoresMarkers(line Line, slave uint8) bool {
	l := &b.stepOf(line, slave).ledger
	return l.unprovable() && time.Since(l.markerLostAt) < markerPause
}

// Owes reports whether the reply to an earlier request, however old, could pass for a read's, and a proof could rule that out.
func (b *Bus) Owes(line Line, r Request) bool {
	if line.Numbered() {
		return false
	}
	l := &b.stepOf(line, r.Slave).ledger
	return l.oldestFor(shapeOf(r)) >= 0 && !l.unprovable()
}

// surplus notes a reply that nobody awaited. More may follow, and a proof may have been false.
func (s *step) surplus() {
	s.proofs = 0
	s.rest = max(s.rest, 1)
}
