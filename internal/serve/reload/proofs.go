package reload

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

// askAgainAfter is the pause before a device that has not answered is read again.
const askAgainAfter = 250 * time.Millisecond

// awaitDevices reads each device that was online and is still configured, until it has answered.
func (t trial) awaitDevices(ctx context.Context, until time.Time, limit time.Duration) error {
	reading, stop := context.WithDeadline(ctx, slices.MaxFunc([]time.Time{until, time.Now().Add(steadyAfter)}, time.Time.Compare))
	defer stop()
	answered := make([]bool, len(t.online))
	var readers sync.WaitGroup
	for i, name := range t.online {
		device, err := t.next.Find(name)
		if err != nil || len(device.Readable()) == 0 {
			answered[i] = true
			continue
		}
		readers.Go(func() { answered[i] = t.answers(reading, name) })
	}
	done := make(chan struct{})
	go func() {
		readers.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-t.left:
		return errToolLeft
	}
	var silent []string
	for i, name := range t.online {
		if !answered[i] {
			silent = append(silent, name)
		}
	}
	switch {
	case ctx.Err() != nil:
		return errStopping
	case len(silent) > 0:
		return refusal{fmt.Errorf("these devices were online, and have not answered within %v: %s; check their port, line settings and slave address",
			limit, strings.Join(silent, ", "))}
	default:
		return nil
	}
}

func (t trial) answers(ctx context.Context, device string) bool {
	replied := func(s point.Sample) bool {
		return s.Reason != point.NoReply && s.Reason != point.PortDown && s.Reason != point.BadFrame
	}
	for {
		if poll, err := t.daemon.Poll(ctx, device); err == nil && slices.ContainsFunc(poll.Samples, replied) {
			return true
		}
		select {
		case <-ctx.Done():
			return false
		case <-time.After(askAgainAfter):
		}
	}
}

// role is what a topic is for, by which it is known under another site.
type role struct {
	kind    topic.Kind
	subject string
}

func rolesOf(s *site.Site) map[string]role {
	topics := s.Config.MQTT.TopicsOf(s.Config.ID)
	roles := map[string]role{}
	for use := range topics.Published(s.Devices) {
		r := role{kind: use.Kind}
		if use.Device != nil {
			r.subject = use.Subject()
		}
		roles[topics.Of(use.Kind, use.Device, use.Point)] = r
	}
	return roles
}

// lostTopics returns a judge of refusals. It objects to a message that the broker took before, or that replaces one.
func (t trial) lostTopics() func(refusals map[string]string) error {
	// A large site's topics are listed only if something is refused.
	lost := sync.OnceValue(t.losesTopic)
	return func(refusals map[string]string) error {
		for _, name := range slices.Sorted(maps.Keys(refusals)) {
			if _, before := t.before.Refusals[name]; !before && lost()(name) {
				return errors.New("the broker does not take " + name + ": " + refusals[name] +
					"\ncheck id, mqtt.prefix, mqtt.topics and mqtt.username against the broker's ACL and limits")
			}
		}
		return nil
	}
}

// losesTopic returns whether a topic of the new site has the place of one that was not refused.
func (t trial) losesTopic() func(name string) bool {
	oldRoles := rolesOf(t.old)
	newRoles := rolesOf(t.next)
	kept := map[role]bool{}
	for _, r := range newRoles {
		kept[r] = true
	}
	taken := map[role]bool{}
	// gone has the kinds of which a taken message is no more. A new one may be that, renamed.
	gone := map[topic.Kind]bool{}
	for name, r := range oldRoles {
		_, refused := t.before.Refusals[name]
		taken[r] = !refused
		gone[r.kind] = gone[r.kind] || !refused && !kept[r]
	}
	// Home Assistant's topics have no role, nor have Sparkplug's.
	othersTaken := true
	for name := range t.before.Refusals {
		_, known := oldRoles[name]
		othersTaken = othersTaken && known
	}
	sameSession := t.old.Config.MQTT.SameSession(t.next.Config.MQTT)
	return func(name string) bool {
		r, known := newRoles[name]
		_, sameTopic := oldRoles[name]
		wasTaken, existed := taken[r]
		switch {
		case !known:
			return othersTaken
		case sameTopic && sameSession && (r.kind == topic.History || r.kind == topic.Result):
			// These are rare, so the broker may have refused them all along.
			return false
		case existed:
			return wasTaken
		default:
			return gone[r.kind]
		}
	}
}
