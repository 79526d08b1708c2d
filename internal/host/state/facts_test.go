package state

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

var texts = Kind[string]{Name: "text"}

func all(f *Facts) map[string]string {
	found := map[string]string{}
	for _, key := range texts.Keys(f) {
		found[key], _ = texts.Get(f, key)
	}
	return found
}

func started(t *testing.T, folder Folder) *Facts {
	f := ReadFacts(folder, zap.NewNop())
	f.Start()
	t.Cleanup(func() { f.Close(context.Background()) })
	synctest.Wait()
	return f
}

func put(t *testing.T, f *Facts, key, text string) {
	t.Helper()
	if err := texts.Put(f, key, text); err != nil {
		t.Fatal(err)
	}
	f.AwaitWrite()
}

func fileOf(t *testing.T, folder Folder) []byte {
	t.Helper()
	stored, err := os.ReadFile(folder.File(factsFile))
	if err != nil {
		t.Fatal(err)
	}
	return stored
}

func folderWith(t *testing.T, name string, stored []byte) Folder {
	t.Helper()
	folder := Folder{Path: t.TempDir()}
	if err := os.WriteFile(folder.File(name), stored, 0o600); err != nil {
		t.Fatal(err)
	}
	return folder
}

func expectOnDisk(t *testing.T, folder Folder, want map[string]string) {
	t.Helper()
	if got := all(ReadFacts(folder, zap.NewNop())); !maps.Equal(got, want) {
		t.Fatalf("the disk has %.40q, want %.40q", got, want)
	}
}

func TestAKillAtAnyMomentLeavesEveryChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dice := rand.New(rand.NewPCG(1, 0))
		folder := Folder{Path: t.TempDir()}
		f := started(t, folder)
		want := map[string]string{}
		for range 300 {
			key := fmt.Sprint(dice.IntN(30))
			switch dice.IntN(10) {
			case 0:
				texts.Delete(f, key)
				f.AwaitWrite()
				delete(want, key)
			case 1:
				f.Close(t.Context())
				f = started(t, folder)
			default:
				want[key] = strings.Repeat(key, dice.IntN(600))
				put(t, f, key, want[key])
			}
			expectOnDisk(t, folder, want)
		}
	})
}

func TestATornWriteLeavesTheOneBefore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := Folder{Path: t.TempDir()}
		f := started(t, folder)
		put(t, f, "a", "0")
		for n := 1; n < 8; n++ {
			if n%3 == 0 {
				time.Sleep(time.Minute)
			}
			before := fileOf(t, folder)[:pageSize]
			put(t, f, "a", fmt.Sprint(n))
			after := fileOf(t, folder)
			first := 0
			for before[first] == after[first] {
				first++
			}
			copy(before[first:], after[first:first+headerSize/2])
			expectOnDisk(t, folderWith(t, factsFile, before), map[string]string{"a": fmt.Sprint(n - 1)})
		}
	})
}

// A power cut may spoil every slot that has been written since the last sync.
func TestAPowerCutLeavesWhatWasSynced(t *testing.T) {
	syncs := map[string]func(*Facts) error{
		"asked for": func(f *Facts) error { return f.Sync(time.Second) },
		"in time": func(*Facts) error {
			time.Sleep(29 * time.Second)
			return nil
		},
	}
	for name, sync := range syncs {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				folder := Folder{Path: t.TempDir()}
				f := started(t, folder)
				put(t, f, "beside", strings.Repeat("b", 3000))
				put(t, f, "a", "synced")
				if err := sync(f); err != nil {
					t.Fatal(err)
				}
				synced := fileOf(t, folder)
				for _, text := range []string{"1", "2", "3", "4", strings.Repeat("outgrows its page", 100)} {
					put(t, f, "a", text)
				}
				cut := fileOf(t, folder)
				for i := range cut {
					if cut[i] != synced[i] {
						cut[i] = ^cut[i]
					}
				}
				expectOnDisk(t, folderWith(t, factsFile, cut), map[string]string{"a": "synced", "beside": strings.Repeat("b", 3000)})
			})
		})
	}
}

func TestAFullDiskTakesWhatFitsTheReserve(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var full atomic.Bool
		folder := Folder{Path: t.TempDir(), Fault: func() error {
			if full.Load() {
				return syscall.ENOSPC
			}
			return nil
		}}
		started(t, folder).Close(t.Context())
		size := len(fileOf(t, folder))
		if size == 0 || size > largestReserve {
			t.Fatalf("the reserve has %d bytes", size)
		}
		full.Store(true)
		f := started(t, folder)
		want := map[string]string{}
		for n := range size / pageSize {
			want[fmt.Sprint(n)] = strings.Repeat("x", 3000)
			put(t, f, fmt.Sprint(n), want[fmt.Sprint(n)])
		}
		put(t, f, "no room", want["0"])
		want["0"] = "changed" + want["0"]
		put(t, f, "0", want["0"])
		if err := f.Sync(time.Second); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("the sync gave %v", err)
		}
		expectOnDisk(t, folder, want)

		full.Store(false)
		time.Sleep(time.Minute)
		want["no room"] = want["1"]
		expectOnDisk(t, folder, want)
	})
}

func TestAHangingDiskHoldsUpOneWriteForAMoment(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hangs atomic.Bool
		folder := Folder{Path: t.TempDir(), Fault: func() error {
			for hangs.Load() {
				time.Sleep(time.Second)
			}
			return nil
		}}
		f := started(t, folder)
		hangs.Store(true)
		began := time.Now()
		for n := range 100 {
			put(t, f, "a", fmt.Sprint(n))
		}
		if took := time.Since(began); took != writeWait {
			t.Errorf("the changes took %v", took)
		}
		if err := f.Sync(time.Second); !errors.Is(err, ErrDiskHangs) {
			t.Errorf("the sync gave %v", err)
		}
		hangs.Store(false)
		time.Sleep(time.Minute)
		expectOnDisk(t, folder, map[string]string{"a": "99"})
	})
}

func TestAFileThatIsDeletedIsMadeAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := Folder{Path: t.TempDir() + "/state"}
		f := started(t, folder)
		put(t, f, "a", "1")
		if err := errors.Join(os.RemoveAll(folder.Path), f.Sync(time.Second)); err != nil {
			t.Fatal(err)
		}
		expectOnDisk(t, folder, map[string]string{"a": "1"})
	})
}

func TestAFileThatIsCutShortIsMadeAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := Folder{Path: t.TempDir()}
		f := started(t, folder)
		put(t, f, "a", "1")
		if err := errors.Join(os.Truncate(folder.File(factsFile), 0), f.Sync(time.Second)); err != nil {
			t.Fatal(err)
		}
		expectOnDisk(t, folder, map[string]string{"a": "1"})
	})
}

func TestADamagedFileIsReportedOnceAndALaterOneIsKept(t *testing.T) {
	later := newPage().encode(nil, 1)
	later[3]++
	for want, stored := range map[string][]byte{"are damaged": []byte(strings.Repeat("noise", 5000)), "cannot read": later} {
		synctest.Test(t, func(t *testing.T) {
			folder := folderWith(t, factsFile, stored)
			core, logs := observer.New(zap.InfoLevel)
			ReadFacts(folder, zap.New(core))
			put(t, started(t, folder), "a", "1")
			if got := all(ReadFacts(folder, zap.New(core))); got["a"] != "1" || logs.Len() != 1 || logs.FilterMessageSnippet(want).Len() != 1 {
				t.Errorf("got %v, and the log has %v", got, logs.All())
			}
			if _, err := os.Stat(folder.File(factsFile + unreadSuffix)); (err == nil) != (want == "cannot read") {
				t.Errorf("%s: %v", want, err)
			}
		})
	}
}

func TestTheNextDaemonTakesOverWhatAToolHasLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := Folder{Path: t.TempDir()}
		for key, left := range map[string]bool{"left": true, "ended": false} {
			side := SideFacts(folder, "of-a-tool", zap.NewNop())
			side.Start()
			put(t, side, key, "1")
			if !left {
				texts.Delete(side, key)
			}
			side.Close(t.Context())
		}
		if names := folder.Names("*"); len(names) != 1 {
			t.Errorf("the tools left %v", names)
		}
		started(t, folder)
		if names := folder.Names(sidePrefix + "*"); names != nil {
			t.Errorf("the daemon left %v", names)
		}
		expectOnDisk(t, folder, map[string]string{"left": "1"})
	})
}

func TestAnOldFileStaysUntilItsFactsAreSynced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old := OldFile[string]{Name: "old.json"}
		folder := folderWith(t, old.Name, []byte(`{"version":1,"data":"kept"}`))
		for _, fault := range []error{syscall.ENOSPC, nil} {
			folder.Fault = func() error { return fault }
			f := started(t, folder)
			if err := old.Migrate(f, func(text string) { put(t, f, "a", text) }); err != nil {
				t.Fatal(err)
			}
			f.Close(t.Context())
			if stays := folder.Names(old.Name) != nil; stays != (fault != nil) {
				t.Errorf("with the fault %v, that the file stays is %t", fault, stays)
			}
		}
		expectOnDisk(t, folder, map[string]string{"a": "kept"})
	})
}

func TestAnOldFileThatIsDroppedGoesOnAFullDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old := OldFile[string]{Name: "old.json"}
		folder := folderWith(t, old.Name, []byte(`{"version":1,"data":"over"}`))
		folder.Fault = func() error { return syscall.ENOSPC }
		f := started(t, folder)
		if err := old.Migrate(f, func(text string) { put(t, f, "a", text) }); err != nil {
			t.Fatal(err)
		}
		texts.Delete(f, "a")
		old.Drop(f)
		synctest.Wait()
		if folder.Names(old.Name) != nil {
			t.Error("the file is still there")
		}
	})
}

func TestAnUpgradeOnADiskWithRoomForOnePageLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		many := Kind[string]{Name: "many", Many: true}
		large := OldFile[int]{Name: "large.json"}
		small := OldFile[string]{Name: "small.json"}
		folder := folderWith(t, factsFile, make([]byte, pageSize))
		if err := errors.Join(File[int]{Name: large.Name, Version: 1}.Save(folder, 200), File[string]{Name: small.Name, Version: 1}.Save(folder, "old")); err != nil {
			t.Fatal(err)
		}
		start := func(fault error) *Facts {
			folder.Fault = func() error { return fault }
			f := started(t, folder)
			largeErr := large.Migrate(f, func(count int) {
				for n := range count {
					_ = many.Put(f, fmt.Sprint(n), strings.Repeat("x", 100))
				}
			})
			if err := errors.Join(largeErr, small.Migrate(f, func(text string) { put(t, f, "a", text) })); err != nil {
				t.Fatal(err)
			}
			return f
		}
		f := start(syscall.ENOSPC)
		want := map[string]string{"a": "new", "pulse": strings.Repeat("p", 800)}
		for key, text := range want {
			put(t, f, key, text)
		}
		if err := f.Sync(time.Second); err != nil {
			t.Errorf("the sync gave %v", err)
		}
		f.Close(t.Context())
		if left := folder.Names("*.json"); len(left) != 1 || left[0] != large.Name {
			t.Errorf("the full disk has %v", left)
		}

		start(nil).Close(t.Context())
		expectOnDisk(t, folder, want)
		if kept, left := len(many.Keys(ReadFacts(folder, zap.NewNop()))), folder.Names("*.json"); kept != 200 || left != nil {
			t.Errorf("with room, %d facts are kept, and %v", kept, left)
		}
	})
}

func TestTheManyFactsLeaveRoomOnlyInTheLastPageOfTheFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const pages = 3
		many := Kind[string]{Name: "many", Many: true}
		folder := folderWith(t, factsFile, make([]byte, pages*pageSize))
		folder.Fault = func() error { return syscall.ENOSPC }
		f := started(t, folder)
		for n := range 200 {
			_ = many.Put(f, fmt.Sprint(n), strings.Repeat("x", 100))
		}
		for index, p := range f.pages[:pages-1] {
			if p.used <= fillLimit-keptRoom {
				t.Errorf("page %d has only %d bytes", index, p.used)
			}
		}
		want := map[string]string{"pulse": strings.Repeat("p", 800)}
		put(t, f, "pulse", want["pulse"])
		f.Close(t.Context())
		expectOnDisk(t, folder, want)
	})
}

func TestNoWriteBeginsOnceCloseHasGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answers := make(chan struct{})
		folder := Folder{Path: t.TempDir(), Fault: func() error {
			<-answers
			return nil
		}}
		f := started(t, folder)
		put(t, f, "a", "1")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		f.Close(ctx)
		close(answers)
		time.Sleep(time.Minute)
		if names := folder.Names("*"); names != nil {
			t.Errorf("the folder has %v", names)
		}
	})
}
