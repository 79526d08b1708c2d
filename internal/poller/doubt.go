package poller

import (
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
)

// After a start or a reconnection, a slave may still send a reply that this process
// has not asked for. Until it is shown to be in step, only reads go that such a reply
// cannot pass for. Their answers are the proof. Without such a read, time ends the doubt.

// longestDoubt is how long a first sample may wait, before a read is sent that the configuration does not call for.
const longestDoubt = 2 * time.Second

// replyShape is what a serial reply tells of its read.
type replyShape struct {
	function bus.Function
	size     int
}

func (d *device) shapeOf(r bus.Request) replyShape {
	_, size := d.Line.Sizes(r)
	return replyShape{function: r.Function, size: size}
}

// distinctReads is those of a plan that may go during a doubt.
type distinctReads struct {
	// only has the one read of each shape that an earlier process could have made, or the zero Request if there are several.
	only map[replyShape]bus.Request
	// marker is a read of a shape that no poll has. It gives no sample. It may be nil.
	marker *drivers.Read
}

func (d *device) doubt() bus.Doubt { return d.port.wire.Doubt(d.Line, d.Slave) }

// distinct is worked out when a doubt first needs it.
func (d *device) distinct() *distinctReads {
	if d.plan.distinct != nil {
		return d.plan.distinct
	}
	found := &distinctReads{only: map[replyShape]bus.Request{}}
	add := func(r bus.Request) {
		shape := d.shapeOf(r)
		if first, seen := found.only[shape]; seen && !first.SameRead(r) {
			r = bus.Request{}
		}
		found.only[shape] = r
	}
	for _, t := range d.plan.tasks {
		add(t.read.Request)
	}
	if d.Model.Module() || d.options.OnDemand || d.Line.LateLimit > longestDoubt {
		found.marker = d.marker()
	}
	// Single points are read too: to check a silent device, and around a write.
	for n, chosen := 0, d.Model.Module(); n < len(d.Points) && d.driver.Probe(n) != nil; n++ {
		single := d.driver.Probe(n).Request
		if _, polled := found.only[d.shapeOf(single)]; !polled && !chosen {
			chosen = true
			found.marker = &drivers.Read{Request: single, Decode: func([]uint16, time.Time) drivers.Outcome { return drivers.Outcome{} }}
		}
		add(single)
	}
	for _, read := range d.readsAroundWrites() {
		add(read.Request)
		// A command with fewer values reads a part of it, from any address.
		for part := read.Request; len(read.Points) > 1 && part.Count > 1; {
			part.Count--
			found.only[d.shapeOf(part)] = bus.Request{}
		}
	}
	on := d.port.config()
	signsAlike := func(other *drivers.Device) bool {
		signsAsAny := other.Line.Exclusive() || d.Line.Exclusive()
		return other != d.Device && (other.Slave == d.Slave || signsAsAny)
	}
	if slices.ContainsFunc(on.Devices, signsAlike) || on.ShareListen != "" {
		clear(found.only)
	}
	d.plan.distinct = found
	return found
}

// readsAroundWrites returns what each writable point reads before its write, and the reads of a command that sets them all.
func (d *device) readsAroundWrites() (reads []*drivers.Read) {
	var all []drivers.Setting
	for _, p := range d.Points {
		if p.Info.Writable {
			all = append(all, drivers.Setting{Point: p})
			reads = append(reads, d.driver.Write(all[len(all)-1:]).Fetch()...)
		}
	}
	if len(all) < 2 {
		return reads
	}
	together := d.driver.Write(all)
	return slices.Concat(reads, together.Fetch(), together.ReadBack())
}

// safeIn returns the greatest doubt in which a read may go. With no doubt there is nothing to work out.
func (d *device) safeIn(read *drivers.Read) bus.Doubt {
	switch {
	case d.doubt() == bus.NoDoubt:
		return bus.NoDoubt
	case read == d.distinct().marker, read.Request.Marker:
		return bus.AnyRead
	case d.Model.Module() && read == d.driver.Marker():
		// A module asks for its settings by that very read.
		return bus.AnyRead
	case d.distinct().only[d.shapeOf(read.Request)].SameRead(read.Request):
		return bus.SameReads
	default:
		return bus.NoDoubt
	}
}

// provingRead picks a read whose answer shows that the slave is in step. One that has gone unanswered is not tried again.
func (d *device) provingRead() *drivers.Read {
	if d.online() && d.port.wire.Behind(d.Line, d.Slave) {
		return d.nextMarker()
	}
	usable := func(read *drivers.Read) bool {
		return read != nil && d.safeIn(read) >= d.doubt() && d.port.wire.Standing(d.Line, read.Request) == bus.Clear
	}
	if i := slices.IndexFunc(d.plan.tasks, func(t *task) bool { return usable(t.read) }); i >= 0 {
		return d.plan.tasks[i].read
	}
	if marker := d.distinct().marker; usable(marker) {
		return marker
	}
	return nil
}
