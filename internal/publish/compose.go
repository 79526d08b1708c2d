package publish

import (
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/spool"
)

// room is how many messages a connection can take now.
type room struct {
	// any is for messages of all kinds, of which at most replay may be history.
	any, replay int
	// qos is that of the messages that clear a topic.
	qos byte
	// foresee tells what would become of messages that were made now. It is nil if all would go at once, or if no time can change.
	foresee func([]format.Message) fate
}

// fate is what becomes of new messages on a link whose broker has hung up.
type fate int

const (
	goes fate = iota
	// waits is for the answer to those before, and withheld is refused without being sent.
	waits
	withheld
)

// fateOf makes a poll's messages on trial, since its samples may get their final time only if they really go.
func (o *outbox) fateOf(timebase point.Timebase, out *format.Out, r room, encode func(*format.Out)) fate {
	if r.foresee == nil || !o.times.mayMove(timebase) {
		return goes
	}
	trial := format.Out{MaxSize: out.MaxSize, SplitAbove: out.SplitAbove}
	encode(&trial)
	found := r.foresee(trial.Messages)
	o.heldUp = found == waits
	return found
}

// batchBytes is about the most that is made at once.
const batchBytes = 128 << 10

// compose adds messages to an empty out, the most urgent first, until there is
// no room or no more. A format may add several at a time, and so overfill it.
// It reports whether any were history.
func (o *outbox) compose(out *format.Out, r room) (replayed bool) {
	o.heldUp = false
	for bytes, counted := 0, 0; len(out.Messages) < r.any && !o.heldUp; {
		for ; counted < len(out.Messages); counted++ {
			bytes += len(out.Messages[counted].Payload)
		}
		if bytes >= batchBytes {
			break
		}
		if o.composeHousekeeping(out, r) || o.composeLive(out, r) || o.composeResult(out) {
			continue
		}
		if len(out.Messages) >= r.replay || o.replay.waiting.len() == 0 {
			break
		}
		if o.traits.BatchesReplay {
			o.composeReplayBatch(out)
		} else {
			o.composeReplay(out, r)
		}
		replayed = true
	}
	o.made += uint64(len(out.Messages))
	o.losses.add(lostUnsendable, uint64(out.Lost))
	if !out.Guessed {
		o.losses.add(lostTooLarge, uint64(len(out.LeftOut)))
	}
	out.Lost = 0
	return replayed
}

// last is the number of the newest message in out.
func (o *outbox) last(out *format.Out) uint64 { return o.made + uint64(len(out.Messages)) }

// composeAnnouncement also sends results, which must not wait behind a long one.
func (o *outbox) composeAnnouncement(out *format.Out) bool {
	caughtUp := !o.liveLate && o.behind.len() == 0
	switch {
	case o.withdrawn.len() > 0:
		o.format.Withdraw(out, o.withdrawn.pop())
	case o.announce:
		o.announce = false
		o.announced = true
		o.unannounced = queue[*device]{}
		o.clearBehind()
		for _, view := range o.site.Devices {
			o.unannounced.push(o.devices[view.Name])
		}
		o.format.Announce(out, o.site)
	case o.results.waiting.len() > 0 && (o.last(out) >= o.resultAfter || caughtUp):
		o.composeResult(out)
	case o.unannounced.len() > 0:
		if d := o.unannounced.pop(); o.has(d) {
			o.announceDevice(out, d)
		}
		if o.unannounced.len() == 0 {
			if o.traits.RepeatAfter > 0 && !o.repeating {
				o.repeatAt = time.Now().Add(o.traits.RepeatAfter)
			}
			o.repeating = false
		}
	default:
		return false
	}
	return true
}

func (o *outbox) announceDevice(out *format.Out, d *device) {
	if o.traits.AnnouncesValues {
		for index := range d.Latest {
			d.finalise(index, o.times)
		}
	}
	o.format.AnnounceDevice(out, d.Device)
	d.told = d.Health
	if o.traits.AnnouncesValues {
		d.dropUnsent()
	} else {
		d.markLatestUnsent(o.traits.Grouping != format.WholePoll || o.traits.RepeatsEveryPoint)
		o.enqueue(d)
	}
}

func (o *outbox) composeClearing(out *format.Out, qos byte) bool {
	if o.retained.obsolete.waiting.len() == 0 {
		return false
	}
	topic := o.retained.obsolete.waiting.pop()
	out.Add(format.Message{Topic: topic, QoS: qos, Retain: true})
	o.retained.obsolete.sent.push(receipt[string]{item: topic, last: o.last(out)})
	return true
}

// composeCatchUp brings consumers up to date on what went by unsent. It comes
// before live events, which are all newer. Each unsent point keeps its place in
// the queue, so under max_rate they all get turns.
func (o *outbox) composeCatchUp(out *format.Out, r room) bool {
	if o.behind.len() == 0 {
		return false
	}
	d := *o.behind.first()
	switch {
	case !o.has(d):
		o.catchingUp = nil
		d.unsentOrder = nil
	case d.told != d.Health:
		d.told = d.Health
		o.format.DeviceStatus(out, d.Device)
		return true
	default:
		if len(o.catchingUp) == 0 || o.traits.Grouping != format.EachSample {
			o.catchingUp = append(o.catchingUp, d.unsentOrder...)
			d.unsentOrder = nil
		}
		if len(o.catchingUp) > 0 {
			o.composeLatest(out, r, d)
		}
	}
	if len(o.catchingUp) == 0 {
		o.behind.pop().queued = false
		if len(d.unsentOrder) > 0 {
			o.enqueue(d)
		}
	}
	return true
}

// composeLatest takes one message's worth off catchingUp.
func (o *outbox) composeLatest(out *format.Out, r room, d *device) {
	points := d.firstUnsent(o.catchingUp, o.traits.Grouping)
	encode := func(out *format.Out) { o.format.Live(out, d.Device, d.latestOf(points)) }
	fate := o.fateOf(d.timebaseOf(points[0]), out, r, encode)
	if fate == waits {
		return
	}
	for _, index := range points {
		d.unsent[index] = false
		if fate == goes {
			d.finalise(index, o.times)
		}
	}
	encode(out)
	o.catchingUp = o.catchingUp[len(points):]
}

func (o *outbox) composeLive(out *format.Out, r room) bool {
	if o.live.waiting.len() == 0 {
		return false
	}
	e := *o.live.waiting.first()
	if e.poll.Device == nil {
		o.waitingWeight--
		o.setHealth(o.live.waiting.pop())
		return true
	}
	var rest []point.Sample
	e.poll.Samples, rest = o.split(e.poll.Samples, r.any-len(out.Messages))
	d := o.current(e.poll.Device)
	encode := func(out *format.Out) { o.format.Live(out, d.Device, e.poll.Samples) }
	fate := goes
	if d != nil {
		fate = o.fateOf(e.poll.Timebase, out, r, encode)
	}
	if fate == waits {
		return true
	}
	o.live.waiting.first().poll.Samples = rest
	if len(rest) == 0 {
		o.live.waiting.pop()
	}
	o.waitingWeight -= e.weight()

	if d == nil {
		// Its topics may have been cleared, and must stay so.
		o.spool(e)
		return true
	}
	asRead := e.poll
	var early bool
	if fate == goes {
		e.poll, early = o.times.final(asRead)
	}
	d.record(e.poll)
	after := o.last(out)
	out.Withheld = 0
	encode(out)
	if out.Withheld == len(asRead.Samples) {
		e.poll = asRead
	} else if early && e.batch != 0 {
		o.times.noteSent(asRead, o.times.sentLive)
	}
	o.live.sent.push(receipt[event]{
		item:     e,
		after:    after,
		last:     o.last(out),
		each:     o.oneEach(out, after, e.poll),
		withheld: out.Withheld > 0,
	})
	o.sentWeight += e.weight()
	return true
}

func (o *outbox) composeReplay(out *format.Out, r room) {
	stored := *o.replay.waiting.first()
	var rest []point.Sample
	if o.traits.Grouping == format.WholePoll {
		// Its message has one time, but a sample that was sent keeps the old one.
		stored.Samples, rest = o.times.splitBySent(stored.Poll)
	} else {
		stored.Samples, rest = o.split(stored.Samples, r.replay-len(out.Messages))
	}
	encode := func(out *format.Out) { o.format.Replay(out, o.site, stored.Poll) }
	fate := o.fateOf(stored.Timebase, out, r, encode)
	if fate == waits {
		return
	}
	stored.End -= uint64(len(rest))
	o.replay.waiting.first().Samples = rest
	if len(rest) == 0 {
		o.replay.waiting.pop()
	}
	if fate == goes {
		timed, early := o.times.final(stored.Poll)
		if early {
			o.times.noteSent(stored.Poll, o.times.replayed)
		}
		stored.Poll = timed
	}
	after := o.last(out)
	encode(out)
	o.replay.sent.push(receipt[spool.Stored]{
		item:  stored,
		after: after,
		last:  o.last(out),
		each:  o.oneEach(out, after, stored.Poll),
	})
}

// oneEach reports whether the messages after a number are one for each sample of a poll.
func (o *outbox) oneEach(out *format.Out, after uint64, poll point.Poll) bool {
	return o.traits.Grouping == format.EachSample && o.last(out)-after == uint64(len(poll.Samples))
}

// replayBatch is how many samples are gathered for a format that takes several polls at once.
const replayBatch = 500

func (o *outbox) composeReplayBatch(out *format.Out) {
	var taken []spool.Stored
	var batches []point.Poll
	places := map[string]int{}
	earlyPolls := map[string][]point.Poll{}
	for count := 0; count < replayBatch && o.replay.waiting.len() > 0; {
		stored := o.replay.waiting.pop()
		timed, early := o.times.final(stored.Poll)
		if early {
			earlyPolls[stored.Device.Name] = append(earlyPolls[stored.Device.Name], stored.Poll)
		}
		taken = append(taken, stored)
		count += len(stored.Samples)
		place, known := places[stored.Device.Name]
		if !known {
			place = len(batches)
			places[stored.Device.Name] = len(batches)
			batches = append(batches, point.Poll{Device: stored.Device})
		}
		batches[place].Samples = append(batches[place].Samples, timed.Samples...)
	}
	after := o.last(out)
	withheld := map[string]bool{}
	for _, batch := range batches {
		out.Withheld = 0
		o.format.Replay(out, o.site, batch)
		withheld[batch.Device.Name] = out.Withheld > 0
		if out.Withheld < len(batch.Samples) {
			for _, poll := range earlyPolls[batch.Device.Name] {
				o.times.noteSent(poll, o.times.replayed)
			}
		}
	}
	for _, stored := range taken {
		o.replay.sent.push(receipt[spool.Stored]{item: stored, after: after, last: o.last(out), withheld: withheld[stored.Device.Name]})
	}
}

// split returns the samples that make up to so many messages, and the rest.
func (o *outbox) split(samples []point.Sample, messages int) (now, later []point.Sample) {
	if o.traits.Grouping == format.EachSample && len(samples) > messages {
		return samples[:messages], samples[messages:]
	}
	return samples, nil
}

// urgent reports whether anything but history waits to be sent.
func (o *outbox) urgent() bool {
	return o.announce || o.withdrawn.len()+o.results.waiting.len()+o.unannounced.len()+o.retained.obsolete.waiting.len()+o.behind.len()+o.live.waiting.len() > 0
}

// wantsReplay reports whether the spool writer should fetch more from the spool.
func (o *outbox) wantsReplay() bool {
	if !o.flowing || !o.backlog || o.awaitsClock() {
		return false
	}
	waiting := o.replay.waiting.all()
	return len(waiting) == 0 || waiting[len(waiting)-1].End-waiting[0].End < replayAhead
}

// replayAhead is how many samples from the spool are kept at hand.
const replayAhead = 1024

// composeHousekeeping adds the first of what goes before live samples.
func (o *outbox) composeHousekeeping(out *format.Out, r room) bool {
	return o.composeAnnouncement(out) || o.composeClearing(out, r.qos) || o.composeCatchUp(out, r)
}
