package sim

import (
	"bytes"
	"slices"
	"testing"
	"time"
)

// scope drives a wire by hand, at a speed where a character takes a millisecond.
type scope struct {
	*wire
	heard []byte
	// at holds the milliseconds at which pieces reached the master.
	at []float64
}

var (
	origin  = time.Unix(1e9, 0)
	request = unhex("01 03 0000 0002 C40B")
	reply   = WithCRC(unhex("01 03 04 0000 0000")...)
)

func newScope(options LineOptions) *scope {
	return &scope{wire: &wire{line: &Line{Segment: NewSegment(RTU, NewAIC(1)), tunable: tunable[LineOptions]{options: options}}}}
}

func (s *scope) runUntil(milliseconds float64) time.Time {
	end := origin.Add(time.Duration(milliseconds * float64(time.Millisecond)))
	for now := s.wake(); !now.IsZero() && !now.After(end); now = s.wake() {
		if piece := s.advance(now); len(piece) > 0 {
			s.heard = append(s.heard, piece...)
			s.at = append(s.at, float64(now.Sub(origin))/float64(time.Millisecond))
		}
	}
	return end
}

func (s *scope) send(milliseconds float64, data []byte) {
	s.receive(s.runUntil(milliseconds), Speed{Baud: 10000, StopBits: 1}, data)
}

func TestWire(t *testing.T) {
	type sent struct {
		at   float64
		data []byte
	}
	once := []sent{{0, request}}
	twice := func(at float64) []sent { return []sent{{0, request}, {at, request}} }
	for name, c := range map[string]struct {
		options LineOptions
		sent    []sent
		heard   [][]byte
		at      []float64
	}{
		"request, t3.5, reply": {LineOptions{}, once, [][]byte{reply}, []float64{20.5}},
		"latency":              {LineOptions{Latency: 5 * time.Millisecond}, once, [][]byte{reply}, []float64{25.5}},
		"echo":                 {LineOptions{Echo: true}, once, [][]byte{request, reply}, []float64{8, 20.5}},
		"bursts":               {LineOptions{Burst: 4 * time.Millisecond}, once, [][]byte{reply}, []float64{15.5, 19.5, 20.5}},
		"mangled":              {LineOptions{Mangle: func(x Exchange) []byte { return append(x.Reply, 0) }}, once, [][]byte{reply, {0}}, []float64{21.5}},
		"request in two parts": {LineOptions{}, []sent{{0, request[:5]}, {2, request[5:]}}, [][]byte{reply}, []float64{20.5}},
		"garbage first":        {LineOptions{}, []sent{{0, []byte{1, 2, 3}}, {10, request}}, [][]byte{reply}, []float64{30.5}},
		"hasty but lenient":    {LineOptions{}, twice(23), [][]byte{reply, reply}, []float64{20.5, 43.5}},
		"hasty and strict":     {LineOptions{Strict: true}, twice(23), [][]byte{reply}, []float64{20.5}},
		"t3.5 kept":            {LineOptions{Strict: true}, twice(24), [][]byte{reply, reply}, []float64{20.5, 44.5}},
		"too little rest":      {LineOptions{Rest: 100 * time.Millisecond}, twice(120), [][]byte{reply}, []float64{20.5}},
		"late replies queue":   {LineOptions{Latency: 100 * time.Millisecond}, twice(12), [][]byte{reply, reply}, []float64{120.5, 133}},
	} {
		s := newScope(c.options)
		for _, each := range c.sent {
			s.send(each.at, each.data)
		}
		s.runUntil(1000)
		if !bytes.Equal(s.heard, slices.Concat(c.heard...)) || !slices.Equal(s.at, c.at) {
			t.Errorf("%s: heard % X at %v ms", name, s.heard, s.at)
		}
	}
}

func TestCollisionSpoilsBothFrames(t *testing.T) {
	s := newScope(LineOptions{})
	s.send(0, request)
	s.send(15, request)
	s.runUntil(1000)
	if len(s.heard) != len(reply) || crc(s.heard) == 0 {
		t.Errorf("heard % X", s.heard)
	}
	if x := s.line.Log()[1]; !x.Collided || x.Reply != nil {
		t.Errorf("logged %+v", x)
	}
}
