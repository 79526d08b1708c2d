package site

import (
	"math"
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// resolveRules settles the keys for what a machine demands of its writes.
func (p *pointDraft) resolveRules(resolved *drivers.Point) {
	given := p.WriteRules
	if !resolved.Info.Writable {
		// A profile may say how a point would be written, and leave it to the site to make it writable.
		for _, key := range config.WriteRuleKeys {
			if p.given.At.Has(key) {
				p.failf(p.at(key), "%s is for an output, and the point is not writable; remove it, or add writable: true", key)
			}
		}
		return
	}
	rules := &drivers.Rules{
		Refresh:        given.Refresh.Value,
		Pulse:          given.Pulse.Value,
		WriteIfChanged: given.WriteIfChanged.Value,
	}
	resolved.Rules = rules
	if given.Address.Set {
		p.resolveWriteAddress(resolved)
	}
	p.checkRulesFit(resolved)
	if given.OnConnect.Set {
		p.resolveOnConnect(resolved)
	}
	if p.failed {
		return
	}
	p.later(func() {
		rules.Before = p.resolveSequence("before", given.Before.Value, resolved)
		rules.After = p.resolveSequence("after", given.After.Value, resolved)
		if given.Allow.Set {
			rules.Allow = p.compileCondition("allow", given.Allow.Value, resolved)
		}
	})
}

func (p *pointDraft) resolveWriteAddress(resolved *drivers.Point) {
	given := p.WriteRules
	table := bus.Holding
	at := p.at("write_address", "write_register")
	if p.Table.Bits() {
		table = bus.Coil
	}
	switch {
	case p.device.Model.Module():
		p.failf(at, "the %s is written only as its manual says; remove the write address", p.device.kind.name)
	case p.given.At.Has("write_address") && p.given.At.Has("write_register"):
		p.failf(at, "write_address and write_register are both given; keep one")
	case given.Table != 0 && given.Table != table:
		p.failf(at, "a point in the %s table is written in the %s table, and write_register is in the %s table; correct its first digit", p.Table, table, given.Table)
	case int(given.Address.Value)+resolved.Codec.Words() > math.MaxUint16+1:
		p.failf(at, "a %s written at %d runs past the last address, 65535", resolved.Codec.Type, given.Address.Value)
	}
	resolved.Rules.WriteTable = table
	resolved.Rules.WriteAddress = given.Address.Value
}

// checkRulesFit refuses the rules that cannot work for the point, or with each other.
func (p *pointDraft) checkRulesFit(resolved *drivers.Point) {
	given := p.WriteRules
	rules := resolved.Rules
	kind := resolved.Info.Kind
	pulsedBit := rules.Pulse > 0 && kind == point.Bit
	switch {
	case rules.Refresh > 0 && rules.Pulse > 0:
		p.failf(p.at("refresh"), "refresh would repeat the ON that pulse ends; keep one")
	case rules.Refresh > 0 && rules.WriteIfChanged:
		p.failf(p.at("refresh"), "refresh writes the same value again, which write_if_changed forbids; keep one")
	case rules.Refresh > 0 && kind == point.Trigger:
		p.failf(p.at("refresh"), "refresh would press the trigger again and again; make it a bit or a number, or remove refresh")
	case rules.Pulse > 0 && kind != point.Bit:
		p.failf(p.at("pulse"), "pulse is for a bit, and this point is a %s; use a coil, or add bit or type: bool", kind)
	case rules.Pulse > 0 && rules.WriteIfChanged:
		p.failf(p.at("write_if_changed"), "a pulse must always write its ON and its OFF; remove write_if_changed")
	case pulsedBit && given.OnConnect.Set && p.isOn(resolved, given.OnConnect.Value):
		p.failf(p.at("on_connect"), "every return of the device would give a pulse; remove on_connect, or make it OFF")
	case rules.WriteIfChanged && !resolved.Info.Readable:
		p.failf(p.at("write_if_changed"), "write_if_changed needs a read first, and the point cannot be read; remove it")
	case given.Allow.Set && kind == point.Number && !p.Failsafe.Set:
		p.warnf(p.at("allow"), "allow could refuse a command that stops the machine; add failsafe, whose value is always allowed")
	}
	if rules.Refresh > 0 && rules.Refresh < p.device.Line.Gap {
		p.warnf(p.at("refresh"), "refresh is shorter than gap, so the repeats will come late; lengthen it")
	}
	if rules.Pulse > 0 && rules.Pulse < p.device.Line.Gap {
		p.warnf(p.at("pulse"), "pulse is shorter than gap, so the OFF will come late; lengthen it")
	}
}

func (*pointDraft) isOn(resolved *drivers.Point, text string) bool {
	value, _ := commandValue(resolved, text)
	return value.Float() != 0
}

func (p *pointDraft) resolveOnConnect(resolved *drivers.Point) {
	at := p.at("on_connect")
	value, err := commandValue(resolved, p.WriteRules.OnConnect.Value)
	reshaped := p.given.Mask != 0 || p.given.Curve != nil
	converted := reshaped || p.given.Invert || !p.given.Scale.Identity()
	switch {
	case converted && !p.given.At.Has("on_connect"):
		p.failf(p.at("scale", "offset", "from", "invert", "bit", "mask"), "the conversion changes what the profile's on_connect means; give on_connect here too")
	case err != nil:
		p.failf(at, "on_connect would be rejected as a command: %v", err)
	case p.device.config.ReadOnly:
		p.warnf(at, "on_connect is never written, because read_only lets no write through")
	}
	resolved.Rules.OnConnect = value
}

// resolveSequence finds the points of `before` or `after`. Their own rules do not apply there, so they may have none that guards them.
func (p *pointDraft) resolveSequence(key string, given []config.NamedValue, resolved *drivers.Point) (settings []drivers.Setting) {
	for _, entry := range given {
		i := slices.IndexFunc(p.device.Points, func(other *drivers.Point) bool { return config.Fold(other.Info.Name) == config.Fold(entry.Point) })
		if i < 0 {
			var names []string
			for _, other := range p.device.Points[:min(len(p.device.Points), 1000)] {
				names = append(names, other.Info.Name)
			}
			p.failf(entry.At, "%s names %s, which is no point of this device; %s", key, point.Quote(entry.Point), config.Suggest(entry.Point, names))
			continue
		}
		other := p.device.Points[i]
		if other.Formula != nil || !other.Info.Writable {
			p.failf(entry.At, "%s writes %s, which is not writable; give that point writable: true", key, other.Info.Name)
			continue
		}
		value, err := commandValue(other, entry.Value)
		s := drivers.Setting{Point: other, Value: value}
		switch {
		case err != nil:
			p.failf(entry.At, "%s gives %s a value that would be rejected as a command: %v", key, other.Info.Name, err)
		case s.Overlaps(drivers.Setting{Point: resolved}):
			p.failf(entry.At, "%s writes %s, which is where this point itself is written; name another point", key, other.Info.Name)
			continue
		}
		settings = append(settings, s)
		// Its own rules may not be resolved yet.
		p.later(func() {
			r := other.Rule()
			writesMore := r.Pulse > 0 || r.Refresh > 0 || len(r.Before)+len(r.After) > 0
			if writesMore || r.Allow != nil {
				p.failf(entry.At, "%s would write %s without its own pulse, refresh, allow, before or after; remove those there, or name another point", key, other.Info.Name)
			}
		})
	}
	return settings
}
