package commandlog

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
	"gatewayd/internal/host/wake"
	"gatewayd/internal/point"
)

const (
	// memoryLimit bounds what waits for the disk, for each file.
	memoryLimit = 512 << 10
	// batchPause spares the flash while commands keep coming, and retryPause a disk that fails.
	batchPause = 200 * time.Millisecond
	retryPause = 2 * time.Second
)

// Log writes on a goroutine of its own, so that the disk holds up no command.
type Log struct {
	folder     state.Folder
	giveUp     context.CancelFunc
	log        *zap.Logger
	wake       wake.Signal
	stop, done chan struct{}

	mu   sync.Mutex
	last uint64
	// waiting has the lines for each of files, and writing those that are with the disk.
	waiting, writing [len(files)][]byte
	dropped          int
}

// Open starts the log of a state folder.
func Open(folder state.Folder, log *zap.Logger) *Log {
	open, giveUp := context.WithCancel(context.Background())
	l := &Log{
		folder: folder.Until(open),
		giveUp: giveUp,
		log:    log,
		wake:   wake.New(),
		stop:   make(chan struct{}),
		done:   make(chan struct{}),
		last:   lastNumber(folder),
	}
	go l.run()
	return l
}

// Add never blocks. Sent says that something of the command has reached the wire.
func (l *Log) Add(c point.Command, result point.Result, sent bool) {
	entry := newEntry(c, result, sent)
	kind := 1
	if sent {
		kind = 0
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.last++
	line, err := json.Marshal(record{Number: l.last, Entry: entry})
	if err != nil {
		// Only a year that JSON cannot hold could cause this.
		l.dropped++
		return
	}
	l.keep(kind, append(append(l.waiting[kind], line...), '\n'))
	l.wake.Raise()
}

// keep has lines wait for the disk, without the oldest if they are too many.
func (l *Log) keep(kind int, lines []byte) {
	for len(lines) > memoryLimit {
		lines = lines[bytes.IndexByte(lines, '\n')+1:]
		if kind == 0 {
			l.dropped++
		}
	}
	l.waiting[kind] = lines
}

// Read returns the entries, oldest first, with those that the disk has not taken yet.
func (l *Log) Read(filter Filter) ([]Entry, error) {
	l.mu.Lock()
	unwritten := slices.Concat(l.writing[0], l.writing[1], l.waiting[0], l.waiting[1])
	l.mu.Unlock()
	return read(l.folder, filter, unwritten)
}

// Close writes what is left. It gives up waiting for the disk when ctx ends.
func (l *Log) Close(ctx context.Context) {
	defer l.giveUp()
	close(l.stop)
	select {
	case <-l.done:
	case <-ctx.Done():
	}
}

func (l *Log) run() {
	defer close(l.done)
	failing := false
	for stopping := false; !stopping; {
		select {
		case <-l.wake:
		case <-l.stop:
			stopping = true
		}
		pause := batchPause
		dropped, err := l.flush()
		switch {
		case err != nil && (!failing || stopping):
			l.log.Error("the command log cannot be written; its entries wait in memory, and are lost at a stop", zap.Error(err))
		case err == nil && (failing || dropped > 0):
			l.log.Warn("the command log is written again", zap.Int("writes_missing_from_it", dropped))
		}
		failing = err != nil
		if failing {
			pause = retryPause
			l.wake.Raise()
		}
		select {
		case <-time.After(pause):
		case <-l.stop:
		}
	}
}

// flush writes all that waits. If that works, it says how many writes were dropped before.
func (l *Log) flush() (dropped int, failure error) {
	for kind, f := range files {
		l.mu.Lock()
		lines := l.waiting[kind]
		l.writing[kind] = lines
		l.waiting[kind] = nil
		l.mu.Unlock()
		var err error
		if len(lines) > 0 && l.folder.Path != "" {
			err = f.append(l.folder, lines)
		}
		l.mu.Lock()
		l.writing[kind] = nil
		if err != nil {
			failure = err
			l.keep(kind, slices.Concat(lines, l.waiting[kind]))
		} else if kind == len(files)-1 && failure == nil {
			dropped = l.dropped
			l.dropped = 0
		}
		l.mu.Unlock()
	}
	return dropped, failure
}
