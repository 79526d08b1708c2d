package regmap

import (
	"cmp"
	"strings"

	"gatewayd/internal/tools/regmap/profile"
)

// entry is the point as the profile has it.
func (p *point) entry() *profile.Point {
	v := p.conversion
	written := cmp.Or(p.name, p.row.name())
	e := &profile.Point{
		Name:    profile.Slug(written),
		Table:   p.table,
		Address: p.address,
		Type:    p.dataType.String(),
		Length:  p.words,
		Order:   string(p.order),
		Mask:    p.mask,
		Scale:   v.scale,
		Offset:  v.offset,
		Line:    v.line,
		Unit:    v.unit,
		States:  p.states,
	}
	if v.exponent != nil {
		e.Exponent = &p.exponent
	}
	description := p.row.get(roleDescription)
	if h, ok := halfIn(description); ok && p.name != "" {
		description = profile.Tidy(h.whole)
	}
	if description != "" && !listsStates(description) {
		e.Label = shorten(description, 120)
	} else if !strings.EqualFold(written, e.Name) {
		e.Label = shorten(written, 120)
	}
	if p.table.Writable() && p.row.access() == readWrite {
		e.Comment = "the map allows writing"
	}
	return e
}
