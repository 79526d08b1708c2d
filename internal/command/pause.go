package command

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// Pause takes a device out of service.
type Pause struct {
	// It holds for the name, and also for the slave on that port, so that a reload which changes one of them does not end it.
	Device string `json:"device"`
	Port   string `json:"port"`
	Slave  uint8  `json:"slave"`
	// Until is zero for a pause that only `resume` ends.
	Until time.Time `json:"until,omitzero"`
}

var pausesFile = state.File[[]Pause]{Name: "paused.json", Version: 1}

// pauses has the devices that are paused. The dispatcher's lock guards it.
type pauses struct {
	list  []Pause
	timer *time.Timer
	clock point.Clock
}

func loadPauses(d *Dispatcher) *pauses {
	list, err := pausesFile.Load(d.options.Folder)
	if err != nil {
		d.options.Log.Error("cannot read which devices are paused; all are polled", zap.Error(err))
	}
	ps := &pauses{list: list, clock: d.options.Clock}
	ps.timer = time.AfterFunc(math.MaxInt64, func() {
		if err := d.changePauses(func() {}); err != nil {
			d.options.Log.Warn("cannot save which devices are paused", zap.Error(err))
		}
	})
	ps.dropEnded(d.options)
	return ps
}

func (p Pause) covers(q *queue) bool {
	return p.Device == q.device.Info.Name || p.Port == q.port && p.Slave == q.device.Slave
}

func (ps *pauses) of(q *queue) *Pause {
	if i := slices.IndexFunc(ps.list, func(p Pause) bool { return p.covers(q) }); i >= 0 {
		return &ps.list[i]
	}
	return nil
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
	device, _ := d.site.Find(name)
	if q := d.queues[device]; q != nil && d.pauses.of(q) != nil {
		return new(*d.pauses.of(q))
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
	pause := Pause{Device: name, Port: d.queues[device].port, Slave: device.Slave}
	d.mu.Unlock()
	if duration > 0 {
		pause.Until = d.options.Clock.At(time.Now()).Add(duration).Round(0)
	}
	release := d.pulses.end(poller.ErrPaused, pause.covers)
	err = d.changePauses(func() {
		release()
		d.pauses.list = append(slices.DeleteFunc(d.pauses.list, func(p Pause) bool { return p.Device == name || p.Port == pause.Port && p.Slave == pause.Slave }), pause)
		warnings = d.pauseWarnings(pause)
	})
	if err != nil {
		warnings = append(warnings, fmt.Sprintf("the pause will not outlast a restart, as it could not be saved: %v", err))
	}
	return warnings, nil
}

func (d *Dispatcher) pauseWarnings(pause Pause) (warnings []string) {
	var safe []string
	for _, o := range d.rules.outputs {
		if o.point.Failsafe.Set && pause.covers(d.queues[o.device]) {
			safe = append(safe, o.point.Info.Name)
		}
	}
	if safe != nil {
		warnings = append(warnings, "the device's fail-safes are suspended; these outputs stay as they are: "+strings.Join(safe, ", "))
	}
	for _, p := range d.pulses.list {
		if p.queue != nil && pause.covers(p.queue) {
			warnings = append(warnings, fmt.Sprintf("the pulse of %s could not be ended, so it may still be on; it is switched off at the resume", p.record.Point))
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
		if q := d.queues[device]; q != nil && d.pauses.of(q) == nil {
			warnings = append(warnings, name+" was not paused")
		} else if q != nil {
			d.pauses.list = slices.DeleteFunc(d.pauses.list, func(p Pause) bool { return p.covers(q) })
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
	after := slices.Clone(d.pauses.list)
	pollers := map[*poller.Poller]bool{}
	for _, q := range d.queues {
		if paused := d.pauses.of(q) != nil; paused != q.paused {
			q.paused = paused
			pollers[q.poller] = true
			d.followPause(q)
		}
	}
	for _, p := range d.pulses.list {
		if q := p.queue; q != nil && q.unconfigured {
			q.paused = d.pauses.of(q) != nil
			q.wake()
		}
	}
	saved := make(chan error, 1)
	if slices.Equal(before, after) {
		saved <- nil
	} else {
		d.disk.do(func() { saved <- pausesFile.Save(d.options.Folder, after) })
	}
	d.mu.Unlock()
	for p := range pollers {
		p.FollowPauses()
	}
	select {
	case err := <-saved:
		return err
	case <-time.After(diskWait):
		return errDiskHangs
	}
}

func (d *Dispatcher) followPause(q *queue) {
	if q.paused {
		d.options.Log.Warn("device is paused; nothing is sent to it, and its fail-safes are suspended", zap.String("device", q.device.Info.Name))
		q.rejectAll(poller.ErrPaused)
	} else {
		d.options.Log.Info("device is resumed", zap.String("device", q.device.Info.Name))
	}
	q.wake()
	d.rules.timer.Reset(0)
}
