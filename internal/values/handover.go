package values

import (
	"time"

	"gatewayd/internal/point"
)

// A poll that a reload finds on the wire is still published. So it belongs in the windows that go on.

// handover is one window's formula before a reload, and after it.
type handover struct{ from, to *formula }

// handOverWindows tells each device that has been replaced which windows its last poll is for.
func (b *binder) handOverWindows() {
	for name, from := range b.earlier {
		to := b.formulas[name]
		if from.window == nil || to == nil || to.window != from.window {
			continue
		}
		for _, in := range from.inputs {
			d := in.device
			if !d.replaced {
				continue
			}
			if d.handedOver == nil {
				d.handedOver = map[int][]handover{}
			}
			d.handedOver[in.index] = append(d.handedOver[in.index], handover{from: from, to: to})
		}
	}
}

// addLatePoll follows Device.keep. A fault adds nothing, as the reload may be its cause.
func (c *computer) addLatePoll(d *Device, samples []point.Sample, at time.Time) {
	if d.handedOver == nil {
		return
	}
	for _, s := range samples {
		for _, h := range d.handedOver[s.Point.Index] {
			w := h.to.window
			if c.formulas[h.to.name()] != h.to || w.held.at.After(at) {
				continue
			}
			value, reason, ready := h.from.evaluate(at, c.table.OnDemand)
			if ready && !reason.Bad() {
				w.add(point.Sample{Value: value, Reason: reason, Time: at})
				c.storeWindow(h.to, false)
			}
		}
	}
}
