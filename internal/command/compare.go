package command

import (
	"slices"
	"time"

	"gatewayd/internal/drivers"
)

// heldSetting is one that a read has shown the device to hold.
type heldSetting struct {
	drivers.Setting
	found drivers.Finding
}

// compareFirst reads the points whose author wants to know what they hold, and leaves out the writes that are needless.
func (w *write) compareFirst() error {
	held, err := w.findHeld()
	if err != nil {
		return err
	}
	needed := slices.DeleteFunc(slices.Clone(w.settings), func(s drivers.Setting) bool {
		return slices.ContainsFunc(held, func(h heldSetting) bool { return h.Setting == s })
	})
	for _, h := range held {
		if !slices.ContainsFunc(needed, func(other drivers.Setting) bool { return w.goesWith(h.Setting, other) }) {
			w.leaveOut(h)
		}
	}
	if len(w.unchanged) > 0 {
		w.steps = w.stepsFor(w.wire, slices.DeleteFunc(slices.Clone(w.settings), w.isUnchanged))
	}
	return nil
}

func (w *write) findHeld() (held []heldSetting, refusal error) {
	for _, st := range w.ownSteps() {
		if !slices.ContainsFunc(st.settings, w.author.comparesFirst) {
			continue
		}
		for n, read := range st.plan.ReadBack() {
			words, err := w.fetch(read.Request)
			var findings map[*drivers.Point]drivers.Finding
			if err == nil {
				findings = st.plan.Present(n, words)
			}
			for _, s := range st.settings {
				if !slices.Contains(read.Points, s.Point) || !w.author.comparesFirst(s) {
					continue
				}
				found := findings[s.Point]
				needless, refusal := w.author.compared(found, err)
				if refusal != nil {
					return nil, refusal
				}
				if needless && w.stays(s, found) {
					held = append(held, heldSetting{Setting: s, found: found})
				}
			}
		}
	}
	return held, nil
}

// stays reports whether neither this command nor an earlier write is about to change what was found.
func (w *write) stays(s drivers.Setting, found drivers.Finding) (stays bool) {
	movesIt := func(other drivers.Setting) bool {
		return other != s && slices.ContainsFunc(other.Sequence(), s.Overlaps)
	}
	w.locked(func() { stays = !w.station.changing(found.Bits, time.Now()) })
	return stays && !slices.ContainsFunc(w.settings, movesIt)
}

// goesWith reports whether a setting must be written because another is. Another master's words go whole.
// And a frame would carry a point that is read elsewhere as its own register has it, which may be another value.
func (w *write) goesWith(s, other drivers.Setting) bool {
	readElsewhere := s.Point.ReadPlace() != s.Place()
	return w.whole || readElsewhere && w.device.ShareAFrame([]drivers.Setting{s, other})
}

func (w *write) leaveOut(h heldSetting) {
	set(&w.unchanged, h.Point, h.found.Value)
	bits, known := h.Bits()
	if !known {
		bits = h.found.Bits
	}
	e := w.addEntry(h.Setting, ownRole, bits)
	e.read = true
	e.inOtherWords = bits.Disagrees(h.found.Bits)
}

// changing reports whether a write that may not show yet has given other values than were read.
func (st *station) changing(read drivers.Bits, now time.Time) bool {
	return st.record.differs(read, read.Place, func(e *entry) bool { return e.mayNotShow(now) })
}

func (w *write) isUnchanged(s drivers.Setting) bool {
	_, unchanged := w.unchanged[s.Point]
	return unchanged
}
