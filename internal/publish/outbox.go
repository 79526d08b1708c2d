package publish

import (
	"slices"
	"sync"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/spool"
)

const (
	// confirmWithin is how long a sample may go unconfirmed before it is spooled.
	confirmWithin = 2 * time.Second
	// maxLiveSamples is how many may wait to be sent before they are spooled, however new.
	maxLiveSamples = 150_000
	// Once a sample has waited lateAfter, or is behind, results get only one message in resultShare.
	lateAfter   = 250 * time.Millisecond
	resultShare = 10
	// clockWait is how long a replay waits for an unset clock. With the spool writer's tick, that is within a minute.
	clockWait = 58 * time.Second
)

// outbox holds all that the broker has yet to confirm, and decides what is sent
// next. The session empties it into the broker, and the spool writer into the spool.
// Its entry points, in access.go, take mu. Nothing waits for the network or the disk under it.
type outbox struct {
	mu     sync.Mutex
	intake *intake
	losses *losses
	times  *timekeeper
	// The spare queues take turns with the intake's.
	spareEvents  queue[event]
	spareResults queue[point.Result]

	env     format.Env
	format  format.Format
	traits  format.Traits
	site    *format.Site
	devices map[string]*device

	// live is in the order of arrival. Only polls are ever in live.sent.
	live                      delivery[event]
	waitingWeight, sentWeight int
	// overdue waits for the spool writer to put it in the spool.
	overdue       queue[point.Poll]
	overdueWeight int
	copies        copies
	// backlog is true while samples are overdue or in the spool.
	backlog bool
	replay  delivery[spool.Stored]
	// replayDry is true if the spool had nothing more when last asked.
	replayDry bool
	replayed  replayState
	// retryAt is the earliest time for another pass through the spool, and retryDue is true if one may help.
	retryAt  time.Time
	retryDue bool
	// clockUnset and clockSet are what was last heard of the clock, and waitsSince is when this backlog's replay began to wait for it.
	clockUnset, clockSet bool
	waitsSince           time.Time
	// sites counts what outdates a message: reloads, and the setting of the clock.
	sites    uint64
	results  delivery[point.Result]
	retained retainedList
	// begun is true once any connection has taken messages.
	begun bool

	progress
}

// progress is what one connection has been given, and still needs.
type progress struct {
	// flowing is true once the connection takes messages.
	flowing bool
	// made counts the messages made for it.
	made uint64
	// refused numbers those that the broker has refused, for as long as a receipt covers them.
	refused []uint64
	// liveLate is true while live data is held up, and resultAfter is the message after which a result goes even so.
	liveLate    bool
	resultAfter uint64
	// heldUp is true if the next message must not be made yet.
	heldUp bool
	// announce is true when a whole announcement is due, and announced after the first.
	announce, announced bool
	// repeatAt is when it is due once more, unless the one in hand is that repetition.
	repeatAt    time.Time
	repeating   bool
	withdrawn   queue[*point.Device]
	unannounced queue[*device]
	// behind has the devices with a health or samples that went by unsent. The
	// first one's points are taken in turn from catchingUp.
	behind     queue[*device]
	catchingUp []int
}

func newOutbox(times *timekeeper) *outbox {
	lost := newLosses()
	return &outbox{intake: &intake{losses: lost}, losses: lost, times: times, copies: newCopies()}
}

// use sets the format, between two connections.
func (o *outbox) use(env format.Env) {
	o.env = env
	o.format = newFormat(env)
	o.traits = o.format.Traits()
}

// setDevices keeps the state of unchanged devices, and the health of changed ones.
func (o *outbox) setDevices(descriptions []*point.Device) {
	o.collect()
	o.env.Routes.SetDevices(descriptions)
	old := o.devices
	oldSite := o.site
	o.devices = make(map[string]*device, len(descriptions))
	views := make([]*format.Device, len(descriptions))
	for i, description := range descriptions {
		d := old[description.Name]
		if d == nil || d.Device.Device != description {
			health := format.Unknown
			if d != nil {
				// Nothing more is sent of it, and a large site has no room for both.
				health = d.Health
				d.Latest = nil
			}
			d = newDevice(description)
			d.Health = health
			if o.flowing {
				o.unannounced.push(d)
				o.repeating = false
			}
		}
		o.devices[description.Name] = d
		views[i] = d.Device
	}
	o.site = format.NewSite(views...)
	if o.flowing {
		o.site.CommandsRefused = oldSite.CommandsRefused
		for _, view := range oldSite.Devices {
			if o.announced && o.current(view.Device) == nil {
				o.withdrawn.push(view.Device)
			}
		}
		o.announce = o.announce || o.traits.AnnouncesAtReload && o.withdrawn.len()+o.unannounced.len() > 0
	}
}

// has is false for a state that a reload has replaced. A trial's way back brings its description again, but with a new state.
func (o *outbox) has(d *device) bool { return o.devices[d.Name] == d }

// current returns a device's state, or nil if a reload has removed or changed it.
func (o *outbox) current(description *point.Device) *device {
	if d := o.devices[description.Name]; d != nil && d.Device.Device == description {
		return d
	}
	return nil
}

// collect takes over what has come to the intake.
func (o *outbox) collect() {
	o.intake.take(&o.spareEvents, &o.spareResults)
	o.followClock()
	for o.spareEvents.len() > 0 {
		e := o.spareEvents.pop()
		if o.traits.Grouping != format.WholePoll && slices.ContainsFunc(e.poll.Samples, heldBack) {
			e.poll.Samples = slices.DeleteFunc(slices.Clone(e.poll.Samples), heldBack)
		}
		o.live.waiting.push(e)
		o.waitingWeight += e.weight()
	}
	for o.spareResults.len() > 0 {
		o.results.waiting.push(o.spareResults.pop())
		shedResults(&o.results.waiting, o.losses)
	}
}

// followClock has the messages that were withheld made anew once the clock is set.
func (o *outbox) followClock() {
	wasSet := o.clockSet
	o.clockUnset, o.clockSet = o.times.verdict()
	if o.clockSet && !wasSet {
		o.sites++
	}
}

// awaitsClock reports whether the replay is to wait. A backlog waits only once, however often the link breaks.
func (o *outbox) awaitsClock() bool {
	if !o.clockUnset {
		return false
	}
	if o.waitsSince.IsZero() {
		o.waitsSince = time.Now()
	}
	return time.Since(o.waitsSince) < clockWait
}

func heldBack(sample point.Sample) bool { return !sample.Report }

// age passes on to the spool what has waited too long. When that reaches what
// is still unsent, all of it goes: history stays in order, and live data starts
// again from the newest samples instead of staying seconds behind.
func (o *outbox) age(now time.Time) {
	for o.live.sent.len() > 0 && now.Sub(o.live.sent.first().item.came) >= confirmWithin {
		o.spoolOldestSent()
	}
	o.liveLate = o.live.waiting.len() > 0 && now.Sub(o.live.waiting.first().came) >= lateAfter
	if o.live.waiting.len() == 0 {
		return
	}
	outage := o.backlog && !o.flowing
	if outage || o.waitingWeight > maxLiveSamples || now.Sub(o.live.waiting.first().came) >= confirmWithin {
		o.spoolAll()
	}
}

func (o *outbox) spoolOldestSent() {
	e := o.live.sent.pop().item
	o.sentWeight -= e.weight()
	o.spool(e)
}

func (o *outbox) spoolSent() {
	for o.live.sent.len() > 0 {
		o.spoolOldestSent()
	}
}

func (o *outbox) spoolAll() {
	o.spoolSent()
	for o.live.waiting.len() > 0 {
		e := o.live.waiting.pop()
		if e.poll.Device == nil {
			o.setHealth(e)
			continue
		}
		o.spool(e)
		if d := o.current(e.poll.Device); d != nil {
			d.record(e.poll)
			for _, sample := range e.poll.Samples {
				d.markUnsent(sample.Point.Index)
			}
			o.enqueue(d)
		}
	}
	o.waitingWeight = 0
}

func (o *outbox) spool(e event) {
	poll := e.poll
	o.copies.leaves(e)
	o.backlog = true
	o.overdue.push(poll)
	o.overdueWeight += len(poll.Samples)
	for o.overdueWeight > maxWaitingSamples {
		count := len(o.overdue.pop().Samples)
		o.overdueWeight -= count
		o.losses.add(lostToOverload, uint64(count))
	}
}

func (o *outbox) setHealth(e event) {
	if d := o.devices[e.device]; d != nil {
		d.Health = e.health
		o.enqueue(d)
	}
}

func (o *outbox) enqueue(d *device) {
	if o.flowing && !d.queued {
		d.queued = true
		o.behind.push(d)
	}
}

// repeatDue starts the repetition of an announcement if it is time, and says so.
func (o *outbox) repeatDue(now time.Time) bool {
	due := !o.repeatAt.IsZero() && !now.Before(o.repeatAt)
	if !due || o.announce || o.unannounced.len() > 0 {
		return false
	}
	o.repeatAt = time.Time{}
	o.announce = true
	o.repeating = true
	return true
}

// begin starts the flow to a connection that has become ready.
func (o *outbox) begin(now time.Time) {
	o.collect()
	o.age(now)
	// An announcement must not pass off the values from before an outage as current,
	// however short that was. What was read meanwhile is history.
	if o.begun && o.traits.AnnouncesValues {
		o.spoolAll()
	}
	o.begun = true
	o.flowing = true
	o.announce = true
	o.retryDue = true
}

// end takes back what a connection has left unconfirmed. Live samples among it
// become history, since the broker may have passed on newer ones.
func (o *outbox) end() {
	o.spoolSent()
	o.replay.rewind()
	o.results.rewind()
	o.retained.obsolete.rewind()
	o.clearBehind()
	o.progress = progress{}
}

// clearBehind empties the queue of devices that are behind. They keep their unsent points.
func (o *outbox) clearBehind() {
	if len(o.catchingUp) > 0 {
		d := *o.behind.first()
		d.unsentOrder = append(o.catchingUp, d.unsentOrder...)
		o.catchingUp = nil
	}
	for o.behind.len() > 0 {
		o.behind.pop().queued = false
	}
}
