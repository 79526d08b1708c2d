package values

import (
	"context"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/host/wake"
)

const (
	// saveEvery spares a flash disk. A rise that was not saved is found again in the meter.
	saveEvery = 10 * time.Minute
	// saveAfter lets the points of one round share a write.
	saveAfter  = 200 * time.Millisecond
	retryAfter = 10 * time.Second
	// stopGrace is how long a stop waits for the disk.
	stopGrace = time.Second
)

// saver writes one file of the state folder on a goroutine of its own, so that no poll waits for the disk.
type saver struct {
	log *zap.Logger
	// subject names what the file holds, and risk what a restart does without it.
	subject, risk string
	save          func() error
	// unsaved reports a change that can wait for saveEvery.
	unsaved func() bool
	// rest is the least time between two urgent writes.
	rest   time.Duration
	urgent wake.Signal
	// cancel is nil unless it runs.
	cancel  context.CancelFunc
	stopped chan struct{}
}

func (s *saver) start() {
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.stopped = make(chan struct{})
	go s.run(ctx)
}

func (s *saver) run(ctx context.Context) {
	defer close(s.stopped)
	timer := time.NewTimer(saveEvery)
	failing := false
	urgent := false
	defer timer.Stop()
	var rested time.Time
	for {
		select {
		case <-s.urgent:
			if !urgent {
				urgent = true
				timer.Reset(max(saveAfter, time.Until(rested)))
			}
			continue
		case <-ctx.Done():
			s.report(s.save(), false)
			return
		case <-timer.C:
		}
		if urgent || s.unsaved() {
			failing = s.report(s.save(), failing)
			rested = time.Now().Add(s.rest)
		}
		urgent = failing
		if failing {
			timer.Reset(retryAfter)
		} else {
			timer.Reset(saveEvery)
		}
	}
}

func (s *saver) report(err error, wasFailing bool) (failing bool) {
	if err != nil && !wasFailing {
		s.log.Error("cannot save the "+s.subject+"; a restart now could "+s.risk, zap.Error(err))
	} else if err == nil && wasFailing {
		s.log.Info(s.subject + " are saved again")
	}
	return err != nil
}

// stopSavers has each write a last time, side by side.
func stopSavers(savers ...*saver) {
	for _, s := range savers {
		if s.cancel != nil {
			s.cancel()
		}
	}
	grace, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	for _, s := range savers {
		if s.cancel == nil {
			continue
		}
		select {
		case <-s.stopped:
		case <-grace.Done():
			s.log.Error("cannot save the " + s.subject + ": the disk does not answer")
		}
	}
}
