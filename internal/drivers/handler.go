package drivers

import (
	"maps"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

// Handler is what has been learnt of one device, and the requests that follow
// from it. It does no I/O, and belongs to its bus's goroutine.
type Handler interface {
	// Reads returns the plan: the reads to make, each at its interval, and any keep-alive last.
	Reads() []*Read
	// Probe returns the nth of an endless round of small reads, one of which a
	// device that is there will answer. It is nil if there is nothing to read.
	Probe(n int) *Read
	// Recheck returns a read of the device's own settings, to make when a read
	// has failed or a setting was written. It is nil if there are none.
	Recheck() *Read
	// Marker returns a harmless read whose reply, even a refusal, cannot pass for that of a point's. It may be nil.
	Marker() *Read
	// Reset forgets what was learnt, as the device may have been replaced.
	Reset()
	// Write plans a checked command.
	Write(settings []Setting) *Write
	// Offers reports whether another master may put a read to the device.
	Offers(request bus.Request) bool
}

// Read is one frame's worth of polling.
type Read struct {
	Request  bus.Request
	Interval time.Duration
	// Points go bad when the read keeps failing.
	Points []*Point
	// KeepAlive is made only when the device has gone an Interval unread, and
	// then ahead of all polls. It reports no sample unless the value has changed.
	KeepAlive bool
	// Decode takes the values of a reply that arrived at the given time.
	Decode func(values []uint16, at time.Time) Outcome
	// Refused, if set, is told that the device will not answer this request. It reports whether the plan has changed.
	Refused func() (replan bool)
}

// Outcome is what a reply yields.
type Outcome struct {
	Samples []point.Sample
	// Ask is a read to make once, soon.
	Ask *Read
	// Replan means that the driver's Reads have changed.
	Replan bool
}

// SteadyReads returns the reads of a device that refuses nothing and has its factory settings.
func SteadyReads(device *Device) []*Read {
	driver := device.Model.Handler(device)
	if module, ok := driver.(interface{ assumeFactorySettings() }); ok {
		module.assumeFactorySettings()
	}
	return driver.Reads()
}

func (d *Device) request(function bus.Function, address, count int) bus.Request {
	return bus.Request{Slave: d.Slave, Function: function, Address: uint16(address), Count: uint16(count)}
}

// Readable returns the points that are polled.
func (d *Device) Readable() []*Point {
	return slices.DeleteFunc(slices.Clone(d.Points), func(p *Point) bool { return !p.Info.Readable || p.Formula != nil })
}

// byInterval groups points by their interval, the shortest first.
func byInterval(points []*Point) [][]*Point {
	groups := map[time.Duration][]*Point{}
	for _, p := range points {
		groups[p.Interval] = append(groups[p.Interval], p)
	}
	var sorted [][]*Point
	for _, interval := range slices.Sorted(maps.Keys(groups)) {
		sorted = append(sorted, groups[interval])
	}
	return sorted
}

// image is registers or bits as a reply gave them, from some address on.
type image struct {
	first  int
	values []uint16
}

func (m image) words(p *Point) []uint16 {
	at := int(p.Address) - m.first
	return m.values[at : at+p.Codec.Words()]
}

func (m image) exponent(p *Point) int16 {
	if !p.Exponent.Set {
		return 0
	}
	return int16(m.values[int(p.Exponent.Value)-m.first])
}

func (m image) decode(p *Point) (point.Value, point.Reason) {
	return p.Codec.Decode(m.words(p), m.exponent(p))
}

func (m image) sample(p *Point, at time.Time) point.Sample {
	value, reason := m.decode(p)
	return point.Sample{Point: p.Info, Value: value, Reason: reason, Time: at}
}

// arrayRead makes a read whose reply holds its points side by side, the first value being that of address first.
func arrayRead(request bus.Request, first int, points []*Point) *Read {
	read := &Read{Request: request, Points: points}
	if len(points) > 0 {
		read.Interval = points[0].Interval
	}
	read.Decode = func(values []uint16, at time.Time) Outcome {
		samples := make([]point.Sample, len(points))
		reply := image{first: first, values: values}
		for i, p := range points {
			// Filled in place, because copying a whole Sample is slower.
			s := &samples[i]
			s.Point = p.Info
			s.Time = at
			s.Value, s.Reason = reply.decode(p)
		}
		return Outcome{Samples: samples}
	}
	return read
}

// then has a driver look at each outcome of the read, and add to it.
func (r *Read) then(look func(*Outcome)) *Read {
	decode := r.Decode
	r.Decode = func(values []uint16, at time.Time) Outcome {
		outcome := decode(values, at)
		look(&outcome)
		return outcome
	}
	return r
}
