// Package command carries each command from its arrival to its result. Every write passes through it.
//
//	dispatcher.go  takes a command, and gives each bus's turn to a queue
//	request.go     checks it against the site in force
//	triggerids.go  answers a repeated trigger id without pressing again
//	queue.go       holds it until it is the device's next
//	interlock.go   judges `allow`, on what inputs.go gives
//	steps.go       adds `before` and `after`
//	write.go       sends it once
//	readback.go    reads it back
//	results.go     records its result
//
// The rules give commands of their own, which take the same way: failsafe.go,
// onconnect.go, refresh.go and pulse.go. Their state is in output.go.
package command

import (
	"cmp"
	"context"
	"errors"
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
	Clock   point.Clock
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

	// mu guards all the state of this package. Results are given under it, and nothing waits under it.
	mu   sync.Mutex
	site *site.Site
	// queues has one for each device in force, and busy those with work, in the order of their turns.
	queues     map[*drivers.Device]*queue
	busy       map[*poller.Poller][]*queue
	ids        triggerIDs
	rules      *rules
	pulses     *pulses
	interlocks *interlocks
	pauses     *pauses
	disk       disk
}

// NewDispatcher makes a dispatcher with no devices, and with what an earlier run has left in the state folder.
func NewDispatcher(o Options) *Dispatcher {
	d := &Dispatcher{
		options: o,
		results: newResults(o),
		site:    &site.Site{Config: &config.Config{}},
		busy:    map[*poller.Poller][]*queue{},
	}
	d.interlocks = &interlocks{mu: &d.mu, options: o, written: map[*drivers.Point]*lastWrite{}}
	d.rules = newRules(&d.mu, o.Log, d.results.add)
	d.rules.stopped = o.Tool
	d.rules.inFlight = d.interlocks.inFlight
	d.pulses = loadPulses(d)
	d.pauses = loadPauses(d)
	d.ids.load(o)
	return d
}

// Switch puts a site in force, with the poller of each of its buses. What waits for a device that is gone or changed is rejected.
func (d *Dispatcher) Switch(next *site.Site, pollers []*poller.Poller) {
	d.mu.Lock()
	defer d.mu.Unlock()
	old := d.queues
	d.site = next
	d.queues = map[*drivers.Device]*queue{}
	var outputs []*output
	for i, b := range next.Buses {
		for _, device := range b.Devices {
			q := old[device]
			if q != nil && q.poller == pollers[i] {
				delete(old, device)
			} else {
				q = &queue{dispatcher: d, device: device, poller: pollers[i]}
			}
			d.queues[device] = q
			q.port = b.Port.Address
			q.outputs = nil
			q.paused = d.pauses.of(q) != nil
			for _, p := range device.Points {
				if hasRule(p) && !next.Config.ReadOnly {
					outputs = append(outputs, &output{
						register: registerOf(pollers[i], device, p),
						device:   device,
						point:    p,
						queue:    q,
					})
				}
			}
		}
	}
	if next.Config.ReadOnly {
		for _, q := range d.queues {
			q.rejectAll(bus.ErrReadOnly)
		}
	}
	for _, q := range old {
		q.close(poller.ErrChanged)
	}
	d.rules.configure(next.Config.FailsafeAfter, outputs)
	for _, o := range d.rules.outputs {
		q := d.queues[o.device]
		q.outputs = append(q.outputs, o)
		if o.refresh != nil {
			q.wake()
		}
	}
	d.interlocks.configure(next)
	d.pulses.configure(next, pollers)
}

// Do carries out a command and waits for its result.
func (d *Dispatcher) Do(ctx context.Context, c point.Command) point.Result {
	return d.await(ctx, c, nil)
}

func (d *Dispatcher) await(ctx context.Context, c point.Command, madeFor *drivers.Device) point.Result {
	results := make(chan point.Result, 1)
	d.submit(c, madeFor, func(result point.Result) { results <- result })
	select {
	case result := <-results:
		return result
	case <-ctx.Done():
		return c.Answer(point.Unknown, fmt.Errorf("the result was not waited for: %w", ctx.Err()))
	}
}

// Reject answers a command that could not be read.
func (d *Dispatcher) Reject(c point.Command, cause error) {
	d.results.add(&request{Command: c}, c.Answer(point.Rejected, cause), true)
}

// Submit sends a command on its way. Its one result is recorded, and given to answer, which must not block or call back.
func (d *Dispatcher) Submit(c point.Command, answer func(point.Result)) { d.submit(c, nil, answer) }

// submit rejects a command that was made for a device, if another is in force by now.
func (d *Dispatcher) submit(c point.Command, madeFor *drivers.Device, answer func(point.Result)) {
	r := &request{Command: c, received: time.Now()}
	r.answer = func(result point.Result) { answer(d.results.add(r, result, true)) }
	d.mu.Lock()
	inForce := d.site
	d.mu.Unlock()
	// Checking a large command takes too long for the lock.
	device, err := r.check(inForce, d.options.Clock.At(r.received))

	d.mu.Lock()
	defer d.mu.Unlock()
	if device != nil && c.ID != "" && (hasTrigger(device, c) || slices.ContainsFunc(r.settings, startsPulse)) {
		r.answer = d.ids.first(c, r.answer)
		if r.answer == nil {
			return
		}
	}
	switch q := d.queues[device]; {
	case err != nil:
		r.reject(err)
	case q == nil || madeFor != nil && madeFor != device:
		r.reject(poller.ErrChanged)
	case q.add(r):
		d.rules.follow(r)
		q.endOnConnect(r)
	}
}

func hasTrigger(device *drivers.Device, c point.Command) bool {
	return slices.ContainsFunc(c.Values, func(a point.Assignment) bool {
		p := device.Point(a.Point)
		return p != nil && p.Info.Kind == point.Trigger
	})
}

// admit says whether a device's next command may go, must wait for its inputs or the disk, or is rejected.
func (d *Dispatcher) admit(q *queue, r *request, now time.Time) (ready bool, err error) {
	ready, err = d.interlocks.admit(r, now, q.wake)
	if !ready {
		return false, err
	}
	return d.pulses.admit(q, r, now)
}

// stillAllowed is asked just before a request's first write.
func (d *Dispatcher) stillAllowed(q *queue, r *request) error {
	switch {
	case r.Source == byPulse:
		return nil
	case q.barred() != nil:
		return q.barred()
	case d.site.Config.ReadOnly:
		return bus.ErrReadOnly
	case r.Source == byOnConnect && d.rules.link.fired:
		return errors.New("the fail-safe has become due")
	case r.Source == byRefresh:
		return d.rules.stillRefreshed(r)
	case r.Source == byFailsafe && d.rules.noLongerDue(r):
		return errors.New("a command has come, or can be heard again, so the fail-safe is no longer due")
	case r.expired(d.options.Clock.At(time.Now())):
		return errExpired
	default:
		_, err := d.interlocks.judge(r, time.Time{})
		return cmp.Or(err, d.pulses.barredFor(q, r))
	}
}

// Step makes the exchanges of one command. The end of a pulse goes first. Devices take turns, so that a slider cannot hold up a stop button.
func (d *Dispatcher) Step(turn poller.Turn) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.busy[turn.Poller]) == 0 && len(d.pulses.list) == 0 {
		return false
	}
	d.pulses.reserve(turn, false)
	exchanges := d.pulses.nextOff(turn)
	busy := slices.DeleteFunc(d.busy[turn.Poller], (*queue).idle)
	d.busy[turn.Poller] = busy
	for i := 0; exchanges == nil && i < len(busy); i++ {
		exchanges = busy[i].next(turn)
		if q := busy[i]; exchanges != nil {
			d.busy[turn.Poller] = append(slices.Delete(d.busy[turn.Poller], i, i+1), q)
		}
	}
	if exchanges == nil {
		return false
	}
	d.mu.Unlock()
	exchanges()
	d.mu.Lock()
	// A poll goes before the next turn.
	d.pulses.reserve(turn, true)
	return true
}

// DeviceState is told when a device goes offline or comes online.
func (d *Dispatcher) DeviceState(device *drivers.Device, online bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if q := d.queues[device]; q != nil {
		q.online = online
		d.rules.deviceState(q.outputs, online)
		d.pulses.deviceState(q, online)
	}
}

// Stopped answers every command of a poller that has ended.
func (d *Dispatcher) Stopped(p *poller.Poller) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, q := range slices.AppendSeq(slices.Clone(d.busy[p]), maps.Values(d.queues)) {
		if q.poller == p {
			q.close(cmp.Or(q.closed, poller.ErrStopped))
			q.giveUpReadBacks(func(*write) bool { return true }, q.closed)
		}
	}
	delete(d.busy, p)
}

// Stop ends the rules, while the buses still run. All that it writes is the OFF of each pulse.
func (d *Dispatcher) Stop() {
	d.mu.Lock()
	d.rules.stop()
	d.pauses.timer.Stop()
	d.mu.Unlock()
	d.pulses.end(poller.ErrStopped, func(*queue) bool { return true })
}

// Close stores what the next run needs, once the buses have stopped. It gives up on the disk when ctx ends.
func (d *Dispatcher) Close(ctx context.Context) {
	d.mu.Lock()
	ids := d.ids.toSave(d.options)
	stored := d.disk.do(ids)
	d.mu.Unlock()
	d.results.stored.Close(ctx)
	select {
	case <-stored:
	case <-ctx.Done():
	}
}
