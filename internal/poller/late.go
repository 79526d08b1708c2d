package poller

import (
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
)

// heldRequest is a request that may have to wait for a slave's late replies.
type heldRequest struct {
	line    bus.Line
	request bus.Request
	// clear waits until no request to the slave is pending at all.
	clear bool
	// safeIn is the greatest doubt in which no stray reply could pass for this one's.
	safeIn bus.Doubt
}

// heldRequests has, by slave, the request that has waited longest. Several devices may share a slave.
type heldRequests struct {
	wire     *bus.Bus
	schedule *schedule
	oldest   [256]*heldRequest
}

func (h *heldRequests) holds(r heldRequest) bool {
	standing := h.wire.Standing(r.line, r.request)
	if standing == bus.Held || r.clear && standing != bus.Clear {
		return true
	}
	return h.wire.Doubt(r.line, r.request.Slave) > r.safeIn
}

func (h *heldRequests) anyFor(slave uint8) bool {
	if r := h.oldest[slave]; r != nil && !h.holds(*r) {
		h.oldest[slave] = nil
	}
	return h.oldest[slave] != nil
}

// mustYield reports whether a read would keep a request pending, and so starve what waits for that to end.
func (h *heldRequests) mustYield(r heldRequest, now time.Time) bool {
	awaited := h.anyFor(r.request.Slave)
	for slave := 0; !awaited && r.line.Exclusive() && slave < len(h.oldest); slave++ {
		awaited = h.anyFor(uint8(slave))
	}
	if !awaited || h.wire.Standing(r.line, r.request) != bus.Repeat {
		return false
	}
	h.schedule.wakeBy(now.Add(bus.ListenEvery))
	return true
}

// heldUpOthers returns for how much longer a read that has just failed keeps the other slaves from being asked.
func (d *device) heldUpOthers(r bus.Request) time.Duration {
	if d.Line.Exclusive() && d.port.wire.Standing(d.Line, r) != bus.Clear {
		return d.Line.LateLimit - d.Line.Timeout
	}
	return 0
}

// mustWait reports whether a request is held. If so, it sets about freeing it; d is nil for a slave that is not configured.
func (h *heldRequests) mustWait(d *device, r heldRequest, now time.Time) bool {
	if !h.holds(r) {
		return false
	}
	h.schedule.wakeBy(now.Add(bus.ListenEvery))
	if !h.anyFor(r.request.Slave) {
		h.oldest[r.request.Slave] = new(r)
	}
	if d != nil && d.online() && !d.soughtAt.Equal(now) {
		d.soughtAt = now
		if d.doubt() == bus.NoDoubt {
			d.plan.ask(d.readToFree(r))
		} else {
			d.plan.ask(d.provingRead())
		}
	}
	return true
}

// readToFree is clearingRead, and falls back on a read that the configuration does not call for.
func (d *device) readToFree(r heldRequest) *drivers.Read {
	if read := d.clearingRead(); read != nil {
		return read
	}
	// A marker that is pending already would stay so, and the slave would never be clear.
	wire := d.port.wire
	if marker := d.marker(); marker != nil && wire.Standing(r.line, r.request) != bus.Held && wire.Standing(d.Line, marker.Request) == bus.Repeat {
		return nil
	}
	return d.nextMarker()
}

// nextMarker returns the marker once for each answer, and now and then while replies are damaged.
// A slave that is silent would only come to owe more of them.
func (d *device) nextMarker() *drivers.Read {
	again := d.health.garbled && time.Since(d.markerAt) >= failingPause
	if !d.markerEarned && !again {
		return nil
	}
	marker := d.usableMarker()
	if marker != nil {
		d.markerAt = time.Now()
		d.markerEarned = false
	}
	return marker
}

// usableMarker returns the marker if it may go now, and may get an answer.
func (d *device) usableMarker() *drivers.Read {
	wire := d.port.wire
	marker := d.marker()
	if marker == nil || wire.IgnoresMarkers(d.Line, d.Slave) || wire.Standing(d.Line, marker.Request) == bus.Held {
		return nil
	}
	return marker
}

// marker returns the driver's read of a shape that no poll has, or nil.
func (d *device) marker() *drivers.Read {
	read := d.driver.Marker()
	if read == nil {
		return nil
	}
	marker := *read
	marker.Request.Marker = true
	return &marker
}

// clearingRead finds a read whose answer cannot be a late one, and so ends all of the slave's pending requests at once.
func (d *device) clearingRead() *drivers.Read {
	distinct := func(read *drivers.Read) bool {
		return read != nil && d.port.wire.Standing(d.Line, read.Request) == bus.Distinct
	}
	for _, t := range d.plan.jobs {
		if distinct(t.read) {
			return t.read
		}
	}
	var best *drivers.Read
	for _, t := range d.plan.tasks {
		// The silence of a read that may never be answered would count against the device.
		works := t.everRead && t.failingSince.IsZero()
		shorter := best == nil || d.Line.ExchangeTime(t.read.Request) < d.Line.ExchangeTime(best.Request)
		if works && shorter && distinct(t.read) {
			best = t.read
		}
	}
	if recheck := d.driver.Recheck(); best == nil && distinct(recheck) {
		return recheck
	}
	// Otherwise a single point of another size will do, if it is known to be there.
	for n := 0; best == nil && n < 4; n++ {
		if read := d.driver.Probe(n); distinct(read) && d.samples.allGood(read.Points) {
			best = read
		}
	}
	return best
}
