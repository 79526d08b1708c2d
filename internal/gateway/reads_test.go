package gateway

import (
	"os"
	"syscall"
	"testing"

	"gatewayd/internal/host/state"
	"gatewayd/internal/site"
)

func TestReadsOfFormat1Open(t *testing.T) {
	got, err := readsFile.Load(state.Folder{Path: "testdata/v1"})
	if want := (lastReads{Hash: "5f1d0c7be2a94386", Changed: true}); err != nil || got != want {
		t.Errorf("got %+v (%v), want %+v", got, err, want)
	}
}

func TestAStartKnowsWhetherOtherReadsWereMade(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	for i, start := range []struct {
		hash    string
		fault   error
		changed bool
	}{
		{"5f1d0c7be2a94386", nil, true},
		{"5f1d0c7be2a94386", nil, false},
		{"other", syscall.ENOSPC, true},
		// The full disk kept the last reads from being stored.
		{"5f1d0c7be2a94386", nil, true},
	} {
		g := &Gateway{folder: state.Folder{Path: dir, Fault: func() error { return start.fault }}}
		g.running.Store(&running{})
		if got := g.noteReads(&site.Site{ReadsHash: start.hash}); got != start.changed {
			t.Errorf("start %d: changed is %t", i+1, got)
		}
	}
}
