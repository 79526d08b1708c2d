package publish

import (
	"cmp"
	"iter"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/spool"
)

// The outbox's entry points. Each holds its lock throughout, and no other code takes that lock.

// readiness is what received messages have decided about one connection. The outbox's lock guards it.
type readiness struct {
	ready, closed bool
	leave         error
}

// configure takes new devices, and a new format unless env is nil. The retained list follows them.
func (o *outbox) configure(env *format.Env, devices []*point.Device) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if env != nil {
		o.use(*env)
	}
	o.setDevices(devices)
	o.sites++
	o.retained.set(o.env.Routes.Base, o.format.Retained(devices))
}

// open begins a connection. It has the given number, or the next of the stored ones if the format needs that.
func (o *outbox) open(state *readiness, count uint64, stored func() uint64) format.Opening {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.traits.CountsConnections {
		count = stored()
	}
	opening := o.format.Open(count)
	state.ready = !opening.Wait
	return opening
}

// receive has the format read a message, and says whether its commands are to be obeyed.
func (o *outbox) receive(state *readiness, in format.Message) (reaction format.Reaction, obey bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if state.closed {
		return reaction, false
	}
	reaction = o.format.Receive(o.site, in)
	addReplyTo(&reaction, in)
	state.ready = state.ready || reaction.Ready
	state.leave = cmp.Or(state.leave, reaction.Reconnect)
	if reaction.Announce && o.flowing {
		o.announce = true
		o.repeating = false
	}
	return reaction, state.ready && state.leave == nil
}

// offer is what a connection tells the outbox at each step.
type offer struct {
	room
	// The broker has answered the messages up to confirmed. It has refused these, since the last offer.
	confirmed uint64
	refused   []uint64
	// again is refused messages to be sent first, and relented says that the broker has accepted a topic that it had refused.
	again    []format.Message
	relented bool
	// site is the outlook's, from when those were made.
	site uint64
	// announce asks for a new announcement.
	announce bool
	// With leaving, nothing new is made.
	commandsRefused, leaving bool
}

// outlook is the outbox's answer to an offer.
type outlook struct {
	// open means that the connection may be used. With replayed, history was made.
	open, replayed bool
	// urgent and history say what is still waiting.
	urgent, history, spoolHasWork bool
	leave                         error
	// clockSet means that no sample's time will be corrected any more.
	clockSet bool
	// site changes at each reload, and when the clock is set.
	site uint64
}

// exchange notes confirmations, and fills an empty out with the messages that there is room for.
func (o *outbox) exchange(state *readiness, offer offer, out *format.Out, now time.Time) outlook {
	o.mu.Lock()
	defer o.mu.Unlock()
	look := outlook{open: state.ready && state.leave == nil && !offer.leaving, leave: state.leave}
	if look.open && !o.flowing {
		o.begin(now)
	}
	if o.site.CommandsRefused != offer.commandsRefused {
		o.site.CommandsRefused = offer.commandsRefused
		o.announce = o.flowing
	}
	o.collect()
	o.confirm(offer.confirmed, offer.refused...)
	o.age(now)
	o.retryDue = o.retryDue || offer.relented
	o.announce = o.announce || offer.announce && o.flowing
	if look.open && offer.any > 0 {
		if offer.site == o.sites {
			out.Messages = append(out.Messages, offer.again...)
		}
		look.replayed = o.compose(out, offer.room)
		// What made no message is delivered as it is.
		o.confirm(offer.confirmed)
	}
	look.clockSet = o.clockSet
	look.site = o.sites
	look.urgent = look.open && o.urgent()
	look.history = look.open && o.replay.waiting.len() > 0
	look.spoolHasWork = o.wantsReplay() && !o.replayDry || o.overdueWeight >= spoolBatch
	return look
}

func (o *outbox) leave() []format.Message {
	o.mu.Lock()
	defer o.mu.Unlock()
	var out format.Out
	o.format.Leave(&out)
	return out.Messages
}

func (o *outbox) close(state *readiness, confirmed uint64, refused []uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	state.closed = true
	o.confirm(confirmed, refused...)
	o.end()
}

// spoolWork is what the spool is to do.
type spoolWork struct {
	// overdue is to be stored, and the samples before confirmed may go.
	overdue   queue[point.Poll]
	confirmed uint64
	// batch is the oldest that has a copy of something overdue.
	batch spool.Batch
	// rewind asks for a new pass from the oldest sample, and read for more samples.
	rewind, read bool
}

// takeSpoolWork hands over what is to be spooled: at a stop, all that is unconfirmed.
func (o *outbox) takeSpoolWork(stopping bool) spoolWork {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.collect()
	o.age(time.Now())
	if stopping {
		o.spoolAll()
		o.losses.add(lostResults, uint64(o.results.len()))
	}
	work := spoolWork{overdue: o.overdue, confirmed: o.replayed.confirmed(), batch: o.copies.overdue}
	o.copies.spooled = min(o.copies.spooled, o.copies.overdue)
	o.copies.overdue = spool.NoBatch
	o.overdue = queue[point.Poll]{}
	o.overdueWeight = 0
	switch now := time.Now(); {
	case len(o.replayed.refused) == 0:
		o.retryDue = false
	// A pass that was cut short again and again would never reach the newest samples.
	case o.retryDue && !now.Before(o.retryAt) && o.replayed.position == o.replayed.seen:
		work.rewind = true
		o.retryDue = false
		o.retryAt = now.Add(retryInterval)
		o.replay = delivery[spool.Stored]{}
		o.replayed.position = 0
	}
	work.read = o.wantsReplay()
	return work
}

func (o *outbox) takeCopyWork() copyWork {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.collect()
	return o.copyWork(time.Now())
}

// setSpooled takes the oldest batch that the spool still needs, and reports whether that lets go of any.
func (o *outbox) setSpooled(wanted spool.Batch) (released bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	released = wanted > o.copies.spooled
	o.copies.spooled = wanted
	return released
}

// forgetSpool is for a spool whose samples have new numbers. It returns what was confirmed under the old ones.
func (o *outbox) forgetSpool() (confirmed uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	confirmed = o.replayed.confirmed()
	o.replay = delivery[spool.Stored]{}
	o.replayed = replayState{}
	o.retained.reload()
	return confirmed
}

// addStored takes what the spool gave when asked, and reports whether there is something new to send.
func (o *outbox) addStored(stored []spool.Stored, allRead, backlog bool) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, poll := range stored {
		o.replayed.pushWanted(&o.replay.waiting, poll)
	}
	o.backlog = backlog || o.overdue.len() > 0
	if !o.backlog {
		o.waitsSince = time.Time{}
	}
	o.times.ageSent(o.backlog)
	o.replayDry = allRead && len(stored) == 0
	if o.replayDry && o.replay.len() == 0 {
		// What this pass has not met, the spool has given up.
		o.replayed.advance(o.replayed.seen)
	}
	return o.repeatDue(time.Now()) || len(stored) > 0
}

// retainedToSave returns the lines of the retained list's file, or nil if that is up to date.
func (o *outbox) retainedToSave() []iter.Seq[string] {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.retained.toSave()
}

// giveUpForeignTopics forgets the waiting results' response topics, and the retained topics that are to be cleared. It counts the latter.
func (o *outbox) giveUpForeignTopics() (count int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := range o.results.waiting.all() {
		o.results.waiting.all()[i].ReplyTo = point.ReplyTo{}
	}
	count = o.retained.obsolete.len()
	o.retained.obsolete = delivery[string]{}
	return count
}

func (o *outbox) unconfirmedSamples() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.collect()
	// What has left the intake has left its bound, and the spool writer may be stuck on the disk.
	o.age(time.Now())
	return o.waitingWeight + o.sentWeight + o.overdueWeight
}
