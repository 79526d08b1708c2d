package poller

import (
	"context"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// samples passes on what is read of one device, and knows which of its points have no value.
type samples struct {
	device   *device
	points   []pointState
	readable int
	readers  []*reader
}

type pointState struct {
	// at and reason are those of the last sample.
	at     time.Time
	reason point.Reason
	// commanded has the next sample reported, whatever it is.
	commanded bool
	// gathering is the whole poll that holds its newest sample, and place where.
	gathering uint64
	place     int
}

// reader waits for a fresh sample of each readable point of a device.
type reader struct {
	samples []point.Sample
	missing int
	done    chan error
}

func (s *samples) allGood(points []*drivers.Point) bool {
	return !slices.ContainsFunc(points, func(p *drivers.Point) bool {
		last := s.points[p.Info.Index]
		return last.at.IsZero() || last.reason.Bad()
	})
}

// markBad gives points a bad sample, unless they have one for that reason and nobody is asking.
func (s *samples) markBad(points []*drivers.Point, reason point.Reason) {
	var bad []point.Sample
	now := time.Now()
	for _, p := range points {
		if s.points[p.Info.Index].reason != reason || len(s.readers) > 0 {
			bad = append(bad, point.Sample{Point: p.Info, Reason: reason, Time: now})
		}
	}
	s.deliver(bad, false)
}

func (s *samples) deliver(read []point.Sample, keepAlive bool) {
	kept := 0
	for i := range read {
		sample := &read[i]
		last := &s.points[sample.Point.Index]
		// A driver may have kept a sample back while its point went bad.
		if sample.Time.Before(last.at) {
			continue
		}
		if last.commanded {
			sample.Cause = point.Commanded
		} else if keepAlive {
			sample.Cause = point.KeepAlive
		}
		if sample.Reason.Bad() && !last.reason.Bad() {
			s.device.figures.badPoints.Add(1)
		} else if !sample.Reason.Bad() && last.reason.Bad() {
			s.device.figures.badPoints.Add(-1)
		}
		last.at = sample.Time
		last.reason = sample.Reason
		last.commanded = false
		if kept < i {
			read[kept] = *sample
		}
		kept++
	}
	if kept == 0 {
		return
	}
	read = read[:kept]
	s.readers = slices.DeleteFunc(s.readers, func(r *reader) bool { return r.take(read) })
	s.device.gatherer.add(read)
}

// awaited reports whether a reader still lacks a sample that the task would give.
func (s *samples) awaited(t *task) bool {
	return slices.ContainsFunc(s.readers, func(r *reader) bool {
		return t.role == search || slices.ContainsFunc(t.read.Points, func(p *drivers.Point) bool { return r.samples[p.Info.Index].Point == nil })
	})
}

func (r *reader) take(samples []point.Sample) (complete bool) {
	for _, s := range samples {
		if r.samples[s.Point.Index].Point == nil {
			r.missing--
		}
		r.samples[s.Point.Index] = s
	}
	if r.missing == 0 {
		r.done <- nil
	}
	return r.missing == 0
}

// Read polls a device now, and returns a sample of each readable point, in their order.
func (p *Poller) Read(ctx context.Context, config *drivers.Device) (point.Poll, error) {
	d := p.find(config)
	if d == nil {
		return point.Poll{}, ErrChanged
	} else if d.samples.readable == 0 {
		return point.Poll{}, fmt.Errorf("%s has no point that can be read", d.Info.Name)
	}
	r := &reader{samples: make([]point.Sample, len(d.Points)), missing: d.samples.readable, done: make(chan error, 1)}
	err := p.call(ctx, func() {
		d.samples.readers = append(d.samples.readers, r)
		d.plan.hurry()
		if p.find(config) != d {
			r.done <- ErrChanged
		}
	})
	if err == nil {
		select {
		case err = <-r.done:
		case <-ctx.Done():
			err = ctx.Err()
			//nolint:errcheck // A stopped poller has no readers left.
			go p.call(context.Background(), func() {
				d.samples.readers = slices.DeleteFunc(d.samples.readers, func(other *reader) bool { return other == r })
			})
		}
	}
	if err == nil && d.gatherer.values.Computes() {
		// The loop takes a call only after it has passed the poll on, so that what follows from it is fresh too.
		err = p.call(ctx, func() {})
	}
	if err != nil {
		return point.Poll{}, err
	}
	return point.Poll{Device: d.Info, Samples: slices.DeleteFunc(r.samples, func(s point.Sample) bool { return s.Point == nil })}, nil
}
