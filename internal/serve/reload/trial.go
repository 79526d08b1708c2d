package reload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/drivers"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
)

const (
	// steadyAfter is how long a session must last. Some brokers take a client, and hang up on its first message.
	steadyAfter = time.Second
	// installWait is how long the tool may take to rename its draft.
	installWait = 10 * time.Second
	lookEvery   = 20 * time.Millisecond
)

var (
	errStopping = errors.New("the daemon is stopping; its next start reads the configuration file")
	errToolLeft = errors.New("`gatewayd reload` ended before the trial did")
)

// Link is the daemon's link to its broker.
type Link struct {
	status.Broker
	// Hearing is true while commands can be received.
	Hearing       bool
	FailsafeClock time.Duration
	// Refusals has the reason for each topic that does not get through.
	Refusals map[string]string
	// UnansweredSince is when the oldest packet went that the broker has yet to answer, or zero.
	UnansweredSince time.Time
}

// trial is a site that is in force, but may still be taken back.
type trial struct {
	job
	daemon    Daemon
	old, next *site.Site
	// before is the link as the old site left it.
	before Link
	// online names the devices that answered under the old site.
	online []string
	// endedRefreshes are those that the switch has ended. The way back does not start them again.
	endedRefreshes []string
}

// try waits for the devices and the broker if asked to, and then for the draft to be installed.
func (r *Reloader) try(ctx context.Context, t trial, progress Progress) error {
	defer r.trialUntil.Store(nil)
	if t.Confirm > 0 {
		progress.Stage = OnTrial
		progress.Limit = t.limit()
		until := time.Now().Add(progress.Limit)
		r.trialUntil.Store(&until)
		r.log.Info("a new configuration is on trial", zap.String("hash", progress.Hash), zap.Duration("limit", progress.Limit))
		t.report(progress)
		if err := t.awaitDevices(ctx, until, progress.Limit); err != nil {
			return err
		}
		if err := t.awaitBroker(ctx, until, progress.Limit); err != nil {
			return err
		}
	}
	if t.Draft == "" {
		return nil
	}
	progress.Stage = Passed
	t.report(progress)
	return t.awaitInstall(ctx)
}

// limit keeps a trial from moving outputs. The fail-safe is never put off: the
// trial gets half of the time that is left, and the way back the other half.
func (t trial) limit() time.Duration {
	left := min(t.old.Config.FailsafeAfter, t.next.Config.FailsafeAfter) - t.before.FailsafeClock
	if !t.before.Hearing || !hasFailsafe(t.old) && !hasFailsafe(t.next) {
		return t.Confirm
	}
	return min(t.Confirm, max(left/2, 0).Truncate(100*time.Millisecond))
}

// hasFailsafe reports whether the fail-safe would write a value, or end a refresh.
func hasFailsafe(s *site.Site) bool {
	for _, b := range s.Buses {
		for _, d := range b.Devices {
			if slices.ContainsFunc(d.Points, func(p *drivers.Point) bool { return p.Failsafe.Set || p.Rule().Refresh > 0 }) {
				return !s.Config.ReadOnly
			}
		}
	}
	return false
}

// awaitBroker waits for a steady session, in which the broker has taken what the new site sends first.
// If commands were heard before, they must be heard in it.
func (t trial) awaitBroker(ctx context.Context, until time.Time, limit time.Duration) error {
	polled := time.Now()
	lost := t.lostTopics()
	for {
		link := t.daemon.Link()
		reached := link.Connected && (link.Hearing || !t.before.Hearing)
		from := slices.MaxFunc([]time.Time{link.Since, polled}, time.Time.Compare)
		answered := link.UnansweredSince.IsZero() || link.UnansweredSince.Sub(from) >= steadyAfter/2
		if err := lost(link.Refusals); link.Connected && err != nil {
			return refusal{err}
		}
		switch {
		case reached && time.Since(from) >= steadyAfter && answered:
			return nil
		case reached && !answered && time.Since(until) >= steadyAfter:
			return refusal{fmt.Errorf("the broker %s was reached, but has not confirmed the first messages within %v", link.URL, limit)}
		case time.Now().Before(until), reached && link.Since.Before(until):
		case reached:
			return refusal{fmt.Errorf("the broker %s was reached, but the session does not last; the log says why", link.URL)}
		case link.Connected:
			return refusal{fmt.Errorf("the broker %s was reached, but no commands could be received within %v; check its ACL, and Sparkplug's primary host", link.URL, limit)}
		default:
			return refusal{fmt.Errorf("the broker %s was not reached within %v: %s", link.URL, limit, link.Error)}
		}
		if err := t.pause(ctx); err != nil {
			return err
		}
	}
}

// awaitInstall believes the disk, and not the tool, which may die just after its rename.
func (t trial) awaitInstall(ctx context.Context) error {
	for until := time.Now().Add(installWait); time.Now().Before(until); {
		err := t.pause(ctx)
		if !t.next.Sources[0].Differs() {
			return nil
		} else if err != nil {
			return err
		}
	}
	return fmt.Errorf("%s was not replaced within %v", t.next.Config.Path, installWait)
}

func (t trial) pause(ctx context.Context) error {
	select {
	case <-time.After(lookEvery):
		return nil
	case <-t.left:
		return errToolLeft
	case <-ctx.Done():
		return errStopping
	}
}

// takeBack needs no disk: the old site is still in memory, with its profiles as they were.
func (r *Reloader) takeBack(t trial, newSession bool, cause error) error {
	ended, err := t.daemon.Switch(t.old, newSession)
	if err != nil {
		r.log.Error("a configuration failed its trial, and the one before cannot be put back", zap.NamedError("cause", cause), zap.Error(err))
		// The cause is not wrapped: ErrRefused would say that nothing has changed.
		return fmt.Errorf("%v\nthe new configuration is still in force, because the one before cannot be put back: %w", cause, err)
	}
	r.log.Error("reload taken back, the configuration before is in force again", zap.Error(cause))
	for _, note := range refreshNotes(append(t.endedRefreshes, ended...)) {
		cause = fmt.Errorf("%w\n%s", cause, note)
	}
	if changed := t.old.ChangedFiles(); len(changed) > 0 {
		return fmt.Errorf("%w\n%s still has the change, and a restart would use it; undo it there", cause, strings.Join(changed, ", "))
	}
	return cause
}
