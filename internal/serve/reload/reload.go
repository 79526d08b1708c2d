// Package reload puts a new configuration in force, and takes it back if it fails its trial.
//
// The daemon never writes its configuration. For a new file, the tool puts a draft
// beside it, and the daemon runs that. The tool renames the draft only once it has
// passed. Until then the old file is untouched, so any kill or power cut ends with it.
// And only those who may write to its folder can offer a configuration.
package reload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

// ErrRefused marks an error for which the new configuration is to blame.
var ErrRefused = errors.New("the configuration was refused")

// Request asks for a reload.
type Request struct {
	// Draft is the name of a Draft; without one the configuration itself is read.
	Draft string `json:"draft,omitempty"`
	// Name is what errors call the draft.
	Name string `json:"name,omitempty"`
	// Confirm is the time in which the trial must pass, or 0 for no trial.
	Confirm time.Duration `json:"confirm,omitempty"`
}

// Stage is how far a reload has come.
type Stage string

// The stages, in order. OnTrial comes only with Confirm, and Passed only with a Draft.
const (
	OnTrial Stage = "on_trial"
	// Passed asks the tool to install its draft.
	Passed Stage = "passed"
	Done   Stage = "done"
)

// Progress is what the daemon tells of a reload at each stage.
type Progress struct {
	Stage Stage `json:"stage"`
	// Limit is the time that the broker gets: Confirm, or less if the fail-safe would fire.
	Limit    time.Duration `json:"limit,omitempty"`
	Hash     string        `json:"hash"`
	Changes  []string      `json:"changes,omitempty"`
	Warnings []string      `json:"warnings,omitempty"`
}

// Daemon is the running gateway.
type Daemon interface {
	Site() *site.Site
	// Switch puts a site in force, or on an error changes nothing. It returns the refreshes that this has ended, as device/point.
	Switch(next *site.Site, newSession bool) (endedRefreshes []string, err error)
	// Commit says that the site in force stays. Until then, a restart is a way back from it.
	Commit()
	Link() Link
	// Online names the devices that answer, and Poll reads one now.
	Online() []string
	Poll(ctx context.Context, device string) (point.Poll, error)
}

// Reloader makes a daemon's reloads, one at a time.
type Reloader struct {
	log  *zap.Logger
	jobs chan job
	// trialUntil is nil unless a configuration is on trial.
	trialUntil atomic.Pointer[time.Time]
	lastError  atomic.Pointer[string]
}

type job struct {
	Request
	// left is closed when the tool has gone.
	left   <-chan struct{}
	report func(Progress)
	done   chan outcome
}

type outcome struct {
	done Progress
	err  error
}

// New makes a Reloader. Requests wait for Run.
func New(log *zap.Logger) *Reloader { return &Reloader{log: log, jobs: make(chan job)} }

// Ask has Run make a reload, and waits for its end. If ctx ends during the trial, the trial has failed.
func (r *Reloader) Ask(ctx context.Context, request Request, report func(Progress)) (Progress, error) {
	if until := r.trialUntil.Load(); until != nil {
		return Progress{}, fmt.Errorf("another reload is on trial, for about %v more; try again then", max(time.Until(*until).Round(time.Second), time.Second))
	}
	j := job{Request: request, left: ctx.Done(), report: report, done: make(chan outcome, 1)}
	select {
	case r.jobs <- j:
		o := <-j.done
		return o.done, o.err
	case <-ctx.Done():
		return Progress{}, errStopping
	}
}

// Run serves Ask, and reloads the file at each hangup, until ctx ends. A hangup waits for the end of a trial.
func (r *Reloader) Run(ctx context.Context, d Daemon, hangups <-chan os.Signal, around func(reload func())) {
	for {
		// Reading a large file takes several times the memory that running it does.
		debug.FreeOSMemory()
		j := job{done: make(chan outcome, 1)}
		select {
		case <-hangups:
		case j = <-r.jobs:
		case <-ctx.Done():
			return
		}
		around(func() {
			done, err := r.reload(ctx, d, j)
			r.Note(err)
			j.done <- outcome{done: done, err: err}
		})
	}
}

// Note keeps the outcome of a reload for Status.
func (r *Reloader) Note(err error) {
	if err == nil {
		r.lastError.Store(nil)
	} else {
		r.lastError.Store(new(err.Error()))
	}
}

// Status says why the last reload changed nothing, and when a trial ends. Either may be zero.
func (r *Reloader) Status() (lastError string, trialUntil time.Time) {
	return *cmp.Or(r.lastError.Load(), new("")), *cmp.Or(r.trialUntil.Load(), &time.Time{})
}

func (r *Reloader) reload(ctx context.Context, d Daemon, j job) (Progress, error) {
	old := d.Site()
	before := d.Link()
	online := d.Online()
	next, err := j.load(old)
	// A session that goes on would say nothing of a new password.
	newSession := err == nil && j.Confirm > 0 && next.Config.MQTT.CurrentPassword() != old.Config.MQTT.CurrentPassword()
	var ended []string
	if err == nil {
		ended, err = d.Switch(next, newSession)
	}
	if err != nil {
		for fault := range strings.Lines(err.Error()) {
			r.log.Error("reload refused, nothing has changed", zap.String("fault", strings.TrimSpace(fault)))
		}
		return Progress{}, refusal{err}
	}
	next = d.Site()
	progress := Progress{Stage: Done, Hash: next.Hash(), Changes: Changes(old, next), Warnings: next.Warnings}
	progress.Changes = append(progress.Changes, refreshNotes(ended)...)
	if j.Confirm > 0 || j.Draft != "" {
		t := trial{job: j, daemon: d, old: old, next: next, before: before, online: online, endedRefreshes: ended}
		if err := r.try(ctx, t, progress); ctx.Err() != nil && err != nil {
			return Progress{}, errStopping
		} else if err != nil {
			defer d.Commit()
			return Progress{}, r.takeBack(t, newSession, err)
		}
	}
	d.Commit()
	r.log.Info("reloaded", zap.String("config", next.Config.Path), zap.String("hash", progress.Hash))
	LogWarnings(r.log, next)
	return progress, nil
}

func refreshNotes(ended []string) (notes []string) {
	for _, name := range ended {
		notes = append(notes, "the refresh of "+name+" has ended; a new command starts it again")
	}
	return notes
}

// load compiles a draft as if it stood in the configuration's place, so that its relative paths mean what they will there.
func (j job) load(old *site.Site) (*site.Site, error) {
	path := old.Config.Path
	from := old.Config.Path
	if j.Draft != "" {
		var err error
		from, err = draftPath(path, j.Draft)
		if err != nil {
			return nil, err
		}
	}
	text, err := config.ReadFile(from)
	if err != nil {
		return nil, err
	}
	next, err := withoutPanic(site.Parse, path, text)
	switch {
	case err != nil && j.Draft != "":
		return nil, errors.New(strings.ReplaceAll("\n"+err.Error(), "\n"+path+":", "\n"+j.Name+":")[1:])
	case err != nil:
		return nil, err
	// The running daemon would keep its pulses where the next start does not look.
	case next.Config.StateDir != old.Config.StateDir:
		return nil, fmt.Errorf("%s: state_dir would move from %s to %s, and that needs a restart", cmp.Or(j.Name, path), old.Config.StateDir, next.Config.StateDir)
	default:
		return next, nil
	}
}

// withoutPanic refuses a file that makes the compiler panic. The running site must outlive any file.
func withoutPanic(compile func(string, []byte) (*site.Site, error), path string, text []byte) (next *site.Site, err error) {
	defer func() {
		if fault := recover(); fault != nil {
			next = nil
			err = fmt.Errorf("%s: a fault in gatewayd keeps it from reading this file (%v); undo the last change, and report it", path, fault)
		}
	}()
	return compile(path, text)
}

// LogWarnings logs those of a site that has been put in force.
func LogWarnings(log *zap.Logger, s *site.Site) {
	for _, warning := range s.Warnings {
		log.Warn("check the configuration", zap.String("warning", warning))
	}
}

// refusal is ErrRefused in the words of its cause.
type refusal struct{ error }

func (r refusal) Unwrap() []error { return []error{r.error, ErrRefused} }
