package simulation

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing/synctest"
	"time"
)

// disk holds the state folder. Each kill moves that to a copy, which the killed process cannot reach.
type disk struct {
	root                              string
	copies                            int
	fullUntil, failsUntil, hangsUntil instant
	// trap, unless nil, holds up the next write. It gets the channel that lets the write go on.
	trap chan chan struct{}
}

func (d *disk) folder() string { return filepath.Join(d.root, fmt.Sprint(d.copies)) }

func (p *process) diskFault() error {
	w := p.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.now() < w.disk.hangsUntil {
		w.sleep(w.disk.hangsUntil - w.now())
	}
	switch {
	case p.killed:
		return errKilled
	case w.now() < w.disk.failsUntil:
		return syscall.EIO
	case w.now() < w.disk.fullUntil:
		return syscall.ENOSPC
	case w.disk.trap != nil:
		goOn := make(chan struct{})
		w.disk.trap <- goOn
		w.disk.trap = nil
		w.unlocked(func() { <-goOn })
	}
	return nil
}

// killInWrite kills the process as it begins a write. It lets that one write finish, and gives the next process a part of it.
func (w *world) killInWrite() {
	w.sleep(w.dice.between(0, second))
	trap := make(chan chan struct{}, 1)
	w.disk.trap = trap
	w.unlocked(func() {
		select {
		case goOn := <-trap:
			trap <- goOn
		case <-time.After(second):
		}
	})
	w.disk.trap = nil
	if len(trap) == 0 {
		w.kill()
		return
	}
	goOn := <-trap
	old := w.disk.folder()
	w.kill()
	before := listFiles(old)
	close(goOn)
	w.unlocked(synctest.Wait)
	for name, info := range listFiles(old) {
		if err := w.tear(name, old, before[name] != nil && os.SameFile(before[name], info)); err != nil {
			w.refusef("%s cannot be torn: %v", name, err)
		}
	}
}

func listFiles(folder string) map[string]fs.FileInfo {
	files := map[string]fs.FileInfo{}
	_ = fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[name], _ = entry.Info()
		}
		return nil
	})
	return files
}

// tear brings a part of a file's change from the folder of the killed process into the copy.
func (w *world) tear(name, from string, inPlace bool) error {
	path := filepath.Join(w.disk.folder(), name)
	before, _ := os.ReadFile(path)
	after, err := os.ReadFile(filepath.Join(from, name))
	if err != nil || bytes.Equal(before, after) {
		return err
	}
	var torn []byte
	switch {
	case filepath.Ext(name) == ".db":
		// bbolt writes its first two pages last.
		head := min(2*os.Getpagesize(), len(before), len(after))
		if inPlace {
			torn = slices.Concat(before[:head], after[head:])
		}
	case inPlace:
		torn = mix(w.broker.dice, before, after)
	default:
		// It was to be renamed once it was whole.
		path += ".new"
		torn = mix(w.broker.dice, nil, after)
	}
	w.notef("  the write to %s is torn", name)
	w.torn++
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o750), os.WriteFile(path, torn, 0o600))
}

// mix returns the new content up to one of the bytes that differ, and the old from there on.
func mix(d dice, before, after []byte) []byte {
	var changed []int
	for i := range after {
		if i >= len(before) || before[i] != after[i] {
			changed = append(changed, i)
		}
	}
	if len(changed) == 0 {
		return before
	}
	cut := pick(d, changed...)
	return slices.Concat(after[:cut], before[min(cut, len(before)):])
}
