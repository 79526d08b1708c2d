package publish

import (
	"strings"
	"time"

	"gatewayd/internal/publish/mqtt"
)

const (
	// withholdFor is how long a forbidden topic goes untried. Each try may cost the connection.
	withholdFor = 10 * time.Minute
	// maxPassed bounds the topics that are remembered as allowed.
	maxPassed = 1 << 18
)

var errForbidden = mqtt.RefusedError("the broker hangs up on this topic, or on those beside it; it is tried again every ten minutes, and at a restart")

// topicSearch finds the topics on which a broker hangs up, as some do on those that their ACL forbids.
// The first message on each topic goes alone. The zero value tests nothing.
type topicSearch struct {
	// passed is nil unless a search is on.
	passed map[string]bool
	// inTest is the topic of the message that has the link to itself.
	inTest string
	// suspect is the topic whose test the last connections, so many, ended on.
	suspect  string
	failures int
	// withheld has topics, and beginnings of topics that end in "/", until a time. It is nil until one is found.
	withheld map[string]bool
	until    time.Time
}

func (s *topicSearch) begin() {
	if s.passed == nil {
		s.passed = map[string]bool{}
	}
}

func (s *topicSearch) needsTest(topic string) bool {
	return s.passed != nil && !s.passed[topic] && !s.withholds(topic)
}

func (s *topicSearch) pass() {
	if s.passed != nil && len(s.passed) < maxPassed {
		s.passed[s.inTest] = true
	}
	s.inTest = ""
}

// tick ends a search that has found nothing on a steady connection, and has withheld topics tried again.
func (s *topicSearch) tick(now time.Time, steady bool) {
	switch {
	case s.withheld == nil && steady:
		*s = topicSearch{}
	case len(s.withheld) > 0 && now.After(s.until):
		clear(s.withheld)
	}
}

// ended learns from the end of a connection, and reports whether a test has now failed more than once.
func (s *topicSearch) ended(hungUp bool, now time.Time) bool {
	topic := s.inTest
	s.inTest = ""
	if topic != s.suspect || !hungUp {
		s.suspect = topic
		s.failures = 0
	}
	if topic == "" || !hungUp {
		return false
	}
	s.failures++
	// A broker that is known to do this needs to show it only once.
	if s.failures >= failuresToLeaveOut || s.withheld != nil {
		s.withhold(topic)
		s.until = now.Add(withholdFor)
	}
	return s.failures > 1 || s.withheld != nil
}

// withhold takes in all below a level once two topics below it have failed, and none has passed.
// An ACL forbids whole branches, and to try each point's topic would cost a connection each.
func (s *topicSearch) withhold(topic string) {
	if s.withheld == nil {
		s.withheld = map[string]bool{}
	}
	widest := topic
	for end := strings.LastIndex(topic, "/"); end > 0 && !anyBegins(s.passed, topic[:end+1]); end = strings.LastIndex(topic[:end], "/") {
		if anyBegins(s.withheld, topic[:end+1]) {
			widest = topic[:end+1]
			break
		}
	}
	s.withheld[widest] = true
}

func anyBegins(topics map[string]bool, prefix string) bool {
	for topic := range topics {
		if strings.HasPrefix(topic, prefix) {
			return true
		}
	}
	return false
}

func (s *topicSearch) withholds(topic string) bool {
	if len(s.withheld) == 0 {
		return false
	}
	for i := range len(topic) {
		if topic[i] == '/' && s.withheld[topic[:i+1]] {
			return true
		}
	}
	return s.withheld[topic]
}
