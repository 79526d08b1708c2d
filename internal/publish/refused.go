package publish

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/status"
)

const (
	// maxShownTopics is how many refused topics the status lists, and one connection logs.
	maxShownTopics = 20
	// maxRefusedBytes bounds the topics and payloads that are remembered.
	maxRefusedBytes = 4 << 20
	// retryInterval is how often refused topics, and then their samples, are tried again.
	retryInterval = 5 * time.Second
	onceShownFor  = 10 * time.Minute
)

// refusedTopics is the topics whose last message did not get through on this connection:
// the broker refused it, or it was too large to be sent.
type refusedTopics struct {
	log *zap.Logger
	// any spares the lock for each confirmed message while all is well.
	any atomic.Bool

	mu     sync.Mutex
	topics map[string]*refusedTopic
	bytes  int
	logged int
	// loggedReplies is counted apart, so that commands cannot crowd the gateway's own topics out of the log.
	loggedReplies int
	// overflowed is true if a refusal could not be remembered.
	overflowed bool
}

type refusedTopic struct {
	reason string
	// message is the one to try again. It has no Topic if it was too large, or was to go only once.
	message format.Message
	tried   time.Time
	// once has the entry go after a while, since nothing else may ever be sent on its topic.
	once bool
}

// leftOut notes a message that is over the packet limit.
func (r *refusedTopics) leftOut(m format.Oversized, limit int, stated bool) {
	reason := fmt.Sprintf("its %d bytes are over the broker's packet limit of %d", m.Size, limit)
	if !stated {
		reason = fmt.Sprintf("it has %d bytes, and the broker hangs up on a message of %d; if you know its limit, set mqtt.max_packet_size. Samples wait in the spool, and it is tried again after ten minutes", m.Size, limit+1)
	}
	r.note("left out a message that is too large; raise the broker's packet limit, or give the device fewer points", m.Topic, refusedTopic{
		reason: reason,
		tried:  time.Now(),
		once:   m.Once,
	})
}

// refused notes the broker's answer to a message, and reports whether it is news.
func (r *refusedTopics) refused(m format.Message, cause error, now time.Time) (newly bool) {
	if m.Reply {
		r.warnOfReply(m.Topic, cause)
		return false
	}
	entry := refusedTopic{reason: cause.Error(), tried: now, once: m.Once}
	if !m.Once {
		// A payload shares its memory with others.
		entry.message = m
		entry.message.Payload = slices.Clone(m.Payload)
	}
	return !r.note("the broker refused a message; samples stay in the spool until it takes them. Check the broker's ACL and quotas", m.Topic, entry)
}

// warnOfReply only logs: a listed topic would be a fault, and would fail a trial.
func (r *refusedTopics) warnOfReply(topic string, cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.loggedReplies < maxShownTopics {
		r.loggedReplies++
		r.log.Warn("the broker refused a result on the command's response topic; choose one that the broker's ACL allows",
			zap.String("topic", shownTopic(topic)), zap.String("reason", cause.Error()))
	}
}

func (r *refusedTopics) note(what, topic string, entry refusedTopic) (known bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	known = r.forget(topic)
	size := len(topic) + len(entry.message.Payload)
	if r.bytes+size > maxRefusedBytes {
		r.overflowed = true
		return known
	}
	if r.topics == nil {
		r.topics = map[string]*refusedTopic{}
	}
	r.topics[topic] = &entry
	r.bytes += size
	r.any.Store(true)
	if !known && r.logged < maxShownTopics {
		r.logged++
		r.log.Error(what, zap.String("topic", shownTopic(topic)), zap.String("reason", entry.reason))
	}
	return known
}

func (r *refusedTopics) forget(topic string) (known bool) {
	entry := r.topics[topic]
	if entry != nil {
		r.bytes -= len(topic) + len(entry.message.Payload)
		delete(r.topics, topic)
	}
	return entry != nil
}

// accepted notes a confirmed message. It reports whether the broker had refused
// that topic, and whether it has refused others of which there is no record.
func (r *refusedTopics) accepted(topic string) (wasRefused, others bool) {
	if !r.any.Load() {
		return false, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	entry := r.topics[topic]
	r.forget(topic)
	r.any.Store(len(r.topics) > 0)
	if entry == nil || entry.message.Topic == "" {
		return false, false
	}
	others = r.overflowed
	r.overflowed = false
	return true, others
}

// due returns up to so many messages to try again, those that have waited longest.
// A topic that has a newer message on its way is left alone: an older must not follow it.
func (r *refusedTopics) due(now time.Time, most int, onTheirWay map[string]bool) (messages []format.Message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for topic, entry := range r.topics {
		if entry.once && now.Sub(entry.tried) >= onceShownFor {
			r.forget(topic)
		}
	}
	for _, entry := range slices.SortedFunc(maps.Values(r.topics), func(a, b *refusedTopic) int {
		return cmp.Or(a.tried.Compare(b.tried), cmp.Compare(a.message.Topic, b.message.Topic))
	}) {
		if topic := entry.message.Topic; topic != "" && !onTheirWay[topic] && len(messages) < most {
			entry.tried = now
			messages = append(messages, entry.message)
		}
	}
	return messages
}

// reset is for a new connection, which sends everything anew.
func (r *refusedTopics) reset() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.topics = nil
	r.bytes = 0
	r.logged = 0
	r.loggedReplies = 0
	r.overflowed = false
	r.any.Store(false)
}

// snapshot returns the first few in order, and the count of all.
func (r *refusedTopics) snapshot() (shown []status.RefusedTopic, count int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, topic := range slices.Sorted(maps.Keys(r.topics))[:min(len(r.topics), maxShownTopics)] {
		shown = append(shown, status.RefusedTopic{Topic: shownTopic(topic), Reason: r.topics[topic].reason})
	}
	return shown, len(r.topics)
}

// reasons returns that of each topic.
func (r *refusedTopics) reasons() map[string]string {
	r.mu.Lock()
	defer r.mu.Unlock()
	reasons := make(map[string]string, len(r.topics))
	for topic, entry := range r.topics {
		reasons[topic] = entry.reason
	}
	return reasons
}

// shownTopic cuts a topic that only a command's sender could have made so long.
func shownTopic(topic string) string {
	const longest = 512
	if len(topic) > longest {
		return point.Clip(topic)
	}
	return topic
}
