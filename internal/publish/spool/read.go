package spool

import (
	"cmp"
	"errors"
	"slices"
	"syscall"

	"gatewayd/internal/point"
)

// Stored is a poll from the spool. Its descriptions are copies, with the device's
// Name and each point's Name, Kind, Type, Form, Unit and the States that occur.
type Stored struct {
	point.Poll
	// End is the number of the sample after its last, for Confirm.
	End uint64
}

// Read hands out the oldest polls that it has not handed out before, a few
// thousand samples at most, or none if there are none or they cannot be read just now.
func (s *Spool) Read() []Stored {
	for {
		s.read = max(s.read, s.oldest)
		g := s.segmentToRead()
		gone := slices.IndexFunc(s.skipped, func(gone span) bool { return gone.first <= s.read && s.read < gone.end })
		switch {
		case gone >= 0:
			s.read = s.skipped[gone].end
		case g != nil && s.read < g.first:
			s.skip(span{first: s.read, end: g.first, counted: false})
		case g != nil:
			err := s.load(g)
			if shortage(err) {
				return nil
			}
			if polls := s.readSegment(g, err); len(polls) > 0 {
				return polls
			}
		case s.read < s.durable:
			s.skip(span{first: s.read, end: s.durable, counted: false})
		case s.read < s.next:
			return s.readMemory()
		default:
			return nil
		}
	}
}

// AllRead reports whether Read has handed out all that there is.
func (s *Spool) AllRead() bool { return s.read >= s.next }

// Rewind has Read start again from the oldest sample that is not confirmed.
func (s *Spool) Rewind() {
	s.read = s.oldest
	s.loaded = nil
}

func (s *Spool) segmentToRead() *segment {
	for _, g := range s.segments {
		if g.end > s.read {
			return g
		}
	}
	return nil
}

var errMissingBlocks = errors.New("some of its blocks are missing or fail their checksum")

// shortage reports whether an error will pass, and says nothing about the file.
func shortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.ENOMEM)
}

// load makes loaded the blocks of a segment that are still to be read.
func (s *Spool) load(g *segment) (err error) {
	s.loaded = from(s.loaded, s.read)
	if len(s.loaded) == 0 || s.loadedFrom != g {
		g.seal()
		s.loaded, err = g.blocks()
		s.loaded = from(s.loaded, s.read)
		s.loadedFrom = g
	}
	return err
}

// readSegment reads one loaded block, or passes over one stretch of damage. err is that of load.
func (s *Spool) readSegment(g *segment, err error) []Stored {
	resume := g.end
	if len(s.loaded) > 0 {
		b := s.loaded[0]
		resume = min(b.first(), g.end)
		if b.first() <= s.read {
			var polls []Stored
			polls, err = s.unpack(b, g.end)
			if err == nil {
				return polls
			}
			resume = min(b.end(), g.end)
		}
	}
	s.noteDamage(g, cmp.Or(err, errMissingBlocks))
	s.lost(Damaged, resume-s.read)
	s.skip(span{first: s.read, end: resume, counted: true})
	return nil
}

// skip passes over samples that are gone.
func (s *Spool) skip(gone span) {
	s.skipped = append(s.skipped, gone)
	slices.SortFunc(s.skipped, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	s.read = gone.end
	s.Confirm(s.oldest)
}

func (s *Spool) readMemory() []Stored {
	if len(from(s.memory, s.read)) == 0 {
		s.closeDraft()
	}
	b := from(s.memory, s.read)[0]
	polls, err := s.unpack(b, b.end())
	if err != nil {
		panic("spool: cannot read a block that never left memory: " + err.Error())
	}
	return polls
}

// from returns the blocks that hold the sample of this number or later ones.
func from(blocks []block, number uint64) []block {
	for len(blocks) > 0 && blocks[0].end() <= number {
		blocks = blocks[1:]
	}
	return blocks
}

// unpack hands out what a block holds from s.read up to end.
func (s *Spool) unpack(b block, end uint64) ([]Stored, error) {
	polls, err := b.polls()
	if err != nil {
		return nil, err
	}
	stored := make([]Stored, 0, len(polls))
	number := b.first()
	for _, poll := range polls {
		number += uint64(len(poll.Samples))
		if number > s.read && number <= end {
			poll.Samples = lastSamples(poll, number-s.read)
			stored = append(stored, Stored{Poll: poll, End: number})
		}
	}
	if number != b.end() || len(stored) == 0 {
		return nil, errContent
	}
	s.read = stored[len(stored)-1].End
	return stored, nil
}
