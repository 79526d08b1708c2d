package gateway

import (
	"os"
	"syscall"
	"testing"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
	"gatewayd/internal/site"
)

// testdata/v1 has the hash 5f1d0c7be2a94386, of a run that has made other reads too.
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
		{"other", syscall.EIO, true},
		// The failing disk kept the last reads from being stored.
		{"5f1d0c7be2a94386", nil, true},
		{"5f1d0c7be2a94386", nil, false},
		{"other", syscall.ENOSPC, true},
		{"other", nil, true},
		{"other", nil, false},
	} {
		g := &Gateway{folder: state.Folder{Path: dir, Fault: func() error { return start.fault }}}
		g.facts = state.ReadFacts(g.folder, zap.NewNop())
		g.facts.Start()
		g.running.Store(&running{})
		if got := g.noteReads(&site.Site{ReadsHash: start.hash}); got != start.changed {
			t.Errorf("start %d: changed is %t", i+1, got)
		}
		g.facts.Close(t.Context())
	}
}
