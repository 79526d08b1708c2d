package commandlog

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

func add(l *Log, id string, sent bool) {
	c := point.Command{Device: "pump", ID: id, By: strings.Repeat("é", 1000), Values: []point.Assignment{{Point: "run", Value: "ON\n"}}}
	l.Add(c, c.Answer(point.OK, nil), sent)
}

func expectIDs(t *testing.T, entries []Entry, err error, want ...string) {
	t.Helper()
	var ids []string
	for _, e := range entries {
		ids = append(ids, e.ID)
	}
	if err != nil || !slices.Equal(ids, want) {
		t.Errorf("the log has %.40q, %v, want %q", ids, err, want)
	}
}

func TestAFloodOfRejectionsIsBoundedAndPushesNoWriteOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := state.Folder{Path: t.TempDir()}
		l := Open(folder, zap.NewNop())
		add(l, "write", true)
		for n := range 6000 {
			add(l, strconv.Itoa(n), false)
			time.Sleep(time.Millisecond)
		}
		l.Close(t.Context())
		entries, err := Read(folder, Filter{})
		expectIDs(t, []Entry{entries[0], entries[len(entries)-1]}, err, "write", "5999")
		if most := 2 * int(files[1].limit) / longestText; len(entries) > most {
			t.Errorf("%d entries are kept, of at most %d", len(entries), most)
		}
	})
}

func TestATornLineCostsOnlyItselfAndTheOrderOutlastsARestart(t *testing.T) {
	folder := state.Folder{Path: t.TempDir()}
	l := Open(folder, zap.NewNop())
	add(l, "a", true)
	add(l, "b", false)
	add(l, "torn", true)
	l.Close(t.Context())
	_, newer := files[0].paths(folder)
	text, _ := os.ReadFile(newer)
	if err := os.WriteFile(newer, text[:len(text)-20], 0o600); err != nil {
		t.Fatal(err)
	}
	l = Open(folder, zap.NewNop())
	add(l, "c", true)
	l.Close(t.Context())
	entries, err := Read(folder, Filter{Device: "PUMP", Point: "run"})
	expectIDs(t, entries, err, "a", "b", "c")
	for _, other := range []Filter{{Device: "fan"}, {Point: "speed"}, {Since: time.Now().Add(time.Minute)}} {
		entries, err = Read(folder, other)
		expectIDs(t, entries, err)
	}
}

func TestEntriesWaitInMemoryWhileTheDiskIsFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var room atomic.Bool
		folder := state.Folder{Path: t.TempDir(), Fault: func() error {
			if room.Load() {
				return nil
			}
			return syscall.ENOSPC
		}}
		l := Open(folder, zap.NewNop())
		defer l.Close(t.Context())
		add(l, "a", true)
		time.Sleep(time.Minute)
		entries, err := l.Read(Filter{})
		expectIDs(t, entries, err, "a")
		entries, err = Read(folder, Filter{})
		expectIDs(t, entries, err)
		room.Store(true)
		time.Sleep(2 * retryPause)
		entries, err = Read(folder, Filter{})
		expectIDs(t, entries, err, "a")
	})
}
