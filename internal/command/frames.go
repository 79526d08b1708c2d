package command

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/poller"
)

// answeredRead is a read that a write depends on, with its reply or its error.
type answeredRead struct {
	read  bus.Request
	words []uint16
	err   error
	// at is when the reply came. It is zero for one that was not read now.
	at time.Time
}

var errReadIsOld = errors.New("a lost reply has held it up since its first read")

// fetch makes each read once, so that all that a write decides rests on the same words.
func (w *write) fetch(read bus.Request) ([]uint16, error) {
	if i := slices.IndexFunc(w.fetched, func(a answeredRead) bool { return a.read.SameRead(read) }); i >= 0 {
		return w.fetched[i].words, w.fetched[i].err
	}
	reply, err := w.wire.Fetch(read)
	if err != nil {
		firstOFF := w.author.manner().endsPulse && w.earlier.status == ""
		lost := errors.Is(err, bus.ErrNoReply) || errors.Is(err, bus.ErrBadFrame) || errors.Is(err, bus.ErrDoubtful)
		if firstOFF && lost && w.takeLastRead() {
			return w.fetch(read)
		}
		if len(w.ignitions) > 0 || !isRefusal(err) {
			// The same read must not cost a second timeout, for which no room was found.
			w.fetched = append(w.fetched, answeredRead{read: read, err: err})
		}
		return nil, err
	}
	w.askedAt = reply.Start
	words := slices.Clone(reply.Values)
	w.fetched = append(w.fetched, answeredRead{read: read, words: words, at: reply.End})
	w.locked(func() {
		if w.station.followsWords() {
			w.station.lastRead.noteRead(read, words, poller.Fetched)
		}
	})
	return words, nil
}

func (w *write) takeLastRead() (sure bool) {
	w.locked(func() { sure = w.takeReplies() })
	return sure
}

// takeReplies has the OFF of a pulse go by earlier reads, if those are sure of all that it needs.
func (w *write) takeReplies() bool {
	starts := w.station.unconfirmedStarts()
	off, _ := w.settings[0].Bits()
	if w.station.lastRead.shows(off) {
		// Another write has switched it off, so there is time for a fresh read.
		return false
	}
	var taken []answeredRead
	for _, read := range w.reads() {
		words, sure := w.station.lastReply(read, starts, off)
		if !sure {
			return false
		}
		taken = append(taken, answeredRead{read: read, words: words})
	}
	w.fetched = append(w.fetched, taken...)
	return true
}

func notRead(err error) error {
	return fmt.Errorf("nothing was written, as the register could not be read first: %w", err)
}

// prepareFrames makes all the reads that come before the first write.
func (w *write) prepareFrames() error {
	if err := w.wire.Prepare(); err != nil {
		return err
	}
	if err := w.compareFirst(); err != nil {
		return err
	}
	if err := w.readForOFFs(); err != nil {
		return err
	}
	if err := w.makeFrames(); err != nil {
		return err
	}
	w.lookAtGuards()
	// A repeat rests on its read alone. Any other write starts over only once, since a read may always fail.
	hasTime := w.patient && !w.stop && time.Since(w.received) < longestWait/2
	mayStartOver := w.author.manner().repeats || hasTime && !w.startedOver
	if mayStartOver && slices.ContainsFunc(w.fetched, w.isOld) {
		w.startedOver = true
		return errReadIsOld
	}
	return nil
}

// isOld reports whether the trouble of a later read has given the device time to change what an earlier one showed.
func (w *write) isOld(a answeredRead) bool {
	heldUp := !a.at.IsZero() && w.wire.LastSilence().To.After(a.at)
	return heldUp && time.Since(a.at) > w.device.Line.LateLimit*3/4
}

// makeFrames reads what the steps write only in part.
func (w *write) makeFrames() error {
	fetched := make([][][]uint16, len(w.steps))
	for i, st := range w.steps {
		for _, read := range st.plan.Fetch() {
			words, err := w.fetch(read.Request)
			if err != nil {
				return notRead(err)
			}
			fetched[i] = append(fetched[i], words)
		}
	}
	var earlier []drivers.Bits
	w.locked(func() { earlier = w.stopsToKeep(time.Now()) })
	for i := range w.steps {
		st := &w.steps[i]
		var err error
		st.frames, err = st.plan.Frames(fetched[i], earlier)
		if err != nil {
			return err
		}
		for _, s := range st.settings {
			bits := st.plan.Bits(s.Point)
			st.entries = append(st.entries, w.addEntry(s, st.role, bits))
			earlier = append(earlier, bits)
		}
	}
	return nil
}

func (w *write) addEntry(s drivers.Setting, as role, bits drivers.Bits) *entry {
	// The OFF of a pulse is a stop even where ON is the safe value.
	stops := s.Stops() || as == ownRole && w.stop
	e := &entry{
		Bits:     bits,
		setting:  s,
		role:     as,
		manner:   w.author.manner(),
		stops:    stops && !s.Presses(),
		received: w.received,
		byBroker: w.Source == "mqtt",
	}
	if !e.manner.repeats {
		w.entries = append(w.entries, e)
	}
	return e
}
