package poller

import (
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
)

// plan is the reads that one device has in the schedule.
type plan struct {
	device   *device
	schedule *schedule
	// epoch is where the grid of its intervals starts.
	epoch       time.Time
	tasks, jobs []*task
	// search is set while the device is offline.
	search   *task
	probes   int
	distinct *distinctReads
}

type taskKey struct {
	function       bus.Function
	address, count uint16
	interval       time.Duration
	keepAlive      bool
}

func keyOf(read *drivers.Read) taskKey {
	return taskKey{
		function:  read.Request.Function,
		address:   read.Request.Address,
		count:     read.Request.Count,
		interval:  read.Interval,
		keepAlive: read.KeepAlive,
	}
}

// renew takes the driver's reads. Those that are new are due at once; the rest keep their place and their health.
func (p *plan) renew() {
	// A job decodes by the plan that asked for it.
	p.schedule.remove(p.jobs...)
	p.jobs = nil
	p.distinct = nil
	p.device.gatherer.noteNewPlan()

	// A refusal changes few of many reads, so those before and after them are passed over.
	reads := p.device.driver.Reads()
	first := 0
	end := len(p.tasks)
	for first < min(end, len(reads)) && p.tasks[first].read == reads[first] {
		first++
	}
	for first < min(end, len(reads)) && p.tasks[end-1].read == reads[len(reads)-1] {
		end--
		reads = reads[:len(reads)-1]
	}
	p.tasks = slices.Replace(p.tasks, first, end, p.tasksFor(reads[first:], p.tasks[first:end], first == 0)...)
}

// tasksFor gives each read its old task or a new one, and takes the other old ones out of the schedule.
func (p *plan) tasksFor(reads []*drivers.Read, before []*task, leading bool) (tasks []*task) {
	d := p.device
	now := time.Now()
	old := make(map[taskKey]*task, len(before))
	for _, t := range before {
		p.schedule.remove(old[keyOf(t.read)])
		old[keyOf(t.read)] = t
	}
	for i, read := range reads {
		t := old[keyOf(read)]
		delete(old, keyOf(read))
		if t == nil {
			t = &task{device: d, read: read}
			heard := d.online() && d.health.answers > 0
			leads := leading && i == 0
			if heard && read.KeepAlive && !leads {
				p.schedule.add(t, t.dueAfter(now))
			} else if d.online() {
				p.schedule.add(t, now)
			}
		}
		t.read = read
		tasks = append(tasks, t)
	}
	for _, t := range old {
		p.schedule.remove(t)
	}
	return tasks
}

// ask has a read made once, before any poll.
func (p *plan) ask(read *drivers.Read) {
	if read == nil || p.search != nil || p.device.paused() {
		return
	}
	if slices.ContainsFunc(p.jobs, func(t *task) bool { return t.read.Request.SameRead(read.Request) }) {
		return
	}
	t := &task{device: p.device, read: read, role: job}
	p.jobs = append(p.jobs, t)
	p.schedule.add(t, time.Time{})
}

// hurry makes every read due now.
func (p *plan) hurry() {
	if p.device.paused() {
		p.device.markPaused()
	}
	now := time.Now()
	for _, t := range append(slices.Clip(p.tasks), p.search) {
		switch {
		case t == nil:
		case t.queue == p.schedule.probes:
			// Ahead of the probes that wait for their share.
			p.schedule.add(t, time.Time{})
		case t.queue != nil && t.due.After(now):
			p.schedule.add(t, now)
		}
	}
}

// putOffKeepAlive follows any answer. A handler lists its keep-alive last.
func (p *plan) putOffKeepAlive() {
	n := len(p.tasks) - 1
	hasKeepAlive := n >= 0 && p.tasks[n].read.KeepAlive
	if hasKeepAlive && p.tasks[n].queue != nil && p.tasks[n].failingSince.IsZero() {
		p.schedule.add(p.tasks[n], p.tasks[n].dueAfter(time.Now()))
	}
}

func (p *plan) clear() {
	p.schedule.remove(append(slices.Concat(p.tasks, p.jobs), p.search)...)
	p.tasks = nil
	p.jobs = nil
	p.search = nil
}

// searchAgain takes the plan's reads and single points in turn. A read may be
// silent for a hole in it, and a single point for being less than the device demands.
func (p *plan) searchAgain(last time.Time) {
	p.probes++
	p.search.read = p.device.driver.Probe(p.probes / 2)
	if p.probes%2 == 0 && len(p.tasks) > 0 {
		p.search.read = p.tasks[p.probes/2%len(p.tasks)].read
	}
	d := p.device
	if d.health.garbled && d.port.wire.Standing(d.Line, p.search.read.Request) == bus.Held {
		// The device is there, and the line may be good again before that read is free.
		if marker := d.usableMarker(); marker != nil {
			p.probes--
			p.search.read = marker
		}
	}
	p.schedule.add(p.search, last.Add(probeEvery))
}
