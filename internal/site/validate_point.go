package site

import (
	"math"
	"math/bits"
	"slices"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

func (p *pointDraft) has(key string) bool {
	inherited := p.channel != nil && p.channel.At.Has(key) && p.given.Mask == 0
	return p.given.At.Has(key) || inherited
}

func (p *pointDraft) refuse(reason string, keys ...string) {
	for _, key := range keys {
		if p.has(key) {
			p.failf(p.at(key), "%s %s", key, reason)
		}
	}
}

func (p *pointDraft) claimUniqueID() {
	if p.UniqueID == "" {
		return
	}
	d := p.device
	id := config.WithSlave(p.UniqueID, d.Slave)
	name := d.Info.Name + "/" + p.Name
	if first, taken := d.uniqueIDs[id]; taken {
		p.failf(p.at("unique_id"), "%s and %s have the unique_id %s; give each its own, with <slave> in it for a range of slaves", first, name, point.Quote(id))
		return
	}
	d.uniqueIDs[id] = name
}

// checkChannelKeys refuses the keys that would read a channel's registers in another way than its driver does.
func (p *pointDraft) checkChannelKeys() {
	channel := p.channel
	module := p.device.Model.Module()
	settled := []string{"length", "value", "exponent"}
	held := channel.Type.Value
	if channel.Bit || channel.Table.Bits() && !channel.Type.Set {
		held = point.TypeBool
	}
	if p.Type.Or(held) != held {
		settled = append(settled, "type")
	}
	if module {
		settled = append(settled, "order", "invalid")
	}
	converted := channel.Mask != 0 || !channel.Scale.Identity() || channel.Exponent.Set
	if module || converted || channel.Invalid != nil {
		settled = append(settled, "bit", "mask")
	}
	if channel.Curve != nil {
		settled = append(settled, "scale", "offset", "from", "bit", "mask")
	}
	for _, key := range settled {
		if p.given.At.Has(key) {
			p.failf(p.at(key), "the driver settles how the channel %s is held; remove %s", channel.Name, key)
		}
	}
	if module && p.Writable.Value && !channel.Writable.Value {
		p.failf(p.at("writable"), "the channel %s is an input; remove writable", channel.Name)
	}
}

// checkKeysFit refuses the keys that mean nothing for the point's type.
func (p *pointDraft) checkKeysFit(c *point.Codec) {
	refuse := p.refuse
	kind := c.Kind()
	if p.has("clear") || p.has("delay") || p.has("window") {
		refuse("is for a computed point; add a second point that has it, with expr: "+p.Name, "clear", "delay", "window")
	}
	p.checkAlarm(c)
	if p.Curve != nil && p.Writable.Value && !point.Monotonic(p.Curve.To) {
		p.failf(p.at("to"), "a command could mean two places on this curve; make each number of to above the one before it, or each below")
	}
	switch {
	case p.Table.Bits() && c.Type != point.TypeBool && kind != point.Trigger:
		p.failf(p.at("type"), "the %s table holds bits, so type can only be bool or trigger; registers are in the input and holding tables", p.Table)
		return
	case p.Table.Bits():
		refuse("is for registers, and this point is one bit; remove it", "bit", "mask", "order", "invalid")
	case c.Type.Float() || kind == point.Text || kind == point.Trigger:
		refuse("is for whole numbers, not for a "+c.Type.String()+"; remove it", "bit", "mask")
	case bits.Len64(c.Mask) > c.Type.Width():
		p.failf(p.at("bit", "mask"), "a %s has the bits 0 to %d; choose one of those, or a wider type", c.Type, c.Type.Width()-1)
	}
	if kind != point.Number {
		refuse("is for numbers, and this point is a "+kind.String()+"; remove it",
			"scale", "offset", "from", "exponent", "decimals", "min", "max", "deadband")
	}
	if kind == point.Text || kind == point.Trigger {
		refuse("is for numbers and bits, and this point is a "+kind.String()+"; remove it", "states", "invalid")
	}
	if kind != point.Bit && p.Invert {
		refuse("is for bits; to negate a number use scale: -1", "invert")
	}
	if kind != point.Text {
		refuse("is for type: string; the type gives the size of anything else", "length")
	} else if p.Length == 0 {
		p.failf(p.at("type"), "a string needs length, in registers of two characters")
	}
	switch {
	case kind != point.Trigger:
		refuse("is what a trigger writes; add type: trigger, or remove it", "value")
	case p.Table.Bits() && c.Press != 1:
		refuse("is for a trigger on a register; a coil is always sent ON", "value")
	case !p.Table.Bits() && !p.Press.Set:
		p.failf(p.at("type"), "a trigger on a register needs value, the word to write")
	}
}

// checkRoom makes sure that the point, with its exponent, can be read in one request.
func (p *pointDraft) checkRoom(resolved *drivers.Point) {
	d := p.device
	first := int(p.Address)
	end := int(p.Address) + resolved.Codec.Words()
	if end > math.MaxUint16+1 {
		p.failf(p.at("address", "register"), "a %s at %d runs past the last address, 65535", resolved.Codec.Type, first)
	}
	if exponent := int(p.Exponent.Value); p.Exponent.Set {
		if exponent >= first && exponent < end {
			p.failf(p.at("exponent"), "exponent is where the power of ten is kept, and cannot be the value's own address; for a fixed factor use scale")
		}
		first = min(first, exponent)
		end = max(end, exponent+1)
	}
	if !resolved.Info.Readable {
		return
	}
	block, cut := d.blockCutting(p.Table, first, end)
	switch {
	case end-first > d.MaxRead && p.Exponent.Set:
		p.failf(p.at("exponent"), "the value and its exponent must come in one read, but span %d registers where a read holds %d; exponent is an address, in the point's own notation",
			end-first, d.MaxRead)
	case end-first > d.MaxRead:
		p.failf(p.at("length", "type"), "the value has %d registers and is never split, but max_read is %d; raise max_read", end-first, d.MaxRead)
	case cut:
		p.failf(p.at("address", "register"), "the point lies partly in the block at %s %d, so no one read holds it; widen the block", block.Table, block.Address)
	}
}

func (p *pointDraft) checkLimitOrder() (ok bool) {
	if !p.Min.IsNull() && !p.Max.IsNull() && p.Min.Compare(p.Max) > 0 {
		p.failf(p.at("min", "max"), "min (%s) is above max (%s)", p.Min, p.Max)
		return false
	}
	return true
}

func (p *pointDraft) checkLimits(resolved *drivers.Point) {
	info := resolved.Info
	if p.Min.IsNull() && p.Max.IsNull() {
		return
	}
	lowest, highest := resolved.Codec.Range()
	switch at := p.at("min", "max"); {
	case !p.checkLimitOrder():
	case info.Lowest.Compare(info.Highest) > 0:
		p.failf(at, "no value is within the limits, as the device holds %s to %s; give them in the point's unit, after any scale", lowest, highest)
	case resolved.Codec.Type == point.TypeSignMagnitude && (p.Min.Float() < lowest.Float()-info.Step || p.Max.Float() > highest.Float()+info.Step):
		p.failf(at, "the output reaches only %s to %s (±10.4 V); keep min and max within that", lowest, highest)
	}
}

func (p *pointDraft) checkStates(resolved *drivers.Point) {
	if len(p.States) == 0 {
		return
	}
	lowest := point.Int(0)
	highest := point.Int(1)
	if resolved.Info.Kind == point.Number {
		lowest, highest = resolved.Codec.Range()
	}
	for _, state := range p.States {
		if value := point.Int(state.Value); value.Compare(lowest) < 0 || value.Compare(highest) > 0 {
			p.failf(p.at("states"), "the state %d can never occur, as the point's values run from %s to %s", state.Value, lowest, highest)
		}
		if other, ambiguous := p.stateNumbered(state); ambiguous && resolved.Info.Writable {
			p.failf(p.at("states"), "the command %d could mean the state %d or the one named so; make that name more than a number", other, other)
		}
	}
}

// stateNumbered reports whether a state's name is the number of another state.
func (p *pointDraft) stateNumbered(state point.State) (int64, bool) {
	number, err := point.ParseNumber(state.Name)
	if err != nil || number.Form() != point.FormInt || number.Int() == state.Value {
		return 0, false
	}
	_, listed := slices.BinarySearchFunc(p.States, number, func(s point.State, n point.Value) int { return point.Int(s.Value).Compare(n) })
	return number.Int(), listed
}
