package bus

import (
	"cmp"
	"slices"
	"time"
)

// The pending list keeps like reads apart for late_limit, and trusts each reply to come once. The ledger trusts
// only that replies come in order. It knows which requests a reply could be to, and a read gets the words only
// if that is itself. A copy has the bytes of the reply before it, so any other reply is no copy, and costs nothing.

const (
	// mostDebts bounds the ledger of a slave that never answers, and mostKnown that of one that is asked for anything.
	mostDebts = 128
	mostKnown = 1 << 14
	// recent is for how long a read's words vouch for an equal reply, with no rest before it.
	recent = 750 * time.Millisecond
	// waryFor is how long after a late or surplus reply a rest is not trusted to have brought out all others.
	waryFor = 4 * time.Second
	// patience is how often a proof must fail before silence is taken in its place. A slave that has once given one gets more.
	patience       = 3
	provenPatience = 8
	// restless is the changes in a row after which an equal reply at once is unlikely.
	restless = 6
	// markerPause is how long such a slave is spared markers.
	markerPause = time.Minute
)

// debt is a request whose reply may still come, however late.
type debt struct {
	question
	marker bool
	sent   time.Time
}

// knownReply is the last that a read was given.
type knownReply struct {
	fingerprint
	at time.Time
	// changed means that the one before was another.
	changed bool
	// changes counts the replies in a row that had new words, with no write to explain them.
	changes int
}

// verdict says whose words a reply holds.
type verdict uint8

const (
	ownWords verdict = iota
	// oldWords are the read's own, but perhaps from before a write. Or they may acknowledge an earlier, equal write.
	oldWords
	doubtfulWords
)

// ledger is what one slave may still send.
type ledger struct {
	// debts are oldest first. During an exchange, the last is its request.
	debts []debt
	// unsettled requests were answered, but perhaps by a copy. Their own replies would be heard in a rest.
	unsettled questions
	// outwaited ones have had that rest. Their own replies can only come if the far end has stalled.
	outwaited questions
	waryUntil time.Time
	// copiedAt is when a copy was last heard between two exchanges.
	copiedAt time.Time
	// firstAsked is every request so far, until there are too many. An earlier process's replies may have paid for them.
	firstAsked []debt
	// firstHeardAt is when the slave first answered, and wroteBlind says that a write had gone unanswered by then.
	firstHeardAt time.Time
	wroteBlind   bool
	wroteAt      time.Time
	// rested means that the last request followed a rest.
	rested bool
	// reconnected means that nothing has been heard on this connection. A converter may have kept a copy for it, which no rest brings out.
	reconnected bool

	last    fingerprint
	heardAt time.Time
	// lastWasFor is the read that was given the last reply, and suspect the one that was refused it as a copy.
	lastWasFor, suspect question
	// askedAgain is the read that was refused a reply as an outwaited one's.
	askedAgain question
	known      map[question]knownReply

	// failedProofs counts at most one for each time that the slave was heard, the last of which is failedAfter.
	failedProofs int
	failedAfter  time.Time
	// everProven means that it has answered reads of two shapes. lastRead is the shape of its last such answer.
	everProven bool
	lastRead   shape
	// markerLostAt is when a marker last went unanswered.
	markerLostAt time.Time
}

// sent notes a request.
func (l *ledger) sent(r Request, now time.Time, rested bool) {
	l.rested = rested
	if rested {
		l.outwaited.add(l.unsettled...)
		l.unsettled.empty()
	}
	if len(l.debts) == mostDebts {
		l.debts = slices.Delete(l.debts, 0, 1)
	}
	if last := len(l.debts) - 1; last >= 0 && l.heardAt.IsZero() {
		l.wroteBlind = l.wroteBlind || l.debts[last].shape.function.Writes()
	}
	l.debts = append(l.debts, debt{question: questionOf(r), marker: r.Marker, sent: now})
	if r.Function.Writes() {
		l.wroteAt = now
		l.outdate(r)
	}
	if l.remembersStart() {
		l.firstAsked = append(l.firstAsked, l.debts[len(l.debts)-1])
	}
}

// outdate keeps the words from before a write from vouching for an equal reply.
func (l *ledger) outdate(write Request) {
	for q, known := range l.known {
		if int(q.address) < int(write.Address)+len(write.Values) && int(write.Address) < int(q.address)+int(q.count) {
			known.at = time.Time{}
			l.known[q] = known
		}
	}
}

func (l *ledger) remembersStart() bool { return len(l.firstAsked) < mostDebts }

// startOver takes back every payment.
func (l *ledger) startOver() { l.debts = slices.Clone(l.firstAsked) }

// isUnasked reports whether a reply can be neither to a request of this process, nor a copy.
func (l *ledger) isUnasked(reply fingerprint) bool {
	mayBeDue := l.unsettled.fit(reply.shape) || l.outwaited.fit(reply.shape)
	return l.oldestFor(reply.shape) < 0 && reply != l.last && !mayBeDue
}

// owesEarlier reports whether a request before the one on the wire is unanswered. Some slaves never answer a marker.
func (l *ledger) owesEarlier() bool {
	return len(l.debts) > 0 && slices.ContainsFunc(l.debts[:len(l.debts)-1], func(d debt) bool { return !d.marker })
}

// oldestFor finds the oldest debt that a reply could pay, or -1.
func (l *ledger) oldestFor(reply shape) int {
	return slices.IndexFunc(l.debts, func(d debt) bool { return reply.answers(d.shape) })
}

// pay removes the debt that a reply fits. The slave has passed over those before it, unless the reply may be an outwaited request's.
func (l *ledger) pay(i int, reply shape) {
	stalled := l.outwaited.firstFor(reply)
	if stalled >= 0 && i > 0 {
		// Whichever it was to, the outwaited one is over.
		l.outwaited = slices.Delete(l.outwaited, stalled, stalled+1)
		return
	}
	if stalled >= 0 {
		l.outwaited.add(l.debts[i].question)
	}
	l.debts = slices.Delete(l.debts, 0, i+1)
}

// unsettle removes a debt that a copy may seem to have paid.
func (l *ledger) unsettle(i int) {
	l.unsettled.add(l.debts[i].question)
	l.debts = slices.Delete(l.debts, i, i+1)
}

func (l *ledger) wary(now time.Time) bool { return now.Before(l.waryUntil) }

// vouches reports whether a read has had its words so lately that an equal reply needs no rest. Not on a line that is making copies.
func (l *ledger) vouches(known knownReply, rested bool, now time.Time) bool {
	return now.Sub(known.at) < recent && (rested || now.Sub(l.copiedAt) >= waryFor)
}

func (l *ledger) owesLike(q question) bool {
	return slices.ContainsFunc(l.debts, func(d debt) bool { return d.shape == q.shape && d.question != q })
}

func (l *ledger) note(reply fingerprint, now time.Time) {
	if !reply.shape.function.Writes() {
		alike := reply.shape.answers(l.lastRead) || l.lastRead.answers(reply.shape)
		if !alike && l.lastRead != (shape{}) {
			l.failedProofs = 0
			l.everProven = true
		}
		l.lastRead = reply.shape
	}
	l.last = reply
	l.reconnected = false
	l.firstHeardAt = cmp.Or(l.firstHeardAt, now)
	l.heardAt = now
	l.lastWasFor = question{}
	l.suspect = question{}
	l.askedAgain = question{}
}

// overheard takes a reply that does not end an exchange.
func (l *ledger) overheard(reply fingerprint, now time.Time) {
	i := l.oldestFor(reply.shape)
	// A slave's first reply may be to an earlier process, so it does not show that any request was passed over.
	mayBeInherited := l.heardAt.IsZero() && i > 0
	mayBeCopy := reply == l.last || l.unsettled.fit(reply.shape)
	if i >= 0 && !mayBeInherited && !mayBeCopy {
		l.pay(i, reply.shape)
	}
	if reply == l.last {
		l.copiedAt = now
	}
	l.waryUntil = now.Add(waryFor)
	l.note(reply, now)
}

// answered takes the reply that ends the exchange of a request.
func (l *ledger) answered(r Request, reply fingerprint, came punctuality, now time.Time) verdict {
	q := questionOf(r)
	oldest := l.oldestFor(reply.shape)
	if oldest < 0 {
		l.note(reply, now)
		return doubtfulWords
	}
	// A slave that has left its first requests unanswered may be working through an earlier process's, which made the same write.
	firstAndLate := l.heardAt.IsZero() && oldest > 0 && now.Sub(l.debts[0].sent) < waryFor
	if firstAndLate && r.Function.Writes() && !reply.shape.exception {
		l.waryUntil = now.Add(waryFor)
		l.note(reply, now)
		return oldWords
	}
	showsCopy := reply == l.last && came == early || reply != l.last && l.suspect == q
	standsStill := reply == l.last && !l.rested && l.known[q].changes >= restless
	if showsCopy || standsStill {
		l.waryUntil = now.Add(waryFor)
	}
	// If a copy has answered this read before, its true reply may be older than every debt.
	since := oldest
	if slices.Contains(l.unsettled, q) || slices.Contains(l.outwaited, q) {
		since = 0
	}
	followsWrite := slices.ContainsFunc(l.debts[since:], func(d debt) bool { return d.shape.function.Writes() })
	known, wasRead := l.known[q]
	expected := known.fingerprint == reply
	// Words that change to just those of another read are what a copy looks like, however punctual.
	turnsIntoLast := wasRead && !expected && reply == l.last
	calm := came == onTime && !l.wary(now) && !turnsIntoLast
	if oldest == len(l.debts)-1 && (calm || !l.outwaited.fit(reply.shape) && reply != l.last) {
		l.outwaited.empty()
	}

	vouched := expected && l.vouches(known, l.rested, now)
	mayBeCopy := reply == l.last && l.lastWasFor != q
	// A copy would have come in the rest. That alone is not enough for words that this read has never had.
	noCopy := vouched && came != early || l.rested && (expected && calm || l.suspect == q)
	mayBeKept := l.reconnected && reply == l.last && known.changed && l.suspect != q && l.askedAgain != q
	mayBeStalled := l.outwaited.like(q) && !expected && l.askedAgain != q
	mayBeUnsettled := l.unsettled.like(q) && !vouched
	mayBeOwed := l.owesLike(q)
	wasAskedAgain := l.askedAgain == q
	// An exception has no address. It may be the very late one of a write of the last minute, or a copy of the last.
	owedLately := slices.ContainsFunc(l.debts[:len(l.debts)-1], func(d debt) bool {
		return reply.shape.answers(d.shape) && now.Sub(d.sent) < longestInheritance
	})
	inBacklog := l.wary(now) && slices.ContainsFunc(l.debts, func(d debt) bool { return !d.shape.function.Writes() })
	// An earlier process's replies may have seemed to pass over such a write.
	mayBeOwedStill := l.wroteBlind && now.Sub(l.firstHeardAt) < waryFor
	refusesOlder := owedLately || mayBeOwedStill || reply == l.last && !l.rested

	if oldest == 0 && l.outwaited.fit(reply.shape) {
		l.outwaited.add(q)
	}
	l.account(oldest, reply)
	l.note(reply, now)
	switch {
	case r.Function.Writes() && reply.shape.exception && refusesOlder:
		return doubtfulWords
	case r.Function.Writes() && owedLately && inBacklog:
		// The acknowledgement of the same write may be among the late replies.
		return oldWords
	case r.Function.Writes() || reply.shape.exception:
		return ownWords
	case mayBeOwed:
		l.proofFailed()
	case mayBeCopy && !noCopy:
		l.suspect = q
	case mayBeKept:
		l.askedAgain = q
	case mayBeUnsettled, mayBeStalled:
		if wasRead {
			// Its old words will not vouch for the next try either, so that needs a rest.
			known.changed = true
			l.known[q] = known
		}
	case followsWrite:
		l.remember(q, known)
		return oldWords
	default:
		l.remember(q, known)
		return ownWords
	}
	// A try that no rest has parted from a seeming copy does not count as asking again.
	if mayBeStalled && !mayBeUnsettled || wasAskedAgain {
		l.askedAgain = q
	}
	return doubtfulWords
}

// account gives the reply that ends an exchange to the oldest debt that it fits.
func (l *ledger) account(oldest int, reply fingerprint) {
	own := len(l.debts) - 1
	// Equal replies must be able to clear older debts, or a slave whose words never change could prove nothing.
	afterRest := l.rested && own > 0 && l.heardAt.After(l.debts[own-1].sent)
	if reply == l.last && !afterRest || l.unsettled.fit(reply.shape) {
		l.unsettle(oldest)
		return
	}
	l.pay(oldest, reply.shape)
	if oldest == own {
		l.unsettled.empty()
	}
}

// remember notes that a read was given the last reply.
func (l *ledger) remember(q question, before knownReply) {
	if l.known == nil || len(l.known) >= mostKnown {
		l.known = map[question]knownReply{}
	}
	l.lastWasFor = q
	now := knownReply{fingerprint: l.last, at: l.heardAt, changed: before.fingerprint != l.last}
	if now.changed {
		now.changes = before.changes
	}
	if now.changed && before.at.After(l.wroteAt) {
		now.changes++
	}
	l.known[q] = now
}

// wantsRest reports whether a read's reply is likely to be doubtful, or to prove nothing, unless a rest comes first.
func (l *ledger) wantsRest(r Request) bool {
	q := questionOf(r)
	followsLike := l.last.shape.answers(q.shape)
	if !followsLike && len(l.unsettled) == 0 {
		return false
	}
	if l.suspect == q || l.askedAgain == q || followsLike && slices.ContainsFunc(l.debts, func(d debt) bool { return d.question != q }) {
		return true
	}
	known := l.known[q]
	willLookCopied := known.fingerprint == l.last && l.lastWasFor != q
	if !known.changed && time.Since(known.at) < recent {
		return willLookCopied && !l.vouches(known, false, time.Now())
	}
	return l.unsettled.like(q) || willLookCopied
}

// proofFailed notes that the slave has been heard, and has still not shown that it owes nothing.
func (l *ledger) proofFailed() {
	if len(l.debts) > 0 && !l.debts[0].sent.After(l.heardAt) && !l.failedAfter.Equal(l.heardAt) {
		l.failedProofs++
		l.failedAfter = l.heardAt
	}
}

// unprovable reports whether the slave seems to answer reads of one shape only.
func (l *ledger) unprovable() bool {
	if l.everProven {
		return l.failedProofs >= provenPatience
	}
	return l.failedProofs >= patience
}

// standing holds like reads while a slave that has debts is being heard. One that is silent must be asked something.
func (l *ledger) standing(line Line, r Request) Standing {
	if len(l.debts) == 0 {
		return Clear
	}
	passed := func(d debt) bool { return !d.sent.After(l.heardAt) }
	silence := time.Since(l.heardAt)
	if l.unprovable() && silence >= line.Timeout {
		l.debts = slices.DeleteFunc(l.debts, passed)
	}
	if silence >= line.LateLimit {
		return Clear
	}
	q := questionOf(r)
	worst := Clear
	for _, d := range l.debts {
		switch {
		case r.Function.Writes() || !passed(d):
		case d.question == q:
			worst = max(worst, Repeat)
		case d.shape == q.shape:
			return Held
		default:
			worst = max(worst, Distinct)
		}
	}
	return worst
}
