package reload

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"gatewayd/internal/host/state"
)

// Draft is a new configuration that waits beside the old one, with the same owner and mode.
type Draft struct{ path, target, prefix string }

// placeOf follows links, so that a linked configuration stays a link. prefix begins the names of its drafts.
func placeOf(configPath string) (target, prefix string, err error) {
	target, err = filepath.EvalSymlinks(configPath)
	return target, "." + filepath.Base(target) + ".reload-", err
}

// draftPath finds a draft by the name that a tool has sent.
func draftPath(configPath, name string) (string, error) {
	target, prefix, err := placeOf(configPath)
	if err == nil && (!strings.HasPrefix(name, prefix) || name != filepath.Base(name)) {
		err = fmt.Errorf("%q is not a draft of %s", name, configPath)
	}
	return filepath.Join(filepath.Dir(target), name), err
}

// NewDraft writes a draft. A full or read-only disk shows here, before anything has changed.
func NewDraft(configPath string, text []byte) (*Draft, error) {
	target, prefix, err := placeOf(configPath)
	if err != nil {
		return nil, err
	}
	old, err := os.Stat(target)
	if err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(filepath.Dir(target), prefix)
	if err != nil {
		return nil, err
	}
	err = state.Fill(file, func(to io.Writer) error {
		_, err := to.Write(text)
		return cmp.Or(err, state.CopyOwner(old, file), file.Chmod(old.Mode().Perm()))
	})
	if err != nil {
		return nil, err
	}
	return &Draft{path: file.Name(), target: target, prefix: prefix}, nil
}

// Name is the Draft of a Request.
func (d *Draft) Name() string { return filepath.Base(d.path) }

// Install puts the draft in the configuration's place.
func (d *Draft) Install() error {
	if err := state.Install(d.path, d.target); err != nil {
		return err
	}
	d.removeAbandoned()
	return nil
}

// removeAbandoned removes the drafts of tools that were killed. A young one may be waiting for its turn.
func (d *Draft) removeAbandoned() {
	folder := filepath.Dir(d.target)
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		info, err := entry.Info()
		if err == nil && strings.HasPrefix(entry.Name(), d.prefix) && time.Since(info.ModTime()) > time.Minute {
			_ = os.Remove(filepath.Join(folder, entry.Name()))
		}
	}
}

// Discard removes a draft that was not installed.
func (d *Draft) Discard() { _ = os.Remove(d.path) }
