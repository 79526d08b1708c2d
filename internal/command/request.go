package command

import (
	"errors"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

var (
	errExpired      = errors.New("the command has expired")
	errHeldUp       = errors.New("the link to the broker had stalled for over 5 s, so the command may be old; send it again")
	errNeedsExpires = errors.New(`mqtt.require_expires is set, so a command needs a time, as in {"value": 1, "expires": "2026-03-01T08:15:35Z"}`)
)

// request is a write on its way, from a user or from a rule.
type request struct {
	point.Command
	*member
	author   author
	settings []drivers.Setting
	received time.Time
	// answer is called once, under the dispatcher's lock.
	answer func(point.Result)

	// aim and earlier are for a rule: what it wants, and its try before this one.
	aim     aim
	earlier attempt
	// omitted has the triggers that its `after` must not press again.
	omitted []drivers.Setting

	// whole is for another master's write, whose words must not be sent in pieces.
	whole bool
	// stop is true if all its settings are stops.
	stop bool
	// guards are the interlocks that it must pass, and inputs what has been read afresh for them.
	guards []guard
	inputs freshInputs
	// ignitions are the pulses whose bits it switches on.
	ignitions []ignition
	// steps is planned on the bus's goroutine, where the driver is.
	steps []step
	// storingID is set while it waits for its id to reach the disk.
	storingID bool
	// startedOver is set once its reads have been made again for their age.
	startedOver bool
	// notBefore is when it may have its next turn.
	notBefore time.Time
	// lacksRoom is set while it cannot go because the OFF of a pulse is near, and awaitsEarlier while it gives an earlier write time to show.
	lacksRoom, awaitsEarlier bool

	// interrupted is why its device could not be written for a time after the gate. It is then not repeated.
	interrupted error

	// sent is true once a write of it may have reached the device, and lost if that was neither acknowledged nor refused.
	sent, lost bool
}

// author is who wants a write: a commander, or a rule.
type author interface {
	manner() manner
	// withdrawn says why the write is no longer wanted, or nil. The gate asks.
	withdrawn(now time.Time) error
	// canWait reports whether its request can still give an earlier write time to show.
	canWait(r *request, now time.Time) bool
	// comparesFirst reports whether a setting is written only after a look at what the device holds.
	comparesFirst(drivers.Setting) bool
	// compared takes that look, or its error. It says whether the write is needless, or why nothing may be sent.
	compared(found drivers.Finding, err error) (needless bool, refusal error)
}

// manner is how an author's writes differ from the others'.
type manner struct {
	// counts means that they restart `command_timeout`, and arm the fail-safe again.
	counts bool
	// stands means that no safe value or `on_connect` that was due before may land on top of them.
	stands bool
	// repeats means that they only say again what the device holds: with no interlock, no sequence, no read-back and no entry.
	repeats bool
	// lapsed means that they are made because no command came in time. No `on_connect` that was due before may follow them.
	lapsed bool
	// endsPulse means that they go to their place even if a reload has taken the device away.
	endsPulse bool
}

// commander is a person or a program. The rules embed it for what they do alike.
type commander struct{}

func (commander) manner() manner                       { return manner{counts: true, stands: true} }
func (commander) withdrawn(time.Time) error            { return nil }
func (commander) comparesFirst(s drivers.Setting) bool { return s.Point.Rule().WriteIfChanged }

func (commander) canWait(r *request, now time.Time) bool {
	return !r.stop || now.Sub(r.received) < stopWait
}

func (commander) compared(found drivers.Finding, err error) (needless bool, refusal error) {
	if err != nil {
		return false, notRead(err)
	}
	return found.Equal, nil
}

// check holds a command against a site. From then on it has its points, not their names. Another master's write comes with its settings.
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
	case r.settings == nil:
		r.settings, err = device.Check(r.Values)
	}
	return device, err
}

// expired takes the wall clock's time.
func (r *request) expired(now time.Time) bool {
	lapsed := !r.Lapses.IsZero() && time.Now().After(r.Lapses)
	return lapsed || !r.Expires.IsZero() && now.After(r.Expires)
}

// presses reports whether the command acts each time that it is carried out. It may have failed its check.
func (r *request) presses(device *drivers.Device) bool {
	if r.member != nil && len(r.station.ignitionsOf(r.settings)) > 0 {
		return true
	}
	return slices.ContainsFunc(r.Values, func(a point.Assignment) bool {
		p := device.Point(a.Point)
		return p != nil && p.Info.Kind == point.Trigger
	})
}

// sets reports whether one of its own settings is on a place.
func (r *request) sets(place drivers.Place) bool {
	return slices.ContainsFunc(r.settings, func(s drivers.Setting) bool { return s.Place().Overlaps(place) })
}

// touches reports whether it writes, with its `before` and `after`, where another request's own settings are.
func (r *request) touches(other *request) bool {
	return slices.ContainsFunc(r.settings, func(own drivers.Setting) bool {
		return slices.ContainsFunc(own.Sequence(), func(s drivers.Setting) bool { return other.sets(s.Place()) })
	})
}

// meets reports whether the order of two requests matters.
func (r *request) meets(other *request) bool { return r.touches(other) || other.touches(r) }

// supersedes reports whether it sets every place that an older request does.
func (r *request) supersedes(older *request) bool {
	for _, old := range older.settings {
		if !slices.ContainsFunc(r.settings, func(s drivers.Setting) bool { return s.Place() == old.Place() }) {
			return false
		}
	}
	return true
}

// isFor reports whether the request is for this point alone.
func (r *request) isFor(p *drivers.Point) bool {
	return len(r.settings) == 1 && r.settings[0].Point == p
}
