package simulation

import (
	"gatewayd/internal/gateway"
)

// pause is when a device was out for maintenance.
type pause struct {
	station
	// asked is when `pause` was given, and the span is from its answer until `resume` was. That was answered at resumed.
	asked, resumed instant
	span
}

func (p pause) whole() span { return span{from: p.asked, to: p.resumed} }

// pauseDevice takes a device out for a while, and may restart the gateway meanwhile.
func (w *world) pauseDevice() {
	dev := pick(w.dice, w.file.devices...)
	restart := pick(w.dice, (*world).kill, (*world).stop, func(*world) {})
	// A pause or a resume that a broken disk cannot take does not outlast the process.
	w.sleep(max(w.disk.failsUntil, w.disk.hangsUntil) - w.now())
	p := pause{station: dev.station, asked: w.now()}
	w.call("pause "+dev.name, func(g *gateway.Gateway) ([]string, error) { return g.Pause(dev.name, 0) })
	p.from = w.now()
	w.sleep(w.dice.between(0, second))
	restart(w)
	w.sleep(w.dice.between(0, second))
	p.to = w.now()
	w.call("resume "+dev.name, func(g *gateway.Gateway) ([]string, error) { return g.Resume(dev.name) })
	p.resumed = w.now()
	w.pauses = append(w.pauses, p)
	w.lineTrouble[dev.line] = append(w.lineTrouble[dev.line], p.whole())
	w.cuts[dev.line] = append(w.cuts[dev.line], p.whole())
}

// call waits for a process, and gives it a subcommand once it has followed its other signals.
func (w *world) call(name string, subcommand func(*gateway.Gateway) ([]string, error)) {
	for w.process == nil || w.process.stopped != forever {
		w.sleep(100 * ms)
	}
	done := make(chan error)
	w.process.signals <- func(g *gateway.Gateway) {
		_, err := subcommand(g)
		done <- err
	}
	var err error
	w.unlocked(func() { err = <-done })
	w.notef("%s", name)
	if err != nil {
		w.refusef("%s: %v", name, err)
	}
}
