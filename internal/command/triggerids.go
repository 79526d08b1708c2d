package command

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

const (
	idMemory = 10 * time.Minute
	// mostIDs bounds the ids kept. To forget one early could press a button twice, so a new one is refused instead.
	mostIDs = 10_000
)

var errTooManyIDs = errors.New("too many triggers with an id in the last ten minutes")

// idKey stands for a trigger's topic, id and values, which may be long.
type idKey [sha256.Size]byte

// keyOf takes the values in any order. A trigger has one value, however it is spelt.
func keyOf(c point.Command) idKey {
	values := make([]string, len(c.Values))
	for i, a := range c.Values {
		text := strings.ToLower(strings.TrimSpace(a.Value))
		if text == "on" || text == "true" {
			text = "1"
		}
		values[i] = a.Point + "=" + text
	}
	slices.Sort(values)
	return sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", c.Device, c.Point, c.ID, values))
}

// firstUse is the first command with some id.
type firstUse struct {
	key idKey
	at  time.Time
	// result is nil while the command is under way; repeats wait for it.
	result  *point.Result
	repeats []func(point.Result)
}

// triggerIDs gives a trigger that repeats an id the first result again. MQTT may deliver a command twice.
type triggerIDs struct {
	byKey map[idKey]*firstUse
	order []*firstUse
	// stored is true if the file holds ids, which may have to go.
	stored bool
}

// first returns how to answer a command whose id is new. For a repeat it returns nil, and sees to the answer itself.
func (t *triggerIDs) first(c point.Command, answer func(point.Result)) func(point.Result) {
	for len(t.order) > 0 && time.Since(t.order[0].at) > idMemory {
		delete(t.byKey, t.order[0].key)
		t.order[0] = nil
		t.order = t.order[1:]
	}
	key := keyOf(c)
	switch known := t.byKey[key]; {
	case known == nil && len(t.order) < mostIDs:
		return t.add(&firstUse{key: key, at: time.Now(), repeats: []func(point.Result){answer}})
	case known != nil && known.result != nil:
		result := *known.result
		result.ID = c.ID
		result.ReplyTo = c.ReplyTo
		answer(result)
	case known != nil && len(known.repeats) < mostIDs:
		known.repeats = append(known.repeats, func(result point.Result) {
			result.ReplyTo = c.ReplyTo
			answer(result)
		})
	default:
		answer(c.Answer(point.Rejected, errTooManyIDs))
	}
	return nil
}

func (t *triggerIDs) add(use *firstUse) func(point.Result) {
	if t.byKey == nil {
		t.byKey = map[idKey]*firstUse{}
	}
	t.byKey[use.key] = use
	t.order = append(t.order, use)
	return func(result point.Result) {
		for _, answer := range use.repeats {
			answer(result)
		}
		result.ID = ""
		result.ReplyTo = point.ReplyTo{}
		use.result = &result
		use.repeats = nil
	}
}

// storedID is a first use, as a clean stop leaves it for the next start.
type storedID struct {
	Key        []byte          `json:"key"`
	At         time.Time       `json:"at"`
	Device     string          `json:"device"`
	Point      string          `json:"point"`
	Status     point.Status    `json:"status"`
	Error      string          `json:"error,omitempty"`
	Values     []point.Holding `json:"values,omitempty"`
	Unverified bool            `json:"unverified,omitempty"`
}

var idsFile = state.File[[]storedID]{Name: "trigger-ids.json", Version: 1}

func (t *triggerIDs) load(o Options) {
	if o.Tool {
		return
	}
	stored, err := idsFile.Load(o.Folder)
	if err != nil {
		o.Log.Warn("cannot read the ids of the last triggers; one that is repeated now presses again", zap.Error(err))
	}
	now := time.Now()
	for _, id := range stored[:min(len(stored), mostIDs)] {
		// If the clock has gone back, the ten minutes start again.
		age := max(o.Clock.At(now).Sub(id.At), 0)
		if len(id.Key) == sha256.Size && age <= idMemory {
			t.add(&firstUse{key: idKey(id.Key), at: now.Add(-age)})(point.Result{
				Device:     id.Device,
				Point:      id.Point,
				Status:     id.Status,
				Error:      id.Error,
				Values:     id.Values,
				Unverified: id.Unverified,
				Time:       now.Add(-age),
			})
		}
	}
	t.stored = len(stored) > 0
}

// toSave returns the work of saving. A command that was never sent is left out, so that it can be given again.
func (t *triggerIDs) toSave(o Options) func() {
	var ids []storedID
	for _, use := range t.order {
		if r := use.result; r != nil && r.Status != point.Rejected && time.Since(use.at) <= idMemory {
			ids = append(ids, storedID{
				Key:        use.key[:],
				At:         o.Clock.At(use.at),
				Device:     r.Device,
				Point:      r.Point,
				Status:     r.Status,
				Error:      r.Error,
				Values:     r.Values,
				Unverified: r.Unverified,
			})
		}
	}
	return func() {
		if o.Tool || ids == nil && !t.stored {
			return
		}
		if err := idsFile.Save(o.Folder, ids); err != nil {
			o.Log.Warn("cannot save the ids of the last triggers; one that is repeated after the restart presses again", zap.Error(err))
		}
	}
}
