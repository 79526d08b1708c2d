package publish

import (
	"context"
	"maps"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
	"gatewayd/internal/host/wake"
	"gatewayd/internal/publish/spool"
	"gatewayd/internal/status"
)

const (
	syncInterval = time.Second
	// lossInterval is the least time between two log lines about losses.
	lossInterval = time.Minute
)

// spoolWriter does all the work on the disk, on a goroutine of its own, so that a
// slow disk holds up nothing else.
type spoolWriter struct {
	// giveUp keeps it from beginning another write.
	giveUp  context.CancelFunc
	folder  state.Folder
	outbox  *outbox
	spool   *spool.Spool
	journal *spool.Journal
	log     *zap.Logger
	// wake calls the spool writer, and fetched tells the session that there is something to send.
	wake, fetched wake.Signal
	// released tells the journal's goroutine that copies may go.
	released wake.Signal
	maxSize  atomic.Int64
	figures  atomic.Pointer[status.Spool]

	loggedLosses map[string]uint64
	loggedAt     time.Time
}

func newSpoolWriter(o Options, box *outbox, fetched wake.Signal, log *zap.Logger) *spoolWriter {
	lost := func(cause spool.Loss, samples uint64) { box.losses.add(string(cause), samples) }
	open, giveUp := context.WithCancel(context.Background())
	folder := state.Folder{Path: o.StateDir, Fault: o.DiskFault}.Until(open)
	w := &spoolWriter{
		giveUp: giveUp,
		folder: folder, outbox: box, log: log, loggedLosses: box.losses.snapshot(), wake: wake.New(), fetched: fetched,
		released: wake.New(),
		spool:    spool.Open(filepath.Join(o.StateDir, "spool"), o.SpoolMaxSize, lost, log),
	}
	w.spool.MayWrite = folder.MayWrite
	w.journal = spool.OpenJournal(folder, w.spool, log)
	w.maxSize.Store(o.SpoolMaxSize)
	box.backlog = w.publishFigures().Samples > 0
	return w
}

// run works until ctx ends, and then stores all that is unconfirmed.
func (w *spoolWriter) run(ctx context.Context) {
	ticker := time.NewTicker(syncInterval)
	defer ticker.Stop()
	var copier sync.WaitGroup
	copier.Go(func() { w.copyLate(ctx) })
	for {
		w.saveRetained()
		select {
		case <-w.wake:
			w.exchange(false)
		case <-ticker.C:
			w.outbox.times.check()
			w.exchange(false)
			w.journal.Sync()
			w.follow(spool.NoBatch)
			if time.Since(w.loggedAt) >= lossInterval {
				w.logLosses()
			}
		case <-ctx.Done():
			copier.Wait()
			w.finish()
			return
		}
		w.publishFigures()
	}
}

// exchange moves overdue samples into the spool, and stored ones out of it.
func (w *spoolWriter) exchange(stopping bool) {
	work := w.outbox.takeSpoolWork(stopping)
	w.spool.SetMaxSize(w.maxSize.Load())
	for work.overdue.len() > 0 {
		w.spool.Append(work.overdue.pop())
	}
	if w.spool.Moved() {
		w.spool = w.spool.Reopen(w.outbox.forgetSpool())
	} else {
		w.spool.Confirm(work.confirmed)
	}
	w.follow(work.batch)
	if work.rewind {
		w.spool.Rewind()
	}
	var stored []spool.Stored
	if work.read {
		stored = w.spool.Read()
	}
	if w.outbox.addStored(stored, work.read && w.spool.AllRead(), w.spool.Status().Samples > 0) {
		w.fetched.Raise()
	}
}

// follow finds out which copies the spool still needs, after it was given samples of a batch.
func (w *spoolWriter) follow(given spool.Batch) {
	if w.outbox.setSpooled(w.journal.Follow(w.spool, given)) {
		w.released.Raise()
	}
}

func (w *spoolWriter) finish() {
	w.outbox.times.check()
	w.exchange(true)
	w.journal.Close()
	w.saveRetained()
	w.logLosses()
	if waiting := w.publishFigures().Samples; waiting > 0 {
		w.log.Info("samples wait in the spool for the next start", zap.Uint64("samples", waiting))
	}
}

func (w *spoolWriter) publishFigures() status.Spool {
	figures := w.spool.Status()
	w.figures.Store(&figures)
	return figures
}

func (w *spoolWriter) logLosses() {
	counts := w.outbox.losses.snapshot()
	if maps.Equal(counts, w.loggedLosses) {
		return
	}
	for cause, count := range counts {
		if fresh := count - w.loggedLosses[cause]; fresh > 0 {
			w.log.Warn(lossMessages[cause], zap.String("cause", cause), zap.Uint64("dropped", fresh), zap.Uint64("total", count))
		}
	}
	w.loggedLosses = counts
	w.loggedAt = time.Now()
}
