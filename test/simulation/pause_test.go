package simulation

import (
	"slices"

	"gatewayd/internal/gateway"
)

// pause is when a device was out for maintenance.
type pause struct {
	slaveID
	// asked is when `pause` was given, and the span is from its answer until `resume` was.
	asked instant
	span
}

// pauseDevice takes a device out for a while, and may restart the gateway meanwhile.
func (w *world) pauseDevice() {
	dev := pick(w.dice, w.file.devices...)
	restart := pick(w.dice, (*world).kill, (*world).stop, func(*world) {})
	// A pause or a resume that the disk cannot take does not outlast the process.
	w.sleep(max(w.disk.failsUntil, w.disk.hangsUntil) - w.now())
	p := pause{slaveID: dev.slaveID, asked: w.now()}
	w.call("pause "+dev.name, func(g *gateway.Gateway) ([]string, error) { return g.Pause(dev.name, 0) })
	p.from = w.now()
	w.sleep(w.dice.between(0, second))
	restart(w)
	w.sleep(w.dice.between(0, second))
	p.to = w.now()
	w.call("resume "+dev.name, func(g *gateway.Gateway) ([]string, error) { return g.Resume(dev.name) })
	w.pauses = append(w.pauses, p)
	w.lineTrouble[dev.line] = append(w.lineTrouble[dev.line], span{p.asked, w.now()})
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

// checkPauses wants silence towards a paused device, and no pulse that was left on.
func (m *model) checkPauses() {
	for _, p := range m.pauses {
		if i := slices.IndexFunc(m.exchanges, func(x *exchange) bool { return x.slaveID == p.slaveID && x.sent > p.from && x.sent < p.to }); i >= 0 {
			m.violatef(m.exchanges[i].sent, "a frame for %v was sent in a pause", m.exchanges[i].register)
		}
		for _, on := range m.writes {
			if on.point.pulse && on.word == 1 && on.slaveID == p.slaveID && on.sent <= p.from && on.sent > p.asked-pulseLength && !on.run.killed &&
				!m.lineTrouble[p.line].overlaps(span{on.sent - lateLimit, p.asked - 1}) && m.held(on.to, span{p.to, p.to})[0].value == 1 {
				m.violatef(p.from, "a pause has left the pulse of %v on", on.to)
			}
		}
	}
}
