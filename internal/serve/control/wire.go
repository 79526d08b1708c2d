// Package control is how the command line talks to a running daemon: a Unix
// socket in the state folder. A connection carries one request and its answer
// (for a trace or a reload, a stream of them), each a JSON value. Whoever may open the
// socket may give commands, so its mode is the access control.
package control

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"gatewayd/internal/bus"
	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/point"
	"gatewayd/internal/serve/reload"
	"gatewayd/internal/status"
)

// maxRequest holds the largest command, even if JSON escapes every byte of it.
const maxRequest = 8 * point.MaxCommandSize

// request has exactly one field set.
type request struct {
	Status   bool               `json:"status,omitempty"`
	Trace    bool               `json:"trace,omitempty"`
	Read     *string            `json:"read,omitempty"`
	Command  *point.Command     `json:"command,omitempty"`
	Commands *commandlog.Filter `json:"commands,omitempty"`
	Pause    *pause             `json:"pause,omitempty"`
	Resume   *string            `json:"resume,omitempty"`
	Reload   *reload.Request    `json:"reload,omitempty"`
	Exchange *exchange          `json:"exchange,omitempty"`
}

type pause struct {
	Device string        `json:"device"`
	For    time.Duration `json:"for"`
}

type exchange struct {
	Port    string      `json:"port"`
	Line    bus.Line    `json:"line"`
	Request bus.Request `json:"request"`
}

// answer has either a value or a fault.
type answer[T any] struct {
	Value T      `json:"value"`
	Fault *fault `json:"fault,omitempty"`
}

type snapshot struct {
	status.Gateway
	Stuck *fault `json:"stuck,omitempty"`
}

// traced is one answer of a trace. The first is nil, and says that tracing has begun.
type traced = *status.Exchange

// reading is a poll that describes each point once.
type reading struct {
	Device  *point.Device `json:"device"`
	Samples []sample      `json:"samples"`
}

type sample struct {
	Index int `json:"index"`
	point.Sample
}

func packPoll(poll point.Poll) reading {
	packed := reading{Device: poll.Device}
	for _, s := range poll.Samples {
		index := s.Point.Index
		s.Point = nil
		packed.Samples = append(packed.Samples, sample{Index: index, Sample: s})
	}
	return packed
}

func (r reading) unpack() (point.Poll, error) {
	poll := point.Poll{Device: r.Device}
	for _, s := range r.Samples {
		if r.Device == nil || s.Index < 0 || s.Index >= len(r.Device.Points) {
			return point.Poll{}, errors.New("the daemon sent a sample of no point")
		}
		s.Point = r.Device.Points[s.Index]
		poll.Samples = append(poll.Samples, s.Sample)
	}
	return poll, nil
}

// sentinels are the errors that errors.Is still finds after the trip.
var sentinels = map[string]error{
	"no_reply":       bus.ErrNoReply,
	"bad_frame":      bus.ErrBadFrame,
	"maybe_echo":     bus.ErrMaybeEcho,
	"other_slave":    bus.ErrOtherSlave,
	"wrong_reply":    bus.ErrWrongReply,
	"maybe_late":     bus.ErrMaybeLate,
	"doubtful":       bus.ErrDoubtful,
	"port_busy":      bus.ErrPortBusy,
	"port_shared":    bus.ErrPortShared,
	"line_not_taken": bus.ErrLineNotTaken,
	"read_only":      bus.ErrReadOnly,
	"unsupported":    bus.ErrUnsupported,
	"held":           bus.ErrHeld,
	"gave_way":       bus.ErrGaveWay,
	"no_such_port":   bus.ErrNoSuchPort,
	"no_such_slave":  bus.ErrNoSuchSlave,
	"reload_refused": reload.ErrRefused,
	"permission":     fs.ErrPermission,
	"not_exist":      fs.ErrNotExist,
	"canceled":       context.Canceled,
	"deadline":       context.DeadlineExceeded,
}

// fault is an error on its way through the socket, and the same error at the far end.
type fault struct {
	Message   string         `json:"message"`
	Sentinels []string       `json:"is,omitempty"`
	NotSent   bool           `json:"not_sent,omitempty"`
	PortDown  bool           `json:"port_down,omitempty"`
	Exception *bus.Exception `json:"exception,omitempty"`
	Quirks    bus.Quirks     `json:"missing_quirks,omitempty"`
}

func packError(err error) *fault {
	if err == nil {
		return nil
	}
	f := &fault{Message: err.Error(), NotSent: bus.NotSent(err), PortDown: bus.PortDown(err), Quirks: bus.MissingQuirks(err)}
	if exception, ok := errors.AsType[bus.Exception](err); ok {
		f.Exception = &exception
	}
	for name, sentinel := range sentinels {
		if errors.Is(err, sentinel) {
			f.Sentinels = append(f.Sentinels, name)
		}
	}
	return f
}

func (f *fault) Error() string { return f.Message }

func (f *fault) Unwrap() []error {
	var causes []error
	for _, name := range f.Sentinels {
		if sentinel, ok := sentinels[name]; ok {
			causes = append(causes, sentinel)
		}
	}
	if f.Exception != nil {
		causes = append(causes, *f.Exception)
	}
	if f.Quirks != 0 {
		causes = append(causes, &bus.QuirkError{Cause: errors.New(f.Message), Missing: f.Quirks})
	}
	if f.NotSent {
		causes = append(causes, &bus.NotSentError{Cause: errors.New(f.Message)})
	}
	if f.PortDown {
		causes = append(causes, &bus.PortError{Cause: errors.New(f.Message)})
	}
	return causes
}
