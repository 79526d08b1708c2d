package command

import (
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// A frame must often carry bits that it is not asked to set: the rest of a register, or of a block. They go as they were read, but for these cases.

// carriesStartOf reports whether the request's frames must carry bits that another write has set, to something other than a stop.
func (r *request) carriesStartOf(other *write) bool {
	return slices.ContainsFunc(other.starts(), func(e *entry) bool { return r.carries(e.Place) })
}

// starts returns what the write has sent of its own, and is no stop.
func (w *write) starts() (entries []*entry) {
	for _, e := range w.entries {
		if e.role == ownRole && !e.sentAt.IsZero() && !e.stops {
			entries = append(entries, e)
		}
	}
	return entries
}

// undoesByCarrying reports whether the frames would send bits back as they were before a write that is not read back, and may yet show.
// A write that can wait no longer goes all the same.
func (w *write) undoesByCarrying(now time.Time) bool {
	if !w.patient {
		return false
	}
	var setSoFar []*entry
	for _, st := range w.steps {
		setSoFar = append(setSoFar, st.entries...)
		for r, carried := range st.plan.Carried() {
			for _, own := range setSoFar {
				carried &^= own.Mask(r)
			}
			sent, _ := st.plan.Leaves(r.Bits(carried))
			for _, m := range w.station.record.written[r] {
				differs := (sent.Word(r)^m.entry.Word(r))&m.mask&carried != 0
				if differs && m.entry.status != "" && m.entry.mayNotShow(now) {
					return true
				}
			}
		}
	}
	return false
}

// stopsToKeep returns the carried bits that must not go as they were read: stops that may not show yet, and pulses that have ended.
// A start is never among them, since to carry it would be to give it again.
func (w *write) stopsToKeep(now time.Time) (bits []drivers.Bits) {
	rec := &w.station.record
	for _, st := range w.steps {
		for r, carried := range st.plan.Carried() {
			for _, m := range rec.written[r] {
				e := m.entry
				// A write that can wait does so for a stop that is not read back, since someone may have started the machine again.
				kept := e.mayNotShow(now) && (e.status == "" || !w.patient)
				if !kept || m.mask&carried == 0 {
					continue
				}
				if mask := m.mask & carried & w.station.stoppedBy(e, r); mask != 0 {
					bits = append(bits, r.Bits(mask).Holding([]uint16{e.Word(r)}))
				}
			}
		}
	}
	for _, p := range rec.pulses {
		if off, known := p.off.Bits(); known && p.on == nil && (rec.offSent(p) || p.offFailed()) {
			bits = append(bits, off)
		}
	}
	return bits
}

// unconfirmedStarts returns the bits whose last write was no stop, and is not or not yet ok.
func (st *station) unconfirmedStarts() drivers.Image {
	starts := drivers.Image{}
	for r, marks := range st.record.written {
		for _, m := range marks {
			if m.entry.status != point.OK {
				starts[r] |= m.mask &^ st.stoppedBy(m.entry, r)
			}
		}
	}
	return starts
}

// stoppedBy returns the bits of a register for which a write was a stop: under its own name, or under that of a point within it.
func (st *station) stoppedBy(e *entry, r drivers.Register) (mask uint16) {
	if e.stops {
		return e.Mask(r)
	}
	for _, m := range st.members {
		for _, p := range m.device.Points {
			if !p.Info.Writable || p.Info.Kind == point.Trigger {
				continue
			}
			o := m.output(p)
			if e.Covers(o.place) && o.stopsAt(o.valueOf(e.Within(o.place))) {
				mask |= o.place.Mask(r)
			}
		}
	}
	return mask
}

// checkSequence refuses a command in which a later frame would give the start of an earlier one again.
func (w *write) checkSequence() error {
	var starts []*entry
	for _, st := range w.steps {
		if i := slices.IndexFunc(starts, func(e *entry) bool { return st.plan.Carries(e.Place) }); i >= 0 {
			return fmt.Errorf("the write to %s would send %s a second time; give them in separate commands", st.settings[0].Point.Info.Name, starts[i].setting.Point.Info.Name)
		}
		for _, e := range st.entries {
			if e.role == ownRole && !e.stops {
				starts = append(starts, e)
			}
		}
	}
	return nil
}
