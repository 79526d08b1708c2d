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
	brokers   []*knownBroker
	// stop ends the session, which then has until leaveBy to get its messages confirmed.
	stop    context.CancelFunc
	leaveBy atomic.Pointer[time.Time]
	done    chan struct{}

	// loaded is the newest settings. They differ from mqtt only in the password.
	loaded atomic.Pointer[config.MQTT]

	// filters are the subscriptions for commands that the devices needed at the start.
	filters   []string
	evictions int
	// complaints holds what has been logged since the connection was last good.
	complaints map[string]bool
}

// knownBroker is one of the brokers, with what its connections have shown.
type knownBroker struct {
	url     *url.URL
	past    mqtt.Past
	hangUps hangUps
	filters filterHangUps
}

func (p *Publisher) startSession(o Options, brokers []*url.URL) *session {
	ctx, stop := context.WithCancel(context.Background())
	s := &session{
		parts: &p.parts, connector: o.Connect, mqtt: o.MQTT, stop: stop, done: make(chan struct{}),
		complaints: map[string]bool{}, filters: commandFilters(o), random: o.Random,
	}
	for _, broker := range brokers {
		s.brokers = append(s.brokers, &knownBroker{url: broker, hangUps: hangUps{numbered: o.MQTT.Format == config.FormatSparkplug}})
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
		blame, forbidden := s.learn(broker, c, err)
		switch {
		case ctx.Err() != nil:
			s.state.down(mqtt.Display(broker.url), errors.New("stopped"))
			return
		case blame != nil:
			// The next try comes at once, for the fail-safe clock is running.
			s.complain("lost the connection to the broker; reconnecting", broker, blame)
			if forbidden {
				s.giveUpForeignTopics()
				turn = (turn + 1) % len(s.brokers)
			}
		case c == nil || !c.sender.flowed && !mqtt.HungUp(err):
			s.evictions = 0
			s.complain("cannot connect to the broker; trying again", broker, s.explainFailure(err))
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
			if broker.hangUps.active() && time.Since(c.opened) < steadyAfter && s.evictions < evictionsToSuspect {
				turn = slices.Index(s.brokers, broker)
			}
			tried = 0
			rounds = 0
			pause = backoff(0, s.random) / 2
			if s.evictions >= evictionsToSuspect {
				pause = backoff(s.evictions-1, s.random)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// explainFailure says why a broker was not reached.
func (s *session) explainFailure(err error) error {
	if s.mqtt.Format == config.FormatSparkplug && mqtt.HungUp(err) {
		return fmt.Errorf("%w. If that goes on, check that it takes a will under spBv1.0: NATS 2.9 allows no dot in a topic", mqtt.Explain(err))
	}
	return mqtt.Explain(err)
}

// learn notes how a connection has ended. If one packet may be to blame it says which, and whether its topic is now withheld.
func (s *session) learn(broker *knownBroker, c *connection, err error) (blame error, forbidden bool) {
	if c == nil {
		// It may come back with other limits.
		broker.hangUps.forget()
		if !errors.As(err, new(subscriptionHangUp)) {
			broker.filters = filterHangUps{}
		} else if broker.filters.strikes <= strikesToBlame+1 && len(s.brokers) == 1 {
			return err, false
		}
		return nil, false
	}
	unconfirmed := c.sender.link.flights.all()
	h := &broker.hangUps
	// A connection that has lasted was hardly ended by the sort of message that it had carried all along.
	suspect := time.Since(c.opened) < steadyAfter || slices.ContainsFunc(unconfirmed, func(m flight) bool { return h.goesAlone(m) })
	// RabbitMQ 3 falls silent on a message that is too large. Silence says nothing of a topic,
	// and is held against a size only by a broker that has just answered something else.
	silent := errors.As(err, new(mqtt.SilentError)) && (!h.active() || c.sender.link.confirmed > 0)
	choked := silent && slices.ContainsFunc(unconfirmed, func(m flight) bool { return h.large(m.size) })
	hungUp := mqtt.HungUpOnPacket(err) && len(unconfirmed) > 0 && suspect
	if !hungUp && !choked {
		h.strikes = 0
		h.largest = 0
		return nil, false
	}
	return h.ended(unconfirmed, err, time.Now())
}

func (s *session) lost(c *connection, err error) {
	if !mqtt.HungUp(err) || time.Since(c.opened) >= steadyAfter {
		s.evictions = 0
	} else {
		s.evictions++
	}
	gaveReason := errors.As(err, new(mqtt.DisconnectError))
	err = mqtt.Explain(err)
	if s.evictions >= evictionsToSuspect {
		s.giveUpForeignTopics()
		if !gaveReason {
			err = mqtt.SetupError(fmt.Sprintf("the broker keeps closing the connection, and gives no reason. Most likely another client has the same client id, %q: "+
				"give each gateway its own mqtt.client_id. Or else the broker forbids a topic, retained messages or this rate", s.mqtt.ClientID))
		}
	}
	s.complain("lost the connection to the broker; reconnecting", c.broker, err)
}

// giveUpForeignTopics keeps old topics and response topics, which the broker may forbid, from ending every connection.
func (s *session) giveUpForeignTopics() {
	if count := s.outbox.giveUpForeignTopics(); count > 0 {
		s.log.Warn("gave up clearing the retained topics of removed points", zap.Int("topics", count))
	}
}

// complain logs the first failure of an outage, and each one that needs a person.
func (s *session) complain(what string, broker *knownBroker, err error) {
	address := mqtt.Display(broker.url)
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
