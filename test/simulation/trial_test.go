package simulation

import (
	"time"

	"gatewayd/internal/gateway"
	"gatewayd/internal/site"
)

// failTrial puts a draft in force for a while. The file stays as it is, so a restart also ends the trial.
func (w *world) failTrial() {
	d := w.dice
	draft := w.edited(func(c *config) {
		c.session.wrongBroker = d.oneIn(2)
		c.readOnly = d.oneIn(3)
		c.ports[d.IntN(lineCount)].removed = d.oneIn(6)
		if d.oneIn(2) {
			pick(d, deviceEdits...).toDevice(d, c)
		}
	})
	length := d.between(20*ms, 2*second)
	if p := w.process; p != nil && p.stopped == forever {
		p.signals <- func(g *gateway.Gateway) { p.try(g, draft, length) }
	}
}

// try goes back as the daemon does: to the very site that was in force. Other reloads wait meanwhile.
func (p *process) try(g *gateway.Gateway, draft *config, length time.Duration) {
	old := g.Site()
	var file *config
	p.world.locked(func() { file = p.periods[len(p.periods)-1].config })
	p.reload(g, &period{config: draft, trial: true}, func() (*site.Site, error) { return p.load(draft) })
	time.Sleep(length)
	p.reload(g, &period{config: file, wayBack: true}, func() (*site.Site, error) { return old, nil })
}
