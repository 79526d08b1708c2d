package bus

import (
	"hash/maphash"
	"slices"
)

// question tells one request from another.
type question struct {
	shape          shape
	address, count uint16
}

func questionOf(r Request) question {
	return question{shape: shapeOf(r), address: r.Address, count: r.Count}
}

// questions is a set.
type questions []question

func (qs *questions) add(more ...question) {
	for _, q := range more {
		if !slices.Contains(*qs, q) {
			*qs = append(*qs, q)
		}
	}
}

func (qs *questions) empty() { *qs = (*qs)[:0] }

// firstFor finds the first that a reply could answer, or -1.
func (qs *questions) firstFor(reply shape) int {
	return slices.IndexFunc(*qs, func(q question) bool { return reply.answers(q.shape) })
}

func (qs *questions) fit(reply shape) bool { return qs.firstFor(reply) >= 0 }

// like reports whether the reply to another read would pass for this one's.
func (qs *questions) like(q question) bool {
	return slices.ContainsFunc(*qs, func(other question) bool { return other.shape == q.shape && other != q })
}

// fingerprint tells one reply from another.
type fingerprint struct {
	shape shape
	sum   uint64
}

var fingerprintSeed = maphash.MakeSeed()

func fingerprintOf(f frame) fingerprint {
	return fingerprint{shape: f.shape, sum: maphash.Bytes(fingerprintSeed, f.data)}
}
