package publish

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"

	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

const (
	// marksPerChunk makes a chunk that fits a fact.
	marksPerChunk = 128
	// Of the newest keptChunks, at most the newest savedChunks outlast a restart.
	keptChunks  = 160
	savedChunks = 32
	// storedChunkSize is that of a chunk's fact, in base 64 and with its key.
	storedChunkSize = 1450
)

// mark stands for one sample. It outlasts the spool, which gives back copies of the descriptions, and times in milliseconds.
type mark uint64

func markOf(poll point.Poll, s point.Sample) mark {
	text := make([]byte, 0, 160)
	for _, number := range [...]uint64{uint64(poll.Timebase), uint64(s.Time.UnixMilli()), uint64(s.Reason), s.Value.Uint()} {
		text = binary.BigEndian.AppendUint64(text, number)
	}
	for _, name := range [...]string{poll.Device.Name, s.Point.Name, s.Value.Text()} {
		text = append(append(text, name...), 0)
	}
	hash := fnv.New64a()
	hash.Write(text)
	return mark(hash.Sum64() | 1)
}

// chunk always has the same size, so that its fact never has to move. Its unused marks are 0.
type chunk [marksPerChunk]mark

// sentSet is samples that have been sent while their time might yet be corrected, and of which a copy is stored.
// When it is full, the oldest go.
type sentSet struct {
	facts *state.Facts
	kind  state.Kind[[]byte]
	marks map[mark]bool
	// chunks is oldest first. Next is the number of the chunk to come, and free the room in the last.
	chunks     []*chunk
	next, free int
	// unsaved is how many of the last chunks have changed.
	unsaved int
	// mostSaved keeps the set to a quarter of the reserve. On a small disk, totals, ids and samples need the room more.
	mostSaved int
}

func loadSentSet(facts *state.Facts, name string) *sentSet {
	s := &sentSet{facts: facts, kind: state.Kind[[]byte]{Name: name, Many: true}, marks: map[mark]bool{}}
	s.mostSaved = min(savedChunks, facts.RoomFor(storedChunkSize)/4)
	for _, key := range s.kind.Keys(facts) {
		stored, _ := s.kind.Get(facts, key)
		c := new(chunk)
		number, err := strconv.Atoi(key)
		if _, damage := binary.Decode(stored, binary.BigEndian, c); err != nil || damage != nil {
			continue
		}
		s.chunks = append(s.chunks, c)
		s.next = number + 1
		for _, m := range c {
			s.marks[m] = true
		}
	}
	return s
}

func chunkKey(number int) string { return fmt.Sprintf("%012d", number) }

func (s *sentSet) add(m mark) {
	if s.marks[m] {
		return
	}
	if s.free == 0 {
		s.addChunk()
	}
	s.marks[m] = true
	s.chunks[len(s.chunks)-1][marksPerChunk-s.free] = m
	s.free--
	s.unsaved = max(s.unsaved, 1)
}

func (s *sentSet) addChunk() {
	if len(s.chunks) >= keptChunks {
		for _, m := range s.chunks[0] {
			delete(s.marks, m)
		}
		s.chunks = slices.Delete(s.chunks, 0, 1)
	}
	// An earlier process may have had room for more.
	s.kind.Keep(s.facts, func(key string) bool { return key > chunkKey(s.next-s.mostSaved) })
	s.chunks = append(s.chunks, new(chunk))
	s.next++
	s.free = marksPerChunk
	s.unsaved++
}

// save reports whether there was something new.
func (s *sentSet) save() (changed bool) {
	s.unsaved = min(s.unsaved, s.mostSaved)
	changed = s.unsaved > 0
	for ; s.unsaved > 0; s.unsaved-- {
		stored, _ := binary.Append(nil, binary.BigEndian, s.chunks[len(s.chunks)-s.unsaved]) // its size is fixed
		_ = s.kind.Put(s.facts, chunkKey(s.next-s.unsaved), stored)                          // and small enough
	}
	return changed
}

func (s *sentSet) clear() {
	if len(s.chunks) > 0 {
		s.kind.Keep(s.facts, func(string) bool { return false })
		*s = sentSet{facts: s.facts, kind: s.kind, marks: map[mark]bool{}, mostSaved: s.mostSaved}
	}
}
