package homeassistant

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"gatewayd/internal/point"
)

// otherClasses are the device classes of the platforms that have no unit.
var otherClasses = map[platform]string{
	binarySensor: "battery battery_charging carbon_monoxide cold connectivity door garage_door gas heat light lock moisture " +
		"motion moving occupancy opening plug power presence problem running safety smoke sound tamper update vibration window",
	toggle: "outlet switch",
	button: "identify restart update",
}

func among(words, word string) bool { return slices.Contains(strings.Fields(words), word) }

// noClass is the `device_class` that turns the guess from the unit off.
const noClass = "none"

// classify passes on the classes that a point states, and guesses those that it does not. It leaves out one
// for which Home Assistant would surely refuse the entity. The error says so, or that a class is unknown here.
func classify(p *point.Point) (point.Classes, error) {
	device := strings.ToLower(p.DeviceClass)
	state := strings.ToLower(p.StateClass)
	on := platformOf(p)
	var c point.Classes
	switch {
	case p.IsQuantity():
		c = point.Classify(p.Unit, device, state)
		if on == number { // which keeps no statistics
			c.State = ""
			state = ""
		}
	case among(otherClasses[on], device):
		c.Device = device
	case device == "" && p.Alarm && on == binarySensor:
		c.Device = "problem"
	}
	var problems []error
	switch {
	case device == "" || device == noClass || device == c.Device:
	case !known(device) && on != selector && on != textBox: // which have no classes
		c.Device = device
		problems = append(problems, fmt.Errorf("device_class %q is not known here, and was passed on; if Home Assistant does not know it either, it refuses the entity", device))
	case on == selector && among(otherClasses[toggle], device):
		problems = append(problems, fmt.Errorf("device_class %q was left out: a switch needs two states, of which one is named on or off, or is 0", device))
	default:
		problems = append(problems, fmt.Errorf("device_class %q was left out: it does not go with a %s that has the unit %q", device, on, p.Unit))
	}
	if state != "" && c.State != state {
		problems = append(problems, fmt.Errorf("state_class %q was left out: it does not go with a %s of device_class %q", state, on, c.Device))
	}
	return c, errors.Join(problems...)
}

func known(class string) bool {
	found := point.KnownQuantity(class)
	for _, others := range otherClasses {
		found = found || among(others, class)
	}
	return found
}
