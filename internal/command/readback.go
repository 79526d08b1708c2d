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

// verify follows a command's last write.
func (w *write) verify(slave poller.Slave) {
	longest := time.Duration(0)
	for _, s := range w.settings {
		if s.Verified() && !w.isUnchanged(s) && w.Source != byRefresh {
			longest = max(longest, s.Point.Verify)
		}
	}
	if longest == 0 {
		w.conclude(slave, point.OK, nil)
		return
	}
	d := w.queue.dispatcher
	d.mu.Lock()
	d.pulses.reserve(slave.Turn, true)
	w.queue.verifying = append(w.queue.verifying, w)
	w.queue.wake()
	d.mu.Unlock()
	switch {
	case slave.Fits(w.readBackRequests()...):
		w.verifyUntil = time.Now().Add(longest)
		w.readBack(slave)
	case slices.ContainsFunc(w.settings, startsPulse):
		w.concludeUnread(slave)
	default:
		w.verifyUntil = time.Now().Add(longest)
	}
}

// concludeUnread answers the ON of a pulse, which is over before a read-back could time out.
func (w *write) concludeUnread(slave poller.Slave) {
	if w.unacknowledged != nil {
		w.conclude(slave, point.Unknown, fmt.Errorf("sent, but not acknowledged: %w", w.unacknowledged))
	} else {
		w.conclude(slave, point.OK, nil)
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

func (w *write) readBackIsDue(slave poller.Slave) bool {
	if slave.Now.Before(w.readBackAt) {
		slave.WakeBy(w.readBackAt)
		return false
	}
	reads := w.readBackRequests()
	return slave.Fits(reads...) && (slave.Now.After(w.verifyUntil) || !slices.ContainsFunc(reads, func(read bus.Request) bool { return slave.MustWait(read, false) }))
}

// readBack takes one look at what the device holds. Between looks the bus goes on polling.
func (w *write) readBack(slave poller.Slave) {
	reads, replies, differs, failure := w.look(slave)
	over := !time.Now().Before(w.verifyUntil)
	settled := failure == nil && differs == nil
	if settled || over {
		slave.ReportNext(w.settings)
	}
	slave.Publish(reads, replies)
	switch {
	case settled:
		w.conclude(slave, point.OK, nil)
	case !over:
		w.readBackAt = time.Now().Add(min(readBackPause, time.Until(w.verifyUntil)))
	case differs != nil:
		w.conclude(slave, point.Failed, w.mismatch(differs))
	case w.unacknowledged != nil:
		w.conclude(slave, point.Unknown, fmt.Errorf("sent, but neither acknowledged (%w) nor read back (%w)", w.unacknowledged, failure))
	default:
		w.conclude(slave, point.Unknown, fmt.Errorf("acknowledged, but not read back: %w", failure))
	}
}

// look reads the command's points, and finds the first that holds something else.
func (w *write) look(slave poller.Slave) (reads []*drivers.Read, replies []bus.Reply, differs *drivers.Point, failure error) {
	for _, st := range w.ownSteps() {
		for n, read := range st.plan.ReadBack() {
			reply, err := slave.Read(read.Request)
			if w.unacknowledged == nil && !w.queue.device.Line.NoCRC && writeOnly(err) {
				continue
			}
			reads = append(reads, read)
			replies = append(replies, reply)
			// An acknowledgement ends all earlier pending requests. Without one, a stale reply may be from before the write.
			if err == nil && reply.Stale && w.unacknowledged != nil {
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
