package site

import (
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
)

// PlannedRead is a read of a device that refuses nothing.
type PlannedRead struct {
	Request  bus.Request
	Interval time.Duration
	// Points is how many it holds.
	Points int
}

// plans remembers the last few, so that like devices are planned once.
type plans []plan

type plan struct {
	device *drivers.Device
	reads  []PlannedRead
}

func (ps *plans) of(d *drivers.Device) (reads []PlannedRead) {
	const remembered = 16
	for _, p := range *ps {
		if readAlike(p.device, d) {
			reads = slices.Clone(p.reads)
			for i := range reads {
				reads[i].Request.Slave = d.Slave
			}
			return reads
		}
	}
	for _, read := range drivers.SteadyReads(d) {
		reads = append(reads, PlannedRead{Request: read.Request, Interval: read.Interval, Points: len(read.Points)})
	}
	*ps = append((*ps)[max(0, len(*ps)+1-remembered):], plan{device: d, reads: reads})
	return reads
}

// readAlike reports whether two arrays of registers get the same reads.
func readAlike(a, b *drivers.Device) bool {
	generic := a.Model == drivers.Generic && b.Model == drivers.Generic
	sameLimits := a.Line == b.Line && a.MaxRead == b.MaxRead && a.MaxSkip == b.MaxSkip
	sameGroups := slices.Equal(a.Blocks, b.Blocks) && slices.Equal(a.Together, b.Together)
	if !generic || !sameLimits || !sameGroups {
		return false
	}
	return slices.EqualFunc(a.Points, b.Points, pointsReadAlike)
}

func pointsReadAlike(p, q *drivers.Point) bool {
	sameStart := p.Table == q.Table && p.Address == q.Address
	sameSize := p.Exponent == q.Exponent && p.Codec.Words() == q.Codec.Words()
	samePolls := p.Interval == q.Interval && p.Info.Readable == q.Info.Readable
	return sameStart && sameSize && samePolls
}
