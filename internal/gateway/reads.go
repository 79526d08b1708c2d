package gateway

import (
	"errors"
	"os"
	"time"

	"gatewayd/internal/host/state"
	"gatewayd/internal/site"
)

// lastReads says which reads the gateway has made, so that its next start knows which replies may still come.
type lastReads struct {
	Hash string `json:"hash"`
	// Changed means that a run has made other reads too.
	Changed bool `json:"changed"`
}

var (
	readsFact    = state.Kind[lastReads]{Name: "reads"}
	oldReadsFile = state.OldFile[lastReads]{Name: "reads.json"}
)

// readsWait is how long a start or a reload waits for the disk.
const readsWait = 2 * time.Second

// noteReads stores a site's reads before they are made. It reports whether the run before may have made others.
func (g *Gateway) noteReads(next *site.Site) (changed bool) {
	starting := len(g.running.Load().pollers) == 0
	var err error
	if starting {
		err = oldReadsFile.Migrate(g.facts, func(old lastReads) { _ = readsFact.Put(g.facts, "", old) })
	}
	if err != nil {
		oldReadsFile.Discard(g.facts)
	}
	last, _ := readsFact.Get(g.facts, "")
	madeOthers := last.Hash != "" && (last.Changed || last.Hash != next.ReadsHash)
	changed = err != nil || madeOthers
	now := lastReads{Hash: next.ReadsHash, Changed: changed}
	// The mark lasts for one start after the change.
	if starting && last.Hash == next.ReadsHash {
		now.Changed = false
	}
	if now == last {
		return changed
	}
	_ = readsFact.Put(g.facts, "", now)
	if err := g.facts.Sync(readsWait); err != nil && !errors.Is(err, state.ErrDiskHangs) {
		// An empty file needs no room, and makes the next start careful. The old fact would mislead it.
		_ = os.WriteFile(g.folder.File(oldReadsFile.Name), nil, 0o600)
	}
	return changed
}
