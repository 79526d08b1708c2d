package sim

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
)

// ErrNoPty is what OpenLine returns on every system but Linux.
var ErrNoPty = errors.New("simulated serial lines need Linux")

// LineOptions describes an RS-485 pair and the master's adapter on it.
type LineOptions struct {
	// Strict makes the slaves miss a request that begins within t3.5 of the frame before.
	Strict bool
	// Rest makes them miss one that begins within this time of it.
	Rest time.Duration
	// Echo lets the master hear its own transmission.
	Echo bool
	// Burst is how long the adapter gathers bytes before it passes them on; 0 is
	// 16 ms, as is usual on USB. The end of a frame is always passed on at once.
	Burst time.Duration
	// Latency is added to every device's own.
	Latency time.Duration
	Mangle  Mangle
	// Unlogged keeps no Log.
	Unlogged bool
}

// Mangle returns the bytes to send in place of x.Reply, which may be nil and which it may change.
type Mangle func(x Exchange) []byte

// Line is a half-duplex serial line on a pty. Frames take as long as they would on
// a wire, at the speed that the master has set. Devices speak RTU unless their Station says otherwise.
type Line struct {
	*Segment
	journal
	tunable[LineOptions]
	path string

	plugMu sync.Mutex
	// stop is nil while the adapter is unplugged.
	stop func()
}

// OpenLine starts a line, and makes path a symbolic link to its pty.
func OpenLine(path string, options LineOptions, devices ...Device) (*Line, error) {
	l := &Line{Segment: NewSegment(RTU, devices...), path: path}
	l.options = options
	if err := l.Plug(); err != nil {
		return nil, err
	}
	return l, nil
}

// Address is the path that a master opens.
func (l *Line) Address() string { return l.path }

// tunable holds the options of a Line or a Port.
type tunable[T any] struct {
	optionsMu sync.Mutex
	options   T
}

// Tune changes the options for the frames to come.
func (t *tunable[T]) Tune(change func(*T)) {
	t.optionsMu.Lock()
	defer t.optionsMu.Unlock()
	change(&t.options)
}

func (t *tunable[T]) currentOptions() T {
	t.optionsMu.Lock()
	defer t.optionsMu.Unlock()
	return t.options
}

// Plug makes the path lead to a new pty, unless it leads to one already.
func (l *Line) Plug() error {
	l.plugMu.Lock()
	defer l.plugMu.Unlock()
	if l.stop != nil {
		return nil
	}
	device, stop, err := servePty(&wire{line: l})
	if err != nil {
		return fmt.Errorf("cannot make a pty: %w", err)
	}
	if err := os.Symlink(device, l.path); err != nil {
		stop()
		return err
	}
	l.stop = stop
	return nil
}

// Unplug removes the path and hangs up on the master. The devices keep their state.
func (l *Line) Unplug() {
	l.plugMu.Lock()
	defer l.plugMu.Unlock()
	if l.stop == nil {
		return
	}
	_ = os.Remove(l.path) // its folder may have gone first
	l.stop()
	l.stop = nil
}

// Close ends the line.
func (l *Line) Close() { l.Unplug() }
