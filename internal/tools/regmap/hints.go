package regmap

import (
	"slices"
	"strings"
)

var (
	saysLowest = lazily(`^((value|data|setting|range) )?(min|minimum|lowest|(low|lower) (limit|bound))( (value|val|limit|range))?\b|^(최소|最小|下限)`)
	// Accounts write -5 as (5) or 5-.
	negativeNumber = lazily(`^(-[\d.,]*[1-9]|\([\d.,]*[1-9][\d.,]*\)$|[\d.,]*[1-9][\d.,]*-$)`)
	negativeRange  = lazily(`(?i)(?:^|[ :(\[])(-[\d.,]*[1-9][\d.,]* ?\S{0,3}? ?(?:-|~|\.\.+|…|to) ?\+?\d[\d.,]*|± ?\d[\d.,]*$)`)
	offsetInProse  = lazily(`(?i)(?:\b(?:offset|bias|biased)\b|偏移|오프셋)[^\d;]{0,16}[1-9]\d*|\b[1-9]\d* ?\S{0,3} offset\b|\b(?:subtract|minus|plus|add) [1-9]\d+\b|\b(?:value|raw|data) ?[-+] ?[1-9]\d+`)
)

// lowestColumn finds the lower limits, which are not imported but may show a sign.
func (c *converter) lowestColumn(b *block) int {
	return slices.IndexFunc(b.headings, func(heading string) bool {
		_, forced := c.given.columns[fold(heading)]
		return !forced && saysLowest().MatchString(foldHeading(heading))
	})
}

// belowZero returns the limit or range by which a row's value can be negative, if it has one.
func (r *row) belowZero() string {
	if i := r.block.lowest; i >= 0 && negativeNumber().MatchString(r.cell(i)) {
		return r.cell(i)
	}
	for _, role := range []role{roleStates, roleUnit, roleRemark} {
		if m := negativeRange().FindStringSubmatch(r.get(role)); m != nil && (role != roleRemark || !strings.HasPrefix(m[1], "±")) {
			return m[1]
		}
	}
	return ""
}

// applyHints looks for what a row says of its value outside the columns for that.
func (c *converter) applyHints(p *point) {
	r := p.row
	v := p.conversion
	if !p.dataType.integer() {
		return
	}
	name := shorten(r.name(), 60)
	if hint := scaleInProse().FindString(r.prose()); hint != "" && v.identity() && p.states == nil {
		c.notef(r.at, "%q is imported with no scale, but its text has %q; check it", name, strings.Trim(hint, " ;(:"))
	}
	if v.offset != 0 || v.line != nil || v.scale < 0 {
		return
	}
	if hint := offsetInProse().FindString(r.prose() + "; " + r.get(roleStates) + "; " + r.get(roleUnit)); hint != "" && p.states == nil {
		c.notef(r.at, "%q is imported with no offset, but its text has %q; check it", name, hint)
		return
	}
	limit := r.belowZero()
	_, statesSign := r.sign()
	switch {
	case limit == "" || p.dataType.kind == signed || p.mask != 0:
	case r.get(roleType) == "" && !statesSign:
		p.dataType.kind = signed
		c.notef(r.at, "%q is imported as %s, since its limits go below zero (%s)", name, p.dataType, limit)
	default:
		c.notef(r.at, "%q is imported as %s, as the file says, but its limits go below zero (%s); check its type", name, p.dataType, limit)
	}
}
