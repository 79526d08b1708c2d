package command

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/point"
	"gatewayd/internal/status"
)

const recentCommands = 20

// results publishes, counts and logs each result, and keeps the last few. It has a lock of its own.
type results struct {
	options Options
	// sampled is for commands that were not sent. Whoever may publish could otherwise fill the log.
	sampled func() *zap.Logger
	stored  *commandlog.Log

	mu     sync.Mutex
	counts map[string]uint64
	recent []status.Command
}

func newResults(o Options) *results {
	sampler := zap.WrapCore(func(core zapcore.Core) zapcore.Core { return zapcore.NewSamplerWithOptions(core, time.Minute, 20, 0) })
	// The sampler takes half a megabyte, and many gateways never need it.
	sampled := sync.OnceValue(func() *zap.Logger { return o.Log.WithOptions(sampler) })
	l := &results{options: o, sampled: sampled, stored: commandlog.Open(o.Folder, o.Log), counts: map[string]uint64{}}
	for _, outcome := range []point.Status{point.OK, point.Rejected, point.Failed, point.Unknown} {
		l.counts[string(outcome)] = 0
	}
	return l
}

// add records a result, and returns it with the wall clock's time. A rule that tries again gives no news, but each write is logged.
func (l *results) add(r *request, result point.Result, news bool) point.Result {
	result.Time = l.options.Clock.At(result.Time)
	if !news && !r.sent {
		return result
	}
	l.stored.Add(r.Command, result, r.sent)
	entry := status.Command{
		Time: result.Time, Source: r.Source, Target: point.Clip(strings.TrimSuffix(r.Device+"/"+r.Point, "/")),
		Value: point.Clip(valuesOf(r.Command)), Status: string(result.Status), Error: result.Error,
	}
	l.logLine(r, entry)
	if news {
		l.mu.Lock()
		l.counts[entry.Status]++
		l.recent = slices.Insert(l.recent[:min(len(l.recent), recentCommands-1)], 0, entry)
		l.mu.Unlock()
		l.options.Publish(result)
	}
	return result
}

func (l *results) logLine(r *request, entry status.Command) {
	log := l.options.Log
	level := zap.InfoLevel
	if !r.sent {
		log = l.sampled()
		level = zap.DebugLevel
	}
	if entry.Status != string(point.OK) {
		level = zap.WarnLevel
	}
	line := log.Check(level, "command result: "+entry.Status)
	if line == nil {
		return
	}
	fields := []zap.Field{zap.String("to", entry.Target), zap.String("value", entry.Value), zap.String("from", entry.Source)}
	if r.By != "" {
		fields = append(fields, zap.String("by", point.Clip(r.By)))
	}
	if entry.Error != "" {
		fields = append(fields, zap.String("error", entry.Error))
	}
	line.Write(fields...)
}

func valuesOf(c point.Command) string {
	if c.Point != "" && len(c.Values) == 1 {
		return c.Values[0].Value
	}
	texts := make([]string, len(c.Values))
	for i, a := range c.Values {
		texts[i] = a.Point + "=" + a.Value
	}
	return strings.Join(texts, ", ")
}

// Snapshot returns the count of results by status, and the last few commands.
func (d *Dispatcher) Snapshot() (map[string]uint64, []status.Command) {
	l := d.results
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.counts), append([]status.Command{}, l.recent...)
}

// CommandLog returns the entries of the command log, oldest first.
func (d *Dispatcher) CommandLog(filter commandlog.Filter) ([]commandlog.Entry, error) {
	return d.results.stored.Read(filter)
}
