package values

import (
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// formula is a computed point, bound to its inputs.
type formula struct {
	*drivers.Point
	device *Device
	inputs []input
	// sources are the polls that its inputs come from.
	sources []source
	// depth is 0 if all its inputs are read, and else more than any of theirs.
	depth int
	// windowed says that it has news only when a window closes.
	windowed bool
	// span is the longest of the windows that it is computed from.
	span time.Duration
	// interval is the longest of the polls that it is computed from.
	interval time.Duration
	// newest is the instant of its newest sample, or of the newest input that it has read.
	newest time.Time
	// stale means that an input has a new sample, and closing that its own window is over.
	stale, closing bool
	// poll is the one that its sample was computed from, if it has one source.
	poll   uint64
	latch  latch
	window *window
	// redefined says that the site before lacked it, or gave it or an input another meaning.
	redefined bool
	// closedWindow is true once a window of it has had a sample under this site.
	closedWindow bool
}

type input struct {
	device *Device
	index  int
	// source is its place in the formula's sources, or -1 if it has no single one.
	source int
	value  point.Value
	reason point.Reason
}

// source is the points of one device and interval, which are polled together.
type source struct {
	device   *Device
	interval time.Duration
	poll     uint64
}

// latch is the state of a bit that has `clear` or `delay`.
type latch struct {
	set bool
	// since is when `expr` became true, or zero.
	since time.Time
}

func (f *formula) name() expr.Ref { return f.device.ref(f.Point) }

// addInput takes a point, with its own formula if it has one.
func (f *formula) addInput(d *Device, p *drivers.Point, inner *formula) {
	from := source{device: d, interval: p.Interval}
	innerWindowed := inner != nil && (inner.windowed || inner.window != nil)
	f.windowed = f.windowed && innerWindowed
	if inner == nil {
		f.interval = max(f.interval, p.Interval)
	} else {
		f.interval = max(f.interval, inner.interval)
		f.depth = max(f.depth, inner.depth+1)
		from = inner.onlySource()
		f.span = max(f.span, inner.span)
		if inner.window != nil {
			f.span = max(f.span, inner.Formula.Window.Length)
		}
	}
	if from.device != nil && !slices.Contains(f.sources, from) {
		f.sources = append(f.sources, from)
	}
	f.inputs = append(f.inputs, input{device: d, index: p.Info.Index, source: slices.Index(f.sources, from)})
}

// onlySource returns the one source of all its samples, or the zero source.
func (f *formula) onlySource() source {
	if len(f.sources) != 1 || f.window != nil || slices.ContainsFunc(f.inputs, func(in input) bool { return in.source < 0 }) {
		return source{}
	}
	return f.sources[0]
}

// inherit takes over from the point that had this name before a reload.
func (f *formula) inherit(earlier *formula) {
	if earlier == nil {
		return
	}
	f.newest = earlier.newest
	was := earlier.Formula
	now := f.Formula
	// An alarm stays on until its new `clear` is true.
	if was.Expr.Text == now.Expr.Text {
		f.latch = earlier.latch
	}
	if gathersAlike(was.Window, now.Window) {
		f.window = earlier.window
		if was.Window.Length != now.Window.Length {
			f.window = newWindow(earlier.window.base)
		}
	}
}

// gathersAlike reports whether both are windows, and make the same aggregate of the same readings.
func gathersAlike(was, now *drivers.Window) bool {
	return was != nil && now != nil && was.Source == now.Source && was.Aggregate == now.Aggregate
}

// next returns the formula's new sample, if it has one.
func (f *formula) next(at time.Time, onDemand bool) (s point.Sample, ready bool) {
	s = point.Sample{Point: f.Info, Time: at}
	if f.stale {
		s.Value, s.Reason, ready = f.evaluate(at, onDemand)
	}
	if f.window == nil {
		// A poll that has waited for a timeout is older than what another bus has brought meanwhile.
		if ready {
			f.noteTime(at)
		}
		s.Time = f.newest
	} else {
		if ready && f.windowed {
			f.window.addPast(s, f.span)
		} else if ready && !f.waitsForTotal() {
			f.window.add(s)
		}
		ready = f.closing && f.window.begun
		f.closedWindow = f.closedWindow || ready
		if f.closing {
			s.Value, s.Reason = f.window.close(at, f.Formula.Window, max(f.interval, f.span))
		}
	}
	f.stale = false
	f.closing = false
	return s, ready
}

// waitsForTotal keeps a window from ending its bad time on an old total. The rise of that time would pass for the next window's own.
func (f *formula) waitsForTotal() bool {
	return f.window.held.value.IsNull() && slices.ContainsFunc(f.inputs, func(in input) bool {
		total := in.device.counters[in.index]
		return total != nil && !total.leap.Reading.IsNull()
	})
}

func (f *formula) noteTime(instant time.Time) {
	if instant.After(f.newest) {
		f.newest = instant
	}
}

func (f *formula) evaluate(at time.Time, onDemand bool) (value point.Value, reason point.Reason, ready bool) {
	complete, torn := f.readInputs()
	if !complete {
		return value, reason, false
	}
	value, reason = f.eval(f.Formula.Expr, f.inputs)
	switch {
	case torn && reason != point.Input:
		// A part of the poll has failed. It will be read again, or go bad.
		return value, reason, false
	case f.Formula.Clear != nil || f.Formula.Delay > 0:
		value, reason = f.hold(value, reason, at, onDemand)
	case !reason.Bad():
		value, reason = convert(f.Codec, value, reason)
	}
	mustBeWhole := f.Formula.FixedForm && f.Info.Form != point.FormFloat && f.window == nil
	if mustBeWhole && !reason.Bad() && value.Form() != f.Info.Form {
		return point.Value{}, point.Invalid, true
	}
	return value, reason, true
}

// readInputs reports whether each input has a sample, and whether two of one source are from different polls.
func (f *formula) readInputs() (complete, torn bool) {
	for i := range f.sources {
		f.sources[i].poll = 0
	}
	for i := range f.inputs {
		in := &f.inputs[i]
		in.device.mu.Lock()
		state := in.device.state(in.index)
		known := state.known
		poll := state.poll
		in.value = state.value
		in.reason = state.reason
		f.noteTime(state.at)
		in.device.mu.Unlock()
		if !known {
			return false, false
		}
		if in.source >= 0 && !in.reason.Bad() {
			from := &f.sources[in.source]
			torn = torn || from.poll != 0 && from.poll != poll
			from.poll = poll
			f.poll = poll
		}
	}
	return true, torn
}

func (*formula) eval(e *expr.Expr, inputs []input) (point.Value, point.Reason) {
	return e.Eval(func(i int) (point.Value, point.Reason) { return inputs[i].value, inputs[i].reason })
}

// convert applies a codec to a value that may already be uncertain.
func convert(codec *point.Codec, value point.Value, reason point.Reason) (point.Value, point.Reason) {
	value, own := codec.Convert(value)
	return value, worse(reason, own)
}

func worse(first, second point.Reason) point.Reason {
	if first == point.None || second.Bad() {
		return second
	}
	return first
}

// hold applies `delay` and `clear`. A bit that is set stays so through bad time, and while `expr` is true.
func (f *formula) hold(condition point.Value, reason point.Reason, at time.Time, onDemand bool) (point.Value, point.Reason) {
	l := &f.latch
	holds := !reason.Bad() && condition.Int() != 0
	if !holds {
		l.since = time.Time{}
	} else if l.since.IsZero() {
		l.since = at
	}
	switch {
	case reason.Bad():
	case holds:
		l.set = l.set || at.Sub(l.since) >= f.Formula.Delay
		if !l.set && onDemand {
			reason = point.Input // A tool has not watched for long enough to tell.
		}
	case f.Formula.Clear == nil:
		l.set = false
	case l.set:
		cleared, doubt := f.eval(f.Formula.Clear, f.inputs[len(f.Formula.Expr.Inputs):])
		l.set = cleared.Float() == 0
		reason = worse(reason, doubt)
	}
	switch {
	case reason.Bad():
		return point.Value{}, reason
	case l.set:
		return point.Int(1), reason
	default:
		return point.Int(0), reason
	}
}
