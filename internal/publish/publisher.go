// Package publish keeps the MQTT session: it delivers samples at least once,
// spools those that the broker does not confirm, and hands over commands.
//
//	Poll ─▶ intake ─▶ outbox ─▶ sender ─▶ link ─▶ mqtt ─▶ broker
//	                    ⇅
//	                  spoolWriter ⇄ spool
//
// The buses only ever touch the intake. The session's goroutine waits for the
// network and the spool writer's for the disk, and neither waits for the other.
package publish

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/host/boot"
	"gatewayd/internal/host/state"
	"gatewayd/internal/host/wake"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/broker"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/status"
)

// Options is what publishing needs of the configuration.
type Options struct {
	ID, Version, StateDir string
	// SpoolMaxSize is in bytes; 0 turns the spool off.
	SpoolMaxSize int64
	MQTT         config.MQTT
	Devices      []*point.Device
	// NewSession has a reload connect again even if the old session could go on, so that a new password is tried.
	NewSession bool
	// Clock stamps the samples, and Boot tells whether it is set. Facts remember that. Each may be nil.
	Clock point.Clock
	Boot  func() boot.State
	Facts *state.Facts
	// DiskFault is the Fault of the state folder.
	DiskFault func() error
	// Connect stands in for the real broker, unless it is nil.
	Connect mqtt.Connector
	// Random stands in for the real dice, unless it is nil.
	Random func() uint64
}

// spoolBatch is how many samples may gather before the spool writer is called ahead of its time.
const spoolBatch = 20_000

// parts is what outlasts a session.
type parts struct {
	log         *zap.Logger
	hooks       *hooks
	outbox      *outbox
	spoolWriter *spoolWriter
	connections connectionCount
	state       *brokerState
	refusals    *refusedTopics
	// bucket belongs to the session in force.
	bucket bucket
	// wake tells the session that there is something to send.
	wake wake.Signal
}

// Publisher is the gateway's side of MQTT. A nil Publisher takes polls, health and results, and drops them.
type Publisher struct {
	parts
	builtIn  atomic.Pointer[broker.Broker]
	gatherer gatherer

	// control is held by Reload and Stop, and guards what follows.
	control         sync.Mutex
	options         Options
	current         *session
	stopSpoolWriter context.CancelFunc
	spoolWriterDone chan struct{}
}

// Start begins to publish, and starts the built-in broker if there is no other. It never waits for a broker.
func Start(o Options, h Hooks, log *zap.Logger) (*Publisher, error) {
	if o.Facts == nil {
		o.Facts = state.NoFacts()
	}
	box := newOutbox(newTimekeeper(o.Facts, o.Clock, o.Boot, log))
	box.retained = retainedList{path: filepath.Join(o.StateDir, retainedFile), log: log}
	p := &Publisher{parts: parts{
		log:      log,
		hooks:    &hooks{Hooks: h, calling: make(chan struct{}, 1)},
		outbox:   box,
		state:    &brokerState{},
		refusals: &refusedTopics{log: log},
		wake:     wake.New(),
	}, spoolWriterDone: make(chan struct{})}
	p.gatherer.session = p.wake
	brokers, err := p.prepare(o)
	if err != nil {
		return nil, err
	}
	p.connections = loadConnectionCount(o.Facts, log)
	p.spoolWriter = newSpoolWriter(o, p.outbox, p.wake, log)
	p.apply(o, true)
	p.current = p.startSession(o, brokers)

	ctx, stop := context.WithCancel(context.Background())
	p.stopSpoolWriter = stop
	go func() {
		defer close(p.spoolWriterDone)
		p.spoolWriter.run(ctx)
	}()
	return p, nil
}

// prepare does all that can fail for new MQTT settings, and returns the brokers to try.
func (p *Publisher) prepare(o Options) ([]*url.URL, error) {
	m := o.MQTT
	if _, err := mqtt.LoadTLS(m.TLS); err != nil {
		return nil, err
	}
	var brokers []*url.URL
	for i, text := range m.URLs {
		parsed, err := url.Parse(text)
		if err != nil {
			return nil, fmt.Errorf("mqtt.url: entry %d is not a URL", i+1)
		}
		brokers = append(brokers, parsed)
	}
	if len(brokers) > 0 {
		return brokers, nil
	}
	options := broker.Options{
		Listen:    m.Listen,
		Username:  m.Username,
		Password:  string(m.Password),
		OwnClient: m.ClientID,
		Folder:    state.Folder{Path: o.StateDir, Fault: o.DiskFault},
	}
	var err error
	own := p.builtIn.Load()
	if own != nil {
		err = own.Reconfigure(options)
	} else {
		own, err = broker.Start(options, p.log)
		p.builtIn.Store(own)
	}
	if err != nil {
		return nil, err
	}
	return []*url.URL{{Scheme: "tcp", Host: own.Addr()}}, nil
}

// apply gives the outbox and the spool writer new options. A new format needs the session to have ended.
func (p *Publisher) apply(o Options, renewFormat bool) {
	if renewFormat {
		p.outbox.configure(new(newEnv(o, p.log)), o.Devices)
	} else if !slices.Equal(o.Devices, p.options.Devices) {
		p.outbox.configure(nil, o.Devices)
	}
	p.options = o
	p.spoolWriter.maxSize.Store(o.SpoolMaxSize)
	p.spoolWriter.wake.Raise()
	p.wake.Raise()
}

// Reload applies new options, or on an error none of them. It calls commit once
// nothing can fail, after the last command of an old session and before any new
// device is announced. It must come before the first poll of such a device.
func (p *Publisher) Reload(o Options, commit func()) error {
	p.control.Lock()
	defer p.control.Unlock()
	if p.current == nil {
		return errors.New("publishing has stopped")
	}
	if o.StateDir != p.options.StateDir {
		p.log.Warn("the spool stays where it is until a restart", zap.String("state_dir", p.options.StateDir))
		o.StateDir = p.options.StateDir
	}
	sameGateway := o.ID == p.options.ID && o.Version == p.options.Version
	sameSession := !o.NewSession && sameGateway && o.MQTT.SameSession(p.options.MQTT)
	if sameSession && slices.Equal(commandFilters(o), p.current.filters) {
		if len(o.MQTT.URLs) == 0 {
			// The built-in broker takes the new password.
			if _, err := p.prepare(o); err != nil {
				return err
			}
		}
		p.current.loaded.Store(&o.MQTT)
		commit()
		p.apply(o, false)
		return nil
	}
	brokers, err := p.prepare(o)
	if err != nil {
		return err
	}
	p.current.end(stopGrace)
	if len(o.MQTT.URLs) > 0 {
		ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
		defer cancel()
		p.closeBuiltIn(ctx)
	}
	commit()
	p.apply(o, true)
	p.current = p.startSession(o, brokers)
	return nil
}

// Stop sends what it can, spools the rest, and returns within about two seconds.
// It leaves more time to the spool if ctx has less, and returns when ctx ends.
func (p *Publisher) Stop(ctx context.Context) {
	p.control.Lock()
	defer p.control.Unlock()
	if p.current == nil {
		return
	}
	grace := stopGrace
	if deadline, ok := ctx.Deadline(); ok {
		grace = min(grace, time.Until(deadline)/2)
	}
	p.current.end(grace)
	p.current = nil
	p.stopSpoolWriter()
	// On a disk that is nearly full, the spool goes first.
	defer p.closeBuiltIn(ctx)
	defer p.spoolWriter.giveUp()
	select {
	case <-p.spoolWriterDone:
	case <-ctx.Done():
		p.log.Error("gave up waiting for the disk; the newest samples may not be in the spool")
	}
}

func (p *Publisher) closeBuiltIn(ctx context.Context) {
	if own := p.builtIn.Swap(nil); own != nil {
		own.Close(ctx)
	}
}

// Poll publishes the samples that are to be reported. Like DeviceStatus and
// Result it may be called from any goroutine, and never blocks.
func (p *Publisher) Poll(poll point.Poll) {
	for p != nil && slices.ContainsFunc(poll.Samples, func(s point.Sample) bool { return s.Report }) {
		first, rest := p.outbox.times.label(poll)
		if slices.ContainsFunc(first.Samples, func(s point.Sample) bool { return s.Report }) {
			p.add(event{poll: first})
		}
		poll = rest
	}
}

// DeviceStatus publishes whether a device answers.
func (p *Publisher) DeviceStatus(device string, online bool) {
	health := format.Offline
	if online {
		health = format.Online
	}
	p.add(event{device: device, health: health})
}

func (p *Publisher) add(e event) {
	if p == nil {
		return
	}
	waiting := p.outbox.intake.add(e)
	if waiting >= spoolBatch {
		p.spoolWriter.wake.Raise()
	}
	p.gatherer.wake(waiting >= gatherSamples || e.urgent())
}

// Result publishes the answer to a command, after a reconnection if need be.
func (p *Publisher) Result(result point.Result) {
	if p != nil {
		p.outbox.intake.addResult(result)
		p.wake.Raise()
	}
}

// Status returns the state of the session and the spool.
func (p *Publisher) Status() (status.Broker, status.Spool) {
	figures := p.state.snapshot()
	figures.Unconfirmed = p.outbox.unconfirmedSamples()
	figures.Dropped = p.outbox.losses.snapshot()
	figures.Refused, figures.RefusedCount = p.refusals.snapshot()
	figures.Dropped[lostByOwnBroker] = 0
	if own := p.builtIn.Load(); own != nil {
		figures.Dropped[lostByOwnBroker] = own.Dropped()
	}
	return figures, *p.spoolWriter.figures.Load()
}

// Answers returns the reason for each topic that does not get through, and when the oldest unanswered packet went, or zero.
func (p *Publisher) Answers() (refused map[string]string, unansweredSince time.Time) {
	if behind := p.state.lag.Load(); behind != nil {
		unansweredSince = behind.unansweredSince()
	}
	return p.refusals.reasons(), unansweredSince
}
