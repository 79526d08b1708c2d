package simulation

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/host/state"
)

// world is everything around the gateway. One mutex guards it all, and is never held while calling the gateway or waiting.
type world struct {
	mu sync.Mutex
	history
	seed uint64
	// dice is for the faults. The other parts have their own, so that the gateway's timing changes little of a seed.
	dice   dice
	lines  [lineCount]*line
	broker *broker
	disk   disk
	// timeService says whether the system vouches for a clock that is set.
	timeService bool
	// file is the configuration that the next start or reload finds.
	file       *config
	revisions  int
	process    *process
	controller *controller
	// wrote is raised by each write on a wire.
	wrote chan struct{}
	over  bool
	tasks sync.WaitGroup
}

func newWorld(seed uint64, folder string) *world {
	w := &world{seed: seed, dice: dice{Rand: rand.New(rand.NewPCG(seed, 0))}, disk: disk{root: folder}, wrote: make(chan struct{})}
	w.clock = wallClock{zero: time.Now(), steps: []clockStep{{span: span{from: 0, to: forever}}}}
	w.changes = map[register][]change{}
	w.file = w.newConfig()
	w.meter = newMeter(w.dice)
	w.timeService = !w.dice.oneIn(5)
	for i := range w.lines {
		w.lines[i] = newLine(w, i)
	}
	w.broker = newBroker(w)
	w.controller = &controller{world: w, dice: w.dice.fork()}
	return w
}

func (w *world) now() instant { return time.Since(w.clock.zero) }

// lasting returns a span from now, of a random length.
func (w *world) lasting(least, most time.Duration) span {
	return span{from: w.now(), to: w.now() + w.dice.between(least, most)}
}

func (w *world) notef(format string, args ...any) {
	w.notes = append(w.notes, note{at: w.now(), text: fmt.Sprintf(format, args...)})
}

func (w *world) refusef(format string, args ...any) {
	w.refusals = append(w.refusals, note{at: w.now(), text: fmt.Sprintf(format, args...)})
}

func (w *world) locked(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

// unlocked is for a caller that holds the mutex and has to wait.
func (w *world) unlocked(do func()) {
	w.mu.Unlock()
	defer w.mu.Lock()
	do()
}

func (w *world) sleep(d time.Duration) { w.unlocked(func() { time.Sleep(d) }) }

// after does something later, with the mutex held.
func (w *world) after(d time.Duration, do func()) {
	w.tasks.Go(func() {
		time.Sleep(d)
		w.locked(do)
	})
}

const (
	// recovery outlasts the longest fault and the longest pause between two tries to connect.
	recovery = 30 * second
	calmTime = 8 * second
)

// run makes the faults, lets the gateway recover, and stops it.
func (w *world) run() {
	defer w.readLog()
	defer w.tasks.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.start()
	w.after(w.dice.between(0, 100*ms), w.controller.run)
	w.makeFaults()
	w.awaitRecovery()
	w.calm = span{from: w.now(), to: w.now() + calmTime}
	w.sleep(calmTime)
	w.over = true
	// The last commands get their results. Each may wait five seconds for the wire.
	w.sleep(6 * second)
	w.stop()
}

func (w *world) readLog() {
	var err error
	w.log, err = commandlog.Read(state.Folder{Path: w.disk.folder()}, commandlog.Filter{})
	if err != nil {
		w.refusef("the command log cannot be read: %v", err)
	}
}

// awaitRecovery waits until the faults have ended, and the gateway is connected and has nothing more to replay.
func (w *world) awaitRecovery() {
	w.sleep(longestFault)
	for deadline := w.now() + 4*recovery; w.now() < deadline && !w.broker.settled(); {
		w.sleep(second)
	}
}

type dice struct{ *rand.Rand }

func (d dice) fork() dice       { return dice{Rand: rand.New(rand.NewPCG(d.Uint64(), 0))} }
func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(most-least)+1))
}

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }
