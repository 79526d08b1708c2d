package regmap

import (
	"cmp"
	"strings"
)

// An order is the place of a value's bytes in its registers.
type order string

const (
	abcd order = "ABCD"
	cdab order = "CDAB"
	badc order = "BADC"
	dcba order = "DCBA"
	// notABCD is for words that vendors use for more than one order.
	notABCD order = "not ABCD"
	// unclear is for words that do not even rule out ABCD.
	unclear order = "unclear"
)

var (
	orderPhrases = []phrase[order]{
		say(cdab, `\b(c ?d ?a ?b|gh ?ef ?cd ?ab|(big endian )?(words?|registers?) ?swap(ped)?|swap(ped)? ?words?|little endian byte swap(ped)?|mid little( endian)?|`+
			`(low|lo|lower|least significant) (order )?(word|register) first|first word low|ls[wr] first|lsw msw|lsr msr|little endian words?( order)?|word order little( endian)?)\b`),
		say(badc, `\b(b ?a ?d ?c|ba ?dc ?fe ?hg|big endian byte swap(ped)?|mid big( endian)?)\b`),
		say(dcba, `\b(d ?c ?b ?a|hg ?fe ?dc ?ba)\b`),
		say(abcd, `\b(a ?b ?c ?d( ?ef ?gh)?|big ?endian|(high|hi|higher|most significant) (order )?(word|register) first|ms[wr] first|msw lsw|msr lsr)\b`),
		say(notABCD, `\b(little ?endian|bytes? ?swap(ped)?|swap(ped)? bytes?|lsb first)\b`),
	}
	// orderSuffixes end a type's name: "floatsw", "uint32_le".
	orderSuffixes = map[string]order{
		"be": abcd, "le": dcba, "sw": cdab, "ws": cdab, "sb": notABCD,
		"abcd": abcd, "cdab": cdab, "badc": badc, "dcba": dcba,
		"swap": notABCD, "swapped": notABCD, "inverse": unclear, "reverse": notABCD, "reversed": notABCD,
	}
	swapped = lazily(`^swap(ped)? `)
)

// cutOrder takes the words for an order out of a folded type.
func cutOrder(words string) (string, order) {
	found := meanings(orderPhrases, words)
	for _, p := range orderPhrases {
		words = p.pattern().ReplaceAllString(words, "")
	}
	if len(found) == 0 && swapped().MatchString(words) {
		return swapped().ReplaceAllString(words, ""), notABCD
	}
	return words, orderAmong(found)
}

// orderAmong is the order that several statements come to.
func orderAmong(found []order) (result order) {
	for _, o := range found {
		narrows := result == notABCD && o != abcd
		switch {
		case result == "" || o == result || narrows:
			result = o
		case o != notABCD || result == abcd:
			return unclear
		}
	}
	return result
}

// orderInProse is the order that a remark names, if any.
func orderInProse(remark string) order {
	words := fold(remark)
	found := orderAmong(meanings(orderPhrases, words))
	if found != "" && hedge().MatchString(words) {
		return unclear
	}
	return found
}

// orderInColumn reads a cell with the help of its heading: "little" under "Word order", "yes" under "Swap words".
func orderInColumn(col column, cell string) order {
	words := fold(cell)
	ofWords := strings.Contains(col.says, "word") && !strings.Contains(col.says, "byte")
	yes, yesOrNo := parseYesNo(cell)
	switch found := orderAmong(meanings(orderPhrases, words)); {
	case isBlank(cell):
		return ""
	case yesOrNo && (strings.Contains(col.says, "swap") || strings.Contains(col.says, "mixed")):
		if !yes {
			return abcd
		} else if ofWords {
			return cdab
		}
		return notABCD
	case found == notABCD && ofWords && strings.HasPrefix(words, "little"):
		return cdab
	case found != "":
		return found
	}
	switch words {
	case "be", "big", "be be", "high first", "msb first", "high low", "hi lo", "normal", "ab":
		return abcd
	case "ba":
		return badc
	case "le", "little", "low first", "low high", "lo hi", "swap", "swapped":
		if ofWords {
			return cdab
		}
		return notABCD
	}
	return unclear
}

// orderOf settles a value's order; it is empty where none needs stating.
func (c *converter) orderOf(r *row, t dataType, words int) (order, error) {
	var inColumns []order
	for _, col := range r.block.columns[roleOrder] {
		if o := orderInColumn(col, r.cell(col.index)); o != "" {
			inColumns = append(inColumns, o)
		}
	}
	stated := cmp.Or(t.order, orderAmong(inColumns))
	if t.kind == text && strings.HasSuffix(r.address.suffix, "l") {
		return badc, nil
	}
	if t.kind == text || words == 1 {
		// Only bytes can be swapped here, and a column that is filled in for all rows speaks of words.
		typeSwapsBytes := t.order == dcba || t.order == badc
		if typeSwapsBytes || stated == badc && words == 1 {
			return badc, nil
		}
		oneWord := words == 1 && t.bits == 16
		if oneWord && (stated == dcba || t.order == notABCD) {
			c.notef(r.at, "%q is imported with its high byte first, although the file names another order; if its bytes are swapped, add order: BADC", r.name())
		}
		return "", nil
	}
	stated = cmp.Or(stated, orderInProse(r.prose()), c.facts.order)
	flag := c.given.order
	leftOpen := stated == "" || stated == notABCD || stated == unclear
	switch {
	case stated == "" && flag == "":
		c.facts.assumedOrder++
		return "", nil
	case (stated == notABCD || stated == unclear) && flag == "":
		return "", ask("--order", "the file speaks of a byte or word order in words that vendors use differently; give --order CDAB (low word first), DCBA, BADC or ABCD")
	case stated == notABCD && flag == abcd:
		return "", ask("--order", "--order ABCD contradicts the file, which says that this value is swapped")
	case leftOpen || stated == flag:
		c.facts.orderFlag.fitted = true
		return flag, nil
	}
	c.facts.orderFlag.overruled(r, string(stated))
	return stated, nil
}
