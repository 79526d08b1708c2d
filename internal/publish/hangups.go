package publish

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"gatewayd/internal/publish/mqtt"
)

const (
	// A link can break at any moment, so it takes this many hang-ups in a row to blame a packet.
	strikesToBlame = 3
	// withholdFor is how long a guess stands. To try it again may cost the connection.
	withholdFor = 10 * time.Minute
	// smallPacket is a size that is never blamed.
	smallPacket = 256
	// maxPassed bounds the topics that are remembered as allowed.
	maxPassed = 1 << 18
)

// hangUps deals with a broker that hangs up on a message, as some do on one that is too large, or that their ACL forbids.
// There is one rule: the unconfirmed messages go singly, and what ends three connections is split,
// or else counts as refused for ten minutes. The zero value suspects nothing.
type hangUps struct {
	// numbered is true for a format whose messages must all go, once they are made. So it withholds what is too large itself.
	numbered bool

	// suspects has the topics that were unconfirmed at a hang-up. It is nil while nothing is suspected.
	suspects map[string]bool
	// passed has the largest size that was confirmed on each topic since, and largest that of all.
	passed  map[string]int
	largest int
	// last is the message that the latest hang-ups, so many in a row, came on.
	last    flight
	strikes int
	// resultStrikes counts the hang-ups that the oldest unconfirmed result has been through.
	resultStrikes int

	// proven is true once a message has been blamed.
	proven bool
	charge
	guess
}

// charge is what the broker is held to do.
type charge struct {
	// hangsUp has one strike be enough.
	hangsUp bool
	// forbids is true once that was for a topic. Every other topic is then a suspect too.
	forbids bool
	// firstBlamed is that topic. A link that keeps breaking looks the same, so it is rechecked soon. If it passes, the charge is dropped.
	firstBlamed string
	rechecked   bool
}

// guess is what is kept from the broker, until a time.
type guess struct {
	until time.Time
	// withheld has topics, and beginnings of topics that end in "/".
	withheld map[string]ban
	// Messages over splitAbove are split if they can be. A numbered format withholds those over limit. 0 is no bound.
	splitAbove, limit int
}

// ban refuses the messages of at least a size.
type ban struct {
	size    int
	refusal error
	// results is true if a result has earned it. No other ban holds for results.
	results bool
}

// isLike reports whether two bans have one cause. A message that was too large says nothing of an ACL.
func (b ban) isLike(other ban) bool {
	return b.results == other.results && (b.size == 0) == (other.size == 0)
}

func (b ban) covers(m flight) bool { return m.size >= b.size && (b.results || !m.result) }

// guessedRefusal stands for a refusal that the broker has made by hanging up.
type guessedRefusal struct {
	text      string
	forbidden bool
}

func (e guessedRefusal) Error() string { return e.text }

func (e guessedRefusal) Is(target error) bool {
	return target == mqtt.ErrRefused || e.forbidden && target == mqtt.ErrNotAuthorized
}

func (h *hangUps) active() bool { return h.suspects != nil }

func (h *hangUps) forget() { *h = hangUps{numbered: h.numbered} }

// acquit ends every suspicion, and keeps what is known to pass.
func (h *hangUps) acquit() { *h = hangUps{numbered: h.numbered, largest: h.largest} }

// large reports whether a message's size could be to blame.
func (h *hangUps) large(size int) bool { return size >= smallPacket && size > h.largest }

// goesAlone reports whether a message is to have the link to itself.
func (h *hangUps) goesAlone(m flight) bool {
	if h.refusal(m) != nil {
		return false
	}
	_, passed := h.passed[m.topic]
	suspected := h.suspects[m.topic] || h.forbids
	return h.large(m.size) || suspected && !passed && !h.numbered
}

// confirmed notes a message that has not ended the connection.
func (h *hangUps) confirmed(m flight) {
	if h.rechecked && m.topic == h.firstBlamed {
		h.charge = charge{}
	}
	if m.topic == h.last.topic && m.size >= h.last.size {
		h.last = flight{}
		h.strikes = 0
	}
	if m.result {
		h.resultStrikes = 0
	}
	h.largest = max(h.largest, m.size)
	if h.active() && len(h.passed) < maxPassed {
		h.passed[m.topic] = max(h.passed[m.topic], m.size)
	}
}

// tick ends a suspicion that has come to nothing on a steady connection. It reports whether a guess has run out.
func (h *hangUps) tick(now time.Time, steady bool) (expired bool) {
	switch {
	case !h.proven && steady && h.active():
		h.acquit()
	case !h.proven || now.Before(h.until):
	case h.withheld == nil:
		// All has been tried again, and has passed.
		h.acquit()
	default:
		h.rechecked = h.firstBlamed != ""
		h.guess = guess{until: now.Add(withholdFor)}
		return true
	}
	return false
}

// ended learns from a hang-up that left messages unconfirmed. If it looks like the doing of one, it returns what to tell the user.
func (h *hangUps) ended(unconfirmed []flight, cause error, now time.Time) (blame error, forbidden bool) {
	if !h.active() {
		h.suspects = map[string]bool{}
		h.passed = map[string]int{}
	}
	m := unconfirmed[0]
	wentAlone := len(unconfirmed) == 1 && h.goesAlone(m)
	for _, other := range unconfirmed {
		h.suspects[other.topic] = true
		if !h.large(other.size) {
			delete(h.passed, other.topic)
		}
	}
	if slices.ContainsFunc(unconfirmed, func(other flight) bool { return other.result }) {
		h.resultStrikes++
	}
	if !wentAlone {
		h.last = flight{}
		h.strikes = 1
		return nil, false
	}
	before := h.last
	large := h.large(m.size)
	same := before == flight{} || before.topic == m.topic || large && h.large(before.size)
	if !same {
		h.strikes = 0
	}
	h.last = m
	h.strikes++
	blame = fmt.Errorf("%w, after a message of %d bytes on %s", mqtt.Explain(cause), m.size, shownTopic(m.topic))
	if h.strikes < strikesToBlame && !h.hangsUp {
		return blame, false
	}
	if m.result {
		if h.resultStrikes < strikesToBlame {
			return blame, false
		}
		h.resultStrikes = 0
	}
	if !h.forbids && !large {
		h.firstBlamed = m.topic
	}
	h.proven = true
	h.hangsUp = true
	h.until = now.Add(withholdFor)
	if h.firstBlamed != "" && !h.rechecked {
		h.until = now.Add(retryInterval)
	}
	if h.withheld == nil {
		h.withheld = map[string]ban{}
	}
	const expiry = "Such messages are tried again after ten minutes"
	if !large {
		h.forbids = true
		text := fmt.Sprintf("%v. Its ACL may forbid that topic. %s", blame, expiry)
		h.withhold(m.topic, ban{refusal: guessedRefusal{text: text, forbidden: true}, results: m.result})
		return blame, true
	}
	// The margin keeps payloads whose size varies from closing in a few bytes at a time.
	h.splitAbove = smaller(h.splitAbove, max(h.largest, m.size*3/4))
	if h.numbered {
		// This holds data back, so a size must fail twice.
		h.limit = max(m.size, before.size) - 1
	} else {
		text := fmt.Sprintf("%v. That may be over its packet limit: raise that, or give it as mqtt.max_packet_size. %s", blame, expiry)
		h.withhold(m.topic, ban{size: m.size, refusal: guessedRefusal{text: text}, results: m.result})
	}
	return blame, false
}

// withhold takes in all below a level once two topics below it have failed alike, and no such message has passed.
// An ACL forbids whole branches, and to try each point's topic would cost a connection each.
func (h *hangUps) withhold(topic string, b ban) {
	delete(h.withheld, topic)
	for end := strings.LastIndex(topic, "/"); end > 0; end = strings.LastIndex(topic[:end], "/") {
		branch := topic[:end+1]
		if anyBelow(h.passed, branch, func(size int) bool { return size >= b.size }) {
			break
		}
		if anyBelow(h.withheld, branch, b.isLike) {
			h.withheld[branch] = b
			return
		}
	}
	h.withheld[topic] = b
}

func anyBelow[T any](topics map[string]T, branch string, matches func(T) bool) bool {
	for topic, value := range topics {
		if strings.HasPrefix(topic, branch) && matches(value) {
			return true
		}
	}
	return false
}

// refusal is nil unless a message is withheld.
func (h *hangUps) refusal(m flight) error {
	if len(h.withheld) == 0 {
		return nil
	}
	topic := m.topic
	for end := 1; end <= len(topic); end++ {
		if end < len(topic) && topic[end-1] != '/' {
			continue
		}
		if b, banned := h.withheld[topic[:end]]; banned && b.covers(m) {
			return b.refusal
		}
	}
	return nil
}

// smaller returns the tighter of two bounds, of which 0 is none.
func smaller(a, b int) int {
	return min(cmp.Or(a, b), cmp.Or(b, math.MaxInt))
}
