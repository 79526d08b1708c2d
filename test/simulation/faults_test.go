package simulation

import (
	"slices"
	"syscall"
	"time"
)

// fault is one way to disturb the gateway. Its weight says how often.
type fault struct {
	name   string
	weight int
	make   func(*world)
}

const longestFault = 12 * second

func lineFault(name string, weight int, disturb func(*world, *line) span) fault {
	return fault{"wire: " + name, weight, func(w *world) {
		l := pick(w.dice, w.lines[:]...)
		during := disturb(w, l)
		w.lineTrouble[l.index] = append(w.lineTrouble[l.index], during)
		w.notef("on line %d until %v", l.index, during.to)
	}}
}

// mood has a line misbehave in one way for a while.
func mood(m misbehaviour) func(*world, *line) span {
	return func(w *world, l *line) span {
		during := w.lasting(100*ms, 2*second)
		l.until[m] = max(l.until[m], during.to)
		return during
	}
}

var faults = append(reloadFaults(),
	fault{"process: stop", 3, (*world).stop},
	fault{"process: kill", 4, (*world).kill},
	fault{"process: pause and resume", 1, (*world).pauseDevice},

	lineFault("late replies", 4, mood(answersLate)),
	lineFault("lost and damaged frames", 2, mood(losesFrames)),
	lineFault("exceptions", 1, mood(refuses)),
	lineFault("writes acknowledged and ignored", 1, mood(ignoresWrites)),
	lineFault("a repeated reply", 2, func(w *world, l *line) span {
		l.until[repeatsOnce] = w.now() + second
		return span{w.now(), l.until[repeatsOnce]}
	}),
	lineFault("unplugged or hung up", 3, func(w *world, l *line) span {
		during := w.lasting(0, pick(w.dice, 0, 3*second))
		l.until[unplugged] = max(l.until[unplugged], during.to)
		l.hangUp()
		return during
	}),
	lineFault("power cut of a device", 3, func(w *world, l *line) span {
		during := pick(w.dice, w.lasting(0, 300*ms), w.lasting(longPowerCut, longPowerCut+second))
		l.cutPower(1+w.dice.IntN(2), during)
		return during
	}),
	fault{"wire: a setpoint changed at the keypad", 1, func(w *world) {
		dev := pick(w.dice, w.file.devices...)
		w.lines[dev.line].useKeypad(register{dev.slaveID, holding, dev.points[speed].address})
	}},

	fault{"broker: cut", 2, func(w *world) { w.broker.cut(0) }},
	fault{"broker: down", 3, func(w *world) { w.broker.cut(w.lasting(0, longestFault).to) }},
	fault{"broker: silence", 2, func(w *world) { w.broker.silence(w.lasting(0, 6*second).to, w.dice.oneIn(2)) }},
	fault{"broker: subscription refused", 1, func(w *world) {
		w.broker.refusesUntil = w.lasting(0, 3*second).to
		w.broker.cut(0)
	}},
	fault{"broker: samples refused", 1, func(w *world) { w.broker.deniesUntil = w.lasting(0, 3*second).to }},
	fault{"broker: a result over its packet limit", 1, func(w *world) { w.controller.sendLongID() }},
	fault{"broker: an old command again", 1, func(w *world) { w.controller.sendOld() }},

	fault{"disk: full or failing", 2, func(w *world) {
		during := w.lasting(0, 6*second)
		w.disk.failsUntil = during.to
		w.disk.err = pick(w.dice, syscall.ENOSPC, syscall.EIO)
		w.diskTrouble = append(w.diskTrouble, during)
	}},
	fault{"disk: hangs", 1, func(w *world) {
		during := w.lasting(0, 2*second)
		w.disk.hangsUntil = during.to
		w.diskTrouble = append(w.diskTrouble, during)
	}},
	fault{"clock: step", 2, func(w *world) {
		size := pick(w.dice, 0, 3*second, time.Hour)
		w.clock.step(w.now(), w.dice.between(-size, size).Truncate(ms))
	}},
)

// makeFaults leaves out about a third of the kinds in each seed. With all of them at once, one would hide what another does.
func (w *world) makeFaults() {
	var bag []fault
	for _, f := range faults {
		if !w.dice.oneIn(3) {
			bag = append(bag, slices.Repeat([]fault{f}, f.weight)...)
		}
	}
	for range faultsPerSeed {
		w.awaitMoment()
		f := pick(w.dice, bag...)
		w.faults = append(w.faults, f.name)
		w.notef("FAULT %s", f.name)
		f.make(w)
		if w.dice.oneIn(4) {
			w.after(w.dice.between(0, 50*ms), w.controller.send)
		}
	}
}

// awaitMoment favours the moments in which another fault, a command or a write is under way.
func (w *world) awaitMoment() {
	switch n, pause := w.dice.IntN(20), w.dice.between(0, 40*ms); {
	case n < 5:
		w.sleep(pause)
	case n < 8:
		w.controller.send()
		w.sleep(pause)
	case n < 10:
		w.unlocked(func() {
			select {
			case <-w.wrote:
			case <-time.After(second):
			}
		})
		w.sleep(pause / 4)
	case n < 19:
		w.sleep(w.dice.between(0, 2*second))
	default:
		w.sleep(w.dice.between(4*second, 12*second))
	}
}
