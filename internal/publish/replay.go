package publish

import (
	"math/bits"

	"gatewayd/internal/publish/spool"
)

// replayState says which of the spool's samples, by their numbers, the broker has.
//
// The spool lets go of samples only in order. So a refused sample holds back
// all behind it, which are delivered meanwhile. A later pass sends only the refused ones.
type replayState struct {
	// position is where this pass has had its answers up to, and seen the furthest of any pass.
	position, seen uint64
	// refused has a bit for each sample from base on. Its first word is not 0.
	refused []uint64
	base    uint64
}

// confirmed is the number before which the spool may let go.
func (r *replayState) confirmed() uint64 {
	if len(r.refused) == 0 {
		return r.seen
	}
	return r.base + uint64(bits.TrailingZeros64(r.refused[0]))
}

// wanted reports whether a sample is still to be delivered.
func (r *replayState) wanted(number uint64) bool {
	at := number - r.base
	marked := number >= r.base && at/64 < uint64(len(r.refused)) && r.refused[at/64]>>(at%64)&1 == 1
	return number >= r.seen || marked
}

// advance notes that this pass is done with the samples before end, other than those that it refuses after this call.
func (r *replayState) advance(end uint64) {
	for number := max(r.position, r.base); number < min(end, r.base+64*uint64(len(r.refused))); number++ {
		r.refused[(number-r.base)/64] &^= 1 << ((number - r.base) % 64)
	}
	r.position = max(r.position, end)
	r.seen = max(r.seen, end)
	for len(r.refused) > 0 && r.refused[0] == 0 {
		r.refused = r.refused[1:]
		r.base += 64
	}
}

func (r *replayState) refuse(number uint64) {
	if len(r.refused) == 0 {
		r.base = number &^ 63
	}
	if number < r.base {
		r.refused = append(make([]uint64, (r.base-number+63)/64), r.refused...)
		r.base = number &^ 63
	}
	for (number-r.base)/64 >= uint64(len(r.refused)) {
		r.refused = append(r.refused, 0)
	}
	r.refused[(number-r.base)/64] |= 1 << ((number - r.base) % 64)
}

// pushWanted queues the runs of a stored poll's samples that are still to be delivered.
func (r *replayState) pushWanted(to *queue[spool.Stored], stored spool.Stored) {
	count := len(stored.Samples)
	first := stored.End - uint64(count)
	if first >= r.seen {
		to.push(stored)
		return
	}
	for from := 0; from < count; from++ {
		end := from
		for end < count && r.wanted(first+uint64(end)) {
			end++
		}
		if end > from {
			run := stored
			run.Samples = stored.Samples[from:end]
			run.End = first + uint64(end)
			to.push(run)
		}
		from = end
	}
}
