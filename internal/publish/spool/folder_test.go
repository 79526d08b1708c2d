package spool

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"gatewayd/internal/point"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fillUp makes the disk full while the spool has more than so many bytes.
func (s subject) fillUp(room int64) {
	s.MayWrite = func() error {
		if s.size() > room {
			return syscall.ENOSPC
		}
		return nil
	}
}

// overflow appends more than the memory holds, in texts that do not compress.
func (s subject) overflow() {
	text := &point.Point{Name: "text", Type: "string", Kind: point.Text, Form: point.FormText}
	for n := 0; s.memorySize <= memoryLimit; {
		var noise strings.Builder
		for ; noise.Len() < 32<<10; n++ {
			noise.WriteString(point.Uint(noiseOf(n)).String())
		}
		s.Append(point.Poll{Device: meter, Samples: []point.Sample{{Point: text, Value: point.String(noise.String()), Time: epoch}}})
	}
	s.Sync()
}

func TestAStopOnAFullDiskKeepsWhatIsStored(t *testing.T) {
	dir := t.TempDir()
	s := open(dir, 64<<20)
	s.count(0, 100)
	s.fillUp(-1)
	s.count(100, 150)
	s.Close()
	after := open(dir, 64<<20)
	defer after.Close()
	expectRun(t, after.drain(t), 0, 100)
	if s.lost[DiskFailing] != 100 {
		t.Errorf("lost %v", s.lost)
	}
}

func TestOnAFullDiskTheOldestMakeWayWhileThatHelps(t *testing.T) {
	s := open(t.TempDir(), 64<<20)
	defer s.Close()
	for n := range 4 {
		s.count(100*n, 100*n+100)
		s.segments[n].seal()
	}
	s.fillUp(s.size() - 1)
	s.overflow()
	if s.segments[0].first == 0 || s.segments[len(s.segments)-1].end <= 800 {
		t.Fatalf("nothing new took the place of the oldest file: %+v", s.Status())
	}

	// Now another program takes all the room that is freed.
	s.fillUp(-1)
	before := len(s.segments)
	s.overflow()
	s.overflow()
	if before < 1 || len(s.segments) < before-1 {
		t.Errorf("%d of %d files are left", len(s.segments), before)
	}
}

func TestAFailureEndsThoughNothingIsToBeWritten(t *testing.T) {
	s := open(t.TempDir(), 1<<20)
	defer s.Close()
	s.fillUp(-1)
	s.count(0, 10)
	s.drain(t)
	for _, room := range []int64{-1, 1 << 20} {
		s.fillUp(room)
		for range syncsPerTest {
			s.Sync()
		}
		if failing := s.Status().Error != ""; failing != (room < 0) {
			t.Errorf("with room for %d bytes: %+v", room, s.Status())
		}
	}
	if paths, _ := files(t, s.dir); len(paths) > 0 {
		t.Errorf("it left %v", paths)
	}
}

func TestAFolderThatIsMountedLateKeepsBothBacklogs(t *testing.T) {
	parent := t.TempDir()
	dir := filepath.Join(parent, "spool")
	disk := filepath.Join(parent, "disk")
	earlier := open(disk, 1<<20)
	earlier.count(0, 100)
	earlier.Close()

	s := open(dir, 1<<20)
	s.count(90, 200)
	s.fillUp(-1)
	s.count(200, 210)
	s.fillUp(1 << 20)
	if s.Moved() {
		t.Fatal("it has moved already")
	}
	must(t, os.Rename(dir, filepath.Join(parent, "hidden")))
	must(t, os.Rename(disk, dir))
	if !s.Moved() {
		t.Fatal("it has not noticed")
	}
	s.Spool = s.Reopen(20) // the polls up to 100 are confirmed
	s.Close()
	after := open(dir, 1<<20)
	defer after.Close()
	expectRun(t, after.drain(t), 0, 210)
	if s.lost[Damaged]+s.lost[DiskFailing] > 0 {
		t.Errorf("lost %v", s.lost)
	}
}

func TestFilesThatAreCopiedInAreNotOverwritten(t *testing.T) {
	dir := t.TempDir()
	backup := t.TempDir()
	earlier := open(backup, 1<<20)
	earlier.count(100, 200)
	earlier.Close()

	s := open(dir, 1<<20)
	must(t, os.CopyFS(dir, os.DirFS(backup)))
	s.count(0, 100)
	s.Sync()
	s.Close()
	after := open(dir, 1<<20)
	defer after.Close()
	expectRun(t, after.drain(t), 0, 200)
}

func TestAFileInTheFoldersPlaceIsNoMove(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "spool")
	must(t, os.WriteFile(dir, nil, 0o600))
	s := open(dir, 1<<20)
	defer s.Close()
	s.count(0, 10)
	if s.Moved() {
		t.Error("it would be opened again and again")
	}
}
