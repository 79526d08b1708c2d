package point

import "time"

// Reason says what is wrong with a sample. The spool stores these numbers, so they never change.
type Reason uint8

// The reasons. None is a good sample, OutOfRange and Partial are uncertain, and the rest are bad.
const (
	None Reason = iota
	OutOfRange
	NoReply
	BadFrame
	Refused
	Invalid
	PortDown
	// Input is of a computed point that needs a bad one.
	Input
	// Implausible is a counter's reading that does not count.
	Implausible
	// Partial is of a window with too much bad time.
	Partial
	Paused
)

var reasonNames = [...]string{
	"", "out_of_range", "no_reply", "bad_frame", "refused", "invalid", "port_down", "input", "implausible", "partial", "paused",
}

func (r Reason) String() string { return reasonNames[r] }

// Known reports whether a stored number is one of the reasons.
func (r Reason) Known() bool { return int(r) < len(reasonNames) }

// Bad reports whether a sample with this reason has no value.
func (r Reason) Bad() bool { return r > OutOfRange && r != Partial }

// Quality returns "good", "uncertain" or "bad".
func (r Reason) Quality() string {
	switch {
	case r == None:
		return "good"
	case r.Bad():
		return "bad"
	default:
		return "uncertain"
	}
}

// Cause says why a sample was read.
type Cause uint8

// The causes. A Commanded sample is always reported, and a KeepAlive only if it has changed.
const (
	Polled Cause = iota
	Commanded
	KeepAlive
)

// Sample is one reading of one point.
type Sample struct {
	Point *Point
	// Value is null exactly when Reason is bad.
	Value Value
	// Time is when the reply arrived.
	Time   time.Time
	Reason Reason
	Cause  Cause
	// Report is false for a reading that `report` or `deadband` holds back.
	Report bool
	// AtWindowEnd says that Time is the end of a window, which the clock need not have shown.
	AtWindowEnd bool
}

// Poll is samples of one device that were read together, oldest first, with no
// point twice. Its receivers may keep it, and must not change it.
type Poll struct {
	Device  *Device
	Samples []Sample
	// Timebase is that of the samples' times. Only delivery sets it.
	Timebase Timebase
}

// Time returns the time of the newest sample.
func (p Poll) Time() time.Time { return p.Samples[len(p.Samples)-1].Time }

// TimeLayout is how payloads write a time, which they give in UTC.
const TimeLayout = "2006-01-02T15:04:05.000Z"
