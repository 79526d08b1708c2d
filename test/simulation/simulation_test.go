// Package simulation runs the whole gateway in virtual time, between faulty wires, a faulty broker, a faulty disk and a
// faulty clock. The check_ files are the model: they read only what crossed those four borders, and follow the docs.
// See docs/simulation.md.
package simulation

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var (
	faultsFlag  = flag.Int("faults", 1500, "how many faults to make, at 100 for each seed")
	seedFlag    = flag.Uint64("seed", 1, "the first seed")
	harshFlag   = flag.Bool("harsh", false, "make rare faults as common as the others, and all closer together")
	withoutFlag = flag.String("without", "^$", "leave out the kinds of fault whose names match this regular expression")
	historyFlag = flag.Bool("history", false, "print all that happened")
)

const (
	faultsPerSeed = 100
	// hangLimit is real time. Virtual time stands still while a goroutine spins or waits for a mutex.
	hangLimit = 5 * time.Minute
)

func TestSimulation(t *testing.T) {
	total := tally{}
	for i := range uint64((*faultsFlag + faultsPerSeed - 1) / faultsPerSeed) {
		seed := *seedFlag + i
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			h := simulate(t, seed)
			m := check(*h, total)
			if *historyFlag {
				t.Log(m.excerpt(span{from: 0, to: forever}, span{from: 0, to: forever}))
			}
			if len(m.violations) > 0 {
				t.Errorf("%s\nTo repeat: go test ./test/simulation -run Simulation -cpu 1 -seed %d -faults 100 -harsh=%v -without '%s' -history",
					m.report(), seed, *harshFlag, *withoutFlag)
			}
		})
	}
	t.Logf("totals:\n%s", total)
	if *faultsFlag < 1000 || *withoutFlag != "^$" {
		return
	}
	for _, name := range mustHappen {
		if total[name] == 0 {
			t.Errorf("the simulation has not tried enough: it has no %q", name)
		}
	}
}

// mustHappen is what a run has to contain, or else some rule of the model has judged nothing.
var mustHappen = []string{
	"samples on data", "samples on history", "readings that had to arrive", "results ok", "results rejected", "results failed",
	"results unknown", "writes by command", "writes by failsafe", "safe values that had to be held", "writes by refresh",
	"refreshes that had to come", "writes by on_connect", "pulses that had to end in time", "writes guarded by allow",
	"writes guarded by before and after", "writes spared by write_if_changed", "writes by another master", "stops that had to be ok",
	"stops that had to go first", "words with carried bits", "files that check refused", "writes by a rule that had to be in the log",
	"totals after a restart", "windows that had to outlast a kill", "partial windows", "alarms that had to outlast a restart",
	"torn writes to the disk", "samples whose time had to be corrected", "replies after late_limit", "repeated replies",
	"ids that had to outlast a kill",
}

// simulate runs one seed, and returns what happened.
func simulate(t *testing.T, seed uint64) (h *history) {
	folder := stateFolders(t)
	hang := time.AfterFunc(hangLimit, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprint("virtual time stands still in seed ", seed))
	})
	defer hang.Stop()
	synctest.Test(t, func(*testing.T) {
		w := newWorld(seed, folder)
		w.run()
		h = &w.history
	})
	return h
}

// stateFolders prefers memory, where a sync costs nothing.
func stateFolders(t *testing.T) string {
	folder, err := os.MkdirTemp("/dev/shm", "gatewayd-simulation") //nolint:usetesting // TempDir cannot be told where.
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	return folder
}

// tally counts things by name.
type tally map[string]int

func (t tally) String() string {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(t)) {
		fmt.Fprintf(&text, "%10d %s\n", t[name], name)
	}
	return text.String()
}
