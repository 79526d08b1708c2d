// Package logging sets up the daemon's log: in the form that suits where it
// goes, and so that a log which blocks cannot stall a bus.
package logging

import (
	"bytes"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/journal"
	"go.uber.org/zap"
	"go.uber.org/zap/buffer"
	"go.uber.org/zap/zapcore"
	"golang.org/x/term"

	"gatewayd/internal/config"
)

const (
	backlog = 4096
	// closeGrace is how long Close waits for the last lines to be written.
	closeGrace = 300 * time.Millisecond
)

// Logs is the daemon's log.
type Logs struct {
	Logger *zap.Logger
	level  zap.AtomicLevel
	format string
	queue  *queue
}

// New starts a log.
func New(settings config.Log, to *os.File) *Logs {
	l := &Logs{
		level:  zap.NewAtomicLevel(),
		format: settings.Format,
		queue:  &queue{lines: make(chan []byte, backlog), drained: make(chan struct{})},
	}
	encoder := encoderFor(settings.Format, isJournal(to), term.IsTerminal(int(to.Fd())))
	l.Logger = zap.New(zapcore.NewCore(encoder, zapcore.AddSync(l.queue), l.level))
	l.Configure(settings)
	go l.queue.drain(to, zap.New(zapcore.NewCore(encoder, to, l.level)))
	return l
}

// Configure takes the settings of a reload.
func (l *Logs) Configure(settings config.Log) {
	if level, err := zapcore.ParseLevel(settings.Level); err == nil {
		l.level.SetLevel(level)
	}
	if settings.Format != l.format {
		l.Logger.Warn("log.format changes at the next start")
	}
}

// Close writes what is waiting, unless the log is blocked.
func (l *Logs) Close() {
	giveUp := time.After(closeGrace)
	select {
	case l.queue.lines <- nil:
	case <-giveUp:
		return
	}
	select {
	case <-l.queue.drained:
	case <-giveUp:
	}
}

func encoderFor(format string, journal, terminal bool) zapcore.Encoder {
	settings := zapcore.EncoderConfig{
		TimeKey:          "ts",
		LevelKey:         "level",
		MessageKey:       "msg",
		ConsoleSeparator: " ",
		EncodeTime:       zapcore.ISO8601TimeEncoder,
		EncodeLevel:      zapcore.LowercaseLevelEncoder,
		EncodeDuration:   zapcore.StringDurationEncoder,
	}
	switch {
	case format == "json", format == "" && !journal && !terminal:
		return zapcore.NewJSONEncoder(settings)
	case journal:
		// The journal adds the time itself, and takes the level from a leading <n>.
		settings.TimeKey = ""
		settings.LevelKey = ""
		return journalEncoder{zapcore.NewConsoleEncoder(settings)}
	default:
		settings.EncodeTime = zapcore.TimeEncoderOfLayout(time.DateTime + ".000")
		settings.EncodeLevel = zapcore.CapitalLevelEncoder
		return zapcore.NewConsoleEncoder(settings)
	}
}

// queue takes lines without ever waiting. When it is full they are dropped, and counted.
type queue struct {
	// A nil line is the last.
	lines   chan []byte
	dropped atomic.Uint64
	drained chan struct{}
}

func (q *queue) Write(line []byte) (int, error) {
	select {
	case q.lines <- bytes.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}

func (q *queue) drain(to io.Writer, direct *zap.Logger) {
	defer close(q.drained)
	for line := range q.lines {
		if dropped := q.dropped.Swap(0); dropped > 0 {
			direct.Warn("log lines were dropped, as the log was blocked", zap.Uint64("lines", dropped))
		}
		if line == nil {
			return
		}
		// There is nowhere to report a log that cannot be written.
		_, _ = to.Write(line)
	}
}

// journalEncoder begins each line with its syslog priority, as sd-daemon(3) describes.
type journalEncoder struct{ zapcore.Encoder }

func (e journalEncoder) Clone() zapcore.Encoder { return journalEncoder{e.Encoder.Clone()} }

func (e journalEncoder) EncodeEntry(entry zapcore.Entry, fields []zapcore.Field) (*buffer.Buffer, error) {
	entry.Message = [...]string{"<7>", "<6>", "<4>", "<3>"}[min(entry.Level, zapcore.ErrorLevel)-zapcore.DebugLevel] + entry.Message
	return e.Encoder.EncodeEntry(entry, fields)
}

func isJournal(file *os.File) bool {
	is, err := journal.StderrIsJournalStream()
	return file == os.Stderr && is && err == nil
}
