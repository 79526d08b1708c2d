package command

import (
	"crypto/sha256"
	"encoding/hex"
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
	// idWait is how long a trigger waits for its id to reach the disk.
	idWait = 200 * time.Millisecond
	// watchEvery is how often the stored ids are held against the clock.
	watchEvery = time.Second
)

var (
	errTooManyIDs = errors.New("too many triggers with an id in the last ten minutes")
	errCutShort   = errors.New("the gateway ended while the first command with this id was under way; it is not sent again")
)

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
	// stored is nil unless the facts have it.
	stored *storedID
}

// triggerIDs gives a trigger that repeats an id the first result again. MQTT may deliver a command twice.
type triggerIDs struct {
	byKey map[idKey]*firstUse
	order []*firstUse
	facts *state.Facts
	clock point.Clock
	// watch runs while there are ids. Offset is how far the wall clock had stepped since started when they were stored.
	watch   *time.Timer
	started time.Time
	offset  time.Duration
	closed  bool
}

// first returns how to answer a command whose id is new. For a repeat it returns nil, and sees to the answer itself.
func (t *triggerIDs) first(c point.Command, answer func(point.Result)) func(point.Result) {
	t.dropOld()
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

func (t *triggerIDs) dropOld() {
	for len(t.order) > 0 && time.Since(t.order[0].at) > idMemory {
		t.unstore(t.order[0])
		delete(t.byKey, t.order[0].key)
		t.order[0] = nil
		t.order = t.order[1:]
	}
}

func (t *triggerIDs) add(use *firstUse) func(point.Result) {
	if t.byKey == nil {
		t.byKey = map[idKey]*firstUse{}
	}
	t.byKey[use.key] = use
	t.order = append(t.order, use)
	return func(result point.Result) {
		t.storeResult(use, result)
		for _, answer := range use.repeats {
			answer(result)
		}
		result.ID = ""
		result.ReplyTo = point.ReplyTo{}
		use.result = &result
		use.repeats = nil
	}
}

// storedID is a first use, as it is left for the next start.
type storedID struct {
	At         time.Time       `json:"at"`
	Device     string          `json:"device"`
	Point      string          `json:"point"`
	Status     point.Status    `json:"status"`
	Error      string          `json:"error,omitempty"`
	Values     []point.Holding `json:"values,omitempty"`
	Unverified bool            `json:"unverified,omitempty"`
}

// idFacts are by idKey, in hexadecimal.
var idFacts = state.Kind[storedID]{Name: "id"}

func (key idKey) String() string { return hex.EncodeToString(key[:]) }

func (t *triggerIDs) store(use *firstUse) error {
	// The next start tells its age by the clock as it is now, not as it was then.
	now := time.Now()
	use.stored.At = t.clock.At(now).Add(-now.Sub(use.at)).UTC().Truncate(time.Millisecond)
	return idFacts.Put(t.facts, use.key.String(), *use.stored)
}

func (t *triggerIDs) unstore(use *firstUse) {
	if use.stored != nil {
		idFacts.Delete(t.facts, use.key.String())
		use.stored = nil
	}
}

// storeResult forgets a command that was never sent, so that it can be given again after a restart.
func (t *triggerIDs) storeResult(use *firstUse, r point.Result) {
	// A fact has room for about so much.
	const mostValues, longestError = 8, 600
	if r.Status == point.Rejected {
		t.unstore(use)
	}
	if use.stored == nil {
		return
	}
	use.stored = &storedID{
		Device:     r.Device,
		Point:      r.Point,
		Status:     r.Status,
		Error:      strings.ToValidUTF8(r.Error[:min(len(r.Error), longestError)], ""),
		Unverified: r.Unverified,
	}
	if len(r.Values) <= mostValues {
		use.stored.Values = r.Values
	}
	_ = t.store(use) // the id itself stays stored
}

// storeID holds a request back until its id would outlast a power cut, or for idWait.
func (d *Dispatcher) storeID(r *request) {
	if d.options.Tool {
		return
	}
	use := d.ids.byKey[keyOf(r.Command)]
	use.stored = &storedID{Device: r.Device, Point: r.Point, Status: point.Unknown, Error: errCutShort.Error()}
	if d.ids.store(use) != nil {
		return
	}
	d.watchIDs()
	r.storingID = true
	d.afterSync(d.options.Facts, idWait, func(err error) {
		if err != nil {
			d.options.Log.Warn("cannot store the id of a trigger in time; it is sent, and could press again if it is repeated after a crash",
				zap.String("device", r.Device), zap.String("id", r.ID), zap.Error(err))
		}
		r.storingID = false
		r.station.wake()
	})
}

// watchIDs deletes the ids that are over. After a step of the wall clock it stores the rest anew, or the next start would mistake their age.
func (d *Dispatcher) watchIDs() {
	t := &d.ids
	if t.watch != nil || t.closed || len(t.order) == 0 {
		return
	}
	t.followClock()
	t.watch = time.AfterFunc(watchEvery, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		t.watch = nil
		t.dropOld()
		d.watchIDs()
	})
}

func (t *triggerIDs) followClock() {
	// Unlike the wall clock, the age of started never steps.
	now := time.Now()
	offset := t.clock.At(now).Round(0).Sub(t.started.Round(0)) - now.Sub(t.started)
	if (offset - t.offset).Abs() < watchEvery {
		return
	}
	t.offset = offset
	for _, use := range t.order {
		if use.stored != nil {
			_ = t.store(use) // it has been stored before
		}
	}
}

func (t *triggerIDs) close() {
	t.closed = true
	t.followClock()
	if t.watch != nil {
		t.watch.Stop()
	}
}

func (d *Dispatcher) loadIDs() {
	o := d.options
	now := time.Now()
	t := &d.ids
	*t = triggerIDs{facts: o.Facts, clock: o.Clock, started: now, offset: o.Clock.At(now).Sub(now)}
	if o.Tool {
		return
	}
	migrateIDs(o)
	for _, name := range idFacts.Keys(o.Facts) {
		id, _ := idFacts.Get(o.Facts, name)
		key, _ := hex.DecodeString(name)
		// If the clock has gone back, the ten minutes start again.
		age := max(o.Clock.At(now).Sub(id.At), 0)
		if len(key) != sha256.Size || age > idMemory {
			idFacts.Delete(o.Facts, name)
			continue
		}
		use := &firstUse{key: idKey(key), at: now.Add(-age)}
		t.add(use)(point.Result{
			Device:     id.Device,
			Point:      id.Point,
			Status:     id.Status,
			Error:      id.Error,
			Values:     id.Values,
			Unverified: id.Unverified,
			Time:       use.at,
		})
		use.stored = &id
		_ = t.store(use) // it has been stored before
	}
	slices.SortFunc(t.order, func(a, b *firstUse) int { return a.at.Compare(b.at) })
	d.watchIDs()
}
