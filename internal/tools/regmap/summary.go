package regmap

import "slices"

var summaryWord = lazily(`^((grand|sub) ?)?(totals?|sum|count)( (number )?(of )?(registers|points|rows|words|addresses))?$|^(summe|gesamt|gesamtergebnis|합계|총계|소계|合计|总计|小计|合計)$`)

// markSummaries finds the rows that add up those above them, so that no sum passes for an address.
// A register may well be called "Total", so the word alone is not enough.
func markSummaries(rows []*row) {
	var sum, sumOfAll, highest, count int
	allTyped := true
	for _, r := range rows {
		if !r.located {
			continue
		}
		number := r.address.number
		addsUp := (number == sum || number == sumOfAll) && number > highest+4 // else it is just the next register
		standsOut := addsUp || allTyped && r.get(roleType) == ""
		if count >= 2 && standsOut && r.looksLikeSummary() {
			r.located = false
			r.summary = true
			sum = 0
			continue
		}
		sum += number
		sumOfAll += number
		highest = max(highest, number)
		count++
		allTyped = allTyped && r.get(roleType) != ""
	}
}

// looksLikeSummary reports whether a row has such a word, and otherwise only numbers.
func (r *row) looksLikeSummary() bool {
	words := slices.DeleteFunc(slices.Clone(r.filled()), bareNumber().MatchString)
	return len(words) == 1 && summaryWord().MatchString(fold(words[0]))
}
