package site

import (
	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

func (p *pointDraft) checkAccess(resolved *drivers.Point) {
	info := resolved.Info
	words := resolved.Codec.Words()
	generic := !p.device.Model.Module()
	switch {
	case info.Kind == point.Trigger && info.Readable:
		p.failf(p.at("readable"), "a trigger is never read; remove readable")
	case !info.Readable && !info.Writable && info.Kind != point.Trigger:
		p.failf(p.at("readable"), "the point is neither read nor written; add writable: true, or use enabled: false")
	case !info.Writable || !generic:
	case !p.Table.Writable() && (p.WriteRules == nil || !p.WriteRules.Address.Set):
		p.failf(p.at("writable", "type"), "Modbus cannot write to the %s table, only to coil and holding; if the device takes this value at another address, add write_address", p.Table)
	case !info.Readable && (p.Mask != 0 || p.Exponent.Set):
		p.failf(p.at("readable"), "writing with bit, mask or exponent needs a read first; remove readable: false")
	case words > 1 && p.device.WriteFunction == drivers.WriteSingle:
		p.warnf(p.at("writable"), "write_function: single writes its %d registers in pieces, and the device holds a mix of old and new in between; remove write_function if it has function 16", words)
	case words > bus.MaxWriteRegisters:
		p.failf(p.at("length"), "one write holds %d registers; lower length", bus.MaxWriteRegisters)
	}
}

// resolveOutput settles how a point is written.
func (p *pointDraft) resolveOutput(resolved *drivers.Point) {
	p.resolveFailsafe(resolved)
	if p.WriteRules != nil {
		p.resolveRules(resolved)
	}
	if resolved.Info.Writable {
		p.checkWriteBlock(resolved)
	}
}

// commandValue reads a value of the configuration as a command to the point would be read.
func commandValue(p *drivers.Point, text string) (point.Value, error) {
	value, err := p.Info.Parse(text)
	if err == nil && !p.Exponent.Set {
		_, _, err = p.Codec.Encode(value, 0)
	}
	return value, err
}

func (p *pointDraft) checkWriteBlock(resolved *drivers.Point) {
	table, address := resolved.Target()
	first := int(address)
	end := int(address) + resolved.Codec.Words()
	for _, b := range p.device.Blocks {
		overlaps := b.Table == table && first < b.End() && int(b.Address) < end
		switch {
		case !b.Write || !overlaps:
		case first < int(b.Address) || end > b.End():
			p.failf(p.at("write_address", "write_register", "address", "register"), "the point is written partly in the block at %s %d; widen the block", b.Table, b.Address)
		case p.device.WriteFunction == drivers.WriteSingle:
			p.failf(p.device.at("write_function"), "its block is written whole, which write_function: single cannot do; remove one of them")
		case int(b.Count) > bus.MaxWriteRegisters && !table.Bits() || int(b.Count) > bus.MaxWriteBits:
			p.failf(p.device.at("blocks"), "its block is too long for one write, which holds %d registers or %d coils; lower count", bus.MaxWriteRegisters, bus.MaxWriteBits)
		}
	}
}

func (p *pointDraft) resolveFailsafe(resolved *drivers.Point) {
	if !p.Failsafe.Set {
		if p.CommandTimeout.Set {
			p.failf(p.at("command_timeout"), "command_timeout needs a value to go to; add failsafe")
		}
		return
	}
	at := p.at("failsafe")
	value, err := commandValue(resolved, p.Failsafe.Value)
	switch site := p.device.config; {
	case !resolved.Info.Writable:
		p.failf(at, "failsafe is for an output, and the point is not writable; remove it, or add writable: true")
	case err != nil:
		p.failf(at, "failsafe would be rejected as a command: %v", err)
	case site.ReadOnly:
		p.warnf(at, "the failsafe can never fire, because read_only lets no write through")
	case len(site.MQTT.URLs) == 0 && site.MQTT.Sparkplug.PrimaryHost == "" && !p.CommandTimeout.Set:
		p.warnf(at, "the failsafe can never fire, because the built-in broker is always there; add command_timeout")
	}
	resolved.Failsafe = p.Failsafe
	resolved.SafeValue = value
	resolved.CommandTimeout = p.CommandTimeout.Value
}
