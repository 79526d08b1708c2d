package point

import "time"

// MaxCommandSize bounds the payload of a command, in bytes.
const MaxCommandSize = 64 << 10

// Assignment asks for one point to take a value.
type Assignment struct {
	Point string
	// Value is the value as it was written: "4.2", "ON", a state's name, a text.
	Value string
}

// Command asks for one or more points of a device to be written.
type Command struct {
	Device string
	// Point is empty for a command addressed to the whole device.
	Point  string
	Values []Assignment
	ID     string
	// Expires is zero for a command that does not expire.
	Expires time.Time
	// Lapses is the end of an MQTT 5 message expiry, on the monotonic clock, or zero.
	Lapses time.Time `json:"-"`
	// HeldUp is true if it came over a link that had stalled, so that its age is unknown.
	HeldUp bool `json:"-"`
	// Source says how it came: "mqtt", "cli", "page", "share", or the name of a rule.
	Source string
	// By says who asked, if that is known. It is the sender's own text.
	By      string
	ReplyTo ReplyTo `json:"-"`
}

// ReplyTo is where an MQTT 5 sender wants the result too. The zero value is nowhere.
type ReplyTo struct{ Topic, Correlation string }

// Status is the outcome of a command.
type Status string

// The outcomes of a command.
const (
	// OK is acknowledged, and read back equal where it can be read.
	OK Status = "ok"
	// Rejected means that nothing was sent.
	Rejected Status = "rejected"
	// Failed means that the device refused, or holds something else.
	Failed Status = "failed"
	// Unknown is sent, with no proof either way.
	Unknown Status = "unknown"
)

// Holding is what a device holds in one point after a command.
type Holding struct {
	Point string
	Value Value
}

// Result answers one Command, whose Device, Point and ID it repeats.
type Result struct {
	Device string
	Point  string
	ID     string
	Status Status
	// Error is in plain words, and empty when Status is OK.
	Error string
	// Values has an entry for each point whose content is known.
	Values []Holding
	// Unverified marks an OK that rests on the acknowledgement alone.
	Unverified bool
	Time       time.Time
	ReplyTo    ReplyTo `json:"-"`
}

// Answer makes the command's result. The error is nil for OK.
func (c Command) Answer(status Status, err error) Result {
	result := Result{Device: c.Device, Point: c.Point, ID: c.ID, Status: status, Time: time.Now(), ReplyTo: c.ReplyTo}
	if err != nil {
		result.Error = err.Error()
	}
	return result
}
