package simulation

import (
	"regexp"
	"slices"
	"time"
)

// fault is one way to disturb the gateway. Its weight says how often.
type fault struct {
	name   string
	weight int
	make   func(*world)
	// ofMeter is for plants with the meter.
	ofMeter bool
}

const longestFault = 12 * second

func lineFault(name string, weight int, disturb func(*world, *line) span) fault {
	return fault{name: "wire: " + name, weight: weight, make: func(w *world) {
		l := pick(w.dice, w.lines[:]...)
		during := disturb(w, l)
		w.lineTrouble[l.index] = append(w.lineTrouble[l.index], during)
		w.notef("on line %d until %v", l.index, during.to)
	}}
}

// deviceFault has the slaves of a line treat writes oddly for a while, and brings them some.
func deviceFault(name string, m misbehaviour) fault {
	return fault{name: "device: " + name, weight: 1, make: func(w *world) {
		dev := pick(w.dice, w.file.devices...)
		during := mood(m)(w, w.lines[dev.line])
		w.notef("on line %d until %v", dev.line, during.to)
		w.deviceTrouble[dev.line] = append(w.deviceTrouble[dev.line], span{from: during.from, to: during.to + longestLag})
		for range 1 + w.dice.IntN(3) {
			w.after(w.dice.between(0, 300*ms), func() { w.broker.deliver(w.controller.composeFor(&dev)) })
		}
	}}
}

func diskFault(name string, weight int, longest time.Duration, disturb func(*world, span)) fault {
	return fault{name: "disk: " + name, weight: weight, make: func(w *world) {
		during := w.lasting(0, longest)
		disturb(w, during)
		w.diskTrouble = append(w.diskTrouble, during)
		w.notef("until %v", during.to)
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
	fault{name: "process: stop", weight: 3, make: (*world).stop},
	fault{name: "process: kill", weight: 4, make: (*world).kill},
	fault{name: "process: kill within a write to the disk", weight: 2, make: (*world).killInWrite},
	fault{name: "process: pause and resume", weight: 1, make: (*world).pauseDevice},

	lineFault("late replies", 4, mood(answersLate)),
	lineFault("lost and damaged frames", 2, mood(losesFrames)),
	lineFault("exceptions", 1, mood(refuses)),
	lineFault("busy", 1, mood(answersBusy)),
	lineFault("a repeated reply", 2, func(w *world, l *line) span {
		l.until[repeatsOnce] = w.now() + second
		return span{from: w.now(), to: l.until[repeatsOnce]}
	}),
	lineFault("several repeated replies", 1, mood(repeatsOften)),
	lineFault("replies after late_limit", 1, func(w *world, l *line) span {
		during := w.lasting(lateLimit, 4*second)
		l.until[stalls] = max(l.until[stalls], during.to)
		return during
	}),
	lineFault("unplugged or hung up", 3, func(w *world, l *line) span {
		during := w.lasting(0, pick(w.dice, 0, 3*second))
		l.until[unplugged] = max(l.until[unplugged], during.to)
		l.hangUp()
		w.cuts[l.index] = append(w.cuts[l.index], during)
		return during
	}),
	lineFault("power cut of a device", 3, func(w *world, l *line) span {
		during := pick(w.dice, w.lasting(0, 300*ms), w.lasting(longPowerCut, longPowerCut+second))
		for _, i := range w.dice.Perm(len(w.file.devices)) {
			if dev := w.file.devices[i]; dev.line == l.index {
				l.cutPower(dev.station, during)
				break
			}
		}
		w.cuts[l.index] = append(w.cuts[l.index], during)
		return during
	}),

	deviceFault("acknowledges and ignores writes", ignoresWrites),
	deviceFault("answers exception 04 after writing", failsAfterWriting),
	deviceFault("clamps", clamps),
	deviceFault("trips", trips),
	deviceFault("shows writes late", showsLate),
	fault{name: "device: an output changed at the keypad", weight: 2, make: (*world).useKeypad},
	fault{name: "meter: idle, with a wild reading", weight: 2, make: (*world).idleMeter, ofMeter: true},
	fault{name: "meter: reset", weight: 1, make: (*world).resetMeter, ofMeter: true},

	fault{name: "broker: cut", weight: 2, make: func(w *world) { w.broker.cut(0) }},
	fault{name: "broker: down", weight: 3, make: func(w *world) { w.broker.cut(w.lasting(0, longestFault).to) }},
	fault{name: "broker: silence", weight: 2, make: func(w *world) { w.broker.silence(w.lasting(0, 6*second).to, w.dice.oneIn(2)) }},
	fault{name: "broker: subscription refused", weight: 1, make: func(w *world) {
		w.broker.refusesUntil = w.lasting(0, 3*second).to
		w.broker.cut(0)
	}},
	fault{name: "broker: samples refused", weight: 1, make: func(w *world) { w.broker.deniesUntil = w.lasting(0, 3*second).to }},
	fault{name: "broker: a result over its packet limit", weight: 1, make: func(w *world) { w.controller.sendLongID() }},
	fault{name: "broker: an old command again", weight: 1, make: func(w *world) { w.controller.sendOld() }},

	diskFault("full", 2, 6*second, func(w *world, during span) { w.disk.fullUntil = during.to }),
	diskFault("fails", 1, 6*second, func(w *world, during span) {
		w.disk.failsUntil = during.to
		w.diskBroken = append(w.diskBroken, during)
	}),
	diskFault("hangs", 1, 2*second, func(w *world, during span) {
		w.disk.hangsUntil = during.to
		w.diskBroken = append(w.diskBroken, during)
	}),
	fault{name: "clock: step", weight: 2, make: (*world).stepClock},
	fault{name: "clock: a boot at an old time", weight: 1, make: (*world).bootAtOldTime},
)

// makeFaults leaves out about a third of the kinds in each seed. With all of them at once, one would hide what another does.
func (w *world) makeFaults() {
	var bag []fault
	without := regexp.MustCompile(*withoutFlag)
	var haste time.Duration = 1
	if *harshFlag {
		haste = pick[time.Duration](w.dice, 1, 2, 3)
	}
	for _, f := range faults {
		if *harshFlag {
			f.weight = pick(w.dice, 1, 1, 1, 6)
		}
		applies := w.file.metered || !f.ofMeter
		if !w.dice.oneIn(3) && applies && !without.MatchString(f.name) {
			bag = append(bag, slices.Repeat([]fault{f}, f.weight)...)
		}
	}
	for range faultsPerSeed {
		w.awaitMoment(haste)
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
func (w *world) awaitMoment(haste time.Duration) {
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
		w.sleep(w.dice.between(0, 2*second) / haste)
	default:
		w.sleep(w.dice.between(4*second, 12*second/haste))
	}
}
