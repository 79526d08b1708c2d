package spool

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"time"

	"gatewayd/internal/point"
)

// The content of a block is a run of polls. It describes each device, point and
// state where it first occurs and refers to it by number afterwards, so a block
// can be replayed alone and under any later configuration.
//
//	poll   = base device count sample…
//	base   = number [timebase]; it is left out in version 1
//	device = number [name]
//	sample = point tag [reason] milliseconds-since-the-sample-before [value] [state]
//	point  = number [name type unit kind form]
//	tag    = form | reason<<3 | hasState
//
// Numbers are varints, and a text is its length and its bytes. A reason of 7 or
// more is 7 in the tag, and a byte of its own.
const (
	formMask    = 7
	reasonShift = 3
	reasonMask  = 7
	hasState    = 1 << 6
)

type stateKey struct {
	point *point.Point
	value point.Value
}

// encoder builds the content of one block.
type encoder struct {
	content []byte
	samples int
	millis  int64
	bases   map[point.Timebase]int
	devices map[*point.Device]int
	points  map[*point.Point]int
	states  map[stateKey]bool
}

func newEncoder() *encoder {
	return &encoder{
		bases:   map[point.Timebase]int{},
		devices: map[*point.Device]int{},
		points:  map[*point.Point]int{},
		states:  map[stateKey]bool{},
	}
}

func (e *encoder) add(poll point.Poll) {
	if refer(e, e.bases, poll.Timebase) {
		e.number(uint64(poll.Timebase))
	}
	if refer(e, e.devices, poll.Device) {
		e.text(poll.Device.Name)
	}
	e.number(uint64(len(poll.Samples)))
	for _, sample := range poll.Samples {
		e.sample(sample)
	}
	e.samples += len(poll.Samples)
}

func (e *encoder) sample(s point.Sample) {
	if p := s.Point; refer(e, e.points, p) {
		e.text(p.Name)
		e.text(p.Type)
		e.text(p.Unit)
		e.content = append(e.content, byte(p.Kind), byte(p.Form))
	}
	tag := byte(s.Value.Form()) | byte(min(s.Reason, reasonMask))<<reasonShift
	state, listed := s.Point.StateOf(s.Value)
	if key := (stateKey{point: s.Point, value: s.Value}); listed && !e.states[key] {
		e.states[key] = true
		tag |= hasState
	}
	e.content = append(e.content, tag)
	if s.Reason >= reasonMask {
		e.content = append(e.content, byte(s.Reason))
	}
	millis := s.Time.UnixMilli()
	e.content = binary.AppendVarint(e.content, millis-e.millis)
	e.millis = millis

	switch s.Value.Form() {
	case point.FormNull:
	case point.FormInt:
		e.content = binary.AppendVarint(e.content, s.Value.Int())
	case point.FormUint:
		e.number(s.Value.Uint())
	case point.FormFloat:
		e.content = binary.BigEndian.AppendUint64(e.content, math.Float64bits(s.Value.Float()))
	case point.FormText:
		e.text(s.Value.Text())
	}
	if tag&hasState != 0 {
		e.text(state)
	}
}

// refer writes the number of a thing, and reports whether it is new and must be described.
func refer[T comparable](e *encoder, numbers map[T]int, thing T) bool {
	number, known := numbers[thing]
	if !known {
		number = len(numbers)
		numbers[thing] = number
	}
	e.number(uint64(number))
	return !known
}

func (e *encoder) number(n uint64) { e.content = binary.AppendUvarint(e.content, n) }

func (e *encoder) text(s string) {
	e.number(uint64(len(s)))
	e.content = append(e.content, s...)
}

var errContent = errors.New("a block's content does not follow the format")

// decoder reads the content of one block. After an error it yields zeros.
type decoder struct {
	rest    []byte
	err     error
	millis  int64
	bases   []point.Timebase
	devices []*point.Device
	points  []*point.Point
}

func decode(content []byte, version byte) ([]point.Poll, error) {
	d := decoder{rest: content}
	var polls []point.Poll
	for len(d.rest) > 0 {
		var base point.Timebase
		if version > 1 {
			base = resolve(&d, &d.bases, func() point.Timebase { return point.Timebase(d.number()) })
		}
		device := resolve(&d, &d.devices, func() *point.Device { return &point.Device{Name: d.text()} })
		count := d.number()
		if count == 0 || count > uint64(len(d.rest)) {
			return nil, errContent
		}
		samples := make([]point.Sample, count)
		for i := range samples {
			samples[i] = d.sample()
		}
		polls = append(polls, point.Poll{Device: device, Samples: samples, Timebase: base})
	}
	return polls, d.err
}

func (d *decoder) sample() point.Sample {
	p := resolve(d, &d.points, func() *point.Point {
		return &point.Point{
			Name: d.text(),
			Type: d.text(),
			Unit: d.text(),
			Kind: point.Kind(d.byte()),
			Form: point.Form(d.byte()),
		}
	})
	tag := d.byte()
	reason := point.Reason(tag >> reasonShift & reasonMask)
	if reason == reasonMask {
		reason = point.Reason(d.byte())
	}
	d.millis += d.signed()
	s := point.Sample{Point: p, Time: time.UnixMilli(d.millis), Reason: reason, Report: true}
	switch point.Form(tag & formMask) {
	case point.FormNull:
	case point.FormInt:
		s.Value = point.Int(d.signed())
	case point.FormUint:
		s.Value = point.Uint(d.number())
	case point.FormFloat:
		if bits := d.take(8); bits != nil {
			s.Value = point.Float(math.Float64frombits(binary.BigEndian.Uint64(bits)))
		}
	case point.FormText:
		s.Value = point.String(d.text())
	default:
		d.fail()
	}
	if !s.Reason.Known() || p.Kind > point.Trigger || p.Form > point.FormText {
		d.fail()
	}
	if tag&hasState != 0 {
		state := point.State{Value: s.Value.Int(), Name: d.text()}
		if s.Value.Form() == point.FormFloat {
			state.Value = int64(s.Value.Float())
		}
		at, _ := slices.BinarySearchFunc(p.States, state, func(a, b point.State) int { return cmp.Compare(a.Value, b.Value) })
		p.States = slices.Insert(p.States, at, state)
	}
	return s
}

// resolve reads the number of a thing, and its description if it is new.
func resolve[T any](d *decoder, known *[]T, describe func() T) T {
	number := d.number()
	if number < uint64(len(*known)) {
		return (*known)[number]
	}
	if number > uint64(len(*known)) {
		d.fail()
	}
	thing := describe()
	*known = append(*known, thing)
	return thing
}

func (d *decoder) fail() {
	d.rest = nil
	d.err = errContent
}

func (d *decoder) take(size uint64) []byte {
	if size > uint64(len(d.rest)) {
		d.fail()
		return nil
	}
	taken := d.rest[:size]
	d.rest = d.rest[size:]
	return taken
}

func (d *decoder) byte() byte {
	if b := d.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (d *decoder) text() string { return string(d.take(d.number())) }

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.fail()
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) signed() int64 {
	zigzag := d.number()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}
