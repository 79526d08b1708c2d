package publish

import (
	"iter"
	"slices"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/spool"
)

// confirm notes that the broker has answered the connection's messages up to a number.
// It has them all, but for those that were refused.
func (o *outbox) confirm(messages uint64, newlyRefused ...uint64) {
	o.refused = append(o.refused, newlyRefused...)
	slices.Sort(o.refused)
	refused := o.refused
	o.live.confirm(messages, func(r receipt[event]) {
		o.sentWeight -= r.item.weight()
		var again []point.Sample
		for i := range r.refusedParts(refused, len(r.item.poll.Samples)) {
			again = append(again, r.item.poll.Samples[i])
		}
		if len(again) > 0 {
			r.item.poll.Samples = again
			o.spool(r.item)
		}
	})
	o.replay.confirm(messages, func(r receipt[spool.Stored]) {
		o.replayed.advance(r.item.End)
		count := len(r.item.Samples)
		for i := range r.refusedParts(refused, count) {
			o.replayed.refuse(r.item.End - uint64(count-i))
		}
	})
	o.results.confirm(messages, func(r receipt[point.Result]) {
		for range r.refusedParts(refused, 1) {
			o.losses.add(lostResults, 1)
		}
	})
	o.retained.obsolete.confirm(messages, func(receipt[string]) {})
	// An item waits for the last of its messages, and so must the refusal of an earlier one.
	keepFrom, _ := slices.BinarySearch(refused, min(o.live.oldest(), o.replay.oldest(), o.results.oldest())+1)
	o.refused = refused[keepFrom:]
}

// refusedParts yields the places of those of an item's parts that were refused.
// Unless each part had a message of its own, one refusal counts for all.
func (r receipt[T]) refusedParts(refused []uint64, parts int) iter.Seq[int] {
	return func(yield func(int) bool) {
		from, _ := slices.BinarySearch(refused, r.after+1)
		to, _ := slices.BinarySearch(refused, r.last+1)
		all := r.withheld || from < to && !r.each
		for i := 0; i < parts && (all || from < to); i++ {
			if (all || slices.Contains(refused[from:to], r.after+1+uint64(i))) && !yield(i) {
				return
			}
		}
	}
}
