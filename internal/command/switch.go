package command

import (
	"maps"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/poller"
	"gatewayd/internal/site"
)

// BeforeSwitch ends the pulses that a site could not end: it is read_only, or lacks their port. Call release after the Switch.
func (d *Dispatcher) BeforeSwitch(next *site.Site, pollers []*poller.Poller) (release func()) {
	lift := d.endPulses(poller.ErrChanged, func(m *member) bool { return next.Config.ReadOnly || !slices.Contains(pollers, m.poller) })
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		lift()
	}
}

// Switch puts a site in force, with the poller of each of its buses. What waits for a device that is gone or changed is rejected.
// It returns the refreshes that it has ended, each as device/point.
func (d *Dispatcher) Switch(next *site.Site, pollers []*poller.Poller) (endedRefreshes []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	wayBack := next.Config == d.earlier
	for st := range d.stations() {
		st.endRepeats(now)
		if !wayBack {
			st.closeOverruled(now)
		}
	}
	d.earlier = d.site.Config
	d.site = next
	members := d.seat(next, pollers)
	d.pauses.completeStations(d)
	for st := range d.stations() {
		st.configure(members[st], wayBack, now)
		st.seatPulses()
	}
	for _, m := range d.members {
		m.paused = d.pauses.of(m) != nil
	}
	for st := range d.stations() {
		st.rejectBarred()
		st.seatRepeats()
		endedRefreshes = append(endedRefreshes, st.endRepeats(now)...)
		st.wake()
	}
	d.link.after = next.Config.FailsafeAfter
	d.watchLink(now)
	return endedRefreshes
}

// Follow says that every device has left the port that it had before the last Switch.
func (d *Dispatcher) Follow() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, m := range d.members {
		if m.moving {
			m.moving = false
			m.arrivedAt = time.Now()
		}
	}
}

// seat gives each bus its port and each device its station, and closes the members that are left over.
func (d *Dispatcher) seat(next *site.Site, pollers []*poller.Poller) map[*station][]*member {
	old := d.members
	d.members = map[*drivers.Device]*member{}
	byStation := map[*station][]*member{}
	for i, b := range next.Buses {
		on := d.portOf(pollers[i])
		if on == nil {
			on = d.portAt(b.Port.Address, pollers)
		}
		on.poller = pollers[i]
		on.address = b.Port.Address
		for _, device := range b.Devices {
			m := old[device]
			if m != nil && m.poller == on.poller {
				delete(old, device)
			} else {
				m = &member{station: d.stationOf(on, device), device: device, poller: on.poller, moving: m != nil}
			}
			d.members[device] = m
			byStation[m.station] = append(byStation[m.station], m)
		}
	}
	for _, m := range old {
		m.closed = poller.ErrChanged
	}
	for _, p := range d.ports {
		if !slices.Contains(pollers, p.poller) {
			p.poller = nil
		}
	}
	return byStation
}

// configure lists the rules of the station's devices.
func (st *station) configure(members []*member, wayBack bool, now time.Time) {
	st.members = members
	st.safeValues = ruleList[safeValue]{}
	st.startValues = ruleList[startValue]{}
	st.guarded = nil
	st.pulsed = nil
	for _, m := range members {
		for _, p := range m.device.Points {
			if p.Failsafe.Set {
				st.safeValues.rules = append(st.safeValues.rules, newSafeValue(m.output(p)))
			}
			if !p.Rule().OnConnect.IsNull() {
				st.startValues.rules = append(st.startValues.rules, newStartValue(m.output(p)))
			}
			if p.Rule().Allow != nil {
				st.guarded = append(st.guarded, m.output(p))
			}
			if p.Rule().Pulse > 0 {
				st.pulsed = append(st.pulsed, m.output(p))
			}
		}
	}
	// A `before` or an `after` may undo another safe value, so those that have one go first.
	slices.SortStableFunc(st.safeValues.rules, func(a, b safeValue) int { return len(b.setting.Sequence()) - len(a.setting.Sequence()) })

	st.safeValuesAt = nil
	for _, v := range st.safeValues.rules {
		for r := range v.place.Registers() {
			set(&st.safeValuesAt, r, append(st.safeValuesAt[r], v))
		}
	}
	st.putInForce(wayBack, now)
}

// putInForce tells the record what the rules now ask for.
func (st *station) putInForce(wayBack bool, now time.Time) {
	var lasting, renewed []aim
	for _, v := range st.startValues.rules {
		lasting = append(lasting, v.aim)
	}
	for _, v := range st.safeValues.rules {
		lasting = append(lasting, v.pressTimer)
	}
	// Nothing keeps an output safe under read_only, and no command can restart its timer.
	if !st.dispatcher.site.Config.ReadOnly {
		for _, v := range st.safeValues.rules {
			lasting = append(lasting, v.timer)
			renewed = append(renewed, v.aim)
		}
	}
	rec := &st.record
	rec.putInForce(lasting, renewed, wayBack, now)
	for _, v := range st.startValues.rules {
		// If the trial's own settings have lost the device, that it answers again is no return.
		if key := watched(byOnConnect, v.place); wayBack && v.cameAt.IsZero() && v.leftAt.IsZero() {
			set(&rec.presence, key, rec.presenceBefore[key])
		}
	}
	rec.presenceBefore = maps.Clone(rec.presence)
}
