package publish

import (
	"testing"

	"gatewayd/internal/host/state"
)

func TestTheSentMarksKeepToTheirRoom(t *testing.T) {
	for _, room := range []int{0, 3} {
		facts := state.NoFacts()
		s := loadSentSet(facts, "sent")
		s.mostSaved = room
		for m := range mark(10 * marksPerChunk) {
			s.add(m + 1)
			s.save()
		}
		if stored := s.kind.Keys(facts); len(stored) != room || len(s.marks) != 10*marksPerChunk {
			t.Errorf("with room for %d chunks, %d are stored, and %d marks are known", room, len(stored), len(s.marks))
		}
	}
}

func TestTheSentMarksGiveUpRoomThatHasShrunk(t *testing.T) {
	facts := state.NoFacts()
	var last mark
	for _, room := range []int{8, 2} {
		s := loadSentSet(facts, "sent")
		s.mostSaved = room
		for range room * marksPerChunk {
			last++
			s.add(last)
			s.save()
		}
		if stored := s.kind.Keys(facts); len(stored) != room {
			t.Errorf("with room for %d chunks, %d are stored", room, len(stored))
		}
	}
}
