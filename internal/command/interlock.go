package command

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
	"gatewayd/internal/poller"
)

const (
	// freshFor is how old the input of an interlock may be.
	freshFor = 2 * time.Second
	// inputWait bounds the reading of the inputs.
	inputWait = 4 * time.Second
)

// errReadingInputs sends a request back to its queue.
var errReadingInputs = errors.New("the inputs of its interlock are being read")

// guard is a point with `allow` on bits that a request is asked to set, under whatever name.
type guard struct {
	output
	// look reads the point before the write. It is nil if the point cannot be read, or the request is for it alone.
	look *drivers.Write
	// found is what that read gave, if seen.
	found drivers.Bits
	seen  bool
}

// judged is a guard with the value that it would get. That is null if it cannot be told.
type judged struct {
	output
	value point.Value
	// later has the settings that go in a later frame, and so count at both values.
	later []drivers.Setting
}

// freshInputs is what has been read for one request's interlocks.
type freshInputs struct {
	// reading counts the devices that are being read, and reads has those that were.
	reading int
	reads   map[string]inputRead
	refused bool
}

// inputRead is the last read of a device for an interlock.
type inputRead struct {
	began, ended time.Time
	failed       bool
}

// guardsOf lists the interlocks that could refuse a request. None refuses a stop.
func (st *station) guardsOf(r *request) (guards []guard) {
	for _, o := range st.guarded {
		if slices.ContainsFunc(r.settings, o.mayRefuse) {
			guards = append(guards, guard{output: o})
		}
	}
	return guards
}

func (o output) mayRefuse(s drivers.Setting) bool {
	place := s.Place()
	if !place.Overlaps(o.place) || s.IsSafe() {
		return false
	}
	bits, known := s.Bits()
	covers := known && place.Covers(o.place)
	if covers && o.stopsAt(o.valueOf(bits.Within(o.place))) {
		return false
	}
	// With `invert`, OFF under one name is ON under another. That is no stop.
	startsTheBit := covers && o.point.Info.Kind == point.Bit
	setsUnsafeBit := known && slices.Max(bits.Words) != 0 && !o.isSafeWith(s)
	return !s.Stops() || startsTheBit || setsUnsafeBit
}

func (o output) isSafeWith(s drivers.Setting) bool {
	return !o.point.Failsafe.Set || !s.Disagrees(o.point.Safe())
}

func (o output) valueOf(bits drivers.Bits) point.Value {
	if o.point.Exponent.Set && slices.Max(bits.Words) != 0 {
		return point.Value{}
	}
	if o.point.Info.Kind == point.Trigger {
		// Its register may have other buttons.
		press, _ := drivers.Setting{Point: o.point, Value: point.Int(1)}.Bits()
		if press.Disagrees(bits) {
			return point.Int(0)
		}
		return point.Int(1)
	}
	return o.point.ValueOf(bits, 0)
}

func (o output) stopsAt(value point.Value) bool {
	if value.IsNull() {
		return false
	}
	notPressed := o.point.Info.Kind == point.Trigger && value.Float() == 0
	return notPressed || drivers.Setting{Point: o.point, Value: value}.Stops()
}

// planLook plans the read that can show a guard's bits to be unchanged. A command for that point alone is judged all the same:
// its `ok` would restart the point's timer and its refresh.
func (g *guard) planLook(r *request, turn poller.Turn) {
	g.look = nil
	if slave, known := g.slave(turn); known && g.point.Info.Readable && !r.isFor(g.point) {
		g.look = slave.Plan([]drivers.Setting{g.point.Off()})
	}
}

// lookAtGuards reads the guarded points. One that cannot be read is simply not exempt.
func (w *write) lookAtGuards() {
	for i := range w.guards {
		g := &w.guards[i]
		g.seen = false
		if g.look == nil {
			continue
		}
		if words, err := w.fetch(g.look.ReadBack()[0].Request); err == nil {
			g.found = g.look.Present(0, words)[g.point].Bits
			g.seen = true
		}
	}
}

// judgedAlone returns the guard of a command for one point, whose value is known before any read.
func (r *request) judgedAlone() []judged {
	for _, g := range r.guards {
		if r.isFor(g.point) && !g.point.Exponent.Set {
			return []judged{{output: g.output, value: r.settings[0].Written()}}
		}
	}
	return nil
}

// asJudged returns the guards with their values as the frames have them, but for those that are unchanged or stopped.
func (w *write) asJudged() (list []judged) {
	for _, g := range w.guards {
		after, known := w.leaves(g)
		unchanged := g.seen && !after.Disagrees(g.found) && !w.station.changing(g.found, time.Now())
		var value point.Value
		if slices.ContainsFunc(w.settings, func(s drivers.Setting) bool { return s.Point == g.point && s.Point.Exponent.Set }) {
			value, _ = w.held(g.point)
		} else if known {
			value = g.valueOf(after)
		}
		if !unchanged && !g.stopsAt(value) {
			list = append(list, judged{output: g.output, value: value, later: w.sentAfter(g.place)})
		}
	}
	return list
}

// sentAfter returns the settings of the frames that follow the first one to a place.
func (w *write) sentAfter(place drivers.Place) (later []drivers.Setting) {
	reached := false
	for _, st := range w.ownSteps() {
		for n := range st.frames {
			inFrame := slices.DeleteFunc(slices.Clone(st.settings), func(s drivers.Setting) bool { return s.FrameIn(st.frames) != n })
			if reached {
				later = append(later, inFrame...)
			}
			reached = reached || slices.ContainsFunc(inFrame, func(s drivers.Setting) bool { return s.Place().Overlaps(place) })
		}
	}
	return later
}

// leaves returns what a guard's place holds after the write.
func (w *write) leaves(g guard) (after drivers.Bits, known bool) {
	after = g.found
	known = g.seen
	for _, st := range w.steps {
		if bits, whole := st.plan.Leaves(g.place); whole {
			after = bits
			known = true
		}
	}
	for _, e := range w.entries {
		if e.Covers(g.place) {
			after = e.Within(g.place)
			known = true
		} else if known {
			after = e.Over(after)
		}
	}
	return after, known
}

// views lists what must all pass. A point that is being written may hold either value, and a `before` or an `after` may be the last word on its bits.
func (st *station) views(r *request, j judged, at time.Time) []view {
	with := func(asWritten bool, last ...drivers.Setting) view {
		return view{dispatcher: st.dispatcher, request: r, judged: j, now: at, asWritten: asWritten, last: last, known: map[expr.Ref]input{}}
	}
	views := []view{with(false), with(true)}
	if len(r.settings) > 1 {
		for _, step := range with(true).ownSteps() {
			views = append(views, with(true, step))
		}
	}
	return views
}

// judge evaluates interlocks on inputs that were fresh at a time. If some must first be read, it sees to that.
func (st *station) judge(r *request, list []judged, at time.Time) (err error) {
	var stale []string
	for _, j := range list {
		for _, v := range st.views(r, j, at) {
			old, refusal := v.judge()
			stale = append(stale, old...)
			err = cmp.Or(err, refusal)
		}
	}
	// A device that has just been read in vain is not read again.
	stale = slices.DeleteFunc(stale, func(device string) bool { return r.inputs.reads[device].failed })
	r.inputs.refused = err != nil && len(stale) == 0
	if len(stale) == 0 {
		return err
	}
	slices.Sort(stale)
	for _, device := range slices.Compact(stale) {
		r.inputs.reading++
		go st.readInput(r, device, time.Now())
	}
	return errReadingInputs
}

func (st *station) readInput(r *request, device string, began time.Time) {
	d := st.dispatcher
	ctx, cancel := context.WithTimeout(context.Background(), inputWait)
	defer cancel()
	_, err := d.options.Read(ctx, device)
	d.mu.Lock()
	defer d.mu.Unlock()
	set(&r.inputs.reads, device, inputRead{began: began, ended: time.Now(), failed: err != nil})
	r.inputs.reading--
	st.wake()
}
