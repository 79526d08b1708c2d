package publish

import (
	"cmp"
	"slices"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// device is what consumers should know of a device, and what they have yet to be told.
type device struct {
	*format.Device
	// told is the health that the format last heard of.
	told format.Health
	// polls counts the polls seen, and pollOf says which one each of Latest came in.
	polls  uint64
	pollOf []uint64
	// timebases has that of each of Latest, which is 0 once it has been sent. It is nil while all are.
	timebases []point.Timebase
	// unsent marks the points whose latest sample has not gone out as live data, and
	// unsentOrder lists those that are not yet being sent.
	unsent      []bool
	unsentOrder []int
	// queued is true while the device is among the outbox's devices that are behind.
	queued bool
}

func newDevice(description *point.Device) *device {
	count := len(description.Points)
	return &device{Device: format.NewDevice(description), pollOf: make([]uint64, count), unsent: make([]bool, count)}
}

// record makes a poll's samples the latest.
func (d *device) record(poll point.Poll) {
	d.polls++
	if poll.Timebase != 0 && d.timebases == nil {
		d.timebases = make([]point.Timebase, len(d.Latest))
	}
	samples := poll.Samples
	for i := range samples {
		index := samples[i].Point.Index
		d.Latest[index] = samples[i]
		d.pollOf[index] = d.polls
		if d.timebases != nil {
			d.timebases[index] = poll.Timebase
		}
	}
}

func (d *device) timebaseOf(index int) point.Timebase {
	if d.timebases == nil {
		return 0
	}
	return d.timebases[index]
}

// finalise gives its final time to a latest sample that is about to be sent. Unless it has been sent before, the spool has it too.
func (d *device) finalise(index int, times *timekeeper) {
	if d.timebaseOf(index) == 0 {
		return
	}
	poll := point.Poll{Device: d.Device.Device, Samples: d.Latest[index : index+1], Timebase: d.timebases[index]}
	timed, early := times.final(poll)
	if early {
		times.noteSent(poll, times.sentLive)
	}
	d.Latest[index] = timed.Samples[0]
	d.timebases[index] = 0
}

func (d *device) markUnsent(index int) {
	if !d.unsent[index] {
		d.unsent[index] = true
		d.unsentOrder = append(d.unsentOrder, index)
	}
}

// markLatestUnsent marks for sending again the latest sample of every point, or of those in the last poll.
func (d *device) markLatestUnsent(everyPoint bool) {
	for index, sample := range d.Latest {
		if sample.Point != nil && (everyPoint || d.pollOf[index] == d.polls) {
			d.markUnsent(index)
		}
	}
}

func (d *device) dropUnsent() {
	clear(d.unsent)
	d.unsentOrder = nil
}

// firstUnsent sorts a list of unsent points, and returns one message's worth from its start.
func (d *device) firstUnsent(unsent []int, grouping format.Grouping) []int {
	count := 1
	if grouping != format.EachSample {
		slices.SortFunc(unsent, func(a, b int) int {
			return cmp.Or(cmp.Compare(d.pollOf[a], d.pollOf[b]), d.Latest[a].Time.Compare(d.Latest[b].Time), cmp.Compare(a, b))
		})
		// A whole poll has one time, which must not be lent to the values of another.
		for count < len(unsent) && (grouping == format.ReportedSamples || d.pollOf[unsent[count]] == d.pollOf[unsent[0]]) {
			count++
		}
	}
	return unsent[:count]
}

func (d *device) latestOf(points []int) []point.Sample {
	samples := make([]point.Sample, len(points))
	for i, index := range points {
		samples[i] = d.Latest[index]
	}
	return samples
}
