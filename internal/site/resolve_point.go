package site

import (
	"cmp"
	"math"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

const (
	defaultInterval  = time.Second
	defaultHeartbeat = time.Minute
)

// pointDraft is a point while it is resolved: what the file gave, and then that on top of its channel.
type pointDraft struct {
	config.Point
	device *deviceDraft
	// channel is nil for a point with its own address.
	given, channel *config.Point
	failed, warned bool
}

// at returns where the first of the keys was given: by the point, or else by its profile.
func (p *pointDraft) at(keys ...string) config.Position {
	for _, source := range []*config.Point{p.given, p.channel} {
		for _, key := range keys {
			if source != nil && source.At.Has(key) {
				return source.At.Key(key)
			}
		}
	}
	if p.channel != nil && p.channel.At.Has("name") && !p.given.At.Has("name") {
		return p.channel.At.Position
	}
	return p.given.At.Position
}

func (p *pointDraft) failf(at config.Position, format string, arguments ...any) {
	p.failed = true
	p.device.problems.Errorf(at, p.Name+": "+format, arguments...)
}

func (p *pointDraft) warnf(at config.Position, format string, arguments ...any) {
	p.warned = true
	p.device.problems.Warnf(at, p.Name+": "+format, arguments...)
}

// resolve returns nil after an error. Each step relies on those before it.
func (p *pointDraft) resolve() *drivers.Point {
	if p.channel != nil {
		p.standOnChannel()
		if p.failed {
			return nil
		}
	}
	if p.Report.Value != config.ReportNever {
		p.claimUniqueID()
	}
	if p.Expr != "" {
		return p.draftFormula()
	}
	codec := p.codec()
	p.checkKeysFit(codec)
	if p.failed {
		return nil
	}
	resolved := &drivers.Point{Info: p.info(codec), Table: p.Table, Address: p.Address, Exponent: p.Exponent, Codec: codec}
	p.resolveBehaviour(resolved)
	p.checkRoom(resolved)
	p.checkAccess(resolved)
	p.checkLimits(resolved)
	p.checkStates(resolved)
	p.resolveCounter(resolved)
	if !p.failed {
		p.resolveOutput(resolved)
	}
	if p.failed {
		return nil
	}
	return resolved
}

// standOnChannel fills in what the point leaves out from its channel, as far
// as that still holds after the point's own conversion.
func (p *pointDraft) standOnChannel() {
	p.checkChannelKeys()
	below := *p.channel
	reshaped := p.Mask != 0 || p.Curve != nil
	if reshaped || p.Invert || !p.Scale.Identity() {
		if below.Counter != nil && p.Counter == nil {
			p.failf(p.at("scale", "offset", "from", "bit", "mask"), "the conversion changes what the profile's counter means; give counter here too")
		}
		if below.Failsafe.Set && !p.Failsafe.Set {
			p.failf(p.at("scale", "offset", "from", "invert", "bit", "mask"), "the conversion changes what the profile's failsafe means; give failsafe here too")
		}
		below.States = nil
		below.Decimals = config.Opt[uint8]{}
	}
	slope := p.Scale.Slope()
	if reshaped {
		below.Min = point.Value{}
		below.Max = point.Value{}
		below.Deadband = config.Opt[float64]{}
	}
	if reshaped || slope != 1 {
		below.Unit = config.Opt[string]{}
	}
	if reshaped || p.Unit.Else(below.Unit) != p.channel.Unit {
		below.DeviceClass = ""
	}
	below.Min = p.Scale.Apply(below.Min)
	below.Max = p.Scale.Apply(below.Max)
	if slope < 0 {
		below.Min, below.Max = below.Max, below.Min
	}
	below.Deadband.Value *= math.Abs(slope)
	if p.Deadband.Set {
		below.Report = config.Opt[config.Report]{}
	}

	p.Table = below.Table
	p.Address = below.Address
	p.Exponent = below.Exponent
	p.Type = below.Type
	p.Length = below.Length
	p.Press = below.Press
	p.Mask = cmp.Or(p.Mask, below.Mask)
	p.Bit = p.Bit || below.Bit
	p.Invert = p.Invert != below.Invert
	p.Scale = below.Scale.Then(p.Scale)
	p.Curve = cmp.Or(p.Curve, below.Curve)
	p.Derived = p.Derived.Inherit(below.Derived)
	p.Invalid = append(p.Invalid[:len(p.Invalid):len(p.Invalid)], below.Invalid...)
	if !p.given.At.Has("states") {
		p.States = below.States
	}
	p.Label = cmp.Or(p.Label, below.Label)
	p.Unit = p.Unit.Else(below.Unit)
	p.Decimals = p.Decimals.Else(below.Decimals)
	p.Min = cmp.Or(p.Min, below.Min)
	p.Max = cmp.Or(p.Max, below.Max)
	p.Deadband = p.Deadband.Else(below.Deadband)
	p.Behaviour = p.Over(below.Behaviour)
	p.Writable = p.Writable.Else(below.Writable)
	p.Readable = p.Readable.Else(below.Readable)
	if p.Writable.Or(true) {
		p.Output = p.Output.Inherit(below.Output)
	}
	p.DeviceClass = cmp.Or(p.DeviceClass, below.DeviceClass)
	p.StateClass = cmp.Or(p.StateClass, below.StateClass)
	p.Tags = p.Tags.Over(below.Tags)
	p.UniqueID = cmp.Or(p.UniqueID, below.UniqueID)
	p.Topic = cmp.Or(p.Topic, below.Topic)
	p.SetTopic = cmp.Or(p.SetTopic, below.SetTopic)
}

func (p *pointDraft) codec() *point.Codec {
	c := &point.Codec{
		Type:        p.Type.Value,
		Bit:         p.Bit,
		Invert:      p.Invert,
		HasExponent: p.Exponent.Set,
		Rounded:     p.Decimals.Set,
		Decimals:    p.Decimals.Value,
		Length:      p.Length,
		Press:       p.Press.Or(1),
		Mask:        p.Mask,
		Scale:       p.Scale,
		Own:         p.given.Scale,
		Curve:       p.Curve,
		MaxCount:    p.device.Model.MaxCount,
		Min:         p.Min,
		Max:         p.Max,
	}
	if p.Table.Bits() && !p.Type.Set {
		c.Type = point.TypeBool
	}
	if c.Type.Width() > 16 {
		c.Order = p.device.settings.Order.Value
	}
	c.Order = p.Order.Or(c.Order)
	if c.Type == point.TypeSignMagnitude {
		// An output's rating limits commands. A reading beyond it is still a true one.
		c.Min = p.given.Min
		c.Max = p.given.Max
	}
	for _, number := range p.Invalid {
		patterns := invalidPatterns(c, number)
		if len(patterns) == 0 {
			p.failf(p.at("invalid"), "invalid has %s, which a %s cannot hold; give raw patterns, before any scale", number, c.Type)
		}
		c.Invalid = append(c.Invalid, patterns...)
	}
	return c
}

// invalidPatterns returns the bits that a number under `invalid` stands for.
// Manuals give them in hex, as a negative number, or as a float's value.
func invalidPatterns(c *point.Codec, number point.Value) (patterns []uint64) {
	whole := uint64(math.MaxUint64) >> (64 - c.Type.Width())
	field := cmp.Or(c.Mask, whole)
	field /= field & -field
	negative := number.Float() < 0
	switch {
	case number.Form() == point.FormFloat || negative && c.Type.Float():
	case !negative && number.Uint() <= whole:
		patterns = append(patterns, number.Uint())
	case negative && uint64(-(number.Int()+1)) <= field>>1:
		patterns = append(patterns, number.Uint()&field)
	case negative && uint64(-(number.Int()+1)) <= whole>>1:
		patterns = append(patterns, number.Uint()&whole)
	}
	switch c.Type {
	case point.TypeFloat16:
		return append(patterns, uint64(point.Half(number.Float())))
	case point.TypeFloat32:
		return append(patterns, uint64(math.Float32bits(float32(number.Float()))))
	case point.TypeFloat64:
		return append(patterns, math.Float64bits(number.Float()))
	default:
		return patterns
	}
}

func (p *pointDraft) info(c *point.Codec) *point.Point {
	kind := c.Kind()
	info := &point.Point{
		Name:        p.Name,
		Label:       config.WithSlave(p.Label, p.device.Slave),
		Kind:        kind,
		Type:        c.Type.String(),
		Form:        c.Form(),
		Unit:        p.Unit.Value,
		Min:         p.Min,
		Max:         p.Max,
		Step:        c.Step(),
		States:      p.States,
		DeviceClass: p.DeviceClass,
		StateClass:  p.StateClass,
		Readable:    p.Readable.Or(kind != point.Trigger),
		Writable:    p.Writable.Or(kind == point.Trigger),
		Length:      2 * int(p.Length),
		Decimals:    p.Decimals.Value,
		Rounded:     p.Decimals.Set,
		Alarm:       p.Alarm.Value,
		Tags:        p.device.tagsOf(p.Tags),
		Topic:       p.Topic,
		SetTopic:    p.SetTopic,
		UniqueID:    config.WithSlave(p.UniqueID, p.device.Slave),
	}
	if kind == point.Bit {
		info.Type = point.TypeBool.String()
	}
	if kind != point.Number {
		return info
	}
	info.Lowest, info.Highest = c.Range()
	if !p.Min.IsNull() && p.Min.Compare(info.Lowest) >= 0 {
		info.Lowest = p.Min
	}
	if !p.Max.IsNull() && p.Max.Compare(info.Highest) <= 0 {
		info.Highest = p.Max
	}
	return info
}

func (p *pointDraft) resolveBehaviour(resolved *drivers.Point) {
	own := p.Behaviour
	if p.Deadband.Set {
		own.Report = own.Report.Else(config.Some(config.ReportChange))
		if own.Report.Value != config.ReportChange {
			p.warnf(p.at("deadband"), "deadband does nothing under report: %s", own.Report.Value)
		}
	}
	behaviour := own.Over(p.device.settings.Behaviour)
	byException := p.device.config.MQTT.Format == config.FormatSparkplug
	report := behaviour.Report
	// Each sample of a window is news, even if it equals the last.
	if p.Window > 0 && report.Value != config.ReportNever {
		report = own.Report.Else(config.Some(config.ReportAlways))
	}
	changeByDefault := byException || resolved.Info.Kind != point.Number
	resolved.OnChange = report.Value == config.ReportChange || !report.Set && changeByDefault
	resolved.Info.Unreported = report.Value == config.ReportNever
	resolved.Deadband = p.Deadband.Value
	resolved.Interval = behaviour.Interval.Or(defaultInterval)
	resolved.Heartbeat = behaviour.Heartbeat.Or(defaultHeartbeat)
	if resolved.Info.Readable {
		resolved.Verify = behaviour.Verify.Or(config.DefaultVerify)
	}
}
