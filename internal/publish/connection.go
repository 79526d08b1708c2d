package publish

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/status"
)

// maxReadyWait is how long a format waits on one of several brokers before the next is tried.
const maxReadyWait = 30 * time.Second

// connection is a session's time with one broker.
type connection struct {
	session       *session
	broker        *knownBroker
	opened        time.Time
	sender        *sender
	subscriptions *subscriptions
	// logged is true once the log has the connection.
	logged bool
}

// connect dials, connects and subscribes.
func (s *session) connect(ctx context.Context, broker *knownBroker) (*connection, error) {
	ctx, cancel := context.WithTimeout(ctx, min(max(2*s.mqtt.Keepalive, 4*time.Second), mqtt.MaxConnectTime))
	defer cancel()
	var opening format.Opening
	state := &readiness{}
	behind := &lag{}
	settings := *s.loaded.Load()
	// The built-in broker has the password as it was loaded.
	if len(settings.URLs) > 0 {
		settings.Password = settings.CurrentPassword()
	}
	conn, err := s.connector(ctx, mqtt.Options{
		Broker:   broker.url,
		Settings: settings,
		Past:     &broker.past,
		// Sparkplug's specification demands it.
		LeaveWithWill: settings.Format == config.FormatSparkplug,
		Receive:       func(in mqtt.Message) { s.receive(state, behind, in) },
		Will: func() mqtt.Message {
			opening = s.outbox.open(state, s.state.connects.Load(), s.connections.next)
			opening.Will.Retain = opening.Will.Retain && s.mqtt.Retain != config.RetainNever
			return opening.Will
		},
	})
	if err != nil {
		return nil, err
	}
	c := &connection{session: s, broker: broker, subscriptions: &subscriptions{conn: conn, hangUps: &broker.filters}}
	c.sender = newSender(c, &link{
		lag:         behind,
		conn:        conn,
		silence:     2 * s.mqtt.Keepalive,
		probeFilter: opening.Will.Topic + "/probe",
		written:     time.Now(),
	}, state, opening.Will.Topic)
	if err := c.subscriptions.subscribe(ctx, opening.Subscriptions); err != nil {
		c.sender.close()
		return nil, err
	}
	c.opened = time.Now()
	return c, nil
}

// receive runs on the connection's goroutine, so that a command waits for nothing that is being sent.
func (s *session) receive(state *readiness, behind *lag, in format.Message) {
	now := time.Now()
	stalled := behind.stalled(now)
	defer s.hooks.lock()()
	reaction, obey := s.outbox.receive(state, in)
	if reaction.Ready || reaction.Announce || reaction.Reconnect != nil {
		s.wake.Raise()
	}
	if !obey {
		return
	}
	if in.Cut > 0 {
		refuseCut(&reaction, len(in.Payload)+in.Cut)
	}
	for _, refusal := range reaction.Refusals {
		s.hooks.Malformed(refusal.Command, refusal.Err)
	}
	if len(reaction.Commands) > 0 && s.state.lockedOut.Load() {
		s.hooks.Heard()
	}
	for _, command := range reaction.Commands {
		command.HeldUp = stalled
		if in.Expiry > 0 {
			command.Lapses = now.Add(in.Expiry)
		}
		s.hooks.Command(command)
	}
}

// refuseCut refuses what a message that was cut short seems to ask. After long MQTT 5 properties, 1500 may have become 15.
func refuseCut(reaction *format.Reaction, size int) {
	cause := errors.New("the command's MQTT properties are too long; send it without them")
	if size > point.MaxCommandSize {
		cause = fmt.Errorf("the command has %d bytes; the limit is %d KB", size, point.MaxCommandSize>>10)
	}
	for _, command := range reaction.Commands {
		command.Values = nil
		reaction.Refusals = append(reaction.Refusals, format.Refusal{Command: command})
	}
	reaction.Commands = nil
	for i := range reaction.Refusals {
		reaction.Refusals[i].Err = cause
	}
}

// serve sends until the connection fails or is to be left, and says why.
func (c *connection) serve(ctx context.Context) error {
	defer c.sender.close()
	s := c.session
	s.state.lag.Store(c.sender.link.lag)
	s.state.up(mqtt.Display(c.broker.url), c.sender.limits.Version, c.subscriptions.shown())
	for {
		now := time.Now()
		if c.subscriptions.retry(now, s.log) {
			s.state.update(func(b *status.Broker) { b.RefusedFilters = c.subscriptions.shown() })
		}
		// A broker's silence on a suspect may take longer than steadyAfter to show.
		steady := now.Sub(c.opened) >= steadyAfter && !c.sender.awaitsVerdict()
		if c.broker.hangUps.tick(now, steady) {
			c.sender.sendAnew()
		}
		if err := c.sender.step(now); err != nil {
			return err
		}
		reason := c.sender.last.leave
		if !c.sender.flowed && len(s.brokers) > 1 && now.Sub(c.opened) >= maxReadyWait {
			reason = errors.New("the primary host is not online on this broker")
		}
		if c.sender.lockout.locked && len(s.brokers) > 1 && now.Sub(c.opened) >= retryInterval {
			reason = errors.New("the broker refuses every sample and every status as not authorized")
		}
		if c.sender.limits.VersionGuessed && now.Sub(c.opened) >= withholdFor {
			reason = errors.New("MQTT 5 is tried again")
		}
		if reason != nil {
			c.sender.leave(now.Add(stopGrace))
			return reason
		}
		c.logOnceGood(now)
		if !c.sender.wait(ctx.Done()) {
			// A third of the time is left for the last message.
			deadline := *s.leaveBy.Load()
			c.sender.drainUntil(deadline.Add(-time.Until(deadline) / 3))
			c.sender.leave(deadline)
			return ctx.Err()
		}
	}
}

// logOnceGood ends an outage in the log. A connection that may be thrown out or
// left like the ones before must first last or become ready.
func (c *connection) logOnceGood(now time.Time) {
	s := c.session
	refused := len(s.complaints) > 0 && !c.sender.flowed
	doubted := s.evictions >= evictionsToSuspect || c.broker.hangUps.strikes > 1 || refused
	if c.logged || doubted && now.Sub(c.opened) < steadyAfter {
		return
	}
	c.logged = true
	clear(s.complaints)
	s.log.Info("connected to the broker", zap.String("broker", mqtt.Display(c.broker.url)), zap.String("client_id", s.mqtt.ClientID),
		zap.String("mqtt", describeVersion(c.sender.limits.Version)))
	for _, subscription := range c.subscriptions.refused[:min(len(c.subscriptions.refused), maxShownTopics)] {
		s.log.Error("the broker refused a subscription; let this client subscribe to it in the broker's ACL",
			zap.String("filter", subscription.Filter), zap.Bool("commands_unheard", subscription.Commands), zap.NamedError("reason", subscription.cause))
	}
}

func describeVersion(version config.MQTTVersion) string {
	if version == config.MQTT311 {
		return string(version) + ", " + status.Blind311
	}
	return string(version)
}
