package regmap

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// A half is a row whose text calls it the high or the low part of something.
type half struct {
	// whole is that text without those words.
	whole string
	high  bool
	// marked is true for "H" and "(high)", and sure for "high word". A bare "high" is as often a threshold.
	marked, sure bool
}

const (
	highWords = `high|higher|hi|upper`
	sideWords = highWords + `|low|lower|lo`
	// trailing is a unit after the name.
	trailing = `( ?[(\[][^()\[\]]*[)\]])?$`
)

var (
	sureHalf   = lazily(`(?i)[(\[]?\b((?:` + sideWords + `|[hl]|(?:most|least) significant)[ -]?(?:order )?(?:word|register|16[ -]?bits?)|[ml]s[wr])\b[)\]]?( of\b)?|[(\[]?([高低](?:16)?[位字]|[상하]위)[)\]]?`)
	markedHalf = lazily(`(?i)(?:[ .-](hi|lo|[hl]|[ml]sb)|[(\[](` + sideWords + `|[hl]|[ml]sb)[)\]])` + trailing)
	bareHalf   = lazily(`(?i)[ .(-](` + sideWords + `)(?: (?:byte|bits?|part|half))?\)?` + trailing)
	middlePart = lazily(`(?i)[ .(\[-]+(?:m|mid|middle)(?:[ -]?(?:` + sideWords + `))?(?:[ -](?:word|register|16[ -]?bits?))?[)\]]?` + trailing)
	camelHalf  = lazily(`([a-z\d])(H|L|Hi|Lo|High|Low)$`)
	saysHigh   = lazily(`(?i)^(h|upper|m|高|상)`)
	threshold  = lazily(`\b(limits?|lim|alarms?|alm|threshold|warn(ing)?|trip|set ?points?|sp|range|scale|cut ?(off|out)|band|delay|fault|max|min)\b`)
	wideValue  = lazily(`\b(energy|total|count(er)?|yield|hours|power|serial|[km]?(wh|varh|vah))\b`)
)

// halfIn reads "Power H", "Power (high)" and "High word of power".
func halfIn(text string) (half, bool) {
	text = camelHalf().ReplaceAllString(strings.ReplaceAll(text, "_", " "), "$1 $2")
	if m := sureHalf().FindStringSubmatch(text); m != nil {
		return half{
			whole:  strings.Replace(text, m[0], " ", 1),
			high:   saysHigh().MatchString(m[1] + m[3]),
			marked: true,
			sure:   true,
		}, true
	}
	if m := markedHalf().FindStringSubmatch(text); m != nil {
		return half{
			whole:  strings.TrimSuffix(text, m[0]) + m[3],
			high:   saysHigh().MatchString(m[1] + m[2]),
			marked: true,
			sure:   false,
		}, true
	}
	if m := bareHalf().FindStringSubmatch(text); m != nil {
		return half{
			whole:  strings.TrimSuffix(text, m[0]) + m[2],
			high:   saysHigh().MatchString(m[1]),
			marked: false,
			sure:   false,
		}, true
	}
	return half{}, false
}

// half looks at the name, then at a description, then at a remark that says nothing else.
func (r *row) half() (half, bool) {
	h, ok := halfIn(r.name())
	described, found := halfIn(r.get(roleDescription))
	confirms := described.sure && described.high == h.high
	if found && (!ok || confirms) {
		described.whole = cmp.Or(h.whole, strings.TrimSpace(described.whole), r.name())
		h = described
		ok = true
	}
	if remarked, found := halfIn(r.get(roleRemark)); found && remarked.sure && fold(remarked.whole) == "" {
		remarked.whole = cmp.Or(h.whole, r.name())
		h = remarked
		ok = true
	}
	h.whole = strings.Trim(strings.Join(strings.Fields(h.whole), " "), " ,:-")
	return h, ok && !h.both()
}

// middle reads "Energy M" and "Energy mid word". A bare "mid" is as often a threshold.
func (r *row) middle() (half, bool) {
	name := strings.ReplaceAll(r.name(), "_", " ")
	m := middlePart().FindStringSubmatch(name)
	if m == nil {
		return half{}, false
	}
	return half{whole: strings.TrimSuffix(name, m[0]) + m[1], marked: len(fold(m[0])) == 1 || strings.Contains(fold(m[0]), " ")}, true
}

// both is true for a remark on the order of a whole value, such as "high word first".
func (h half) both() bool {
	return sureHalf().MatchString(h.whole) || strings.HasSuffix(fold(h.whole), "first")
}

// withWholeValues joins the two rows of a 32-bit value, and drops a half that has no other.
func (c *converter) withWholeValues(points []*point, rows []*row) []*point {
	halves := map[*row]half{}
	listed := map[side]bool{}
	for _, r := range rows {
		if h, ok := r.half(); ok {
			halves[r] = h
			listed[side{whole: fold(h.whole), high: h.high}] = true
		}
	}
	var kept []*point
	for i := 0; i < len(points); i++ {
		p := points[i]
		if h, ok := p.row.middle(); ok && c.isMiddle(p, h, listed) {
			c.leaveOut(p.row, errors.New("it is the middle of a value in several rows; add that by hand, as uint48 or uint64"))
			continue
		}
		h, isHalf := halves[p.row]
		isHalf = isHalf && p.mayBeHalf()
		if isHalf && i+1 < len(points) {
			next := points[i+1]
			other, ok := halves[next.row]
			otherHalf := ok && other.high != h.high && fold(other.whole) == fold(h.whole)
			beside := next.table == p.table && (next.address == p.address+1 || next.address == p.address-1)
			if otherHalf && beside && next.mayBeHalf() {
				kept = append(kept, c.join(p, next, h)...)
				i++
				continue
			}
		}
		singleHalf := isHalf && p.words == 1
		surelyHalf := h.sure || listed[side{whole: fold(h.whole), high: !h.high}] && c.meansHalves(p, h)
		if singleHalf && surelyHalf && c.given.halves != separate {
			c.leaveOut(p.row, errors.New("it is half of a value, and the other half is not the register beside it; if it is a whole value, give --halves separate"))
			continue
		}
		looksHalf := singleHalf && h.marked && wideValue().MatchString(foldCamel(h.whole))
		if looksHalf && c.given.halves == "" {
			c.notef(p.row.at, "%q may be half of a value, but no row has the other half; check it", shorten(p.row.name(), 60))
		}
		kept = append(kept, p)
	}
	return kept
}

func (p *point) mayBeHalf() bool {
	wholeRegisters := !p.table.Bits() && p.mask == 0
	return wholeRegisters && p.dataType.integer() && p.words <= 2
}

// What --halves says of two rows that are named high and low.
const (
	join     = "join"
	separate = "separate"
)

// meansHalves is true where the words leave no real doubt.
func (c *converter) meansHalves(p *point, h half) bool {
	words := foldCamel(h.whole + " " + p.conversion.unit)
	if h.sure {
		return true
	}
	return !threshold().MatchString(words) && (h.marked || wideValue().MatchString(words))
}

// join makes one point of two neighbours, where they are halves. h is what the first one's text says.
func (c *converter) join(first, second *point, h half) []*point {
	both := []*point{first, second}
	high := first
	low := second
	if !h.high {
		high = second
		low = first
	}
	switch {
	case first.words == 2 && second.words == 2: // each row has the type of the whole: see withoutContinuations
		return both
	case c.given.halves == separate:
		return both
	case c.given.halves == join && !threshold().MatchString(foldCamel(h.whole)) || c.meansHalves(first, h):
	case threshold().MatchString(foldCamel(h.whole)) && !h.marked:
		return both
	case c.given.halves == "":
		c.raise(first.row.at, ask("--halves", "%q and %q may be the halves of one value, or two values; give --halves join or --halves separate",
			shorten(first.row.name(), 60), shorten(second.row.name(), 60)))
		return both
	}
	whole := *first
	if !whole.convertAs(high, low) {
		for _, p := range both {
			c.leaveOut(p.row, fmt.Errorf("it is half of %q, whose halves disagree in scale or unit; add both by hand, and join them with expr", shorten(h.whole, 60)))
		}
		return nil
	}
	whole.name = h.whole
	whole.address = min(high.address, low.address)
	whole.words = 2
	whole.states = nil
	whole.dataType = dataType{kind: unsigned, bits: 32}
	if high.dataType.kind == signed || low.dataType.kind == signed {
		whole.dataType.kind = signed
	}
	whole.order = map[[2]bool]order{{false, false}: abcd, {true, false}: cdab, {false, true}: badc, {true, true}: dcba}[[2]bool{low.address < high.address, low.order == badc && low.words == 1}]
	for _, p := range both {
		if p.words == 2 && p.order == "" {
			c.facts.assumedOrder--
		}
	}
	c.notef(first.row.at, "%q and %s are imported as the halves of one 32-bit value", shorten(first.row.name(), 60), second.row.at)
	return []*point{&whole}
}

// convertAs takes the conversion that the halves agree on. One of them may leave it unsaid.
func (p *point) convertAs(high, low *point) bool {
	h := high.conversion
	l := low.conversion
	unsaid := func(p *point) bool { return p.conversion.identity() && p.row.get(roleFactor) == "" }
	p.conversion = l
	if unsaid(low) && (h.scale != 65536 || h.unit != l.unit) {
		p.conversion = h
	}
	p.conversion.unit = cmp.Or(l.unit, h.unit)
	equalScale := h.scale == l.scale && h.offset == l.offset && h.exponent == l.exponent
	shiftedScale := h.scale == 65536*l.scale && h.offset == 0
	sameScale := equalScale || shiftedScale
	scalesAgree := sameScale || unsaid(high) || unsaid(low)
	unitsAgree := h.unit == l.unit || h.unit == "" || l.unit == ""
	noLine := h.line == nil && l.line == nil
	return scalesAgree && unitsAgree && noLine
}

// side is one half of the value of that name.
type side struct {
	whole string
	high  bool
}

func (c *converter) isMiddle(p *point, h half, listed map[side]bool) bool {
	mayBeJoined := p.words == 1 && p.mayBeHalf() && c.given.halves != separate
	hasBothEnds := listed[side{whole: fold(h.whole), high: true}] && listed[side{whole: fold(h.whole), high: false}]
	return mayBeJoined && hasBothEnds && c.meansHalves(p, h)
}
