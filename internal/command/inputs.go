package command

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
	"gatewayd/internal/site"
)

// view is the plant as one interlock sees it.
type view struct {
	dispatcher *Dispatcher
	request    *request
	judged     judged
	now        time.Time
	// asWritten takes the writes that may not show yet for done.
	asWritten bool
	// last is a step of the request that counts over its others, or empty.
	last  []drivers.Setting
	known map[expr.Ref]input
}

// input is what a point counts as.
type input struct {
	value  point.Value
	reason point.Reason
	// written means that it follows from a write, and not only from what was read. Whole means that no reading has a part in it.
	written, whole bool
	// movedAt is when a write to what it rests on last ended.
	movedAt time.Time
}

// inputsFirst keeps the order of a request's settings, but has each follow those that an interlock on it takes for done.
// So reverse is not switched on before forward is off.
func inputsFirst(in *site.Site, r *request) (ordered []drivers.Setting) {
	if len(r.guards) == 0 || len(r.settings) == 1 {
		return r.settings
	}
	placed := map[*drivers.Point]bool{}
	var place func(drivers.Setting)
	place = func(s drivers.Setting) {
		if placed[s.Point] {
			return
		}
		placed[s.Point] = true
		for _, g := range r.guards {
			goesWithIt := func(other drivers.Setting) bool {
				return g.mayRefuse(other) && (other == s || r.device.ShareAFrame([]drivers.Setting{s, other}))
			}
			if !slices.ContainsFunc(r.settings, goesWithIt) {
				continue
			}
			for device, source := range in.ReadFor(g.point.Rule().Allow.Inputs) {
				for _, other := range r.settings {
					if r.station.has(device) && other.Place().Overlaps(source.Place()) {
						place(other)
					}
				}
			}
		}
		ordered = append(ordered, s)
	}
	for _, s := range r.settings {
		place(s)
	}
	return ordered
}

func (st *station) has(device *drivers.Device) bool {
	m := st.dispatcher.members[device]
	return m != nil && m.station == st
}

func (v view) latest(device *drivers.Device, p *drivers.Point) point.Sample {
	return v.dispatcher.options.Values.Of(device.Info).Latest(p.Info.Index)
}

func (v view) input(ref expr.Ref) input {
	in, known := v.known[ref]
	if known {
		return in
	}
	device, p := v.dispatcher.site.Resolve(ref)
	if p == nil {
		return input{reason: point.Input}
	}
	sample := v.latest(device, p)
	in = input{value: sample.Value, reason: sample.Reason}
	if sample.Point == nil {
		in.reason = point.Input
	}
	switch {
	case p.Counter != nil && p.Formula == nil:
		in.movedAt = v.dispatcher.members[device].station.record.lastMoved(p)
	case p.Counter != nil:
	case p.Formula == nil:
		in = v.withWrites(v.dispatcher.members[device].station, p, in)
	case p.Formula.Window != nil:
	case p.Formula.Delay == 0 && p.Formula.Clear == nil:
		in = v.compute(p)
	case v.asWritten:
		// A bit with a memory counts at its present value, and also at the one that a write will give it.
		if coming := v.compute(p); coming.written || coming.movedAt.After(sample.Time) {
			in = coming
		}
	}
	v.known[ref] = in
	return in
}

// compute evaluates a point afresh, as its last sample may be older than those of its inputs.
func (v view) compute(p *drivers.Point) (in input) {
	e := p.Formula.Expr
	in.value, in.reason = e.Eval(func(i int) (point.Value, point.Reason) {
		source := v.input(e.Inputs[i])
		in.written = in.written || source.written
		in.movedAt = latest(in.movedAt, source.movedAt)
		return source.value, source.reason
	})
	if in.reason == point.None {
		in.value, in.reason = p.Codec.Convert(in.value)
	}
	return in
}

// withWrites puts over a reading the writes that count for it: those of others, and then the request's own but for the judged bits.
func (v view) withWrites(st *station, p *drivers.Point, read input) input {
	place := p.Place()
	read.movedAt = st.record.lastMoved(p)
	over := drivers.Image{}
	masks := drivers.Image{}
	var named point.Value
	put := func(s drivers.Setting, bits drivers.Bits, except drivers.Place) {
		for r, mask := range place.Registers() {
			mask &= bits.Mask(r) &^ except.Mask(r)
			if mask != 0 {
				over[r] = over[r]&^mask | bits.Word(r)&mask
				masks[r] |= mask
				named = point.Value{}
			}
		}
		if s.Point == p && !place.Overlaps(except) {
			named = s.Written()
		}
	}
	if v.asWritten {
		for _, e := range st.unshown(place, v.request) {
			put(e.setting, e.Bits, drivers.Place{})
		}
	}
	if st == v.request.station {
		for _, s := range v.ownWrites() {
			bits, known := s.Bits()
			if !known && s.Point != p && s.Place().Overlaps(place) {
				return input{reason: point.Input, written: true, whole: true}
			}
			put(s, bits, v.judged.place)
		}
	}
	if !named.IsNull() {
		return input{value: named, written: true, whole: true}
	}
	if len(masks) == 0 {
		return read
	}
	in := input{reason: point.Input, written: true, whole: masks.HasAll(place), movedAt: read.movedAt}
	below, known := drivers.Setting{Point: p, Value: read.value}.Bits()
	restIsRead := known && read.reason == point.None && tellsEnough(p, below, over)
	if p.Exponent.Set || !in.whole && !restIsRead {
		return in
	}
	for r := range place.Registers() {
		over[r] |= below.Word(r) &^ masks[r]
	}
	bits, _ := over.At(place)
	in.value, in.reason = p.Codec.Decode(bits.Words, 0)
	return in
}

// tellsEnough reports whether the bits that a point's value encodes to may stand for those that were read, under some that are written.
// Many words give one value if that is rounded, or is a bool of several bits.
func tellsEnough(p *drivers.Point, encoded drivers.Bits, written drivers.Image) bool {
	c := p.Codec
	if c.Kind() != point.Bit {
		return c.Step() != 0 && !c.Rounded
	}
	for _, word := range written {
		if word != 0 {
			return true
		}
	}
	return slices.Max(encoded.Words) == 0
}

// ownWrites returns the request's settings. Its `before` counts at both values, and so does the `after` of its other points.
func (v view) ownWrites() (settings []drivers.Setting) {
	settings = slices.Clone(v.request.settings)
	if !v.asWritten {
		return slices.DeleteFunc(settings, func(s drivers.Setting) bool { return slices.Contains(v.judged.later, s) })
	}
	return slices.Concat(settings, v.ownSteps(), v.last)
}

func (v view) ownSteps() (steps []drivers.Setting) {
	for _, s := range v.request.settings {
		steps = append(steps, s.Point.Rule().Before...)
		if !s.Place().Overlaps(v.judged.place) {
			steps = append(steps, s.Point.Rule().After...)
		}
	}
	return steps
}

// unshown is the record's, and also what is repeated there without a read, and what other requests have begun to write.
func (st *station) unshown(place drivers.Place, but *request) []*entry {
	entries := st.record.unshown(place, time.Now())
	for _, p := range st.record.repeats {
		if !p.setting.Verified() && p.origin.Overlaps(place) && !p.heldUp() {
			entries = append(entries, p.origin)
		}
	}
	for _, w := range st.begun {
		for _, e := range w.entries {
			if w.request != but && !e.noted && e.Overlaps(place) {
				entries = append(entries, e)
			}
		}
	}
	return entries
}

// stale returns the devices of the readings that a name rests on, if those were not made lately, and since their last write.
func (v view) stale(ref expr.Ref) (devices []string) {
	for device, p := range v.dispatcher.site.ReadFor([]expr.Ref{ref}) {
		name := device.Info.Name
		in := v.input(expr.Ref{Device: name, Point: p.Info.Name})
		at := v.latest(device, p).Time
		read := v.request.inputs.reads[name]
		// A slow poll is fresh from its end, or it would never be.
		fresh := v.now.Sub(at) <= freshFor || !at.Before(read.began) && v.now.Sub(read.ended) <= freshFor
		// That it was bad while its device was away says nothing of now.
		m := v.dispatcher.members[device]
		cameBack := in.reason.Bad() && read.began.IsZero() && !at.After(m.cameAt)
		// A device keeps its values when a reload moves it to another port, but the record of its writes stays behind.
		fromOldPort := m.moving || !at.After(m.arrivedAt)
		changed := fromOldPort || at.Before(in.movedAt)
		outdated := !fresh || cameBack || changed
		if !in.whole && outdated {
			devices = append(devices, name)
		}
	}
	return devices
}

// describe gives an input in the words of an error.
func (v view) describe(ref expr.Ref, in input) string {
	name := ref.Device + "/" + ref.Point
	switch device, p := v.dispatcher.site.Resolve(ref); {
	case p == nil:
		return name + " cannot be read from here"
	case in.reason != point.None && !in.written && v.latest(device, p).Point == nil:
		return name + " has not been read"
	case in.reason != point.None:
		return fmt.Sprintf("%s is %s (%s)", name, in.reason.Quality(), in.reason)
	case in.written:
		return fmt.Sprintf("%s would be %s", name, in.value)
	default:
		return strings.TrimSpace(fmt.Sprintf("%s is %s %s", name, in.value, point.Clip(p.Info.Unit)))
	}
}

// judge evaluates the interlock. It lists the devices that must first be read.
func (v view) judge() (stale []string, err error) {
	allow := v.judged.point.Rule().Allow
	var told []string
	tell := func(text string) {
		if !slices.Contains(told, text) {
			told = append(told, text)
		}
	}
	value, reason := allow.Eval(func(i int) (point.Value, point.Reason) {
		ref := allow.Inputs[i]
		switch {
		case ref == expr.Commanded && v.judged.value.IsNull():
			tell("the value that it would get cannot be told")
			return point.Value{}, point.Input
		case ref == expr.Commanded:
			tell(fmt.Sprintf("value is %.64s", v.judged.value))
			return v.judged.value, point.None
		}
		if old := v.stale(ref); len(old) > 0 {
			stale = append(stale, old...)
			tell(ref.Device + "/" + ref.Point + " could not be read afresh")
			return point.Value{}, point.Input
		}
		in := v.input(ref)
		tell(v.describe(ref, in))
		return in.value, in.reason
	})
	if reason != point.None || value.Float() == 0 {
		inputs := cmp.Or(strings.Join(told, ", "), "that is not so")
		err = fmt.Errorf("%s is only allowed while %s, and %s", v.judged.point.Info.Name, point.Quote(allow.Text), inputs)
	}
	return stale, err
}
