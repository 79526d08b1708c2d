package gateway

import (
	"os"

	"gatewayd/internal/host/state"
	"gatewayd/internal/site"
)

// lastReads says which reads the gateway has made, so that its next start knows which replies may still come.
type lastReads struct {
	Hash string `json:"hash"`
	// Changed means that a run has made other reads too.
	Changed bool `json:"changed"`
}

var readsFile = state.File[lastReads]{Name: "reads.json", Version: 1}

// noteReads stores a site's reads before they are made. It reports whether the run before may have made others.
func (g *Gateway) noteReads(next *site.Site) (changed bool) {
	last, err := readsFile.Load(g.folder)
	madeOthers := last.Hash != "" && (last.Changed || last.Hash != next.ReadsHash)
	changed = err != nil || madeOthers
	now := lastReads{Hash: next.ReadsHash, Changed: changed}
	// The mark lasts for one start after the change.
	if starting := len(g.running.Load().pollers) == 0; starting && last.Hash == next.ReadsHash {
		now.Changed = false
	}
	if now != last && readsFile.Save(g.folder, now) != nil {
		// An empty file needs no room, and makes the next start careful. The old one would mislead it.
		_ = os.WriteFile(g.folder.File(readsFile.Name), nil, 0o600)
	}
	return changed
}
