package command

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// Pause takes a device out of service.
type Pause struct {
	// It holds for the name, and also for the station, so that a reload which changes one of them does not end it.
	Device string `json:"device"`
	Port   string `json:"port"`
	Slave  uint8  `json:"slave"`
	// Station is zero in a file that names only the port and the slave.
	Station bus.Station `json:"station,omitzero"`
	// Since is zero in a file of an earlier release.
	Since time.Time `json:"since,omitzero"`
	// Until is zero for a pause that only `resume` ends.
	Until time.Time `json:"until,omitzero"`

	port *port
}

// pauseFacts are by the name of the device.
var pauseFacts = state.Kind[Pause]{Name: "pause"}

// pauses has the devices that are paused.
type pauses struct {
	list  []Pause
	timer *time.Timer
	clock point.Clock
}

func (d *Dispatcher) loadPauses() {
	migratePauses(d.options)
	var list []Pause
	for _, key := range pauseFacts.Keys(d.options.Facts) {
		if p, found := pauseFacts.Get(d.options.Facts, key); found {
			p.port = d.portAt(p.Port, nil)
			list = append(list, p)
		}
	}
	d.pauses = &pauses{list: list, clock: d.options.Clock}
	d.pauses.timer = time.AfterFunc(math.MaxInt64, func() {
		if err := d.changePauses(func() {}); err != nil {
			d.options.Log.Warn("cannot save which devices are paused", zap.Error(err))
		}
	})
	d.pauses.dropEnded(d.options)
	_ = storePauses(d.options.Facts, d.pauses.list) // they have been stored before
}

func storePauses(facts *state.Facts, list []Pause) (err error) {
	for _, p := range list {
		err = errors.Join(err, pauseFacts.Put(facts, p.Device, p))
	}
	pauseFacts.Keep(facts, func(device string) bool {
		return slices.ContainsFunc(list, func(p Pause) bool { return p.Device == device })
	})
	return err
}

// completeStations gives a pause without a station that of its device.
func (ps *pauses) completeStations(d *Dispatcher) {
	for i, p := range ps.list {
		if m := d.memberNamed(p.Device); m != nil && p.Station == (bus.Station{}) && p.isAt(m.station) {
			ps.list[i].Station = m.station.id
		}
	}
}

func (p Pause) isAt(st *station) bool {
	if p.Station == (bus.Station{}) {
		return p.port == st.port && p.Slave == st.id.Slave
	}
	return p.port == st.port && p.Station == st.id
}

func (p Pause) covers(m *member) bool {
	named := !m.unconfigured && p.Device == m.device.Info.Name
	return named || m.device.Model != drivers.Computed && p.isAt(m.station)
}

func (ps *pauses) of(m *member) *Pause {
	if i := slices.IndexFunc(ps.list, func(p Pause) bool { return p.covers(m) }); i >= 0 {
		return &ps.list[i]
	}
	return nil
}

func (d *Dispatcher) memberNamed(name string) *member {
	device, _ := d.site.Find(name)
	return d.members[device]
}

// dropEnded also sets the timer for the next end.
func (ps *pauses) dropEnded(o Options) {
	now := ps.clock.At(time.Now())
	ps.list = slices.DeleteFunc(ps.list, func(p Pause) bool { return !p.Until.IsZero() && !p.Until.After(now) })
	if slices.ContainsFunc(ps.list, func(p Pause) bool { return !p.Until.IsZero() }) && !o.Tool {
		// Looking each second also follows a step of the wall clock.
		ps.timer.Reset(time.Second)
	}
}

// PauseOf returns the pause of a device, or nil.
func (d *Dispatcher) PauseOf(name string) *Pause {
	d.mu.Lock()
	defer d.mu.Unlock()
	if m := d.memberNamed(name); m != nil && d.pauses.of(m) != nil {
		return new(*d.pauses.of(m))
	}
	return nil
}

// Pause ends a device's pulses, and then has nothing sent to it: for so long, or with 0 until Resume. It returns what the user must know.
func (d *Dispatcher) Pause(name string, duration time.Duration) (warnings []string, err error) {
	d.mu.Lock()
	device, err := d.site.Find(name)
	if err != nil {
		d.mu.Unlock()
		return nil, err
	}
	m := d.members[device]
	st := m.station
	pause := Pause{Device: name, Port: st.port.address, Slave: device.Slave, Station: st.id, port: st.port}
	d.mu.Unlock()
	pause.Since = d.options.Clock.At(time.Now()).Round(0)
	if duration > 0 {
		pause.Until = pause.Since.Add(duration)
	}
	release := d.endPulses(poller.ErrPaused, pause.covers)
	err = d.changePauses(func() {
		release()
		if earlier := d.pauses.of(m); earlier != nil {
			pause.Since = earlier.Since
		}
		d.pauses.list = slices.DeleteFunc(d.pauses.list, func(p Pause) bool { return p.covers(m) })
		d.pauses.list = append(d.pauses.list, pause)
		warnings = d.pauseWarnings(pause)
	})
	if err != nil {
		warnings = append(warnings, fmt.Sprintf("the pause will not outlast a restart, as it could not be saved: %v", err))
	}
	return warnings, nil
}

func (d *Dispatcher) pauseWarnings(pause Pause) (warnings []string) {
	var safe []string
	for st := range d.stations() {
		for _, v := range st.safeValues.rules {
			if d.rulesRun() && pause.covers(v.member) {
				safe = append(safe, v.point.Info.Name)
			}
		}
	}
	if safe != nil {
		warnings = append(warnings, "the device's fail-safes are suspended; these outputs stay as they are: "+strings.Join(safe, ", "))
	}
	for _, p := range d.allPulses() {
		if p.member != nil && pause.covers(p.member) {
			warnings = append(warnings, fmt.Sprintf("the pulse of %s could not be ended, so it may still be on; it is switched off at the resume", p.file.Point))
		}
	}
	return warnings
}

// Resume ends the pause of a device.
func (d *Dispatcher) Resume(name string) (warnings []string, err error) {
	var missing error
	err = d.changePauses(func() {
		var device *drivers.Device
		device, missing = d.site.Find(name)
		if m := d.members[device]; m != nil && d.pauses.of(m) == nil {
			warnings = append(warnings, name+" was not paused")
		} else if m != nil {
			d.pauses.list = slices.DeleteFunc(d.pauses.list, func(p Pause) bool { return p.covers(m) })
		}
	})
	if err != nil {
		warnings = append(warnings, fmt.Sprintf("the device will be paused again at a restart, as the change could not be saved: %v", err))
	}
	return warnings, missing
}

// changePauses makes a change under the lock, and has the queues, the pollers and the disk follow.
func (d *Dispatcher) changePauses(change func()) error {
	d.mu.Lock()
	before := slices.Clone(d.pauses.list)
	change()
	d.pauses.dropEnded(d.options)
	pollers := map[*poller.Poller]bool{}
	for _, m := range d.members {
		if paused := d.pauses.of(m) != nil; paused != m.paused {
			m.paused = paused
			pollers[m.poller] = true
			d.followPause(m)
		}
	}
	changed := !slices.Equal(before, d.pauses.list)
	var err error
	if changed {
		err = storePauses(d.options.Facts, d.pauses.list)
	}
	d.mu.Unlock()
	for p := range pollers {
		p.FollowPauses()
	}
	if !changed || err != nil {
		return err
	}
	return d.options.Facts.Sync(diskWait)
}

func (d *Dispatcher) followPause(m *member) {
	if m.paused {
		d.options.Log.Warn("device is paused; nothing is sent to it, and its fail-safes are suspended", zap.String("device", m.device.Info.Name))
	} else {
		d.options.Log.Info("device is resumed", zap.String("device", m.device.Info.Name))
	}
	m.station.rejectBarred()
	m.station.endRepeats(time.Now())
	m.station.wake()
}
