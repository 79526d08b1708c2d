package command

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

const (
	// longestWait is how long a command may wait for the wire.
	longestWait = 5 * time.Second
	// overtakeFrom is the number of a device's commands at which a new one overtakes the oldest for its point.
	overtakeFrom = 32
	// mostCommands bounds a device's commands when they are all for different points.
	mostCommands = 1024
)

var (
	errOvertaken    = errors.New("overtaken by a newer command for the same point")
	errExpired      = errors.New("the command has expired")
	errNeedsExpires = errors.New(`mqtt.require_expires is set, so a command needs a time, as in {"value": 1, "expires": "2026-03-01T08:15:35Z"}`)
	errWaited       = fmt.Errorf("the bus had no time for it within %s", longestWait)
	errCrowded      = fmt.Errorf("%d commands are already waiting for this device", mostCommands)
)

// request is a command on its way, from a user or from a rule.
type request struct {
	point.Command
	settings []drivers.Setting
	received time.Time
	// answer is called once, under the dispatcher's lock.
	answer func(point.Result)
	// sent is true once a write of it may have reached the device.
	sent bool
	// lost is true if such a write was neither acknowledged nor refused.
	lost bool
	// inputs is what has been read afresh for its interlocks.
	inputs freshInputs
	// steps is planned on the bus's goroutine, where the driver is.
	steps []step
}

// The sources of the commands that rules give. Each is also the id of its result.
const (
	byFailsafe  = "failsafe"
	byPulse     = "pulse"
	byOnConnect = "on_connect"
	byRefresh   = "refresh"
)

func ruleRequest(rule string, device string, s drivers.Setting) *request {
	name := s.Point.Info.Name
	return &request{received: time.Now(), settings: []drivers.Setting{s}, Command: point.Command{
		Device: device,
		Point:  name,
		ID:     rule,
		Source: rule,
		Values: []point.Assignment{{Point: name, Value: s.Value.String()}},
	}}
}

// check holds a command against a site. From then on it has its points, not their names.
func (r *request) check(inForce *site.Site, now time.Time) (device *drivers.Device, err error) {
	device, err = inForce.Find(r.Device)
	switch {
	case err != nil:
	case r.expired(now):
		err = errExpired
	case inForce.Config.MQTT.RequireExpires && r.Source == "mqtt" && r.Expires.IsZero():
		err = errNeedsExpires
	case inForce.Config.ReadOnly:
		err = bus.ErrReadOnly
	default:
		r.settings, err = device.Check(r.Values)
		r.settings = inputsFirst(inForce, r.settings)
	}
	return device, err
}

// expired takes the wall clock's time.
func (r *request) expired(now time.Time) bool { return !r.Expires.IsZero() && now.After(r.Expires) }

func (r *request) sets(p *drivers.Point) bool {
	return slices.ContainsFunc(r.settings, func(s drivers.Setting) bool { return s.Point == p })
}

// supersedes reports whether the command sets every point that an older one does.
func (r *request) supersedes(older *request) bool {
	return !slices.ContainsFunc(older.settings, func(old drivers.Setting) bool { return !r.sets(old.Point) })
}

func (r *request) overlaps(other *request) bool {
	return slices.ContainsFunc(r.settings, func(s drivers.Setting) bool { return slices.ContainsFunc(other.settings, s.Overlaps) })
}

func (r *request) stops() bool { return slices.ContainsFunc(r.settings, drivers.Setting.Stops) }

// then has something else see the result too, after it has been given.
func (r *request) then(see func(point.Result)) {
	answer := r.answer
	r.answer = func(result point.Result) {
		answer(result)
		see(result)
	}
}

func (r *request) reject(cause error) { r.answer(r.Answer(point.Rejected, cause)) }
