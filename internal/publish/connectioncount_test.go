package publish

import (
	"os"
	"testing"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
	"gatewayd/test/harness"
)

// The fixture was written by the first release, after one connection. It must never be written again.
func TestConnectionsAreCountedOnFromTheFileOfVersion1(t *testing.T) {
	folder := state.Folder{Path: t.TempDir()}
	harness.Must(t, os.CopyFS(folder.Path, os.DirFS("testdata/v1")))
	for _, want := range []uint64{1, 2} {
		facts := state.ReadFacts(folder, zap.NewNop())
		facts.Start()
		got := loadConnectionCount(facts, zap.NewNop()).next()
		facts.Close(t.Context())
		if left := folder.Names(oldConnectionsFile.Name); got != want || left != nil {
			t.Errorf("the number is %d, want %d; the folder has %v", got, want, left)
		}
	}
}
