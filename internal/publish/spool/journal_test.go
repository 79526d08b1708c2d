package spool

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"
	"pgregory.net/rapid"

	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

func openJournal(dir string, maxSize int64) (subject, *Journal) {
	s := open(filepath.Join(dir, "spool"), maxSize)
	return s, OpenJournal(state.Folder{Path: dir}, s.Spool, zap.NewNop())
}

func fillDisk(s subject, j *Journal) {
	j.folder.Fault = func() error { return syscall.ENOSPC }
	s.MayWrite = j.folder.MayWrite
}

// numbered makes a poll for each number.
func numbered(from, to int) (polls []point.Poll) {
	for n := from; n < to; n++ {
		at := epoch.Add(time.Duration(n) * time.Second)
		polls = append(polls, point.Poll{Device: meter, Samples: []point.Sample{
			{Point: counter, Value: point.Int(int64(n)), Time: at},
			{Point: noise, Value: point.Uint(noiseOf(n)), Time: at},
		}})
	}
	return polls
}

// afterKill returns what a start would find in a folder now.
func afterKill(t *testing.T, dir string) []int {
	copied := t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	s, j := openJournal(copied, 64<<10)
	defer j.Close()
	return s.drain(t)
}

func TestAStopOnAFullDiskUsesTheReserve(t *testing.T) {
	dir := t.TempDir()
	s, j := openJournal(dir, 1<<20)
	fillDisk(s, j)
	s.count(0, 5000)
	s.Read()
	s.Confirm(2 * 10)
	j.Close()
	// The disk is still full at the next start, and at its stop.
	second, j := openJournal(dir, 1<<20)
	fillDisk(second, j)
	second.count(5000, 5100)
	j.Close()
	third, j := openJournal(dir, 1<<20)
	expectRun(t, third.drain(t), 10, 5100)
	j.Close()
	if lost := s.lost[DiskFailing] + second.lost[DiskFailing]; lost > 0 {
		t.Errorf("%d are counted as lost", lost)
	}
	if again := afterKill(t, dir); len(again) > 0 {
		t.Errorf("%d came again", len(again))
	}
}

func TestBeyondTheReserveTheOldestGoAndAreCounted(t *testing.T) {
	dir := t.TempDir()
	s, j := openJournal(dir, 64<<10)
	fillDisk(s, j)
	s.count(0, 20_000)
	j.Close()
	kept := afterKill(t, dir)
	expectRun(t, kept, int(s.lost[DiskFailing]/2), 20_000)
	if len(kept) < 3000 || len(kept) == 20_000 {
		t.Errorf("it kept %d", len(kept))
	}
}

func TestTheJournalHoldsWhatIsWantedHoweverOftenItWraps(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		file, err := os.Create(filepath.Join(t.TempDir(), JournalName))
		must(t, err)
		defer file.Close()
		const size = 4096
		must(t, file.Truncate(size))
		j := &Journal{ring: &ring{file: file, size: size}}
		for batch := range Batch(rapid.IntRange(1, 40).Draw(r, "batches")) {
			polls := numbered(100*int(batch), 100*int(batch)+rapid.IntRange(1, 30).Draw(r, "polls"))
			wanted := batch - min(batch, 2)
			j.Write(batch, polls, wanted)
			_, blocks, err := readRing(file, size)
			must(t, err)
			if len(blocks) != int(batch-wanted+1) || j.incomplete {
				r.Fatalf("batch %d finds %d blocks", batch, len(blocks))
			}
			for i, b := range blocks {
				if polls, err := b.polls(); err != nil || polls[0].Samples[0].Value.Int() != 100*(int64(wanted)+int64(i)) {
					r.Fatalf("block %d is %v, %v", i, polls, err)
				}
			}
		}
	})
}

func TestAMissingOrDamagedReserveIsNoFault(t *testing.T) {
	for name, harm := range map[string]func(path string) error{
		"deleted":   os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 40) },
		"garbled":   func(path string) error { return os.WriteFile(path, slices.Repeat([]byte(entryMagic), 1000), 0o600) },
	} {
		dir := t.TempDir()
		s, j := openJournal(dir, 64<<10)
		j.Write(1, numbered(0, 10), 1)
		must(t, harm(filepath.Join(dir, JournalName)))
		if got := afterKill(t, dir); len(got) > 0 {
			t.Errorf("%s: it gave %v", name, got)
		}
		j.Sync()
		fillDisk(s, j)
		if s.Status().Faults > 0 {
			t.Errorf("%s: %+v", name, s.Status())
		}
		s.count(10, 20)
		j.Close()
		expectRun(t, afterKill(t, dir), 10, 20)
	}
}

func TestAnOutageCommitsOnceAMinute(t *testing.T) {
	dir := t.TempDir()
	s, j := openJournal(dir, 1<<20)
	defer j.Close()
	commits := 0
	s.MayWrite = func() error { commits++; return nil }
	for n := range 100 {
		polls := numbered(n, n+1)
		batch := Batch(n + 1)
		s.Append(polls[0])
		j.Write(batch, polls, j.Follow(s.Spool, batch))
		j.Sync()
	}
	expectRun(t, afterKill(t, dir), 0, 100)
	if commits != 2 {
		t.Errorf("%d commits", commits)
	}
}

// The fixture has blocks of format 2 in the spool and in the journal. It must never be written again.
func TestOpensVersion2(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/v2")))
	s, j := openJournal(dir, 32<<10)
	defer j.Close()
	var bases []point.Timebase
	for polls := s.Read(); len(polls) > 0; polls = s.Read() {
		for _, poll := range polls {
			bases = append(bases, poll.Timebase)
		}
	}
	if want := []point.Timebase{0, 1 << 63, 0, 1 << 63, 0, 1 << 63}; !slices.Equal(bases, want) {
		t.Errorf("the timebases are %v", bases)
	}
	s.Rewind()
	expectRun(t, s.drain(t), 0, 6)
}
