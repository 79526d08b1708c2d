package publish

import (
	"go.uber.org/zap"

	"gatewayd/internal/host/state"
)

var (
	// connectionsFact numbers the connections across restarts, for formats that need it.
	connectionsFact    = state.Kind[uint64]{Name: "connections"}
	oldConnectionsFile = state.OldFile[uint64]{Name: "connections", Bare: true}
)

// connectionCount is guarded by the outbox's lock.
type connectionCount struct{ facts *state.Facts }

func loadConnectionCount(facts *state.Facts, log *zap.Logger) connectionCount {
	err := oldConnectionsFile.Migrate(facts, func(old uint64) {
		known, _ := connectionsFact.Get(facts, "")
		_ = connectionsFact.Put(facts, "", max(old, known))
	})
	if err != nil {
		log.Warn("cannot read the count of connections; Sparkplug's bdSeq starts again", zap.Error(err))
		oldConnectionsFile.Discard(facts)
	}
	return connectionCount{facts: facts}
}

func (c connectionCount) next() uint64 {
	number, _ := connectionsFact.Get(c.facts, "")
	_ = connectionsFact.Put(c.facts, "", number+1)
	return number
}
