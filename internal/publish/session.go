package publish

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/publish/mqtt"
)

const (
	// A connection that the broker ends within steadyAfter, evictionsToSuspect times
	// in a row and with no failure to connect in between, is being thrown out.
	steadyAfter        = 20 * time.Second
	evictionsToSuspect = 3
)

// session keeps a connection to one of the brokers, for as long as the MQTT settings stand.
type session struct {
	*parts
	connector mqtt.Connector
	random    func() uint64
	mqtt      config.MQTT
	brokers   []*url.URL
	// stop ends the session, which then has until leaveBy to get its messages confirmed.
	stop    context.CancelFunc
	leaveBy atomic.Pointer[time.Time]
	done    chan struct{}

	// loaded is the newest settings. They differ from mqtt only in the password.
	loaded atomic.Pointer[config.MQTT]

	// filters are the subscriptions for commands that the devices needed at the start.
	filters   []string
	past      []mqtt.Past
	sizes     sizeSearch
	topics    topicSearch
	evictions int
	// complaints holds what has been logged since the connection was last good.
	complaints map[string]bool
}

func (p *Publisher) startSession(o Options, brokers []*url.URL) *session {
	ctx, stop := context.WithCancel(context.Background())
	s := &session{
		parts: &p.parts, connector: o.Connect, mqtt: o.MQTT, brokers: brokers, stop: stop, done: make(chan struct{}),
		complaints: map[string]bool{}, filters: commandFilters(o), random: o.Random, past: make([]mqtt.Past, len(brokers)),
	}
	s.loaded.Store(&o.MQTT)
	p.bucket.rate = o.MQTT.MaxRate
	if s.connector == nil {
		s.connector = mqtt.Connect
	}
	p.state.reset(mqtt.Display(brokers[0]), len(o.MQTT.URLs) == 0, o.MQTT.Format)
	go s.run(ctx)
	return s
}

// end stops the session, with so long to leave.
func (s *session) end(grace time.Duration) {
	s.leaveBy.Store(new(time.Now().Add(grace)))
	s.stop()
	<-s.done
}

// run tries the brokers in turn, and pauses after each round that fails.
func (s *session) run(ctx context.Context) {
	defer close(s.done)
	var turn, tried, rounds int
	for {
		broker := s.brokers[turn]
		c, err := s.connect(ctx, broker)
		pause := time.Duration(0)
		if err == nil {
			err = c.serve(ctx)
		}
		failedTest := s.learn(c, err)
		switch {
		case ctx.Err() != nil:
			s.state.down(mqtt.Display(broker), errors.New("stopped"))
			return
		case failedTest != nil:
			// The next try comes at once, for the fail-safe clock is running.
			s.complain("lost the connection to the broker; reconnecting", broker, failedTest)
		case c == nil || !c.sender.flowed && !mqtt.HungUp(err):
			s.evictions = 0
			s.complain("cannot connect to the broker; trying again", broker, mqtt.Explain(err))
			turn = (turn + 1) % len(s.brokers)
			tried++
			if tried%len(s.brokers) == 0 {
				pause = backoff(rounds, s.random)
				rounds++
			}
		default:
			s.lost(c, err)
			// The first broker is the preferred one, unless trying it may take long or be futile.
			turn = (turn + 1) % len(s.brokers)
			if mqtt.HungUp(err) && s.evictions < evictionsToSuspect {
				turn = 0
			}
			if s.sizes.testing && time.Since(c.opened) < steadyAfter && s.evictions < evictionsToSuspect {
				turn = slices.Index(s.brokers, broker)
			}
			tried = 0
			rounds = 0
			pause = backoff(0, s.random) / 2
			if s.evictions >= evictionsToSuspect {
				pause = backoff(s.evictions-1, s.random)
			}
		}
		if c == nil || s.brokers[turn] != broker {
			s.sizes = sizeSearch{}
			s.topics = topicSearch{}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// learn tells the searches how a connection has ended. If that was on a message that they were testing, it says so.
func (s *session) learn(c *connection, err error) (failedTest error) {
	if c == nil {
		return nil
	}
	l := c.sender.link
	topic := s.topics.inTest
	hungUp := mqtt.HungUp(err)
	// A message that may be too large says nothing of its topic.
	if size := l.largestUnconfirmed(); size >= smallPacket && size > max(l.largestConfirmed, s.sizes.accepted) {
		s.topics.inTest = ""
		topic = ""
	}
	switch {
	case s.topics.ended(hungUp && l.unconfirmed() > 0, time.Now()):
		return fmt.Errorf("the broker hung up on a message on %s, which it may forbid", shownTopic(topic))
	case topic == "" && s.sizes.ended(l, hungUp):
		return fmt.Errorf("the broker hung up on a message of %d bytes, which may be too large", l.largestUnconfirmed())
	default:
		return nil
	}
}

func (s *session) lost(c *connection, err error) {
	if !mqtt.HungUp(err) || time.Since(c.opened) >= steadyAfter {
		s.evictions = 0
	} else {
		s.evictions++
	}
	err = mqtt.Explain(err)
	if s.evictions >= evictionsToSuspect {
		err = mqtt.SetupError(fmt.Sprintf("the broker keeps closing the connection. Most likely another client has the same client id, %q: "+
			"give each gateway its own mqtt.client_id. Or else the broker forbids a topic, retained messages or this rate", s.mqtt.ClientID))
		// Sparkplug's messages are numbered, so none can be withheld.
		if s.mqtt.Format != config.FormatSparkplug {
			s.topics.begin()
		}
		// Old topics and response topics, which the broker may forbid, must not end every connection.
		if count := s.outbox.giveUpForeignTopics(); count > 0 {
			s.log.Warn("gave up clearing the retained topics of removed points", zap.Int("topics", count))
		}
	}
	s.complain("lost the connection to the broker; reconnecting", c.broker, err)
}

// complain logs the first failure of an outage, and each one that needs a person.
func (s *session) complain(what string, broker *url.URL, err error) {
	address := mqtt.Display(broker)
	s.state.down(address, err)
	key := address + err.Error()
	switch _, needsPerson := errors.AsType[mqtt.SetupError](err); {
	case needsPerson && !s.complaints[key]:
		s.log.Error(what, zap.String("broker", address), zap.Error(err))
	case len(s.complaints) == 0:
		s.log.Warn(what, zap.String("broker", address), zap.Error(err))
	default:
		return
	}
	s.complaints[key] = true
}
