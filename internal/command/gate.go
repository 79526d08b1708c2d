package command

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"gatewayd/internal/poller"
)

var (
	errNewerCommand = errors.New("a newer command for the same point came first")
	errNotShownYet  = errors.New("the device does not show an earlier write to the same register or block yet")
	errStopBeside   = errors.New("a stop in the same register or block could not wait for it")
)

// gate is the last word before a write's first frame, when its words are as they will go. No frame reaches the wire in another way.
// After that the write is finished, and not left half done.
func (w *write) gate() error {
	st := w.station
	st.dispatcher.mu.Lock()
	defer st.dispatcher.mu.Unlock()
	if w.sent {
		return nil
	}
	if err := cmp.Or(w.forbidden(time.Now()), st.checkIgnitions(w.request), w.checkSequence()); err != nil {
		return err
	}
	if w.undoesByCarrying(time.Now()) {
		return errNotShownYet
	}
	if err := st.judge(w.request, w.asJudged(), w.turnAt); err != nil {
		return err
	}
	// From here on the rules, and the interlocks of every bus, allow for it.
	if !slices.Contains(st.begun, w) {
		w.cutShortReadBacks()
		st.begun = append(st.begun, w)
	}
	return nil
}

// forbidden says why a request may not go, whatever its words.
func (r *request) forbidden(now time.Time) error {
	err := r.barred()
	outlasts := r.author.manner().endsPulse && errors.Is(err, poller.ErrChanged)
	if err != nil && !outlasts {
		return err
	}
	if r.expired(r.station.dispatcher.options.Clock.At(now)) {
		return errExpired
	}
	return r.author.withdrawn(now)
}

// admit asks what the gate can tell beforehand, so that a request need not take the wire to be refused.
// It is not ready while its inputs are being read, or its pulse or its id is not on the disk.
func (st *station) admit(r *request, now time.Time) (ready bool, err error) {
	if err := r.forbidden(now); err != nil || r.inputs.reading > 0 {
		return false, err
	}
	err = st.judge(r, r.judgedAlone(), now)
	if errors.Is(err, errReadingInputs) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	ready, err = st.preparePulses(r)
	return ready && !r.storingID, err
}

// cutShortReadBacks answers the earlier writes that this one leaves no chance to show.
func (w *write) cutShortReadBacks() {
	for _, older := range slices.Clone(w.station.begun) {
		switch {
		case w.undoes(older):
			older.giveUp(w.undoneBecause())
		case w.carriesStartOf(older):
			older.giveUp(errStopBeside)
		}
	}
}

func (w *write) undoes(older *write) bool {
	for _, old := range older.entries {
		if old.role == ownRole && slices.ContainsFunc(w.entries, func(e *entry) bool { return e.Disagrees(old.Bits) }) {
			return true
		}
	}
	return false
}

func (w *write) undoneBecause() error {
	if w.author.manner().endsPulse {
		return errors.New("the pulse was over before the device showed it; if the bit resets itself, set `verify: false`")
	}
	return errNewerCommand
}
