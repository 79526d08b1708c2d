package site

import (
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
)

// resolveQuirks leaves each line with the quirks that its framing can have. A quirk that would do nothing is refused.
func (c *compiler) resolveQuirks(given *config.Bus, b *Bus, drafts []*deviceDraft) {
	possible := b.Line.PossibleQuirks()
	for _, d := range drafts {
		own := d.Line.PossibleQuirks()
		possible |= own
		if d.given.At.Has("quirks") {
			c.refuseIdleQuirks(d.given.At, d.Line.Quirks&^own, d.Line)
		}
		d.Line.Quirks &= own
	}
	c.refuseIdleQuirks(given.At, b.Line.Quirks&^possible, b.Line)
	b.Line.Quirks &= b.Line.PossibleQuirks()

	for i, d := range drafts {
		differs := func(twin *deviceDraft) bool {
			return twin.Station(b.Port) == d.Station(b.Port) && twin.Line.Quirks != d.Line.Quirks
		}
		if twin := slices.IndexFunc(drafts[:i], differs); twin >= 0 {
			c.problems.Errorf(d.at("quirks"), "%s and %s are one device on the wire; give them the same quirks", drafts[twin].Info.Name, d.Info.Name)
		}
	}
	// Any late reply could pass for that of a device that gives neither id, so all must keep the late-reply rule.
	const neitherID = bus.TCPTransaction | bus.AnySlave
	if slices.ContainsFunc(drafts, func(d *deviceDraft) bool { return d.Line.Quirks&neitherID == neitherID }) {
		b.Line.Quirks |= bus.TCPTransaction
		for _, d := range drafts {
			d.Line.Quirks |= bus.TCPTransaction
		}
	}
}

func (c *compiler) refuseIdleQuirks(at config.Place, idle bus.Quirks, line bus.Line) {
	switch possible := line.PossibleQuirks(); {
	case idle == 0:
	case possible == 0:
		c.problems.Errorf(at.Key("quirks"), "there are no quirks for aob, or for frames without CRC; remove the key")
	default:
		c.problems.Errorf(at.Key("quirks"), "the quirk %v does nothing under protocol %s, whose quirks are %v; remove it, or set protocol", idle, line.Protocol, possible)
	}
}
