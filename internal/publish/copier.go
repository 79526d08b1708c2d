package publish

import (
	"context"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/spool"
)

// copyAfter is how long a sample may go unconfirmed before it is copied to the journal.
// A kill may lose half a second, and the rest of that is for a busy processor.
const copyAfter = 400 * time.Millisecond

// copies is what the outbox knows of the journal. A copy changes nothing of a sample's way:
// one that is confirmed late is still not spooled, and does not come twice.
type copies struct {
	// next is the batch that is made next.
	next spool.Batch
	// owed is the polls that have left for the spool without a copy.
	owed       queue[event]
	owedWeight int
	// overdue is the oldest batch with a sample that waits for the spool, and spooled the oldest with one in the spool's memory.
	overdue, spooled spool.Batch
}

func newCopies() copies { return copies{next: 1, overdue: spool.NoBatch, spooled: spool.NoBatch} }

// leaves notes a poll that is on its way to the spool.
func (c *copies) leaves(e event) {
	if e.batch == 0 {
		e.batch = c.next
		c.owed.push(e)
		c.owedWeight += e.weight()
	}
	c.overdue = min(c.overdue, e.batch)
	for c.owedWeight > maxWaitingSamples {
		c.owedWeight -= len(c.owed.pop().poll.Samples)
	}
}

// copyWork is what the journal is to do.
type copyWork struct {
	polls         []point.Poll
	batch, wanted spool.Batch
	// due is when there may be more.
	due time.Time
}

// eachLive visits the unconfirmed polls that are not overdue, oldest first.
func (o *outbox) eachLive(visit func(e *event)) {
	for i := range o.live.sent.all() {
		visit(&o.live.sent.all()[i].item)
	}
	for i := range o.live.waiting.all() {
		if e := &o.live.waiting.all()[i]; e.poll.Device != nil {
			visit(e)
		}
	}
}

// copyWork makes a batch of all that has no copy, once the oldest of it is due.
func (o *outbox) copyWork(now time.Time) copyWork {
	c := &o.copies
	work := copyWork{batch: c.next, wanted: min(c.overdue, c.spooled)}
	if work.wanted > c.next {
		// The spool has stored or delivered them.
		c.owed = queue[event]{}
		c.owedWeight = 0
	}
	oldest := now
	// A refused poll leaves before older ones that are still unanswered.
	for _, e := range c.owed.all() {
		if e.came.Before(oldest) {
			oldest = e.came
		}
	}
	o.eachLive(func(e *event) {
		if e.batch != 0 {
			work.wanted = min(work.wanted, e.batch)
		} else if e.came.Before(oldest) {
			oldest = e.came
		}
	})
	work.due = oldest.Add(copyAfter)
	if now.Before(work.due) {
		return work
	}
	for c.owed.len() > 0 {
		work.polls = append(work.polls, c.owed.pop().poll)
	}
	o.eachLive(func(e *event) {
		if e.batch == 0 {
			e.batch = c.next
			work.polls = append(work.polls, e.poll)
		}
	})
	work.wanted = min(work.wanted, c.next)
	work.due = now.Add(copyAfter)
	c.owedWeight = 0
	c.next++
	return work
}

// copyLate feeds the journal until ctx ends. It has a goroutine of its own, as one sync of an SD card can take longer than copyAfter.
func (w *spoolWriter) copyLate(ctx context.Context) {
	timer := time.NewTimer(copyAfter)
	defer timer.Stop()
	for {
		select {
		case <-timer.C:
		case <-w.released:
		case <-ctx.Done():
			return
		}
		work := w.outbox.takeCopyWork()
		w.journal.Write(work.batch, work.polls, work.wanted)
		timer.Reset(time.Until(work.due))
	}
}
