package sim

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"time"
)

// Segment is the devices on one wire, with no timing of its own.
type Segment struct {
	framing Framing
	mu      sync.Mutex
	devices []Device
}

// NewSegment joins devices. Those without a framing of their own speak the one given.
func NewSegment(framing Framing, devices ...Device) *Segment {
	return &Segment{framing: framing, devices: slices.Clone(devices)}
}

// Add wires more devices in.
func (s *Segment) Add(devices ...Device) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.devices = append(s.devices, devices...)
}

func (s *Segment) members() []Device {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.devices
}

// Speed is how a master's characters are sent. The zero Speed suits every device.
type Speed struct{ Baud, StopBits int }

func (s Speed) suits(station Station) bool {
	sameBaud := station.Baud == 0 || station.Baud == s.Baud
	return s == Speed{} || sameBaud && station.StopBits <= s.StopBits
}

// Answer is what came of a frame.
type Answer struct {
	// Understood is false for garbage, which has no Slave or Request.
	Understood bool
	Slave      uint8
	Request    Request
	// Reply is nil when nobody answers. The replies of two devices on one address are mixed.
	Reply []byte
	// Delay is the time from the silence that ends the request to the reply.
	Delay time.Duration
}

// Hear gives one whole frame to the devices, and returns their answer.
func (s *Segment) Hear(frame []byte) Answer {
	q, length := s.cut(frame)
	if length == 0 || length != len(frame) {
		return Answer{}
	}
	return s.ask(Speed{}, q)
}

// cut finds a request at the head of data, in any framing that is spoken here.
func (s *Segment) cut(data []byte) (query, int) {
	if len(data) == 0 {
		return query{}, 0
	}
	var spoken [NoCRC + 1]bool
	spoken[s.framing] = true
	for _, device := range s.members() {
		spoken[device.Station().Framing] = true
	}
	for framing := RTU; framing <= NoCRC; framing++ {
		if !spoken[framing] {
			continue
		}
		if q, length := framing.cut(data); length > 0 {
			return q, length
		}
	}
	return query{}, 0
}

func (q query) unanswered() Answer {
	return Answer{Understood: true, Slave: q.slave, Request: q.Request}
}

func (q query) isBroadcastWrite() bool {
	toAll := q.slave == 0 && q.framing != MBAP && q.framing != AOB
	return toAll && q.malformed == 0 && q.Function.Writes()
}

func (s *Segment) ask(speed Speed, q query) Answer {
	answer := q.unanswered()
	for _, device := range s.members() {
		station := device.Station()
		framing := cmp.Or(station.Framing, s.framing)
		if q.eitherOrder && (framing == RTU || framing == SwappedCRC) {
			q.framing = framing
		}
		if station.Dead || framing != q.framing || !speed.suits(station) {
			continue
		}
		if station.Address != q.slave {
			if q.isBroadcastWrite() {
				device.Serve(q.Request)
			}
			continue
		}
		reply := Reply{Exception: q.malformed, Silent: station.Refusal == BySilence}
		if q.malformed == 0 {
			reply = device.Serve(q.Request)
		}
		if !reply.Silent {
			answer.Reply = mix(answer.Reply, station.Quirks.frame(q, reply))
			answer.Delay = station.Latency + reply.Delay
		}
	}
	return answer
}

// mix is what is heard of two transmitters at once. They are never quite in
// step, so even equal frames come out damaged.
func mix(a, b []byte) []byte {
	if len(a) < len(b) {
		a, b = b, a
	}
	if len(b) == 0 {
		return a
	}
	mixed := bytes.Clone(a)
	for i := range b {
		mixed[i] &= b[i]<<1 | 1
	}
	return mixed
}
