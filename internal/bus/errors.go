package bus

import (
	"errors"
	"fmt"
)

// Errors after which the request may have reached the slave.
var (
	// ErrNoReply is silence.
	ErrNoReply = errors.New("no reply")
	// ErrOtherSlave is an ErrNoReply during which a valid frame came that answers something else.
	ErrOtherSlave = fmt.Errorf("%w, but another slave or a late reply was heard", ErrNoReply)
	// ErrBadFrame means that bytes came, but no reply that fits the request.
	ErrBadFrame = errors.New("damaged reply")
	// ErrWrongReply is an ErrBadFrame in which the slave sent a valid frame of the wrong size or kind.
	ErrWrongReply = fmt.Errorf("%w: it does not fit the request", ErrBadFrame)
	// errMalformedTCP is an ErrBadFrame after which the start of the next frame cannot be found.
	errMalformedTCP = fmt.Errorf("%w: a Modbus TCP frame is cut short or malformed", ErrBadFrame)
	// ErrMaybeLate marks an exception or an acknowledgement that may belong to an earlier request.
	ErrMaybeLate = errors.New("the answer may be to an earlier request")
	// ErrDoubtful means that the slave has answered a read, but perhaps with the words of another. The read may be made again.
	ErrDoubtful = errors.New("the reply may be a copy, or a late one to another read")
	// ErrMaybeEcho means that the only answer to a write may be the adapter's echo of it.
	ErrMaybeEcho = errors.New("the only answer may be the adapter's own echo")
)

// Causes of a PortError or a NotSentError. A PortError may also wrap the
// system's error, such as fs.ErrPermission or fs.ErrNotExist.
var (
	ErrPortBusy    = errors.New("another program holds the port")
	ErrReadOnly    = errors.New("the gateway is read_only")
	ErrUnsupported = errors.New("the protocol has no such request")
	ErrHeld        = errors.New("the slave may still answer an earlier request")
	ErrGaveWay     = errors.New("something more urgent came first")
	ErrNoSuchPort  = errors.New("the gateway does not hold that port")
	ErrNoSuchSlave = errors.New("the bus has no such slave")
)

// Faults of an open port. They do not stop it, as it may work all the same, but are added to the error of an exchange that fails.
var (
	ErrPortShared   = errors.New("another program has the port open too")
	ErrLineNotTaken = errors.New("the adapter has not taken the line settings")
)

// NotSentError wraps any error after which it is certain that nothing reached the wire.
type NotSentError struct{ Cause error }

func (e *NotSentError) Error() string { return e.Cause.Error() }
func (e *NotSentError) Unwrap() error { return e.Cause }

// NotSent reports whether err proves that nothing reached the wire.
func NotSent(err error) bool {
	_, ok := errors.AsType[*NotSentError](err)
	return ok
}

// PortError means that the port could not be opened, or broke.
type PortError struct{ Cause error }

func (e *PortError) Error() string { return "port down: " + e.Cause.Error() }
func (e *PortError) Unwrap() error { return e.Cause }

// PortDown reports whether err is the port's fault rather than a slave's.
func PortDown(err error) bool {
	_, ok := errors.AsType[*PortError](err)
	return ok
}

// Exception is a slave's refusal, by its Modbus exception code.
type Exception uint8

// The exceptions of the Modbus application protocol.
const (
	IllegalFunction Exception = 0x01
	IllegalAddress  Exception = 0x02
	IllegalValue    Exception = 0x03
	DeviceFailure   Exception = 0x04
	Acknowledge     Exception = 0x05
	Busy            Exception = 0x06
	MemoryParity    Exception = 0x08
	NoPath          Exception = 0x0A
	TargetSilent    Exception = 0x0B
)

var exceptionNames = map[Exception]string{
	IllegalFunction: "illegal function",
	IllegalAddress:  "illegal data address",
	IllegalValue:    "illegal data value",
	DeviceFailure:   "device failure",
	Acknowledge:     "accepted, still working",
	Busy:            "device busy",
	MemoryParity:    "memory parity error",
	NoPath:          "gateway path unavailable",
	TargetSilent:    "gateway target did not respond",
}

func (e Exception) Error() string {
	if name, ok := exceptionNames[e]; ok {
		return fmt.Sprintf("exception %02X (%s)", uint8(e), name)
	}
	return fmt.Sprintf("exception %02X", uint8(e))
}

// answers reports whether an error is a slave's answer, if perhaps a late one.
func answers(err error) bool {
	_, refused := errors.AsType[Exception](err)
	return refused || errors.Is(err, ErrMaybeLate) || errors.Is(err, ErrDoubtful)
}

// FromConverter reports whether a converter sent the exception in place of a slave that it cannot reach.
func (e Exception) FromConverter() bool { return e == NoPath || e == TargetSilent }
