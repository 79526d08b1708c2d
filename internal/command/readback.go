package command

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// readBackPause is the time between two looks at a device that is slow to apply a write.
const readBackPause = 50 * time.Millisecond

// verify follows a request's last write.
func (w *write) verify() {
	longest := time.Duration(0)
	for _, s := range w.settings {
		if s.Verified() && !w.isUnchanged(s) {
			longest = max(longest, s.Point.Verify)
		}
	}
	if longest == 0 || w.author.manner().repeats {
		w.conclude(point.OK, nil)
		return
	}
	w.locked(func() {
		w.station.port.reserveForPulses(w.wire.Turn, true)
		w.station.wake()
	})
	reads := w.readBackRequests()
	switch {
	case w.wire.Fits(reads...):
		w.verifyUntil = time.Now().Add(longest)
		w.readBack()
	case len(w.ignitions) > 0:
		w.concludeUnread()
	default:
		w.verifyUntil = time.Now().Add(longest)
	}
}

// concludeUnread answers the ON of a pulse, which is over before a read-back could time out.
func (w *write) concludeUnread() {
	if w.unacknowledged != nil {
		w.conclude(point.Unknown, fmt.Errorf("sent, but not acknowledged: %w", w.unacknowledged))
	} else {
		w.conclude(point.OK, nil)
	}
}

func (w *write) readBackRequests() (requests []bus.Request) {
	for _, st := range w.ownSteps() {
		for _, read := range st.plan.ReadBack() {
			requests = append(requests, read.Request)
		}
	}
	return requests
}

// nextReadBack returns the exchanges of a look that is due.
func (w *write) nextReadBack(turn poller.Turn) exchanges {
	slave, known := w.slave(turn)
	if !known || w.poller != turn.Poller {
		return nil
	}
	if turn.Now.Before(w.readBackAt) {
		turn.WakeBy(w.readBackAt)
		return nil
	}
	reads := w.readBackRequests()
	w.lacksRoom = !slave.Fits(reads...)
	mustWait := slices.ContainsFunc(reads, func(read bus.Request) bool { return slave.MustWait(read, false) })
	if w.lacksRoom || mustWait && !turn.Now.After(w.verifyUntil) {
		return nil
	}
	return func() {
		w.wire = slave
		w.readBack()
	}
}

// readBack takes one look at what the device holds. Between looks the bus goes on polling.
func (w *write) readBack() {
	reads, replies, differs, failure := w.look()
	over := !time.Now().Before(w.verifyUntil)
	settled := failure == nil && differs == nil
	if settled || over {
		w.wire.ReportNext(w.settings)
	}
	w.wire.Publish(reads, replies)
	switch {
	case settled:
		w.conclude(point.OK, nil)
	case !over:
		w.readBackAt = time.Now().Add(min(readBackPause, time.Until(w.verifyUntil)))
	case differs != nil:
		w.conclude(point.Failed, w.mismatch(differs))
	case w.unacknowledged != nil:
		w.conclude(point.Unknown, fmt.Errorf("sent, but neither acknowledged (%w) nor read back (%w)", w.unacknowledged, failure))
	default:
		w.conclude(point.Unknown, fmt.Errorf("acknowledged, but not read back: %w", failure))
	}
}

// look reads the command's points, and finds the first that holds something else.
func (w *write) look() (reads []*drivers.Read, replies []bus.Reply, differs *drivers.Point, failure error) {
	for _, st := range w.ownSteps() {
		for n, read := range st.plan.ReadBack() {
			reply, err := w.wire.Read(read.Request)
			if w.unacknowledged == nil && !w.device.Line.NoCRC && writeOnly(err) {
				continue
			}
			reads = append(reads, read)
			replies = append(replies, reply)
			// An acknowledgement ends all earlier pending requests, unless it was the very late one of an equal write.
			outdated := reply.BeforeWrite || reply.Stale && w.unacknowledged != nil
			if err == nil && outdated {
				err = bus.ErrMaybeLate
			}
			if err != nil {
				return reads, replies, differs, err
			}
			differs = cmp.Or(differs, st.plan.Compare(n, reply.Values))
		}
	}
	return reads, replies, differs, nil
}

// writeOnly reports whether a read's error shows a register that can only be written, which is as good as `readable: false`.
func writeOnly(err error) bool {
	return isRefusal(err) && (errors.Is(err, bus.IllegalFunction) || errors.Is(err, bus.IllegalAddress))
}

func (w *write) mismatch(differs *drivers.Point) error {
	held := "no valid value"
	if value, _ := w.held(differs); !value.IsNull() {
		held = fmt.Sprintf("%.64s", value)
	}
	if w.unacknowledged != nil {
		return fmt.Errorf("the write was not acknowledged (%w), and %s reads back %s", w.unacknowledged, differs.Info.Name, held)
	}
	return fmt.Errorf("the write was acknowledged, but %s reads back %s", differs.Info.Name, held)
}
