package site

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// formulaDraft is a computed point, whose kind is not known until its inputs' are.
type formulaDraft struct {
	*pointDraft
	resolved      *drivers.Point
	begun, usable bool
	// depth counts the computed points in the longest chain before it.
	depth int
	// parts has the addresses that it is computed from, directly or not. Those that are widened hold several values.
	parts   map[readGroup]drivers.Together
	widened map[readGroup]bool
	// source is as for a drivers.Counter.
	source string
}

// readGroup is the points that one request could read together.
type readGroup struct {
	device   *deviceDraft
	table    bus.Table
	interval time.Duration
}

// maxDepth bounds a chain of points that are each computed from the next.
const maxDepth = 200

var errTooDeep = fmt.Errorf("more than %d points are each computed from the next; put more in each expression", maxDepth)

// draftFormula returns a point that has only its name, until a later step.
func (p *pointDraft) draftFormula() *drivers.Point {
	c := p.device.compiler
	resolved := &drivers.Point{Info: &point.Point{Name: p.Name}}
	c.formulas[resolved] = &formulaDraft{pointDraft: p, resolved: resolved}
	// A fault has been noted by the time that it is returned.
	p.later(func() { _ = c.finishFormula(resolved) })
	return resolved
}

// finishFormula resolves a point if it is computed, after those that it is computed from.
func (c *compiler) finishFormula(p *drivers.Point) error {
	f := c.formulas[p]
	if f == nil || f.usable {
		return nil
	}
	if i := slices.Index(c.unfinished, f); i >= 0 {
		var circle []string
		for _, member := range append(slices.Clone(c.unfinished[i:min(i+10, len(c.unfinished))]), f) {
			circle = append(circle, member.device.Info.Name+"."+member.Name)
		}
		return fmt.Errorf("the points form a circle, %s; compute one of them from points that are read", strings.Join(circle, " → "))
	}
	if len(c.unfinished) == maxDepth {
		return errTooDeep
	}
	if !f.begun {
		c.unfinished = append(c.unfinished, f)
		f.begun = true
		f.resolveFormula()
		f.usable = !f.failed
		c.unfinished = c.unfinished[:len(c.unfinished)-1]
	}
	if !f.usable {
		return errToldAlready
	}
	return nil
}

// noteDepth tells the point that is being resolved of a computed input.
func (c *compiler) noteDepth(input *drivers.Point) error {
	inner := c.formulas[input]
	if inner == nil || len(c.unfinished) == 0 {
		return nil
	}
	if inner.depth+1 >= maxDepth {
		return errTooDeep
	}
	user := c.unfinished[len(c.unfinished)-1]
	user.depth = max(user.depth, inner.depth+1)
	return nil
}

func (f *formulaDraft) resolveFormula() {
	f.refuse("is for a point that is read, and this one is computed; remove it",
		"type", "length", "value", "exponent", "bit", "mask", "order", "invalid", "readable", "verify")
	f.refuse("does nothing, as a point is computed after each poll of its inputs; give it to those", "interval")
	f.refuse("is for a bit that is read; write not in expr", "invert")
	if f.Writable.Value {
		f.failf(f.at("writable"), "a computed point is never writable; remove writable, and command the point that it is computed from")
	}
	formula := &drivers.Formula{Delay: f.Delay.Value, FixedForm: f.device.config.MQTT.Format == config.FormatSparkplug}
	formula.Expr = f.compile("expr", f.Expr, f.scope("expr"))
	if f.Clear != "" {
		formula.Clear = f.compile("clear", f.Clear, f.scope("clear"))
	}
	if !f.failed && len(formula.Expr.Inputs) == 0 {
		f.failf(f.at("expr"), "expr names no point, so no poll would compute it; use at least one")
	}
	if f.failed {
		return
	}
	p := f.resolved
	p.Formula = formula
	p.Codec = f.resultCodec(formula.Expr)
	f.checkResultKeys(p)
	p.Info = f.info(p.Codec)
	p.Info.Step = 0
	p.Info.Lowest = f.Min
	p.Info.Highest = f.Max
	f.gatherParts()
	if f.Window > 0 {
		f.resolveWindow()
	}
	f.resolveBehaviour(p)
	f.resolveCounter(p)
	f.checkLimitOrder()
	f.checkStates(p)
	if !f.failed {
		f.resolveOutput(p)
	}
}

// resultCodec describes the result of the expression as if a device held it.
func (f *formulaDraft) resultCodec(e *expr.Expr) *point.Codec {
	c := &point.Codec{
		Type:     point.TypeInt64,
		Rounded:  f.Decimals.Set,
		Decimals: f.Decimals.Value,
		Scale:    f.Scale,
		Curve:    f.Curve,
		Min:      f.Min,
		Max:      f.Max,
	}
	converted := !f.Scale.Identity() || f.Curve != nil
	needsTopBit := strings.Contains(e.Text, "<<") || slices.ContainsFunc(e.Inputs, f.isUint64)
	switch {
	case e.Type() == expr.Bit && f.Aggregate != config.Mean && f.Aggregate != config.Rise:
		c.Type = point.TypeBool
	case e.Type() == expr.Real || converted || f.Aggregate == config.Mean:
		c.Type = point.TypeFloat64
	case e.Type() == expr.Natural && f.Aggregate != config.Rise && needsTopBit:
		c.Type = point.TypeUint64
	}
	return c
}

func (f *formulaDraft) isUint64(ref expr.Ref) bool {
	return f.device.devices[ref.Device].named()[ref.Point].Info.Form == point.FormUint
}

func (f *formulaDraft) checkResultKeys(p *drivers.Point) {
	switch {
	case f.Window > 0:
		f.refuse("cannot go with window; make two points, one computed from the other", "clear", "delay", "counter")
	case p.Formula.Expr.Type() != expr.Bit:
		f.refuse("is for a bit, and expr gives a number; compare it, as in level > 1.8", "clear", "delay")
	}
	if p.Codec.Kind() == point.Bit {
		f.refuse("is for numbers, and expr gives a bit; remove it", "scale", "offset", "from", "decimals", "min", "max", "deadband")
	}
	f.checkAlarm(p.Codec)
}

func (f *formulaDraft) resolveWindow() {
	// Each value is converted, and only their aggregate is rounded and judged. Rises must add up as they are shown.
	each := f.resolved.Codec
	result := &point.Codec{Type: each.Type, Rounded: each.Rounded, Decimals: each.Decimals, Min: each.Min, Max: each.Max}
	each.Rounded = each.Rounded && f.Aggregate == config.Rise
	each.Min = point.Value{}
	each.Max = point.Value{}
	if f.resolved.Info.Kind == point.Number {
		// Whatever its unit, it is no running total.
		f.resolved.Info.StateClass = cmp.Or(f.StateClass, "measurement")
	}
	f.resolved.Formula.Window = &drivers.Window{Length: f.Window, Aggregate: f.Aggregate, Result: result, Source: f.source}
}

// gatherParts has the inputs of each device read in one poll, and in one request where one can hold them.
func (f *formulaDraft) gatherParts() {
	f.parts = map[readGroup]drivers.Together{}
	f.widened = map[readGroup]bool{}
	sources := []string{strings.ReplaceAll(f.resolved.Formula.Expr.Text, " ", ""), conversionOf(f.resolved.Codec)}
	for _, ref := range f.resolved.Formula.Inputs() {
		d := f.device.devices[ref.Device]
		input := d.named()[ref.Point]
		if input.Counter == nil {
			sources = append(sources, d.sourceOf(input))
		}
		if inner := d.formulas[input]; inner == nil {
			first, end := input.Span()
			f.addPart(readGroup{
				device:   d,
				table:    input.Table,
				interval: input.Interval,
			}, drivers.Together{
				Table:    input.Table,
				Interval: input.Interval,
				First:    first,
				End:      end,
			})
		} else if inner.Window == 0 {
			for group, part := range inner.parts {
				f.addPart(group, part)
			}
		}
	}
	f.source = digest(sources...)
	for group := range f.widened {
		group.device.Together = append(group.device.Together, f.parts[group])
	}
}

func (f *formulaDraft) addPart(group readGroup, part drivers.Together) {
	earlier, found := f.parts[group]
	if found && earlier != part {
		part.First = min(part.First, earlier.First)
		part.End = max(part.End, earlier.End)
		f.widened[group] = true
		group.device.WholePolls = true
	}
	f.parts[group] = part
	for table := bus.Coil; table <= bus.Input; table++ {
		if _, other := f.parts[readGroup{
			device:   group.device,
			table:    table,
			interval: group.interval,
		}]; other && table != group.table {
			group.device.WholePolls = true
		}
	}
}

// sourceOf tells readings that can be compared from those that cannot. See drivers.Counter.
func (d *deviceDraft) sourceOf(p *drivers.Point) string {
	if f := d.formulas[p]; f != nil {
		return f.source
	}
	c := p.Codec
	return digest(fmt.Sprint(d.Slave, p.Table, p.Address, p.Exponent.Set, p.Exponent.Value, c.Type, c.Order, c.Mask), conversionOf(c))
}

func conversionOf(c *point.Codec) string {
	text := fmt.Sprint(c.Scale.Apply(point.Int(0)), c.Scale.Apply(point.Int(1)))
	if c.Curve != nil {
		text += fmt.Sprint(c.Curve.From, c.Curve.To)
	}
	return text
}

func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\n")))
	return fmt.Sprintf("%x", sum[:8])
}

func (p *pointDraft) checkAlarm(c *point.Codec) {
	if p.Alarm.Value && (c.Kind() != point.Bit || !p.Readable.Or(true)) {
		p.failf(p.at("alarm"), "alarm is for a bit that has a value; put it on a comparison, as in expr: level > 1.8")
	}
}

func (p *pointDraft) resolveCounter(resolved *drivers.Point) {
	given := p.Counter
	info := resolved.Info
	codec := resolved.Codec
	if given == nil {
		return
	}
	counter := &drivers.Counter{
		MaxRate: given.MaxRate,
		Step:    cmp.Or(info.Step, given.Step.Float(), 1),
		WrapsAt: given.WrapsAt,
		Source:  p.device.sourceOf(resolved),
	}
	switch at := p.at("counter"); {
	case info.Kind != point.Number || !info.Readable:
		p.failf(at, "counter is for a number that is read; remove it")
		return
	case info.Writable:
		p.failf(at, "a counter's total is not what the device holds, so it is never writable; write to a second point at this address")
	case info.Step > 0 && !given.Step.IsNull():
		p.failf(at, "step is for a float or a computed point; here one count is %v, so remove it", info.Step)
	case info.Form != point.FormFloat && given.WrapsAt.Form() == point.FormFloat:
		p.failf(at, "the point has whole numbers, so wraps_at must be one too, within 64 bits")
	}
	if counter.WrapsAt.IsNull() && info.Step > 0 {
		counter.WrapsAt = codec.WrapsAt()
	}
	if info.Rounded && info.Form == point.FormFloat {
		counter.Step = max(counter.Step, math.Pow10(-int(info.Decimals)))
	}
	// The total outgrows its registers, and the limits of a reading.
	info.Type = map[point.Form]point.Type{point.FormInt: point.TypeInt64, point.FormUint: point.TypeUint64, point.FormFloat: point.TypeFloat64}[info.Form].String()
	info.Min = point.Value{}
	info.Max = point.Value{}
	info.StateClass = cmp.Or(info.StateClass, "total_increasing")
	resolved.Counter = counter
}

// listPoints numbers the points, with those that are never reported last. A shared point gets the same number from each device.
func (d *deviceDraft) listPoints() {
	d.Info.Points = slices.Grow(d.Info.Points, len(d.Points))
	for _, unreported := range []bool{false, true} {
		for _, p := range d.Points {
			if p.Info.Unreported == unreported {
				p.Info.Index = len(d.Info.Points)
				d.Info.Points = append(d.Info.Points, p.Info)
			}
		}
	}
	slices.SortFunc(d.Points, func(a, b *drivers.Point) int { return a.Info.Index - b.Info.Index })
	if first := slices.IndexFunc(d.Info.Points, func(p *point.Point) bool { return p.Unreported }); first >= 0 {
		d.Info.Unreported = d.Info.Points[first:]
		d.Info.Points = d.Info.Points[:first:first]
	}
	slices.SortFunc(d.Together, func(a, b drivers.Together) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Interval, b.Interval), a.First-b.First, a.End-b.End)
	})
	d.Together = slices.Compact(d.Together)
}

// finishDevices runs the later steps, which may add further ones.
func (c *compiler) finishDevices() {
	for i := 0; i < len(c.steps); i++ {
		c.steps[i]()
	}
	for _, step := range c.lastSteps {
		step()
	}
	for d := range maps.Values(c.devices) {
		d.separateInputs()
		d.listPoints()
	}
}
