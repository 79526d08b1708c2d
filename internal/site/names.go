package site

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// later has a step run once every device has all its points.
func (p *pointDraft) later(step func()) {
	p.device.steps = append(p.device.steps, step)
	p.device.spare = nil
}

// compileCondition compiles an interlock of the point, in which `value` is the commanded value.
// It is for a later step, and returns nil after an error.
func (p *pointDraft) compileCondition(key, text string, resolved *drivers.Point) *expr.Expr {
	names := p.scope(key)
	return p.compile(key, text, func(name expr.Ref) (expr.Ref, expr.Type, error) {
		switch {
		case name != expr.Commanded:
			return names(name)
		case resolved.Info.Kind == point.Text:
			return name, 0, errors.New("the value is a text, and an expression has only numbers; leave it out")
		case resolved.Info.Kind != point.Number:
			return name, expr.Bit, nil
		default:
			// A command may have a fraction that the device does not keep.
			return name, max(typeOf(resolved), expr.Whole), nil
		}
	})
}

func (p *pointDraft) compile(key, text string, scope expr.Scope) *expr.Expr {
	told := false
	compiled, err := expr.Compile(text, func(name expr.Ref) (expr.Ref, expr.Type, error) {
		ref, yields, err := scope(name)
		told = errors.Is(err, errToldAlready)
		return ref, yields, err
	})
	if told {
		p.failed = true
	} else if err != nil {
		p.failf(p.at(key), "in %s %v", key, err)
	}
	return compiled
}

// errToldAlready is for an input that has a fault of its own, which is named on its own line.
var errToldAlready = errors.New("the point has a fault")

// scope returns the names that the expression under a key can use.
func (p *pointDraft) scope(key string) expr.Scope {
	fromProfile := p.channel != nil && !p.given.At.Has(key)
	return func(name expr.Ref) (expr.Ref, expr.Type, error) {
		d := p.device
		if name.Device != "" {
			d = p.device.devices[name.Device]
		}
		if d == nil {
			return name, 0, p.device.noSuchDevice(name.Device)
		}
		input := d.named()[name.Point]
		channel := d.kind.channels[config.Fold(name.Point)]
		isChannel := channel != nil && channel.Name == name.Point
		if fromProfile && name.Device == "" && isChannel {
			input = d.pointOn(channel)
		}
		if input == nil {
			return name, 0, d.noSuchPoint(name.Point)
		}
		d.inputs[input] = true
		ref := expr.Ref{Device: d.Info.Name, Point: input.Info.Name}
		if err := cmp.Or(d.finishFormula(input), d.noteDepth(input)); err != nil {
			return ref, 0, err
		}
		switch {
		case input.Info.Kind == point.Text:
			return ref, 0, fmt.Errorf("%s is a text, and an expression has only numbers; leave it out", name.Point)
		case !input.Info.Readable:
			return ref, 0, fmt.Errorf("%s is never read, so it has no value; use a point that is read", name.Point)
		default:
			return ref, typeOf(input), nil
		}
	}
}

func typeOf(p *drivers.Point) expr.Type {
	switch info := p.Info; {
	case info.Kind == point.Bit:
		return expr.Bit
	case info.Form == point.FormFloat:
		return expr.Real
	case p.Formula != nil && p.Formula.Window == nil:
		return max(p.Formula.Expr.Type(), expr.Natural)
	case p.Formula != nil:
		return expr.Whole
	}
	if lowest, _ := p.Codec.Range(); lowest.Float() < 0 {
		return expr.Whole
	}
	return expr.Natural
}

// named returns the device's points by name. Only a device that an expression names needs it.
func (d *deviceDraft) named() map[string]*drivers.Point {
	if d.byName == nil {
		d.byName = make(map[string]*drivers.Point, len(d.Points))
	}
	for _, p := range d.Points[d.indexed:] {
		d.byName[p.Info.Name] = p
	}
	d.indexed = len(d.Points)
	return d.byName
}

// pointOn returns a point that has a channel's value as its profile gives it. Where
// the device leaves the channel out or converts it, the channel is read unreported.
func (d *deviceDraft) pointOn(channel *config.Point) *drivers.Point {
	name := channel.Name
	for _, given := range d.given.Points {
		onChannel := given.Table == 0 && given.Expr == "" && config.Fold(cmp.Or(given.Channel, given.Name)) == config.Fold(channel.Name)
		switch {
		case given.Disabled:
		case onChannel && !slices.ContainsFunc(changingKeys, given.At.Has):
			return d.named()[given.Name]
		case config.Fold(given.Name) == config.Fold(channel.Name):
			name = channel.Name + ".channel" // No name in a file has a dot.
		}
	}
	if d.named()[name] == nil {
		unlisted := d.unlisted(name)
		unlisted.Writable = config.Some(false)
		unlisted.Report = config.Some(config.ReportNever)
		unlisted.Alarm = config.Some(false)
		d.addPoint(unlisted, channel, &commonPoint{})
	}
	return d.named()[name]
}

// changingKeys give a point another value than its channel has.
var changingKeys = []string{"scale", "offset", "from", "invert", "bit", "mask", "window", "decimals", "counter", "readable"}

func (d *deviceDraft) noSuchPoint(name string) error {
	if slices.ContainsFunc(d.given.Points, func(p *config.Point) bool { return p.Name == name && p.Disabled }) {
		return fmt.Errorf("%s has enabled: false; to read it without publishing it, use report: never", name)
	}
	listed := slices.ContainsFunc(d.given.Points, func(p *config.Point) bool { return p.Name == name })
	choosesChannels := d.given.At.Has("points") && !d.given.AllPoints
	if channel := d.kind.channels[config.Fold(name)]; !listed && channel != nil && choosesChannels {
		return fmt.Errorf("%s does not list its channel %s; add {name: %[2]s, report: never} to its points", d.Info.Name, channel.Name)
	} else if listed && d.problems.Count() > 0 {
		return errToldAlready
	}
	names := slices.Sorted(maps.Keys(d.named()))
	if i := slices.IndexFunc(names, hasPart(name)); i >= 0 {
		return fmt.Errorf(`%s has no point %s; a name with a - is written point("%s")`, d.Info.Name, point.Quote(name), names[i])
	}
	if devices := slices.Sorted(maps.Keys(d.devices)); config.Nearest(name, names) == "" && slices.ContainsFunc(devices, hasPart(name)) {
		return d.noSuchDevice(name)
	}
	return fmt.Errorf("%s has no point %s; %s", d.Info.Name, point.Quote(name), suggest(name, names))
}

func (c *compiler) noSuchDevice(name string) error {
	names := slices.Sorted(maps.Keys(c.devices))
	if i := slices.IndexFunc(names, hasPart(name)); i >= 0 {
		return fmt.Errorf(`there is no %s; a device whose name has a - is written point("%s/NAME")`, point.Quote(name), names[i])
	}
	return fmt.Errorf("there is no enabled device %s; %s", point.Quote(name), suggest(name, names))
}

// hasPart finds the names that an expression would take for a subtraction from the word.
func hasPart(word string) func(name string) bool {
	return func(name string) bool { return strings.HasPrefix(name, word+"-") }
}

func suggest(word string, names []string) string {
	if len(names) == 0 {
		return "name another device's point as in tank.level"
	}
	return config.Suggest(word, names)
}
