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

// view is the plant as the interlock of one setting sees it.
type view struct {
	*interlocks
	request *request
	judged  *drivers.Point
	// asWritten takes the writes that are under way for done.
	asWritten bool
	foreseen  map[*drivers.Point]input
}

// input is what a point counts as.
type input struct {
	value  point.Value
	reason point.Reason
	// commanded means that it follows from a command, and not only from what was read.
	commanded bool
}

// lookUp finds what a name means. During a reload, or in a tool, it may be nothing.
func lookUp(in *site.Site, ref expr.Ref) (*drivers.Device, *drivers.Point) {
	device, err := in.Find(ref.Device)
	if err != nil {
		return nil, nil
	}
	p := device.Point(ref.Point)
	return device, p
}

// eachSource visits the points that are read for some names, through any computed points.
func eachSource(in *site.Site, refs []expr.Ref, visit func(*drivers.Device, *drivers.Point)) {
	seen := map[expr.Ref]bool{}
	for refs = slices.Clone(refs); len(refs) > 0; refs = refs[1:] {
		switch device, p := lookUp(in, refs[0]); {
		case p == nil || seen[refs[0]]:
		case p.Formula == nil:
			visit(device, p)
		default:
			refs = append(refs, p.Formula.Inputs()...)
		}
		seen[refs[0]] = true
	}
}

// inputsFirst keeps the order of a command's points, but has each follow those that its interlock takes for done.
// So reverse is not switched on before forward is off.
func inputsFirst(in *site.Site, settings []drivers.Setting) (ordered []drivers.Setting) {
	placed := map[*drivers.Point]bool{}
	var place func(drivers.Setting)
	place = func(s drivers.Setting) {
		if placed[s.Point] {
			return
		}
		placed[s.Point] = true
		if allow := s.Point.Rule().Allow; allow != nil && !s.Stops() {
			inputs := map[*drivers.Point]bool{}
			eachSource(in, allow.Inputs, func(_ *drivers.Device, p *drivers.Point) { inputs[p] = true })
			for _, other := range settings {
				if inputs[other.Point] {
					place(other)
				}
			}
		}
		ordered = append(ordered, s)
	}
	for _, s := range settings {
		place(s)
	}
	return ordered
}

// commandedValue returns what the command, or one that is under way, gives a point.
func (v view) commandedValue(p *drivers.Point) (point.Value, bool) {
	settings := v.request.settings
	if i := slices.IndexFunc(settings, func(s drivers.Setting) bool { return s.Point == p }); i >= 0 && p != v.judged {
		return settings[i].Value, true
	}
	if last := v.written[p]; v.asWritten && last != nil && last.by != nil && last.by != v.request {
		return last.value, true
	}
	return point.Value{}, false
}

func (v view) latest(device *drivers.Device, p *drivers.Point) point.Sample {
	return v.options.Values.Of(device.Info).Latest(p.Info.Index)
}

func (v view) input(ref expr.Ref) input {
	device, p := lookUp(v.site, ref)
	if p == nil {
		return input{reason: point.Input}
	}
	if value, commanded := v.commandedValue(p); commanded {
		return input{value: value, commanded: true}
	}
	if in := v.foresee(p); in.commanded {
		return in
	}
	sample := v.latest(device, p)
	if sample.Point == nil {
		return input{reason: point.Input}
	}
	return input{value: sample.Value, reason: sample.Reason}
}

// foresee computes a point from commanded values. One with a delay counts at both its present and its coming value.
func (v view) foresee(p *drivers.Point) input {
	f := p.Formula
	in, known := v.foreseen[p]
	if known || f == nil || f.Window != nil || p.Counter != nil || (f.Delay > 0 || f.Clear != nil) && !v.asWritten {
		return in
	}
	in.value, in.reason = f.Expr.Eval(func(i int) (point.Value, point.Reason) {
		source := v.input(f.Expr.Inputs[i])
		in.commanded = in.commanded || source.commanded
		return source.value, source.reason
	})
	if in.reason == point.None {
		in.value, in.reason = p.Codec.Convert(in.value)
	}
	v.foreseen[p] = in
	return in
}

// stale returns the devices that a name's sources are in, if these have not been read lately, and since they were last written.
func (v view) stale(ref expr.Ref, now time.Time) (devices []string) {
	eachSource(v.site, []expr.Ref{ref}, func(device *drivers.Device, p *drivers.Point) {
		at := v.latest(device, p).Time
		read := v.request.inputs.reads[device.Info.Name]
		last := v.written[p]
		// A slow poll is fresh from its end, or it would never be.
		fresh := now.Sub(at) <= freshFor || !at.Before(read.began) && now.Sub(read.ended) <= freshFor
		if _, commanded := v.commandedValue(p); !commanded && (!fresh || last != nil && at.Before(last.at)) {
			devices = append(devices, device.Info.Name)
		}
	})
	return devices
}

// describe gives an input in the words of an error.
func (v view) describe(ref expr.Ref, in input) string {
	name := ref.Device + "/" + ref.Point
	switch device, p := lookUp(v.site, ref); {
	case p == nil:
		return name + " cannot be read from here"
	case !in.commanded && v.latest(device, p).Point == nil:
		return name + " has not been read"
	case in.reason != point.None:
		return fmt.Sprintf("%s is %s (%s)", name, in.reason.Quality(), in.reason)
	case in.commanded:
		return fmt.Sprintf("%s would be %s", name, in.value)
	default:
		return strings.TrimSpace(fmt.Sprintf("%s is %s %s", name, in.value, point.Clip(p.Info.Unit)))
	}
}

// judge evaluates a setting's interlock. It lists the devices that must first be read; with a zero time, the age of inputs does not count.
func (v view) judge(s drivers.Setting, now time.Time) (stale []string, err error) {
	allow := s.Point.Rule().Allow
	var told []string
	tell := func(text string) {
		if !slices.Contains(told, text) {
			told = append(told, text)
		}
	}
	value, reason := allow.Eval(func(i int) (point.Value, point.Reason) {
		ref := allow.Inputs[i]
		if ref == expr.Commanded {
			tell(fmt.Sprintf("value is %.64s", s.Value))
			return s.Value, point.None
		}
		if old := v.stale(ref, now); !now.IsZero() && len(old) > 0 {
			stale = append(stale, old...)
			tell(ref.Device + "/" + ref.Point + " could not be read afresh")
			return point.Value{}, point.Input
		}
		in := v.input(ref)
		tell(v.describe(ref, in))
		return in.value, in.reason
	})
	if reason != point.None || value.Float() == 0 {
		err = fmt.Errorf("%s is only allowed while %s, and %s", s.Point.Info.Name, point.Quote(allow.Text), cmp.Or(strings.Join(told, ", "), "that is not so"))
	}
	return stale, err
}
