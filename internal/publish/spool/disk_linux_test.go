package spool

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAFileThatCannotGrowLosesNothing(t *testing.T) {
	var old unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_FSIZE, &old); err != nil {
		t.Fatal(err)
	}
	limit := func(size uint64) {
		if err := unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: old.Max}); err != nil {
			t.Fatal(err)
		}
	}
	defer limit(old.Cur)

	dir := t.TempDir()
	s := open(dir, 64<<20)
	s.count(0, 1000)
	limit(10_000)
	s.count(1000, 9000)
	limit(old.Cur)
	if s.Status().Error == "" {
		t.Fatal("no write failed")
	}
	s.count(9000, 9100)
	s.Close()
	after := open(dir, 64<<20)
	defer after.Close()
	expectRun(t, after.drain(t), 0, 9100)
}

func TestAFolderDeletedInUseIsMadeAgain(t *testing.T) {
	dir := t.TempDir()
	s := open(dir, 64<<20)
	defer s.Close()
	s.count(0, 5000)
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	s.count(5000, 5100)
	s.Sync()
	expectRun(t, s.drain(t), 5000, 5100)
	if s.lost[Damaged] != 10_000 || s.Status().Error != "" {
		t.Errorf("lost %v, %+v", s.lost, s.Status())
	}
}

func TestTwoGatewaysDoNotShareASpool(t *testing.T) {
	dir := t.TempDir()
	first := open(dir, 1<<20)
	defer first.Close()
	first.count(0, 10)
	second := open(dir, 1<<20)
	defer second.Close()
	second.count(100, 110)
	if !strings.Contains(second.Status().Error, "state_dir") {
		t.Errorf("status %+v", second.Status())
	}
	expectRun(t, second.drain(t), 100, 110)
	expectRun(t, first.drain(t), 0, 10)
}

func TestAShortageOfDescriptorsIsNoDamage(t *testing.T) {
	s := open(t.TempDir(), 1<<20)
	defer s.Close()
	s.count(0, 100)
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if err := unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: limit.Max}); err != nil {
		t.Fatal(err)
	}
	polls := s.Read()
	if err := unix.Setrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if len(polls) > 0 || len(s.lost) > 0 {
		t.Fatalf("it read %d polls and lost %v", len(polls), s.lost)
	}
	expectRun(t, s.drain(t), 0, 100)
}

func TestAnotherUsersFilesAreLeftWhole(t *testing.T) {
	dir := t.TempDir()
	s := open(dir, 64<<20)
	s.count(0, 100)
	s.Close()
	paths, _ := files(t, dir)
	chmod := func(path string, mode os.FileMode) {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
	}
	chmod(filepath.Dir(dir), 0o777)
	chmod(dir, 0o777)
	chmod(paths[0], 0)

	// Root may read anything, so this thread gives that up. For other users the call does nothing.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const nobody = 65534
	_ = unix.Setfsuid(nobody)
	s = open(dir, 64<<20)
	fault := s.Status().Error
	s.Close()
	_ = unix.Setfsuid(os.Geteuid())
	if !strings.Contains(fault, "another user") {
		t.Errorf("the spool's fault is %q", fault)
	}

	chmod(paths[0], 0o600)
	after := open(dir, 64<<20)
	defer after.Close()
	expectRun(t, after.drain(t), 0, 100)
}
