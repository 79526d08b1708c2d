package access

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/serve/control"
	"gatewayd/internal/serve/reload"
)

// Reload has the daemon of a configuration reload it, or take a file in its place. An empty file is none.
func Reload(ctx context.Context, configPath, file string, confirm time.Duration, onTrial func(reload.Progress)) (reload.Progress, error) {
	daemon, running, err := daemonOf(ctx, configPath)
	if errors.Is(err, control.ErrNoDaemon) {
		err = fmt.Errorf("%w. If you have changed state_dir, restart it", err)
	}
	if err != nil {
		return reload.Progress{}, err
	}
	request := reload.Request{Confirm: confirm}
	var draft *reload.Draft
	if file != "" && !sameFile(file, running.Config) {
		draft, err = newDraft(running.Config, file)
		if err != nil {
			return reload.Progress{}, err
		}
		defer draft.Discard()
		request.Draft = draft.Name()
		request.Name = file
	}
	installed := false
	done, err := daemon.Reload(ctx, request, func(p reload.Progress) error {
		if p.Stage == reload.OnTrial {
			onTrial(p)
			return nil
		}
		err := draft.Install()
		installed = err == nil
		return err
	})
	interrupted := err != nil && ctx.Err() != nil
	goesBack := !installed && (draft != nil || confirm > 0)
	switch {
	case interrupted && goesBack:
		return done, errors.New("interrupted: the daemon goes back to the configuration that it had before")
	case errors.Is(err, reload.ErrRefused):
		return done, UsageError{fmt.Errorf("%w\nThe daemon runs with the configuration that it had before (%s)", err, running.ConfigHash)}
	case err != nil && installed:
		return done, fmt.Errorf("%w\n%s has been replaced; `gatewayd status` shows whether it is in force", err, running.Config)
	case err != nil && draft != nil:
		return done, fmt.Errorf("%w\n%s is as it was", err, running.Config)
	default:
		return done, err
	}
}

func newDraft(configPath, file string) (*reload.Draft, error) {
	text, err := config.ReadFile(file)
	if err != nil {
		return nil, UsageError{err}
	}
	draft, err := reload.NewDraft(configPath, text)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("cannot replace %s: %w\nNothing has changed. Use sudo", configPath, err)
	case err != nil:
		return nil, fmt.Errorf("cannot replace %s: %w\nNothing has changed", configPath, err)
	default:
		return draft, nil
	}
}
