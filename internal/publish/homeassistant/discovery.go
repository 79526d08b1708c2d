package homeassistant

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"

	"gatewayd/internal/point"
)

type availability struct {
	Topic    string `json:"topic"`
	Template string `json:"value_template,omitempty"`
}

type deviceInfo struct {
	Identifiers []string `json:"identifiers"`
	Name        string   `json:"name"`
	Model       string   `json:"model,omitempty"`
}

type origin struct {
	Name    string `json:"name"`
	Version string `json:"sw_version,omitempty"`
}

// entity is a discovery payload. It leaves `qos` at 0, at which Home Assistant's
// client neither repeats a command nor holds one back for a later connection.
type entity struct {
	Name             string         `json:"name"`
	UniqueID         string         `json:"unique_id"`
	StateTopic       string         `json:"state_topic,omitempty"`
	ValueTemplate    string         `json:"value_template,omitempty"`
	CommandTopic     string         `json:"command_topic,omitempty"`
	CommandTemplate  string         `json:"command_template,omitempty"`
	PayloadOn        string         `json:"payload_on,omitempty"`
	PayloadOff       string         `json:"payload_off,omitempty"`
	PayloadPress     string         `json:"payload_press,omitempty"`
	Retain           *bool          `json:"retain,omitempty"`
	Options          []string       `json:"options,omitempty"`
	Min              *float64       `json:"min,omitempty"`
	Max              *float64       `json:"max,omitempty"`
	Step             float64        `json:"step,omitempty"`
	Mode             string         `json:"mode,omitempty"`
	Unit             string         `json:"unit_of_measurement,omitempty"`
	DeviceClass      string         `json:"device_class,omitempty"`
	StateClass       string         `json:"state_class,omitempty"`
	Precision        *int           `json:"suggested_display_precision,omitempty"`
	Availability     []availability `json:"availability"`
	AvailabilityMode string         `json:"availability_mode"`
	Device           deviceInfo     `json:"device"`
	Origin           origin         `json:"origin"`
}

// topic returns where a point is announced. An empty message there removes its entity.
func (a *announcer) topic(d *point.Device, p *point.Point) string {
	return fmt.Sprintf("homeassistant/%s/%s/%s/config", platformOf(p), identifier(a.topics.Base), identifier(d.Name+"/"+p.Name))
}

// payload returns the announcement of a point, whose device is polled or not.
func (a *announcer) payload(d *point.Device, polled bool, p *point.Point, c point.Classes) []byte {
	path := a.topics.Base + "/" + d.Name
	e := entity{
		Name:             cmp.Or(p.Label, p.Name),
		UniqueID:         cmp.Or(p.UniqueID, identifier(path+"/"+p.Name)),
		Unit:             c.Unit,
		DeviceClass:      c.Device,
		StateClass:       c.State,
		Availability:     []availability{{Topic: a.topics.Status()}},
		AvailabilityMode: "all",
		Device: deviceInfo{
			Identifiers: []string{identifier(path)},
			Name:        cmp.Or(d.Label, d.Name),
			Model:       cmp.Or(d.Model, d.Driver),
		},
		Origin: origin{Name: "gatewayd", Version: a.env.Version},
	}
	// Only a command can bring a device that is never polled online, so its controls must stay usable.
	if polled {
		e.Availability = append(e.Availability, availability{Topic: a.topics.DeviceStatus(d)})
	}
	shown := e.shape(p)
	if p.Readable {
		e.StateTopic = a.topics.Data(d, p)
		if a.byDevice() {
			e.StateTopic = a.topics.Data(d, nil)
		}
		e.ValueTemplate = a.template(d, p, shown)
		e.Availability = append(e.Availability, availability{Topic: e.StateTopic, Template: a.template(d, p, quality)})
	}
	if p.Writable {
		e.CommandTopic = a.topics.Set(d, p)
		e.Retain = new(false)
	}
	payload, err := json.Marshal(e)
	if err != nil {
		panic(err) // only a number that is not finite can fail, and a Value is finite
	}
	return payload
}

type platform string

const (
	sensor       platform = "sensor"
	binarySensor platform = "binary_sensor"
	toggle       platform = "switch"
	number       platform = "number"
	selector     platform = "select"
	button       platform = "button"
	textBox      platform = "text"
)

func platformOf(p *point.Point) platform {
	switch {
	case p.Kind == point.Trigger:
		return button
	case p.Kind == point.Bit && p.Writable:
		return toggle
	case p.Kind == point.Bit:
		return binarySensor
	case !p.Writable:
		return sensor
	case p.Kind == point.Text:
		return textBox
	case len(p.States) == 0:
		return number
	}
	if _, _, ok := offAndOn(p.States); ok && among(otherClasses[toggle], strings.ToLower(p.DeviceClass)) {
		return toggle
	}
	return selector
}

// offAndOn returns the values of a register's two states, if it is ok which is which.
func offAndOn(states []point.State) (off, on int64, ok bool) {
	if len(states) != 2 {
		return 0, 0, false
	}
	a := states[0]
	b := states[1]
	named := func(off, on point.State) bool {
		return strings.EqualFold(off.Name, "off") || strings.EqualFold(on.Name, "on")
	}
	if named(b, a) || !named(a, b) && b.Value == 0 {
		a, b = b, a
	}
	return a.Value, b.Value, named(a, b) || a.Value == 0
}

// shape fills in the keys of the point's platform, and returns how its value is shown.
func (e *entity) shape(p *point.Point) view {
	switch platformOf(p) {
	case button:
		e.PayloadPress = "ON"
		return view{}
	case toggle, binarySensor:
		e.PayloadOn = "1"
		e.PayloadOff = "0" // ON and OFF could be the names of states
		if suffix := numberSuffix(p.States); suffix != "" && p.Writable {
			e.CommandTemplate = "{{ value }}" + suffix
		}
		if p.Kind == point.Bit {
			return numeric
		}
		off, on, _ := offAndOn(p.States)
		e.PayloadOn = fmt.Sprint(on)
		e.PayloadOff = fmt.Sprint(off)
		return oneOf(off, on)
	case textBox:
		const longestState = 255
		e.CommandTemplate = quotedCommand
		e.Max = new(float64(min(cmp.Or(p.Length, longestState), longestState)))
		return text
	case selector:
		e.Options = stateNames(p.States)
		e.CommandTemplate = optionCommand(p.States)
		return option(p.States)
	case number:
		e.Step = inputStep(p.Step)
		e.Mode = "box" // a slider would move the output on a stray touch
		e.Min = new(p.Lowest.Float())
		e.Max = new(p.Highest.Float())
		if *e.Min == *e.Max { // which Home Assistant refuses
			*e.Max += e.Step
		}
		return within(*e.Min, *e.Max)
	default:
		if p.Kind == point.Text {
			return text
		}
		if len(p.States) > 0 {
			return stateOrNumber(p.States)
		}
		e.Precision = precision(p, e.DeviceClass)
		return numeric
	}
}

// precision returns the decimals to show. Without them Home Assistant rounds by class: volts to whole ones.
func precision(p *point.Point, class string) *int {
	const ofFloats = 2
	switch {
	case p.Rounded:
		return new(int(p.Decimals))
	case p.Step > 0:
		return new(max(0, -magnitude(p.Step)))
	case class != "" && (p.Form == point.FormInt || p.Form == point.FormUint):
		return new(0)
	case class != "":
		return new(ofFloats)
	default: // it then shows every digit
		return nil
	}
}

// magnitude returns the power of ten of a number's first digit.
func magnitude(f float64) int { return int(math.Floor(math.Log10(f) + 1e-9)) }

// inputStep returns a step by which people can type round numbers: the size of
// one count if that is round itself, else the power of ten below it.
func inputStep(count float64) float64 {
	const finest = 0.001 // Home Assistant refuses less
	if count <= finest {
		return finest
	}
	round, _ := strconv.ParseFloat(strconv.FormatFloat(count, 'e', 1, 64), 64)
	if math.Abs(round-count) < count*1e-9 {
		return round
	}
	return math.Pow10(magnitude(count))
}

// identifier spells a topic path in the characters that discovery allows. No two
// paths share one: "--" is a slash, and "-" with two hex digits is any other byte.
func identifier(path string) string {
	var id strings.Builder
	for _, c := range []byte(path) {
		switch {
		case c == '_', '0' <= c && c <= '9', 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z':
			id.WriteByte(c)
		case c == '/':
			id.WriteString("--")
		default:
			fmt.Fprintf(&id, "-%02x", c)
		}
	}
	return id.String()
}
