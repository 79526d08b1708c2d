package command

import (
	"encoding/hex"
	"strings"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
)

// The files in which earlier releases kept pulses, pauses and the ids of triggers. Each pulse had one of its own.
const oldPulsePrefix, oldPulseSuffix = "pulse-", ".json"

var (
	oldPausesFile = state.OldFile[[]Pause]{Name: "paused.json"}
	oldIDsFile    = state.OldFile[[]oldID]{Name: "trigger-ids.json"}
)

type oldID struct {
	Key []byte `json:"key"`
	storedID
}

func oldPulseFile(key string) state.OldFile[storedPulse] {
	return state.OldFile[storedPulse]{Name: oldPulsePrefix + key + oldPulseSuffix}
}

func migratePulses(o Options) {
	for _, name := range o.Folder.Names(oldPulsePrefix + "*" + oldPulseSuffix) {
		key := strings.TrimSuffix(strings.TrimPrefix(name, oldPulsePrefix), oldPulseSuffix)
		err := oldPulseFile(key).Migrate(o.Facts, func(p storedPulse) { _ = pulseFacts.Put(o.Facts, key, p) })
		if err != nil {
			o.Log.Error("cannot read the record of a pulse; look whether its output is still on, then delete the file", zap.Error(err))
		}
	}
}

func migratePauses(o Options) {
	if err := oldPausesFile.Migrate(o.Facts, func(list []Pause) { _ = storePauses(o.Facts, list) }); err != nil {
		o.Log.Error("cannot read which devices were paused; they are polled", zap.Error(err))
		oldPausesFile.Discard(o.Facts)
	}
}

func migrateIDs(o Options) {
	err := oldIDsFile.Migrate(o.Facts, func(ids []oldID) {
		for _, id := range ids {
			_ = idFacts.Put(o.Facts, hex.EncodeToString(id.Key), id.storedID)
		}
	})
	if err != nil {
		o.Log.Warn("cannot read the ids of the last triggers; one that is repeated now presses again", zap.Error(err))
		oldIDsFile.Discard(o.Facts)
	}
}
