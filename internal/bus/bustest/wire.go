// Package bustest has a half-duplex line for tests in virtual time (testing/synctest).
package bustest

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"gatewayd/internal/bus"
)

// Transmission is bytes that something other than the master puts on the line.
type Transmission struct {
	// After is the time from the end of the request to the first byte.
	After time.Duration
	Bytes []byte
}

// Wire is a bus.Link on which bytes take their time, and senders that overlap garble each other.
type Wire struct {
	// Respond is given each request that was not garbled, and the time at which it ends.
	Respond func(request []byte, end time.Time) []Transmission
	// Echo lets the master hear itself.
	Echo bool
	// Burst, if set, hands bytes over only at multiples of this time, as a USB adapter does.
	Burst time.Duration

	mu        sync.Mutex
	character time.Duration
	// coming is each byte that the master has yet to read, in order.
	coming []symbol
	// quietSince is when the last byte that the master has read or sent ended.
	quietSince time.Time
	shortest   time.Duration
	closed     chan struct{}
	unplugged  bool
}

type symbol struct {
	value byte
	end   time.Time
}

var errUnplugged = errors.New("unplugged")

// Dial is a bus.Dialer.
func (w *Wire) Dial(_ context.Context, _ bus.Port, first bus.Line) (bus.Link, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.unplugged {
		return nil, errUnplugged
	}
	w.closed = make(chan struct{})
	w.coming = nil
	w.character = first.Character()
	return w, nil
}

// Unplug makes the wire fail, or work again.
func (w *Wire) Unplug(unplugged bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.unplugged = unplugged
}

// ShortestSilence returns the least time between the end of a frame and a request.
func (w *Wire) ShortestSilence() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.shortest
}

// Configure sets the speed.
func (w *Wire) Configure(line bus.Line) error {
	w.character = line.Character()
	return nil
}

func (w *Wire) Write(frame []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.unplugged {
		return errUnplugged
	}
	now := time.Now()
	if silence := now.Sub(w.quietSince); w.shortest == 0 || silence < w.shortest {
		w.shortest = silence
	}
	end := now.Add(time.Duration(len(frame)) * w.character)
	w.quietSince = end
	if !w.transmit(now, frame, w.Echo) {
		for _, t := range w.Respond(slices.Clone(frame), end) {
			w.transmit(end.Add(t.After), t.Bytes, true)
		}
	}
	return nil
}

func (w *Wire) transmit(start time.Time, frame []byte, heard bool) (garbled bool) {
	for i, value := range frame {
		end := start.Add(time.Duration(i+1) * w.character)
		at, _ := slices.BinarySearchFunc(w.coming, end.Add(-w.character+1), func(s symbol, t time.Time) int { return s.end.Compare(t) })
		if at < len(w.coming) && w.coming[at].end.Before(end.Add(w.character)) {
			w.coming[at].value ^= ^value | 0x81
			garbled = true
		} else if heard {
			w.coming = slices.Insert(w.coming, at, symbol{value: value, end: end})
		}
	}
	return garbled
}

func (w *Wire) handedOver(s symbol) time.Time {
	if w.Burst > 0 {
		return s.end.Add(w.Burst - 1).Truncate(w.Burst)
	}
	return s.end
}

func (w *Wire) Read(into []byte, deadline time.Time) (int, error) {
	if len(w.coming) > 0 {
		// Bytes that follow each other come a few at a time, as from a UART's buffer.
		last := 0
		for last+1 < min(len(w.coming), 8) && w.coming[last+1].end.Sub(w.coming[last].end) <= w.character {
			last++
		}
		if arrival := w.handedOver(w.coming[last]); arrival.Before(deadline) {
			deadline = arrival
		}
	}
	return w.Listen(into, deadline)
}

// Listen waits until the given time, and returns what has come.
func (w *Wire) Listen(into []byte, until time.Time) (n int, err error) {
	if wait := time.Until(until); wait > 0 {
		select {
		case <-time.After(wait):
		case <-w.closed:
			return 0, errUnplugged
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.unplugged {
		return 0, errUnplugged
	}
	for ; n < min(len(into), len(w.coming)) && !w.handedOver(w.coming[n]).After(time.Now()); n++ {
		into[n] = w.coming[n].value
		w.quietSince = w.coming[n].end
	}
	w.coming = w.coming[n:]
	return n, nil
}

// Close ends a wait.
func (w *Wire) Close() error {
	close(w.closed)
	return nil
}
