package spool

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

func TestDamageCostsOnlyWhatItHits(t *testing.T) {
	t.Parallel()
	const total = 12_000
	valid := t.TempDir()
	s := open(valid, 2<<20)
	for n := 0; n < total; n += 200 {
		s.count(n, n+200)
	}
	s.Close()

	random := rand.New(rand.NewPCG(3, 4))
	for name, c := range map[string]struct {
		spoil func(file []byte) []byte
		// saved is the least share of all the samples that must survive.
		saved float64
	}{
		"zeroed headers": {func(f []byte) []byte { clear(f[:2*usualPage]); return f }, 1},
		"a zeroed page":  {func(f []byte) []byte { clear(f[random.IntN(len(f)/usualPage)*usualPage:][:usualPage]); return f }, 0.9},
		"cut short":      {func(f []byte) []byte { return f[:len(f)/2] }, 0.6},
		"emptied":        {func([]byte) []byte { return nil }, 0.3},
		"flipped bits": {func(f []byte) []byte {
			for range 5 {
				f[random.IntN(len(f))] ^= 1 << random.IntN(8)
			}
			return f
		}, 0.7},
		"garbled page headers": {func(f []byte) []byte {
			for at := 2 * usualPage; at < len(f); at += usualPage {
				f[at+random.IntN(48)] = byte(random.Uint32())
			}
			return f
		}, 0.3},
	} {
		for round := range 3 {
			dir := t.TempDir()
			if err := os.CopyFS(dir, os.DirFS(valid)); err != nil {
				t.Fatal(err)
			}
			paths, _ := files(t, dir)
			path := paths[round%len(paths)]
			file, _ := os.ReadFile(path)
			if err := os.WriteFile(path, c.spoil(file), 0o600); err != nil {
				t.Fatal(err)
			}

			s := open(dir, 2<<20)
			s.count(total, total+10)
			numbers := s.drain(t)
			s.Close()
			expectRun(t, numbers[len(numbers)-10:], total, total+10)
			saved := len(numbers) - 10
			if float64(saved) < c.saved*total {
				t.Errorf("%s: only %d of %d were saved", name, saved, total)
			}
			if saved == total {
				continue
			}
			left, _ := files(t, dir)
			if s.Status().Faults == 0 || s.logs.FilterMessageSnippet("damaged").Len() != 1 || len(left) != 1 || filepath.Base(left[0]) != damagedName {
				t.Errorf("%s: the loss of %d went with %+v, the log %v and the files %v", name, total-saved, s.Status(), s.logs.All(), left)
			}
			if counted := int(s.lost[Damaged] / 2); counted > total-saved || name == "flipped bits" && counted != total-saved {
				t.Errorf("%s: %d were lost and %d counted", name, total-saved, counted)
			}
		}
	}
}

func TestAnUnwritableFolderFallsBackOnMemory(t *testing.T) {
	// Permissions do not stop root, and a file in the folder's place stops anyone.
	obstacle := filepath.Join(t.TempDir(), "state")
	if err := os.WriteFile(obstacle, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	dir := filepath.Join(obstacle, "spool")
	s := open(dir, 256<<20)
	const total, keep = 9000, 40 << 10
	s.count(0, total)
	s.finishSync(s.flush(), keep)
	if s.memorySize > keep || s.lost[DiskFailing] == 0 || s.Status().Error == "" || s.logs.Len() != 1 {
		t.Fatalf("%d bytes in memory, lost %v, %+v, %d log lines", s.memorySize, s.lost, s.Status(), s.logs.Len())
	}
	if err := os.Remove(obstacle); err != nil {
		t.Fatal(err)
	}
	s.Close()
	if s.Status().Error != "" || s.logs.Len() != 2 {
		t.Fatalf("after the cure: %+v, %v", s.Status(), s.logs.All())
	}
	after := open(dir, 256<<20)
	defer after.Close()
	expectRun(t, after.drain(t), int(s.lost[DiskFailing]/2), total)
}

// understate lowers the end that a file states, and leaves its blocks. So does a
// flipped bit, a damaged meta page, or a power cut in the middle of a commit.
func understate(t *testing.T, path string, end uint64) {
	t.Helper()
	db, err := bolt.Open(path, 0, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if err := db.Update(func(tx *bolt.Tx) error { return tx.Bucket(bucketName).SetSequence(end) }); err != nil {
		t.Fatal(err)
	}
}

func TestSoundBlocksPastAFilesStatedEndAreReplayed(t *testing.T) {
	t.Parallel()
	for spoilt := range 2 {
		dir := t.TempDir()
		for run := range 2 {
			s := open(dir, 1<<20)
			s.count(100*run, 100*run+100)
			s.Close()
		}
		paths, _ := files(t, dir)
		understate(t, paths[spoilt], uint64(200*spoilt+120))

		s := open(dir, 1<<20)
		s.count(200, 300)
		expectRun(t, s.drain(t), 0, 300)
		s.Close()
	}
}

func TestLeftoversOfOneFileDoNotStandInForTheNext(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	other := t.TempDir()
	s := open(dir, 1<<20)
	s.count(0, 100)
	s.Close()
	paths, _ := files(t, dir)
	understate(t, paths[0], 120)

	// A later run gave the numbers from 120 on to samples of its own.
	s = open(other, 1<<20)
	s.oldest = 120
	s.durable = 120
	s.next = 120
	s.count(500, 600)
	s.Close()
	if err := os.CopyFS(dir, os.DirFS(other)); err != nil {
		t.Fatal(err)
	}

	s = open(dir, 1<<20)
	defer s.Close()
	expectRun(t, slices.DeleteFunc(s.drain(t), func(n int) bool { return n < 500 }), 500, 600)
}

func TestDamageToTheFileBeingWritten(t *testing.T) {
	t.Parallel()
	// Another program's writes show in the file's time. A failing medium's do not, and make bbolt panic.
	for _, shift := range []time.Duration{time.Second, 0} {
		dir := t.TempDir()
		s := open(dir, 1<<20)
		s.count(0, 1000)
		g := s.segments[0]
		if err := os.WriteFile(g.path(), make([]byte, g.size), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := os.Chtimes(g.path(), time.Time{}, g.written.Add(shift)); err != nil {
			t.Fatal(err)
		}
		s.count(1000, 1100)
		if failed := s.Status().Error != ""; failed != (shift == 0) {
			t.Errorf("with the time %v off: %+v", shift, s.Status())
		}
		s.Sync()
		if s.Status().Error != "" {
			t.Errorf("spooling does not go on: %+v", s.Status())
		}
		expectRun(t, s.drain(t), int(s.lost[Damaged]/2), 1100)
		s.Close()
	}
}
