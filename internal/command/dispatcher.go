package command

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/site"
	"gatewayd/internal/values"
)

// Options connects a dispatcher to its surroundings.
type Options struct {
	Log *zap.Logger
	// Publish is given every result, and must not block.
	Publish func(point.Result)
	Folder  state.Folder
	// Facts keeps pulses, pauses and the ids of triggers across a restart. With nil, nothing is kept.
	Facts *state.Facts
	Clock point.Clock
	// Values and Read give the inputs of interlocks: the latest, and fresh ones.
	Values *values.Table
	Read   func(ctx context.Context, device string) (point.Poll, error)
	// Tool is for a subcommand without a daemon. It carries out commands, and no rule but the end of its own pulses.
	Tool bool
}

// Dispatcher has the commands of the whole gateway. It is the poller.Writer of every bus.
type Dispatcher struct {
	options Options
	results *results

	mu   sync.Mutex
	site *site.Site
	// earlier is the configuration before the one in force. Only a trial's way back brings that very one again.
	earlier *config.Config
	// ports has all that have been known since the start, and members the devices in force.
	ports   []*port
	members map[*drivers.Device]*member
	link    link
	ids     triggerIDs
	pauses  *pauses
	// bars say why some devices may start no pulse for the moment.
	bars []*bar
	// sideFacts keep a tool's pulses, by their keys.
	sideFacts map[string]*state.Facts
	stopped   bool
}

// NewDispatcher makes a dispatcher with no devices, and with what an earlier run has left in the state folder.
func NewDispatcher(o Options) *Dispatcher {
	o.Facts = cmp.Or(o.Facts, state.NoFacts())
	d := &Dispatcher{options: o, results: newResults(o), site: &site.Site{Config: &config.Config{}}}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.startLink()
	d.loadPulses()
	d.loadPauses()
	d.loadIDs()
	return d
}

// Do carries out a command and waits for its result.
func (d *Dispatcher) Do(ctx context.Context, c point.Command) point.Result {
	return d.DoUnder(ctx, c, nil)
}

// DoUnder is Do for a command that has its meaning from a site. It is rejected if another is in force by now.
func (d *Dispatcher) DoUnder(ctx context.Context, c point.Command, meant *site.Site) point.Result {
	return d.await(ctx, &request{Command: c}, meant)
}

func (d *Dispatcher) await(ctx context.Context, r *request, meant *site.Site) point.Result {
	results := make(chan point.Result, 1)
	d.submit(r, meant, func(result point.Result) { results <- result })
	select {
	case result := <-results:
		return result
	case <-ctx.Done():
		return r.Answer(point.Unknown, fmt.Errorf("the result was not waited for: %w", ctx.Err()))
	}
}

// Reject answers a command that could not be read.
func (d *Dispatcher) Reject(c point.Command, cause error) point.Result {
	return d.results.add(&request{Command: c}, c.Answer(point.Rejected, cause), true)
}

// Submit sends a command on its way. Its one result is recorded, and given to answer, which must not block or call back.
func (d *Dispatcher) Submit(c point.Command, answer func(point.Result)) {
	d.submit(&request{Command: c}, nil, answer)
}

func (d *Dispatcher) submit(r *request, meant *site.Site, answer func(point.Result)) {
	r.author = commander{}
	r.received = time.Now()
	r.answer = func(result point.Result) { answer(d.results.add(r, result, true)) }
	d.mu.Lock()
	checkedBy := cmp.Or(meant, d.site)
	d.mu.Unlock()
	// Checking a large command takes too long for the lock.
	device, err := r.check(checkedBy, d.options.Clock.At(r.received))

	d.mu.Lock()
	defer d.mu.Unlock()
	r.member = d.members[device]
	hasID := device != nil && r.ID != "" && r.presses(device)
	if hasID {
		r.answer = d.ids.first(r.Command, r.answer)
		if r.answer == nil {
			return
		}
	}
	if r.member == nil || meant != nil && meant != d.site {
		err = cmp.Or(err, poller.ErrChanged)
	}
	if err != nil {
		r.answer(r.Answer(point.Rejected, err))
		return
	}
	if hasID {
		d.storeID(r)
	}
	r.station.add(r)
}

// rulesRun is false where nothing may be written but commands and the ends of pulses.
func (d *Dispatcher) rulesRun() bool { return !d.options.Tool && !d.stopped && !d.site.Config.ReadOnly }

// DeviceState is told when a device goes offline or comes online.
func (d *Dispatcher) DeviceState(device *drivers.Device, online bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if m := d.members[device]; m != nil {
		m.setOnline(online, time.Now())
	}
}

// Heard is told the reply to each poll of a station that has a pulse.
func (d *Dispatcher) Heard(device *drivers.Device, read bus.Request, words []uint16, proof poller.Proof) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if m := d.members[device]; m != nil {
		m.station.lastRead.noteRead(read, words, proof)
	}
}

// Stopped answers every command of a poller that has ended.
func (d *Dispatcher) Stopped(p *poller.Poller) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, m := range d.members {
		if m.poller == p {
			m.closed = cmp.Or(m.closed, poller.ErrStopped)
		}
	}
	for st := range d.stations() {
		st.rejectBarred()
		for _, w := range slices.Clone(st.begun) {
			if w.poller == p {
				w.giveUp(cmp.Or(w.closed, poller.ErrStopped))
			}
		}
	}
}

// Stop ends the rules, while the buses still run. All that it writes is the OFF of each pulse.
func (d *Dispatcher) Stop() {
	d.mu.Lock()
	d.stopped = true
	d.link.timer.Stop()
	d.pauses.timer.Stop()
	for st := range d.stations() {
		st.endRepeats(time.Now())
	}
	d.mu.Unlock()
	d.endPulses(poller.ErrStopped, func(*member) bool { return true })
}

// Close stores what the next run needs, once the buses have stopped. It gives up on the disk when ctx ends.
func (d *Dispatcher) Close(ctx context.Context) {
	d.mu.Lock()
	d.ids.close()
	sideFacts := maps.Clone(d.sideFacts)
	d.mu.Unlock()
	d.results.stored.Close(ctx)
	for _, facts := range sideFacts {
		facts.Close(ctx)
	}
}
