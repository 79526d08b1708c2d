package publish

import (
	"gatewayd/internal/point"
)

// Hooks are called one at a time and in order, and must not block. They may call Result.
type Hooks struct {
	Command func(point.Command)
	// Malformed is given a command that could not be read or was retained, to answer.
	Malformed func(point.Command, error)
	// Hearing is told whenever commands can or can no longer be heard. At first they cannot.
	Hearing func(bool)
	// Heard is told of a command that comes while the broker refuses all that the gateway sends, and Hearing is false for that.
	Heard func()
}

// hooks puts the calls of Hooks in order. Its lock comes before the outbox's.
type hooks struct {
	Hooks
	// calling is the lock. A hook may wait for the wire, and virtual time stands still while a sync.Mutex is waited for.
	calling chan struct{}
	// hearing belongs to the session's goroutine.
	hearing bool
}

func (h *hooks) setHearing(hearing bool) {
	if h.hearing != hearing {
		h.hearing = hearing
		defer h.lock()()
		h.Hearing(hearing)
	}
}

func (h *hooks) lock() (unlock func()) {
	h.calling <- struct{}{}
	return func() { <-h.calling }
}
