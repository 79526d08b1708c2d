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

// record makes samples the latest.
func (d *device) record(samples []point.Sample) {
	d.polls++
	for i := range samples {
		index := samples[i].Point.Index
		d.Latest[index] = samples[i]
		d.pollOf[index] = d.polls
	}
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

// takeUnsent takes one message's worth off a list of unsent points, and returns its samples and the rest.
func (d *device) takeUnsent(unsent []int, grouping format.Grouping) (samples []point.Sample, rest []int) {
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
	for _, index := range unsent[:count] {
		d.unsent[index] = false
		samples = append(samples, d.Latest[index])
	}
	return samples, unsent[count:]
}
