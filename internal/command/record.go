package command

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// record is what has happened at the places of one station. The code that sends frames and gives results writes it; the rules read it.
// It knows no names, so it stays true through any reload.
type record struct {
	// For each bit, written has the last write that may have had an effect, and commanded the last such of a command.
	// Counted has the last that restarts timers, even if the device refused it.
	// Decided has the last that was for its own point, and that a command or the lack of one has caused.
	written, commanded, counted, decided layer
	entries                              uint64
	// movedAt is when a write to a register, or to a point that is read there, last ended.
	movedAt map[drivers.Register]time.Time

	// attempts has each rule's last try at an aim, and pressedAt when it last sent a trigger or a pulse.
	attempts  map[aim]attempt
	pressedAt map[aim]time.Time
	// inForce says since when the configuration has asked for an aim, and before what the configuration before it did.
	inForce, before map[aim]time.Time
	// presence follows the device of each rule at a place, and presenceBefore is how the configuration before left it.
	presence, presenceBefore map[aim]presence

	// Some writes go on after their result.
	pulses  []*pulse
	repeats []*repeat
}

// entry is the write of one setting. A repeat makes none, and nor do bits that a frame only carries.
type entry struct {
	drivers.Bits
	setting drivers.Setting
	role    role
	manner  manner
	// stops says that it may be sent again without harm.
	stops bool
	// number orders the entries of a station.
	number   uint64
	received time.Time
	// byBroker says that its command came by MQTT.
	byBroker bool
	// status is empty until the outcome is known, which was at endedAt.
	status  point.Status
	sentAt  time.Time
	endedAt time.Time
	// noted is set once it is in the record. Read says that a read has shown what came of it.
	noted, read bool
	// acknowledgedAt, unless zero, is when the device is known to have had the write.
	acknowledgedAt time.Time
	// inOtherWords is set if it was needless, and the device holds its value in other bits, as any word but 0 is ON.
	inOtherWords bool
	// overtakes is set if it followed a write of another value that had not shown. A read may then be from before both.
	overtakes bool
}

// after reports whether the write was not over before a time.
func (e *entry) after(t time.Time) bool { return e.status == "" || !e.endedAt.Before(t) }

// isProven reports whether it has had the read-back that its point asks for.
func (e *entry) isProven() bool { return e.read || !e.setting.Verified() }

// mayNotShow reports whether a read could still give what was there before the write.
func (e *entry) mayNotShow(now time.Time) bool {
	shown := e.read && !e.overtakes
	since := e.endedAt
	if !e.acknowledgedAt.IsZero() && e.status != point.Failed {
		// That its command went on, or was cut short, gives it no more time.
		since = e.acknowledgedAt
	}
	return e.status == "" || !shown && now.Sub(since) < max(e.setting.Point.Verify, config.DefaultVerify)
}

// layer has one entry for each bit.
type layer map[drivers.Register][]mark

type mark struct {
	mask  uint16
	entry *entry
}

func (l *layer) put(e *entry) {
	for r, mask := range e.Registers() {
		marks := (*l)[r]
		for i := range marks {
			marks[i].mask &^= mask
		}
		marks = slices.DeleteFunc(marks, func(m mark) bool { return m.mask == 0 })
		set(l, r, append(marks, mark{mask: mask, entry: e}))
	}
}

// at yields the entries on a place, one of several registers more than once.
func (l layer) at(place drivers.Place) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for r, mask := range place.Registers() {
			for _, m := range l[r] {
				if m.mask&mask != 0 && !yield(m.entry) {
					return
				}
			}
		}
	}
}

func (l layer) has(place drivers.Place, wanted func(*entry) bool) bool {
	for e := range l.at(place) {
		if wanted(e) {
			return true
		}
	}
	return false
}

// set makes a map at its first use. Most stations never need theirs.
func set[M ~map[K]V, K comparable, V any](m *M, key K, value V) {
	if *m == nil {
		*m = M{}
	}
	(*m)[key] = value
}

// note enters a write that was sent, or was needless. Without effect, the device has refused it or never got it.
func (rec *record) note(e *entry, effect bool) {
	rec.entries++
	e.number = rec.entries
	e.noted = true
	if effect {
		e.overtakes = slices.ContainsFunc(rec.unshown(e.Place, time.Now()), func(older *entry) bool { return older.Disagrees(e.Bits) && !older.read })
		rec.written.put(e)
	}
	for _, p := range rec.repeats {
		p.follow(e, effect)
	}
	if e.manner.counts {
		rec.counted.put(e)
	}
	if e.manner.stands && effect {
		rec.commanded.put(e)
	}
	if e.role == ownRole && (e.manner.stands || e.manner.lapsed) {
		rec.decided.put(e)
	}
}

// end gives an entry its outcome.
func (rec *record) end(e *entry, status point.Status, now time.Time) {
	e.status = status
	e.endedAt = now
	if !e.sentAt.IsZero() {
		rec.noteMoved(e, now)
	}
}

func (rec *record) noteMoved(e *entry, now time.Time) {
	for _, place := range []drivers.Place{e.Place, e.setting.Point.ReadPlace()} {
		for r := range place.Registers() {
			set(&rec.movedAt, r, now)
		}
	}
}

// overwritten reports whether the last write to one of the bits, within a place, gave it another value.
func (rec *record) overwritten(bits drivers.Bits, within drivers.Place) bool {
	return rec.differs(bits, within, func(*entry) bool { return true })
}

// differs is overwritten for some of the writes.
func (rec *record) differs(bits drivers.Bits, within drivers.Place, chosen func(*entry) bool) bool {
	for r, mask := range bits.Registers() {
		mask &= within.Mask(r)
		for _, m := range rec.written[r] {
			if (m.entry.Word(r)^bits.Word(r))&mask&m.mask != 0 && chosen(m.entry) {
				return true
			}
		}
	}
	return false
}

// unshown returns the writes to a place that a read may not show yet, the oldest first.
func (rec *record) unshown(place drivers.Place, now time.Time) (entries []*entry) {
	for e := range rec.written.at(place) {
		if e.mayNotShow(now) && !slices.Contains(entries, e) {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.number, b.number) })
	return entries
}

// lastMoved is the time before which a reading of the point is out of date.
func (rec *record) lastMoved(p *drivers.Point) (at time.Time) {
	for _, place := range []drivers.Place{p.Place(), p.ReadPlace()} {
		for r := range place.Registers() {
			at = latest(at, rec.movedAt[r])
		}
	}
	return at
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// aim is what a rule wants of a place. It is the same under any name, and under any scale that gives the same words.
type aim struct {
	rule  string
	place drivers.Place
	value string
	// way tells apart names that reach the value differently.
	way string
}

func aimOf(rule string, s drivers.Setting) aim {
	if bits, known := s.Bits(); known {
		return aim{rule: rule, place: bits.Place, value: fmt.Sprint(bits.Words)}
	}
	return aim{rule: rule, place: s.Place(), value: fmt.Sprint(s.Value, s.Point.Codec.Scale.Apply(point.Int(1)))}
}

// attempt is a rule's last try at an aim. The zero value is none.
type attempt struct {
	endedAt time.Time
	status  point.Status
	// failures counts the tries in a row that were not ok.
	failures int
	// lost says that it was neither acknowledged nor refused, and forbidden that an interlock refused it.
	lost, forbidden bool
	// sent is false for one that was needless.
	sent bool
	// unverified says that its point is not read back.
	unverified bool
	bits       drivers.Bits
}

// attemptSince forgets a try from before a time.
func (rec *record) attemptSince(a aim, since time.Time) attempt {
	if last := rec.attempts[a]; !last.endedAt.Before(since) {
		return last
	}
	return attempt{}
}

func (rec *record) pressedSince(a aim, since time.Time) bool {
	at, pressed := rec.pressedAt[a]
	return pressed && !at.Before(since)
}

// putInForce takes the aims of a site. On a trial's way back, the lasting ones count as if they had never been away.
func (rec *record) putInForce(lasting, renewed []aim, wayBack bool, now time.Time) {
	var next map[aim]time.Time
	for i, a := range slices.Concat(lasting, renewed) {
		since, known := rec.inForce[a]
		if !known && wayBack && i < len(lasting) {
			since, known = rec.before[a]
		}
		if !known {
			since = now
		}
		set(&next, a, since)
	}
	rec.before = rec.inForce
	rec.inForce = next
}

// presence follows the device at a place. After a return it may have lost its outputs in a power cut.
type presence struct {
	away       bool
	returnedAt time.Time
}

// watched is the key of a rule's presence, which does not depend on its value.
func watched(rule string, place drivers.Place) aim { return aim{rule: rule, place: place} }

func (rec *record) returnedAt(a aim) time.Time {
	return rec.presence[watched(a.rule, a.place)].returnedAt
}

func (rec *record) notePresence(key aim, online bool, now time.Time) {
	p := rec.presence[key]
	if online && p.away {
		p.returnedAt = now
	}
	p.away = !online
	set(&rec.presence, key, p)
}
