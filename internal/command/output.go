package command

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"sync"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// register is the bits that a point's writes go to. Across a reload it, and not the name, says which point is which.
type register struct {
	// port is the poller, which outlasts a change of the port's name.
	port    *poller.Poller
	slave   uint8
	table   bus.Table
	address uint16
	words   int
	mask    uint64
}

func registerOf(port *poller.Poller, d *drivers.Device, p *drivers.Point) register {
	table, address := p.Target()
	return register{port: port, slave: d.Slave, table: table, address: address, words: p.Codec.Words(), mask: p.Codec.Mask}
}

// output is the state of the rules of one point.
type output struct {
	register register
	device   *drivers.Device
	point    *drivers.Point
	queue    interface {
		add(*request) bool
		wake()
		offline() bool
		state() (online, paused bool)
	}

	dues
	// safeAt is when the safe value was confirmed.
	safeAt time.Time
	// overruling is set while commands have taken the place of what was due, and none of them has been sent.
	overruling *overruling
	failsafe   retry
	onConnect  retry
	wasOffline bool
	refresh    *refresh
}

// dues is what a command to the point resets.
type dues struct {
	commandedAt time.Time
	// The fail-safe is due for either cause. Safe means that its value has been confirmed since.
	linkDown, timedOut, safe bool
	connectDue               bool
}

type overruling struct {
	commands int
	before   dues
	// onConnect is the attempt that was under way, if any.
	onConnect *request
}

// retry is the state of a rule's write that is tried until it is confirmed.
type retry struct {
	attempt  *request
	triedAt  time.Time
	pause    time.Duration
	reported point.Status
}

// A write that is not confirmed is tried again after a pause that doubles between these.
const firstPause, longestPause = 500 * time.Millisecond, 8 * time.Second

// nextTry is when the next attempt may go.
func (t *retry) nextTry(offline bool) time.Time {
	switch {
	case offline:
		// Each try costs the other slaves a timeout, and the poller is looking for this one anyway.
		return t.triedAt.Add(longestPause)
	case t.reported == point.Failed:
		return t.triedAt.Add(t.pause)
	default:
		return t.triedAt.Add(min(t.pause, firstPause))
	}
}

// begin makes a request the attempt. Its result is news if it differs from the last, and goes to settle unless the attempt was dropped meanwhile.
func (t *retry) begin(r *request, record recorder, settle func(point.Status)) {
	reported := t.reported
	t.attempt = r
	r.answer = func(result point.Result) {
		record(r, result, result.Status != reported)
		if t.attempt == r {
			*t = retry{triedAt: time.Now(), reported: result.Status, pause: min(max(2*t.pause, firstPause), longestPause)}
			settle(result.Status)
		}
	}
}

type recorder func(r *request, result point.Result, news bool) point.Result

func hasRule(p *drivers.Point) bool {
	return p.Failsafe.Set || p.Rule().Refresh > 0 || !p.Rule().OnConnect.IsNull()
}

// rules has the outputs of the site in force, and gives the commands that fall due with time. The dispatcher's lock guards it.
type rules struct {
	log      *zap.Logger
	record   recorder
	inFlight func(*drivers.Point) bool
	timer    *time.Timer
	stopped  bool
	link     linkWatch
	outputs  []*output
	byPoint  map[*drivers.Point]*output
}

func newRules(mu *sync.Mutex, log *zap.Logger, record recorder) *rules {
	f := &rules{log: log, record: record, link: linkWatch{after: math.MaxInt64, clock: failsafeClock{since: time.Now()}}}
	f.timer = time.AfterFunc(math.MaxInt64, func() {
		mu.Lock()
		defer mu.Unlock()
		f.step(time.Now())
	})
	return f
}

// step does what is due, and sets the timer for the next thing.
func (f *rules) step(now time.Time) {
	if f.stopped {
		return
	}
	sleep := f.watchLink(now)
	for _, o := range f.outputs {
		sleep = min(sleep, f.stepFailsafe(o, now), f.stepOnConnect(o, now))
	}
	f.timer.Reset(sleep)
}

// idle is how long the rules sleep with nothing due.
const idle = time.Hour

func (f *rules) stop() {
	f.stopped = true
	f.timer.Stop()
	for _, o := range f.outputs {
		f.endRefresh(o, poller.ErrStopped)
	}
}

// configure takes the outputs of a site. Each carries on from the one that had its register, or else its name.
func (f *rules) configure(after time.Duration, outputs []*output) {
	byRegister := map[register]*output{}
	byName := map[[2]string]*output{}
	unclaimed := map[*output]bool{}
	for _, o := range f.outputs {
		byRegister[o.register] = o
		byName[o.name()] = o
		unclaimed[o] = true
	}
	earlier := make([]*output, len(outputs))
	for _, find := range []func(*output) *output{
		func(o *output) *output {
			if old := byName[o.name()]; old != nil && old.register == o.register {
				return old
			}
			return nil
		},
		func(o *output) *output { return byRegister[o.register] },
		func(o *output) *output { return byName[o.name()] },
	} {
		for i, o := range outputs {
			if old := find(o); earlier[i] == nil && unclaimed[old] {
				earlier[i] = old
				unclaimed[old] = false
			}
		}
	}
	for _, o := range f.outputs {
		if unclaimed[o] {
			o.failsafe.attempt = nil
			o.onConnect.attempt = nil
			f.endRefresh(o, poller.ErrChanged)
		}
	}
	f.link.after = after
	f.outputs = outputs
	f.byPoint = map[*drivers.Point]*output{}
	for i, o := range outputs {
		if earlier[i] == nil {
			o.dues = dues{commandedAt: time.Now(), linkDown: f.link.fired, connectDue: true}
		} else {
			f.carryOn(earlier[i], o)
			outputs[i] = earlier[i]
		}
		f.byPoint[o.point] = outputs[i]
	}
	f.timer.Reset(0)
}

func (o *output) name() [2]string { return [2]string{o.device.Info.Name, o.point.Info.Name} }

// carryOn makes an output that of a reloaded point. What has been confirmed counts only if the same words would go to the same register.
func (f *rules) carryOn(o, next *output) {
	old := o.point
	p := next.point
	moved := o.register != next.register
	same := func(was, is point.Value) bool { return !moved && wordsOf(old, was) == wordsOf(p, is) }
	if !same(old.SafeValue, p.SafeValue) && (old.Info.Kind != point.Trigger || p.Info.Kind != point.Trigger || !old.Failsafe.Set) {
		o.safe = false
		o.failsafe = retry{}
		o.overruling = nil
	}
	if moved {
		o.linkDown = f.link.fired
	}
	if old.CommandTimeout != p.CommandTimeout {
		o.commandedAt = time.Now()
		o.timedOut = false
	}
	if !same(old.Rule().OnConnect, p.Rule().OnConnect) {
		o.connectDue = true
		o.onConnect = retry{}
	}
	writtenAlike := !moved && p.Rule().Refresh > 0 && old.Table == p.Table && old.Address == p.Address && old.Exponent == p.Exponent &&
		old.Verify == p.Verify && reflect.DeepEqual(old.Codec, p.Codec) && o.device.WriteFunction == next.device.WriteFunction &&
		old.Info.Readable == p.Info.Readable && o.device.WriteBlock(old) == next.device.WriteBlock(p)
	if !writtenAlike {
		f.endRefresh(o, poller.ErrChanged)
	} else if o.refresh != nil {
		o.refresh.dueAt = o.refresh.dueAt.Add(p.Rule().Refresh - old.Rule().Refresh)
	}
	o.register = next.register
	o.device = next.device
	o.point = p
	o.queue = next.queue
}

// wordsOf is equal for two values that are written alike.
func wordsOf(p *drivers.Point, v point.Value) string {
	words, _, err := p.Codec.Encode(v, 0)
	if err != nil || p.Exponent.Set {
		return fmt.Sprint(v, p.Codec.Scale)
	}
	return fmt.Sprint(words)
}

// follow lets a queued command stand: no value that was due before may land on top of it. If it is never sent, they are due again.
func (f *rules) follow(r *request) {
	for _, s := range r.settings {
		o := f.byPoint[s.Point]
		if o == nil {
			continue
		}
		if o.overruling == nil {
			o.overruling = &overruling{before: o.dues, onConnect: o.onConnect.attempt}
			// A trigger that may have been pressed is not pressed again.
			o.overruling.before.safe = o.safe || o.failsafe.attempt != nil && o.point.Info.Kind == point.Trigger
		}
		over := o.overruling
		over.commands++
		o.dues = dues{commandedAt: time.Now()}
		o.failsafe = retry{}
		o.onConnect = retry{}
		f.timer.Reset(0)
		r.then(func(result point.Result) {
			f.settleOverruling(o, over, result.Status)
			f.followRefresh(o, s, result.Status)
		})
	}
}

func (f *rules) settleOverruling(o *output, over *overruling, outcome point.Status) {
	over.commands--
	if o.overruling != over || outcome == point.Rejected && over.commands > 0 {
		return
	}
	o.overruling = nil
	if was := over.before; outcome == point.Rejected {
		was.connectDue = was.connectDue && (over.onConnect == nil || !over.onConnect.sent)
		o.dues = dues{
			commandedAt: was.commandedAt,
			linkDown:    o.linkDown || was.linkDown && f.link.fired,
			timedOut:    was.timedOut,
			safe:        o.safe || was.safe,
			connectDue:  o.connectDue || was.connectDue,
		}
		f.timer.Reset(0)
	}
}

// deviceState notes a device's return, after which it may have lost its outputs in a power cut.
func (f *rules) deviceState(outputs []*output, online bool) {
	for _, o := range outputs {
		switch {
		case !online:
			f.endRefresh(o, errors.New("the device is offline or paused"))
		case o.wasOffline && !f.inFlight(o.point):
			o.safe = o.safe && o.point.Info.Kind == point.Trigger
			o.connectDue = true
			o.failsafe.triedAt = time.Time{}
			o.onConnect.reported = ""
			o.onConnect.pause = 0
		}
		o.wasOffline = !online
		f.timer.Reset(0)
	}
}
