package topic

import (
	"iter"

	"gatewayd/internal/point"
)

// Kind is a kind of message.
type Kind uint8

// The kinds of message.
const (
	Data Kind = iota
	History
	Set
	Result
	Meta
	Status
	DeviceStatus
	kinds
)

var (
	kindNames  = [kinds]string{"data", "history", "set", "result", "meta", "status", "device_status"}
	usualLevel = [kinds]string{"/data", "/history", "/set", "/result", "/meta", "/status", "/status"}
)

// String is the kind's key in `mqtt.topics`.
func (k Kind) String() string { return kindNames[k] }

// Patterns has the site's pattern for each kind, or nil for the usual topics.
type Patterns [kinds]Pattern

// Topics is the topics of the json, device and plain formats.
type Topics struct {
	// Base is <prefix>/<id>, which the usual topics begin with.
	ID, Base string
	Patterns Patterns
	// ByDevice is true if a message holds a device's poll, and not one point's sample.
	ByDevice bool
}

// Status is where the gateway's health goes.
func (t Topics) Status() string { return t.Of(Status, nil, nil) }

// DeviceStatus is where a device's health goes.
func (t Topics) DeviceStatus(d *point.Device) string { return t.Of(DeviceStatus, d, nil) }

// Meta is where a device's description goes.
func (t Topics) Meta(d *point.Device) string { return t.Of(Meta, d, nil) }

// Data is where a point's new samples go, or with a nil point a device's polls.
func (t Topics) Data(d *point.Device, p *point.Point) string { return t.Of(Data, d, p) }

// Set is where a point's commands come from.
func (t Topics) Set(d *point.Device, p *point.Point) string { return t.Of(Set, d, p) }

// Of returns a topic. If the pattern needs what is not known, as of a device that has been removed, it is the usual one.
func (t Topics) Of(kind Kind, d *point.Device, p *point.Point) string {
	topic, err := t.Expand(kind, d, p)
	if err != nil {
		return t.usual(kind, d, p)
	}
	return topic
}

// Expand is Of with the reason why a pattern does not do.
func (t Topics) Expand(kind Kind, d *point.Device, p *point.Point) (string, error) {
	pattern, err := t.pattern(kind, p)
	if err != nil || pattern == nil {
		return t.usual(kind, d, p), err
	}
	return pattern.Expand(Subject{ID: t.ID, Device: d, Point: p})
}

func (t Topics) pattern(kind Kind, p *point.Point) (Pattern, error) {
	if own := OwnPattern(kind, p); own != "" {
		return ParsePattern(own)
	}
	return t.Patterns[kind], nil
}

// OwnPattern returns a point's `topic` or `set_topic`, if it has one for this kind.
func OwnPattern(kind Kind, p *point.Point) string {
	switch {
	case p != nil && kind == Data:
		return p.Topic
	case p != nil && kind == Set:
		return p.SetTopic
	default:
		return ""
	}
}

func (t Topics) usual(kind Kind, d *point.Device, p *point.Point) string {
	switch {
	case p != nil:
		return t.Base + usualLevel[kind] + "/" + d.Name + "/" + p.Name
	case d != nil:
		return t.Base + usualLevel[kind] + "/" + d.Name
	default:
		return t.Base + usualLevel[kind]
	}
}

// UsualSet is what the usual topics of commands begin with, or "" if a pattern has replaced them.
func (t Topics) UsualSet() string {
	if t.Patterns[Set] != nil {
		return ""
	}
	return t.Base + "/set/"
}

// Use is one kind of message about one subject.
type Use struct {
	Kind   Kind
	Device *point.Device
	Point  *point.Point
}

// Subject names the device or the point.
func (u Use) Subject() string { return Subject{Device: u.Device, Point: u.Point}.String() }

// Published yields all that the gateway publishes for these devices.
func (t Topics) Published(devices []*point.Device) iter.Seq[Use] {
	return func(yield func(Use) bool) {
		more := yield(Use{Kind: Status})
		for _, d := range devices {
			more = more && yield(Use{
				Kind:   DeviceStatus,
				Device: d,
				Point:  nil,
			}) && yield(Use{
				Kind:   Meta,
				Device: d,
				Point:  nil,
			})
			more = more && (t.UsualSet() == "" || yield(Use{Kind: Result, Device: d, Point: nil}))
			if t.ByDevice {
				more = more && yield(Use{Kind: Data, Device: d})
				more = more && yield(Use{Kind: History, Device: d})
			}
			for p := range allPoints(d) {
				if !t.ByDevice && p.Readable && !p.Unreported {
					more = more && yield(Use{Kind: Data, Device: d, Point: p})
					more = more && yield(Use{Kind: History, Device: d, Point: p})
				}
				more = more && (!p.Writable || yield(Use{Kind: Result, Device: d, Point: p}))
			}
		}
	}
}

// allPoints includes those that are never reported, which may yet be writable.
func allPoints(d *point.Device) iter.Seq[*point.Point] {
	return func(yield func(*point.Point) bool) {
		for _, points := range [][]*point.Point{d.Points, d.Unreported} {
			for _, p := range points {
				if !yield(p) {
					return
				}
			}
		}
	}
}
