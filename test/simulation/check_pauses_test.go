package simulation

import (
	"slices"
	"strings"
)

// A pause silences one station, and no other.

func (m *model) checkPauses() {
	for _, p := range m.pauses {
		for _, x := range m.exchangesIn(span{from: p.from + 1, to: p.to - 1}) {
			if x.station == p.station {
				m.violatef(x.sent, "a frame for %v was sent in a pause", x.register)
			}
		}
	}
	for _, o := range m.orders {
		if !o.is("rejected") || !strings.Contains(o.result.Error, "is paused") || len(o.meanings) != 1 {
			continue
		}
		m.tally["commands to a paused device"]++
		// A resume that the disk has not taken does not outlast the process.
		paused := slices.ContainsFunc(m.pauses, func(p pause) bool {
			return p.station == o.moves[0].station && (p.whole().overlaps(o.window) || m.diskBroken.overlaps(p.whole()))
		})
		if !paused {
			m.violatef(o.received, "command %.12s is rejected for the pause of another device: %s", o.id, o.result.Error)
		}
	}
}

// checkPause wants a pulse ended before its device is left alone.
func (m *model) checkPause(on *pulse, off instant) {
	for _, p := range m.pauses {
		running := p.station == on.on.station && on.to <= p.from && on.to > p.asked-on.point.pulse
		able := !on.run.killed && on.run.has(p.from) && !m.troubled(p.line, span{from: on.to - lateLimit, to: p.asked - 1})
		if running && able && off > p.to {
			m.violatef(p.from, "a pause has left the pulse of %v on", on.point.register())
		}
	}
}
