package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

// run is one scenario's measurement. It stands in for testing.T towards the harness.
type run struct {
	settings
	ctx      context.Context
	name     string
	cleanups []func()
	// failed means that there is no measurement; missed, that it is short of a target.
	failed, missed bool
}

// perform runs a measurement and then its cleanups, each of which Fatalf may end.
func (r *run) perform(measure func(*run)) {
	isolated := func(step func()) {
		done := make(chan struct{})
		go func() {
			defer close(done)
			step()
		}()
		<-done
	}
	isolated(func() { measure(r) })
	for _, cleanup := range slices.Backward(r.cleanups) {
		isolated(cleanup)
	}
}

func (r *run) Helper()                {}
func (r *run) Cleanup(cleanup func()) { r.cleanups = append(r.cleanups, cleanup) }
func (r *run) Failed() bool           { return r.failed }

func (r *run) Logf(format string, arguments ...any) {
	fmt.Fprintf(os.Stderr, "%s: %s\n", r.name, fmt.Sprintf(format, arguments...))
}

func (r *run) Errorf(format string, arguments ...any) {
	r.failed = true
	r.Logf(format, arguments...)
}

func (r *run) Fatalf(format string, arguments ...any) {
	r.Errorf(format, arguments...)
	runtime.Goexit()
}

// Skipf fails: a figure that was not taken is not met.
func (r *run) Skipf(format string, arguments ...any) { r.Fatalf(format, arguments...) }

func (r *run) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-r.ctx.Done():
		runtime.Goexit()
	}
}

func printRow(scenario, figure, target, measured, verdict string) {
	fmt.Println(strings.TrimRight(fmt.Sprintf("%-9s %-52s %12s %12s  %s", scenario, figure, target, measured, verdict), " "))
}

// The formats of figures.
const (
	count        = "%.0f"
	percent      = "%.1f%%"
	milliseconds = "%.1f ms"
	megabytes    = "%.1f MB"
	perSecond    = "%.0f/s"
	times        = "%.1f×"
)

func (r *run) note(figure, format string, measured float64) {
	printRow(r.name, figure, "", fmt.Sprintf(format, measured), "")
}

func (r *run) atLeast(figure, format string, target, measured float64) {
	r.judge(figure, "≥ "+fmt.Sprintf(format, target), fmt.Sprintf(format, measured), measured >= target)
}

func (r *run) atMost(figure, format string, target, measured float64) {
	r.judge(figure, "≤ "+fmt.Sprintf(format, target), fmt.Sprintf(format, measured), measured <= target)
}

func (r *run) judge(figure, target, measured string, met bool) {
	verdict := "ok"
	if !met {
		verdict = "MISSED"
		r.missed = true
	}
	printRow(r.name, figure, target, measured, verdict)
}

func inMegabytes(bytes int64) float64        { return float64(bytes) / (1 << 20) }
func inMilliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// percentile is by nearest rank. With no values it is NaN, which meets no target.
func percentile(values []float64, share float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	return slices.Sorted(slices.Values(values))[int(math.Ceil(share*float64(len(values))))-1]
}
